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
from qlib.models.arrivals import Poisson, Renewal
from qlib.models.birth_death import BirthDeath
from qlib.models.discrete import Deterministic, Discrete
from qlib.models.phase_type import Erlang, Exponential, HyperExponential, PhaseType, fit_phase_type
from qlib.models.queue import Queue
from qlib.simulation.estimate import Estimate, ShortRunWarning
from qlib.simulation.simulate import simulate

if TYPE_CHECKING:
    from qlib.display import Slider, explore

__all__ = [
    "BirthDeath",
    "Deterministic",
    "Discrete",
    "Erlang",
    "Estimate",
    "Exponential",
    "HyperExponential",
    "NoExactSolution",
    "PhaseType",
    "Poisson",
    "Queue",
    "Renewal",
    "ShortRunWarning",
    "Slider",
    "UnstableError",
    "dimension",
    "engset",
    "erlang_b",
    "erlang_c",
    "explore",
    "fit_phase_type",
    "simulate",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that importing qlib does not load matplotlib.
    if name in ("Slider", "explore"):
        from qlib import display

        return getattr(display, name)
    raise AttributeError(f"module 'qlib' has no attribute {name!r}")
