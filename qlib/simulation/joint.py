"""The joint distribution of the numbers by class, as observed in a run."""

import numpy as np
from numpy.typing import ArrayLike

from qlib.models import checks
from qlib.models.systems.base import Metrics
from qlib.models.systems.disciplines import PS, Discipline
from qlib.numerics.arrays import Array
from qlib.simulation.estimate import Estimate, certain, ratio
from qlib.simulation.measure import Measurement
from qlib.simulation.records import Records

# When each span of time begins and ends, and the index of the customer whose it is.
Spans = tuple[Array, Array, Array]


def joint_metrics(run: Measurement, classes: int, discipline: Discipline) -> Metrics:
    records = run.records
    return {
        "joint_number": lambda: ObservedJoint(run, classes, _until(records, records.departure)),
        "joint_queue_length": lambda: ObservedJoint(run, classes, _waits(records, discipline)),
    }


class ObservedJoint:
    """The share of time spent with each vector of counts. Nothing seen is left out."""

    missing_mass = certain(0.0)

    def __init__(self, run: Measurement, classes: int, spans: Spans) -> None:
        begin, end, owner = spans
        times = np.concatenate([begin, end])
        order = np.argsort(times, kind="stable")
        times, steps = times[order], np.where(order < len(begin), 1, -1)
        labels = np.tile(run.records.customer_class[owner], 2)[order]
        cuts = np.searchsorted(times, run.bounds, side="right")
        present = np.bincount(labels[: cuts[0]], steps[: cuts[0]], classes).astype(int)
        self._classes, self._totals, self._unseen = classes, run.durations, run.unseen
        self._slices = []
        for a, b, start, stop in zip(cuts, cuts[1:], run.bounds, run.bounds[1:]):
            moves = steps[a:b, None] * (labels[a:b, None] == np.arange(classes))
            counts = np.cumsum(np.vstack([present, moves]), axis=0)
            seen, which = np.unique(_keys(counts), return_inverse=True)
            durations = np.bincount(which, np.diff(times[a:b], prepend=start, append=stop))
            self._slices.append((seen, durations))
            present = counts[-1]

    def pmf(self, counts: ArrayLike) -> Estimate:
        """P(class k has counts[k] customers, for every k). The classes lie along the last axis."""
        index, possible = checks.count_vectors(counts, [2**31] * self._classes)
        keys = _keys(np.stack(index, axis=-1).reshape(-1, self._classes))
        times = np.empty((len(keys), len(self._slices)))
        for b, (seen, durations) in enumerate(self._slices):
            nearest = np.minimum(np.searchsorted(seen, keys), len(seen) - 1)
            times[:, b] = durations[nearest] * (seen[nearest] == keys) * possible.ravel()
        times = times.reshape(*possible.shape, len(self._slices))
        return ratio(times, self._totals, most=1, unseen=self._unseen)

    def __repr__(self) -> str:
        return f"<simulated joint distribution of {self._classes} classes>"


def _keys(counts: Array) -> Array:
    """Each row as one sortable item, since a dense table of many classes would not fit."""
    rows = np.ascontiguousarray(counts, dtype=np.int32)
    return rows.view(f"V{4 * rows.shape[1]}").ravel()


def _until(records: Records, end: Array) -> Spans:
    lasting = np.flatnonzero((end > records.arrival) & ~records.lost)
    return records.arrival[lasting], end[lasting], lasting


def _waits(records: Records, discipline: Discipline) -> Spans:
    """The spans for which customers are present but not in service."""
    if discipline == PS and records.wait.any():
        raise AttributeError(
            "this simulation has no joint_queue_length, as customers who share a server do not "
            "stand in a queue; it has joint_number"
        )
    begin, end, owner = _until(records, records.start)
    paused, since, length = records._pauses.T
    return np.r_[begin, since], np.r_[end, since + length], np.r_[owner, paused.astype(int)]
