"""How far a stream is from a node's departures, as the later nodes would feel it.

Three things are compared, none of them truncated: the index of dispersion, the random walk that
the stream would drive at a later node, and the rate at which long gaps die away. The weights were
chosen by comparison with simulation.
"""

import math
from collections.abc import Sequence

import numpy as np

from qlib.analysis.tandem.decomposition import CannotFit, mean_sojourn
from qlib.analysis.tandem.departures import decay_rate
from qlib.analysis.tandem.node import Node
from qlib.analysis.tandem.regimes import Regimes, Unchanged
from qlib.models.distributions.phase_type import PhaseType
from qlib.numerics.arrays import Array

_LONGEST_WINDOW_WEIGHT, _WALK_WEIGHT, _SILENCE_WEIGHT = 0.2, 0.2, 0.05
_LONG_QUEUE = 12  # a mean sojourn, in service times

# The longest mean sojourn, in service times. Beyond it, rounding swamps the transforms.
_LONGEST = 1e6

StandIn = Regimes | Unchanged  # a stream of mean rate 1


class Target:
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
        self.windows = _windows(rate * later[0].mean(), service, sojourn)
        self.sojourn, self.walk_weight = sojourn, _walk_weight(node)

        walk = [node.departure_transform(rate * s, z) for s, z in zip(self.s, self.z)]
        counts = [node.departure_transform(rate / window, 1) for window in self.windows]
        self.walk, self.dispersion = 1 + np.array(walk), self._dispersion(np.array(counts))
        self.silence = decay_rate(node.arrivals.d0) / rate

    def _dispersion(self, transform: Array) -> Array:
        """The IDC, averaged over Erlang-2 windows whose stages have the means ``windows``."""
        return np.maximum(1 + 2 * (transform - self.windows), 1e-6)

    def walk_errors(self, stream: StandIn) -> Array:
        """The walk's steps are a service time less a gap, as in Lindley's recursion."""
        return np.log((1 + stream.transform(self.s, self.z)) / self.walk)

    def errors(self, stream: StandIn) -> Array:
        """The weighted relative errors: a row for each stream, if its parameters are columns."""
        dispersion = self._dispersion(stream.transform(1 / self.windows, np.ones(1)))
        counts = np.log(dispersion / self.dispersion)
        counts[..., -1] *= _LONGEST_WINDOW_WEIGHT
        walk = self.walk_weight * self.walk_errors(stream)
        silence = _SILENCE_WEIGHT * np.log(stream.silence / self.silence)
        return np.hstack([counts, walk.real, walk.imag, silence])

    def misfit(self, stream: StandIn) -> float:
        return float(np.linalg.norm(self.errors(stream)))


def _windows(next_service: float, service: float, sojourn: float) -> Array:
    """Five for the slowest later node, after up to three shorter if the next is much faster."""
    shorter = min(int(math.log(1.001 * service / next_service, 3)), 3)
    near = np.geomspace(1.5 * next_service, 1.5 * service, shorter, endpoint=False)
    windows = [*near, *np.geomspace(1.5 * service, 3 * sojourn, 4), 1000 * sojourn]
    return np.minimum(windows, 10 * _LONGEST * service)


def _walk_weight(node: Node) -> float:
    """The walk counts for more behind a long queue.

    Its busy periods vary too much for a regime to match both their variance and their rate, and
    the next node cares about the rate.
    """
    mean_number = node.and_above(node.and_above(node.first)).sum()
    services = mean_number / (node.arrivals.rate * node.service.mean())
    return _WALK_WEIGHT * float(np.clip(math.sqrt(services / _LONG_QUEUE), 1, 4))
