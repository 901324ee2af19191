"""Serving given customers under each discipline.

At any one moment departures go first, then all the arrivals, and only then is the next job chosen.
Ties go to the earlier arrival. An arrival that finds the system full is lost, whatever its rank.
"""

import math
from array import array
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from qlib.models.systems.disciplines import BY_CLASS, FCFS, LJF, PS, SJF, SRPT, Discipline
from qlib.numerics.arrays import Array
from qlib.progress import chunks
from qlib.simulation.fcfs import SAME_MOMENT, lindley, turn_by_turn
from qlib.simulation.records import Records

# The rounding that can build up in a clock that restarts with each busy period, relative to it.
_DRIFT = 1e-13

_INDEX, _RANK = itemgetter(1), itemgetter(2)


class Station(NamedTuple):
    discipline: Discipline
    servers: float
    capacity: int | None


def serve(station: Station, arrival: Array, service: Array, classes: Array) -> Records:
    """What happens to these customers at a station that starts empty."""
    if station.discipline not in SERVED:
        raise ValueError(f"no engine runs discipline={station.discipline.name!r}")
    run = in_order if math.isinf(station.servers) else SERVED[station.discipline]
    return run(station, arrival, service, classes)


def in_order(
    station: Station, arrival: Array, service: Array, classes: Array, patience: Array | None = None
) -> Records:
    """First come, first served. One whose turn comes just as its patience ends is served."""
    servers, room = station.servers, (station.capacity or math.inf) - station.servers
    if math.isinf(servers) or (servers == 1 and math.isinf(room) and patience is None):
        wait = lindley(arrival, service) if servers == 1 else np.zeros(len(arrival))
    else:
        wait = turn_by_turn(arrival, service, servers, room, patience)
    wait[lost := wait < 0] = 0
    if patience is None:
        return Records(arrival, service, wait, classes, lost)
    left = np.isinf(wait)
    received = np.where(left, 0.0, service)
    return Records(arrival, received, np.minimum(wait, patience), classes, lost, abandoned=left)


def _customers(arrival: Array, service: Array, rank: Array) -> Iterator[tuple[Any, ...]]:
    """Each index, arrival, service and rank; then index -1, so late that everyone has left."""
    rows = (
        zip(range(p.start, p.stop), arrival[p].tolist(), service[p].tolist(), rank[p].tolist())
        for p in chunks(len(arrival))
    )
    end = 2 * float(arrival[-1] + service.sum())
    return chain(chain.from_iterable(rows), [(-1, end, 0.0, 0.0)])


def _ranked(station: Station, arrival: Array, service: Array, classes: Array) -> Records:
    """The lowest rank goes first.

    An interrupted job outranks all that were waiting, so the interrupted form a stack. Keeping them
    out of the heap lets them win ties even when rounding has blurred their remaining times.
    """
    discipline, servers, capacity = station
    ranks = {SJF: service, SRPT: service, LJF: -service} | dict.fromkeys(BY_CLASS, classes)
    waits, losses = np.zeros(len(arrival)), np.zeros(len(arrival), dtype=bool)
    first_wait, lost = waits.data, losses.data  # quicker to index than arrays
    pauses = array("d")
    srpt, preempts = discipline == SRPT, discipline.preempts
    fresh: list[Any] = []  # a heap of (rank, index, work, waiting since)
    paused: list[Any] = []  # a stack of the same
    running: list[Any] = []  # (finish, index, rank), sorted
    origin = clock = margin = 0.0

    def start_next(now: float) -> None:
        if paused and not (fresh and fresh[0][0] < paused[-1][0] - margin):
            place, job, work, since = paused.pop()
            pauses.fromlist([job, origin + since, now - since])
        else:
            place, job, work, since = heappop(fresh)
            first_wait[job] = now - since
        insort(running, (now + work, job, place))

    for index, time, work, place in _customers(arrival, service, ranks[discipline]):
        now = time - origin
        slack = SAME_MOMENT * time + _DRIFT * now
        if now - clock > slack:  # the last moment is complete, so choose whom to serve from it
            while len(running) < servers and (fresh or paused):
                start_next(clock)
            while preempts and fresh:
                worst = running[-1][0] - clock if srpt else max(map(_RANK, running))
                if not fresh[0][0] < worst - margin:
                    break
                finish, job, _ = _remove_worst(running, worst, srpt, margin)
                start_next(clock)
                paused.append((worst, job, finish - clock, clock))
            while running and running[0][0] <= now + slack:
                finish = running.pop(0)[0]
                if (fresh or paused) and finish < now - slack:
                    start_next(finish)
            if not (running or fresh or paused):
                origin, now = time, 0.0
            clock, margin = now, slack if srpt else 0.0
        if capacity and len(running) + len(fresh) + len(paused) >= capacity:
            lost[index] = True
        else:
            heappush(fresh, (place, index, work, clock))
    start, log = arrival + waits, np.reshape(pauses, (-1, 3))
    waits += np.bincount(log[:, 0].astype(int), log[:, 2], len(arrival))
    return Records(arrival, service, waits, classes, losses, start, log)


def _remove_worst(running: list[Any], rank: float, srpt: bool, margin: float) -> Any:
    """Of the jobs that share this worst rank, take out the last to have arrived."""
    if len(running) == 1:
        return running.pop()
    if srpt:
        tied = running[bisect_left(running, (running[-1][0] - margin,)) :]
    else:
        tied = [job for job in running if job[2] == rank]
    worst = max(tied, key=_INDEX)
    running.remove(worst)
    return worst


def _shared(station: Station, arrival: Array, service: Array, classes: Array) -> Records:
    """Processor sharing.

    All present are served at one speed, so two totals since the busy period began are enough: the
    service that each has had, and the time that each has lost to the sharing.
    """
    records = Records(arrival, service, np.zeros(len(arrival)), classes, start=arrival)
    wait, lost = records.wait.data, records.lost.data
    servers, capacity = station.servers, station.capacity or math.inf
    present: list[Any] = []  # a heap of (served when it will leave, index, lag when it came)
    served = lag = previous = 0.0
    for index, time, work, _ in _customers(arrival, service, service):
        gap, previous = time - previous, time
        while present:
            stretch = len(present) / servers if len(present) > servers else 1.0
            slack = SAME_MOMENT * time + _DRIFT * served * stretch
            left = present[0][0] - served
            if left * stretch > gap + slack:
                if gap > slack:
                    served += gap / stretch
                    lag += gap - gap / stretch
                break
            gap -= left * stretch
            lag += left * (stretch - 1)
            served, job, lag_before = heappop(present)
            wait[job] = lag - lag_before
        else:
            served = lag = 0.0
        if len(present) < capacity:
            heappush(present, (served + work, index, lag))
        else:
            lost[index] = True
    return records


SERVED: dict[Discipline, Callable[..., Records]] = {
    FCFS: in_order,
    PS: _shared,
    **dict.fromkeys([SJF, LJF, SRPT, *BY_CLASS], _ranked),
}
