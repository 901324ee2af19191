"""``simulate``, and the table from which it chooses an engine."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qlib.models import checks
from qlib.models.systems.base import SIMULATED, Metrics, Support, System, require_system
from qlib.models.types import Number
from qlib.numerics.arrays import Seed
from qlib.results import Result
from qlib.simulation import birth_death, fluid, networks, queue, slotted, tandem
from qlib.simulation.estimate import Estimate

ENGINES: dict[Support, Callable[[Any, int, np.random.Generator], Metrics]] = {
    queue.applies: queue.simulate,
    birth_death.applies: birth_death.simulate,
    fluid.applies: fluid.simulate,
    slotted.applies: slotted.simulate,
    networks.applies_open: networks.simulate,
    networks.applies_closed: networks.simulate,
    networks.applies_classes: networks.simulate,
    tandem.applies: tandem.simulate,
}
SIMULATED.extend(ENGINES)


def simulate(model: System, *, customers: Number = 100_000, seed: Seed = None) -> Result[Estimate]:
    """Run a model and estimate its steady state, with 95% confidence intervals.

    The system starts empty (a closed network, with everybody at node 0), and the first tenth of
    the run is left out as warm-up. The same ``seed`` gives the same run. In a closed or multiclass
    network ``customers`` counts services, in a fluid queue source transitions, and in a slotted
    queue slots. A run too short to trust, or one that missed the rare bursts or long jobs of its
    input, gives a ``ShortRunWarning``. A model with no steady state raises ``UnstableError``;
    ``replay`` follows a finite run at any load. A ``Trace`` that was sampled needs a seed other
    than the one that drew it, or the services would reuse its random numbers and bias the answer.

    >>> from qlib import Exponential, Poisson, Queue
    >>> run = simulate(Queue(Poisson(rate=1), Exponential(rate=2)), seed=1)
    >>> run.mean_sojourn.agrees_with(1.0)
    True
    """
    require_system(model, "simulate")
    customers = checks.whole("customers", customers)
    rng = checks.generator("seed", seed)
    model._require_steady_state()
    engine = next((engine for applies, engine in ENGINES.items() if applies(model)), None)
    if engine is None:
        raise ValueError(f"no engine simulates this {model._refused_by(SIMULATED)}")
    return Result(model, "simulation", exact=False, **engine(model, customers, rng))
