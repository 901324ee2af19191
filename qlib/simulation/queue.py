"""One run of a ``Queue``."""

import math

import numpy as np

from qlib.errors import require_memory
from qlib.models.queue import Queue
from qlib.numerics.arrays import Array
from qlib.results import Result
from qlib.simulation import disciplines
from qlib.simulation.estimate import warn, warn_if_short
from qlib.simulation.fcfs import serve_in_order
from qlib.simulation.joint import joint_metrics
from qlib.simulation.measure import Measurement
from qlib.simulation.records import Records

_BYTES_PER_CUSTOMER = 64


def simulate(queue: Queue, customers: int, rng: np.random.Generator) -> Result:
    queue._require_steady_state()
    require_memory(_BYTES_PER_CUSTOMER * customers, f"a run of {customers} customers")
    records = _serve(queue, *_draw_customers(queue, customers, rng))

    def measure(chosen: Array | None = None) -> Measurement:
        return Measurement(records, queue.servers, lossy=queue.capacity is not None, chosen=chosen)

    def of_class(k: int) -> Result:
        metrics = measure(records.customer_class == k).metrics()
        return Result(queue, "simulation", exact=False, **metrics)

    everybody = measure()
    _warn_if_untrustworthy(queue, everybody)
    metrics = everybody.metrics()
    if len(queue._services) > 1:
        metrics["classes"] = lambda: tuple(map(of_class, range(len(queue._services))))
        metrics |= joint_metrics(everybody, len(queue._services))
    return Result(queue, "simulation", exact=False, records=records, **metrics)


def _draw_customers(queue: Queue, count: int, rng: np.random.Generator) -> tuple[Array, ...]:
    """All randomness is drawn here, so one seed gives every discipline the same customers."""
    arrival, classes = queue._input._customers(count, rng)
    if len(queue._services) == 1:
        return arrival, queue._services[0].rvs(count, rng), classes
    service = np.empty(count)
    for k, distribution in enumerate(queue._services):
        members = classes == k
        service[members] = distribution.rvs(int(members.sum()), rng)
    return arrival, service, classes


def _serve(queue: Queue, arrival: Array, service: Array, classes: Array) -> Records:
    if queue.discipline != "fcfs":
        return disciplines.serve(queue, arrival, service, classes)
    wait, lost = serve_in_order(arrival, service, queue.servers, queue.capacity)
    return Records(arrival, service, wait, classes, lost)


def _warn_if_untrustworthy(queue: Queue, run: Measurement) -> None:
    count = len(run.records)
    # With many servers the sojourns are steady long before the system has filled.
    filling = run.stays.sum() > run.admitted.sum() * run.bounds[0] / 3
    if filling and count >= 1000:
        warn(f"a run of {count} is too short to trust: it lasts only a few sojourn times")
    else:
        warn_if_short(count, run.averages())
    # A wait behind one long job grows as its square, and the variance of that as its fourth power.
    queues_up = queue.capacity is None and queue.servers == 1
    order = 4 if queues_up and queue.discipline not in ("ps", "srpt") else 2
    if any(math.isinf(service.moment(order)) for service in queue._services):
        warn(
            f"the service time has an infinite moment of order {order}, so means settle slowly "
            "or never, and their intervals are too narrow to trust"
        )
