"""Searches along monotone functions."""

import math
from collections.abc import Callable

import scipy

from qlib.numerics.arrays import LARGEST_COUNT, TINY


def crossing(falling: Callable[[float], float], level: float, scale: float) -> float:
    """The least x >= 0 with falling(x) <= level, searched for from about ``scale``.

    >>> round(crossing(lambda x: 2.0**-x, 0.125, scale=100), 9)
    3.0
    """
    if falling(0.0) <= level:
        return 0.0
    low, high = scale / 2, scale
    while falling(high) > level:
        low, high = high, 2 * high
        if math.isinf(high):
            return math.inf
    while low > 0 and falling(low) <= level:
        low, high = low / 2, low

    def excess(share: float) -> float:
        # Never zero, so that the search ends at the left end of a flat stretch.
        return (falling(share * high) - level) or -1e-18 * level or -TINY

    return high * scipy.optimize.brentq(excess, low / high, 1.0, xtol=1e-14, maxiter=500)


def first_true(
    holds: Callable[[int], bool], start: int = 0, stop: int = LARGEST_COUNT
) -> int | None:
    """The least whole n from start to stop at which ``holds``, once true, stays true.

    >>> first_true(lambda n: n * n >= 1000, 0, 99), first_true(lambda n: n > 99, 0, 99)
    (32, None)
    """
    low, high = start - 1, start
    while not holds(high):
        if high >= stop:
            return None
        low, high = high, min(stop, high + max(1, (high - start) // 2))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
