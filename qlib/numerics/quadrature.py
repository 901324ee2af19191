"""Integration of functions that are smooth between known points."""

from collections.abc import Callable
from functools import cache

import numpy as np

from qlib.numerics.arrays import Array

_legendre = cache(np.polynomial.legendre.leggauss)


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
