"""Customers who come in groups: all at once, or strung out behind a parent (chapter 7)."""

import math
from typing import Any

import numpy as np
from scipy import fft

from qlib.errors import require_memory
from qlib.models import checks
from qlib.models.arrivals.base import Arrivals
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.from_scipy import as_distribution
from qlib.models.distributions.structure import as_count
from qlib.models.types import DistributionLike, Number, Whole
from qlib.numerics.arrays import Array, tail_sums

_CELLS = 2**12
_DAMPING = 7.0  # over a fourfold padding, what wraps round the transform is below 1e-12


class BatchPoisson(Arrivals):
    """Batches that arrive as a Poisson process, ``batch_rate`` of them per unit time.

    ``size`` is a whole number or a distribution of whole numbers, and ``rate`` counts customers.
    The index of dispersion is E[size^2] / E[size] in every window.

    >>> from qlib import Discrete
    >>> faxes = BatchPoisson(batch_rate=2, size=Discrete(values=[1, 5], probabilities=[0.5, 0.5]))
    >>> faxes.rate, round(faxes.idc(1), 3)
    (6.0, 4.333)
    """

    _letter = "M^X"

    def __init__(self, *, batch_rate: Number, size: Whole | DistributionLike) -> None:
        self.batch_rate = checks.positive("batch_rate", batch_rate)
        self.size = as_count("size", size)
        self.rate = self.batch_rate * checks.positive("the mean of size", self.size.mean())

    def _times(self, n: int, rng: np.random.Generator) -> Array:
        parts, now, wanted = [], 0.0, n
        while wanted:
            batches = int(min(1.1 * wanted / self.size.mean() + 16, 2**22))
            moments = now + np.cumsum(rng.exponential(1 / self.batch_rate, batches))
            totals = np.minimum(np.cumsum(self.size.rvs(batches, rng)), wanted).astype(int)
            parts.append(np.repeat(moments, np.diff(totals, prepend=0)))
            now, wanted = moments[-1], wanted - totals[-1]
        return np.concatenate(parts)

    def _is_poisson(self) -> bool:
        return not self.size.sf(1)

    def _idc(self, t: float) -> float:
        return self.size.moment(2) / self.size.mean()


