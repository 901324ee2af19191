"""The streams that may stand in for a node's departures, each with its transform (17.6).

Most are busy and quiet by turns, and may be smoother than Poisson while busy.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from qlib.analysis.tandem.departures import decay_rate
from qlib.models.arrivals.base import Arrivals, Renewal
from qlib.models.arrivals.modulated import MAP
from qlib.models.distributions.phase_type import PhaseType, fit_phase_type
from qlib.numerics.arrays import Array
from qlib.numerics.markov import stationary


class Split(NamedTuple):
    """The quiet regime becomes an upper and a lower one, which gives a second time scale.

    The upper takes ``upper_share`` of the quiet time, and ``upper_entry`` of the moves from and to
    the busy regime. The lower has ``lower_ratio`` times the mean quiet rate. The rates of moving
    between the two add up to ``switching``. The mean rate stays 1.
    """

    upper_share: Any
    lower_ratio: Any
    upper_entry: Any
    switching: Any


class Regimes(NamedTuple):
    """The parameters, in units that make the mean rate 1. Arrays of them make several streams.

    In the quiet regime arrivals are Poisson. In the busy one gaps are independent: a share
    ``short_share`` are exponential with ``short_length`` times the mean, as when a small packet
    leaves on the heels of a large one, and the rest are a mixture of Erlangs with SCV ``scv``.
    Regimes last exponential times, whose rates add up to ``switching``.
    """

    busy_rate: Any
    quiet_rate: Any
    switching: Any
    scv: Any
    short_share: Any
    short_length: Any
    split: Split | None = None

    @property
    def busy_share(self) -> Any:
        return (1 - self.quiet_rate) / (self.busy_rate - self.quiet_rate)

    @property
    def stop(self) -> Any:
        """The rate at which the busy regime ends."""
        return self.switching * (1 - self.busy_share)

    def _quiet(self) -> list[tuple[Any, Any, Any, Any]]:
        """For each: its chance of entry, and its rates of arrival, crossing over and ending."""
        end = self.switching * self.busy_share
        if self.split is None:
            return [(1, self.quiet_rate, 0, end)]
        share, lower_ratio, entry, switching = self.split
        upper = share, entry, (1 - (1 - share) * lower_ratio) / share
        return [
            (way, ratio * self.quiet_rate, switching * (1 - time), end * way / time)
            for time, way, ratio in [upper, (1 - share, 1 - entry, lower_ratio)]
        ]

    @property
    def silence(self) -> Any:
        """The rate at which long gaps die away: with a split, the lesser root of a quadratic."""
        if self.split is None:
            return self.quiet_rate + self.switching * self.busy_share
        (_, rate0, cross0, end0), (_, rate1, cross1, end1) = self._quiet()
        out0, out1, loop = rate0 + cross0 + end0, rate1 + cross1 + end1, cross0 * cross1
        product = (rate0 + end0) * out1 + cross0 * (rate1 + end1)  # of the roots
        return 2 * product / (out0 + out1 + np.sqrt((out0 - out1) ** 2 + 4 * loop))

    def _mean_gaps(self) -> tuple[Any, Any]:
        """Of the short gaps, and of the others."""
        usual = (1 - self.short_share * self.short_length) / (1 - self.short_share)
        return self.short_length / self.busy_rate, usual / self.busy_rate

    def _gap_transform(self, s: Array) -> Array:
        """The transform of a busy gap, which is ``fit_phase_type``'s law in closed form."""
        (short, usual), scv = self._mean_gaps(), self.scv
        stages = np.ceil(1 / scv)
        root = np.sqrt(np.maximum(stages * (1 + scv - stages * scv), 0))
        skip = (stages * scv - root) / (1 + scv)
        stage = 1 / (1 + s * usual / (stages - skip))
        erlangs = stage ** (stages - 1) * (skip + (1 - skip) * stage)
        return self.short_share / (1 + s * short) + (1 - self.short_share) * erlangs

    def _busy_sums(self, s: Array, z: Array) -> tuple[Array, Array, Array, Array]:
        """The busy regime's part in ``transform``: from an arrival in it, then from entry to it.

        From an arrival the sum is ``within + leaving * quiet``, where ``quiet`` is the sum from the
        quiet regime. On entry a gap is part done.
        """
        ending = s + self.stop
        gap = self._gap_transform(ending)
        within, leaving = z * gap / (1 - z * gap), self.stop * (1 - gap) / ending / (1 - z * gap)
        first = self.busy_rate * (1 - gap) / ending
        entry_within = z * first * (1 + within)
        entry_leaving = z * first * leaving + self.stop * (1 - first) / ending
        return within, leaving, entry_within, entry_leaving

    def transform(self, s: Array, z: Array) -> Array:
        """The sum (17.6) over n >= 1 of z^n E[exp(-s Y_n)], Y_n being the span of n gaps."""
        within, leaving, entry_within, entry_leaving = self._busy_sums(s, z)
        # From each quiet regime: own * its sum = gain + other * the sum from the other one.
        (own0, other0, gain0), *lower_equation = (
            (
                s + (1 - z) * rate + cross + end * (1 - way * entry_leaving),
                cross + end * (1 - way) * entry_leaving,
                z * rate + end * entry_within,
            )
            for way, rate, cross, end in self._quiet()
        )
        if (split := self.split) is None:
            after_busy = from_quiet = gain0 / own0
        else:
            [(own1, other1, gain1)] = lower_equation
            determinant = own0 * own1 - other0 * other1
            upper = (own1 * gain0 + other0 * gain1) / determinant
            lower = (own0 * gain1 + other1 * gain0) / determinant
            in_lower = (1 - split.upper_share) * split.lower_ratio
            after_busy = split.upper_entry * upper + (1 - split.upper_entry) * lower
            from_quiet = (1 - in_lower) * upper + in_lower * lower
        in_busy = self.busy_share * self.busy_rate
        return in_busy * (within + leaving * after_busy) + (1 - in_busy) * from_quiet

    def process(self, rate: float) -> MAP:
        """The stream as a MAP of this mean rate. Its last phases are the quiet regimes."""
        short, usual = self._mean_gaps()
        erlangs = fit_phase_type(mean=usual, scv=self.scv)
        gap = PhaseType(
            initial=np.append(self.short_share, (1 - self.short_share) * erlangs.initial),
            subgenerator=block_diag(-1 / short, erlangs.subgenerator),
        )
        busy = Renewal(gap)
        ways, rates, crossing, ending = np.array(self._quiet()).T
        quiet = np.fliplr(np.diag(crossing)) - np.diag(rates + crossing + ending)
        size = len(busy.d0)
        d0 = block_diag(busy.d0 - self.stop * np.eye(size), quiet)
        d0[:size, size:] = self.stop * ways
        d0[size:, :size] = np.outer(ending, stationary(busy.d0 + busy.d1))
        return MAP(d0=rate * d0, d1=rate * block_diag(busy.d1, *rates))


class Unchanged:
    """A node's own arrivals, which a fast node hardly changes, in units of their mean gap."""

    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals = arrivals
        self._d0, self._d1 = arrivals.d0 / arrivals.rate, arrivals.d1 / arrivals.rate
        self.silence = decay_rate(self._d0)

    def transform(self, s: Array, z: Array) -> Array:
        """z pi D1 (s I - D0 - z D1)^-1 D1 1, which is (17.6)."""
        d0, d1 = self._d0, self._d1
        columns = [
            np.linalg.solve(each_s * np.eye(len(d0)) - d0 - each_z * d1, d1.sum(axis=1))
            for each_s, each_z in np.broadcast(s, z)
        ]
        return z * (np.array(columns) @ (stationary(d0 + d1) @ d1))

    def process(self, rate: float) -> Arrivals:
        return self._arrivals
