"""The number in the system of one class, or of all together.

Those present are the customer in service and whoever has arrived since that customer did. So
the number follows from the ticks in the attained waiting time, by (16.4), with no subtraction.
"""

import math

import numpy as np

from qlib.analysis.common.laws import CountLaw, Law, growing
from qlib.analysis.takine.chain import TickChain, convolved
from qlib.errors import NoExactSolution, require_memory
from qlib.numerics.arrays import Array, tail_sums
from qlib.progress import chunks

_UNDERFLOW = 1e-280  # the least share of the ticks that is followed
_MOST_WORK = 5e9  # entries to update, which take some tens of seconds
_SETTLED = 1024  # customers, by when a tail that is geometric has become so


def number(chain: TickChain, classes: Array, mean: float, sojourn: Law) -> CountLaw:
    def moment(order: int) -> float:
        if math.isinf(sojourn.moment(order)):
            return math.inf
        return _moment(chain, classes, order)

    return growing(lambda size: _table(chain, classes, size), mean, moment=moment)


def _attained(chain: TickChain, classes: Array, most: float, floor: float) -> tuple[Array, float]:
    """P(m ticks in the attained wait, phase at its start), and the probability of more ticks.

    Entry [m, 1] is for a customer in service who is of these classes, and [m, 0] for any other.
    """
    masses, tails = chain.levels(most, floor)
    count = len(masses)
    attained, beyond = np.zeros((count, 2, chain.traffic.phases)), 0.0
    for mark, more, counted in zip(chain.traffic.marks, chain.service_ticks(count)[1], classes):
        attained[:, int(counted)] += convolved(masses @ mark, more)
        rates = mark.sum(axis=1)
        beyond += tails[::-1] @ rates @ more[:count] + chain.traffic.pi @ rates * more[count:].sum()
    return attained, beyond


def _table(chain: TickChain, classes: Array, size: int) -> tuple[Array, Array]:
    """P(N = n) and P(N > n) for n below ``size``, with ticks enough for the smallest of them."""
    if size > _SETTLED and (extended := _geometric(*_table(chain, classes, _SETTLED), size)):
        return extended
    _require_quick(2 * size**2 * chain.traffic.phases, size)
    for floor in (1e-30, 1e-90, _UNDERFLOW):
        masses, tails = _by_horner(chain, classes, size, floor)
        if masses[-1] > 1e12 * floor:
            break
    return masses, np.where(tails > 1e30 * _UNDERFLOW, tails, 0.0)


def _geometric(masses: Array, tails: Array, size: int) -> tuple[Array, Array] | None:
    """The table carried on, if its tail falls slowly and by a constant ratio, as near load 1."""
    half = len(masses) // 2
    falls = masses[half + 1 :] / np.maximum(tails[half:-1], _UNDERFLOW)
    if not np.ptp(falls) < 1e-7 * falls[-1] < 1e-10:
        return None
    require_memory(100 * size, f"a distribution of up to {size} customers")
    later = tails[-1] * np.exp(np.log1p(-falls[-1]) * np.arange(size - len(masses) + 1))
    return np.append(masses, falls[-1] * later[:-1]), np.append(tails, later[1:])


def _by_horner(chain: TickChain, classes: Array, size: int, floor: float) -> tuple[Array, Array]:
    attained, beyond = _attained(chain, classes, chain.traffic.ticks_to_bring(classes, size), floor)
    _require_quick(len(attained) * size * chain.traffic.phases, size)
    other, counted = chain.traffic.split(classes)
    rows = np.zeros((size, chain.traffic.phases))
    for step in chunks(len(attained), 1, f"solving for up to {size} customers"):
        rising, rows = rows @ counted, rows @ other
        rows[1:] += rising[:-1]
        rows[:2] += attained[-step.stop]
        beyond += rising[-1].sum()
    rows[0] += chain.workload.empty
    masses = rows.sum(axis=1)
    return masses, tail_sums(masses) + beyond


def _require_quick(work: float, size: int) -> None:
    if work > _MOST_WORK:
        cause = f"the distribution of the number would take too long beyond {size // 4} customers"
        raise NoExactSolution(f"{cause}; try simulate")


def _moment(chain: TickChain, classes: Array, order: int) -> float:
    """The same rule carried out on powers of the number, which needs no table."""
    floor = 1e-12 * chain.traffic.load
    while (count := len(chain.levels(math.inf, floor)[0])) ** order * floor > 1e-7:
        floor = 1e-8 * chain.traffic.load / float(count) ** order
    attained, _ = _attained(chain, classes, math.inf, floor)
    other, counted = chain.traffic.split(classes)
    exponents = range(order + 1)
    one_more = np.array([[math.comb(n, j) for j in exponents] for n in exponents], dtype=float)
    sums = np.zeros((order + 1, chain.traffic.phases))
    for start in attained[::-1]:
        sums = sums @ other + one_more @ sums @ counted + start[1]
        sums[0] += start[0]
    return float(sums[order].sum())
