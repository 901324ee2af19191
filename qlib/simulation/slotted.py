"""One run of a ``SlottedQueue``, slot by slot."""

from bisect import bisect
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from qlib.errors import require_memory
from qlib.models.distributions.base import Distribution
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.slotted import SlottedQueue
from qlib.numerics.arrays import LARGEST_INDEX, Array, padded_sum, thresholds
from qlib.numerics.markov import time_spent
from qlib.progress import chunks
from qlib.simulation.estimate import certain, ratio, slice_edges, slice_sums, unseen_share
from qlib.simulation.fcfs import lindley
from qlib.simulation.queue import draw_by_class
from qlib.simulation.samples import ObservedCounts
from qlib.simulation.trust import check_bursts, check_services, warn, warn_if_short, work_shortfall

_BYTES_PER_SLOT = 120

applies = Support(SlottedQueue, "servers", "capacity", "service")


class _Run(NamedTuple):
    present: Array  # the number in each slot
    admitted: Array  # as it began
    work: Array  # the slots of service admitted
    # By slice, how many of those admitted waited, or if True stayed, 0, 1, 2, ... slots.
    delays: Callable[[Array, bool], list[Array]]


def simulate(queue: SlottedQueue, customers: int, rng: np.random.Generator) -> Metrics:
    """``customers`` counts slots. Each customer's stay counts in the slice in which it arrived."""
    require_memory(_BYTES_PER_SLOT * customers, f"a run of {customers} slots")
    states, edges = _walk(queue, customers, rng), slice_edges(customers)
    batches = draw_by_class(queue._batches, states, rng).astype(int)
    servers = int(min(queue.servers, LARGEST_INDEX))
    capacity = min(queue.capacity or LARGEST_INDEX, LARGEST_INDEX)
    if queue._one_slot_each:
        run = _one_slot_each(batches, servers, capacity)
    else:
        run = _several_slots_each(batches, queue._service, capacity, rng)
    _warn_of_doubts(queue, states, batches, slice_sums(run.present, edges) / np.diff(edges))
    return _metrics(queue, batches, run, edges)


def _walk(queue: SlottedQueue, count: int, rng: np.random.Generator) -> Array:
    """The states of the input, which starts in its steady state."""
    rows, states = thresholds(queue.transition).tolist(), np.empty(count, dtype=int)
    state = int(rng.choice(len(rows), p=queue._states))
    for part in chunks(count):
        draws = rng.random(part.stop - part.start).tolist()
        states[part] = [state := bisect(rows[state], u) for u in draws]
    return states


def _follow(batches: Array, services: Iterator[int], servers: int, capacity: int) -> Array:
    """The numbers present and admitted in each slot. Those in service end together."""
    counts, number, remaining = np.empty((2, len(batches)), dtype=int), 0, next(services)
    for part in chunks(len(batches)):
        numbers, admissions = [], []
        for batch in batches[part].tolist():
            if batch > capacity - number:
                batch = capacity - number
            number += batch
            numbers.append(number)
            admissions.append(batch)
            if number and not (remaining := remaining - 1):
                number, remaining = number - servers if number > servers else 0, next(services)
        counts[:, part] = numbers, admissions
    return counts


