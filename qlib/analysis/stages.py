"""Times at an exponential node, from the distribution of the number that an arrival finds."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import poch

from qlib.analysis.laws import Law, moment_of_sum
from qlib.models.phase_type import Exponential
from qlib.numerics.arrays import Array, tail_sums
from qlib.numerics.geometric import add_geometric
from qlib.numerics.poisson import poisson_pmf


def stages_waited(found: Array, servers: int) -> Array:
    """One who finds n customers waits for n - servers + 1 departures, or for none."""
    return np.append(found[:servers].sum(), found[servers:])


def stages_law(masses: Array, rate: float) -> Law:
    """The sum of k exponential stages of this rate, where k has probability ``masses[k]``."""
    more_than, counts = tail_sums(masses), np.arange(len(masses))

    def moment(order: int) -> float:
        return masses @ poch(counts, order) / rate**order

    return Law(_tail(lambda i: more_than[i], len(masses), rate), moment(1), moment=moment)


def sojourn_law(masses: Array, servers: float, mu: float) -> Law:
    """A wait of k stages of rate c mu, then a service that each stage ends with chance 1 / c."""
    wait, service = stages_law(masses, servers * mu), Exponential(rate=mu)
    stay, last = 1 - 1 / servers, len(masses) - 1
    more_than = tail_sums(masses) + add_geometric(masses, stay)

    def outlasts(i: Array) -> Array:
        return more_than[np.minimum(i, last)] * stay ** np.maximum(i - last, 0)

    return Law(
        _tail(outlasts, last + 745 * servers, servers * mu),
        wait.mean() + 1 / mu,
        moment=lambda order: moment_of_sum(wait, service, order),
    )


def _tail(more_than: Callable[[Array], Array], most: float, rate: float) -> Callable:
    """P(time > t): the Poisson number i of stages that fit into t is fewer than are needed."""

    def at(t: float) -> float:
        mean = min(rate * t, 1e300)
        reach = 39 * math.sqrt(mean) + 745
        if mean - reach >= most:
            return 0.0
        ended = np.arange(int(max(mean - reach, 0)), int(min(mean + reach, most)))
        return float(poisson_pmf(ended, mean) @ more_than(ended))

    return lambda times: [at(t) for t in times.tolist()]
