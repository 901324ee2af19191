"""``solve``, and the table from which it chooses a method."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from qlib.analysis import (
    arrival_chain,
    birth_death,
    departure_chain,
    disciplines,
    fluid,
    mg1,
    mmck,
    patience,
    qbd,
    slotted,
    takine,
)
from qlib.analysis.batch import chain as batch_chain
from qlib.analysis.batch import mg1 as batch_mg1
from qlib.analysis.disciplines import sharing
from qlib.analysis.networks import bcmp, convolution, jackson, mva
from qlib.analysis.tandem import decomposition, two_regime, two_state
from qlib.errors import NoExactSolution
from qlib.models.systems.base import Metrics, Support, System, require_system
from qlib.results import Result


class Method(NamedTuple):
    name: str
    applies: Support
    solve: Callable[..., Metrics]


# The first row that applies is the default.
METHODS = (
    Method("birth-death", birth_death.applies, birth_death.solve),  # BirthDeath
    Method("birth-death", mmck.applies, mmck.solve),  # M/M/c/K
    Method("birth-death", patience.applies, patience.solve),  # M/M/c/K+M
    Method("insensitivity", sharing.is_insensitive, sharing.solve),  # M/G/c/c, M/G/inf
    Method("pollaczek-khinchine", mg1.applies, mg1.solve),  # M/G/1
    Method("disciplines", disciplines.applies, disciplines.solve),  # M/G/1 in any order, priority
    Method("batch-chain", batch_chain.applies, batch_chain.solve),  # M^X/M/c/K
    Method("batch-mg1", batch_mg1.applies, batch_mg1.solve),  # M^X/G/1 with classes
    Method("qbd", qbd.applies, qbd.solve),  # MAP/PH/c/K
    Method("takine", takine.applies, takine.solve),  # MAP/G/1 with classes
    Method("departure-chain", departure_chain.applies, departure_chain.solve),  # MAP/G/1/K
    Method("arrival-chain", arrival_chain.applies, arrival_chain.solve),  # G/M/c
    Method("spectral", fluid.applies, fluid.solve),  # FluidQueue
    Method("slotted-chain", slotted.applies, slotted.solve),  # SlottedQueue
    Method("jackson", jackson.applies, jackson.solve),  # OpenNetwork
    Method("convolution", convolution.applies, convolution.solve),  # ClosedNetwork
    Method("mva", mva.applies, mva.solve),  # ClosedNetwork
    Method("bcmp", bcmp.applies, bcmp.solve),  # MulticlassNetwork
    Method("jackson", decomposition.needs_no_fit, two_regime.solve),  # Tandem of M/M/1 queues
    Method("two-regime", decomposition.applies, two_regime.solve),  # Tandem
    Method("sakamoto", decomposition.applies, two_state.sakamoto),  # Tandem
    Method("yonekura", decomposition.applies, two_state.yonekura),  # Tandem
)


def solve(model: System, method: str | None = None, **options: Any) -> Result[float]:
    """The steady state of a model, by the named method or the best one for its structure.

    It raises ``UnstableError`` if there is no steady state, and ``NoExactSolution`` if no method
    applies.

    >>> from qlib import Exponential, Poisson, Queue
    >>> solve(Queue(Poisson(rate=1), Exponential(rate=2))).mean_sojourn
    1.0
    """
    require_system(model, "solve")
    names = list(dict.fromkeys(row.name for row in METHODS))
    if method is not None and not (isinstance(method, str) and method in names):
        raise ValueError(f"method must be one of {names}, not {method!r}")
    model._require_steady_state()
    given, model = model, model._simplified()
    for row in METHODS:
        if method in (None, row.name) and row.applies(model):
            _check_options(row, options)
            return Result(given, row.name, **row.solve(model, **options))
    usable = [row.name for row in METHODS if row.applies(model)]
    if usable:
        raise NoExactSolution(
            f"the {method} method does not apply to this {model._title()}; use one of {usable}"
            + (", or simulate" if given._can_simulate() else "")
        )
    raise NoExactSolution(
        f"no method solves this {model._refused_by([row.applies for row in METHODS])}"
        + ("; use simulate(model) instead" if given._can_simulate() else ", and no engine runs it")
    )


def _check_options(method: Method, options: dict[str, Any]) -> None:
    for name in options:
        known = list(inspect.signature(method.solve).parameters)[1:]
        if name not in known:
            raise TypeError(f"the {method.name} method has no option {name!r}; it has {known}")
