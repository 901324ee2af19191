"""The machine's numbers and arrays of them: their types, their limits and the simplest tools."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import dgemm

from qlib.numerics.durations import seconds

Array = NDArray[Any]
Seed = int | np.integer | np.random.Generator | np.random.SeedSequence | None

UNDERFLOW = 745  # exp(-745) is the least positive float

# Stand-ins for 0 and infinity, with which a logarithm or a modest product is still finite.
TINY, HUGE = 1e-300, 1e300

LOST_BESIDE_ONE = 1e-18  # so small a probability can be cut from a sum without changing it
NEARLY_SUBNORMAL = 1e-290  # products of smaller numbers are subnormal, and very slow
LARGEST_COUNT = 2**62  # the sum of two smaller counts still fits in a 64-bit integer
LARGEST_INDEX = sys.maxsize // 2  # the same for numpy's default integer, of 32 bits in a browser


def elementwise(
    function: Callable[[Array], ArrayLike], x: object, name: str = "x", *, time: bool = False
) -> Any:
    """Apply a function of flat arrays to ``x``, keeping its shape; a number gives a number.

    >>> elementwise(np.sqrt, 9), elementwise(np.sqrt, [[1, 4]])
    (3.0, array([[1., 2.]]))
    """
    x = seconds(name, x, time=time)
    try:
        points = np.asarray(x, dtype=float)
    except (TypeError, ValueError, OverflowError):
        points = np.array(np.nan)
    if np.isnan(points).any():
        raise ValueError(f"{name} must be a number, not {x!r}")
    values = np.reshape(function(points.ravel()), points.shape)
    return values.item() if values.ndim == 0 else values


def levels(q: Array) -> Array:
    """The argument of a quantile function, checked."""
    outside = q[~((q >= 0) & (q <= 1))]
    if outside.size:
        raise ValueError(f"q must be from 0 to 1 (0.99 for the 99th percentile), not {outside[0]}")
    return q


def product(left: Array, right: Array) -> Array:
    """``left @ right`` for real matrices. In a browser scipy has a BLAS, and numpy has none."""
    return dgemm(1.0, right.T, left.T).T if sys.platform == "emscripten" else left @ right


def tail_sums(terms: Array) -> Array:
    """Entry n is the sum of the terms after n, smallest first so that tiny tails stay accurate.

    >>> tail_sums(np.array([1, 1e-20, 1e-40])).tolist()
    [1e-20, 1e-40, 0.0]
    """
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0.0)


def padded_sum(*tables: Array) -> Array:
    """The sum of tables that start together, of which some may have fewer rows."""
    total = np.zeros_like(max(tables, key=len), dtype=float)
    for table in tables:
        total[: len(table)] += table
    return total


def held(table: Array, index: Array) -> Array:
    """The entries at these whole numbers, with the last standing for all later ones."""
    return table[np.minimum(index, len(table) - 1).astype(int)]


def thresholds(weights: Array) -> Array:
    """Each row's running shares, between which a uniform draw picks a column by its weight."""
    totals = np.cumsum(weights, axis=1)
    return totals / np.where(totals[:, -1:] > 0, totals[:, -1:], 1)
