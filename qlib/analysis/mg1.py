"""M/G/1 by Pollaczek and Khinchine (chapter 6). The mean wait is

    E[W] = lambda E[S^2] / (2 (1 - rho)),    (6.1)

and the wait itself is a geometric number of residual service times, by (6.4).
"""

import math
from functools import cache, partial

import numpy as np
from scipy.special import stirling2

from qlib.analysis.common.laws import CountLaw, Law, growing, independent_sum
from qlib.analysis.common.means import fcfs_metrics
from qlib.analysis.common.ticks import ticks
from qlib.analysis.mmck import is_one_poisson_class
from qlib.analysis.takine.delays import Delays
from qlib.analysis.takine.traffic import Traffic
from qlib.analysis.takine.workload import Workload
from qlib.errors import NoExactSolution
from qlib.models.arrivals.base import Poisson
from qlib.models.distributions.base import Distribution
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array, tail_sums
from qlib.numerics.matrix_series import solve_renewal

_MOST_PHASES = 64  # beyond this, a grid is quicker than the matrix exponential
_LONGEST_TABLE = 2**18  # which takes some seconds
_DIRECT_TABLE = 1024  # solved step by step, so that a heavy tail keeps its relative accuracy

applies = Support(Queue).when(is_one_poisson_class)


def solve(queue: Queue) -> Metrics:
    rate, service = queue._input.rate, queue._services[0]
    mean_wait = rate * service.moment(2) / (2 * (1 - queue.load))  # (6.1)
    delays = cache(lambda: _delays(rate, service))
    return fcfs_metrics(rate, service.mean(), mean_wait, wait_probability=queue.load) | {
        "number": lambda: _number(rate, service, delays()[1]),
        "wait": lambda: delays()[0],
        "sojourn": lambda: delays()[1],
        "workload": lambda: delays()[0],
    }


def _wait_moment(rate: float, service: Distribution, order: int) -> float:
    """Takács's recursion, whose first step is (6.1)."""
    moments = [1.0]
    for n in range(1, order + 1):
        terms = (
            math.comb(n, k) * service.moment(k + 1) / (k + 1) * moments[n - k]
            for k in range(1, n + 1)
        )
        moments.append(rate * sum(terms) / (1 - rate * service.mean()))
    return moments[order]


def _delays(rate: float, service: Distribution) -> tuple[Law, Law]:
    """The wait, which is a geometric number of residual service times, and the sojourn."""
    # Chapter 15 sums such times for any input: in phases if it can, and otherwise on a grid.
    workload = Workload(Traffic(Queue(Poisson(rate=rate), service)))
    waits, stays = Delays(workload, _MOST_PHASES).tails(np.ones(1), service)
    moment = partial(_wait_moment, rate, service)
    wait = Law(waits, moment(1), moment=moment)
    return wait, independent_sum(stays, wait, service)


def _number(rate: float, service: Distribution, sojourn: Law) -> CountLaw:
    """By level crossing in the chain at departures, a recursion with no subtraction.

    With a heavy-tailed service, the error beyond 1024 customers is absolute, about 1e-16.
    """
    idle = 1 - rate * service.mean()

    def table(size: int) -> tuple[Array, Array]:
        if size > _LONGEST_TABLE:
            raise NoExactSolution(
                f"the number in M/G/1 is solved up to {_LONGEST_TABLE} customers; try simulate"
            )
        beyond = ticks(service, rate, size).more  # P(more than n arrive in a service)
        more, solved = beyond[:-1], partial(solve_renewal, direct=_DIRECT_TABLE)
        masses = np.append(idle, solved(idle * more, more)[:-1])
        return masses, solved(idle * more + tail_sums(beyond)[:-1], more)

    def moment(order: int) -> float:
        # Those left behind by a departure are the Poisson arrivals during its sojourn.
        ways = stirling2(order, range(1, order + 1), exact=True)
        return sum(way * rate**k * sojourn.moment(k) for k, way in enumerate(ways, 1))

    return growing(table, rate * sojourn.mean(), moment=moment)
