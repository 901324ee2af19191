"""The steady state of a ``SlottedQueue`` (chapter 10).

The ``chain`` (10.1) at the ends of services is solved first, and every metric is read off the slots
between. The loss is E[max(L + A - K, 0)] / lambda, by (10.3), and the wait is by Little's law.

Probabilities keep their relative accuracy down to about 1e-80, and smaller ones may come out as 0.
There are two exceptions, accurate to 1e-18 only: a scipy distribution of service is cut there, and
so is the nearly empty end of an overloaded buffer with more than 1024 places. With no capacity, an
input that stays n slots in one state costs about log10(n) digits.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import hankel

from qlib.analysis.common.laws import CountLaw, growing
from qlib.analysis.common.means import mean_metrics
from qlib.analysis.slotted.chain import carried_over
from qlib.analysis.slotted.cycle import NEGLIGIBLE, Slot
from qlib.errors import require_memory, require_operations
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.slotted import SlottedQueue
from qlib.numerics.arrays import LARGEST_INDEX, Array, padded_sum, tail_sums

Tally = Callable[[Slot], Array]

applies = Support(SlottedQueue, "servers", "capacity", "service")


def solve(queue: SlottedQueue) -> Metrics:
    steady = _SteadyState(queue)
    service, wait = queue._service.mean(), steady.waiting / steady.throughput
    metrics = mean_metrics(
        steady.throughput, service, wait, servers=queue.servers, loss=steady.loss
    )
    # Each slot of a service of S slots has, on average, (S + 1) / 2 of them still to run.
    begun = steady.throughput * (queue._service.moment(2) + service) / 2
    metrics |= {
        "wait_probability": steady.wait_probability,
        "number": lambda: _law(steady.number, metrics["mean_number"], queue.capacity or math.inf),
        "wait": lambda: _law(steady.wait, wait, steady.longest(-1)),
        "sojourn": lambda: _law(steady.sojourn, wait + service, steady.longest(0)),
    }
    if queue.servers == 1:
        work = steady.waiting * service + begun
        metrics["workload"] = lambda: _law(steady.workload, work, steady.longest(0))
    return metrics


class _SteadyState:
    """Its distributions give a table that is exact below ``count``, with the tail's mass above."""

    def __init__(self, queue: SlottedQueue) -> None:
        self.queue, self.carried = queue, carried_over(queue)
        self.cycle = self.carried.cycle
        self.servers = int(min(queue.servers, LARGEST_INDEX))
        present, ahead, lost = self._totals(1, _present, self.cycle.ahead, self.cycle.lost)
        slots = present.sum()
        self.throughput = ahead.sum() / slots
        self.loss = lost[0] / (lost[0] + ahead.sum()) if self.carried.overflows else 0.0  # (10.3)
        self.wait_probability = ahead[self.servers :].sum() / ahead.sum()
        queued = present[self.servers :] @ np.arange(len(present[self.servers :]))
        self.waiting = (queued + self.carried.excess * queue._service.mean()) / slots
        self.waiting += self.carried.floor

    def longest(self, more: int) -> float:
        """The most slots that a full buffer, and ``more`` rounds of service, can take."""
        if self.queue.capacity is None:
            return math.inf
        rounds = -(-self.queue.capacity // self.servers) + more
        return rounds * self.queue._service.ppf(1) if rounds else 0.0

    def number(self, count: int) -> Array:
        return self._raised(self._totals(count + self.servers, _present)[0])

    def wait(self, count: int) -> Array:
        if not self.queue._one_slot_each:
            return self._work(count, self.cycle.ahead)
        ahead = self._raised(self._totals((count + 1) * self.servers, self.cycle.ahead)[0])
        return np.bincount(np.arange(len(ahead)) // self.servers, ahead)

    def sojourn(self, count: int) -> Array:
        return np.convolve(self.wait(count), self.cycle.service)

    def workload(self, count: int) -> Array:
        return self.number(count) if self.queue._one_slot_each else self._work(count, _present)

    def _raised(self, table: Array) -> Array:
        require_memory(64 * self.carried.floor, f"a table of {self.queue.capacity} queue lengths")
        return np.append(np.zeros(self.carried.floor), table)

    def _totals(self, count: int, *tallies: Tally) -> list[Array]:
        """The mean of each tally, summed over the slots of one cycle."""
        totals = [np.zeros(1) for _ in tallies]
        for slot in self.cycle.slots(self.carried.levels(count)):
            totals = [padded_sum(sums, slot.reached * f(slot)) for sums, f in zip(totals, tallies)]
        return totals

    def _work(self, count: int, tally: Tally) -> Array:
        """The slots needed by the customers tallied: the rest of one service, and n - 1 others."""
        service = self.cycle.service
        require_memory(24 * len(service) * (len(service) + count), f"delays of {count} slots")
        slots = self.cycle.slots(self.carried.levels(count + 1))
        counts = np.array([_held(self._raised(tally(slot)), count + 1) for slot in slots])
        # Row n - 1 is for n customers, and column r for r slots left of the first one's service.
        residuals = counts[:, 1:].T @ hankel(service)[:-1]
        residuals[:, 0] = 0
        residuals = residuals[: np.flatnonzero(residuals.any(axis=1)).max(initial=0) + 1]
        what = f"delays of {count} slots behind {len(residuals)} customers"
        require_operations(len(residuals) * count * len(service), what)
        work = np.zeros(1)
        for residual in residuals[::-1]:
            work = _held(padded_sum(np.convolve(work, service), residual), count)
            work[work < NEGLIGIBLE] = 0
        return padded_sum(work, counts[0, :1])


def _present(slot: Slot) -> Array:
    return slot.present.sum(axis=1)


def _held(masses: Array, most: int) -> Array:
    """The masses of min(n, most)."""
    return np.bincount(np.minimum(np.arange(len(masses)), most), masses, most + 1)


def _law(weights: Callable[[int], Array], mean: float, bound: float) -> CountLaw:
    def table(count: int) -> tuple[Array, Array]:
        masses = _held(weights(count), count)
        masses /= masses.sum()
        return masses[:count], tail_sums(masses)[:count]

    # A regular input may never use the whole buffer: its table stops short, and does not fade.
    masses, tails = table(64)
    last = np.flatnonzero(masses).max(initial=0)
    stops = tails[-1] == 0 and masses[last] > math.sqrt(NEGLIGIBLE)
    return growing(table, mean, largest=float(last) if stops else bound)
