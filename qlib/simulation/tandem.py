"""One run of a ``Tandem``, a node at a time: one node's departures are the next one's arrivals."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from qlib.errors import require_memory
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.tandem import Tandem
from qlib.numerics.arrays import Array
from qlib.progress import chunks
from qlib.results import NUMBERS
from qlib.simulation.fcfs import lindley
from qlib.simulation.measure import Measurement
from qlib.simulation.records import Records
from qlib.simulation.trust import check_arrivals, check_services, warn_if_short, work_shortfall

_BYTES_PER_CUSTOMER = 96

applies = Support(Tandem)


def simulate(line: Tandem, customers: int, rng: np.random.Generator) -> Metrics:
    require_memory(_BYTES_PER_CUSTOMER * customers, f"a run of {customers} customers")
    arrival, classes = line.arrivals._customers(customers, rng)
    visits = partial(_visits, line, arrival, rng.integers(2**63, size=2))
    wait, service = np.zeros(len(arrival)), np.zeros(len(arrival))
    nodes, averages = [], []
    for j, records in enumerate(visits(len(line.services))):
        if j == 0:
            first_start = records.start
        wait += records.wait
        service += records.service
        shortfall = work_shortfall(records.arrival, records.service, line.loads[j])
        seen = Measurement(records, servers=1, shortfall=shortfall)
        nodes.append(_node(seen, partial(visits, j + 1)))
        averages.append(seen.averages())
        check_services([line.services[j]], [1.0], records.service, order=2)
    journeys = Records(arrival, service, wait, classes, start=first_start)
    whole = Measurement(journeys, shortfall=work_shortfall(arrival, service, sum(line.loads)))
    warn_if_short(customers, whole.averages(), *averages)
    check_arrivals(line.arrivals, arrival, unbounded=True)
    return whole.metrics() | {"nodes": nodes, "records": journeys}


def _visits(line: Tandem, arrival: Array, seed: Array, nodes: int) -> Iterator[Records]:
    """The records of the first so many nodes, the same every time for one seed."""
    rng = np.random.default_rng(seed)
    for step in chunks(nodes, 1):
        service = line.services[step.start].rvs(len(arrival), rng)
        wait = lindley(arrival, service)
        yield Records(arrival, service, wait)
        arrival = arrival + wait
        arrival += service


def _node(seen: Measurement, rerun: Callable[[], Iterator[Records]]) -> Metrics:
    """A node keeps only its means, so that memory does not grow with the length of the line.

    Its distributions and records come from running the same customers again.
    """
    shortfall = seen.shortfall

    @cache
    def again() -> Measurement:
        return Measurement(deque(rerun(), maxlen=1)[0], servers=1, shortfall=shortfall)

    def later(name: str) -> Any:
        return again().metrics()[name]()

    metrics = {
        name: compute() if name in NUMBERS else partial(later, name)
        for name, compute in seen.metrics().items()
    }
    return metrics | {"records": lambda: again().records}
