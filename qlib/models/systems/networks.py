"""Networks of product form (chapters 12 and 13)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.errors import require_stable
from qlib.models import checks
from qlib.models.base import Model
from qlib.models.systems.base import Feature, System
from qlib.models.systems.routing import closed_visits, open_visits, routing_matrix
from qlib.models.types import Rates, Times, Whole
from qlib.numerics.arrays import Array


class Node(Model):
    """What a result in ``nodes`` is about. ``rates`` are with 1, 2, ... customers present."""

    def __init__(self, *, index: int, servers: float, rates: tuple[float, ...]) -> None:
        self.index, self.servers, self.rates = index, servers, rates
        self.service_rate, self.load_dependent = rates[0], len(rates) > 1
        if self.load_dependent and servers != 1:
            raise ValueError(f"service_rates[{index}] lists total rates, so its servers must be 1")

    def _title(self) -> str:
        return f"node {self.index}"


class Network(System):
    """A network of one class. ``_visits`` is each node's mean visits per stay, or per cycle."""

    _visits: Array

    def __init__(self, service_rates: Rates, routing: ArrayLike, servers: ArrayLike) -> None:
        rates = checks.each("service_rates", service_rates, _rates, "with an entry for each node")
        self.routing, self._exits = routing_matrix(routing, len(rates))
        self.servers, self._nodes = _nodes(servers, rates)
        given = tuple(each if each[1:] else each[0] for each in rates)
        self.service_rates: Any = given if max(map(len, rates)) > 1 else np.array(given)
        self._means = 1 / np.array([[each[0] for each in rates]])  # a row for each class

    def _features(self) -> set[Feature]:
        varying = {"load dependence" for node in self._nodes if node.load_dependent}
        return super()._features() | varying


class OpenNetwork(Network):
    """A Jackson network: customers come from outside, visit some nodes, and leave.

    Poisson streams enter the nodes at ``arrival_rates``. Node j serves in order of arrival, each
    of its servers at the exponential rate ``service_rates[j]``, and has unlimited room. From node
    i a customer goes to node j with probability ``routing[i][j]``, and leaves with what the row
    lacks of 1. ``servers`` is one number or a list, and ``math.inf`` makes a pure delay.

    A list in ``service_rates`` makes a load-dependent node: one server, with these rates when
    1, 2, ... customers are present. The last holds from there on.

    A result is about a customer's whole stay, and its ``nodes[j]`` about one visit to node j. A
    node that gets no traffic is empty, and its times are those that a lone visitor would have.

    >>> from qlib import solve
    >>> resent = OpenNetwork(arrival_rates=[1, 0], service_rates=[4, 3], routing=[[0, 1], [0.5, 0]])
    >>> result = solve(resent)
    >>> round(result.nodes[1].throughput, 9), round(result.mean_sojourn, 9)
    (2.0, 3.0)
    """

    _called = "open network"

    def __init__(
        self,
        *,
        arrival_rates: ArrayLike,
        service_rates: Rates,
        routing: ArrayLike,
        servers: ArrayLike = 1,
    ) -> None:
        super().__init__(service_rates, routing, servers)
        self.arrival_rates = checks.vector("arrival_rates", arrival_rates, len(self._nodes))
        self._rate = checks.positive("the sum of arrival_rates", sum(self.arrival_rates.tolist()))
        self._visits = open_visits(self.arrival_rates / self._rate, self.routing, self._exits)

    def _require_steady_state(self) -> None:
        loads = self._rate * self._visits / [node.rates[-1] * node.servers for node in self._nodes]
        # The rounding of a routing probability is magnified each time a customer comes round.
        doubt = min(math.ulp(1.0) * self._visits.sum(), 1e-7)
        require_stable(loads.max() * (1 + doubt), f"node {loads.argmax()}")


