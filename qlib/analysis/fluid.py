"""The spectral solution of a fluid queue, after Anick, Mitra and Sondhi (chapter 9).

    P(V > x) = sum over k of w_k exp(-theta_k x),    (9.6)
    P(W > t) = P(V > C t) / rho.                     (9.7)

There is a term for each state in which the buffer fills. The rates, which solve (9.9), and the
weights have closed forms and every weight is positive, so nothing cancels: a tail of 1e-300 is as
accurate as one of 0.1, which is to about 1e-13 times the number of sources.
"""

import math
from functools import cache

import numpy as np
from scipy.special import logsumexp

from qlib.analysis.common.laws import Law, no_wait
from qlib.errors import require_memory
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.fluid import FluidQueue
from qlib.numerics.arrays import Array
from qlib.numerics.distances import log_distances

_BYTES_PER_MODE = 1200

applies = Support(FluidQueue)


def _exponential_mixture(rates: Array, log_weights: Array, unit: float, boost: float) -> Law:
    """The law (9.6), with P(Y > x) = boost * sum of weight * exp(-rate x / unit)."""
    logs = log_weights + math.log(boost)

    def sf(x: Array) -> list[float]:
        with np.errstate(over="ignore"):
            return [np.exp(logs - rates * (point / unit)).sum() for point in x]

    def moment(order: int) -> float:
        return np.exp(math.lgamma(order + 1) + logsumexp(logs + order * np.log(unit / rates)))

    return Law(sf, moment(1), moment=moment)


def solve(queue: FluidQueue) -> Metrics:
    """Fluid leaves at the link's full rate whenever there is a backlog, so a drop finds more
    than x ahead of it with probability P(V > x) / load, and waits x / link_rate for it (9.7).
    """
    if queue._ever_queues:
        require_memory(_BYTES_PER_MODE * queue.sources, f"a queue of {queue.sources} fluid sources")
    modes = cache(lambda: _modes(queue.sources, queue._carried, queue.mean_on / queue.mean_off))
    burst = queue.peak_rate * queue.mean_on

    def law(unit: float, boost: float) -> Law:
        return _exponential_mixture(*modes(), unit, boost) if queue._ever_queues else no_wait()

    wait = cache(lambda: law(burst / queue.link_rate, boost=1 / queue.load))
    return {
        "throughput": queue._mean_rate,
        "utilization": queue.load,
        "loss_probability": 0.0,
        "wait_probability": lambda: wait().sf(0),
        "workload": lambda: law(burst, boost=1.0),
        **dict.fromkeys(["mean_wait", "mean_sojourn"], lambda: wait().mean()),
        **dict.fromkeys(["wait", "sojourn"], wait),
    }


def _modes(sources: int, carried: float, odds: float) -> tuple[Array, Array]:
    """The decay rates, per mean burst of one source, and the logarithms of their weights.

    With M sources, each on with probability p and ``odds`` r = p / (1 - p), mode k has the weight

        p^M (1 + v_k)^(M - 2k) (rate_k / r)^k  prod over i != k of rate_i / |rate_i - rate_k|,

    where (v_k, 1) is the positive left eigenvector of one source at that rate.
    """
    k = np.arange(sources - math.floor(carried), dtype=float)
    shifted = _shifted_rates(k, sources, carried, odds)
    rates = shifted + (1 - odds)
    # The slowest rate (9.10) vanishes as the load nears 1, and would be lost in that sum.
    rates[0] = sources * (carried - odds * (sources - carried)) / (carried * (sources - carried))
    root = np.hypot(shifted, 2 * math.sqrt(odds)) + np.abs(shifted)
    v = np.where(shifted > 0, 2 / root, root / (2 * odds))
    log_weights = (
        (sources - 2 * k) * np.log1p(v)
        - sources * math.log1p(1 / odds)
        + k * np.log(rates / odds)
        + (np.log(rates).sum() - np.log(rates) - log_distances(shifted))
    )
    return rates, log_weights


def _shifted_rates(k: Array, sources: int, carried: float, odds: float) -> Array:
    """y = rate - 1 + r, which keeps apart the rates of a slow link, all close to 1 - r.

    It solves (9.9), as d y + m sqrt(y^2 + 4r) = e. Of the two ways to write the root of the squared
    equation, one is free of cancellation, and stays finite when the link equals a state's input.
    """
    spare = sources - carried
    d, m, e = sources / 2 - carried, sources / 2 - k, carried + odds * spare
    root = np.sqrt((carried - odds * spare) ** 2 + 4 * odds * k * (sources - k))
    alike = d * m > 0
    top = np.where(alike, e**2 - 4 * odds * m**2, m * root - d * e)
    return top / np.where(alike, m * root + d * e, (carried - k) * (sources - k - carried))
