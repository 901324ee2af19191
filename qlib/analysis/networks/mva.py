"""Closed networks by mean value analysis (chapter 13).

With single servers of demand D and delays that total Z, each population m follows by (13.7):

    R(m) = D (1 + N(m - 1)),    throughput(m) = m / (Z + sum of R(m)),    N(m) = throughput(m) R(m).

The usual extension to several servers finds the chance of an empty node as 1 less the rest, and
its rounding errors grow until the throughput is negative. Here a node of c servers enters the
recursion as one server c times as fast, and the fewer than c customers whom that leaves out are
then added exactly, as ``node_factor`` explains. No step subtracts. The distributions, and with
several servers the means at the nodes, come from convolution.
"""

import numpy as np

from qlib.analysis.birth_death import product_solution
from qlib.analysis.networks.closed import closed_metrics
from qlib.analysis.networks.convolution import OpenTwin
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.networks import ClosedNetwork
from qlib.numerics.arrays import Array
from qlib.progress import chunks

applies = Support(ClosedNetwork, "servers")


def _recursion(demands: Array, delay: float, customers: int) -> tuple[Array, Array]:
    """By (13.7), 1 / throughput for 1 .. customers, and the mean numbers that the last finds."""
    intervals = np.empty(customers)
    present = found = np.zeros(len(demands))
    for part in chunks(customers, doing="solving"):
        for m in range(part.start, part.stop):
            found = present
            residence = demands * (1 + found)
            intervals[m] = interval = (delay + residence.sum()) / (m + 1)
            present = residence / interval
    return intervals, found


def solve(network: ClosedNetwork) -> Metrics:
    twin = OpenTwin(network)
    demands, delays = twin.offered / twin.servers, np.isinf(twin.servers)
    intervals, ahead = _recursion(demands, twin.offered[delays].sum(), network.customers)
    if len(several := np.flatnonzero((twin.servers > 1) & ~delays)):
        constants = product_solution(intervals, np.ones(len(intervals)))  # by (13.6)
        for j in several:
            constants = twin.factors[j].add_bounded_part(constants)
        throughput = twin.rate * (constants[-2] / constants[-1])
        return closed_metrics(network, throughput, twin.marginal)
    # An arrival waits if the server is busy in the network that has one customer fewer.
    busy = demands / intervals[-2] if network.customers > 1 else np.zeros(len(demands))
    throughput = twin.rate / intervals[-1]
    return closed_metrics(network, throughput, twin.marginal, np.column_stack([busy, ahead]))
