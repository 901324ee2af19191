"""This book's closer fit: each node's departures as a busy and a quiet regime (chapter 17).

The mean rate is matched exactly. The rest is fitted by least squares to a ``Target``, made of

    psi(s, z) = sum over n >= 1 of z^n E[exp(-s Y_n)],    (17.6)

where Y_n is the span of n gaps. Two regimes have one time scale, so two rivals may take their place
by fitting clearly better: the node's own arrivals, and regimes with the quiet one split in two.
"""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import expit

from qlib.analysis.tandem.decomposition import MOST_PHASES, CannotFit, solve_in_turn
from qlib.analysis.tandem.node import Node
from qlib.analysis.tandem.regimes import Regimes, Split, Unchanged
from qlib.analysis.tandem.target import StandIn, Target
from qlib.models.arrivals.base import Arrivals
from qlib.models.distributions.phase_type import PhaseType
from qlib.models.systems.base import Metrics
from qlib.models.systems.tandem import Tandem
from qlib.numerics.arrays import Array

# The most stages in a busy gap, and the most phases that they may bring to a later node.
_MOST_STAGES, _PHASE_BUDGET = 20, 400

# A rival must cut the misfit to this fraction. Below the second, no split is tried.
_CLEARLY_BETTER, _GOOD_MISFIT = 0.7, 0.03

# The mean error in the random walk's transform beyond which delays are not to be trusted.
_WORST_MISFIT = 0.25

# The size of a step in each parameter: six for two regimes, and four more for the split.
_SCALES = np.array([1, 0.2, 1, 1, 0.2, 2, 1, 0.2, 1, 1])


def solve(line: Tandem) -> Metrics:
    metrics = solve_in_turn(line, "two-regime", _Fitter(line.arrivals).stand_in)
    if doubt := next(_doubts(line, metrics["nodes"]), None):
        message = f"the two-regime method may be out by more than 10% at node {doubt}"
        warnings.warn(f"{message}; check it with simulate(model)", stacklevel=3)
    return metrics


def _doubts(line: Tandem, nodes: Sequence[Metrics]) -> Iterator[str]:
    """The nodes like those at which long simulations show large errors (docs/two-regime.md)."""
    fits, longest = 0, 0.0
    for j, (node, service, load) in enumerate(zip(nodes, line.services, line.loads)):
        fits += not node["exact"]
        if fits and load > 0.8 and service.scv() < 0.3:
            yield f"{j}, whose load is high and whose service is regular"
        if fits >= (3 if longest > 50 else 10):
            yield f"{j}, since the errors of the {fits} fits before it add up"
        longest = max(longest, node["mean_sojourn"] / service.mean())


class _Fitter:
    """Chooses the stand-ins along one line. Each search also starts from where the last ended."""

    def __init__(self, source: Arrivals) -> None:
        self.source = source
        self.last_two: list[Array] = []
        self.last_split: list[Array] = []

    def stand_in(self, node: Node, later: Sequence[PhaseType]) -> Arrivals:
        target = Target(node, later)
        search = _Search(node, later, target)
        two = search.two_regimes(self.last_two)
        self.last_two = [two]
        best = _stream(two)
        if len(node.arrivals.d0) * max(service.phases for service in later) <= MOST_PHASES:
            best = _better(best, Unchanged(node.arrivals), target)
        if target.misfit(best) > _GOOD_MISFIT and self._has_two_time_scales(later):
            self.last_split = [search.split_regimes(two, self.last_split)]
            best = _better(best, _stream(self.last_split[0]), target)

        if not (miss := np.abs(target.walk_errors(best)).mean()) <= _WORST_MISFIT:
            raise CannotFit(f"the regimes do not describe its output, but miss it by {miss:.0%}")
        # The next node's wait grows with the sum of the SCVs of its gaps and its service.
        least, following = 1 / search.stages, later[0].scv()
        at_limit = isinstance(best, Regimes) and best.scv < 1.05 * least
        if at_limit and least + following > 1.5 * (node.service.scv() + following):
            raise CannotFit(f"its output is more regular than the least SCV fitted, {least:.2g}")
        return best.process(node.arrivals.rate)

    def _has_two_time_scales(self, later: Sequence[PhaseType]) -> bool:
        """Whether the source brings them, or a fast node and a slow one each ask for their own.

        Elsewhere a split lowers the misfit but makes the delays drift upwards along the line.
        """
        slower_ahead = max(service.mean() for service in later) > 1.501 * later[0].mean()
        return slower_ahead or (len(self.source.d0) > 2 and self.source.idc(math.inf) > 1.001)


