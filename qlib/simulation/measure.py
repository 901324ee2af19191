"""From the records of a run to its metrics."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qlib.errors import NothingSeenError
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.discrete import Discrete
from qlib.models.distributions.from_scipy import ScipyDiscrete
from qlib.models.systems.base import Metrics
from qlib.models.types import Times
from qlib.numerics.arrays import Array, elementwise
from qlib.simulation.estimate import Estimate, certain, ratio, slice_edges, slice_sums, unseen_share
from qlib.simulation.fcfs import lindley
from qlib.simulation.records import Records
from qlib.simulation.samples import ObservedCounts, ObservedLevel, ObservedTimes

# Jobs this near to a size, relative to it, stand for it. The bias is of the order of its square.
_CLOSE = 0.025


class Measurement:
    """The customers of class ``k``, or all of them, in slices of the run after its warm-up.

    Each customer's whole stay counts towards the slice in which it arrived. A stay at several
    nodes has no ``servers`` of its own, and so no utilization and no workload.
    """

    def __init__(
        self,
        records: Records,
        servers: float = 0,
        lossy: bool = False,
        k: int | None = None,
        shortfall: float = 0,
    ) -> None:
        self.records, self.servers, self.lossy = records, servers, lossy
        self.chosen = chosen = None if k is None else records.customer_class == k
        self.edges, self.shortfall = slice_edges(len(records)), shortfall
        self.bounds = np.where(self.edges > 0, records.arrival[self.edges - 1], 0.0)
        self.durations = np.diff(self.bounds)
        self.kept = chosen  # the chosen who were admitted; None for everybody
        if lossy:
            self.kept = ~records.lost if chosen is None else chosen & ~records.lost
        self.offered, self.admitted = self._count(chosen), self._count(self.kept)
        self.waits, self.work = self._sums(records.wait), self._sums(records.service)
        self.stays = self.waits + self.work

    def _count(self, marked: Array | None) -> Array:
        return np.diff(self.edges) * 1.0 if marked is None else slice_sums(marked, self.edges)

    def _slices(self, values: Array) -> list[Array]:
        parts = [slice(a, b) for a, b in zip(self.edges[:-1], self.edges[1:])]
        if self.kept is None:
            return [values[part] for part in parts]
        return [values[part][self.kept[part]] for part in parts]

    def _sums(self, values: Array) -> Array:
        return np.array([part.sum() for part in self._slices(values)], dtype=float)

    @cached_property
    def unseen(self) -> float:
        # Congestion hits customers in runs, about as long as the queue usually is.
        clump = 1 + self.stays.sum() / (self.durations.sum() or np.inf)
        return unseen_share(self.offered.sum(), clump)

    def averages(self) -> Array:
        """The mean sojourn in each slice, by which a short run is recognized."""
        return (self.stays / np.maximum(self.admitted, 1))[self.admitted > 0]

    def metrics(self) -> Metrics:
        records = self.records
        metrics = {
            "throughput": lambda: ratio(self.admitted, self.durations),
            "utilization": lambda: ratio(self.work / self.servers, self.durations, most=1),
            "loss_probability": self._loss,
            "wait_probability": lambda: self._share(self._sums(records.wait > 0), self.admitted),
            "mean_number": lambda: ratio(self.stays, self.durations, shortfall=self.shortfall),
            "mean_queue_length": lambda: self._waiting(self.durations),
            "mean_sojourn": lambda: ratio(self.stays, self.admitted, shortfall=self.shortfall),
            "mean_wait": lambda: self._waiting(self.admitted),
            "number": self._number,
            "wait": lambda: self._times(records.wait),
            "sojourn": lambda: self._times(records.wait + records.service),
        }
        if not self.servers:
            del metrics["utilization"]
        elif self.chosen is None:
            metrics["workload"] = self._workload
        return metrics

    def _share(self, top: Array, bottom: Array) -> Estimate:
        return ratio(top, bottom, most=1, unseen=self.unseen)

    def _loss(self) -> Estimate:
        return (
            self._share(self.offered - self.admitted, self.offered) if self.lossy else certain(0.0)
        )

    def abandon_probability(self) -> Estimate:
        return self._share(self._sums(self.records.abandoned), self.admitted)

    def served_within(self, t: Times) -> Estimate:
        records = self.records
        points = np.asarray(elementwise(lambda t: t, t, "t", time=True))
        in_time = [
            self._sums((records.start <= records.arrival + point) & ~records.abandoned)
            for point in points.ravel()
        ]
        return self._share(np.reshape(in_time, (*points.shape, -1)), self.offered)

    def _waiting(self, per: Array) -> Estimate:
        """If nobody waited, the few who might have would each wait about one service time."""
        unseen = self.unseen * self.work.sum() / (per.sum() or np.inf)
        return ratio(self.waits, per, unseen=unseen, shortfall=self.shortfall)

    def _times(self, values: Array) -> ObservedTimes:
        mean_service = self.work.sum() / (self.admitted.sum() or np.inf)
        return ObservedTimes(self._slices(values), self.unseen, mean_service, self.shortfall)

    def _number(self) -> ObservedCounts:
        kept = slice(None) if self.kept is None else self.kept
        durations = self.records._time_at_each_count(kept, self.bounds)
        return ObservedCounts(durations, self.unseen, self.shortfall)

    def mean_sojourn_at(self, services: Sequence[Distribution], size: float) -> Estimate:
        """From the jobs of just that size, or else from those of continuous sizes close to it."""
        records = self.records
        distance = np.where(records.abandoned, np.inf, np.abs(records.service - size))
        alike = distance <= 1e-12 * size
        if not self._sums(alike).any():
            discrete = np.array([isinstance(law, Discrete | ScipyDiscrete) for law in services])
            alike = (distance <= _CLOSE * size) & ~discrete[records.customer_class]
        counts = self._sums(alike)
        if not counts.any():
            raise NothingSeenError(f"the run served no job with a size of about {size:g}")
        waits = self._sums(records.wait * alike)
        unseen = unseen_share(counts.sum(), 1) * self.stays.sum() / self.admitted.sum()
        return ratio(waits, counts, unseen=unseen) + size

    def _workload(self) -> ObservedLevel:
        """Between one arrival or departure and the next, each busy server drains work at rate 1."""
        records, work = self.records, np.where(self.records.lost, 0, self.records.service)
        if self.servers == 1:  # Lindley's recursion gives the same in a third of the memory
            tops = np.append(0, (lindley(records.arrival, work) + work)[:-1])
            gaps = np.diff(records.arrival, prepend=0)
            return ObservedLevel(tops, 1, gaps, 1, self.edges, self.unseen, tops.max())
        times = np.concatenate([[0], records.arrival, records.departure])
        order = np.argsort(times, kind="stable")
        times = times[order]
        present = np.cumsum(np.where(order > len(records), -1, order > 0))[:-1]
        added = np.concatenate([[0], work, np.zeros(len(records))])[order[:-1]]
        speeds, spans = np.minimum(present, self.servers), np.diff(times)
        heights = np.cumsum(added - np.append(0, (speeds * spans)[:-1]))
        # Measuring from the last empty moment keeps rounding from building up.
        heights -= heights[np.maximum.accumulate(np.arange(len(present)) * (present == 0))]
        cuts = np.searchsorted(times, self.bounds)
        heights, speeds = np.maximum(heights, 0), np.maximum(speeds, 1)
        return ObservedLevel(heights, speeds, spans, 1, cuts, self.unseen, heights.max())
