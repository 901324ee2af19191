"""The tails of wait and sojourn in M/G/1, for service times with atoms or heavy tails.

With G(y) = P(S > y), the wait's tail u(x) = P(W > x) solves the renewal equation

    u(x) = rate * (integral of G from x on) + rate * (integral to x of u(x - y) G(y) dy).

It is solved with u linear between the points of a grid, which is halved until the answers settle.
Every term is positive, so a tail of 1e-30 has the same relative accuracy, about 1e-5 or better.
"""

import math

import numpy as np

from qlib.errors import NoExactSolution
from qlib.models.distribution import Distribution
from qlib.numerics.arrays import Array
from qlib.numerics.quadrature import gauss_rule, refine
from qlib.numerics.renewal import solve_renewal

_CELLS = [2**k for k in range(11, 21)]
_SETTLED = 1e-5
_LOG_UNDERFLOW = -600.0


class Tails:
    def __init__(self, rate: float, service: Distribution) -> None:
        self.rate, self.service, self.mean = rate, service, service.mean()
        self.knots, self.load = service._knots(), rate * self.mean
        self._octaves: dict[int, tuple[Array, Array]] = {}

    def wait(self, x: Array) -> Array:
        """Each x is read from the shortest grid that holds it, of length mean * 2^octave."""
        octaves = np.ceil(np.log2(np.maximum(x / self.mean, 2.0**-10))).astype(int)
        logs = np.full(len(x), _LOG_UNDERFLOW)
        for octave in np.unique(octaves):
            # Solving a few shorter grids on the way shows where the tail has underflowed.
            if all(self._octave(k)[1][-1] > _LOG_UNDERFLOW for k in range(8, octave, 2)):
                here = octaves == octave
                logs[here] = np.interp(x[here], *self._octave(octave))
        return np.where(x == 0, self.load, np.where(logs > _LOG_UNDERFLOW, np.exp(logs), 0.0))

    def sojourn(self, x: Array) -> list[float]:
        """P(S > x), plus the average over the shorter S of P(W > x - S)."""
        return [self.service.sf(point) + self._waits_out(point) for point in x]

    def _waits_out(self, x: float) -> float:
        if (atoms := self.service._atoms()) is not None:
            values, masses = atoms
            return float(masses[values <= x] @ self.wait(x - values[values <= x]))
        if x == 0:
            return 0.0
        grid = refine(np.linspace(0, x, 2049), self.knots)
        y, weights = gauss_rule(grid, 3)
        average = (weights * self.service.sf(y)).sum(axis=1) / np.diff(grid)
        edges, waits = self.service.sf(grid), self.wait(x - grid)
        return (edges[:-1] - average) @ waits[:-1] + (average - edges[1:]) @ waits[1:]

    def _octave(self, octave: int) -> tuple[Array, Array]:
        if octave not in self._octaves:
            self._octaves[octave] = self._settled(math.ldexp(self.mean, int(octave)))
        return self._octaves[octave]

    def _settled(self, length: float) -> tuple[Array, Array]:
        """A grid, and the logarithm of the tail on it."""
        coarse = previous = self._on_grid(length, _CELLS[0])
        for cells in _CELLS[1:]:
            fine, grid = self._on_grid(length, cells), np.linspace(0, length, cells + 1)
            # The error falls as the square of the step, so two grids predict what remains of it.
            best = fine + np.interp(grid, grid[::2], fine[::2] - coarse) / 3
            change = np.abs(np.interp(grid, grid[::2], previous) - best)
            checked = (grid >= length / 2) & (fine > _LOG_UNDERFLOW + 50)
            # The far tail's error grows with its exponent, however good the decay rate is.
            if np.all(change[checked] < _SETTLED * np.maximum(1, -best[checked] / 20)):
                return grid, np.where(fine > _LOG_UNDERFLOW, best, _LOG_UNDERFLOW)
            coarse, previous = fine, best
        raise NoExactSolution(
            f"the wait's tail near {length:.3g} is too far out, at load {self.load:.6g}, for a "
            f"grid of {_CELLS[-1]} points; try simulate, or a service time from fit_phase_type"
        )

    def _on_grid(self, length: float, cells: int) -> Array:
        """The logarithm of the tail at cells + 1 evenly spaced points."""
        step = length / cells
        edges = step * np.arange(cells + 2)
        pieces = np.union1d(edges[edges < self.knots[-1]], self.knots)
        inside = pieces[pieces <= edges[-1]]
        y, weights = gauss_rule(inside, 3)
        mass = self.rate * weights * self.service.sf(y)
        cell = np.searchsorted(edges, inside[:-1], side="right") - 1
        whole = np.bincount(cell, mass.sum(axis=1), cells + 1)
        right = np.bincount(cell, (mass * (y / step - cell[:, None])).sum(axis=1), cells + 1)
        y, weights = gauss_rule(pieces[len(inside) - 1 :])
        beyond = np.cumsum(whole[::-1])[::-1] + self.rate * np.sum(weights * self.service.sf(y))
        # Near load 1 the answer is sensitive to the total, which is known exactly.
        whole, right, beyond = (part * self.load / beyond[0] for part in (whole, right, beyond))
        left = np.maximum(whole - right, 0)
        tail = solve_renewal(beyond - left * self.load, left + np.append(0, right[:-1]))
        return np.log(np.maximum(tail, math.exp(_LOG_UNDERFLOW - 1)))
