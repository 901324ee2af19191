"""The tail of the workload, for service times with atoms or heavy tails.

Integrating (15.11) gives a renewal equation for the row vector u(x) = P(V > x, phase):

    u(x) = pi (integral of H from x on) + (integral to x of u(x - y) H(y) dy).

It is solved with u linear between the points of a grid. Every term is positive, so even a tail of
1e-30 keeps its leading digits.
"""

import copy
import math
from functools import cache

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from qlib.analysis.takine.workload import Workload
from qlib.errors import require_memory
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.discrete import Discrete
from qlib.numerics.arrays import Array
from qlib.numerics.matrix_series import horner_sums, solve_renewal, times

FADED = 1e-250  # a smaller tail has too few digits left to show its slope
_ROUGHEST = 64  # so few cells serve only to find the decay rate
_RESOLVED = 2**16  # mean services; up to here one phase has cells enough to need no decay rate
_MANY_ATOMS, _CLOSE = 20_000, 1e-3  # merging changes a tail by about the square of the second
_ZOOM = 32  # the ratio of the lengths of a grid and of the finer one that fills its first cells


class WorkloadGrid:
    """Solutions on grids, which the classes share."""

    def __init__(self, workload: Workload) -> None:
        self.traffic = copy.copy(workload.traffic)
        self.traffic.services = tuple(map(_merged, self.traffic.services))
        same = self.traffic.services == workload.traffic.services
        self.workload = workload if same else Workload(self.traffic)
        self.shortest = min(service.mean() for service in self.traffic.services)
        self.tail, self._beyond = cache(self._tail), cache(self.workload.beyond)

    def _tail(self, length: float, cells: int) -> Array:
        """u at the edges of the cells."""
        phases, pi = self.traffic.phases, self.traffic.pi
        require_memory(200 * cells * phases**2, f"a grid of {cells} points in {phases} phases")
        whole, right = self._ladder_by_cell(length, cells, self._decay(length, cells))
        far = self._beyond(length)[1]
        # Near load 1 the answer is sensitive to the total, which is known exactly.
        whole[0] += self.workload.ladder(0) - far - whole.sum(axis=0)
        later = np.cumsum(np.vstack([pi @ far, pi @ whole[::-1]]), axis=0)[::-1]
        kernel = np.concatenate([whole - right, np.zeros((1, phases, phases))])
        forcing = later - self.workload.busy @ kernel
        kernel[1:] += right
        return solve_renewal(forcing, kernel)

    def _decay(self, length: float, cells: int) -> float:
        """The rate at which the tail falls in the second half of the next coarser grid."""
        resolved = _RESOLVED if self.traffic.phases == 1 else _ZOOM
        if cells == _ROUGHEST or length <= resolved * self.shortest:
            return 0.0
        tail = self.tail(length, cells // 2).sum(axis=1)
        last = max(int(np.sum(tail > FADED)) - 1, 1)
        fall = safe_log(tail[last // 2]) - safe_log(tail[last])
        return min(fall / (last - last // 2) / 2, 1.0) * cells / length

    def _ladder_by_cell(self, length: float, cells: int, decay: float) -> tuple[Array, Array]:
        """The ladder density's mass in each cell, and the part of it that goes to the right edge.

        Each service time is shared between the two nearest edges so as to keep its mean. Cells far
        longer than a service are filled from a finer grid, in a way that is exact for a tail that
        falls at the rate ``decay``.
        """
        edges, step = np.linspace(0, length, cells + 1), length / cells
        lattice = [service._on_lattice(edges, order=3)[1:] for service in self.traffic.services]
        terms = self.traffic.theta * self.traffic.mix(np.array(lattice))
        terms[-1] += self._beyond(length)[0]
        across, average, sloped = _over_a_cell(self.workload.generator * step)
        density = horner_sums(terms, across)
        whole, right = times(density, step * average), times(density, step * sloped)
        if length > _ZOOM * self.shortest:
            finer = self._ladder_by_cell(length / _ZOOM, cells, decay)
            mass, later = (p.reshape(cells // _ZOOM, _ZOOM, *whole.shape[1:]) for p in finer)
            position = np.linspace(0, 1, _ZOOM + 1)[:, None, None]
            share = position * exprel(decay * step * position) / exprel(decay * step)
            whole[: len(mass)] = mass.sum(axis=1)
            right[: len(mass)] = (share[:-1] * (mass - later) + share[1:] * later).sum(axis=1)
        return whole, right


def _merged(service: Distribution) -> Distribution:
    """Very many measurements, with each run that is close in value and in tail put at its mean."""
    if not isinstance(service, Discrete) or len(service.values) < _MANY_ATOMS:
        return service
    values, masses = service._atoms()
    runs = np.floor(safe_log(np.array([values, service.sf(values)])) / _CLOSE)
    starts = np.flatnonzero(np.diff(runs, prepend=np.inf).any(axis=0))
    work, mass = np.add.reduceat([values * masses, masses], starts, axis=1)
    return Discrete(values=work / mass, probabilities=mass)


def _over_a_cell(generator: Array) -> list[Array]:
    """exp(generator), and the integrals to 1 of exp(generator u) and (1 - u) exp(generator u)."""
    size = len(generator)
    augmented = np.eye(3 * size, k=size)
    # So far out the phase has long been forgotten, and squaring any further would overflow.
    augmented[:size, :size] = generator / max(np.abs(generator).max() / 1e14, 1)
    parts = np.split(np.maximum(expm(augmented)[:size], 0), 3, axis=1)
    return [total * p / p.sum(axis=1, keepdims=True) for p, total in zip(parts, (1, 1, 0.5))]


def safe_log(values: Array) -> Array:
    return np.log(np.maximum(values, math.ulp(0)))
