"""One run of a ``BirthDeath`` chain."""

import numpy as np

from qlib.errors import require_memory
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.birth_death import BirthDeath
from qlib.progress import chunks
from qlib.simulation.estimate import ratio, slice_edges, slice_sums, unseen_share
from qlib.simulation.samples import ObservedCounts
from qlib.simulation.trust import warn_if_short

applies = Support(BirthDeath)


def simulate(chain: BirthDeath, customers: int, rng: np.random.Generator) -> Metrics:
    """Each customer is two steps of the chain, a birth and a death."""
    require_memory(80 * customers, f"a run of {customers} customers")
    births = np.append(chain.birth_rates, 0)
    leaving = births + np.append(0, chain.death_rates)
    rises = (births / leaving).tolist()
    path, state = np.zeros(2 * customers + 1, dtype=int), 0
    for part in chunks(2 * customers):
        steps = rng.random(part.stop - part.start).tolist()
        path[1:][part] = [state := state + (1 if u < rises[state] else -1) for u in steps]
    states = path[:-1]
    stays = rng.standard_exponential(len(states)) / leaving[states]

    edges = slice_edges(len(states))
    durations, areas = slice_sums(stays, edges), slice_sums(stays * states, edges)
    born = slice_sums(path[1:] > states, edges)
    warn_if_short(customers, areas / durations)
    table = [np.bincount(states[a:b], stays[a:b]) for a, b in zip(edges[:-1], edges[1:])]
    unseen = unseen_share(born.sum(), 1 + areas.sum() / durations.sum())
    return {
        "throughput": lambda: ratio(born, durations),
        "mean_number": lambda: ratio(areas, durations),
        "mean_sojourn": lambda: ratio(areas, born),
        "number": ObservedCounts(table, unseen),
    }
