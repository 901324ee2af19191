"""The results of a closed network, whichever method found its throughput."""

from collections.abc import Callable
from functools import cache
from typing import Any

from qlib.analysis.common.laws import Law, no_wait, tabulated
from qlib.analysis.common.means import mean_metrics
from qlib.analysis.common.stages import delays_on_finding
from qlib.analysis.networks.jackson import load_dependent_metrics, network_metrics, unvisited
from qlib.analysis.networks.node_factor import nobody
from qlib.models.distributions.phase_type import Exponential
from qlib.models.systems.base import Metrics
from qlib.models.systems.networks import ClosedNetwork, Node
from qlib.numerics.arrays import TINY, Array


def closed_metrics(
    network: ClosedNetwork,
    throughput: float,
    marginal: Callable[[int, int], Array],
    found: Array | None = None,
) -> Metrics:
    """``marginal(j, m)`` is the distribution of the number at node j, with m in the network.

    A method that knows ``found[j]``, the chance that an arrival at node j waits and the mean
    number of departures that it waits for, spares the means from computing that distribution.
    """
    count = network.customers
    # Rounding must not carry a saturated node past its capacity.
    fastest = [max(node.rates) * node.servers for node in network._nodes]
    throughput = min(throughput, 1 / max(*network._visits / fastest, TINY))

    def at(node: Node) -> Metrics:
        """By the arrival theorem, a customer finds the node as it is with one customer fewer."""
        j, mu, servers = node.index, node.service_rate, node.servers
        if not (rate := throughput * network._visits[j]):
            return unvisited(node)

        def delays() -> tuple[Law, Any]:
            if servers >= count:
                return no_wait(), Exponential(rate=mu)
            return delays_on_finding(marginal(j, count - 1), int(servers), mu)

        @cache
        def waiting() -> tuple[float, float]:
            """The chance of a wait and its mean. Throughputs alone must not cost every marginal."""
            if found is not None and servers < count:
                return found[j, 0], found[j, 1] / (servers * mu)
            return (law := delays()[0]).sf(0), law.mean()

        if node.load_dependent:
            return load_dependent_metrics(rate, tabulated(marginal(j, count)), waiting()[0])
        return mean_metrics(rate, 1 / mu, 0.0, servers=servers) | {
            "wait_probability": lambda: waiting()[0],
            "mean_number": lambda: min(rate * (waiting()[1] + 1 / mu), count),
            "mean_queue_length": lambda: rate * waiting()[1],
            "mean_sojourn": lambda: waiting()[1] + 1 / mu,
            "mean_wait": lambda: waiting()[1],
            "mean_sojourn_at": lambda size: waiting()[1] + size,
            "number": lambda: tabulated(marginal(j, count)),
            "workload": lambda: delays_on_finding(marginal(j, count), 1, mu)[0],
            "wait": lambda: delays()[0],
            "sojourn": lambda: delays()[1],
        }

    nodes = cache(lambda: [at(node) | {"model": node} for node in network._nodes])
    metrics = network_metrics(throughput, count, nodes)
    return metrics | {"number": lambda: tabulated(nobody(count + 1)[::-1])}
