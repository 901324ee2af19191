"""Processor sharing, and queues with no waiting room, for Poisson classes (chapter 11).

Whatever the service distributions, the number present is that of the M/M/c/K queue with the same
load, each customer's class is drawn in proportion to the classes' loads, and a job's mean sojourn
is proportional to its size: with one server, T(x) = x / (1 - rho), which is (11.7). If nobody can
wait, every discipline is sharing, which gives Poisson's law (5.1) and Erlang B (5.2).
"""

import math
from functools import partial

import numpy as np
from scipy.special import gammaln, xlogy

from qlib.analysis.common.laws import CountLaw, JointLaw, mixture, no_wait
from qlib.analysis.common.means import mean_metrics, with_classes
from qlib.analysis.mmck import Occupancy, is_one_poisson_class
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.disciplines import PS
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array


@Support(Queue, "servers", "capacity").when
def is_insensitive(queue: Queue) -> bool:
    return is_one_poisson_class(queue) and queue._nobody_waits


def solve(queue: Queue) -> Metrics:
    servers, capacity = queue.servers, queue.capacity or math.inf
    occupancy = Occupancy(queue._offered, servers, capacity)
    number, stretch = occupancy.law(), occupancy.mean_waiting / (occupancy.mean_busy or 1)
    admitted, loss = number.cdf(capacity - 1), number.pmf(capacity)
    loads = np.array([r * s.mean() for r, s in zip(queue._rates, queue._services)])

    def group(rate: float, size: float) -> Metrics:
        metrics = mean_metrics(rate * admitted, size, stretch * size, servers=servers, loss=loss)
        metrics["mean_sojourn_at"] = lambda size: (1 + stretch) * size  # (11.7)
        if queue._nobody_waits:
            return metrics | {"wait_probability": 0.0, "wait": no_wait}
        return metrics | {"served_within": lambda t: admitted * no_wait().cdf(t)}

    def of_class(k: int) -> Metrics:
        service = queue._services[k]
        metrics = group(queue._rates[k], service.mean())
        if queue._nobody_waits:
            metrics["sojourn"] = service
        if math.isinf(servers):
            metrics["number"] = lambda: Occupancy(loads[k], servers, servers).law()
        elif servers == 1 and queue.capacity is None:
            ratio = loads[k] / (1 - queue.load + loads[k])
            metrics["number"] = lambda: Occupancy(ratio, 1, math.inf).law()
            metrics["wait_probability"] = lambda: disturbed(queue, k, queue.load, len(loads))
        return metrics

    whole = group(queue._input.rate, queue._offered / queue._input.rate) | {"number": number}
    if len(loads) > 1:
        masses = partial(_split, number, loads / loads.sum())
        whole["joint_number"] = JointLaw(masses, [2**53] * len(loads))
    if queue._nobody_waits:
        services = queue._services
        whole["sojourn"] = lambda: mixture(services, queue._rates, max(s.ppf(1) for s in services))
    return with_classes(queue, whole, [of_class(k) for k in range(len(loads))])


def disturbed(queue: Queue, k: int, blocked: float, rivals: int) -> float:
    """P(a job of class k is blocked on arrival, or one of the first ``rivals`` classes cuts in)."""
    service = queue._services[k]
    cutting_in = sum(r * s.sf(0) for r, s in zip(queue._rates[:rivals], queue._services))
    # A job of size zero shares the processor for no time, but it does wait for a higher class.
    spared = service.cdf(0) if queue._discipline == PS else 0.0
    return blocked * (1 - spared) + (1 - blocked) * (1 - service.lst(cutting_in))


def _split(total: CountLaw, shares: Array, counts: tuple[Array, ...]) -> Array:
    """The probabilities of these counts, if each customer falls into a class independently."""
    n = np.stack(counts, axis=-1).astype(float)
    split = gammaln(n.sum(axis=-1) + 1) + (xlogy(n, shares) - gammaln(n + 1)).sum(axis=-1)
    return total.pmf(n.sum(axis=-1)) * np.exp(split)
