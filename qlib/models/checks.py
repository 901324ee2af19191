"""Argument checks. Each returns a clean copy, or raises ValueError naming the argument."""

import math
import reprlib
from numbers import Real
from typing import Any

import numpy as np

from qlib.numerics.arrays import Array

# How far, relative to its terms, a sum may be from the 0 or 1 that it should be.
ROUNDING = 1e-9


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def positive(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 <= value < math.inf):
        raise ValueError(f"{name} must be a finite number, zero or more, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    value = _plain(value)
    if not (_is_number(value) and least <= value < math.inf and value == int(value)):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def whole_or_infinite(name: str, value: Any) -> float:
    return math.inf if _is_number(value) and value == math.inf else whole(name, value)


def _array(name: str, values: Any, dimensions: int, kind: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != dimensions or array.size == 0:
        raise ValueError(f"{name} must be {kind}, not {reprlib.repr(values)}")
    return array


def _require_entries(name: str, array: Array, good: Array, kind: str) -> None:
    if not good.all():
        at = tuple(np.argwhere(~good)[0])
        place = f"entry {at[0]}" if len(at) == 1 else f"row {at[0]}, column {at[1]}"
        raise ValueError(f"{name} must be {kind}, but {place} is {array[at]:g}")


def vector(name: str, values: Any, length: int | None = None, *, zeros: bool = True) -> Array:
    """A list of finite numbers, none negative, and none zero unless ``zeros``."""
    array = _array(name, values, 1, "a non-empty list of numbers")
    if length is not None and len(array) != length:
        raise ValueError(f"{name} must have {length} entries, not {len(array)}")
    good = np.isfinite(array) & (array >= 0 if zeros else array > 0)
    _require_entries(name, array, good, "finite and " + ("not negative" if zeros else "positive"))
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
    good = np.isfinite(array) & ((array >= 0) | (rates & np.eye(size, dtype=bool)))
    kind = "finite and not negative" + (" off the diagonal" if rates else "")
    _require_entries(name, array, good, kind)
    return array
