"""The workload and the phase together (chapter 15). While the server is idle, the phase moves by

    Q = D0 + sum over k of D1k E[exp(Q S_k)],                (15.4)

whose stationary vector is kappa. Counted in ticks this is G = sum of B_m G^m for G = I + Q / theta,
with the blocks B_m of (16.8). The workload is then a sum of ladder heights, of density

    H(x) = sum over k of D1k E[exp(Q (S_k - x)); S_k > x],   (15.10)

and Takine's transform (15.5) factors as v(s) = (1 - rho) kappa (I - H(s))^-1. Moments found from
this form need no subtraction, so that they stay accurate at light loads.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from qlib.analysis.common.ticks import Ticks, ticks
from qlib.analysis.takine.traffic import Traffic
from qlib.errors import NoExactSolution, require_memory
from qlib.numerics.arrays import TINY, Array, tail_sums
from qlib.numerics.markov import stationary, with_diagonal
from qlib.numerics.matrix_series import horner_sums
from qlib.numerics.mg1_type import first_passage

_NEGLIGIBLE = 1e-14  # the share of a series that may be cut off, which is near its rounding
_NEGLIGIBLE_ON_A_GRID = 1e-9  # where the grid's own error is far larger
_SHORTEST_SERIES, _LONGEST_SERIES = 32, 2**20


class Workload:
    """``empty`` and ``busy`` are rows by phase, ``passage`` is G, and ``generator`` is Q."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self.ticks, self.ladder = cache(self._ticks), cache(self._ladder)
        self.terms, solved_with = _SHORTEST_SERIES, 0
        while solved_with < self.terms:
            blocks = traffic.mix(self.ticks(self.terms).exactly)
            blocks[0] += traffic.quiet  # (16.8)
            self.passage = first_passage(blocks)  # (15.4)
            self.kappa = stationary(self.passage)
            solved_with, self.terms = self.terms, self._terms_needed(self._share_left_out)
        self.empty = (1 - traffic.load) * self.kappa  # (15.5)
        self.busy = traffic.pi @ self.ladder(0)
        self.generator = with_diagonal(traffic.theta * self.passage)
        self._heights = np.maximum(np.linalg.inv(np.eye(traffic.phases) - self.ladder(0)), 0)

    @cached_property
    def changes(self) -> Array:
        """E[exp(Q S_k)] - I for each class."""
        series = np.multiply.outer(self.ticks(self.terms).exactly, np.eye(self.traffic.phases))
        return np.array([with_diagonal(horner_sums(terms, self.passage)[0]) for terms in series])

    def moment(self, order: int, weights: Array) -> float:
        """E[V^order weights[phase]], by Takács's recursion with matrices."""
        if any(math.isinf(service.moment(order + 1)) for service in self.traffic.services):
            return math.inf
        rows = [self.traffic.pi]
        for n in range(1, order + 1):
            rows.append(sum(rows[n - j] @ self.ladder(j) for j in range(1, n + 1)) @ self._heights)
        return float(rows[order] @ weights * np.prod(np.arange(1, order + 1) / self.traffic.theta))

    def beyond(self, x: float) -> tuple[Array, Array]:
        """The ladder density at x, and its integral from x on."""
        later = cache(lambda size: self._ticks(size, after=x))
        size = self._terms_needed(lambda size: _last_share(later(size).more), _NEGLIGIBLE_ON_A_GRID)
        exactly, more = later(size)
        return self.traffic.theta * self._series(exactly), self._series(more)

    def _ticks(self, size: int, after: float = 0.0) -> Ticks:
        """A row for each class."""
        traffic = self.traffic
        rows = [ticks(service, traffic.theta, size, after) for service in traffic.services]
        return Ticks(*map(np.array, zip(*rows)))

    def _ladder(self, order: int) -> Array:
        """The integral of (theta x)^order / order! times the ladder density (15.10)."""
        size = self._terms_needed(lambda size: self._share_left_out(size, order))
        size = max(size, _SHORTEST_SERIES * (order // 3))  # each order moves the weight further out
        weights = self.ticks(size).more
        for n in range(1, order + 1):
            weights = np.array([tail_sums(row) for row in weights])
            rest = np.maximum(self._total(n) - weights.sum(axis=1), 0)
            weights[:, -1] = np.where(self._share_left_out(size, n) > _NEGLIGIBLE, rest, 0)
        return self._series(weights)

    def _total(self, order: int) -> Array:
        """What the weights of that order add up to: E[(theta S)^(order + 1)] / (order + 1)!."""
        moments = np.array([service.moment(order + 1) for service in self.traffic.services])
        return moments * np.prod(self.traffic.theta / np.arange(1, order + 2))

    def _share_left_out(self, size: int, order: int = 0) -> Array:
        """Roughly, the share of each class's weights that comes after the first ``size``."""
        return self.ticks(size).more[:, -2:].sum(axis=1) * float(size) ** order / self._total(order)

    def _series(self, weights: Array) -> Array:
        return horner_sums(self.traffic.mix(weights), self.passage)[0]

    def _terms_needed(
        self, left_out: Callable[[int], Array], tolerance: float = _NEGLIGIBLE
    ) -> int:
        """Where a series in G can be cut, and the weight of the rest given to one last power.

        That is where the rest is negligible, or where the powers have reached their limit. The
        second is what makes heavy tails cheap.
        """
        size, phases = _SHORTEST_SERIES, self.traffic.phases
        unsettled = np.linalg.matrix_power(self.passage - self.kappa, size)
        while np.minimum(left_out(size), 1).max() * np.abs(unsettled).max() > tolerance:
            size, unsettled = 2 * size, unsettled @ unsettled
            require_memory(100 * size * phases**2, f"a series of {size} terms in {phases} phases")
            if size > _LONGEST_SERIES:
                raise NoExactSolution(
                    f"the time scales of this queue are too far apart: over {_LONGEST_SERIES} "
                    "events of its fastest phase fit into a long service; try simulate"
                )
        return size


def _last_share(more: Array) -> Array:
    return more[:, -2:].sum(axis=1) / np.maximum(more.sum(axis=1), TINY)
