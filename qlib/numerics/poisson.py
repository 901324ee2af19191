"""Poisson weights that stay accurate when the mean is in the millions."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from qlib.errors import require_memory
from qlib.numerics.arrays import Array


def poisson_pmf(count: ArrayLike, mean: ArrayLike) -> Array:
    """exp(-mean) mean^count / count!, with Stirling's series cancelling the large terms."""
    n, m = np.asarray(count, dtype=float), np.asarray(mean, dtype=float)
    direct = xlogy(n, m) - m - gammaln(n + 1)
    big_n, big_m = np.maximum(n, 100), np.maximum(m, 100)
    deviance = xlog1py(big_n, (big_n - big_m) / big_m) - (big_n - big_m)
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * big_n**2)) / big_n**2) / big_n
    saddle = -deviance - stirling - np.log(2 * np.pi * big_n) / 2
    return np.exp(np.where((n >= 100) & (m >= 100), saddle, direct))


def poisson_average(
    function: Callable[[Array], Array], mean: float, peaks: Iterable[float]
) -> float:
    """E[function(J)] for a Poisson J, summed only around the counts where the terms peak."""
    windows, done = [], 0
    for peak in sorted(peaks):
        reach = 12 * np.sqrt(peak) + 60
        require_memory(200 * reach, f"a sum over a Poisson distribution of mean {mean:.3g}")
        windows.append(np.arange(max(done, int(peak - reach)), int(peak + reach), dtype=float))
        done = int(peak + reach)
    counts = np.concatenate(windows)
    return float(poisson_pmf(counts, mean) @ function(counts))
