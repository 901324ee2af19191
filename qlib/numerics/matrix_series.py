"""Power series in a matrix, and the renewal equation for sequences of row vectors."""

import numpy as np
import scipy
from scipy import fft

from qlib.numerics.arrays import NEARLY_SUBNORMAL, TINY, Array

DIRECT_LENGTH = 256  # so short a sequence is quicker to solve step by step
_MANY_PHASES = 6  # with so many, a short kernel is quicker to apply than to transform

# Over a fourfold padding this leaves both wrap-around and rounding errors near 1e-12.
_DAMPING = 7.0
_LOG_RANGE = 690.0  # of floating-point numbers


def times(stack: Array, matrix: Array) -> Array:
    """``stack @ matrix`` as one product, which is far quicker than many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


def powers(first: Array, matrix: Array, count: int) -> Array:
    """``first @ matrix^n`` for each n below ``count``, by doubling."""
    rows = first[None]
    while len(rows) < count:
        rows = np.concatenate([rows, times(rows[: count - len(rows)], matrix)])
        matrix = matrix @ matrix
    return rows


def horner_sums(terms: Array, matrix: Array) -> Array:
    """Entry j is the sum over i >= j of terms[i] @ matrix^(i - j): every stage of Horner's rule.

    >>> horner_sums(np.ones((3, 1)), np.array([[2.0]])).ravel()
    array([7., 3., 1.])
    """
    sums = terms.astype(float)
    if len(sums) > 1:
        even, odd = sums[::2], sums[1::2]
        even[: len(odd)] += times(odd, matrix)
        even[:] = horner_sums(even, matrix @ matrix)
        odd[: len(even) - 1] += times(even[1:], matrix)
    return sums


def solve_renewal(forcing: Array, kernel: Array, direct: int = DIRECT_LENGTH) -> Array:
    """Solve u[n] = forcing[n] + sum over j of u[n - j] @ kernel[j], for row vectors or numbers.

    Nothing is negative, and the kernel is no longer than the forcing. A decaying solution keeps
    its relative accuracy: one longer than ``direct`` is tilted level before it is transformed.
    No tilt levels one that decays more slowly than geometrically, so there a long one has errors
    of about 1e-16 times its largest entry.

    >>> solve_renewal(np.array([1.0, 0, 0]), np.array([0, 0.5]))
    array([1.  , 0.5 , 0.25])
    """
    if forcing.ndim == 1:
        return solve_renewal(forcing[:, None], kernel[:, None, None], direct).ravel()
    count, size = forcing.shape
    staying = np.linalg.inv(np.eye(size) - kernel[0].T).T  # transposed, only its pivots subtract
    forcing, kernel = np.maximum(forcing @ staying, 0), np.maximum(times(kernel, staying), 0)
    kernel[0] = 0
    kernel[kernel < NEARLY_SUBNORMAL] = 0
    reach = int(np.flatnonzero(kernel.any(axis=(1, 2))).max(initial=0))
    kernel = kernel[: reach + 1]
    if count <= direct or not reach or (size >= _MANY_PHASES and reach <= 2 * DIRECT_LENGTH):
        return _step_by_step(forcing, kernel)
    rate = _decay_rate(kernel, count)
    if rate * DIRECT_LENGTH > _LOG_RANGE:  # it soon underflows, which no tilt can undo
        return _step_by_step(forcing, kernel)
    return _by_transform(forcing, kernel, rate - _DAMPING / count)


def _step_by_step(forcing: Array, kernel: Array) -> Array:
    reach, size = len(kernel) - 1, forcing.shape[1]
    backwards = kernel[reach:0:-1].reshape(-1, size)
    solution = np.pad(forcing, ((reach, 0), (0, 0)))
    for n in range(len(forcing)):
        solution[n + reach] += solution[n : n + reach].ravel() @ backwards
    return solution[reach:]


def _by_transform(forcing: Array, kernel: Array, tilt: float) -> Array:
    count, size = forcing.shape
    padded = fft.next_fast_len(4 * count, real=True)
    top, bottom = (fft.rfft(_tilted(part, tilt), padded, axis=0) for part in (forcing, kernel))
    if size == 1:  # far quicker than solving so many equations
        transform = top / (1 - bottom[:, 0])
    else:
        transform = np.linalg.solve(np.eye(size) - bottom.swapaxes(1, 2), top[..., None])[..., 0]
    return _tilted(np.maximum(fft.irfft(transform, padded, axis=0)[:count], 0), -tilt)


def _tilted(sequence: Array, tilt: float) -> Array:
    """Entry n times exp(tilt n), through logarithms because the factor alone may overflow."""
    with np.errstate(divide="ignore"):
        return np.exp(np.log(sequence).T + tilt * np.arange(len(sequence))).T


def _decay_rate(kernel: Array, count: int) -> float:
    """The tilt per step that gives the kernel's sum a spectral radius of 1."""
    peaks = kernel.max(axis=(1, 2))
    lags = np.flatnonzero(peaks)
    logs, shapes = np.log(peaks[lags]), kernel[lags] / peaks[lags, None, None]

    def log_radius(tilt: float) -> float:
        exponents = logs + tilt * lags
        total = np.tensordot(np.exp(exponents - exponents.max()), shapes, 1)
        return exponents.max() + np.log(np.abs(np.linalg.eigvals(total)).max() + TINY)

    ceiling = np.min((_LOG_RANGE / 2 - logs) / lags)
    if log_radius(0) >= 0:
        return 0.0
    if log_radius(ceiling) <= 0:
        return np.inf
    return scipy.optimize.brentq(log_radius, 0, ceiling, xtol=0.01 / count)
