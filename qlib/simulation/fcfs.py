"""First come, first served. A departure goes before an arrival at the same moment."""

import math
from heapq import heappush, heapreplace
from itertools import repeat

import numpy as np

from qlib.numerics.arrays import Array
from qlib.progress import chunks

# Clock times this close, relative to their size, are the same moment but for rounding.
SAME_MOMENT = 2e-15


def lindley(arrival: Array, service: Array) -> Array:
    """W' = max(W + S - gap, 0): the height of a random walk above its lowest point so far."""
    wait = np.zeros(len(arrival))
    for part in chunks(len(arrival) - 1):
        following = slice(part.start + 1, part.stop + 1)
        walk = service[part] - (arrival[following] - arrival[part])
        walk[0] += wait[part.start]
        np.cumsum(walk, out=walk)
        walk -= np.minimum(np.minimum.accumulate(walk), 0)
        np.multiply(walk, walk > SAME_MOMENT * arrival[following], out=wait[following])
    return wait


def turn_by_turn(
    arrival: Array, service: Array, servers: float, room: float, patience: Array | None = None
) -> Array:
    """The waits with so much waiting ``room``: -1 for one who is lost, inf for one who abandons."""
    waits = np.empty(len(arrival))
    free_at = [0.0]  # a heap, which grows as servers are first needed
    limited = room < len(arrival)
    vacant_at = [0.0] * int(room if limited else 1) or [math.inf]  # a heap of the waiting places
    for part in chunks(len(arrival)):
        found = []
        limits = repeat(math.inf) if patience is None else patience[part].tolist()
        for now, work, limit in zip(arrival[part].tolist(), service[part].tolist(), limits):
            start, just_after = free_at[0], now + now * SAME_MOMENT
            if start <= just_after:
                heapreplace(free_at, now + work)
                found.append(0.0)
            elif len(free_at) < servers:
                heappush(free_at, now + work)
                found.append(0.0)
            elif vacant_at[0] > just_after:
                found.append(-1.0)
            elif start > just_after + limit:
                heapreplace(vacant_at, now + limit if limited else 0.0)
                found.append(math.inf)
            else:
                heapreplace(free_at, start + work)
                heapreplace(vacant_at, start if limited else 0.0)
                found.append(start - now)
        waits[part] = found
    return waits
