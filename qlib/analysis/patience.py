"""M/M/c/K in which each waiting customer gives up at rate theta: Erlang A.

The number present has the product solution (3.4), with the death rates (24.3): c mu + j theta while
j wait. The share who abandon is theta E[W], by (24.4).

One who finds j others waiting would be served after V, a sum of stages of rates c mu + i theta for
i = 0 .. j. Its own patience lasts that long with probability exp(-theta V), which has the beta
distribution with parameters c mu / theta and j + 1. So

    P(abandons | j) = (j + 1) theta / (c mu + (j + 1) theta),    P(W > t) = exp(-theta t) P(V > t).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betainc, betaincc

from qlib.analysis.birth_death import product_solution
from qlib.analysis.common.laws import Curve, Law, tabulated
from qlib.analysis.common.means import mean_metrics
from qlib.analysis.mmck import is_mmc
from qlib.errors import NoExactSolution, require_memory
from qlib.models.distributions.structure import is_exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import HUGE, TINY, UNDERFLOW, Array, elementwise
from qlib.numerics.weights import poisson_range


@Support(Queue, "servers", "capacity", "patience").when
def applies(queue: Queue) -> bool:
    return is_mmc(queue) and queue.patience is not None and is_exponential(queue._patience[0])


def solve(queue: Queue) -> Metrics:
    rate, servers = queue._input.rate, int(queue.servers)
    mu, theta = 1 / queue._services[0].mean(), 1 / queue._patience[0].mean()
    last = _last_state(queue, min(rate / theta, HUGE), servers * mu / theta)
    require_memory(200 * last, f"a queue of up to {last:.0f} impatient customers")
    present = np.arange(1.0, last + 1)
    deaths = np.minimum(present, servers) * mu + np.maximum(present - servers, 0) * theta
    masses = product_solution(np.full(len(deaths), rate), deaths)  # (3.4)
    number = tabulated(masses, largest=queue.capacity or math.inf)
    admitted = float(masses[:-1].sum())
    delays = _Delays(masses[:-1] / admitted, servers, mu, theta)
    wait = Law(_each(delays.waiting), delays.moment(1), moment=delays.moment)
    served = delays.moment(0, served=True) + delays.at_once
    loss = masses[-1] if last == queue.capacity else 0.0
    return mean_metrics(rate * admitted, served / mu, wait.mean(), servers=servers, loss=loss) | {
        "wait_probability": delays.found.sum(),
        "abandon_probability": theta * wait.mean(),  # (24.4)
        "served_within": lambda t: admitted * elementwise(_each(delays.started), t, "t", time=True),
        "mean_sojourn_at": lambda size: delays.moment(1, served=True) / served + size,
        "number": number,
        "wait": wait,
        "sojourn": lambda: delays.sojourn(served),
    }


def _last_state(queue: Queue, births: float, deaths: float) -> float:
    """Where the probabilities underflow. The rates with all servers busy are in units of theta."""
    last: float = poisson_range(queue._offered)[1]
    if last >= queue.servers:
        line = poisson_range(births)[1] - int(min(births, deaths))
        geometric = UNDERFLOW / -math.log(queue.load) if queue.load < 1 else math.inf
        last = queue.servers + math.ceil(min(line, geometric)) + 1
    return min(last, queue.capacity or math.inf)


def _each(function: Callable[[float], float]) -> Curve:
    return lambda times: [function(t) for t in times.tolist()]


class _Delays:
    """An admitted customer finds all servers busy and j waiting with probability ``found[j]``."""

    def __init__(self, seen: Array, servers: int, mu: float, theta: float) -> None:
        self.mu, self.theta, self.speed = mu, theta, servers * mu
        self.at_once, self.found = seen[:servers].sum(), seen[servers:]
        self.leaving = self.speed + theta * np.arange(1, len(self.found) + 1)  # its place, any way
        self.possible = np.flatnonzero(self.found)

    def moment(self, order: int, served: bool = False) -> float:
        """E[W^order] over those who wait, or those of them who are served, by their first step."""
        moments = self.speed / self.leaving if served else np.ones(len(self.found))
        for n in range(1, order + 1):
            moments = n * np.cumsum(moments) / self.leaving
        return float(self.found @ moments)

    def waiting(self, t: float) -> float:
        """P(W > t). Of the two forms, each rounds off where the other does not."""
        j, shape, stays = self.possible, self.speed / self.theta, math.exp(-self.theta * t)
        if stays < 0.5:
            return stays * self.found[j] @ betainc(shape, j + 1, stays)
        return stays * self.found[j] @ betaincc(j + 1, shape, -math.expm1(-self.theta * t))

    def started(self, t: float) -> float:
        """P(service starts by t)."""
        j, gone = self.possible, -math.expm1(-self.theta * max(t, 0))
        in_time = betainc(j + 1, self.speed / self.theta + 1, gone) * self.speed / self.leaving[j]
        return min(self.at_once + self.found[j] @ in_time, 1.0) if t >= 0 else 0.0

    def sojourn(self, served: float) -> Law:
        """One is in service at t with probability E[exp(-theta V - mu (t - V)); V <= t]."""
        j, mu, theta = self.possible, self.mu, self.theta
        ahead = self.speed + theta * np.arange(len(self.found))
        logs = np.log(self.found[j]) + np.cumsum(np.log(ahead / (ahead - mu + theta)))[j]
        if logs.max(initial=0) > math.log(1e-20 / TINY):  # what they multiply would underflow
            raise NoExactSolution("this line is too long for the sojourn's tail; try simulate")

        def tail(t: float) -> float:
            begun = betainc(j + 1, (self.speed - mu) / theta + 1, -math.expm1(-theta * t))
            in_service = self.at_once * math.exp(-mu * t) + np.exp(logs - mu * t) @ begun
            return self.waiting(t) + in_service

        def moment(order: int) -> float:
            waits = [served, *(self.moment(n, served=True) for n in range(1, order))]
            terms = [
                math.perm(order, order - n) * w / mu ** (order - n) for n, w in enumerate(waits)
            ]
            return self.moment(order) + sum(terms)

        return Law(_each(tail), moment(1), moment=moment)
