"""Open networks by Jackson's theorem (chapter 12).

    lambda_j = gamma_j + sum over i of lambda_i P_ij,    (12.1)
    p(n) = product over j of (1 - rho_j) rho_j^n_j,      (12.2)
    E[T] = sum over j of E[N_j] / gamma.                 (12.3)

The network solves the traffic equations when it is made. At any one moment the nodes hold
independent numbers, each as in an M/M/c queue fed at its rate. An arriving customer sees that same
distribution, so the M/M/c wait and sojourn hold for each visit. Those of successive visits are in
general dependent, and of the whole stay only the means are known.
"""

import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from qlib.analysis import mmck
from qlib.analysis.birth_death import product_solution
from qlib.analysis.common.laws import CountLaw, Curve, growing, no_wait, tabulated
from qlib.analysis.common.means import fcfs_metrics, mean_metrics
from qlib.analysis.disciplines import sharing
from qlib.analysis.networks.node_factor import NodeFactor, nobody
from qlib.errors import require_memory
from qlib.models.arrivals.base import Poisson
from qlib.models.distributions.phase_type import Exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.networks import Node, OpenNetwork
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array, held, tail_sums

applies = Support(OpenNetwork, "servers", "load dependence")


def solve(network: OpenNetwork) -> Metrics:
    flows = network._rate * network._visits  # (12.1)
    nodes: list[Metrics] = [_alone(n, r) | {"model": n} for n, r in zip(network._nodes, flows)]
    present = math.fsum(node["mean_number"] for node in nodes)
    metrics = network_metrics(network._rate, present, lambda: nodes)
    return metrics | {"number": lambda: _total_number(nodes, present)}


def network_metrics(throughput: float, present: float, nodes: Callable) -> Metrics:
    def waiting() -> float:
        lengths = (node["mean_queue_length"] for node in nodes())
        return math.fsum(length() if callable(length) else length for length in lengths)

    return {
        "throughput": throughput,
        "loss_probability": 0.0,
        "mean_number": present,
        "mean_queue_length": waiting,
        "mean_sojourn": present / throughput,  # (12.3)
        "mean_wait": lambda: waiting() / throughput,
        "nodes": nodes,
    }


def unvisited(node: Node) -> Metrics:
    """A node that gets no traffic. Its times are the limits as its traffic falls to nothing."""
    means = fcfs_metrics(0.0, 1 / node.service_rate, wait=0.0, wait_probability=0.0)
    empty = {"number": tabulated(nobody(1)), "workload": no_wait}
    return means | empty | {"wait": no_wait, "sojourn": Exponential(rate=node.service_rate)}


def _alone(node: Node, rate: float) -> Metrics:
    """By (12.2), each node is solved as if it stood alone."""
    if not rate / node.service_rate:
        return unvisited(node)
    if node.load_dependent:
        number = _load_dependent_number(node.rates, rate)
        return load_dependent_metrics(rate, number, number.sf(0))
    queue = Queue(Poisson(rate=rate), Exponential(rate=node.service_rate), servers=node.servers)
    return (sharing if math.isinf(node.servers) else mmck).solve(queue)


def load_dependent_metrics(rate: float, number: CountLaw, waits: float) -> Metrics:
    """Later arrivals change the speed, so of the times only the means are known."""
    busy = number.sf(0)
    means = mean_metrics(rate, busy / rate, max(number.mean() - busy, 0) / rate)
    return means | {"number": number, "wait_probability": waits}


def _load_dependent_number(rates: tuple[float, ...], rate: float) -> CountLaw:
    """The chain (3.4), with all its states from the ``last`` on, which are geometric, as one."""
    last, load = len(rates), rate / rates[-1]
    masses = product_solution(np.full(last, rate), np.append(rates[:-1], rates[-1] - rate))
    tails = tail_sums(masses)[:-1]

    def extended(table: Array) -> Curve:
        return lambda n: held(table, n) * load ** np.maximum(n + 1 - len(table), 0)

    masses[-1] *= 1 - load
    return CountLaw(extended(masses), extended(tails), tails.sum() + tails[-1] * load / (1 - load))


def _total_number(nodes: list[Metrics], mean: float) -> CountLaw:
    """Tails are summed as P(Y + Z > n) = P(Z > n) + sum over k of P(Z = k) P(Y > n - k)."""

    def table(size: int) -> tuple[Array, Array]:
        require_memory(160 * size, f"the distribution of up to {size} customers")
        masses, tails = nobody(size), np.zeros(size)
        for node, rate, number in map(itemgetter("model", "throughput", "number"), nodes):
            factor = NodeFactor(rate / node.service_rate, node.servers)
            if node.load_dependent:
                factor = NodeFactor(0, math.inf, number.pmf(np.arange(size)))
            masses = factor.add_to(masses)
            tails = factor.add_to(tails) + number.sf(np.arange(size))
        return masses, tails

    return growing(table, mean)
