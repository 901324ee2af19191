"""The means that follow from one another, whichever method found the first."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib.models.distributions.base import Distribution
from qlib.models.systems.base import Metrics
from qlib.models.systems.queue import Queue


class Wait(NamedTuple):
    """A class's mean wait, its chance of waiting if known, and its mean wait by size of job."""

    mean: float
    probability: Any
    at: Callable[[float], float] | None = None  # unless it is the same for every size


def mean_metrics(
    throughput: float, service: float, wait: float, *, servers: float = 1, loss: float = 0.0
) -> Metrics:
    """What Little's law (1.3) makes of a mean service time and wait, which may be ``inf``."""
    return {
        "throughput": throughput,
        "utilization": throughput * service / servers,
        "loss_probability": loss,
        "mean_number": throughput and throughput * (wait + service),
        "mean_queue_length": throughput and throughput * wait,
        "mean_sojourn": wait + service,
        "mean_wait": wait,
    }


def fcfs_metrics(
    throughput: float, service: float, wait: float, wait_probability: float, **options: float
) -> Metrics:
    """The same where a customer's wait does not depend on its own size."""
    return mean_metrics(throughput, service, wait, **options) | {
        "wait_probability": wait_probability,
        "mean_sojourn_at": lambda size: wait + size,
    }


def from_waits(queue: Queue, waits: Sequence[Wait]) -> Metrics:
    """The means of a queue that loses nobody, and those of its classes."""
    rate, servers = queue._input.rate, queue.servers
    by_size = servers == 1 or not queue._discipline.preempts

    def of_class(own_rate: float, service: Distribution, wait: Wait) -> Metrics:
        metrics = mean_metrics(own_rate, service.mean(), wait.mean, servers=servers)
        if wait.probability is not None:
            metrics["wait_probability"] = wait.probability
        if by_size:
            metrics["mean_sojourn_at"] = lambda x: x + (wait.at(x) if wait.at else wait.mean)
        return metrics

    classes = list(map(of_class, queue._rates, queue._services, waits))
    mean = _class_average([wait.mean for wait in waits], queue._rates)
    whole = mean_metrics(rate, queue._offered / rate, mean, servers=servers)
    if by_size:
        whole["mean_sojourn_at"] = partial(_sojourn_in_any_class, queue, classes)
    return with_classes(queue, whole, classes)


def with_classes(queue: Queue, whole: Metrics, classes: list[Metrics]) -> Metrics:
    """Add the classes to the ``whole``, and its chance of a wait if each of them has one."""
    chances: list[Any] = [metrics.get("wait_probability") for metrics in classes]

    def average() -> float:
        return _class_average([p() if callable(p) else p for p in chances], queue._rates)

    return whole | {"classes": classes} | ({} if None in chances else {"wait_probability": average})


def _sojourn_in_any_class(queue: Queue, classes: list[Metrics], size: float) -> float:
    """By Bayes's rule over the classes; a class with an atom there outweighs any density."""
    sojourns = [metrics["mean_sojourn_at"](size) for metrics in classes]
    services: Any = queue._services
    one_law = len({(repr(law), law.mean(), law.var()) for law in services}) == 1
    if one_law or math.isclose(min(sojourns), max(sojourns), rel_tol=1e-9):
        return _class_average(sojourns, queue._rates)
    odds = np.array([s.pmf(size) if s._atoms() else 0.0 for s in services])
    if not odds.any():
        odds = np.array([0.0 if s._atoms() else s.pdf(size) for s in services])
    if not 0 < odds @ queue._rates < math.inf:
        raise ValueError(
            f"the sojourn depends on the class, which size={size:g} does not reveal; "
            "use classes[k].mean_sojourn_at"
        )
    return _class_average(sojourns, odds / odds.max() * queue._rates)


def _class_average(values: Sequence[float], weights: ArrayLike) -> float:
    """The weighted average over the classes, in which a value of weight zero may be ``inf``."""
    shares = np.divide(weights, np.sum(weights))
    return float(np.array(values)[shares > 0] @ shares[shares > 0])
