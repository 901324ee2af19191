"""The number L that a ``SlottedQueue`` carries over from one cycle to the next (chapter 10).

With Y arrivals in the cycle, N = min(L + Y, capacity) are present, as in (10.1), and

    L' = max(N - servers, 0).

Together with the state of the input this is a Markov chain: banded if there is a capacity, and of
M/G/1 type if not. Both are solved with no subtraction, as (10.2) is.
"""

import math

import numpy as np
from scipy import sparse

from qlib.analysis.slotted.cycle import NEGLIGIBLE, Cycle
from qlib.errors import NoExactSolution, require_memory
from qlib.models.systems.slotted import SlottedQueue
from qlib.numerics.arrays import Array
from qlib.numerics.banded import closed_classes, stationary_banded
from qlib.numerics.markov import stationary, time_spent
from qlib.numerics.matrix_series import DIRECT_LENGTH, horner_sums, solve_renewal
from qlib.numerics.mg1_type import first_passage

_LARGEST_BLOCK = 256  # beyond this many phases in a level, a long finite buffer is the quicker
_SMALL_BLOCK = 8  # a transform of larger blocks would cost more time and memory than it saved
_FIRST_TRIAL = 512  # waiting places, which are enough at most loads
_NEVER_EMPTY = 1e-20  # so rare a state is lost in the rounding of every mean


def carried_after(carried: Array, arrived: Array, servers: int, capacity: int) -> Array:
    present = np.minimum(carried + arrived, capacity)  # (10.1)
    return np.maximum(present - servers, 0)


class Carried:
    """The stationary law of (L - ``floor``, state), as a table with a row for each count."""

    floor = 0  # customers who are always there, at the bottom of a long, overloaded buffer
    excess = 0.0  # what the mean of L has beyond that of ``levels(1)``
    overflows = False

    def __init__(self, cycle: Cycle, table: Array) -> None:
        self.cycle, self._table = cycle, table

    def levels(self, count: int) -> Array:
        """A table whose first ``count`` rows are exact. Later ones may hold all of the tail."""
        return self._table


def carried_over(queue: SlottedQueue) -> Carried:
    if queue.capacity is None:
        cycle = Cycle(queue, None)
        if queue._one_slot_each and cycle.largest_batch <= queue.servers:
            return Carried(cycle, queue._states[None])
        if queue.servers * len(queue.transition) <= _LARGEST_BLOCK or queue.servers == 1:
            return _Unbounded(cycle, int(queue.servers))
    return _bounded(queue, queue.capacity or math.inf)


def _bounded(queue: SlottedQueue, capacity: float) -> Carried:
    """A long buffer is replaced by a shorter one, once one end of that is as good as unused."""
    servers, room = int(queue.servers), _FIRST_TRIAL
    while True:
        trial = servers + room if servers + 2 * room < capacity else int(capacity)
        cycle = Cycle(queue, trial)
        table = _finite_table(cycle, servers, queue._one_slot_each)
        carried = Carried(cycle, table)
        if trial < capacity and table[-1].sum() < NEGLIGIBLE and not cycle.surplus.any():
            return carried
        if trial == capacity or (queue.load > 1 and table[0].sum() < _NEVER_EMPTY):
            carried.floor, carried.overflows = int(capacity - trial), True
            return carried
        room *= 4


def _finite_table(cycle: Cycle, servers: int, one_slot_each: bool) -> Array:
    size, capacity = len(cycle.transition), cycle.capacity or 0
    busy = cycle.offered(from_empty=False)
    empty = busy if one_slot_each else cycle.offered(from_empty=True)
    count = capacity - servers + 1
    require_memory(64 * count * int(np.count_nonzero(busy)), f"a buffer of {capacity} places")

    def steps(levels: Array, offered: Array) -> sparse.csr_matrix:
        arrived, before, after = np.nonzero(offered)
        reached = carried_after(levels[:, None], arrived, servers, capacity)
        rows, columns = levels[:, None] * size + before, reached * size + after
        values = np.tile(offered[arrived, before, after], len(levels))
        return sparse.csr_matrix((values, (rows.ravel(), columns.ravel())), (count * size,) * 2)

    matrix = steps(np.arange(1), empty) + steps(np.arange(1, count), busy)
    states, *others = closed_classes(matrix, np.arange(size))
    if others:
        raise NoExactSolution(
            "the service locks into step with the periodic input in more than one way, so the long "
            "run depends on how the queue starts; simulate shows one of them"
        )
    table = np.zeros(count * size)
    table[states] = stationary_banded(matrix[states][:, states])
    return table.reshape(count, size)


