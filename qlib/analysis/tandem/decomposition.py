"""Solving a tandem one node at a time (chapter 17).

Each node is a MAP/PH/1 queue. Its departures are the MAP whose U1 holds the queue's steps down a
level, and whose U0 holds all its other steps (17.1). That MAP has infinitely many phases, so a
``fit`` replaces it with a small stand-in, which feeds the next node. The means of the nodes add up.
The fits are in ``two_state`` and ``two_regime``.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qlib.analysis import mmck, qbd
from qlib.analysis.common.laws import Law, matrix_exponential
from qlib.analysis.tandem.departures import TruncatedDepartures
from qlib.analysis.tandem.node import Node
from qlib.errors import NoExactSolution, require_memory
from qlib.models.arrivals.base import Arrivals, Poisson
from qlib.models.arrivals.modulated import MAP
from qlib.models.distributions.phase_type import PhaseType
from qlib.models.distributions.structure import as_phase_type, is_exponential
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.models.systems.tandem import Tandem
from qlib.results import MEANS

# The article's level of truncation.
TRUNCATION = 10

# Arrival phases times service phases. The work at a node grows as the cube of this.
MOST_PHASES = 600

# From a node, and the services of those after it, to the arrivals of the next.
Fit = Callable[[Node, Sequence[PhaseType]], Arrivals]


class CannotFit(Exception):
    """Why a method has no stand-in for a node's departures."""


@Support(Tandem).when
def applies(line: Tandem) -> bool:
    """Whether the arrivals are Markovian and the services phase-type."""
    return all(map(as_phase_type, line.services)) and (
        line.arrivals._is_poisson() or line.arrivals._matrices() is not None
    )


@Support(Tandem).when
def needs_no_fit(line: Tandem) -> bool:
    """Whether every node is an M/M/1 queue, so that every method is exact."""
    return line.arrivals._is_poisson() and all(map(is_exponential, line.services))


def solve_in_turn(line: Tandem, method: str, fit: Fit, truncation: int = TRUNCATION) -> Metrics:
    services: list[Any] = list(map(as_phase_type, line.services))
    arrivals, exact, nodes = _one_stream(line.arrivals), True, list[Metrics]()
    for j, service in enumerate(services):
        try:
            require_small(arrivals, service)
            queue = Queue(arrivals, service)
            nodes.append(_node_metrics(queue, truncation) | {"model": queue, "exact": exact})
            # By Burke's theorem an M/M/1 queue passes its Poisson arrivals on.
            if j + 1 < len(services) and not mmck.applies(queue):
                arrivals, exact = fit(Node(arrivals, service), services[j + 1 :]), False  # (17.1)
        except CannotFit as reason:
            raise NoExactSolution(
                f"the {method} method fails at node {j}: {reason}; use simulate(model) instead"
            ) from None
    metrics: Metrics = {name: math.fsum(node[name] for node in nodes) for name in MEANS}
    metrics |= {"throughput": line.arrivals.rate, "loss_probability": 0.0, "nodes": nodes}
    if needs_no_fit(line):
        metrics["sojourn"] = lambda: _end_to_end(line)
    return metrics | {"exact": exact}


def _end_to_end(line: Tandem) -> Law:
    """Nobody overtakes, so a customer's sojourns at M/M/1 nodes are independent."""
    size = len(line.services)
    require_memory(40 * size**2, f"the sojourn distribution of {size} nodes")
    spare = 1 / np.array([law.mean() for law in line.services]) - line.arrivals.rate  # (4.4)
    return matrix_exponential(np.eye(1, size)[0], np.diag(spare[:-1], k=1) - np.diag(spare))


def require_small(arrivals: Arrivals, service: PhaseType) -> None:
    if (phases := len(arrivals.d0) * service.phases) > MOST_PHASES:
        raise CannotFit(f"it needs a queue of {phases} phases, and the limit is {MOST_PHASES}")


def mean_sojourn(arrivals: Arrivals, service: PhaseType) -> float:
    require_small(arrivals, service)
    return qbd.solve(Queue(arrivals, service))["mean_sojourn"]


def _one_stream(arrivals: Arrivals) -> Arrivals:
    if arrivals._is_poisson():
        return Poisson(rate=arrivals.rate)
    return arrivals if len(arrivals._class_rates()) == 1 else MAP(d0=arrivals.d0, d1=arrivals.d1)


def _node_metrics(queue: Queue, truncation: int) -> Metrics:
    """The queue's own answer. Its ``matrices`` are ``arrivals``, ``departures`` and ``R``."""
    memoryless = mmck.applies(queue)

    def matrices() -> dict[str, Any]:
        node = Node(queue.arrivals, queue.service)
        departures = queue.arrivals if memoryless else TruncatedDepartures(node, truncation)
        return {"arrivals": queue.arrivals, "departures": departures, "R": node.rate_matrix}

    return (mmck if memoryless else qbd).solve(queue) | {"matrices": matrices}
