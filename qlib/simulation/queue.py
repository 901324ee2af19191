"""One run of a ``Queue``."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qlib.errors import require_memory
from qlib.models.distributions.base import Distribution
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.disciplines import FCFS, PS, SRPT
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array
from qlib.simulation.disciplines import SERVED, Station, in_order, serve
from qlib.simulation.joint import joint_metrics
from qlib.simulation.measure import Measurement
from qlib.simulation.trust import check_arrivals, check_length, check_services, work_shortfall

_BYTES_PER_CUSTOMER = 64


@Support(Queue, *SERVED, "servers", "capacity", "patience").when
def applies(queue: Queue) -> bool:
    return queue.patience is None or queue._discipline == FCFS


def simulate(queue: Queue, customers: int, rng: np.random.Generator) -> Metrics:
    require_memory(_BYTES_PER_CUSTOMER * customers, f"a run of {customers} customers")
    # All randomness is drawn first, so one seed gives every discipline the same customers.
    arrival, classes = queue._input._customers(customers, rng)
    station = Station(queue._discipline, queue.servers, queue.capacity)
    service = draw_by_class(queue._services, classes, rng)
    if queue._patience:
        patience = draw_by_class(queue._patience, classes, rng)
        records = in_order(station, arrival, service, classes, patience)
    else:
        records = serve(station, arrival, service, classes)
    lossy, shortfall = queue.capacity is not None, work_shortfall(arrival, service, queue._offered)
    measure = partial(Measurement, records, queue.servers, lossy, shortfall=shortfall)

    def metrics(run: Measurement) -> Metrics:
        by_size = {"mean_sojourn_at": partial(run.mean_sojourn_at, queue._services)}
        impatient = {"abandon_probability": run.abandon_probability} if queue._patience else {}
        return run.metrics() | by_size | impatient | {"served_within": run.served_within}

    everybody, count = measure(), len(queue._services)
    _warn_if_untrustworthy(queue, everybody, service)
    whole = metrics(everybody) | {"records": records}
    if count > 1:
        whole["classes"] = lambda: [metrics(measure(k=k)) for k in range(count)]
        whole |= joint_metrics(everybody, count, queue._discipline)
    return whole


def draw_by_class(laws: Sequence[Distribution], classes: Array, rng: np.random.Generator) -> Array:
    """For each entry of ``classes``, a draw from the distribution with that index."""
    if len(laws) == 1:
        return laws[0].rvs(len(classes), rng)
    draws = np.empty(len(classes))
    for k, law in enumerate(laws):
        members = classes == k
        draws[members] = law.rvs(int(members.sum()), rng)
    return draws


def _warn_if_untrustworthy(queue: Queue, run: Measurement, service: Array) -> None:
    check_length(len(run.records), run, run.averages())
    # The wait behind one long job grows as its square, unless shorter jobs can get past it.
    queues_up = queue.capacity is None and queue.patience is None and queue.servers == 1
    order = 2 if queues_up and queue._discipline not in (PS, SRPT) else 1
    check_services(queue._services, queue._rates, service, order)
    check_arrivals(queue._input, run.records.arrival, unbounded=queue.capacity is None)
