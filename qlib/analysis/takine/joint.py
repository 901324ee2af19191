"""The joint distribution of the numbers by class, by Takine's recursion (chapter 16).

Under first come first served, a customer who leaves the system, or the waiting room, leaves behind
those who came during its stay there. With F_m(n) the chance that m ticks bring the numbers n, and
d_k(n) the rate of departures of class k that leave n behind, the time averages p(n) follow from

    F_m+1(n) = F_m(n) (I + D0 / theta) + sum over k of F_m(n - e_k) D1k / theta,    (16.4)
    d_k(n) = sum over m of v^(m) D1k F_m(n),                                        (16.6)
    p(n) = sum over k of [p(n - e_k) D1k + d_k(n) - d_k(n - e_k)] (-D0)^-1.         (16.11)
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qlib.analysis.common.laws import CountLaw, JointLaw
from qlib.analysis.takine.chain import TickChain, convolved
from qlib.errors import require_memory, require_operations
from qlib.numerics.arrays import Array
from qlib.numerics.roots import first_true

_GROWTH = 4  # entries added to an axis at a time, so that the table is seldom copied

# The share of the tolerance that any one term left out of a series may have.
_SPARE = 1e-6


class JointTables:
    def __init__(self, chain: TickChain, numbers: Sequence[CountLaw], tolerance: float) -> None:
        self.chain, self.traffic = chain, chain.traffic
        self.numbers, self.tolerance = numbers, tolerance

    def solve(self, *, in_service: bool) -> JointLaw:
        """The numbers waiting, or with ``in_service`` the numbers in the system."""
        shape, floor = self._shape, _SPARE * self.tolerance
        classes = np.eye(len(shape), dtype=bool)
        most = min(map(self.chain.traffic.ticks_to_bring, classes, shape))
        masses, _ = self.chain.levels(most, floor)
        self._require_room(shape, len(masses))
        flows = np.zeros((*shape, self.traffic.phases))
        for k, mark in enumerate(self.traffic.marks):
            stays = masses @ mark
            if in_service:
                stays = convolved(stays, self.chain.service_ticks(len(stays))[0][k])
            flows += np.diff(self._left_behind(stays, floor), axis=k, prepend=0)
        table = np.clip(self._balanced(flows).sum(axis=-1), 0, 1)
        if not (missing := max(1 - float(table.sum()), 0.0)) <= self.tolerance:
            raise ArithmeticError(
                f"rounding leaves {missing:.2g} of the joint distribution missing; "
                f"ask for a tolerance above that, not {self.tolerance:g}"
            )
        return JointLaw(table.__getitem__, shape, missing)

    def _left_behind(self, stays: Array, floor: float) -> Array:
        """The sum (16.6) over m of stays[m] F_m(n), for every n.

        Horner's rule applies the recursion (16.4) to row vectors, so that no F_m is stored. The
        table starts small, and grows along a class's axis when its last entries matter.
        """
        traffic, limits = self.traffic, np.array(self._shape)
        table = np.zeros((traffic.phases, *np.minimum(limits, 1)))
        axes: list[tuple[Any, ...]] = [(slice(None),) * (k + 1) for k in range(len(limits))]
        for start in stays[::-1]:
            reached = [table[(*axis, -1)].sum() > floor / len(stays) for axis in axes]
            if (extra := np.minimum(limits - table.shape[1:], _GROWTH) * reached).any():
                table = np.pad(table, [(0, 0), *((0, n) for n in extra)])
            flat = table.reshape(traffic.phases, -1)
            table = (traffic.quiet.T @ flat).reshape(table.shape)
            for axis, mark in zip(axes, traffic.marks):
                arriving = (mark.T @ flat).reshape(table.shape)
                table[(*axis, slice(1, None))] += arriving[(*axis, slice(-1))]
            table.reshape(traffic.phases, -1)[:, 0] += start
        table = np.pad(table, [(0, 0), *((0, n) for n in limits - table.shape[1:])])
        return np.moveaxis(table, 0, -1)

    def _balanced(self, flows: Array) -> Array:
        """Solve (16.11) in place, for all the n with one total at a time."""
        traffic, shape = self.traffic, flows.shape[:-1]
        staying = np.linalg.inv(np.eye(traffic.phases) - traffic.quiet)
        totals = reduce(np.add.outer, map(np.arange, shape)).ravel()
        rows = flows.reshape(-1, traffic.phases)
        for cells in np.split(np.argsort(totals), np.cumsum(np.bincount(totals))[:-1]):
            rows[cells] = rows[cells] @ staying
            for k, counts in enumerate(np.unravel_index(cells, shape)):
                lower = cells[counts < shape[k] - 1]
                rows[lower + math.prod(shape[k + 1 :])] += rows[lower] @ traffic.marks[k]
        return rows.reshape(flows.shape)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """Each class is cut where its own tail is below its part of half the tolerance."""
        share = self.tolerance / (2 * len(self.numbers))
        ticks = self._ticks_at_least(share)
        brought = self.traffic.marks.sum(axis=2) @ self.traffic.pi
        self._require_room(1 + np.floor(ticks * brought), ticks)

        def size(number: CountLaw) -> int:
            return 1 + (first_true(lambda n: number.sf(n) <= share) or 0)

        return tuple(map(size, self.numbers))

    def _ticks_at_least(self, share: float) -> float:
        """A quick, low guess at the ticks in a stay so long that only ``share`` exceed it."""
        traffic, ones = self.traffic, np.ones(self.traffic.phases)
        mean = self.chain.workload.moment(1, ones)
        guesses = [-math.log(share) * mean / 2 if math.isfinite(mean) else 0.0]
        for service, rate in zip(traffic.services, traffic.marks.sum(axis=2) @ traffic.pi):
            # For half its length, a service longer than 2 x has been under way for longer than x.
            x = service._knots() / 2
            guesses.append(x[traffic.theta * rate * x * service.sf(2 * x) > share].max(initial=0))
        return traffic.theta * max(guesses)

    def _require_room(self, shape: Any, ticks: float) -> None:
        classes, phases = len(shape), self.traffic.phases
        cells = math.prod(map(float, shape))
        what = f"a joint table of {classes} classes and at least {cells:.3g} entries"
        advice = (
            f". Use each class's own number, or simulate, or allow more than {self.tolerance:g} "
            'to be missing with solve(queue, "takine", tolerance=...)'
        )
        require_memory(8 * cells * (6 * phases + classes + 3), what, advice)
        require_operations(5 * cells * ticks * classes * phases * (1 + phases / 16), what, advice)