def _better(holder: StandIn, rival: StandIn, target: Target) -> StandIn:
    return rival if target.misfit(rival) < _CLEARLY_BETTER * target.misfit(holder) else holder


def _stream(x: Array) -> StandIn:
    """The search runs over logarithms, or log odds, of the parameters that have no natural size."""
    above, quiet_rate, switching, scv, short_share, short_length = x[:6]
    busy_rate, split = 1 + np.exp(above), None
    if len(x) > 6:
        upper_share, lower_ratio, upper_entry, crossing = x[6:]
        split = Split(expit(upper_share), lower_ratio, expit(upper_entry), np.exp(crossing))
    gaps = np.exp(scv), short_share, np.exp(short_length)
    return Regimes(busy_rate, quiet_rate, np.exp(switching), *gaps, split)


class _Search:
    """Least squares over the parameters of ``_stream``, from a few guesses."""

    def __init__(self, node: Node, later: Sequence[PhaseType], target: Target) -> None:
        self.target = target
        self.stages = min(_MOST_STAGES, max(_PHASE_BUDGET // max(s.phases for s in later) - 2, 2))
        self.fastest = math.log(1 / (node.arrivals.rate * node.service.mean()) - 1)
        self.switching, self.scv = -math.log(target.sojourn), math.log(node.service.scv()) / 2
        slowest, smoothest = min(self.fastest, 0) - 8, -math.log(self.stages)
        self.low = np.array([slowest, 0, -20, smoothest, 0, -5, -6, 0, -8, -20])
        self.high = np.array([self.fastest, 0.999, 4, 0, 0.97, -0.5, 6, 1, 8, 4])

    def two_regimes(self, previous: list[Array]) -> Array:
        above, switching, scv = min(self.fastest, 0), self.switching, self.scv
        guesses = [
            [self.fastest, 0.05, switching + 1, scv, 0.02, -2.5],
            [above - 0.5, 0.5, switching - 2, scv, 0.02, -2.5],
            [above, 0.1, switching - 1, -1, 0.45, -2.5],
        ]
        return self._best([*previous, *guesses], steps=40)

    def split_regimes(self, two: Array, previous: list[Array]) -> Array:
        above, quiet_rate, switching, *gaps = two
        guesses = [
            [1.5, 0.7, self.switching + 2, self.scv, 0.02, -2.5, 0, 0.1, 3, self.switching - 2],
            [above, max(quiet_rate, 0.3), switching, *gaps, 0, 0.3, 0, switching - 1],
            [above + 0.5, 0.6, switching + 1, *gaps, 0, 0.2, 2, switching - 1],
        ]
        return self._best([*previous, *guesses], steps=30)

    def _best(self, starts: list[ArrayLike], steps: int) -> Array:
        size = np.size(starts[0])
        low, high = self.low[:size], self.high[:size]
        searches = [
            scipy.optimize.least_squares(
                lambda x: self.target.errors(_stream(x)),
                np.clip(start, low, high),
                self._slopes,
                bounds=(low, high),
                x_scale=_SCALES[:size],
                ftol=1e-3,
                max_nfev=steps,
            )
            for start in starts
        ]
        return min(searches, key=lambda search: search.cost).x

    def _slopes(self, x: Array) -> Array:
        """The Jacobian by differences, which keep the rates above 0 and the SCV below 1."""
        step = np.full(len(x), 1e-5)
        step[3] *= -1
        points = x + step * np.eye(len(x) + 1, len(x), k=-1)
        errors = self.target.errors(_stream(points.T[:, :, None]))
        return (errors[1:] - errors[0]).T / step
