"""One run of a network, whether open, closed or of several classes."""

import math
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from qlib.errors import require_memory
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.networks import ClosedNetwork, MulticlassNetwork, Node, OpenNetwork
from qlib.numerics.arrays import Array
from qlib.progress import chunks
from qlib.results import NUMBERS
from qlib.simulation.estimate import certain, ratio
from qlib.simulation.measure import Measurement
from qlib.simulation.records import Records
from qlib.simulation.samples import ObservedCounts
from qlib.simulation.trust import FEWEST_TRUSTED, check_length, warn
from qlib.simulation.visits import Visits, walk

_BYTES_PER_VISIT = 100
_BYTES_PER_PENDING = 200

_Run = tuple[Visits, Records]  # with a record of each whole stay, or of each cycle

applies_open = Support(OpenNetwork, "servers", "load dependence")
applies_closed = Support(ClosedNetwork, "servers", "load dependence")
applies_classes = Support(MulticlassNetwork, "servers", "customers", "arrival_rates")


def simulate(network: Any, customers: int, rng: np.random.Generator) -> Metrics:
    """``customers`` counts arrivals in an ``OpenNetwork``, and otherwise service completions."""
    is_open = isinstance(network, OpenNetwork)
    visits, stays = (_run_open if is_open else _run_cycles)(network, customers, rng)
    by_node = _by_node(visits, len(network._nodes))
    busy = [run for run in (stays, *by_node) if len(run) >= FEWEST_TRUSTED and run.arrival.any()]
    check_length(customers, Measurement(stays), *(Measurement(run).averages() for run in busy))

    def measured(k: int | None = None) -> Metrics:
        metrics = Measurement(stays, k=k).metrics()
        if not is_open:
            del metrics["number"]  # since cycles are dated by their ends
        metrics["nodes"] = lambda: [*map(partial(_node, network, k), network._nodes, by_node)]
        return metrics

    if is_open:
        return measured() | {"records": stays}
    if isinstance(network, ClosedNetwork):
        count = network.customers
        return measured() | {"mean_number": certain(float(count)), "number": lambda: _always(count)}
    return measured() | {"classes": lambda: list(map(measured, range(len(network.demands))))}


def _steps(count: int) -> Iterator[int]:
    return (part.stop - part.start for part in chunks(count))


def _arrivals(rates: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    times = np.cumsum(rng.standard_exponential(count)) / (total := sum(rates.tolist()))
    return times, rng.choice(len(rates), count, p=rates / total)


def _run_open(network: OpenNetwork, count: int, rng: np.random.Generator) -> _Run:
    # Later customers can overtake and delay the last who are measured, so a few more must come.
    total = count + count // 20
    expected = math.ceil(total * network._visits.sum())
    require_memory(
        _BYTES_PER_VISIT * (expected + total),
        f"a run of {count} customers, who make about {expected:.3g} visits,",
    )
    times, entries = _arrivals(network.arrival_rates, total, rng)
    newcomers = zip(times.data, range(total), entries.data)
    visits = walk(network, [], newcomers, chain(_steps(expected), repeat(1024)), rng)

    wait, service = (np.bincount(visits.customer, x)[:count] for x in (visits.wait, visits.service))
    first = np.unique(visits.customer, return_index=True)[1][:count]
    records = Records(times[:count], service, wait, start=times[:count] + visits.wait[first])
    return Visits(*(column[: first[-1] + 1] for column in visits)), records


def _run_cycles(network: Any, count: int, rng: np.random.Generator) -> _Run:
    """A job starts at its class's first node, and is dated by its end so that none is cut off."""
    closed, size = np.atleast_1d(network.customers), len(network._nodes)
    population = int(closed.sum())
    require_memory(
        _BYTES_PER_VISIT * (count + population) + _BYTES_PER_PENDING * population,
        f"a run of {count} service completions by {population} customers",
    )
    firsts = (network._means > 0).argmax(axis=1) + size * np.arange(len(closed))
    present = [(0.0, *each) for each in enumerate(np.repeat(firsts, closed.astype(int)).tolist())]
    newcomers: Any = iter(())
    if np.any(getattr(network, "arrival_rates", 0)):
        times, classes = _arrivals(network.arrival_rates, count, rng)
        newcomers = zip(times.data, range(population, population + count), firsts[classes].data)
    visits = walk(network, present, newcomers, _steps(population + count), rng)

    order = np.argsort(visits.customer, kind="stable")
    starts = np.flatnonzero(np.isin(visits.stage[order], firsts))
    wait, service = (np.add.reduceat(x[order], starts) for x in (visits.wait, visits.service))
    end = np.maximum.reduceat(visits.end[order], starts)
    done = np.argsort(end)[: np.count_nonzero(end <= visits.arrival[-1])]
    if not len(done):
        raise ValueError(f"no cycle ended in {count} service completions; simulate more customers")
    classes = visits.stage[order[starts[done]]] // size
    return visits, Records(end[done], service[done], wait[done], classes)


def _always(count: int) -> ObservedCounts:
    return ObservedCounts([np.bincount([count])] * 2, unseen=0.0)


def _by_node(visits: Visits, size: int) -> list[Records]:
    classes, nodes = np.divmod(visits.stage, size)
    columns = visits.arrival, visits.service, visits.wait, classes.astype(np.int16)
    parts = np.split(np.argsort(nodes, kind="stable"), np.bincount(nodes, minlength=size).cumsum())
    return [Records(*(column[own] for column in columns)) for own in parts[:-1]]


def _node(network: Any, k: int | None, node: Node, records: Records) -> Metrics:
    """The model fixes all about a node that gets no traffic, and nothing about a rare one."""
    at = slice(None) if k is None else k, node.index
    if not np.atleast_2d(network._visits)[at].any():
        lone = {"mean_sojourn": certain(float(network._means[at].mean())), "number": _always(0)}
        return {"model": node, **dict.fromkeys(NUMBERS, certain(0.0)), **lone}
    count = np.count_nonzero(records.arrival * (k is None or records.customer_class == k))
    if count < FEWEST_TRUSTED / 10:
        warn(f"node {node.index} had {count} visits, too few to trust; simulate more customers")
    if not count:
        return {"model": node, "loss_probability": certain(0.0)}
    run = Measurement(records, node.servers, k=k)
    return {"model": node} | (_node_metrics(run) if k is None else run.metrics())


def _node_metrics(run: Measurement) -> Metrics:
    """Averages over time come from the count itself, so they stay within a closed population."""
    metrics = run.metrics()
    number = cache(metrics["number"])

    def utilization() -> Any:
        table = number()._table
        busy = np.minimum(np.arange(table.shape[1]), run.servers) / run.servers
        unseen = run.unseen if math.isfinite(run.servers) else 0.0
        return ratio(table @ busy, table.sum(axis=1), most=1, unseen=unseen)

    return metrics | {
        "number": number,
        "mean_number": lambda: number().mean(),
        "utilization": utilization,
        "records": run.records,
    }
