"""Open, closed and mixed networks of several classes, by convolution (chapter 13).

In the open twin a node holds as many as M/M/c would, with the generating function F(z), and each
is of class k with that class's share of the load. So (13.3) takes a table g of the constants of
all the populations to F(S) g, where S adds a customer of a random class, and an open one is not
counted. A job that finds n others on c servers takes (n + 1) / c times its demand if that is more,
and a closed job finds the network as it would be without it. With single servers this is (13.11).
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from qlib.analysis.common.means import mean_metrics
from qlib.analysis.networks import convolution
from qlib.analysis.networks.node_factor import NodeFactor
from qlib.errors import require_memory, require_operations
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.networks import MulticlassNetwork, Node
from qlib.numerics.arrays import Array
from qlib.numerics.weights import poisson_pmf, poisson_range

applies = Support(MulticlassNetwork, "servers", "customers", "arrival_rates")


def solve(network: MulticlassNetwork) -> Metrics:
    demands, waits = network.demands, network.demands * _waits_per_demand(network)
    rates = network.arrival_rates + network.customers / (demands + waits).sum(axis=1)  # (13.11)

    def means(chosen: Array, node: Node | None = None) -> Metrics:
        """For the jobs of these classes that come to this node, or to any."""
        at = [node.index] if node else slice(None)
        service, wait = demands[:, at].sum(axis=1), waits[:, at].sum(axis=1)
        coming = chosen & (service > 0)
        # A class with no traffic has the times of a lone job.
        weights = rates * coming if rates @ coming else coming
        times = np.array([service, wait]) @ (weights / (weights.sum() or 1))
        metrics = mean_metrics(rates @ coming, *times, servers=node.servers if node else 1)
        if not node:
            del metrics["utilization"]
            metrics["nodes"] = [means(chosen, n) | {"model": n} for n in network._nodes]
        return metrics

    each = np.eye(len(rates), dtype=bool)
    return means(each.diagonal()) | {"classes": list(map(means, each))}


def _waits_per_demand(network: MulticlassNetwork) -> Array:
    closed, servers = network.customers > 0, np.ones(len(network._nodes)) * network.servers
    size = math.prod((network.customers + 1).tolist())
    erlangs = network._rates @ network.demands
    what = f"a network of {size:.3g} populations and {erlangs.sum():.3g} open erlangs"
    require_memory(
        8 * size * (convolution.TABLES_AT_ONCE + (len(servers) + 12) * closed.sum()), what
    )
    customers = network.customers[closed].astype(int)
    offered = _twin_loads(network.demands[closed], servers - erlangs, customers)
    strides = np.cumprod(np.append(1, customers + 1))[:-1]
    counts = np.arange(int(size)) // strides[:, None] % (customers[:, None] + 1)
    room = np.vstack([np.full(int(size), True), counts < customers[:, None]])
    loads = np.vstack([erlangs, offered])
    queues = np.flatnonzero(np.isfinite(servers) & loads.any(axis=0))
    terms = sum(min(servers[j], poisson_range(loads[:, j].sum())[1]) + 30 for j in queues)
    require_operations(10 * (room.size + 5000) * terms * (len(queues).bit_length() + 2), what)

    factors = [_SharedFactor(loads[:, j], servers[j], room, strides) for j in queues]
    start = poisson_pmf(counts, offered[:, np.isinf(servers)].sum(axis=1)[:, None]).prod(axis=0)
    constants = convolution.all_constants(start, factors)
    others = convolution.leaving_one_out(start, factors)
    found, waits = np.full(len(closed), -1), np.zeros_like(network.demands)
    found[closed] -= strides
    for i, j in enumerate(queues):
        waits[:, j] = factors[i].add_waits(others(i))[found] / constants[found]
    return waits


def _twin_loads(demands: Array, servers: Array, customers: Array) -> Array:
    """Each closed class's erlangs at each node, in the ratios of a rough mean value analysis."""
    if not len(customers):
        return demands
    held = np.zeros(len(servers))
    for _ in range(200):
        times = demands * np.maximum(held / servers, 1)
        rates = customers / times.sum(axis=1)
        held = (held + rates @ times) / 2
    scale = convolution.twin_rate(rates @ demands, servers, customers.sum(), {})
    return scale * rates[:, None] * demands


class _SharedFactor(NodeFactor):
    """The first of the ``loads`` is open. Another's customer moves an entry that has ``room``."""

    def __init__(self, loads: Array, servers: float, room: Array, strides: Array) -> None:
        super().__init__(loads.sum(), servers)
        diagonals = loads[:, None] / loads.sum() * room, -np.append(0, strides)
        self.shift = sparse.dia_array(diagonals, shape=room.shape[1:] * 2)
        self.terms = np.append(np.zeros(self._bounded_part[0]), self._bounded_part[1])

    def add_to(self, table: Array) -> Array:
        return self._geometric(self._polynomial(self.terms, table))

    def add_waits(self, table: Array) -> Array:
        """The same with p(n) weighted by (n + 1) / c - 1, which is 0 until the servers are full."""
        if len(self.terms) < self.servers:
            return np.zeros_like(table)
        full = np.append(0 * self.terms, self.terms[-1] * self.load / (1 - self.load))
        return self._geometric(self._geometric(self._polynomial(full, table)))

    def _polynomial(self, terms: Array, table: Array) -> Array:
        total = np.zeros_like(table)
        for term in terms[::-1]:
            total = term * table + self.shift @ total
        return total

    def _geometric(self, table: Array) -> Array:
        """Buzen's recursion (13.4), g = table + load S g."""
        system = sparse.identity(len(table)) - self.load * self.shift
        return (1 - self.load) * spsolve_triangular(system.tocsr(), table)
