"""A trace sent through a link (chapter 18)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlib.analysis.common.laws import Law, tabulated
from qlib.analysis.common.means import mean_metrics
from qlib.models import checks
from qlib.models.arrivals.trace import Trace
from qlib.models.distributions.discrete import Discrete
from qlib.models.systems.disciplines import BY_CLASS, as_discipline
from qlib.models.types import Number
from qlib.numerics.arrays import Array
from qlib.results import Result
from qlib.simulation.disciplines import Station, serve
from qlib.simulation.fcfs import lindley
from qlib.simulation.records import Records


@dataclass(frozen=True)
class Link:
    """What was replayed."""

    trace: Trace
    link_rate: float
    capacity: int | None
    servers: float
    discipline: str

    def _title(self) -> str:
        link = "a link" if self.servers == 1 else f"{self.servers} servers"
        room = "" if self.capacity is None else f" and capacity {self.capacity}"
        order = "" if self.discipline == "fcfs" else f", {self.discipline}"
        return f"{self.trace._title()}, on {link} of rate {self.link_rate:.6g}{room}{order}"


def replay(
    trace: Trace,
    *,
    link_rate: Number,
    capacity: Number | None = None,
    servers: Number = 1,
    discipline: str = "fcfs",
) -> Result[float]:
    """Send a whole trace through a link that starts empty.

    A service takes size / ``link_rate``, so the rate is each server's, in size units per second:
    bytes, not bits, for a capture. The other arguments are those of ``Queue``, less priorities.
    The metrics are plain numbers, since nothing is random. Time averages run from the first
    arrival until the link is empty for the last time, so an overloaded link is fine too.

    >>> run = replay(Trace(times=[0, 1, 5], sizes=[300, 100, 100]), link_rate=100)
    >>> run.records.wait.tolist(), run.sojourn.ppf(0.5), round(run.utilization, 3)
    ([0.0, 2.0, 0.0], 3.0, 0.833)
    """
    require_trace(trace)
    link_rate = checks.positive("link_rate", link_rate)
    servers, order = checks.whole_or_infinite("servers", servers), as_discipline(discipline)
    if order in BY_CLASS:
        raise ValueError(f"{discipline=} needs classes, and a trace has none; simulate a Queue")
    station = Station(order, servers, checks.capacity(capacity, servers))
    records = serve(station, trace.times, trace.sizes / link_rate, np.zeros(len(trace), np.int16))
    end = records.departure.max()
    if not 0 < end < math.inf:
        raise ValueError(f"at link_rate={link_rate:g} the trace takes {end:g} s to send")
    waits, services = records.wait[~records.lost], records.service[~records.lost]
    flow, loss = len(waits) / end, records.lost.mean()
    means = mean_metrics(flow, services.mean(), waits.mean(), servers=servers, loss=loss)
    workload: dict[str, Any] = {"workload": lambda: _workload(records, end)} if servers == 1 else {}
    return Result(
        Link(trace, link_rate, station.capacity, servers, order.name),
        "replay",
        **means,
        wait_probability=np.mean(waits > 0),
        number=lambda: tabulated(records._time_at_each_count(~records.lost, [0, end])[0] / end),
        wait=lambda: Discrete(values=waits.clip(0)),
        sojourn=lambda: Discrete(values=(waits + services).clip(0)),
        records=records,
        **workload,
    )


def require_trace(trace: Trace) -> None:
    checks.instance("trace", trace, Trace, "a Trace, such as read_trace(path) or Trace(times=...)")


def _workload(records: Records, end: float) -> Law:
    """In any order of service, an arrival lifts the work from its FCFS wait to its FCFS sojourn."""
    work = np.where(records.lost, 0, records.service)
    waits = lindley(records.arrival, work)
    sojourns = waits + work

    def moment(order: int) -> float:
        return np.sum(sojourns ** (order + 1) - waits ** (order + 1)) / (order + 1) / end

    def tail(levels: Array) -> list[float]:
        return [np.maximum(sojourns - np.maximum(waits, x), 0).sum() / end for x in levels]

    return Law(tail, moment(1), moment=moment, largest=sojourns.max())
