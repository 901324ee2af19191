"""An MMPP with the rate and the count moments of some traffic (chapters 8 and 18).

Let a two-state rate have mean m, variance v and third central moment w, and let r be the sum of its
two switching rates. The second and third factorial cumulants of the count in a window t are

    k2(t) = 2 v (r t - 1 + exp(-r t)) / r^2,
    k3(t) = 6 w (r t - 2 + (r t + 2) exp(-r t)) / r^3,

and the index of dispersion is 1 + k2(t) / (m t). So that curve gives v and r, the third moment
gives w, and m, v and w fix the two rates and the share of time at each. Cumulants of independent
streams add, so several on-off sources can follow the curve over several time scales.
"""

import math
import reprlib

import numpy as np
import scipy
from scipy.linalg import expm
from scipy.special import hyp1f1

from qlib.errors import require_memory
from qlib.models import checks
from qlib.models.arrivals.base import Arrivals
from qlib.models.arrivals.modulated import MMPP
from qlib.models.arrivals.superposition import kronecker_sum
from qlib.models.arrivals.trace import Trace
from qlib.models.types import Whole
from qlib.numerics.arrays import Array
from qlib.numerics.markov import stationary
from qlib.numerics.roots import crossing

_FEWEST_ARRIVALS = 50
_FEWEST_WINDOWS = 20
_MOST_SCALES = 10
_MODEL_ERROR = 5e-4  # keeps short windows, which have no noise, from outvoting the rest
_SIGNIFICANT = 4  # standard errors


def fit_mmpp(traffic: Arrivals, scales: Whole = 1) -> MMPP:
    """The two-state MMPP that matches a ``Trace`` or a MAP. State 0 is the quieter one.

    The rate is matched exactly. For a MAP, so is the index of dispersion, in the limit and at the
    window where it has risen half way, and the count's third moment in that window. For a trace
    they are matched by least squares, over windows from its short gaps to a twentieth of its
    length. If the third moment would need a negative rate, the quiet state is made silent instead.

    With more ``scales``, a trace gets a Poisson stream plus that many on-off sources, which make
    ``2**scales`` states, unless one source follows it as well. Four is usually enough.

    Traffic that cannot be told from Poisson gets two equal rates. Traffic that is smoother raises
    ``ValueError``, since every MMPP is at least as variable as Poisson.

    >>> fit_mmpp(MMPP(rates=[1, 9], generator=[[-1, 1], [3, -3]])).rates.round(6).tolist()
    [1.0, 9.0]
    """
    if (scales := checks.whole("scales", scales)) > _MOST_SCALES:
        raise ValueError(f"scales must be at most {_MOST_SCALES}, as each one doubles the states")
    if isinstance(traffic, Trace):
        return _measured(traffic, scales)
    if not isinstance(traffic, Arrivals) or scales > 1 or traffic._matrices() is None:
        raise ValueError(
            "fit_mmpp needs a Trace, or with scales=1 a Markovian arrival process, not "
            f"{reprlib.repr(traffic)}; use read_trace(path) or Trace(times=...) for measurements, "
            "or fit a sample of a process, Trace(times=arrivals.sample(10**6))"
        )
    return _computed(traffic)


def _second_shape(x: Array | float) -> Array:
    """k2 / (v t^2) at x = r t. It falls from 1, and this form has no cancellation near 0."""
    return hyp1f1(1, 3, -x)


def _third_shape(x: Array | float) -> Array:
    """k3 / (w t^3) at x = r t."""
    return hyp1f1(2, 4, -x)


def _too_smooth(evidence: str) -> ValueError:
    return ValueError(
        f"no MMPP fits, since the traffic is smoother than Poisson: its index of dispersion is "
        f"{evidence}, and an MMPP's is never below 1"
    )


def _computed(process: Arrivals) -> MMPP:
    excess = process.idc(math.inf) - 1
    if excess < -1e-9:
        raise _too_smooth(f"{excess + 1:.4g} over long windows")
    if excess < 1e-9:
        return _two_states(process.rate)
    t = crossing(lambda t: 1 - process.idc(t / process.rate), -excess / 2, 1.0)
    half_way = scipy.optimize.brentq(lambda x: x * _second_shape(x) - 1, 1, 2, xtol=1e-15)
    third = _third_cumulant(process, t) / (t**3 * _third_shape(half_way))
    return _two_states(process.rate, excess * half_way / t / 2, half_way / t, float(third))


def _third_cumulant(process: Arrivals, t: float) -> float:
    """Six times the coefficient of u^3 in pi exp((D + u (D1 - I)) t) 1."""
    d0, d1 = process.d0 / process.rate, process.d1 / process.rate
    size = len(d0)
    require_memory(1000 * size**2, f"fitting a process of {size} phases")
    centred = (d1 - np.eye(size)) * t
    scale = np.abs(centred).max()
    blocks = np.kron(np.eye(4), (d0 + d1) * t) + np.kron(np.eye(4, k=1), centred / scale)
    return float(6 * scale**3 * stationary(d0 + d1) @ expm(blocks)[:size, -size:].sum(axis=1))


