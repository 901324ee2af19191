"""M/G/1 served by size: shortest first, longest first and shortest remaining time (chapter 11).

Write R for the mean residual work in service, and a(x) and b(x) for the loads of the jobs that
outrank one of size x, with and without those of the same size. Phipps's mean wait is

    R / ((1 - a(x)) (1 - b(x))).    (11.4)

Under shortest remaining time (Schrage and Miller) R counts each size only up to x, and
interruptions add the integral to x of b / (1 - b), which gives (11.6). Everything is found from
G(x), the rate at which jobs longer than x arrive.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from qlib.errors import require_memory
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.discrete import Discrete
from qlib.models.distributions.phase_type import PhaseType
from qlib.models.systems.disciplines import LJF, SJF, SRPT
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array
from qlib.numerics.quadrature import Cells

# With so many nodes in a cell, and cells no wider than this, a power law is nearly a polynomial.
_ORDER, _WIDEST_RATIO = 10, 1.5


class JobSizes:
    """The waits by size in a stable queue, which are the same for every class."""

    def __init__(self, queue: Queue, residual: float) -> None:
        self.discipline, self.load, self.residual = queue._discipline, queue.load, residual
        self.rates: dict[Distribution, float] = {}
        for rate, service in zip(queue._rates, queue._services):
            self.rates[service] = self.rates.get(service, 0.0) + rate
        self.tables = {
            service: Discrete(values=atoms[0], probabilities=atoms[1])
            for service in self.rates
            if (atoms := service._atoms()) is not None
        }
        # Between atoms G is constant, so one node to a cell is exact if there is nothing else.
        order = 1 if len(self.tables) == len(self.rates) else _ORDER
        edges = _edges([self.tables.get(service, service) for service in self.rates])
        require_memory(8 * len(edges) * order * (order + 16), f"a table of {len(edges)} job sizes")
        self.cells = Cells(edges, order)
        self.longer = np.zeros_like(self.cells.nodes)
        self.beyond: dict[Distribution, float] = {}
        for service, rate in self.rates.items():
            tail = self.tables.get(service, service).sf(self.cells.nodes)
            self.longer += rate * tail
            # A heavy tail can keep some of its mean beyond the largest floating-point number.
            missed = service.mean() - np.sum(self.cells.weights * tail)
            self.beyond[service] = missed if missed > 1e-10 * service.mean() else 0.0
        self.load_beyond = sum(rate * self.beyond[service] for service, rate in self.rates.items())
        self.spare = 1 - self.load + self._load_above(self.cells.nodes, self.longer)

    def _wait(self, x: Array) -> Array:
        above = np.clip(self._load_above(x, self._rate_above(x)), 0, self.load)
        tied = x * sum(self.rates[service] * table.pmf(x) for service, table in self.tables.items())
        if self.discipline == LJF:
            return self.residual / ((1 - above) * (1 - above - tied))  # (11.4)
        spare = 1 - self.load + above
        if self.discipline == SJF:
            return self.residual / (spare * (spare + tied))  # (11.4)
        residual = self.cells.integral_to(self.cells.nodes * self.longer, x)
        interrupted = self.cells.integral_to(np.maximum(1 / self.spare - 1, 0), x)
        farther = np.maximum(x - self.cells.edges[-1], 0) * self.load / (1 - self.load)
        return residual / (spare * (spare + tied)) + interrupted + farther  # (11.6)

    def wait_at(self, size: float) -> float:
        return float(self._wait(np.array([size]))[0])

    def mean_waits(self) -> dict[Distribution, float]:
        means = self._averages(self._wait)
        if self.discipline == SRPT and self.load_beyond:
            # Out there a job is slowed by 1 / spare, averaged here over the load that is left.
            slowdown = math.log1p(self.load_beyond / (1 - self.load)) / self.load_beyond
            return {s: mean + self.beyond[s] * (slowdown - 1) for s, mean in means.items()}
        return means

    def srpt_wait_probabilities(self) -> dict[Distribution, float]:
        """A job waits if it finds less than its size left in service, or is interrupted."""

        def delayed(x: Array) -> Array:
            blocked = self.cells.integral_to(self.longer, x)
            interruptions = np.maximum(self._rate_above(np.zeros(1)) * x - blocked, 0)
            return blocked - (1 - blocked) * np.expm1(-interruptions)

        return self._averages(delayed)

    def _rate_above(self, x: Array) -> Array:
        tails = (rate * self.tables.get(s, s).sf(x) for s, rate in self.rates.items())
        return sum(tails, np.zeros_like(x))

    def _load_above(self, x: Array, rate_above: Array) -> Array:
        return x * rate_above + self.cells.integral_from(self.longer, x) + self.load_beyond

    def _averages(self, function: Callable[[Array], Array]) -> dict[Distribution, float]:
        """The mean of a function of size under each service distribution."""
        edges = self.cells.edges
        at_edges, at_nodes = function(edges), function(self.cells.nodes)

        def average(service: Distribution) -> float:
            if table := self.tables.get(service):
                return float(table.probabilities @ at_edges[np.searchsorted(edges, table.values)])
            inside = np.sum(self.cells.masses(service.sf) * at_nodes)
            return inside + service.sf(edges[-1]) * at_edges[-1]

        return {service: float(average(service)) for service in self.rates}


def _edges(services: Sequence[Distribution]) -> Array:
    """Sizes between which every distribution, and so the wait, is nearly a polynomial."""
    edges = np.zeros(1)
    for service in sorted(services, key=lambda service: isinstance(service, PhaseType)):
        knots = service.values if isinstance(service, Discrete) else _useful_knots(service)
        if isinstance(service, PhaseType):
            # With no corners to hit, any edge near a knot will do: many classes share one grid.
            unsplit = np.diff(np.searchsorted(edges, knots)) == 0
            knots = knots[np.append(unsplit, True) | np.append(False, unsplit)]
        edges = np.union1d(edges, knots)
    smooth = [service.mean() for service in services if not isinstance(service, Discrete)]
    if smooth:
        logs = np.arange(
            math.log(1e-12 * min(smooth)), math.log(edges[-1]), math.log(_WIDEST_RATIO)
        )
        edges = np.union1d(edges, np.exp(logs))
    return edges


def _useful_knots(service: Distribution) -> Array:
    """Those that are neither vanishingly small nor past the last of the work."""
    knots = service._knots()
    last = np.flatnonzero(knots * service.sf(knots) > 1e-20 * service.mean())[-1]
    knots = knots[: last + 2]
    return knots[knots > 1e-30 * service.mean()]
