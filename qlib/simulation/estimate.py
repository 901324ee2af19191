"""Estimates from a run, with intervals by batch means.

Successive customers are correlated, but the totals of long batches are nearly independent. Every
metric is a ratio of two such totals, and its interval comes from their scatter.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Never

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from qlib.errors import NothingSeenError
from qlib.numerics.arrays import TINY, Array

BATCHES = 20
WARM_UP = 0.1

_SLICES_PER_BATCH = 5


@dataclass(frozen=True)
class Estimate:
    """A simulated ``value``, with ``low`` and ``high`` the ends of its 95% confidence interval.

    All three are arrays when a distribution was asked about several points. ``x in estimate``
    tells whether the interval holds x. Arithmetic with a plain number, and ``round``, apply to all
    three. Two estimates cannot be combined or ordered; use their ``value``.

    >>> wait = Estimate(4.1, 3.9, 4.3)
    >>> wait, 4 in wait, wait.agrees_with(4.4)
    (4.1 (3.9 to 4.3), True, True)
    >>> 60 * wait
    246 (234 to 258)
    """

    value: Any
    low: Any
    high: Any

    def __contains__(self, x: ArrayLike) -> bool:
        return bool(np.all((self.low <= np.asarray(x)) & (np.asarray(x) <= self.high)))

    def agrees_with(self, x: ArrayLike) -> bool:
        """Whether x is in the interval made twice as wide, as a right answer nearly always is."""
        rounding = 1e-9 * np.abs(self.value)
        low, high = 2 * self.low - self.value - rounding, 2 * self.high - self.value + rounding
        return x in Estimate(self.value, low, high)

    @property
    def errors(self) -> Array:
        """The distances down to ``low`` and up to ``high``, as matplotlib's ``yerr`` wants them."""
        return np.reshape([self.value - self.low, self.high - self.value], (2, -1))

    def _apply(self, operation: Callable[[Any, Any], Any], other: ArrayLike) -> "Estimate":
        """An operation that keeps or reverses the order takes the ends to the ends."""
        if isinstance(other, Estimate):
            raise TypeError("two estimates may be correlated, so combine their .value instead")
        if (number := np.asarray(other)).dtype.kind not in "biuf":
            return NotImplemented
        value = operation(self.value, number if number.ndim else number.item())
        with np.errstate(divide="ignore", invalid="ignore"):  # an end may be 0 or inf
            ends = [operation(np.add(end, 0.0), number) for end in (self.low, self.high)]
        return _estimate(np.asarray(value), np.fmin(*ends), np.fmax(*ends))

    def __add__(self, other: ArrayLike) -> "Estimate":
        return self._apply(operator.add, other)

    def __sub__(self, other: ArrayLike) -> "Estimate":
        return self._apply(operator.sub, other)

    def __mul__(self, other: ArrayLike) -> "Estimate":
        return self._apply(operator.mul, other)

    def __truediv__(self, other: ArrayLike) -> "Estimate":
        return self._apply(operator.truediv, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: ArrayLike) -> "Estimate":
        return -self + other

    def __rtruediv__(self, other: ArrayLike) -> "Estimate":
        if np.any((self.low < 0) & (self.high >= 0)):
            raise ZeroDivisionError(f"the interval of {self} holds zero; divide by its .value")
        return self._apply(lambda own, number: number / own, other)

    def __neg__(self) -> "Estimate":
        return self * -1

    def __round__(self, digits: int = 0) -> "Estimate":
        return _estimate(*(np.round(part, digits) for part in (self.value, self.low, self.high)))

    def _unordered(self, other: Never) -> bool:
        raise TypeError("an estimate is an interval, so compare its .value, .low or .high")

    __lt__ = __le__ = __gt__ = __ge__ = _unordered

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        ends = zip(*map(np.ravel, (self.value, self.low, self.high)))
        spec = spec or ".4g"
        text = ", ".join(f"{v:{spec}} ({low:{spec}} to {high:{spec}})" for v, low, high in ends)
        return f"[{text}]" if np.ndim(self.value) else text

    def __repr__(self) -> str:
        return format(self)


def certain(value: float) -> Estimate:
    """What the model's structure fixes, such as no loss without a capacity."""
    return Estimate(value, value, value)


def slice_edges(count: int) -> Array:
    """Indices that cut what follows the warm-up into equal slices, several to a batch."""
    edges = np.linspace(int(WARM_UP * count), count, BATCHES * _SLICES_PER_BATCH + 1)
    return np.unique(edges.astype(int))


def slice_sums(values: Array, edges: Array) -> Array:
    return np.array([values[a:b].sum() for a, b in zip(edges[:-1], edges[1:])], dtype=float)


def batched(slices: Array) -> Array:
    starts = np.unique(np.linspace(0, slices.shape[-1], BATCHES, endpoint=False).astype(int))
    return np.add.reduceat(slices, starts, axis=-1)


def ratio(
    top: Array, bottom: Array, *, most: float = math.inf, unseen: float = 0.0, shortfall: float = 0
) -> Estimate:
    """Estimate sum(top) / sum(bottom) from their totals by slice, which lie along the last axis.

    The interval is symmetric in the logarithm, which suits the skew of queueing data and keeps it
    above zero; for a share (``most=1``) above one half, in the logarithm of its complement. If
    ``top`` is all zero the interval reaches up to ``unseen``.

    A mean delay comes mostly from a few long spells of congestion. A run with too few of them has
    both a low mean and little scatter, and usually a ``shortfall`` of work too. Each unit of that
    lengthens the upper arm by half, or by less where a narrow interval shows that spells are many.
    """
    top, bottom = batched(np.asarray(top, dtype=float)), batched(bottom)
    if not bottom.sum() > 0:
        raise NothingSeenError("the run saw nothing to measure this by; simulate more customers")
    count, raw = len(bottom), top.sum(axis=-1) / bottom.sum()
    value = np.clip(raw, 0, most)
    if count < 2:
        return _estimate(value, np.zeros_like(value), np.full_like(value, most))
    # Dividing first keeps the squares in range, whatever the units.
    scatter = np.std((top - raw[..., None] * bottom) / bottom.mean(), axis=-1, ddof=1)
    half = stdtrit(count - 1, 0.975) * scatter / math.sqrt(count)
    flipped = value > most / 2
    near = np.where(flipped, most - value, value)
    # One lone event gives a half-width of about twice the value; more than that is rounding.
    arm = np.minimum(half / np.maximum(near, TINY), 2.5)
    inner, factor = near / np.exp(arm), np.exp(arm * (1 + shortfall * np.minimum(4 * arm, 0.5)))
    outer = np.maximum(np.where(near > 0, near * factor, unseen), near + half)
    low, high = np.where(flipped, most - outer, inner), np.where(flipped, most - inner, outer)
    return _estimate(value, np.clip(low, 0, value), np.clip(high, value, most))


def _estimate(*parts: Array) -> Estimate:
    return Estimate(*(part.item() if np.ndim(part) == 0 else part for part in parts))


def unseen_share(count: float, clump: float) -> float:
    """A 95% bound on the share of an event never seen in ``count`` trials.

    This is the rule of three, for events that come about ``clump`` at a time.
    """
    return min(3 * clump / max(count, 1), 1.0)
