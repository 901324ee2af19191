"""Closed networks by Buzen's convolution (chapter 13). Each node's factor f_j is taken in by

    g_j(m) = sum over n <= m of f_j(n) g_j-1(m - n),    (13.3)

which ends at the normalizing constants G(m), and the throughput is G(M - 1) / G(M), by (13.6).

A closed network of M customers is distributed as an open one given that it holds M, whatever that
open twin's throughput. We choose the throughput at which it holds about M on average. The
constants then become probabilities near the middle of their distribution, which neither overflow
nor underflow, and which do not depend on the unit of time.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import scipy

from qlib.analysis.birth_death import product_solution
from qlib.analysis.networks.closed import closed_metrics
from qlib.analysis.networks.node_factor import NodeFactor, nobody
from qlib.errors import NoExactSolution, require_memory, require_operations
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.networks import ClosedNetwork
from qlib.numerics.arrays import TINY, Array

TABLES_AT_ONCE = 32  # about so many are kept while each node in turn is left out

applies = Support(ClosedNetwork, "servers", "load dependence")


def solve(network: ClosedNetwork) -> Metrics:
    twin = OpenTwin(network)
    constants = all_constants(nobody(twin.size), twin.factors)
    throughput = twin.rate * (constants[-2] / constants[-1])  # (13.6)
    return closed_metrics(network, throughput, twin.marginal)


def all_constants(start: Array, factors: Sequence[NodeFactor]) -> Array:
    if (constants := _convolve(start, factors))[-1] < 1e-250:
        raise NoExactSolution("the service_rates fall too far to solve for so many; use simulate")
    return constants


def _convolve(table: Array, factors: Sequence[NodeFactor]) -> Array:
    # The busiest nodes spread a table the widest, which slows every step after them.
    for factor in sorted(factors, key=lambda factor: factor.load):
        table = factor.add_to(table)  # (13.3)
    return table


def leaving_one_out(start: Array, factors: Sequence[NodeFactor]) -> Callable[[int], Array]:
    """The constants without node j. Dividing would subtract, so nodes share the work by halves."""

    @lru_cache(maxsize=2 * len(factors).bit_length() + 1)
    def without(block: int, width: int = 1) -> Array:
        if width >= len(factors):
            return start
        sibling = (block ^ 1) * width
        return _convolve(without(block // 2, 2 * width), factors[sibling : sibling + width])

    return without


class OpenTwin:
    """The open network, with a factor for each node and ``rate`` cycles per unit time."""

    def __init__(self, network: ClosedNetwork) -> None:
        customers, self.size = network.customers, network.customers + 1
        what = f"a network of {customers} customers"
        require_memory(8 * TABLES_AT_ONCE * self.size, what)
        speeds = {
            node.index: np.take(node.rates, np.arange(self.size), mode="clip") / node.service_rate
            for node in network._nodes
            if node.load_dependent
        }
        require_operations(len(speeds) * self.size**2, what + " with load-dependent nodes")
        # With a server for everybody, a node is a pure delay.
        counts = np.array([node.servers for node in network._nodes], dtype=float)
        self.servers = np.where(counts < customers, counts, math.inf)
        self.servers[list(speeds)] = math.inf
        demands = network._visits * network._means[0]
        self.rate = twin_rate(demands, self.servers, customers, speeds)
        self.offered = self.rate * demands
        laws = {j: product_solution(self.offered[j], speeds[j]) for j in speeds}  # (13.10)
        masses = map(laws.get, range(len(demands)))
        self.factors = list(map(NodeFactor, self.offered.tolist(), self.servers.tolist(), masses))
        self.others = leaving_one_out(nobody(self.size), self.factors)

    def marginal(self, j: int, customers: int) -> Array:
        """By (13.2), p(n) goes as f(n) G(customers - n), where G leaves node j out."""
        weights = self.factors[j].add_to(nobody(customers + 1)) * self.others(j)[customers::-1]
        return weights / weights.sum()


def twin_rate(demands: Array, servers: Array, customers: int, speeds: dict[int, Array]) -> float:
    """Where the twin holds roughly ``customers``. Roughly will do, since the scale cancels."""
    powers, most = np.sqrt(2 * (servers + 1)), np.minimum(servers, 2 * customers)
    most[list(speeds)] = [4 * speed.max() for speed in speeds.values()]
    # At this rate one node alone holds enough.
    top = (1 - 1 / (4 * customers)) / (demands / most).max()

    def excess(share: float) -> float:
        offered = share * top * demands
        held = offered + (offered / servers) ** powers / (1 - offered / servers)
        for j, speed in speeds.items():
            held[j] = product_solution(offered[j], speed) @ np.arange(len(speed) + 1)
        return held.sum() - customers

    return top * scipy.optimize.brentq(excess, 0, 1, xtol=TINY, maxiter=5000)
