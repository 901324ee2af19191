"""Integration of functions that are smooth between known points."""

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
