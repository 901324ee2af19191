"""The argument of a joint probability mass function."""

import reprlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qlib.numerics.arrays import Array


def count_vectors(counts: ArrayLike, shape: Sequence[int]) -> tuple[tuple[Array, ...], Array]:
    """An index into a table of this shape, and whether each vector of counts is in the table.

    The vectors lie along the last axis. One that is not in the table gets the index of its corner.

    >>> count_vectors([[1, 2], [3, 0], [0.5, 1]], shape=(3, 3))
    ((array([1, 0, 0]), array([2, 0, 0])), array([ True, False, False]))
    """
    try:
        points = np.asarray(counts, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if points.shape[-1:] != (len(shape),) or np.isnan(points).any():
        raise ValueError(
            f"counts must list a number for each of the {len(shape)} classes, "
            f"not {reprlib.repr(counts)}"
        )
    inside = np.all((points >= 0) & (points < shape) & (points == np.floor(points)), axis=-1)
    index = np.where(inside[..., None], points, 0).astype(int)
    return tuple(np.moveaxis(index, -1, 0)), inside