def _measured(trace: Trace, scales: int) -> MMPP:
    windows = _windows(trace)
    t = windows * trace.rate
    mean, variance, third = np.array([trace._count_moments(window) for window in windows]).T
    idc, noise = variance / mean, np.sqrt(2 * t / len(trace))
    departure = (idc - 1) / noise
    if departure.max() < _SIGNIFICANT:
        if departure.min() > -_SIGNIFICANT:
            return _two_states(trace.rate)
        at = departure.argmin()
        raise _too_smooth(f"{idc[at]:.4g} over windows of {windows[at]:.3g} s")
    if scales > 1 and (several := _several_sources(trace, scales, t, mean, variance, third)):
        return several
    spread, switching = _fit_dispersion(t, np.maximum(idc, 1), noise)

    # The ratio of two cumulants from the same windows is far steadier than either of them.
    x = switching * t
    second = (variance - mean) / (t**2 * _second_shape(x))
    third = (third - 3 * variance + 2 * mean) / (t**3 * _third_shape(x))
    # Windows near the switching time count most: in shorter ones, clumps would pass for peaks.
    weights = (1 - 1 / np.maximum(idc, 1)) ** 3 * x**2 / (1 + x) ** 5
    skew = spread * (weights @ third) / (weights @ second)
    return _two_states(trace.rate, spread, switching, skew)


def _windows(trace: Trace) -> Array:
    """Two lengths to each doubling."""
    if len(trace) < _FEWEST_ARRIVALS:
        raise ValueError(
            f"a fit needs at least {_FEWEST_ARRIVALS} arrivals, but the trace has {len(trace)}"
        )
    gaps, longest = np.diff(trace.times), trace.times[-1] / _FEWEST_WINDOWS
    shortest = min(np.quantile(gaps[gaps > 0], 0.1), 0.5 / trace.rate)
    shortest = max(shortest, longest * 1e-9)
    return np.geomspace(shortest, longest, 2 + int(2 * math.log2(longest / shortest)))


def _fit_dispersion(t: Array, idc: Array, noise: Array) -> tuple[float, float]:
    """v and r, by least squares on the logarithm of the index of dispersion.

    Short windows are measured best. But where two states cannot follow the curve, that must not
    let them outvote the long ones, so the misfit of one pass joins the noise of the next.
    """

    def misfit(logs: Array, errors: Array) -> Array:
        spread, switching = np.exp(logs)
        return (np.log1p(spread * t * _second_shape(switching * t)) - np.log(idc)) / errors

    excess = idc.max() - 1
    switching = 1 / t[np.argmax(idc - 1 >= excess / 2)]
    logs, errors = np.log([excess * switching / 2, switching]), noise
    # The windows say nothing of switching that is much faster or slower than all of them.
    bounds = [-np.inf, math.log(0.1 / t[-1])], [np.inf, math.log(10 / t[0])]
    for _ in range(4):
        fit = scipy.optimize.least_squares(misfit, logs, bounds=bounds, args=(errors,))
        lack = np.median(np.maximum(np.abs(fit.fun * errors) - noise, 0))
        logs, errors = fit.x, np.hypot(noise, 2 * lack)
    return math.exp(logs[0]), math.exp(logs[1])


def _two_states(rate: float, variance: float = 0, switching: float = 1, third: float = 0) -> MMPP:
    """From v, r and w, with the mean gap as the unit of time.

    The rates lie ``below`` and ``above`` the mean, with product v and difference w / v.
    """
    below = above = 0.0
    if variance:
        difference = third / variance
        larger = (abs(difference) + math.sqrt(difference**2 + 4 * variance)) / 2
        below = min(variance / larger if difference > 0 else larger, 1.0)
        above = variance / below
    up, down = (below, above) if variance else (1.0, 1.0)
    return MMPP(
        rates=rate * np.array([1 - below, 1 + above]),
        generator=rate * switching / (up + down) * np.array([[-up, up], [down, -down]]),
    )


def _several_sources(trace: Trace, scales: int, t: Array, *moments: Array) -> MMPP | None:
    """Least squares on log I(t) and the skewness of the counts. None if one source does as well."""
    mean, variance, third = moments
    idc = np.maximum(variance / mean, 1)
    measured = np.array([np.log(idc), np.arcsinh(third / (idc * mean) ** 1.5)])
    errors = np.sqrt(np.outer([2, 6], t / len(trace) + _MODEL_ERROR))

    def misfit(logs: Array, start: Array) -> Array:
        """Rows: each source's rate over the Poisson one, its time off over time on, and its r."""
        weights, odds, switching = np.exp(logs).reshape(3, -1)
        shares, x = weights / (1 + weights.sum()), np.outer(switching, t)
        k2 = shares**2 * odds @ _second_shape(x) * t**2
        k3 = shares**3 * odds * (odds - 1) @ _third_shape(x) * t**3
        fitted = np.array([np.log1p(k2 / t), np.arcsinh((k3 + 3 * k2 + t) / (k2 + t) ** 1.5)])
        # A weak pull to the start settles whatever the windows leave open.
        return np.append((fitted - measured) / errors, (logs - start) / 5)

    def fit(count: int) -> scipy.optimize.OptimizeResult:
        stays = np.geomspace(t[0], t[-1], 2 * count + 1)[1::2]
        odds = count * np.interp(stays, t, idc - 0.99) / stays
        start = np.log([np.ones(count), odds, 1 / stays]).ravel()
        bounds = start - 20, start + 20
        return scipy.optimize.least_squares(misfit, start, bounds=bounds, args=(start,))

    # Sources that are not needed would invent peaks, when they happen to be on together.
    if (best := fit(scales)).cost > fit(1).cost - _SIGNIFICANT:
        return None
    levels, generator = np.ones(1), np.zeros((1, 1))
    for weight, odds, switching in np.exp(best.x).reshape(3, -1).T:
        levels = np.add.outer(levels, [0, weight * (1 + odds)]).ravel()
        own = switching / (1 + odds) * np.array([[-1, 1], [odds, -odds]])
        generator = kronecker_sum(generator, own)
    rates = levels / (1 + np.exp(best.x[:scales]).sum())
    return MMPP(rates=trace.rate * rates, generator=trace.rate * generator)
