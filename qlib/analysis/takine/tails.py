"""The tails of wait and sojourn at any point, from the workload's on grids.

The cells are halved, and the answers extrapolated, until they settle to about 1e-5, or 1e-3 if the
finest grid can do no better. A class that hardly ever waits has an error of about 1e-12 times the
workload's tail.
"""

import math
from functools import cache

import numpy as np

from qlib.analysis.takine.grid import FADED, WorkloadGrid, safe_log
from qlib.errors import NoExactSolution
from qlib.models.distributions.base import Distribution
from qlib.numerics.arrays import Array
from qlib.numerics.quadrature import cell_averages, refine

_LOG_UNDERFLOW = -600.0  # a tail below this is given as 0
_SETTLED = 1e-5  # the relative change between two grids at which halving stops
_ACCEPTABLE = 1e-3  # and the change that will do on the finest
_FEWEST_CELLS, _MOST_CELLS = 1024, 2**20  # fewer may agree by chance, and more take many seconds
_MOST_ENTRIES = 2**23  # cells times phases squared, which take seconds and over a gigabyte
_ROUNDING_FLOOR = 1e-7  # a weighted tail so far below the whole one is mostly rounding
_SOJOURN_CELLS = 2048  # keep the error of the average over a service below that of the wait


class Tails:
    """The wait is the workload with these ``weights`` on its phases, then comes the ``service``."""

    def __init__(self, grid: WorkloadGrid, weights: Array, service: Distribution) -> None:
        self.grid, self.weights, self.at_zero = grid, weights, float(grid.workload.busy @ weights)
        self.service, self.knots = service, service._knots()
        # Each class's atoms, and the weighted rate at which it finds the queue empty.
        rates = grid.traffic.theta * grid.workload.empty @ grid.traffic.marks @ weights
        self.corners = [(at, r) for s, r in zip(grid.traffic.services, rates) if (at := s._atoms())]
        self._octave = cache(lambda octave: self._settled(math.ldexp(grid.shortest, octave)))

    def wait(self, x: Array) -> Array:
        """Each x is read from the shortest grid that holds it, which is 2^octave services long."""
        octaves = np.ceil(np.log2(np.maximum(x / self.grid.shortest, 2.0**-10))).astype(int)
        logs = np.full(len(x), _LOG_UNDERFLOW)
        for octave in np.unique(octaves).tolist():
            # Solving a few shorter grids on the way shows where the tail has underflowed.
            if all(self._octave(k)[1][-1] > _LOG_UNDERFLOW for k in range(8, octave, 2)):
                here = octaves == octave
                logs[here] = np.interp(x[here], *self._octave(octave))
        return np.where(x == 0, self.at_zero, np.where(logs > _LOG_UNDERFLOW, np.exp(logs), 0.0))

    def sojourn(self, x: Array) -> list[float]:
        """P(S > x), plus the average over the shorter S of P(W > x - S)."""
        return [self.service.sf(point) + self._waits_out(point) for point in x]

    def _waits_out(self, x: float) -> float:
        if (atoms := self.service._atoms()) is not None:
            values, masses = atoms
            return float(masses[values <= x] @ self.wait(x - values[values <= x]))
        if x == 0:
            return 0.0
        grid = refine(np.linspace(0, x, _SOJOURN_CELLS + 1), self.knots)
        average = cell_averages(self.service.sf, grid, self.knots, order=3)
        edges, waits = self.service.sf(grid), self.wait(x - grid)
        return float((edges[:-1] - average) @ waits[:-1] + (average - edges[1:]) @ waits[1:])

    def _settled(self, length: float) -> tuple[Array, Array]:
        """Points from 0 to ``length`` and the logarithm of the tail there, best in the far half."""
        cells = _FEWEST_CELLS // 4
        old = np.linspace(0, length, cells + 1), self.grid.tail(length, cells) @ self.weights
        most = np.clip(_MOST_ENTRIES / len(self.weights) ** 2, _FEWEST_CELLS, _MOST_CELLS)
        while 2 * cells <= most:
            cells *= 2
            new = self._extrapolated(length, cells)
            change, old = self._change(old, new, cells), new
            if change < _SETTLED and cells >= _FEWEST_CELLS:
                break
        if change < _ACCEPTABLE:
            return new[0], safe_log(new[1])
        raise NoExactSolution(
            f"the wait's tail near {length:.3g} is too far out, at this load, for a grid of "
            f"{cells} points; try simulate, or service times from fit_phase_type"
        )

    def _change(self, old: tuple[Array, Array], new: tuple[Array, Array], cells: int) -> float:
        """The largest relative change in the second half of the grid, from which it is read."""
        length = new[0][-1]
        checked = (new[0] >= length / 2) & (new[1] > 1e10 * FADED)
        points, values = new[0][checked], new[1][checked]
        unweighted = self.grid.tail(length, cells).sum(axis=1)
        floor = _ROUNDING_FLOOR * np.interp(points, np.linspace(0, length, cells + 1), unweighted)
        before, logs = np.exp(np.interp(points, old[0], safe_log(old[1]))), np.log(values + floor)
        # The far tail's error grows with its exponent, however good the decay rate is.
        return (np.abs(np.log(before + floor) - logs) / np.maximum(1, -logs / 20)).max(initial=0)

    def _extrapolated(self, length: float, cells: int) -> tuple[Array, Array]:
        """Halving the cells quarters the error, so a third of the change is still to come."""
        edges = np.linspace(0, length, cells + 1)
        coarse, fine = (self.grid.tail(length, n) @ self.weights for n in (cells // 2, cells))
        change = np.clip(safe_log(fine[::2]) - safe_log(coarse), -3, 3)
        values = fine * np.exp(np.interp(edges, edges[::2], change / 3))
        if not self.corners:
            return edges, values
        # There is a corner at each atom of a service time, which those who find no queue bring.
        points = refine(edges, np.concatenate([atoms[0] for atoms, _ in self.corners]))
        values = np.exp(np.interp(points, edges, safe_log(values)))
        for atoms, rate in self.corners:
            values -= np.minimum(rate * _sag(*atoms, edges, points), values / 2)
        return points, values


def _sag(values: Array, masses: Array, edges: Array, points: Array) -> Array:
    """How far E[(S - x)+] lies below its chords between the edges, at each of the points."""
    knots = np.union1d(0.0, values)
    above = np.cumsum(masses[::-1])[::-1][np.searchsorted(values, knots[1:])]
    excess = np.append(np.cumsum((above * np.diff(knots))[::-1])[::-1], 0)
    chords = np.interp(points, edges, np.interp(edges, knots, excess))
    return np.maximum(chords - np.interp(points, knots, excess), 0)
