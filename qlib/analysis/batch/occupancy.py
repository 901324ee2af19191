"""The number in an M^X/M/c/K queue, by level crossing (chapter 7).

Let F count those ahead of a customer in its own batch, and let a be the offered load. The flows
across the line between n - 1 and n customers balance when

    min(n, c) p[n] = a * sum over i < n of p[i] P(F = n - 1 - i),

which is (7.4) up to n = c. Nothing subtracts, so tiny probabilities keep their relative accuracy.
"""

import math

import numpy as np
from scipy.linalg.lapack import dtbtrs

from qlib.analysis.common.laws import CountLaw, growing, tabulated
from qlib.errors import NoExactSolution, require_memory
from qlib.numerics.arrays import UNDERFLOW, Array, tail_sums

_BLOCK = 2048  # states solved in one call
_LOG_GROWTH = 400.0  # in one block, well short of overflow
_MOST_PRODUCTS = 2e10  # some tens of seconds


class BatchOccupancy:
    """``ahead[j]`` is P(F = j).

    ``head`` holds the probabilities of 0, 1, 2, ... customers. If the line is ``unbounded`` it
    stops short of c, and ``beyond`` is the probability of the rest. Otherwise it holds all that do
    not underflow.
    """

    def __init__(self, offered: float, ahead: Array, servers: float, capacity: float) -> None:
        self.offered, self.ahead, self.servers, self.capacity = offered, ahead, servers, capacity
        self.unbounded = math.isinf(capacity) and math.isfinite(servers)
        head = self._weights(servers if self.unbounded else capacity + 1)
        beyond = self._from(servers, head) if self.unbounded else 0.0
        self.head, self.beyond = head / (head.sum() + beyond), beyond / (head.sum() + beyond)
        counts = np.arange(len(head))
        if self.unbounded:
            self.mean_busy = offered
            self.mean_waiting = offered * self.added_stages(ahead) / (servers - offered)
        else:
            self.mean_busy = float(self.head @ np.minimum(counts, servers))
            self.mean_waiting = float(self.head @ np.maximum(counts - servers, 0))

    def added_stages(self, ahead: Array) -> float:
        """E[max(N + F - c + 1, 0)] less the mean number waiting, when the line is unbounded."""
        from_head = reaching(self.servers, self.head, at_least(at_least(ahead)))
        return float(from_head + self.beyond * (1 + ahead @ np.arange(len(ahead))))

    def _from(self, level: float, masses: Array) -> float:
        """The weight of ``level`` and up, at least c, by adding up the equations there."""
        crossing = reaching(level, masses, np.append(0, at_least(self.ahead)))
        return self.offered * crossing / (self.servers - self.offered)

    def _weights(self, count: float) -> Array:
        """The first ``count`` probabilities over their largest, or as many as do not underflow."""
        band = int(min(len(self.ahead), count))
        # Up to the mode, which overload puts at the capacity, nothing underflows.
        self._require_feasible(min(count, self.offered if self.offered < self.servers else count))
        kernel = np.append(self.offered * self.ahead[:band], np.zeros(_BLOCK))
        blocks, logs, recent, log_scale = [np.ones(1)], [0.0], np.ones(1), 0.0
        done, peak = 1, 0.0
        while done < count and log_scale - peak > -UNDERFLOW:
            self._require_feasible(done)
            block = self._next_block(done, count, kernel, recent)
            blocks.append(block)
            logs.append(log_scale)
            recent, done = np.append(recent, block)[-band:], done + len(block)
            peak = max(peak, log_scale + math.log(block.max() or 1.0))
            if not recent.any():
                break
            recent, log_scale = recent / recent.max(), log_scale + math.log(recent.max())
        with np.errstate(divide="ignore"):
            return np.concatenate(
                [np.exp(np.log(b) + (log - peak)) for b, log in zip(blocks, logs)]
            )

    def _next_block(self, first: int, count: float, kernel: Array, recent: Array) -> Array:
        """The equations for a run of states are triangular and banded."""
        growth = math.log(max(self.offered / min(first, self.servers), 1.01))
        size = int(min(_BLOCK, count - first, max(_LOG_GROWTH / growth, 1)))
        forcing = np.convolve(kernel[: len(recent) + size - 1], recent, "valid")
        band = min(len(kernel) - _BLOCK, size - 1)
        diagonals = np.empty((band + 1, size), order="F")
        diagonals[0] = np.minimum(np.arange(first, first + size), self.servers)
        diagonals[1:] = -kernel[:band, None]
        return dtbtrs(diagonals, forcing, uplo="L")[0]

    def _require_feasible(self, states: float) -> None:
        what = f"a batch queue with {states:.3g} states"
        require_memory(128 * states, what)
        if states * min(states, len(self.ahead)) > _MOST_PRODUCTS:
            raise NoExactSolution(
                f"{what} and batches of up to {len(self.ahead)} would take too long; try simulate"
            )

    def law(self) -> CountLaw:
        if not self.unbounded:
            return tabulated(self.head, largest=self.capacity)
        return growing(self._table, self.mean_busy + self.mean_waiting)

    def _table(self, size: int) -> tuple[Array, Array]:
        level = self.servers + size
        masses = self._weights(level)
        rest = self._from(level, masses)
        total = masses.sum() + rest
        return masses / total, (tail_sums(masses) + rest) / total


def reaching(level: float, masses: Array, table: Array) -> float:
    """The sum over i of masses[i] table[level - i], where i < level."""
    first, stop = max(level - len(table) + 1, 0), min(level, len(masses))
    if first >= stop:
        return 0.0
    found = np.arange(int(first), int(stop))
    return float(masses[found] @ table[int(level) - found])


def at_least(masses: Array) -> Array:
    """Entry n is the sum of the masses from n on."""
    return masses + tail_sums(masses)
