"""Poisson and geometric weights and their sums, accurate at any mean or ratio."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from qlib.numerics.arrays import UNDERFLOW, Array


def poisson_pmf(count: ArrayLike, mean: ArrayLike) -> Array:
    """exp(-mean) mean^count / count!, with Stirling's series cancelling the large terms."""
    n, m = np.asarray(count, dtype=float), np.asarray(mean, dtype=float)
    direct = xlogy(n, m) - m - gammaln(n + 1)
    big_n, big_m = np.maximum(n, 100), np.maximum(m, 100)
    deviance = xlog1py(big_n, (big_n - big_m) / big_m) - (big_n - big_m)
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * big_n**2)) / big_n**2) / big_n
    saddle = -deviance - stirling - np.log(2 * np.pi * big_n) / 2
    return np.exp(np.where((n >= 100) & (m >= 100), saddle, direct))


def poisson_range(mean: float) -> tuple[int, int]:
    """The first and last counts whose weights may not underflow.

    A normal curve underflows 39 deviations out. The upper tail of a small mean is longer than
    that, by fewer than 750 counts. It is added in integers, or a huge mean would swallow it.
    """
    reach = 39 * math.sqrt(mean)
    return int(max(mean - reach, 0)), int(mean) + int(reach) + 750


def geometric_sum(log_first: Array | float, log_ratio: float, terms: Array | float) -> Array:
    """The sum of a geometric series that does not rise, without cancellation at a ratio near 1."""
    if log_ratio == 0:
        return np.exp(log_first) * terms
    return np.exp(log_first) * np.expm1(log_ratio * terms) / math.expm1(log_ratio)


def truncated_mean(decay: float, terms: float) -> float:
    """The mean of j = 0 .. terms - 1 under weights exp(-decay j)."""

    def regular(x: float) -> float:
        """1 / (exp(x) - 1) without its pole, which cancels between the two uses below."""
        if x < 0.01:
            return -1 / 2 + x / 12 - x**3 / 720 + x**5 / 30240
        return math.exp(-x) / -math.expm1(-x) - 1 / x

    if decay * terms < 1:
        return regular(decay) - terms * regular(decay * terms)
    cut = 0 if math.isinf(terms) else terms * math.exp(-decay * terms) / math.expm1(-decay * terms)
    return math.exp(-decay) / -math.expm1(-decay) + cut


def add_geometric(table: Array, ratio: float) -> Array:
    """Buzen's recursion g[n] = table[n] + ratio g[n - 1], by doubling the terms in each sum."""
    total = table.copy()
    if ratio > 0:
        first, stop = support(table)
        part = total[first : stop + math.ceil(UNDERFLOW / -math.log(ratio))]
        shift = 1
        while shift < len(part) and (weight := ratio**shift):
            part[shift:] += weight * part[:-shift]
            shift *= 2
    return total


def support(table: Array) -> tuple[int, int]:
    """The range outside which a table has underflowed to zero."""
    present = table > 0
    first = int(present.argmax())
    return (first, len(table) - int(present[::-1].argmax())) if present[first] else (0, 1)
