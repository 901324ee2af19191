"""Queues, solved exactly and simulated independently, under the same names.

>>> link = Queue(Poisson(rate=0.8), Exponential(mean=1), capacity=5)
>>> round(solve(link).loss_probability, 4)
0.0888
>>> simulate(link, seed=1).loss_probability.agrees_with(0.0888)
True
"""

from typing import TYPE_CHECKING, Any

from qlib.analysis.dimension import dimension
from qlib.analysis.erlang import engset, erlang_b, erlang_c
from qlib.analysis.solve import solve
from qlib.errors import NoExactSolution, UnstableError
from qlib.models.arrivals.base import Poisson, Renewal
from qlib.models.arrivals.clusters import BatchPoisson, BranchingPoisson
from qlib.models.arrivals.modulated import IPP, MAP, MMPP, MarkedMAP, superpose
from qlib.models.arrivals.trace import Trace
from qlib.models.distributions.discrete import Deterministic, Discrete
from qlib.models.distributions.phase_type import (
    Erlang,
    Exponential,
    HyperExponential,
    PhaseType,
    fit_phase_type,
)
from qlib.models.systems.birth_death import BirthDeath
from qlib.models.systems.fluid import FluidQueue
from qlib.models.systems.networks import ClosedNetwork, MulticlassNetwork, OpenNetwork
from qlib.models.systems.queue import Queue
from qlib.models.systems.slotted import SlottedQueue
from qlib.models.systems.tandem import Tandem
from qlib.results import Result
from qlib.simulation.estimate import Estimate
from qlib.simulation.simulate import simulate
from qlib.simulation.trust import ShortRunWarning
from qlib.traces.fitting import fit_mmpp
from qlib.traces.reading import read_trace
from qlib.traces.replay import replay
from qlib.traces.sizing import size_link

__all__ = [
    "BatchPoisson",
    "BirthDeath",
    "BranchingPoisson",
    "ClosedNetwork",
    "Deterministic",
    "Discrete",
    "Erlang",
    "Estimate",
    "Exponential",
    "FluidQueue",
    "HyperExponential",
    "IPP",
    "MAP",
    "MMPP",
    "MarkedMAP",
    "MulticlassNetwork",
    "NoExactSolution",
    "OpenNetwork",
    "PhaseType",
    "Poisson",
    "Queue",
    "Renewal",
    "Result",
    "ShortRunWarning",
    "Slider",
    "SlottedQueue",
    "Tandem",
    "Trace",
    "UnstableError",
    "dimension",
    "engset",
    "erlang_b",
    "erlang_c",
    "explore",
    "fit_mmpp",
    "fit_phase_type",
    "read_trace",
    "replay",
    "simulate",
    "size_link",
    "solve",
    "superpose",
]


if TYPE_CHECKING:  # which would take any misspelt name for one that __getattr__ supplies
    from qlib.display import Slider, explore
else:

    def __getattr__(name: str) -> Any:
        # Loaded on demand, so that importing qlib does not load matplotlib.
        if name in ("Slider", "explore"):
            from qlib import display

            return getattr(display, name)
        raise AttributeError(f"module 'qlib' has no attribute {name!r}")
