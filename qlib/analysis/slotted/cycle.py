"""What happens in a ``SlottedQueue`` from one chance of a departure to the next.

Such a cycle is one service, or one idle slot. Distributions over (count, state of the input) are
arrays with those as their last two axes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlib.errors import NoExactSolution, require_memory
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.from_scipy import ScipyDiscrete
from qlib.models.systems.slotted import SlottedQueue
from qlib.numerics.arrays import LOST_BESIDE_ONE, Array, padded_sum, tail_sums

# A tail with less probability than this is dropped.
NEGLIGIBLE = 1e-100

# Tables are convolved with the batches in every slot of a service, so longer ones take too long.
_LONGEST_BATCH, _LONGEST_SERVICE = 2**16, 2**14


class Slot(NamedTuple):
    """One slot of a cycle, given that the service lasts so long."""

    reached: float  # the probability that it does
    last: float  # and that it ends here
    found: Array  # the number before this slot's batch
    present: Array  # and after it


class Cycle:
    """The input and service of a queue, as tables, with counts held at ``capacity``."""

    def __init__(self, queue: SlottedQueue, capacity: int | None) -> None:
        self.transition, self.capacity = queue.transition, capacity
        self.service = _service_table(queue._service)
        tables = [_batch_table(batch, capacity) for batch in queue._batches]
        self.batches = [masses for masses, _ in tables]
        self.surplus = np.array([surplus for _, surplus in tables])
        self.largest_batch = max(map(len, self.batches)) - 1

    def slots(self, found: Array, *, may_idle: bool = True) -> Iterator[Slot]:
        """The slots of a cycle that begins with ``found``. An idle cycle has only the first."""
        reached = tail_sums(self.service)
        for length in range(1, len(self.service)):
            present = self._admit(found)
            yield Slot(reached[length - 1], self.service[length], found, present)
            found = present @ self.transition
            if may_idle:
                found[..., 0, :] = 0

    def offered(self, *, from_empty: bool) -> Array:
        """Entry (n, i, j): the probability that a cycle from state i brings n and leads to j."""
        size = len(self.transition)
        require_memory(32 * size**2 * self.largest_batch, f"batches up to {self.largest_batch}")
        total = np.zeros((1, size, size))
        for k, slot in enumerate(self.slots(np.eye(size)[:, None], may_idle=from_empty)):
            total = padded_sum(total, slot.last * slot.present.swapaxes(0, 1))
            if from_empty and k == 0:
                total[0] = slot.present[:, 0]
        return total @ self.transition

    def ahead(self, slot: Slot) -> Array:
        """Entry n: the mean number admitted in this slot who have n others ahead of them."""
        columns = zip(slot.found.T, map(tail_sums, self.batches))
        return padded_sum(*(np.convolve(*column) for column in columns))[: self.capacity]

    def lost(self, slot: Slot) -> Array:
        """One entry: the mean number turned away in this slot."""
        if self.capacity is None:
            return np.zeros(1)
        room, total = self.capacity - np.arange(len(slot.found)), slot.found.sum(0) @ self.surplus
        for column, batch in zip(slot.found.T, self.batches):
            beyond = tail_sums(np.append(0, tail_sums(batch)))  # entry r is E[max(A - r, 0)]
            total += column @ beyond[np.minimum(room, len(batch))]
        return np.array([total])

    def _admit(self, found: Array) -> Array:
        *outer, levels, size = found.shape
        present = np.zeros((*outer, levels + self.largest_batch, size))
        for *index, state in np.argwhere(found.any(axis=-2)):
            sums = np.convolve(found[*index, :, state], self.batches[state])
            present[*index, : len(sums), state] = sums
        if self.capacity is not None and present.shape[-2] > self.capacity:
            present[..., self.capacity, :] = present[..., self.capacity :, :].sum(axis=-2)
            present = present[..., : self.capacity + 1, :]
        if len(self.service) == 2:
            return present
        # Over a long service the counts would otherwise reach far beyond any that matter.
        matters = (present > NEGLIGIBLE * present.max()).any(axis=-1).reshape(-1, present.shape[-2])
        return present[..., : max(np.nonzero(matters)[1].max(initial=0) + 1, levels), :]


def _service_table(service: Distribution) -> Array:
    if service.sf(_LONGEST_SERVICE) > LOST_BESIDE_ONE:
        raise NoExactSolution(
            f"the service {service} can last more than {_LONGEST_SERVICE} slots, "
            "too many to follow; use simulate"
        )
    values, masses = service._atoms()  # type: ignore[misc]
    return np.bincount(np.minimum(values, _LONGEST_SERVICE).astype(int), masses)


def _batch_table(batch: Distribution, capacity: int | None) -> tuple[Array, float]:
    """The probabilities of min(A, capacity), and the mean of what that leaves out."""
    if isinstance(batch, ScipyDiscrete):
        values, masses = _far_atoms(batch, capacity)
    else:
        values, masses = batch._atoms()  # type: ignore[misc]
    held = values if capacity is None else np.minimum(values, capacity)
    require_memory(64 * held.max(), f"batches of up to {held.max():g} customers")
    return np.bincount(held.astype(int), masses), float(masses @ (values - held))


def _far_atoms(batch: ScipyDiscrete, capacity: int | None) -> tuple[Array, Array]:
    """A rare loss is often due to one huge batch, so the table goes far into the tail."""
    for count in (2**8, 2**12, _LONGEST_BATCH):
        values = batch._lowest + np.arange(count)
        masses = batch.frozen.pmf(values)
        if masses.sum() > 1 - 1e-9 and masses[-8:].max() < NEGLIGIBLE:
            kept = masses > NEGLIGIBLE
            return values[kept], masses[kept] / masses.sum()
    if capacity is None or capacity > _LONGEST_BATCH:
        raise NoExactSolution(
            f"the batch {batch} spreads over more than {_LONGEST_BATCH} values, too many to sum; "
            f"give a capacity of at most that, or use simulate"
        )
    # All batches that overfill the buffer act alike, so one of their mean size stands for them.
    fits = values < capacity
    rest = batch.sf(capacity - 1)
    size = (batch.mean() - values[fits] @ masses[fits]) / rest if rest else capacity
    return np.append(values[fits], max(size, capacity)), np.append(masses[fits], rest)