class BranchingPoisson(Arrivals):
    """Poisson parents, each followed by ``children`` more arrivals, ``spacing`` apart.

    ``children`` is a whole number or a distribution of whole numbers, and ``spacing`` is the
    distribution of the independent gaps within a cluster. Parents are customers too. A sample
    starts in the steady state, with clusters already under way. ``idc`` is exact in the limit and
    for a constant spacing, and otherwise good to about four digits.

    >>> from qlib import Deterministic
    >>> messages = BranchingPoisson(parent_rate=2, children=4, spacing=Deterministic(value=1))
    >>> messages.rate, messages.idc(0.5), messages.idc(2), messages.idc(math.inf)
    (10.0, 1.0, 1.8, 5.0)
    """

    _letter = "BPP"

    def __init__(
        self, *, parent_rate: Number, children: Whole | DistributionLike, spacing: DistributionLike
    ) -> None:
        self.parent_rate = checks.positive("parent_rate", parent_rate)
        self.children = as_count("children", children)
        self.spacing = as_distribution("spacing", spacing)
        checks.non_negative("the mean of spacing", self.spacing.mean())
        mean = checks.non_negative("the mean of children", self.children.mean())
        self.rate = self.parent_rate * (1 + mean)

    def _times(self, n: int, rng: np.random.Generator) -> Array:
        times, horizon = self._under_way(n, rng), 0.0
        while (missing := n - np.count_nonzero(times <= horizon)) > 0:
            span = max(1.05 * missing / self.rate + 1 / self.parent_rate, horizon / 20)
            parents = horizon + span * rng.random(rng.poisson(self.parent_rate * span))
            clusters = self._clusters(parents, self.children.rvs(len(parents), rng), n, rng)
            times, horizon = np.concatenate([times, clusters]), horizon + span
        return np.sort(times)[:n]

    def _under_way(self, n: int, rng: np.random.Generator) -> Array:
        """What is still to come at time 0 of the clusters that began before it.

        They are the customers of an M/G/inf queue, so their number is Poisson. Each is part way
        through one of its gaps.
        """
        mean = self.parent_rate * self.children.mean() * self.spacing.mean()
        require_memory(64 * mean, f"a sample with {mean:.3g} clusters under way at once")
        count = rng.poisson(mean)
        if not count:
            return np.empty(0)
        following = _children_left(self.children, rng.random(count), most=n)
        return self._clusters(_residuals(self.spacing, count, rng), following, n, rng)

    def _clusters(self, first: Array, following: Array, n: int, rng: np.random.Generator) -> Array:
        sizes = 1 + np.minimum(following, n).astype(int)
        require_memory(48 * sizes.sum(), f"a sample of clusters with {sizes.sum()} members")
        if not len(sizes):
            return first
        walk = np.cumsum(self.spacing.rvs(sizes.sum(), rng))
        return np.repeat(first, sizes) + (walk - np.repeat(walk[np.cumsum(sizes) - sizes], sizes))

    def _is_poisson(self) -> bool:
        return not self.children.sf(0)

    def _idc(self, t: float) -> float:
        """1 + 2 sum over j of pairs[j] E[(1 - Y_j / t)^+], with Y_j a sum of j spacings.

        ``pairs[j]`` is the mean number, per customer, of pairs that are j apart in one cluster.
        """
        size = 1 + self.children.mean()
        if math.isinf(t) or not self.spacing.mean():
            return size + self.children.var() / size
        pairs = np.append(0, np.cumsum(exceedances(self.children)[::-1])[::-1]) / size
        if t == 0:
            return float(1 + 2 * pairs @ self.spacing.cdf(0) ** np.arange(len(pairs)))
        if self.spacing.var() == 0:
            apart = np.arange(len(pairs)) * self.spacing.mean()
            return float(1 + 2 * pairs @ np.maximum(1 - apart / t, 0))
        damping = np.exp(-_DAMPING * np.arange(_CELLS) / _CELLS)
        masses = self.spacing._on_lattice(np.linspace(0, t, _CELLS + 1))[:-1]
        one_step = fft.rfft(masses * damping, 4 * _CELLS)
        separations = fft.irfft(np.polyval(pairs[::-1], one_step))[:_CELLS] / damping
        return float(1 + 2 * separations @ (1 - np.arange(_CELLS) / _CELLS))


def exceedances(count: Distribution) -> Array:
    """P(count > n) for each n from 0 at which it is positive."""
    values, probabilities = count._atoms() or (np.zeros(1), np.ones(1))
    require_memory(64 * values[-1], f"a batch or cluster of up to {values[-1]:.0f} customers")
    return tail_sums(np.bincount(values.astype(int), probabilities))[:-1]


def _children_left(children: Any, levels: Array, most: int) -> Array:
    """Quantiles, up to ``most``, of the children after the next: j with weight P(children > j)."""
    size = 64
    while True:
        beyond = np.maximum(1 - np.cumsum(children.pmf(np.arange(size))), 0)
        steps = np.cumsum(beyond) / children.mean()
        if size >= most or steps[-1] > levels.max():
            return np.searchsorted(steps, levels)
        size *= 4


def _residuals(gap: Distribution, count: int, rng: np.random.Generator) -> Array:
    """Draws from the density P(gap > x) / E[gap], by rejection under a staircase."""
    edges = np.append(0, gap.mean() * 2.0 ** np.arange(100))
    heights, widths = gap.sf(edges[:-1]), np.diff(edges)
    drawn = np.empty(0)
    while len(drawn) < count:
        step = rng.choice(len(widths), 3 * count, p=heights * widths / (heights @ widths))
        x = edges[step] + widths[step] * rng.random(len(step))
        drawn = np.append(drawn, x[heights[step] * rng.random(len(x)) < gap.sf(x)])
    return drawn[:count]