def _one_slot_each(batches: Array, servers: int, capacity: int) -> _Run:
    present, admitted = _follow(batches, repeat(1), servers, capacity)

    def delays(edges: Array, served: bool) -> list[Array]:
        # A batch takes the places from what it found up to what is present: count each place.
        ends, starts = _histograms(present, edges), _histograms(present - admitted, edges)
        places = (np.cumsum(padded_sum(first, -last)) for first, last in zip(starts, ends))
        return [np.bincount(np.arange(len(taken)) // servers + served, taken) for taken in places]

    return _Run(present, admitted, admitted, delays)


def _several_slots_each(
    batches: Array, law: Distribution, capacity: int, rng: np.random.Generator
) -> _Run:
    count = min(int(batches.sum()), len(batches) + capacity) + 1
    require_memory(_BYTES_PER_SLOT * count, f"a run of {count} customers")
    services = law.rvs(count, rng).astype(int)
    present, admitted = _follow(batches, iter(services.tolist()), 1, capacity)
    check_services([law], [1.0], 1.0 * services, order=2 if capacity == LARGEST_INDEX else 1)
    arrival = np.repeat(np.arange(len(batches)), admitted)
    service = services[: len(arrival)]
    wait = lindley(arrival, 1.0 * service).astype(int)

    def delays(edges: Array, served: bool) -> list[Array]:
        return _histograms(wait + served * service, np.searchsorted(arrival, edges))

    return _Run(present, admitted, np.bincount(arrival, service, len(batches)), delays)


def _histograms(values: Array, edges: Array) -> list[Array]:
    largest = values[edges[0] :].max(initial=0)
    require_memory(24 * (len(edges) - 1) * float(largest), f"a table of counts up to {largest}")
    return [np.bincount(part, minlength=1) for part in np.split(values, edges)[1:-1]]


def _metrics(queue: SlottedQueue, batches: Array, run: _Run, edges: Array) -> Metrics:
    slots, serving = np.diff(edges) * 1.0, np.minimum(run.present, 1.0 * queue.servers)
    offered, admitted, numbers, busy, waiting = (
        slice_sums(values, edges)
        for values in (batches, run.admitted, run.present, serving, run.present - serving)
    )
    # Congestion comes in runs, about as long as the queue usually is.
    unseen = unseen_share(min(offered.sum(), slots.sum()), 1 + numbers.sum() / slots.sum())
    unseen_wait = unseen * queue._service.mean()
    shortfall = work_shortfall(np.arange(len(batches)) + 1.0, batches, queue._rate)
    counted = partial(ObservedCounts, unseen=unseen, shortfall=shortfall)
    mean = partial(ratio, shortfall=shortfall)
    wait = cache(lambda: counted(run.delays(edges, False)))
    sojourn = cache(lambda: counted(run.delays(edges, True)))

    def workload() -> ObservedCounts:
        work = np.rint(lindley(np.arange(len(batches)), 1.0 * run.work) + run.work)
        return counted(_histograms(work.astype(int), edges))

    metrics = {
        "throughput": lambda: ratio(admitted, slots),
        "utilization": lambda: ratio(busy / queue.servers, slots, most=1),
        "loss_probability": lambda: ratio(offered - admitted, offered, most=1, unseen=unseen),
        "wait_probability": lambda: wait().sf(0),
        "mean_number": lambda: mean(numbers, slots),
        "mean_queue_length": lambda: mean(waiting, slots, unseen=unseen),
        "mean_sojourn": lambda: sojourn().mean(),
        "mean_wait": lambda: mean(wait()._powers(1), admitted, unseen=unseen_wait),
        "number": lambda: counted(_histograms(run.present, edges)),
        "wait": wait,
        "sojourn": sojourn,
    }
    if queue.capacity is None:
        metrics["loss_probability"] = lambda: certain(0.0)
    return metrics | ({"workload": workload} if queue.servers == 1 else {})


def _warn_of_doubts(queue: SlottedQueue, states: Array, batches: Array, means: Array) -> None:
    count, bursts = len(states), np.count_nonzero(batches)
    # A chain that seldom moves looks steady for as long as it stays where it began.
    shares = np.bincount(states, minlength=len(queue._states)) / count
    stuck = np.abs(shares - queue._states).sum() > 0.2 or (shares.max() == 1 and len(shares) > 1)
    if stuck or bursts < 100:
        warn(f"a run of {count} slots saw too little input to trust; simulate more customers")
    else:
        warn_if_short(count, means)
    edges, order = slice_edges(count), 4 if queue.capacity is None else 2
    counts, limit = slice_sums(batches, edges), lambda: None if stuck else _burstiness(queue)
    check_bursts(count, counts, np.diff(edges), limit, queue._batches, order)


def _burstiness(queue: SlottedQueue) -> float:
    """The index of dispersion over many slots: a batch's variance and twice its covariances."""
    excess = np.array([batch.mean() for batch in queue._batches]) - queue._rate
    # The excess to come, until the likeliest state ends the count; after that its mean is zero.
    ahead = time_spent(queue.transition, np.eye(len(excess))[queue._states.argmax()]) @ excess
    variances = np.array([batch.var() for batch in queue._batches])
    return float(queue._states @ (variances + excess * (2 * ahead - excess))) / queue._rate
