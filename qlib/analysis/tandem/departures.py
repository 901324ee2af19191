"""The departures (17.1) of a MAP/PH/1 queue as a finite MAP, after Bean, Green and Taylor."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import splu

from qlib.analysis.tandem.node import Node
from qlib.errors import require_memory
from qlib.models.arrivals.base import Arrivals
from qlib.models.arrivals.modulated import MAP
from qlib.numerics.arrays import Array

_KRYLOV_STEPS = 40  # the most phases in the small process that stands for the curve
_LONG_RUN = 1e14  # in mean gaps; a longer window gives the limit


class TruncatedDepartures(Arrivals):
    """The levels from ``truncation`` up are merged into one, which keeps only the service phase.

    The phases of the MAP are the queue's states. ``u0`` and ``u1`` are ``d0`` and ``d1`` as sparse
    matrices, and ``occupancy`` is the stationary vector.
    """

    _letter = "MAP"

    def __init__(self, node: Node, truncation: int) -> None:
        require_memory(
            truncation * len(node.up) * (100 * len(node.up) + 100 * _KRYLOV_STEPS),
            f"a departure process of {truncation} levels",
        )
        self._node, self.truncation, self.rate = node, truncation, node.arrivals.rate
        self._reductions: dict[int, tuple[Array, Array]] = {}

    def __repr__(self) -> str:
        return f"<departures truncated at level {self.truncation}>"

    def _arguments(self) -> dict[str, Any]:
        return {"truncation": self.truncation, "rate": self.rate}

    @cached_property
    def _levels(self) -> tuple[list[Array], Array]:
        """The stationary vectors of the levels that are kept, and of the next up to a factor."""
        node = self._node
        kept, direction = [node.empty], node.first
        for _ in range(1, self.truncation):
            kept.append(kept[-1] @ node.rate_matrix if len(kept) > 1 else node.first)
            direction = (direction / direction.sum()) @ node.rate_matrix  # safe from underflow
        return kept, direction

    @cached_property
    def occupancy(self) -> Array:
        node, kept = self._node, self._levels[0]
        merged = node.and_above(kept[-1] @ node.rate_matrix).reshape(-1, node.service.phases)
        return np.concatenate([*kept, merged.sum(axis=0)])

    @cached_property
    def u0(self) -> sparse.csr_array:
        node, between = self._node, self.truncation - 1
        d0, d1, service = node.arrivals.d0, node.arrivals.d1, node.service
        merging = np.kron(d1.sum(axis=1)[:, None], np.eye(service.phases))
        within = [d0, *[node.local] * between, service.subgenerator]
        rising = [d1 @ node.begin, *[node.up] * (between - 1), merging]
        return _placed(within, 0, 0) + _placed(rising, 0, len(d0))

    @cached_property
    def u1(self) -> sparse.csr_array:
        """Of the departures from merged levels, those of the lowest end the stay among them."""
        node, lowest = self._node, self._levels[1]
        landing = lowest @ node.down / (node.and_above(lowest) @ node.down).sum()  # (17.2)
        staying = max(1 - landing.sum(), 0) * node.service.initial
        merged = np.outer(node.service.exit_rates, np.append(landing, staying))
        falling = [node.finish, *[node.down] * (self.truncation - 2), merged]
        return _placed(falling, len(node.empty), 0)

    def decay_rate(self) -> float:
        """How fast the chance of a long gap falls: minus the dominant eigenvalue of ``u0``.

        That matrix is block triangular, and its other blocks decay faster than these two.
        """
        blocks = self._node.arrivals.d0, self._node.service.subgenerator
        return min(map(decay_rate, blocks))

    def _matrices(self) -> tuple[Array, Array]:
        size = len(self.occupancy)
        require_memory(32 * size**2, f"the dense matrices of {size} phases")
        return self.u0.toarray(), self.u1.toarray()

    def _times(self, n: int, rng: np.random.Generator) -> Array:
        return MAP(d0=self.d0, d1=self.d1)._times(n, rng)

    @cached_property
    def _covariance(self) -> tuple[sparse.csc_array, Array, Array]:
        """U, x and y, such that the rate's covariance at lag t is x exp(U t) y, in mean gaps."""
        marks = self.u1 / self.rate
        after = self.occupancy @ marks - self.occupancy
        return sparse.csc_array(self.u0 / self.rate + marks), after, marks.sum(axis=1) - 1

    def _idc(self, t: float) -> float:
        """1 + 2 x [integral of (1 - u/t) exp(U u) to t] y, which is (17.4)."""
        if not (t := t * self.rate):
            return 1.0
        row, generator = self._reduced(round(math.log(min(t, _LONG_RUN), 8)))
        if t > _LONG_RUN:
            return float(1 - 2 * row @ np.linalg.inv(generator)[:, 0])
        size = len(row)
        augmented = np.eye(size + 2, k=1)
        augmented[:size, :size], augmented[:size, size] = generator * t, np.eye(size)[0]
        return float(1 + 2 * t * row @ expm(augmented)[:size, -1])

    def _reduced(self, scale: int) -> tuple[Array, Array]:
        """A small x and U, with y = (1, 0, ...), that have the same curve at times near 8^scale.

        Arnoldi's process on (I - step U)^-1 needs one sparse factorization, however stiff U is.
        Weighting it by the stationary vector keeps the small U stable.
        """
        if scale not in self._reductions:
            generator, after, excess = self._covariance
            weights, step = self.occupancy, 8.0**scale / 10
            smooth = splu(sparse.csc_array(sparse.identity(len(after)) - step * generator)).solve
            basis, vector = np.ones((1, len(after))), excess
            for _ in range(_KRYLOV_STEPS):
                before = weights @ vector**2
                for _ in range(2):  # the second pass removes the rounding error of the first
                    vector = vector - basis @ (weights * vector) @ basis
                if (length := weights @ vector**2) <= 1e-24 * before:
                    break
                basis = np.vstack([basis, vector / math.sqrt(length)])
                vector = smooth(basis[-1])
            basis = basis[1:]
            row = basis @ after * math.sqrt(weights @ excess**2)
            self._reductions[scale] = row, (basis * weights) @ (generator @ basis.T)
        return self._reductions[scale]


def decay_rate(subgenerator: Array) -> float:
    return float(-np.linalg.eigvals(subgenerator).real.max())


def _placed(blocks: list[Array], row: int, column: int) -> sparse.csr_array:
    """A matrix with these blocks down a diagonal that starts at the given row and column."""
    band = sparse.coo_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))
    shape = band.shape[0] + row, band.shape[1] + column
    size = max(shape)
    return sparse.csr_array((band.data, (band.row + row, band.col + column)), shape=(size, size))
