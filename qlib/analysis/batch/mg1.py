"""The means of M^X/G/1 with several classes (chapter 7).

A batch is one big customer of an M/G/1 queue, so Pollaczek and Khinchine give the workload that it
finds. A customer waits for that, and for the F ahead of it in its own batch:

    E[V] = sum over k of lambda_k (E[S_k^2] + 2 E[F_k] E[S_k]^2) / (2 (1 - rho)).    (7.8)
"""

import numpy as np

from qlib.analysis.batch.arrivals import Batches, batches_by_class
from qlib.analysis.common.means import Wait, from_waits
from qlib.models.distributions.base import Distribution
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue


@Support(Queue).when
def applies(queue: Queue) -> bool:
    return bool(batches_by_class(queue))


def solve(queue: Queue) -> Metrics:
    pairs = list(zip(batches_by_class(queue), queue._services))
    residual = sum(
        batches.rate * (service.moment(2) / 2 + batches.mean_ahead() * service.mean() ** 2)
        for batches, service in pairs
        if batches.rate
    )
    workload = residual / (1 - queue.load)  # (7.8)
    waits = [workload + batches.mean_ahead() * service.mean() for batches, service in pairs]
    delayed = [queue.load + (1 - queue.load) * _work_ahead(*pair) for pair in pairs]
    return from_waits(queue, list(map(Wait, waits, delayed)))


def _work_ahead(batches: Batches, service: Distribution) -> float:
    """The chance that a customer waits although its batch found the system empty."""
    if instant := service.cdf(0):
        return 1 - float(np.polyval(batches.ahead()[::-1], instant))
    return 1 - batches.size.sf(0) / batches.size.mean()
