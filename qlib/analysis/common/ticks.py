"""How many times a Poisson clock ticks during a service: the gamma of (16.8)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from qlib.models.distributions.base import Distribution
from qlib.models.distributions.phase_type import PhaseType
from qlib.numerics.arrays import Array, tail_sums
from qlib.numerics.matrix_series import powers
from qlib.numerics.quadrature import gauss_rule, refine
from qlib.numerics.weights import poisson_pmf

_MOST_PHASES = 64  # beyond this, quadrature is quicker than powers of a matrix

# The square root of a Poisson count has a standard deviation of 1/2 whatever the mean, and this
# far from the mean's root its probability is below 1e-27.
_REACH = 8


class Ticks(NamedTuple):
    """P(n ticks) and P(more than n) for n = 0, 1, ...; each ends with the sum of all the rest."""

    exactly: Array
    more: Array


def ticks(service: Distribution, theta: float, size: int, after: float = 0.0) -> Ticks:
    """The first ``size`` terms. Given ``after``, only the service past that time counts.

    A service that has ended by then is left out, and not counted as one of no ticks.
    """
    if isinstance(service, PhaseType) and service.phases <= _MOST_PHASES and not after:
        return _of_phases(service, theta, size)
    if (atoms := service._atoms()) is not None:
        values, masses = atoms
        lasting = values > after if after else slice(None)
        return _of_atoms(theta * (values[lasting] - after), masses[lasting], size)
    return _by_quadrature(service, theta, size, after)


def _of_phases(service: PhaseType, theta: float, size: int) -> Ticks:
    rates = service.subgenerator / theta
    to_next_tick = np.maximum(np.linalg.inv(np.eye(service.phases) - rates), 0)
    rows = powers(service.initial @ to_next_tick, to_next_tick, size)
    rest = rows[-1] @ np.linalg.solve(-rates, np.ones(service.phases))
    more = rows.sum(axis=1)
    return Ticks(np.append(rows @ service.exit_rates / theta, more[-1]), np.append(more, rest))


def _of_atoms(means: Array, masses: Array, size: int) -> Ticks:
    exactly = np.append(_poisson_mixture(means, masses, size), masses @ gammainc(size, means))
    rest = masses @ (means * gammainc(size, means) - size * gammainc(size + 1, means))
    return Ticks(exactly, np.append(tail_sums(exactly)[:-1], max(rest, 0.0)))


def _by_quadrature(service: Distribution, theta: float, size: int, after: float) -> Ticks:
    """Tick n + 1 falls within the service with probability: the integral of Poisson(n; x) sf."""
    knots = np.append(0.0, theta * np.maximum(service._knots() - after, 0))
    by_deviations = np.arange(0, math.sqrt(size) + _REACH, 0.5) ** 2
    means, weights = (part.ravel() for part in gauss_rule(refine(np.unique(knots), by_deviations)))
    weights = weights * service.sf(after + means / theta)
    more = _poisson_mixture(means, weights, size)
    rest = gammainc(size, means) @ weights + theta * _beyond_the_knots(service)
    exactly = np.maximum(-np.diff(more, prepend=service.sf(after), append=0), 0)
    return Ticks(exactly, np.append(more, rest))


def _beyond_the_knots(service: Distribution) -> float:
    """The part of the mean that a very heavy tail holds too far out to be integrated."""
    if math.isfinite(service.moment(2)):
        return 0.0
    x, weights = gauss_rule(np.union1d(0.0, service._knots()))
    unseen = service.mean() - np.sum(weights * service.sf(x))
    return unseen if unseen > 1e-9 * service.mean() else 0.0


def _poisson_mixture(means: Array, weights: Array, size: int) -> Array:
    """The sum over i of weights[i] Poisson(n; means[i]), for sorted means and n below ``size``."""
    mixture, roots = np.zeros(size), np.sqrt(means)
    for block in range(math.ceil(math.sqrt(size) / _REACH)):
        first = (_REACH * block) ** 2
        counts = np.arange(first, min((_REACH * (block + 1)) ** 2, size))
        low, high = np.searchsorted(roots, np.sqrt(counts[[0, -1]]) + [-_REACH, _REACH])
        if low < high:
            start = poisson_pmf(first, means[low:high]) * weights[low:high]
            ratios = means[low:high] / counts[1:, None]
            mixture[counts] = np.cumprod(np.vstack([start, ratios]), axis=0).sum(axis=1)
    return mixture
