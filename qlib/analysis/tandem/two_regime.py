"""This book's closer fit: each node's departures as a busy and a quiet regime (chapter 17).

The mean rate is matched exactly. The rest is fitted by least squares to three things about the
departures, none of them truncated: their index of dispersion, the random walk that they would
drive at a later node, and the rate at which long gaps die away. The weights were chosen by
comparison with simulation.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from qlib.analysis.tandem.decomposition import CannotFit, applies, mean_sojourn, solve_in_turn
from qlib.analysis.tandem.departures import decay_rate
from qlib.analysis.tandem.node import Node
from qlib.analysis.tandem.regimes import Regimes
from qlib.models.modulated import MAP
from qlib.models.phase_type import PhaseType
from qlib.models.tandem import Tandem
from qlib.numerics.arrays import Array
from qlib.results import Result

__all__ = ["applies", "solve"]

_WINDOW_WEIGHTS = np.array([1, 1, 1, 1, 0.2])
_WALK_WEIGHT, _SILENCE_WEIGHT = 0.2, 0.05
_LONG_QUEUE = 12  # a mean sojourn, in service times

# The most stages in a busy gap, and the most phases that they may bring to a later node.
_MOST_STAGES, _PHASE_BUDGET = 20, 400

# The longest mean sojourn, in service times. Beyond it, rounding swamps the transforms.
_LONGEST = 1e6

# The mean error in the random walk's transform beyond which delays are not to be trusted.
_WORST_MISFIT = 0.25


def solve(line: Tandem) -> Result:
    fits: list[Array] = []

    def fit(node: Node, later: Sequence[PhaseType]) -> MAP:
        fits.append(_best_fit(node, later, fits[-1:]))
        return _regimes(fits[-1]).process(node.arrivals.rate)

    return solve_in_turn(line, "two-regime", fit)


def _regimes(x: Array) -> Regimes:
    """The search runs over logarithms of the parameters that have no natural size."""
    above, quiet_rate, switching, scv, short_share, short_length = x
    return Regimes(
        1 + np.exp(above),
        quiet_rate,
        np.exp(switching),
        np.exp(scv),
        short_share,
        np.exp(short_length),
    )


def _walk_weight(node: Node) -> float:
    """The walk counts for more behind a long queue.

    Its busy periods vary too much for a regime to match both their variance and their rate, and
    the next node cares about the rate.
    """
    mean_number = node.and_above(node.and_above(node.first)).sum()
    services = mean_number / (node.arrivals.rate * node.service.mean())
    return _WALK_WEIGHT * float(np.clip(math.sqrt(services / _LONG_QUEUE), 1, 4))


class _Target:
    """What a stand-in for a node's departures should reproduce. The unit of time is a mean gap.

    The next node's wait depends on it directly. The slowest of the later nodes sets the longest
    time scale that must be handed on.
    """

    def __init__(self, node: Node, later: Sequence[PhaseType]) -> None:
        rate, slowest = node.arrivals.rate, max(later, key=lambda service: service.mean())
        probes = [later[0], slowest] if slowest.mean() > 1.05 * later[0].mean() else [later[0]]
        self.s, self.z = np.empty(0, complex), np.empty(0, complex)
        for probe in probes:
            service, sojourn = rate * probe.mean(), rate * mean_sojourn(node.arrivals, probe)
            if sojourn > _LONGEST * service:
                raise CannotFit("a later queue is too long for the fit to keep its accuracy")
            count = 1 + int(math.log(20 * sojourn / service, 3))
            s = 2j / service / 3.0 ** np.arange(count)
            self.s, self.z = np.append(self.s, s), np.append(self.z, probe._lst(-rate * s))
        self.windows = np.append(np.geomspace(1.5 * service, 3 * sojourn, 4), 1000 * sojourn)
        self.windows = np.minimum(self.windows, 10 * _LONGEST * service)
        self.sojourn, self.walk_weight = sojourn, _walk_weight(node)

        walk = [node.departure_transform(rate * s, z) for s, z in zip(self.s, self.z)]
        counts = [node.departure_transform(rate / window, 1) for window in self.windows]
        self.walk, self.dispersion = 1 + np.array(walk), self._dispersion(np.array(counts))
        self.silence = decay_rate(node.arrivals.d0) / rate

    def _dispersion(self, transform: Array) -> Array:
        """The IDC, averaged over Erlang-2 windows whose stages have the means ``windows``."""
        return np.maximum(1 + 2 * (transform - self.windows), 1e-6)

    def walk_errors(self, stream: Regimes) -> Array:
        """The walk's steps are a service time less a gap, as in Lindley's recursion."""
        return np.log((1 + stream.transform(self.s, self.z)) / self.walk)

    def errors(self, points: Array) -> Array:
        """A row of weighted relative errors for each row of parameters."""
        stream = _regimes(points.T[:, :, None])
        dispersion = self._dispersion(stream.transform(1 / self.windows, np.ones(1)))
        walk = self.walk_weight * self.walk_errors(stream)
        silence = _SILENCE_WEIGHT * np.log((stream.quiet_rate + stream.start) / self.silence)
        counts = _WINDOW_WEIGHTS * np.log(dispersion / self.dispersion)
        return np.hstack([counts, walk.real, walk.imag, silence])

    def slopes(self, x: Array) -> Array:
        """The Jacobian by differences, taken downwards since the SCV must not pass 1."""
        step = 1e-5
        errors = self.errors(x - step * np.eye(len(x) + 1, len(x), k=-1))
        return (errors[0] - errors[1:]).T / step


def _best_fit(node: Node, later: Sequence[PhaseType], previous: list[Array]) -> Array:
    target = _Target(node, later)
    stages = min(_MOST_STAGES, max(_PHASE_BUDGET // max(s.phases for s in later) - 2, 2))
    fastest = math.log(1 / (node.arrivals.rate * node.service.mean()) - 1)  # the service rate
    low = np.array([min(fastest, 0) - 8, 0, -20, -math.log(stages), 0, -5])
    high = np.array([fastest, 0.999, 4, 0, 0.97, -0.5])
    above, switching = min(fastest, 0), -math.log(target.sojourn)
    scv = math.log(node.service.scv()) / 2
    starts: list[ArrayLike] = [
        *previous,
        [fastest, 0.05, switching + 1, scv, 0.02, -2.5],
        [above - 0.5, 0.5, switching - 2, scv, 0.02, -2.5],
        [above, 0.1, switching - 1, -1, 0.45, -2.5],
    ]
    searches = [
        least_squares(
            lambda x: target.errors(x[None])[0],
            np.clip(start, low, high),
            target.slopes,
            bounds=(low, high),
            x_scale=[1, 0.2, 1, 1, 0.2, 2],
            ftol=1e-3,
            max_nfev=40,
        )
        for start in starts
    ]
    best = min(searches, key=lambda search: search.cost).x
    _require_close(_regimes(best), target)
    if best[3] < low[3] + 0.05:
        _require_smooth_enough(1 / stages, node.service, later[0])
    return best


def _require_close(stream: Regimes, target: _Target) -> None:
    misfit = np.abs(target.walk_errors(stream)).mean()
    if not misfit <= _WORST_MISFIT:
        raise CannotFit(f"two regimes do not describe its output, which they miss by {misfit:.0%}")


def _require_smooth_enough(least_scv: float, service: PhaseType, following: PhaseType) -> None:
    """The next node's wait grows with the sum of the SCVs of its gaps and its service."""
    if least_scv + following.scv() > 1.5 * (service.scv() + following.scv()):
        raise CannotFit(
            f"its output is more regular than the least SCV that can be fitted, {least_scv:.2g}"
        )
