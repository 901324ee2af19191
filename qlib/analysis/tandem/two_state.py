"""The articles' fits of a two-state MMPP to a node's departures (chapter 17).

Both match the mean rate and the rate of decay of long gaps. Sakamoto, Nakagawa, Onda and Saito add
the index of dispersion. If that is half way to its limit at the window t, the MMPP switches at

    r = 1.594 / t,  and its rate has the variance  sigma^2 = lambda r (I(inf) - 1) / 2.    (17.5)

Yonekura, Nakagawa, Onda and Saito, as Sakamoto and others give them, call those two conditions i
and iii. They add the density of two departures at once, nu U1^2 1 (ii), which is a third case of
Bean's condition (17.3), and the next node's mean sojourn (iv).
"""

import math
from collections.abc import Callable

import scipy
from scipy.special import lambertw

from qlib.analysis.tandem.decomposition import TRUNCATION, CannotFit, mean_sojourn, solve_in_turn
from qlib.analysis.tandem.departures import TruncatedDepartures
from qlib.models import checks
from qlib.models.arrivals.modulated import MMPP
from qlib.models.distributions.phase_type import PhaseType
from qlib.models.systems.base import Metrics
from qlib.models.systems.tandem import Tandem
from qlib.numerics.roots import crossing

_ROUNDING = 1e-9  # smaller relative differences are taken for rounding error

# An MMPP's curve is half way up at (q0 + q1) t = x, where (1 - exp(-x)) / x = 1/2.
_HALF_WAY = 2 + lambertw(-2 * math.exp(-2)).real


def sakamoto(line: Tandem, *, truncation: int = TRUNCATION) -> Metrics:
    return _solve(line, "sakamoto", lambda departures, _: _by_dispersion(departures), truncation)


def yonekura(line: Tandem, *, truncation: int = TRUNCATION) -> Metrics:
    return _solve(line, "yonekura", _by_sojourn, truncation)


def _solve(line: Tandem, method: str, fit: Callable[..., MMPP], truncation: int) -> Metrics:
    level = checks.whole("truncation", truncation, least=2)
    return solve_in_turn(
        line, method, lambda node, later: fit(TruncatedDepartures(node, level), later[0]), level
    )


def _by_dispersion(departures: TruncatedDepartures) -> MMPP:
    """Match the mean rate, the dominant eigenvalue, and the IDC half way up and in the limit."""
    limit = departures.idc(math.inf)
    if limit <= 1 + _ROUNDING:
        raise CannotFit(
            f"the output's index of dispersion tends to {limit:.3g}, and an MMPP's is above 1"
        )
    half_way = crossing(lambda t: limit - departures.idc(t), (limit - 1) / 2, 8 / departures.rate)
    switching = _HALF_WAY / half_way  # (17.5)
    return _matching_mmpp(departures, (limit - 1) * departures.rate * switching / 2, switching)


def _by_sojourn(departures: TruncatedDepartures, following: PhaseType) -> MMPP:
    """Conditions i to iii leave the speed of switching free, and iv settles it."""
    spread = _variance_of_rate(departures)
    rate, slack, wanted = departures.rate, _slack(departures), mean_sojourn(departures, following)
    fastest = (rate - slack) * (1 + spread / (rate * slack))  # here the quiet state falls silent

    def excess(share: float) -> float:
        fitted = _matching_mmpp(departures, spread, share * fastest)
        return mean_sojourn(fitted, following) / wanted - 1

    slow, fast = 0.5, 1.0
    while excess(slow) * excess(fast) > 0:
        slow, fast = slow / 2, slow
        if slow < 1e-6:
            raise CannotFit(
                "condition iv cannot be met: no MMPP that meets the other three gives the next "
                "node the same mean sojourn"
            )
    share = scipy.optimize.brentq(excess, slow, fast, rtol=1e-9)
    return _matching_mmpp(departures, spread, share * fastest)


def _variance_of_rate(departures: TruncatedDepartures) -> float:
    """By condition ii, the MMPP's mean squared rate is the density of two departures at once."""
    pairs = departures.occupancy @ departures.u1 @ departures.u1.sum(axis=1)  # (17.3)
    if pairs == 0:
        raise CannotFit(
            "condition ii cannot be met: with a service of several stages, such as Erlang's, one "
            "departure never follows another at once (U1 squared is zero), but in an MMPP it can"
        )
    if pairs <= departures.rate**2 * (1 + _ROUNDING):
        raise CannotFit(
            "condition ii cannot be met: an MMPP has more short gaps than a Poisson process, "
            "and the output has not"
        )
    return float(pairs - departures.rate**2)


def _matching_mmpp(departures: TruncatedDepartures, spread: float, switching: float) -> MMPP:
    """The MMPP with the departures' mean rate and dominant eigenvalue.

    ``spread`` is the variance of its rate and ``switching`` is q0 + q1. If its rates lie u above
    and w below the mean, then u w = spread, and the eigenvalue fixes u - w.
    """
    rate, slack = departures.rate, _slack(departures)
    difference = spread / slack - slack - switching  # (17.5)
    larger = (abs(difference) + math.sqrt(difference**2 + 4 * spread)) / 2
    above, below = (larger, spread / larger) if difference > 0 else (spread / larger, larger)
    if below > rate * (1 + _ROUNDING):
        raise CannotFit("the MMPP that meets its conditions would have a negative rate")
    stop, start = (switching * gap / (above + below) for gap in (above, below))
    return MMPP(
        rates=[rate + above, max(rate - below, 0)], generator=[[-stop, stop], [start, -start]]
    )


def _slack(departures: TruncatedDepartures) -> float:
    """How much more slowly the chance of a long gap falls than in a Poisson process."""
    slack = departures.rate - departures.decay_rate()
    if slack <= _ROUNDING * departures.rate:
        raise CannotFit("an MMPP has more long gaps than a Poisson process, and the output has not")
    return slack
