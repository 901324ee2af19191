"""Distributions observed in a run. They answer with estimates."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.models import checks
from qlib.models.distributions.base import Quantiles
from qlib.models.types import Times, Whole
from qlib.numerics.arrays import TINY, Array, elementwise, levels
from qlib.numerics.roots import crossing
from qlib.simulation.estimate import Estimate, ratio, slice_sums


class Observed(Quantiles[Estimate]):
    """``totals`` is the weight of each slice of the run: its customers, or its duration.

    If only zeros were seen, a share of up to ``unseen`` may yet have a ``typical`` value.
    """

    _above: Callable[..., Array]  # the weight, in each slice, of the values greater than some x
    _powers: Callable[..., Array]  # and the weighted sum of the values to some power

    def __init__(self, totals: Array, unseen: float, typical: float, shortfall: float = 0) -> None:
        self._totals, self._unseen, self._typical = totals, unseen, typical
        self._shortfall = shortfall

    def _quantile(self, level: float) -> float:
        def tail(x: float) -> float:
            return self._above(x).sum() / self._totals.sum()

        return crossing(tail, 1 - level, self.mean().value or 1.0)

    def _share(self, weight: Any, x: Times) -> Estimate:
        points = np.asarray(elementwise(lambda x: x, x, time=not isinstance(self, ObservedCounts)))
        weights = np.reshape([weight(point) for point in points.ravel()], (*points.shape, -1))
        return ratio(weights, self._totals, most=1, unseen=self._unseen)

    def mean(self) -> Estimate:
        """The mean."""
        return self.moment(1)

    def moment(self, order: Whole) -> Estimate:
        """E[Y^order]."""
        order = checks.whole("order", order, least=0)
        unseen = self._unseen * self._typical**order
        return ratio(self._powers(order), self._totals, unseen=unseen, shortfall=self._shortfall)

    def sf(self, x: Times) -> Estimate:
        """P(Y > x)."""
        return self._share(self._above, x)

    def cdf(self, x: Times) -> Estimate:
        """P(Y <= x)."""
        return self._share(lambda x: self._totals - self._above(x), x)

    def ppf(self, q: ArrayLike) -> Estimate:
        """The q-quantile. Its interval has no upper end if the run saw too little of the tail."""
        points = np.asarray(elementwise(levels, q, "q"))
        ends = np.reshape([self._interval(level) for level in points.ravel()], (*points.shape, 3))
        return Estimate(*(end.item() if end.ndim == 0 else end for end in np.moveaxis(ends, -1, 0)))

    def isf(self, q: ArrayLike) -> Estimate:
        """The value that is exceeded with probability q."""
        return self.ppf(1 - elementwise(levels, q, "q"))

    def _interval(self, level: float) -> tuple[float, float, float]:
        """The uncertainty of the tail probability there, carried back through the quantiles."""
        value, wanted = self._quantile(level), 1 - level
        tail = self.sf(value)
        if wanted <= self._unseen:
            return value, self._quantile(max(1 - tail.high - wanted, 0)), math.inf
        spread = tail.high / tail.value if tail.value else 1.0
        low, high = max(1 - wanted * spread, 0), 1 - wanted / spread
        return value, min(self._quantile(low), value), max(self._quantile(high), value)

    def __repr__(self) -> str:
        return f"<simulated distribution with mean {self.mean()}>"


class ObservedTimes(Observed):
    """One value for each customer, given as an array for each slice."""

    def __init__(
        self, slices: list[Array], unseen: float, typical: float, shortfall: float
    ) -> None:
        super().__init__(np.array(list(map(len, slices)), dtype=float), unseen, typical, shortfall)
        self._slices = [np.sort(values) for values in slices]

    def _above(self, x: float) -> Array:
        return self._totals - [values.searchsorted(x, side="right") for values in self._slices]

    def _powers(self, order: int) -> Array:
        return np.array([np.sum(values**order) for values in self._slices])

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(np.concatenate(self._slices))

    def _quantile(self, level: float) -> float:
        return float(self._sorted[max(math.ceil(level * len(self._sorted)) - 1, 0)])


class ObservedCounts(Observed):
    """``durations[b][n]`` is the time that slice b spent at count n."""

    def __init__(self, durations: list[Array], unseen: float, shortfall: float = 0) -> None:
        size = max(map(len, durations))
        self._table = np.array([np.pad(row, (0, size - len(row))) for row in durations], float)
        super().__init__(self._table.sum(axis=1), unseen, 1.0, shortfall)
        self._counts = np.arange(size, dtype=float)

    def pmf(self, n: ArrayLike) -> Estimate:
        """P(Y = n)."""
        return self._share(lambda n: self._table[:, self._counts == n].sum(axis=1), n)

    def _above(self, x: float) -> Array:
        return self._table[:, self._counts > x].sum(axis=1)

    def _powers(self, order: int) -> Array:
        return self._table @ self._counts**order

    def _quantile(self, level: float) -> float:
        cumulative = np.cumsum(self._table.sum(axis=0))
        return float(np.searchsorted(cumulative, level * cumulative[-1]))


class ObservedLevel(Observed):
    """A level that moves along straight lines, to or from its ``peaks``, and rests at zero.

    Time on each line counts in proportion to its entry in ``weights``. The slices of the run begin
    and end at the indices ``edges``.
    """

    def __init__(
        self,
        peaks: Array,
        speeds: Array | float,
        spans: Array,
        weights: Array | float,
        edges: Array,
        unseen: float,
        typical: float,
    ) -> None:
        super().__init__(slice_sums(weights * spans, edges), unseen, typical)
        self._peaks, self._speeds, self._spans = peaks, np.maximum(speeds, TINY), spans
        self._weights, self._edges = weights, edges

    def _weights_above(self, x: float) -> Array:
        times = self._peaks - x  # and in place from here on, which is much quicker
        with np.errstate(over="ignore"):  # a flat line takes for ever to fall to x
            times /= self._speeds
        return np.multiply(times.clip(0, self._spans, out=times), self._weights, out=times)

    def _above(self, x: float) -> Array:
        return self._totals if x < 0 else slice_sums(self._weights_above(x), self._edges)

    def _powers(self, order: int) -> Array:
        if order == 0:
            return self._totals
        # The stretch spent above zero is spread evenly between two levels.
        low = np.maximum(self._peaks - self._speeds * self._spans, 0)
        sums = sum(self._peaks**k * low ** (order - k) for k in range(order + 1))
        return slice_sums(self._weights_above(0) * sums / (order + 1), self._edges)
