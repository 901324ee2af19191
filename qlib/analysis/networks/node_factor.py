"""One node's factor in the product form (13.2), scaled to be the law of the number in M/M/c.

With a erlangs offered and rho = a / c, the generating function of that number is proportional to

    sum over k < c of (1 - k / c) (a z)^k / k!,   times   1 / (1 - rho z).

So the number is the sum of two independent counts: one that is below c, and the number at a single
server of load rho. A delay node has only the first, and a single server only the second. Adding
either to a table of probabilities takes no subtraction, and nothing can exceed 1.
"""

from functools import cached_property

import numpy as np

from qlib.errors import require_memory
from qlib.numerics.arrays import Array
from qlib.numerics.weights import add_geometric, poisson_pmf, poisson_range, support


def nobody(size: int) -> Array:
    """The probabilities of 0 .. size - 1 customers in a network of no nodes."""
    return np.eye(1, size)[0]


class NodeFactor:
    """``offered`` erlangs on ``servers``, at a load below 1. A table keeps its length.

    A load-dependent node stands as a pure delay with the ``masses`` given.
    """

    def __init__(self, offered: float, servers: float, masses: Array | None = None) -> None:
        self.offered, self.servers, self.load = offered, servers, offered / servers
        if masses is not None:
            self._bounded_part = 0, masses[: support(masses)[1]]

    def add_to(self, table: Array) -> Array:
        """The distribution of a count with this node's customers added."""
        return add_geometric(self.add_bounded_part(table), self.load) * (1 - self.load)

    def add_bounded_part(self, table: Array) -> Array:
        if self.servers == 1:
            return table
        (least, masses), (first, stop) = self._bounded_part, support(table)
        total = np.zeros(len(table))
        part = total[least + first :]
        if len(part):
            sums = np.convolve(table[first:stop], masses[: len(part)])[: len(part)]
            part[: len(sums)] = sums
        return total

    @cached_property
    def _bounded_part(self) -> tuple[int, Array]:
        """The least count whose probability does not underflow, and the probabilities from it."""
        least, most = poisson_range(self.offered)
        require_memory(100 * (most - least), f"a node with {self.offered:.3g} busy servers")
        counts = np.arange(least, min(most, self.servers), dtype=float)
        masses = poisson_pmf(counts, self.offered) * (1 - counts / self.servers)
        first, stop = support(masses)
        return least + first, masses[first:stop] / masses.sum()
