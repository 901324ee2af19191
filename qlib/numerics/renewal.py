"""The discrete renewal equation."""

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import logsumexp

from qlib.numerics.arrays import Array

_DIRECT_LENGTH = 1024

# Over a fourfold padding this leaves both wrap-around and rounding errors near 1e-12.
_DAMPING = 7.0


def solve_renewal(forcing: Array, kernel: Array) -> Array:
    """Solve u[n] = forcing[n] + sum over j of kernel[j] u[n - j].

    Both sequences are non-negative and equally long, and the kernel sums to at most 1. A decaying
    solution keeps its relative accuracy: a long one is tilted level before it is transformed.
    No tilt levels one that decays more slowly than geometrically, so there a long one has errors
    of about 1e-16 times its largest entry.

    >>> solve_renewal(np.array([1.0, 0, 0]), np.array([0, 0.5, 0]))
    array([1.  , 0.5 , 0.25])
    """
    size = len(forcing)
    if size <= _DIRECT_LENGTH or not kernel[1:].any():
        solution = np.zeros(size)
        for n in range(size):
            solution[n] = (forcing[n] + kernel[n:0:-1] @ solution[:n]) / (1 - kernel[0])
        return solution
    with np.errstate(divide="ignore"):
        log_forcing, log_kernel = np.log(forcing), np.log(kernel)
    tilt = (_decay_rate(log_kernel) - _DAMPING / size) * np.arange(size)
    padded = fft.next_fast_len(4 * size, real=True)
    top, bottom = (fft.rfft(np.exp(logs + tilt), padded) for logs in (log_forcing, log_kernel))
    return np.maximum(fft.irfft(top / (1 - bottom), padded)[:size], 0) * np.exp(-tilt)


def _decay_rate(log_kernel: Array) -> float:
    """The tilt per step that makes the kernel sum to 1."""
    lags = np.flatnonzero(np.isfinite(log_kernel))
    logs = log_kernel[lags]
    if logsumexp(logs) >= 0:
        return 0.0
    ceiling = 2 * np.min(-logs[lags > 0] / lags[lags > 0])
    return brentq(lambda t: logsumexp(logs + t * lags), 0, ceiling, xtol=0.01 / len(log_kernel))