class _Unbounded(Carried):
    """Counts are taken ``servers`` at a time as one level, which then falls by one at most.

    Level n + 1 has the vector x[n] = entries[n] + sum over j of x[n - j] rises[j], which is
    Ramaswami's recursion. Summing it over n gives tails and the mean with no truncation.
    """

    def __init__(self, cycle: Cycle, servers: int) -> None:
        self.cycle, self._servers = cycle, servers
        blocks = _grouped(cycle.offered(from_empty=False), servers)
        from_empty = _grouped(cycle.offered(from_empty=True), servers)
        boundary = _stopped_at_zero(from_empty, len(cycle.transition))
        passage = _passage(blocks)
        starts, self._rises = horner_sums(boundary, passage), horner_sums(blocks, passage)[1:]
        self._onward = np.linalg.inv(np.eye(len(passage)) - self._rises.sum(axis=0))
        bottom = stationary(starts[0])
        entries = bottom @ starts[1:]
        higher = entries.sum(axis=0) @ self._onward
        weighted = np.arange(len(entries)) @ entries
        weighted += np.arange(len(self._rises)) @ (higher @ self._rises)
        total = 1 + higher.sum()
        self._bottom, self._entries = bottom / total, entries / total
        self.excess = servers * (weighted @ self._onward).sum() / total

    def levels(self, count: int) -> Array:
        count, size = (count - 1) // self._servers, len(self._bottom)
        require_memory(200 * count * size * min(size, _SMALL_BLOCK), f"{count} queue lengths")
        known, direct = np.zeros((count, size)), DIRECT_LENGTH if size <= _SMALL_BLOCK else count
        known[: len(self._entries)] = self._entries[:count]
        known = solve_renewal(known, self._rises[:count], direct) if count else known
        later = np.cumsum(self._rises[::-1], axis=0)[::-1][1 : count + 1]
        leaping = np.einsum("ni,nij->j", known[::-1][: len(later)], later)
        tail = (self._entries[count:].sum(axis=0) + leaping) @ self._onward
        table = np.vstack([self._bottom, known, np.maximum(tail, 0)])
        return table.reshape(-1, len(self.cycle.transition))


def _passage(blocks: Array) -> Array:
    """G. For large blocks plain iteration, when it settles, is far cheaper than Newton's method."""
    size = blocks.shape[1]
    passage = np.full((size, size), 1 / size)
    for _ in range(size if size > _SMALL_BLOCK else 0):
        staying = time_spent(horner_sums(blocks[1:], passage)[0], blocks[0].sum(axis=1))
        before, passage = passage, staying @ blocks[0]
        if np.abs(passage - before).max() < 1e-15:
            return passage
    passage = first_passage(blocks)
    for _ in range(3):  # plain steps restore the entries that lay below Newton's rounding
        passage = horner_sums(blocks, passage)[0]
    return passage


def _grouped(offered: Array, servers: int) -> Array:
    """The blocks that lead one level down, to the same level, one level up, and so on."""
    size, count = offered.shape[1], (len(offered) - 1) // servers + 3
    require_memory(200 * count * (servers * size) ** 2, f"batches up to {len(offered)}")
    blocks = np.zeros((count * servers, servers, size, size))
    for place in range(servers):
        blocks[place : place + len(offered), place] = offered
    blocks = blocks.reshape(count, servers, servers, size, size).transpose(0, 2, 3, 1, 4)
    return blocks.reshape(count, servers * size, servers * size)


def _stopped_at_zero(blocks: Array, size: int) -> Array:
    """The steps from the lowest level, where a fall ends at a count of zero."""
    boundary = blocks[1:].copy()
    boundary[0, :, :size] += blocks[0].reshape(len(blocks[0]), -1, size).sum(axis=1)
    return boundary
