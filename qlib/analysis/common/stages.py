"""Times at busy servers, which are sums of a random number J of exponential stages.

Fewer than J stages end by time t, and the number that could end is Poisson. So, as in (4.3),

    P(Y > t) = sum over i of Poisson(i; rate t) P(J > i).
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import exprel, poch

from qlib.analysis.common.laws import Curve, Law, independent_sum, matrix_exponential
from qlib.errors import NoExactSolution, require_memory
from qlib.models.distributions.phase_type import Exponential
from qlib.numerics.arrays import HUGE, TINY, UNDERFLOW, Array, held, tail_sums
from qlib.numerics.markov import time_spent
from qlib.numerics.matrix_series import horner_sums
from qlib.numerics.weights import add_geometric, poisson_pmf, poisson_range

MoreThan = Callable[[Array], Array]  # P(J > i), for a rising array of whole numbers i

_RUN = 64  # stages are looked up in whole runs, which nearby times then share

# A few seconds of uniformization, counted in table entries; a step costs 1000 however small.
_MOST_WORK = 2e9

# The most states for which squaring the whole matrix is quick.
_MOST_DENSE = 600
_STIFF = 100  # steps for each phase of a service, beyond which squaring is the quicker


def stages_tail(more_than: MoreThan, rate: float) -> Curve:
    """P(Y > t), summed over the stages that matter."""
    looked_up = lru_cache(maxsize=4)(lambda *ends: more_than(np.arange(*ends, dtype=float)))

    def tail(mean: float) -> float:
        first, stop = _stages_that_matter(more_than, mean)
        require_memory(100 * (stop - first), f"a sum over {stop - first} stages of service")
        return float(poisson_pmf(np.arange(first, stop), mean) @ looked_up(first, stop))

    return lambda times: [tail(min(rate * t, HUGE)) for t in times.tolist()]


def _stages_that_matter(more_than: MoreThan, mean: float) -> tuple[int, int]:
    """P(J > i) falls, so the terms peak below the mean, and far below it only in a far tail."""
    first, _ = poisson_range(mean)
    bulk = 12 * math.sqrt(mean) + 60  # the Poisson weights farther out add up to under 1e-31
    if first:
        at_first, at_mean = more_than(np.floor([float(first), mean]))
        if not at_first:
            return 0, 1  # whose Poisson weight has underflowed too
        if at_mean > 1e-15 * at_first:
            first = int(mean - bulk)
    return _RUN * (first // _RUN), _RUN * math.ceil((mean + bulk) / _RUN)


def stages_law(more_than: MoreThan, rate: float, mean: float, longest: float = math.inf) -> Law:
    """The time of this ``mean``. Its moments leave out the stages beyond the ``longest``."""

    def moment(order: int) -> float:
        count = _RUN if math.isinf(longest) else longest
        while count < longest:
            start, end = more_than(np.array([0.0, count]))
            if end * float(count) ** order <= math.ulp(start):
                break
            count *= 2
        require_memory(100 * count, f"a sum over {count:.0f} stages of service")
        # J stages of rate 1 have the moment J (J + 1) ... (J + order - 1), here summed by parts.
        stages = np.arange(count, dtype=float)
        return order * poch(stages + 1, order - 1) @ more_than(stages) / rate**order

    return Law(stages_tail(more_than, rate), mean, moment=moment)


def exponential_delays(waits: float, decay: float, mu: float) -> tuple[Law, Law]:
    """A wait of rate ``decay``, with probability ``waits``, and it with a service of rate mu."""
    wait = Law(
        lambda t: waits * np.exp(-decay * t),  # (5.5)
        waits and waits / decay,
        moment=lambda order: waits and waits * math.factorial(order) / decay**order,
        largest=math.inf if waits else 0.0,
    )
    slow, fast = sorted([mu, decay])

    def tail(t: Array) -> Array:
        two_stages = np.exp(-slow * t) * (1 + slow * t * exprel((slow - fast) * t))
        return (1 - waits) * np.exp(-mu * t) + waits * two_stages

    return wait, independent_sum(tail, wait, Exponential(rate=mu))


def delays_in_turn(
    more_than: MoreThan, mean_wait: float, servers: float, mu: float, longest: float = math.inf
) -> tuple[Law, Law]:
    """A wait for J departures, at most the ``longest``, and it with a service of rate mu."""
    wait, stay = stages_law(more_than, servers * mu, mean_wait, longest), 1 - 1 / servers

    def outlasts(i: Array) -> Array:
        """Once in service, a customer is the next to go with chance 1 / c."""
        j = np.minimum(i, longest)
        first = max(j[0] - UNDERFLOW * servers, 0.0)  # a service begun sooner has surely ended
        if first and not more_than(np.array([first])).any():
            return np.zeros_like(i)
        require_memory(64 * (j[-1] - first), f"a sum over {j[-1] - first:.0f} stages of service")
        ending = np.append(first == 0, more_than(np.arange(first, j[-1])) / servers)
        return add_geometric(ending, stay)[(j - first).astype(int)] * stay ** (i - j)

    return wait, independent_sum(stages_tail(outlasts, servers * mu), wait, Exponential(rate=mu))


def delays_on_finding(found: Array, servers: int, mu: float) -> tuple[Law, Law]:
    """One who finds n customers, as ``found[n]`` do, waits for n - servers + 1 departures."""
    more_than = tail_sums(found)[servers - 1 :]
    mean = more_than.sum() / (servers * mu)
    return delays_in_turn(lambda i: held(more_than, i), mean, servers, mu, len(more_than))


def time_to_clear(ahead: Array, moves: Array, restart: Array) -> Law:
    """The time for n + 1 phase-type services from state j, with probability ``ahead[n, j]``, or 0.

    ``moves`` has the rates that end no service, and ``restart`` those that end one.
    """
    rate, size = -np.diag(moves).min(), len(moves)
    in_a_row = np.array_equal(moves, rate * (np.eye(size, k=1) - np.eye(size)))
    if in_a_row and restart[-1, 0] == rate:  # all that is left is so many equal stages
        return delays_on_finding(np.append(max(1 - ahead.sum(), 0), ahead[:, ::-1]), 1, rate)[0]
    times = time_spent(moves, restart.sum(axis=1))
    if ahead.size <= _MOST_DENSE and rate * times.sum(axis=1).max() > _STIFF * size:
        rates = np.kron(np.eye(len(ahead)), moves) + np.kron(np.eye(len(ahead), k=-1), restart)
        return matrix_exponential(ahead.ravel(), rates)

    def moment(order: int) -> float:
        rows = ahead
        for k in range(1, order + 1):
            rows = k * horner_sums(rows, times @ restart) @ times
        return float(rows.sum())

    steps = _Uniformized(ahead, np.eye(size) + moves / rate, restart / rate)
    return Law(stages_tail(steps, rate), moment(1), moment=moment)


class _Uniformized:
    """The chance that work is left after so many steps of a clock."""

    def __init__(self, ahead: Array, going_on: Array, restart: Array) -> None:
        self.left, self.tails, self.going_on, self.restart = ahead, [ahead.sum()], going_on, restart
        self.most_steps = _MOST_WORK / (ahead.size + 1000)

    def __call__(self, steps: Array) -> Array:
        while len(self.tails) <= steps[-1] and self.tails[-1]:
            if len(self.tails) > self.most_steps:
                raise NoExactSolution(
                    f"this tail needs over {self.most_steps:.3g} steps of uniformization, as the "
                    "buffer is very long or the service phases differ greatly; try simulate"
                )
            finished = self.left[1:] @ self.restart
            self.left = self.left @ self.going_on
            self.left[:-1] += finished
            self.left[self.left < TINY] = 0  # subnormal numbers are slow
            self.tails.append(self.left.sum())
        return np.array([self.tails[k] for k in np.minimum(steps, len(self.tails) - 1).astype(int)])
