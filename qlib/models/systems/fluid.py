"""On-off sources that pour fluid into one buffer."""

import math

from qlib.errors import require_stable
from qlib.models import checks
from qlib.models.systems.base import System
from qlib.models.types import Number, Time, Whole

# A quotient of a few rounded numbers this near to a whole number was meant to be whole.
_WHOLE_ROUNDING = 1e-14


class FluidQueue(System):
    """Identical, independent ``sources`` that feed an unlimited buffer, drained at ``link_rate``.

    Each source sends at ``peak_rate`` for an exponential time with mean ``mean_on``, and is then
    silent for one with mean ``mean_off``. A result gives the buffer's content as ``workload``, in
    the units of the rates times time, and the delay of a drop of fluid as ``wait`` or ``sojourn``,
    which are the same. Fluid has no customers to count, so there is no ``number``.

    >>> from qlib import solve
    >>> link = FluidQueue(sources=1, peak_rate=1, mean_on=1, mean_off=2, link_rate=0.5)
    >>> round(link.load, 4), round(solve(link).workload.sf(2), 4)
    (0.6667, 0.0902)
    """

    _called = "Fluid queue"
    _fully_solved = True

    def __init__(
        self, *, sources: Whole, peak_rate: Number, mean_on: Time, mean_off: Time, link_rate: Number
    ) -> None:
        self.sources = checks.whole("sources", sources)
        self.peak_rate = checks.positive("peak_rate", peak_rate)
        self.mean_on = checks.positive("mean_on", mean_on, time=True)
        self.mean_off = checks.positive("mean_off", mean_off, time=True)
        self.link_rate = checks.positive("link_rate", link_rate)
        checks.in_scale("mean_on", self.mean_on)
        checks.in_scale("peak_rate times mean_on", self.peak_rate * self.mean_on)
        self._activity = 1 / (1 + self.mean_off / self.mean_on)
        # How many active sources the link carries. Whether the buffer holds still or creeps up
        # with exactly that many on must not hang on rounding, as in 0.3 / 0.1.
        carried = min(self.link_rate / self.peak_rate, self.sources)
        whole = math.isclose(carried, round(carried), rel_tol=_WHOLE_ROUNDING)
        self._carried = float(round(carried)) if whole else carried
        self._ever_queues = self._carried < self.sources
        self._mean_rate = self.sources * self._activity * self.peak_rate

    @property
    def load(self) -> float:
        """The mean input rate over the link rate."""
        return self._mean_rate / self.link_rate

    def _require_steady_state(self) -> None:
        if self._ever_queues:
            require_stable(self.load, "the fluid queue")
