"""A rate and a buffer that should hold on traffic that has not been seen (chapter 18)."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlib.models import checks
from qlib.models.arrivals.trace import Trace
from qlib.models.types import Number, Time
from qlib.numerics.arrays import Array
from qlib.numerics.roots import crossing
from qlib.simulation.fcfs import lindley, turn_by_turn
from qlib.tables import ShownAsTable
from qlib.traces.replay import require_trace

_PARTS = 5
_MARGIN = 0.15
_MOST_SCATTER = 0.18  # the standard deviation of the parts' rates, over their mean


class Part(NamedTuple):
    """What a stretch needs alone, and how the rest of the trace fares on that with the margins."""

    start: float
    end: float
    link_rate: float
    capacity: int
    late: float
    lost: float


@dataclass(frozen=True, repr=False)
class LinkDesign(ShownAsTable):
    """A link and its evidence. ``whole.late`` and ``whole.lost`` are the trace's on this link."""

    link_rate: float
    capacity: int
    whole: Part
    parts: tuple[Part, ...]
    doubts: tuple[str, ...]
    margin: float = _MARGIN

    def _title_and_rows(self) -> tuple[str, dict[str, str]]:
        rows = {"margin": f"{self.margin:.0%} over the highest rate; twice the largest capacity"}
        for part in (self.whole, *self.parts):
            trial = "the whole on this link" if part is self.whole else "the rest on its design"
            rows[f"{part.start:.4g} to {part.end:.4g} s"] = (
                f"needs rate {part.link_rate:.4g}, capacity {part.capacity}; "
                f"{trial}: {part.late:.2%} late, {part.lost:.3%} lost"
            )
        rows |= {f"warning {k}": doubt for k, doubt in enumerate(self.doubts, 1)}
        return f"Link of rate {self.link_rate:.6g} and capacity {self.capacity}", rows


def size_link(
    trace: Trace, *, delay: Time, late_share: Number = 0.01, lost_share: Number = 0.001
) -> LinkDesign:
    """A ``link_rate`` and a ``capacity`` for ``replay``, meant to hold on more of the same traffic.

    At most ``late_share`` of the sojourns may exceed ``delay``, and ``lost_share`` may be lost.
    The rate is a ``margin`` above the most that the trace or any fifth of its time needs, and the
    capacity is twice the most. Print the design to see the evidence, its ``whole`` and ``parts``.
    A trace that is too short or that drifts gets a warning, which is kept in ``doubts``.

    >>> design = size_link(Trace(times=range(10_000), sizes=[100] * 10_000), delay=0.5)
    >>> round(design.whole.link_rate), round(design.link_rate), design.capacity
    (200, 230, 2)
    """
    require_trace(trace)
    times, sizes = trace.times, trace.sizes
    checks.in_scale("delay", delay := checks.positive("delay", delay, time=True))
    for name, share in [("late_share", late_share), ("lost_share", lost_share)]:
        if checks.non_negative(name, share) >= 1:
            raise ValueError(f"{name} must be below 1, such as 0.01 for 1%, not {share!r}")
    if not trace.rate * sizes.sum():
        raise ValueError("every size in this trace is 0, so it needs no link; check its sizes")
    span, targets, parts = float(times[-1]), (delay, float(late_share), float(lost_share)), []
    # The allowance keeps an arrival on an edge in the same part, whatever the unit of time.
    place = np.minimum(np.floor(times / span * (_PARTS + 1e-12)), _PARTS - 1)
    for k in range(_PARTS):
        need = _need(times[place == k], sizes[place == k], span / _PARTS, *targets)
        fate = _fate(times[place != k], sizes[place != k], *_with_margins([need]), delay)
        parts.append(Part(span * k / _PARTS, span * (k + 1) / _PARTS, *need, *fate))
    need = _need(times, sizes, span, *targets)
    link = _with_margins([need, *((part.link_rate, part.capacity) for part in parts)])
    whole = Part(0.0, span, *need, *_fate(times, sizes, *link, delay))
    for doubt in (doubts := tuple(_doubts(trace, parts, delay, min(targets[1:])))):
        warnings.warn(doubt, stacklevel=2)
    return LinkDesign(*link, whole, tuple(parts), doubts)


def _with_margins(needs: list[tuple[float, int]]) -> tuple[float, int]:
    rates, capacities = zip(*needs)
    return (1 + _MARGIN) * max(rates), 2 * max(capacities)


def _need(
    times: Array, sizes: Array, span: float, delay: float, late: float, lost: float
) -> tuple[float, int]:
    """The least rate from the mean flow up, and a buffer that the unlimited queue seldom fills."""
    if not (flow := float(sizes.sum() / span)):
        return 0.0, 1

    def percentile(spare: float) -> float:
        service = sizes / (flow + spare)
        return np.quantile(lindley(times, service) + service, 1 - late, method="inverted_cdf")

    # Just above the root, so that rounding cannot make anybody late.
    rate = (flow + crossing(percentile, delay, flow + float(sizes.mean()) / delay)) * (1 + 1e-9)
    found = _found(times, lindley(times, sizes / rate) + sizes / rate)
    return rate, max(int(np.quantile(found, 1 - lost, method="inverted_cdf")), 0) + 1


def _found(times: Array, sojourns: Array) -> Array:
    """How many each arrival finds in the system."""
    return np.arange(len(times)) - np.searchsorted(times + sojourns, times, side="right")


def _fate(times: Array, sizes: Array, rate: float, room: int, delay: float) -> tuple[float, float]:
    """The shares late and lost. Only busy periods that fill the buffer need the slow loop."""
    if not rate:
        return 1.0, 1.0
    wait = lindley(times, service := sizes / rate)
    period = np.cumsum(wait == 0)
    fills = np.isin(period, period[_found(times, wait + service) >= room])
    wait[fills] = turn_by_turn(times[fills], service[fills], 1, room - 1)
    lost = wait < 0
    return float(np.mean((wait + service > delay)[~lost])), float(lost.mean())


def _doubts(trace: Trace, parts: list[Part], delay: float, share: float) -> Iterator[str]:
    short = "the trace is too short to trust the design, so measure for longer"
    if len(trace) * share < _PARTS:
        yield f"{short}: {len(trace)} arrivals cannot show that a share is at most {share:g}"
    if delay > parts[0].end / 10:
        yield f"{short}: it should last {10 * _PARTS} times the delay of {delay:g} s"
    rates = np.array([part.link_rate for part in parts])
    if rates.std(ddof=1) > _MOST_SCATTER * rates.mean():
        yield f"{short}: its parts need rates from {rates.min():.4g} to {rates.max():.4g}"
    flows, along = np.histogram(trace.times, 20, weights=trace.sizes)[0], np.arange(20) / 20
    change = np.polyfit(along, flows / flows.mean(), 1)[0]
    # Bursts tilt the line too, but then it explains less than half of the variance.
    if abs(change) > 0.1 and np.var(change * along) > np.var(flows / flows.mean()) / 2:
        yield (
            f"the traffic drifts: its flow changes by {change:+.0%} of its mean from end to end; "
            "size the busiest steady stretch, with trace.between(start, end)"
        )
