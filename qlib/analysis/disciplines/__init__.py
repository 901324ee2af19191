"""M/G/1 with classes, in any order of service (chapter 11).

Cobham's formula gives the mean wait under priority. With R the mean residual work in service, and
a and b the loads of the classes that outrank class k, with and without k itself, it is

    R / ((1 - a) (1 - b)).    (11.3)

First come first served is the case of one rank. With preemption R leaves out the lower classes,
and a service of length x is stretched to x / (1 - b), which gives (11.5). Priorities are also
solved on several exponential servers, and in ``takine.priority`` for MAP input.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from qlib.analysis import mg1, mmck, takine
from qlib.analysis.common.means import Wait, from_waits
from qlib.analysis.disciplines import sharing
from qlib.analysis.disciplines.job_sizes import JobSizes
from qlib.analysis.erlang import erlang_c
from qlib.analysis.mmck import Occupancy
from qlib.analysis.takine.priority import class_waits
from qlib.models.arrivals.base import Poisson
from qlib.models.arrivals.superposition import class_matrices
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.structure import are_one_exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.disciplines import BY_CLASS, BY_SIZE, FCFS, PREEMPTIVE, PS
from qlib.models.systems.queue import Queue

_LAWS = ("number", "wait", "sojourn")
_OF_ALL_CLASSES = ("joint_number", "joint_queue_length", "matrices")


def solve(queue: Queue) -> Metrics:
    shared = _is_shared(queue)
    whole = sharing.solve(queue) if shared else from_waits(queue, _WAITS[queue._discipline](queue))
    if _is_mg1(queue) or _is_mmc(queue):
        _borrow_distributions(queue, whole, whole["classes"])
    return whole


def _residuals(queue: Queue) -> list[float]:
    """Each class's part of R."""
    return [r * s.moment(2) / 2 for r, s in zip(queue._rates, queue._services)]


def _by_class(queue: Queue) -> list[Wait]:
    if not queue._input._is_poisson():
        return class_waits(queue)
    ahead = np.cumsum([0, *(r * s.mean() for r, s in zip(queue._rates, queue._services))]).tolist()
    in_service, busy = np.cumsum(_residuals(queue)).tolist(), queue.load
    preempts, servers = queue._discipline.preempts, int(queue.servers)
    if servers > 1 and preempts:
        return [_share_of_line(queue, k, ahead[k]) for k in range(len(queue._rates))]
    if servers > 1:  # while all are busy, they act as one that is so many times as fast
        busy, ahead = erlang_c(servers=servers, load=queue._offered), [a / servers for a in ahead]
        in_service = [busy * queue._services[0].mean() / servers]

    def of_class(k: int) -> Wait:
        first = in_service[k if preempts else -1] / ((1 - ahead[k]) * (1 - ahead[k + 1]))  # (11.3)
        stretch = ahead[k] / (1 - ahead[k]) if preempts else 0.0
        delayed = partial(sharing.disturbed, queue, k, ahead[k + 1], k) if preempts else busy
        mean = first + stretch * queue._services[k].mean()
        return Wait(mean, delayed, lambda size: first + stretch * size)

    return list(map(of_class, range(len(queue._rates))))


def _share_of_line(queue: Queue, k: int, higher: float) -> Wait:
    """With preemption the top classes form an M/M/c queue, and class k adds its own line to it."""
    service, servers = queue._services[k].mean(), int(queue.servers)
    middle = higher + (half := queue._rates[k] * service / 2)
    half = max(half, 1e-5 * min(middle / servers, servers - middle))  # or rounding would swamp it
    low, high = (Occupancy(middle + d, servers, math.inf).mean_waiting for d in (-half, half))
    delayed = None if k else erlang_c(servers=servers, load=2 * half)
    return Wait((high - low) / (2 * half) * service, delayed)


def _in_order(queue: Queue) -> list[Wait]:
    return [Wait(sum(_residuals(queue)) / (1 - queue.load), queue.load)] * len(queue._rates)


def _by_size(queue: Queue) -> list[Wait]:
    residual, preempts = sum(_residuals(queue)), queue._discipline.preempts
    if math.isinf(residual) and not preempts:  # the mean wait is infinite in any order
        return _in_order(queue)
    sizes = JobSizes(queue, residual)
    waits, chances = sizes.mean_waits(), cache(sizes.srpt_wait_probabilities)

    def of_class(service: Distribution) -> Wait:
        delayed = (lambda: chances()[service]) if preempts else queue.load
        return Wait(waits[service], delayed, sizes.wait_at)

    return list(map(of_class, queue._services))


def _borrow_distributions(queue: Queue, whole: Metrics, classes: list[Metrics]) -> None:
    """Add, to be solved on first use, those that are the same as in a queue served in order."""

    def borrow(names: tuple[str, ...], source: Callable[[], Metrics]) -> Metrics:
        return {name: lambda name=name: source()[name] for name in names}

    def class_in_order(k: int) -> Metrics:
        return in_order()["classes"][k]

    def as_poisson(rate: float) -> Metrics:
        one = Queue(Poisson(rate=rate), queue._services[0], servers=queue.servers)
        return mg1.solve(one) if queue.servers == 1 else mmck.solve(one)

    @cache
    def in_order() -> Metrics:
        if len(classes) > 1 and queue.servers == 1:
            return takine.solve(Queue(queue.arrivals, queue.service))
        return as_poisson(queue._input.rate)

    several = len(classes) > 1
    whole |= borrow(("workload",) if queue.servers == 1 else ("workload", "number"), in_order)
    if _keeps_order(queue):
        whole |= borrow(_LAWS + _OF_ALL_CLASSES if several else _LAWS, in_order)
        for k, metrics in enumerate(classes):
            metrics |= borrow(_LAWS, partial(class_in_order, k))
    elif queue._discipline == PREEMPTIVE and queue._input._is_poisson():
        # The top class never notices the others.
        classes[0] |= borrow(_LAWS, cache(lambda: as_poisson(queue._rates[0])))


def _keeps_order(queue: Queue) -> bool:
    """Whether all jobs rank alike, so that they are served as they came."""
    if queue._discipline in BY_SIZE:
        return all(s.mean() == queue._services[0].mean() and not s.var() for s in queue._services)
    return queue._discipline == FCFS or (queue._discipline in BY_CLASS and len(queue._rates) == 1)


_WAITS = {FCFS: _in_order} | dict.fromkeys(BY_SIZE, _by_size) | dict.fromkeys(BY_CLASS, _by_class)


def _is_shared(queue: Queue) -> bool:
    return queue._discipline == PS or queue._nobody_waits


def _is_mg1(queue: Queue) -> bool:
    return queue.servers == 1 and queue.capacity is None


def _is_mmc(queue: Queue) -> bool:
    """Whether Poisson classes with priorities share several servers, and one rate of service."""
    alike, ranked = are_one_exponential(queue._services), queue._discipline in BY_CLASS
    return alike and ranked and 1 < queue.servers < math.inf and queue.capacity is None


@Support(Queue, *_WAITS, PS, "servers", "capacity").when
def applies(queue: Queue) -> bool:
    if queue._input._is_poisson():
        return _is_shared(queue) or _is_mg1(queue) or _is_mmc(queue)
    ranked = queue._discipline in BY_CLASS
    return ranked and _is_mg1(queue) and class_matrices(queue._input) is not None
