"""MAP/PH/c/K as a quasi-birth-and-death process (chapters 8 and 14).

The level is the number in the system. A phase is a pair, of the arrival phase and the state of the
busy servers, and the second counts fastest. With one server, and (x) for the Kronecker product,
the rates up a level, within it and down, and their balance, are

    up = D1 (x) I,    local = D0 (x) I + I (x) S,    down = I (x) s beta,    (14.4)
    p[n - 1] up + p[n] local + p[n + 1] down = 0.                            (14.5)

With several, the steps of the servers counted by phase take the places of beta, S and s.
With no capacity p[n] = p[1] R^(n - 1), by (14.6), and ``tandem/node.py`` solves it so. Here
``Levels`` solves (14.5) itself, which serves any capacity and any number of servers. An arrival
sees each state in proportion to its rate of arrivals, as in (8.6) and (14.9).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import comb

from qlib.analysis.common.laws import CountLaw, Law, matrix_exponential, no_wait, then_served
from qlib.analysis.common.means import fcfs_metrics
from qlib.analysis.common.stages import delays_on_finding, time_to_clear
from qlib.errors import NoExactSolution, require_memory
from qlib.models.arrivals.superposition import class_matrices, kronecker_sum
from qlib.models.distributions.phase_type import PhaseType
from qlib.models.distributions.structure import as_phase_type
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array
from qlib.numerics.copies import copy_blocks
from qlib.numerics.levels import Blocks, Levels, rate_and_passage
from qlib.numerics.markov import time_spent
from qlib.numerics.weights import poisson_range

# With more phases than this, the workload method is quicker where it applies.
_MOST_PHASES = 400
_SLOWEST_DECAY = 1e-11  # of the wait's tail, per service time; rounding would spoil a slower one


def level_blocks(
    d0: Array, d1: Array, service: PhaseType, servers: float = 1
) -> Callable[[float], Blocks]:
    """The blocks of each level, which above the number of servers are (14.4)."""
    each_arrival = np.eye(len(d0))
    if service.phases == 1:  # the same, but quick enough for very many servers
        ends = service.exit_rates * each_arrival
        return lambda n: Blocks(d1, d0 - min(n, servers) * ends, min(n, servers) * ends)
    serving = copy_blocks(service.initial, service.subgenerator, service.exit_rates, int(servers))

    def blocks(n: float) -> Blocks:
        begin, moves, finish = serving(int(n))
        return Blocks(np.kron(d1, begin), kronecker_sum(d0, moves), np.kron(each_arrival, finish))

    return blocks


@Support(Queue, "servers", "capacity").when
def applies(queue: Queue) -> bool:
    # The workload method takes these too, and gives more for classes.
    unbounded_single = queue.servers == 1 and queue.capacity is None
    if (unbounded_single and len(queue._rates) > 1) or not (phases := _phases(queue)):
        return False
    arriving, serving = phases
    too_many = math.isinf(queue.servers) or (unbounded_single and arriving * serving > _MOST_PHASES)
    return serving == 1 or not too_many


def is_small(queue: Queue) -> bool:
    """Whether a queue with one server is such a process, of few enough phases to be quick."""
    return math.prod(_phases(queue) or [math.inf]) <= _MOST_PHASES


def _phases(queue: Queue) -> tuple[int, int] | None:
    """Those of the arrivals and of the service, if every class has the same phase-type one."""
    first, *others = map(as_phase_type, queue._services)

    def same(a: PhaseType, b: PhaseType) -> bool:
        starts_alike = np.array_equal(a.initial, b.initial)
        return starts_alike and np.array_equal(a.subgenerator, b.subgenerator)

    shared = first and all(law and same(first, law) for law in others)
    found = class_matrices(queue._input) if shared else None
    return (len(found[0]), first.phases) if first and found else None


def solve(queue: Queue) -> Metrics:
    chain = _Chain(queue)
    metrics = _Arriving(chain, chain.d1).metrics()
    metrics |= {"number": chain.number, "matrices": chain.matrices}
    metrics |= {"workload": chain.workload} if chain.in_turn else {}
    return metrics | {"classes": lambda: [_Arriving(chain, mark).metrics() for mark in chain.marks]}


class _Chain:
    """The blocks of the process, and what it gives as averages over time."""

    def __init__(self, queue: Queue) -> None:
        service, found = as_phase_type(queue._services[0]), class_matrices(queue._input)
        assert service is not None and found is not None
        self.service, (d0, self.marks) = service, found
        self.servers, self.capacity = queue.servers, queue.capacity or math.inf
        busy = int(min(queue.servers, poisson_range(queue._offered)[1]))
        _require_room(queue, busy, len(d0), service.phases)
        # Whether the services that end while all are busy are as one server's, one after another.
        self.in_turn = self.servers == 1 or service.phases == 1
        self.d1, self.unit = np.sum(self.marks, axis=0), service.mean()
        self.rates = level_blocks(d0, self.d1, service, self.servers)
        self.levels = Levels(self.blocks, self.servers, self.capacity, likely=busy)  # (14.5)
        # The levels with a server idle, by arrival phase.
        self.head = np.array([p.reshape(len(d0), -1).sum(axis=1) for p in self.levels.head])

    def blocks(self, level: float) -> Blocks:
        """With a mean service time as the unit, so that the rates are of moderate size."""
        return Blocks(*(self.unit * block for block in self.rates(level)))

    def busy(self, servers: float) -> tuple[Array, Array]:
        """The moves and restarts of so many servers with a line behind them."""
        nobody = np.zeros((1, 1))
        return level_blocks(nobody, nobody, self.service, servers)(servers + 1)[1:]

    def matrices(self) -> dict[str, Array]:
        """R and G of the levels with every server busy; with a capacity, as if there were none."""
        if math.isinf(self.servers):
            return {}
        return dict(zip("RG", rate_and_passage(*self.blocks(self.servers + 1))))  # (14.6), (14.10)

    def number(self) -> CountLaw:
        levels, ones = self.levels, np.ones(len(self.levels.full))
        full, counts, head = levels.full.sum(), np.arange(len(self.head)), self.head.sum(axis=1)
        mean = counts @ head + (len(counts) * levels.body + levels.moment) @ ones
        return CountLaw(
            lambda n: levels.at(n, ones, head)[0] + full * (n == self.capacity),
            lambda n: levels.at(n + 1, ones, head)[1] + full,
            mean + (full and full * self.capacity),
            largest=self.capacity,
        )

    def workload(self) -> Law:
        everywhere = np.ones(len(self.d1))
        if self.servers == 1 and not self.levels.full.any():
            return matrix_exponential(*self.unbounded_wait(everywhere))
        table = self.table(everywhere, start=1)
        if self.levels.full.any():
            table = np.vstack([table, self.levels.full @ self.by_servers(everywhere)])
        return time_to_clear(table, *self.busy(1))

    def by_servers(self, weights: Array) -> Array:
        return np.kron(weights[:, None], np.eye(len(self.levels.full) // len(weights)))

    def table(self, weights: Array, start: float) -> Array:
        """From level ``start`` up to but not the last, by the servers' state, weighted by phase."""
        stop, columns = self.levels.reach, self.by_servers(weights)
        require_memory(64 * stop * columns.shape[1], f"a distribution over {stop} levels")
        head = np.outer(self.head @ weights, self.service.initial)  # an idle server's next phase
        return self.levels.at(np.arange(start, stop, dtype=float), columns, head)[0]

    def unbounded_wait(self, weights: Array) -> tuple[Array, Array]:
        """The wait, seen with these weights on the arrival phases, as a phase-type law.

        While all servers are busy the wait falls at rate 1, and each arrival lifts it through the
        servers' states until a service ends. Its density at x is entering exp(climb x) returning
        weights: climb moves among the phases in which x is crossed upwards, and returning, from G,
        leads to those in which x is next crossed downwards.
        """
        (up, local, down), starting = self.blocks(self.servers), self.rates(self.servers - 1).up
        _, passage = rate_and_passage(*self.blocks(self.servers + 1))
        returning = time_spent(local + up @ passage, down.sum(axis=1)) @ down
        climb = np.kron(np.eye(len(weights)), self.busy(self.servers)[0]) + returning @ starting
        entering = self.levels.head[-1] @ starting
        weights = np.repeat(weights, len(starting) // len(weights))
        if -np.linalg.eigvals(climb).real.max() < _SLOWEST_DECAY * self.servers / self.unit:
            raise NoExactSolution(
                "the wait spreads over more than 10^11 service times, so rounding would spoil its "
                "distribution; its mean and the number in the system are still given"
            )
        beyond = np.linalg.solve(-climb, returning @ weights)
        return entering * beyond, climb * beyond / beyond[:, None]


def _require_room(queue: Queue, busy: int, arrival_phases: int, service_phases: int) -> None:
    states = comb(queue.servers + service_phases - 1, service_phases - 1)  # of all the servers
    phases = arrival_phases * min(states, 1e50)
    what = f"a quasi-birth-and-death process with {phases:.6g} phases and {busy} busy servers"
    halvings = 40 if queue.capacity is None else 3 * math.log2(queue.capacity - queue.servers + 1)
    require_memory(8 * phases**2 * (busy + 10 * halvings + 20) + 4000 * busy, what)


class _Arriving:
    """What the customers of one mark find: each state counts by its rate of such arrivals."""

    def __init__(self, chain: _Chain, mark: Array) -> None:
        levels, by_phase = chain.levels, mark.sum(axis=1)
        self.rates = np.repeat(by_phase, len(levels.full) // len(mark))
        self.chain, self.lost, self.everyone = chain, levels.full @ self.rates, mark is chain.d1
        self.throughput = chain.head.sum(axis=0) @ by_phase + levels.body @ self.rates
        self.weights = by_phase / self.throughput  # (14.9)
        self.waits = levels.body @ self.rates / self.throughput

    def mean_wait(self) -> float:
        chain, levels, service = self.chain, self.chain.levels, self.chain.service
        if self.everyone:  # by Little's law
            full = levels.full.sum()
            waiting = levels.moment.sum() + (full and full * (chain.capacity - chain.servers))
            return waiting / self.throughput
        if not chain.in_turn:
            return self.wait().mean()
        residual = time_spent(service.subgenerator, service.exit_rates).sum(axis=1)
        in_service = self.weights @ levels.body.reshape(-1, service.phases) @ residual
        in_line = levels.moment @ self.rates / self.throughput * chain.unit
        return (in_service + in_line) / chain.servers

    def metrics(self) -> Metrics:
        service, servers = self.chain.unit, self.chain.servers
        loss = self.lost / (self.lost + self.throughput)  # (8.6)
        means = fcfs_metrics(
            self.throughput, service, self.mean_wait(), self.waits, servers=servers, loss=loss
        )
        return means | {"wait": self.wait, "sojourn": self.sojourn}

    def wait(self) -> Law:
        chain = self.chain
        if not self.waits:
            return no_wait()
        if not chain.levels.full.any():
            return matrix_exponential(*chain.unbounded_wait(self.weights))
        return time_to_clear(chain.table(self.weights, chain.servers), *chain.busy(chain.servers))

    def sojourn(self) -> Law:
        chain, service = self.chain, self.chain.service
        if not self.waits:
            return matrix_exponential(service.initial, service.subgenerator)
        if not chain.levels.full.any():
            initial, rates = chain.unbounded_wait(self.weights)
            exits, at_once = np.maximum(-rates.sum(axis=1), 0), max(1 - initial.sum(), 0)
            return then_served(initial, rates, exits, at_once, service)
        if not chain.in_turn:
            raise NoExactSolution("wait is solved for this queue, but not sojourn; try simulate")
        found = chain.table(self.weights, start=0)
        if chain.servers == 1:
            return time_to_clear(found, *chain.busy(1))
        return delays_on_finding(found[:, 0], int(chain.servers), 1 / service.mean())[1]
