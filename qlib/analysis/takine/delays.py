"""The distributions of the workload, and of the wait and sojourn of any set of classes (15.9)."""

from functools import cache, cached_property, partial

import numpy as np
from scipy.linalg import block_diag, solve_sylvester

from qlib.analysis.common.laws import Curve, Law, independent_sum, matrix_exponential, then_served
from qlib.analysis.takine.grid import WorkloadGrid
from qlib.analysis.takine.tails import Tails
from qlib.analysis.takine.workload import Workload
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.phase_type import PhaseType
from qlib.numerics.arrays import TINY, Array

_MOST_STATES = 200  # beyond this, the grid is quicker than the matrix exponential


class Delays:
    def __init__(self, workload: Workload, most_states: float = np.inf) -> None:
        self.workload, self.traffic = workload, workload.traffic
        services = self.traffic.services
        self._phase_types = [service for service in services if isinstance(service, PhaseType)]
        states = self.traffic.phases * sum(service.phases for service in self._phase_types)
        few = states <= min(most_states, _MOST_STATES)
        self._in_phases = few and len(self._phase_types) == len(services)
        self._grid = cache(lambda: WorkloadGrid(workload))

    def seen(self, weights: Array, service: Distribution) -> tuple[Law, Law]:
        """The workload with each phase weighted, and that plus an independent ``service``."""
        tails = cache(lambda: self.tails(weights, service))
        moment = partial(self.workload.moment, weights=weights)
        wait = Law(lambda x: tails()[0](x), moment(1), moment=moment)
        return wait, independent_sum(lambda x: tails()[1](x), wait, service)

    def tails(self, weights: Array, service: Distribution) -> tuple[Curve, Curve]:
        if not (self._in_phases and isinstance(service, PhaseType)):
            tails = Tails(self._grid(), weights, service)
            return tails.wait, tails.sojourn
        start, rates, ends = self._ladder_phases
        exits = ends @ weights
        # Scaling each state by its total weight makes the rates those of a phase-type time.
        scale = np.maximum(np.linalg.solve(-rates, exits), TINY)
        start, rates = start * scale, rates * scale / scale[:, None]
        start *= self.workload.busy @ weights / (start.sum() or 1)  # the total is known exactly
        at_once = float(self.workload.empty @ weights)
        sojourn = then_served(start, rates, exits / scale, at_once, service)
        return matrix_exponential(start, rates).sf, sojourn.sf

    @cached_property
    def _ladder_phases(self) -> tuple[Array, Array, Array]:
        """The workload's density as start exp(rates x) ends.

        A state is a class, the phase of its service, and the phase of the arrivals.
        """
        theta, eye = self.traffic.theta, np.eye(self.traffic.phases)
        pairs = zip(self._phase_types, theta * self.traffic.marks)
        entries = np.hstack([np.kron(service.initial, mark) for service, mark in pairs])
        within = block_diag(*(np.kron(s.subgenerator, eye) for s in self._phase_types))
        exits = np.vstack([np.kron(s.exit_rates[:, None], eye) for s in self._phase_types])
        ends = np.maximum(solve_sylvester(within, self.workload.generator, -exits), 0)
        return self.workload.empty @ entries, within + ends @ entries, ends
