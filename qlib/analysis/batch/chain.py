"""M^X/M/c/K, where a batch is admitted as far as there is room (chapter 7).

A batch sees time averages, but a customer does not: those ahead of it are the N whom its batch
found and the F before it in the batch. With the law of N from (7.4), which ``occupancy`` solves,

    P_loss = P(N + F >= K),                                                (7.5)
    P_wait = P(N + F >= c),    E[W] = E[max(N + F - c + 1, 0)] / (c mu),   (7.7)

the last two among those admitted. Classes may differ in their batches, but not in service.
"""

import math
from typing import Any

import numpy as np

from qlib.analysis.batch.arrivals import batches_by_class
from qlib.analysis.batch.occupancy import BatchOccupancy, at_least, reaching
from qlib.analysis.common.laws import CountLaw, Law, no_wait
from qlib.analysis.common.means import fcfs_metrics
from qlib.analysis.common.stages import delays_in_turn, stages_law
from qlib.models.distributions.structure import are_one_exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array, padded_sum


def _means(occupancy: BatchOccupancy, rate: float, ahead: Array, service: float) -> Metrics:
    """For customers of whose own batch j are ahead with probability ``ahead[j]``."""
    servers, head = occupancy.servers, occupancy.head
    if not occupancy.unbounded:
        room = int(min(occupancy.capacity, len(head) + len(ahead)))
        found = np.convolve(head, ahead[:room])[:room]  # the law of N + F
        admitted = found.sum()
        lost = head[room:].sum() + reaching(occupancy.capacity, head, at_least(ahead))  # (7.5)
        queued = found[int(min(servers, room)) :] / admitted
        waits, stages = queued.sum(), queued @ np.arange(1, len(queued) + 1)  # (7.7)
    else:  # the same sums, with their endless tails in closed form
        admitted, lost = 1.0, 0.0
        waits = occupancy.beyond + reaching(servers, head, at_least(ahead))
        stages = occupancy.mean_waiting + occupancy.added_stages(ahead)
    wait = stages * service / servers
    return fcfs_metrics(rate * admitted, service, wait, waits, servers=servers, loss=lost)


@Support(Queue, "servers", "capacity").when
def applies(queue: Queue) -> bool:
    if not (classes := batches_by_class(queue)):
        return False
    if queue.servers == 1 and queue.capacity is None and any(one.boundless() for one in classes):
        return False  # the means need only two moments, and M^X/G/1 gives them
    return are_one_exponential(queue._services)


def solve(queue: Queue) -> Metrics:
    classes, rate, mean = batches_by_class(queue), queue._input.rate, queue._services[0].mean()
    own = [batches.ahead(queue.capacity) for batches in classes]
    ahead = padded_sum(*(batches.rate / rate * chances for batches, chances in zip(classes, own)))
    occupancy = BatchOccupancy(queue._offered, ahead, queue.servers, queue.capacity or math.inf)
    metrics, number = _means(occupancy, rate, ahead, mean), occupancy.law()
    wait, sojourn = _delays(queue, number, occupancy.mean_busy, metrics["mean_wait"])
    return metrics | {
        "classes": lambda: [_means(occupancy, one.rate, f, mean) for one, f in zip(classes, own)],
        "number": number,
        "wait": wait,
        "sojourn": sojourn,
        "workload": lambda: stages_law(number.sf, 1 / mean, number.mean() * mean),
    }


def _delays(queue: Queue, number: CountLaw, busy: float, wait: float) -> tuple[Law, Any]:
    """One with c + j ahead waits j + 1 departures. As many step up to each place as leave it."""
    if not wait:
        return no_wait(), queue._services[0]
    servers, mu = queue.servers, 1 / queue._services[0].mean()
    return delays_in_turn(lambda i: servers / busy * number.sf(servers + i), wait, servers, mu)
