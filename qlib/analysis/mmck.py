"""M/M/c/K for any c and K (chapters 4 and 5). One server of load rho holds n customers with

    p[n] = (1 - rho) rho^n                        if there is room for all,    (4.1)
    p[n] = (1 - rho) rho^n / (1 - rho^(K + 1))    if there is room for K.      (4.5)

While c servers are all busy they act as one that is c times as fast, so the same law gives the
number waiting. Below c the weights are Poisson, as in (5.2). With room for all, the wait has

    P(W > t) = P(W > 0) exp(-(c mu - lambda) t).                        (4.4), (5.5)
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from qlib.analysis.birth_death import product_solution
from qlib.analysis.common.laws import CountLaw, Law, independent_sum
from qlib.analysis.common.means import fcfs_metrics
from qlib.analysis.common.stages import exponential_delays, stages_law, stages_tail
from qlib.errors import require_memory
from qlib.models.distributions.structure import is_exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array, tail_sums
from qlib.numerics.weights import geometric_sum, poisson_range, truncated_mean

_PLAIN_LOAD = 0.95  # nearer to 1 the plain formula loses digits, and above 1 it can overflow


class OneServer:
    """The number in M/M/1/K, at the load ``offered / speed``. K may be ``inf``, or 10**12."""

    def __init__(self, offered: float, speed: float, capacity: float) -> None:
        self.rho = rho = offered / speed
        self.capacity = float(capacity)
        self.log_rho = math.log1p((offered - speed) / speed) if 0.5 < rho < 2 else np.log(rho)

    def pmf(self, n: Any) -> Array:
        rho, capacity = self.rho, self.capacity
        if rho < _PLAIN_LOAD:
            return (1 - rho) * rho**n / (1 - rho ** (capacity + 1))  # (4.5)
        return self._run(capacity - n if self.log_rho > 0 else n, 1)

    def between(self, start: Any, stop: Any) -> Array:
        """P(start <= N < stop)."""
        places = self.capacity + 1
        start, stop = (np.minimum(np.maximum(n, 0), places) for n in (start, stop))
        return self._run(places - stop if self.log_rho > 0 else start, stop - start)

    def mean(self) -> float:
        from_peak = truncated_mean(abs(self.log_rho), self.capacity + 1) if self.capacity else 0
        return self.capacity - from_peak if self.log_rho > 0 else from_peak

    def _run(self, from_peak: Any, states: Any) -> Array:
        """The sum of (4.5) over a run of states. It is geometric away from the likelier end."""
        step = -abs(self.log_rho)
        return geometric_sum(step * from_peak, step, states) / self._total

    @cached_property
    def _total(self) -> Array:
        return geometric_sum(0.0, -abs(self.log_rho), self.capacity + 1)


class Occupancy:
    """The number in M/M/c/K at ``offered`` erlangs: below c, or c and a ``line`` of others."""

    def __init__(self, offered: float, servers: float, capacity: float) -> None:
        self.servers, self.capacity = servers, capacity
        mode = math.floor(min(offered, servers))
        self._first, last = poisson_range(mode)
        require_memory(50 * (last - self._first), f"a queue with {mode} busy servers")
        states = np.arange(self._first, min(servers, last) + 1, dtype=float)
        head = product_solution(np.full(len(states) - 1, offered), states[1:])
        at_c, self.line = 0.0, OneServer(1, 1, capacity=0)  # unless c is ever reached
        if states[-1] == servers and head[-1]:
            states, head, at_c = states[:-1], head[:-1], head[-1]
            self.line = OneServer(offered, servers, capacity - servers)
        head = head * self.line.pmf(0)  # in place of dividing the line's weight, which may overflow
        total = head.sum() + at_c
        self._head, self.all_busy = head / total, float(at_c / total)
        self.mean_waiting = self.all_busy * self.line.mean()
        self.mean_busy = float(self._head @ states) + (self.all_busy * servers if at_c else 0)

    def pmf(self, n: Array) -> Array:
        waiting = np.clip(n - self.servers, 0, self.line.capacity)
        in_line = self.all_busy * self.line.pmf(waiting) * (waiting == n - self.servers)
        return self._from_head(self._head, n, 0, 0) + in_line

    def cdf(self, n: Array) -> Array:
        head = self._from_head(np.cumsum(self._head), n, 0, self._head.sum())
        return head + self.all_busy * self.line.between(0, n + 1 - self.servers)

    def sf(self, n: Array) -> Array:
        head = self._from_head(tail_sums(self._head), n, self._head.sum(), 0)
        return head + self.all_busy * self.line.between(n + 1 - self.servers, math.inf)

    def law(self) -> CountLaw:
        mean = self.mean_busy + self.mean_waiting
        return CountLaw(self.pmf, self.sf, mean, cdf=self.cdf, largest=self.capacity)

    def _from_head(self, table: Array, n: Array, before: float, after: float) -> Array:
        index = np.clip(n - self._first + 1, 0, len(table) + 1).astype(int)
        return np.concatenate([[before], table, [after]])[index]


def is_one_poisson_class(queue: Queue) -> bool:
    return len(queue._services) == 1 and queue._input._is_poisson()


def is_mmc(queue: Queue) -> bool:
    return (
        is_one_poisson_class(queue)
        and is_exponential(queue._services[0])
        and math.isfinite(queue.servers)
    )


applies = Support(Queue, "servers", "capacity").when(is_mmc)


def solve(queue: Queue) -> Metrics:
    service, servers, capacity = queue._services[0], queue.servers, queue.capacity or math.inf
    mu, offered = 1 / service.mean(), queue._offered
    number = Occupancy(offered, servers, capacity).law()
    # Admitted arrivals see the time average given that there is room: a queue one place shorter.
    delays = _Delays(Occupancy(offered, servers, max(capacity - 1, servers)), mu, capacity)
    throughput, loss = queue._input.rate * number.cdf(capacity - 1), number.pmf(capacity)
    means = fcfs_metrics(throughput, 1 / mu, delays.mean, delays.waits, servers=servers, loss=loss)
    return means | {
        "number": number,
        "wait": lambda: delays.laws(service)[0],
        "sojourn": lambda: delays.laws(service)[1],
        # Each customer present still needs an exponential time.
        "workload": lambda: stages_law(number.sf, mu, number.mean() / mu),
    }


class _Delays:
    """One who finds j others waiting and every server busy waits j + 1 stages of rate c mu."""

    def __init__(self, seen: Occupancy, mu: float, capacity: float) -> None:
        self.line, self.servers, self.room = seen.line, seen.servers, capacity - seen.servers
        self.mu, self.rate = mu, seen.servers * mu
        self.waits = seen.all_busy if self.room else 0.0
        self.mean = self.waits * (1 + self.line.mean()) / self.rate
        self.decay = -self.rate * math.expm1(min(self.line.log_rho, 0))  # c mu - lambda, or 0

    def laws(self, service: Any) -> tuple[Law, Law]:
        """The wait and the sojourn."""
        if not self.waits or math.isinf(self.room):
            return exponential_delays(self.waits, self.decay, self.mu)  # (5.5)
        # A line a hundred times its mean length has a chance of about exp(-100).
        longest = min(self.room, 100 * (self.line.mean() + 2))
        wait = stages_law(self._more_stages_than, self.rate, self.mean, longest)
        tail = stages_tail(self._still_there_after, self.rate)  # (4.8)
        return wait, independent_sum(tail, wait, service)

    def _more_stages_than(self, i: Array) -> Array:
        return self.waits * self.line.between(i, math.inf)

    def _still_there_after(self, i: Array) -> Array:
        """Once in service, a customer is the one to leave at each stage with chance 1 / c."""
        if self.servers == 1:
            return np.where(i == 0, 1.0, self._more_stages_than(i - 1))
        log_stay, last = math.log1p(-1 / self.servers), np.minimum(i, self.room)
        step = self.line.log_rho - log_stay
        start = np.maximum(last, 1) if step > 0 else np.ones_like(i)  # the series' largest term
        in_service = self.line.pmf(start - 1) * geometric_sum(
            (i - start) * log_stay, -abs(step), last
        )
        straight_in = (1 - self.waits) * np.exp(i * log_stay)
        return straight_in + self.waits * in_service + self._more_stages_than(i)
