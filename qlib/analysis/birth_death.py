"""The product solution of a birth-and-death chain (chapter 3).

    w[n] = (birth[0] ... birth[n - 1]) / (death[1] ... death[n]),    p[n] = w[n] / sum of w    (3.4)

The mean sojourn is the mean number over the mean rate of births, by Little's law (3.6).
"""

import numpy as np

from qlib.analysis.common.laws import tabulated
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.birth_death import BirthDeath
from qlib.numerics.arrays import Array

_SAFE = 1e100  # weights within this factor of 1 are far from overflow and underflow


def product_solution(birth_rates: Array | float, death_rates: Array) -> Array:
    """The probabilities (3.4)."""
    with np.errstate(all="ignore"):
        ratios = birth_rates / death_rates
        weights = np.cumprod(np.append(1, ratios))
        if not (weights.min() > 1 / _SAFE and weights.max() < _SAFE):
            weights = _from_the_mode(np.log(ratios))
    return weights / weights.sum()


def _from_the_mode(log_ratios: Array) -> Array:
    """The same products run outwards from the likeliest state, so that none overflows."""
    mode = int(np.argmax(np.append(0, np.cumsum(log_ratios))))
    below, above = -np.cumsum(log_ratios[:mode][::-1])[::-1], np.cumsum(log_ratios[mode:])
    return np.exp(np.concatenate([below, [0], above]))


applies = Support(BirthDeath)


def solve(chain: BirthDeath) -> Metrics:
    masses = product_solution(chain.birth_rates, chain.death_rates)
    number, throughput = tabulated(masses), masses[:-1] @ chain.birth_rates
    return {
        "throughput": throughput,
        "mean_number": number.mean(),
        "mean_sojourn": number.mean() / throughput,
        "number": number,
    }