class ClosedNetwork(Network):
    """A Gordon-Newell network, in which a fixed number of ``customers`` circulate for ever.

    The other arguments are those of ``OpenNetwork``, but each row of ``routing`` sums to 1, and
    every node leads to node 0. A result's ``throughput`` and times are for one cycle, from an
    arrival at node 0 to the same customer's next; its ``nodes[j]`` is about one visit to node j.

    ``solve`` takes ``method="convolution"``, the default, or ``method="mva"``. Both are stable at
    any population, and probabilities keep their relative accuracy down to about 1e-250.

    >>> from qlib import solve
    >>> ring = ClosedNetwork(customers=3, service_rates=[1, 1], routing=[[0, 1], [1, 0]])
    >>> round(solve(ring).throughput, 9), round(solve(ring, "mva").nodes[0].number.pmf(3), 9)
    (0.75, 0.25)
    """

    _called = "closed network"

    def __init__(
        self,
        *,
        customers: Whole,
        service_rates: Rates,
        routing: ArrayLike,
        servers: ArrayLike = 1,
    ) -> None:
        self.customers = checks.whole("customers", customers)
        super().__init__(service_rates, routing, servers)
        self._visits = closed_visits(self.routing, self._exits)

    def _simulate_adds(self, metric: str) -> bool:
        return metric != "records"


class MulticlassNetwork(System):
    """A BCMP network, in which a job of class k needs the mean service ``demands[k][j]`` at node j.

    Class k is closed if ``customers[k]`` is above 0, and open, with Poisson arrivals, if
    ``arrival_rates[k]`` is. The jobs at a node share its ``servers``, none getting more than one.
    ``math.inf`` makes a pure delay. A result, its ``classes[k]`` and their ``nodes[j]`` give means
    per job. These do not depend on the route or on the distributions; in a simulation a job goes
    through its nodes in order, and needs an exponential time at each.

    >>> from qlib import solve
    >>> both = MulticlassNetwork(demands=[[1, 0], [1, 2]], customers=[0, 3], arrival_rates=[0.5, 0])
    >>> round(solve(both).classes[1].throughput, 9)
    0.375
    """

    _called = "multiclass network"

    def __init__(
        self,
        *,
        demands: ArrayLike | Sequence[Times],
        customers: ArrayLike | None = None,
        arrival_rates: ArrayLike | None = None,
        servers: ArrayLike = 1,
    ) -> None:
        self.demands = self._means = checks.rows_of_times("demands", demands)
        classes, size = self.demands.shape
        self.customers, self.arrival_rates = (
            np.zeros(classes) if given is None else checks.vector(name, given, classes)
            for name, given in [("customers", customers), ("arrival_rates", arrival_rates)]
        )
        self._rates = self.arrival_rates
        self._visits = (self.demands > 0) & (self.customers + self._rates > 0)[:, None]
        self.servers, self._nodes = _nodes(servers, [(1.0,)] * size)
        for k, count in enumerate(self.customers):
            total = f"the sum of demands[{k}]"
            checks.in_scale(total, checks.positive(total, self.demands[k].sum()))
            if checks.whole(f"customers[{k}]", count, least=0) and self._rates[k]:
                raise ValueError(f"class {k} has customers and arrival_rates; make one of them 0")
        if not self._visits.any():
            raise ValueError("customers or arrival_rates must be above 0 for at least one class")

    def _require_steady_state(self) -> None:
        loads = self._rates @ self.demands / self.servers
        require_stable(loads.max(), f"node {loads.argmax()}")

    def _simulate_adds(self, metric: str) -> bool:
        return metric in ("wait_probability", "wait", "sojourn")


def _rates(name: str, given: Any) -> tuple[float, ...]:
    rates = checks.vector(name, given if np.iterable(given) else [given], zeros=False).tolist()
    for rate in rates:
        checks.in_scale(name, rate)
    return tuple(rates)


def _nodes(given: Any, rates: Sequence[tuple[float, ...]]) -> tuple[Any, tuple[Node, ...]]:
    """The argument ``servers``, checked, and the nodes."""
    listed, size = isinstance(given, list | tuple) or np.ndim(given), len(rates)
    if listed and len(given) != size:
        raise ValueError(f"servers must be one number or a list of {size}, not of {len(given)}")
    nodes = tuple(
        Node(index=j, servers=checks.whole_or_infinite(f"servers at node {j}", c), rates=rates[j])
        for j, c in enumerate(given if listed else [given] * size)
    )
    return tuple(node.servers for node in nodes) if listed else nodes[0].servers, nodes
