"""The workload counted in ticks, from which the numbers of customers follow (chapter 16)."""

import math
from functools import cache

import numpy as np

from qlib.analysis.takine.workload import Workload
from qlib.errors import NoExactSolution, require_memory
from qlib.numerics.arrays import NEARLY_SUBNORMAL, Array
from qlib.numerics.matrix_series import horner_sums, solve_renewal
from qlib.numerics.weights import support

_FIRST_LEVELS, _MOST_LEVELS = 256, 2**18


class TickChain:
    """v^(m) of (16.5): the probability of m ticks while the present workload drains, by phase."""

    def __init__(self, workload: Workload) -> None:
        self.workload, self.traffic = workload, workload.traffic
        self._levels = cache(self._solved)

    def levels(self, most: float, floor: float) -> tuple[Array, Array]:
        """v^(m) and the sum of those after it, up to m = ``most`` or a sum below ``floor``."""
        count = _FIRST_LEVELS
        while count < most and self._levels(count)[1][-1].sum() > floor:
            if count >= _MOST_LEVELS:
                raise NoExactSolution(
                    f"this distribution of numbers needs over {_MOST_LEVELS} terms; try simulate"
                )
            count *= 2
        masses, tails = self._levels(count)
        kept = int(min(most, 1 + int(np.sum(tails.sum(axis=1) > floor))))
        return masses[:kept], tails[:kept]

    def _solved(self, count: int) -> tuple[Array, Array]:
        """Ramaswami's recursion (16.10), whose kernel is the ladder density counted in ticks."""
        workload, traffic = self.workload, self.traffic
        ticks = workload.ticks(count + workload.terms)
        used = support(ticks.more.max(axis=0) > NEARLY_SUBNORMAL)[1] + 1
        require_memory(150 * used * traffic.phases**2, f"{used} levels of {traffic.phases} phases")
        kernel, later = (
            horner_sums(traffic.mix(weights[:, :used]), workload.passage)[1 : count + 1]
            for weights in ticks
        )
        start, overshoot = np.zeros((2, count, traffic.phases))
        start[0], overshoot[: len(later)] = workload.empty, traffic.pi @ later
        return solve_renewal(start, kernel), solve_renewal(overshoot, kernel)

    def service_ticks(self, count: int) -> tuple[Array, Array]:
        """For each class, at least ``count`` terms of the ticks in a service and of their tail."""
        size = max(_FIRST_LEVELS, 2 ** math.ceil(math.log2(count)))
        return self.workload.ticks(size + self.workload.terms)


def convolved(rows: Array, weights: Array) -> Array:
    """The first len(rows) terms, summed directly so that tiny ones stay accurate."""
    weights = weights[: min(len(rows), support(weights > NEARLY_SUBNORMAL)[1])]
    return np.column_stack([np.convolve(column, weights)[: len(rows)] for column in rows.T])
