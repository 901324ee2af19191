"""Integration of functions that are smooth between known points."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from qlib.numerics.arrays import Array, tail_sums

_legendre = cache(legendre.leggauss)


def gauss_rule(knots: Array, order: int = 8) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, a row for each interval between sorted knots."""
    nodes, weights = _legendre(order)
    half = np.diff(knots)[:, None] / 2
    return knots[:-1, None] + half * (1 + nodes), half * weights


def refine(grid: Array, knots: Array) -> Array:
    """The sorted grid, with those knots added that lie inside it."""
    return np.union1d(grid, knots[(knots > grid[0]) & (knots < grid[-1])])


def cell_averages(
    function: Callable[[Array], Array], edges: Array, knots: Array, order: int = 8
) -> Array:
    """The mean between neighbouring edges of a function that may jump or bend at the knots.

    >>> cell_averages(np.floor, np.array([0.0, 2.0, 3.0]), knots=np.array([1.0]))
    array([0.5, 2. ])
    """
    pieces = refine(edges, knots)
    x, weights = gauss_rule(pieces, order)
    cell = np.searchsorted(edges, pieces[:-1], side="right") - 1
    return np.bincount(cell, (weights * function(x)).sum(axis=1)) / np.diff(edges)


class Cells:
    """A function is taken to be a polynomial in each cell, and may jump at the edges.

    >>> cells = Cells(np.array([0.0, 1.0, 3.0]), order=3)
    >>> cells.integral_to(cells.nodes**2, np.array([1.5, 3.0]))
    array([1.125, 9.   ])
    """

    def __init__(self, edges: Array, order: int) -> None:
        self.edges = edges
        self.nodes, self.weights = gauss_rule(edges, order)
        self._unit_nodes, self._unit_weights = _legendre(order)
        # Column j is the polynomial on [-1, 1] that is one at node j and zero at the others.
        self._basis = np.linalg.inv(legendre.legvander(self._unit_nodes, order - 1))

    def integral_to(self, values: Array, x: Array) -> Array:
        """The integral from the first edge to each x."""
        cell, part = self._within_cell(values, x, end=-1)
        return np.append(0, np.cumsum((self.weights * values).sum(axis=1)))[cell] + part

    def integral_from(self, values: Array, x: Array) -> Array:
        """The integral from each x to the last edge, which keeps its accuracy when small."""
        cell, part = self._within_cell(values, x, end=1)
        return tail_sums((self.weights * values).sum(axis=1))[cell] - part

    def masses(self, sf: Callable[[Array], Array]) -> Array:
        """Weights at the nodes that average a function over a continuous distribution.

        They come from its tail ``sf`` by parts, so a density that is infinite somewhere is no harm.
        """
        at_edges = sf(self.edges)[:, None]
        slopes = legendre.legval(self._unit_nodes, legendre.legder(self._basis))
        inside = (sf(self.nodes) - at_edges[1:]) * self._unit_weights @ slopes.T
        return inside - np.diff(at_edges, axis=0) * legendre.legval(-1, self._basis)

    def _within_cell(self, values: Array, x: Array, end: int) -> tuple[Array, Array]:
        """Each x's cell, and the integral to x from its left (-1) or right (1) end."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        cell = np.searchsorted(self.edges[1:-1], x, side="right")
        half = np.diff(self.edges)[cell] / 2
        series = legendre.legint(self._basis, lbnd=end) @ values.T
        position = (x - self.edges[cell]) / half - 1
        return cell, half * legendre.legval(position, series[:, cell], tensor=False)
