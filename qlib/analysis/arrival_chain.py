"""G/M/c by the chain of the numbers that arrivals find (chapter 6).

From c on those numbers are geometric. Their ratio is the root below 1 of the first equation, in
which X~ is the transform of a gap, and the wait is exponential:

    sigma = X~(c mu (1 - sigma)),                     (6.13)
    P(W > t) = P(W > 0) exp(-c mu (1 - sigma) t).     (6.14)

With one server P(W > 0) = sigma. With more it is 1 / (1 + (1 - sigma) T), by Takács's formula.
If f[j] = X~(j mu), and odds[j] is the product of (1 - f[i]) / f[i] for i from 1 to j, then

    T = sum over j = 1 .. c of choose(c, j) odds[j] (c - j / (1 - f[j])) / (c (1 - sigma) - j).
"""

import math

import numpy as np
from scipy.special import expit, exprel, logsumexp

from qlib.analysis.common.means import fcfs_metrics
from qlib.analysis.common.stages import exponential_delays
from qlib.errors import NoExactSolution, require_operations
from qlib.models.arrivals.base import Renewal
from qlib.models.distributions.structure import is_exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import TINY
from qlib.numerics.quadrature import gauss_rule, refine
from qlib.numerics.roots import crossing
from qlib.progress import chunks

_LONGEST_GAP = 1e150  # in mean service times; the squares of longer ones would overflow


@Support(Queue, "servers").when
def applies(queue: Queue) -> bool:
    return isinstance(queue._input, Renewal) and is_exponential(queue._services[0])


def solve(queue: Queue) -> Metrics:
    service, servers = queue._services[0].mean(), queue.servers
    waits, spare = _waiting(queue, 1 / service) if math.isfinite(servers) else (0.0, 1.0)
    wait, sojourn = exponential_delays(waits, spare / service, 1 / service)  # (6.14)
    means = fcfs_metrics(queue._input.rate, service, wait.mean(), waits, servers=servers)
    return means | {"wait": wait, "sojourn": sojourn}


def _waiting(queue: Queue, mu: float) -> tuple[float, float]:
    """P(W > 0) and c (1 - sigma), with the mean service time as the unit.

    Differences of transforms would cancel, so each is an integral of the gap's tail:
    1 - X~(s) is s times the integral of exp(-s x) P(X > x).
    """
    gap, c = queue._input.gap, int(queue.servers)
    knots = np.union1d(0.0, mu * np.minimum(gap._knots(), _LONGEST_GAP / mu))
    x, tail = map(np.ravel, gauss_rule(refine(knots, 2 ** np.arange(-10, 600, 0.5) / c)))
    require_operations(c * (200 * len(x) + 1e6), f"a sum over {c} servers and {len(x)} gaps")
    tail = tail * gap.sf(x / mu)
    far = 0.0 if math.isfinite(gap.var()) else max(mu * gap.mean() - tail.sum(), 0)

    def excess(s: float) -> float:
        """(1 - X~(s)) / s - 1 / c, which near load 1 is best found from its value at 0."""
        if queue.load < 0.5:
            return tail @ np.exp(-s * x) - 1 / c
        return (1 - queue.load) / queue._offered + tail @ np.expm1(-s * x) - far

    spare = crossing(excess, 0.0, c)  # (6.13)
    if spare < 1e10 / _LONGEST_GAP:
        raise NoExactSolution("the gaps have so heavy a tail that the mean wait is out of range")

    def terms(j: int) -> tuple[float, float]:
        """The factor that j adds to choose(c, j) odds[j], and the rest, which has no true pole."""
        between = tail @ (x * np.exp(-min(j, spare) * x) * exprel(-abs(j - spare) * x))
        lasting = tail @ np.exp(-j * x)
        return (c - j + 1) * lasting / max(gap.lst(j * mu), TINY), c * between / lasting

    factors, rest = np.log([terms(step.stop) for step in chunks(c, 1, "solving")]).T
    return expit(-logsumexp(np.cumsum(factors) + rest) - math.log(spare / c)), spare
