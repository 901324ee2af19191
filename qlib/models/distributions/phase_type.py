"""Times made of exponential phases."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qlib.errors import require_memory
from qlib.models import checks
from qlib.models.distributions.base import KNOT_LEVELS, Distribution
from qlib.models.types import Floats, Number, Time, Times, Whole, pointwise
from qlib.numerics.arrays import Array, elementwise
from qlib.numerics.markov import absorption_moment, propagate, reachable
from qlib.numerics.weights import poisson_pmf


class PhaseType(Distribution):
    """The time until a Markov chain, started from ``initial``, leaves its phases.

    ``subgenerator`` holds the rates between phases. What a row lacks of summing to zero is that
    phase's entry in ``exit_rates``, and P(Y > x) = initial exp(subgenerator x) 1.

    >>> PhaseType(initial=[1, 0], subgenerator=[[-2, 1], [0, -1]]).mean()
    1.0
    """

    def __init__(self, *, initial: ArrayLike, subgenerator: ArrayLike) -> None:
        self.initial = checks.probabilities("initial", initial)
        self.phases = len(self.initial)
        self.subgenerator = checks.square("subgenerator", subgenerator, self.phases, rates=True)
        sums, scales = self.subgenerator.sum(axis=1), np.abs(np.diag(self.subgenerator))
        for row in np.flatnonzero(sums > checks.ROUNDING * scales):
            raise ValueError(f"subgenerator row {row} sums to {sums[row]:g}, which is above zero")
        for row in np.flatnonzero(~reachable(self.subgenerator.T, -sums > 1e-14 * scales)):
            raise ValueError(f"subgenerator row {row} is a phase from which the time never ends")

    @property
    def exit_rates(self) -> Array:
        """The rate at which the time ends, from each phase."""
        return np.maximum(-self.subgenerator.sum(axis=1), 0)

    @pointwise
    def pdf(self, x: Times) -> float | Floats:
        """The density."""

        def density(x: Array) -> Array:
            inside = (x >= 0) & (x < math.inf)
            return np.where(inside, self._pdf(np.where(inside, x, 0)), 0.0)

        return elementwise(density, x, time=True)

    def _occupancy(self, x: Array) -> Array:
        """The probability of each phase at each time, and last of having ended."""
        generator = np.zeros((self.phases + 1, self.phases + 1))
        generator[:-1] = np.column_stack([self.subgenerator, self.exit_rates])
        return propagate(np.append(self.initial, 0), generator, x)

    def _pdf(self, x: Array) -> Array:
        return self._occupancy(x)[:, :-1] @ self.exit_rates

    def _cdf(self, x: Array) -> Array:
        return self._occupancy(x)[:, -1]

    def _sf(self, x: Array) -> Array:
        return self._occupancy(x)[:, :-1].sum(axis=1)

    def _moment(self, order: int) -> float:
        return absorption_moment(self.initial, self.subgenerator, order)

    def _lst(self, s: Array) -> Array:
        shifted = (point * np.eye(self.phases) - self.subgenerator for point in s)
        return np.array([self.initial @ np.linalg.solve(m, self.exit_rates) for m in shifted])

    def _knots(self) -> Array:
        longest = np.linalg.solve(-self.subgenerator, np.ones(self.phases)).max()
        shortest = 1 / np.abs(np.diag(self.subgenerator)).max()
        spread = np.geomspace(shortest / 100, 750 * longest, 200)
        return np.union1d(spread, np.linspace(0, 100 * longest, 201))

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        rates = -np.diag(self.subgenerator)
        moves = np.column_stack([self.subgenerator + np.diag(rates), self.exit_rates])
        thresholds = np.cumsum(moves, axis=1) / moves.sum(axis=1, keepdims=True)
        # With row i shifted up by i, one search picks every walker's next phase.
        ladder = (thresholds + np.arange(self.phases)[:, None]).ravel()
        times, walkers = np.zeros(count), np.arange(count)
        phase = rng.choice(self.phases, count, p=self.initial)
        while len(walkers):
            times[walkers] += rng.standard_exponential(len(walkers)) / rates[phase]
            rung = np.searchsorted(ladder, phase + rng.random(len(walkers)), side="right")
            phase = rung - phase * (self.phases + 1)
            walkers, phase = walkers[phase < self.phases], phase[phase < self.phases]
        return times


class Erlang(PhaseType):
    """The sum of ``stages`` equal exponential times; its SCV is 1 / stages.

    >>> Erlang(stages=4, mean=2).scv()
    0.25
    """

    def __init__(self, *, stages: Whole, mean: Time) -> None:
        self.stages = self.phases = checks.whole("stages", stages)
        self._mean = checks.positive("mean", mean, time=True)
        self._stage_rate = self.stages / self._mean

    # The matrices are made on demand, so that a million stages cost nothing to simulate.
    @cached_property
    def initial(self) -> Array:  # type: ignore[override]
        return _read_only(np.eye(1, self.stages)[0])

    @cached_property
    def subgenerator(self) -> Array:  # type: ignore[override]
        require_memory(24 * self.stages**2, f"the matrix of {self.stages} Erlang stages")
        return _read_only(self._stage_rate * (np.eye(self.stages, k=1) - np.eye(self.stages)))

    def var(self) -> float:
        """The variance."""
        return self._mean**2 / self.stages

    def _moment(self, order: int) -> float:
        return math.prod(self._mean * (1 + k / self.stages) for k in range(order))

    def _pdf(self, x: Array) -> Array:
        return self._stage_rate * poisson_pmf(self.stages - 1, self._stage_rate * x)

    def _cdf(self, x: Array) -> Array:
        return special.gammainc(self.stages, self._stage_rate * x)

    def _sf(self, x: Array) -> Array:
        return special.gammaincc(self.stages, self._stage_rate * x)

    def _ppf(self, q: Array) -> Array:
        return special.gammaincinv(self.stages, q) / self._stage_rate

    def _isf(self, q: Array) -> Array:
        return special.gammainccinv(self.stages, q) / self._stage_rate

    def _lst(self, s: Array) -> Array:
        return np.exp(-self.stages * np.log1p(s / self._stage_rate))

    def _knots(self) -> Array:
        upper = self._isf(KNOT_LEVELS)
        return np.union1d(np.append(0, self._ppf(KNOT_LEVELS[KNOT_LEVELS > 1e-16])), upper)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        if self.stages == 1:
            return rng.exponential(self._mean, count)
        return rng.gamma(self.stages, 1 / self._stage_rate, count)


class Exponential(Erlang):
    """The memoryless distribution, given by its ``rate`` or by its ``mean``.

    >>> Exponential(rate=4).mean()
    0.25
    """

    def __init__(self, *, rate: Number | None = None, mean: Time | None = None) -> None:
        if (rate is None) == (mean is None):
            raise ValueError(f"give one of rate and mean, not rate={rate!r} and mean={mean!r}")
        super().__init__(stages=1, mean=1 / checks.positive("rate", rate) if mean is None else mean)
        self.rate = self._stage_rate if rate is None else float(rate)

    def _arguments(self) -> dict[str, Any]:
        return {"mean": self._mean}


class HyperExponential(PhaseType):
    """An exponential time whose rate is one of ``rates``, picked with ``probabilities``.

    >>> HyperExponential(probabilities=[0.5, 0.5], rates=[1, 0.25]).mean()
    2.5
    """

    def __init__(self, *, probabilities: ArrayLike, rates: ArrayLike) -> None:
        self.probabilities = checks.probabilities("probabilities", probabilities)
        self.rates = checks.vector("rates", rates, len(self.probabilities), zeros=False)
        super().__init__(initial=self.probabilities, subgenerator=np.diag(-self.rates))

    def _occupancy(self, x: Array) -> Array:
        exponents = -np.outer(x, self.rates)
        ended = -np.expm1(exponents) @ self.probabilities
        return np.column_stack([np.exp(exponents) * self.probabilities, ended])

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_exponential(count) / rng.choice(self.rates, count, p=self.probabilities)


def fit_phase_type(*, mean: Time, scv: Number) -> PhaseType:
    """A phase-type distribution with this mean and squared coefficient of variation.

    Above an SCV of 1 it is a hyperexponential whose two branches carry equal shares of the mean.
    Below, it mixes Erlang distributions of k - 1 and k stages, where 1/k <= scv < 1/(k - 1).

    >>> round(fit_phase_type(mean=3, scv=0.4).scv(), 12)
    0.4
    """
    mean, scv = checks.positive("mean", mean, time=True), checks.positive("scv", scv)
    if math.isclose(scv, 1, rel_tol=1e-12):
        return Exponential(mean=mean)
    if scv > 1:
        rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
        shares = np.array([1 - rare, rare])
        return HyperExponential(probabilities=shares, rates=2 * shares / mean)
    if math.isclose(1 / scv, round(1 / scv), rel_tol=1e-12):
        return Erlang(stages=round(1 / scv), mean=mean)
    k = math.ceil(1 / scv)
    skip = (k * scv - math.sqrt(k * (1 + scv) - k * k * scv)) / (1 + scv)
    stages = Erlang(stages=k, mean=mean * k / (k - skip)).subgenerator
    return PhaseType(initial=np.pad([1 - skip, skip], (0, k - 2)), subgenerator=stages)


def _read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array
