"""Argument checks. Each returns a clean copy, or raises ValueError naming the argument.

With ``time=True`` a timedelta is taken as seconds. Anywhere else it is refused.
"""

import math
import reprlib
import sys
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from qlib.numerics.arrays import Array
from qlib.numerics.durations import seconds
from qlib.numerics.markov import reachable

# How far, relative to its terms, a sum may be from the 0 or 1 that it should be.
ROUNDING = 1e-9


def _is_number(value: Any) -> bool:
    """Whether it is a finite number that a float can hold."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and abs(value) <= sys.float_info.max


def _plain(name: str, value: Any, time: bool = False) -> Any:
    value = seconds(name, value, time=time)
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def instance(name: str, value: Any, kind: Any, described: str) -> Any:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {described}, not {reprlib.repr(value)}")
    return value


def positive(name: str, value: Any, *, time: bool = False) -> float:
    value = _plain(name, value, time)
    if not (_is_number(value) and value > 0):
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def non_negative(name: str, value: Any, *, time: bool = False) -> float:
    value = _plain(name, value, time)
    if not (_is_number(value) and value >= 0):
        raise ValueError(f"{name} must be a finite number, zero or more, not {value!r}")
    return float(value)


def in_scale(name: str, size: float, limit: float = 1e140) -> None:
    """Answers are built from powers of a time or a size, which must not overflow or underflow."""
    if not 1 / limit <= size <= limit:
        raise ValueError(
            f"{name} is {size:g}, but must be from {1 / limit:g} to {limit:g}; "
            "describe the model in other units"
        )


def whole(name: str, value: Any, least: int = 1) -> int:
    value = _plain(name, value)
    if not (_is_number(value) and value >= least and value == int(value)):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def whole_or_infinite(name: str, value: Any) -> float:
    value = _plain(name, value)
    return math.inf if isinstance(value, Real) and value == math.inf else whole(name, value)


def capacity(value: Any, servers: float) -> int | None:
    """The most customers that may be present, or None if there is no limit."""
    limit = math.inf if value is None else whole_or_infinite("capacity", value)
    if limit < servers:
        raise ValueError(
            f"capacity counts those in service, so it must be at least servers={servers}, "
            f"not {value}"
        )
    return None if math.isinf(limit) else int(limit)


def generator(name: str, seed: Any) -> np.random.Generator:
    """The random numbers that a seed stands for."""
    seed = _plain(name, seed)
    try:
        return np.random.default_rng(whole(name, seed, 0) if isinstance(seed, Real) else seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a whole number, zero or more, or a numpy generator, not {seed!r}"
        ) from None


def each(name: str, given: Any, check: Callable[[str, Any], Any], kind: str) -> tuple[Any, ...]:
    """A non-empty list, of the ``kind`` described, whose entries each pass ``check``."""
    if not np.iterable(given) or isinstance(given, str | set | dict):
        raise ValueError(f"{name} must be a list {kind}, not {reprlib.repr(given)}")
    if not (items := tuple(check(f"{name}[{k}]", item) for k, item in enumerate(given))):
        raise ValueError(f"{name} must be a list {kind}, not an empty list")
    return items


def _array(name: str, values: Any, dimensions: int, kind: str, time: bool = False) -> Array:
    values = seconds(name, values, time=time)
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != dimensions or array.size == 0:
        raise ValueError(f"{name} must be {kind}, not {reprlib.repr(values)}")
    return array


def _require_entries(name: str, array: Array, good: Array, kind: str) -> None:
    if not good.all():
        at = tuple(np.argwhere(~good)[0])
        place = f"entry {at[0]}" if len(at) == 1 else f"row {at[0]}, column {at[1]}"
        raise ValueError(f"{name} must be {kind}, but {place} is {array[at]:g}")


def vector(
    name: str, values: Any, length: int | None = None, *, zeros: bool = True, time: bool = False
) -> Array:
    """A list of finite numbers, none negative, and none zero unless ``zeros``."""
    array = _array(name, values, 1, "a non-empty list of numbers", time)
    if length is not None and len(array) != length:
        raise ValueError(f"{name} must have {length} entries, not {len(array)}")
    good = np.isfinite(array) & (array >= 0 if zeros else array > 0)
    _require_entries(name, array, good, "finite and " + ("not negative" if zeros else "positive"))
    return array


def rows_of_times(name: str, values: Any) -> Array:
    array = _array(name, values, 2, "a list of rows of equal length", time=True)
    _require_entries(name, array, np.isfinite(array) & (array >= 0), "finite and not negative")
    return array


def probabilities(name: str, values: Any, length: int | None = None) -> Array:
    array = vector(name, values, length)
    if abs(array.sum() - 1) > ROUNDING:
        raise ValueError(
            f"{name} must sum to 1, but {reprlib.repr(array.tolist())} sums to {array.sum():.12g}"
        )
    return array / array.sum()


def square(name: str, values: Any, size: int | None = None, *, rates: bool = False) -> Array:
    """A square matrix of finite numbers, none negative but on the diagonal of one of ``rates``."""
    array = _array(name, values, 2, "a square matrix, given as rows of equal length")
    size = len(array) if size is None else size
    if array.shape != (size, size):
        raise ValueError(
            f"{name} must have {size} rows of {size}, not {len(array)} rows of {array.shape[1]}"
        )
    rows, columns = (list(labels) for labels in getattr(values, "axes", [[], []]))
    if rows != columns and set(rows) == set(columns):
        raise ValueError(f"{name} has its rows and its columns in different orders; reorder one")
    good = np.isfinite(array) & ((array >= 0) | (rates & np.eye(size, dtype=bool)))
    kind = "finite and not negative" + (" off the diagonal" if rates else "")
    _require_entries(name, array, good, kind)
    return array


def chain(name: str, moves: Array, total: int, scale: Array | float = 1.0) -> None:
    """Each row sums to ``total``, with terms of this ``scale``, and leads to every other."""
    sums = moves.sum(axis=1)
    for row in np.flatnonzero(np.abs(sums - total) > ROUNDING * np.abs(scale)):
        raise ValueError(
            f"each row of {name} must sum to {total}, but row {row} sums to {sums[row]:.12g}"
        )
    first = np.arange(len(moves)) == 0
    for steps, fault in ((moves, "cannot be reached from"), (moves.T, "never leads to")):
        for row in np.flatnonzero(~reachable(steps, first)):
            raise ValueError(
                f"{name} is reducible: every state must lead to every other, "
                f"but row {row} {fault} row 0"
            )


def count_vectors(counts: Any, shape: Sequence[int]) -> tuple[tuple[Array, ...], Array]:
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
