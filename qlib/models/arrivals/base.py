"""What every arrival process answers, and the processes with independent gaps."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from qlib.errors import NoExactSolution, require_memory
from qlib.models import checks
from qlib.models.base import Model
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.from_scipy import as_distribution
from qlib.models.distributions.phase_type import Exponential, PhaseType
from qlib.models.distributions.structure import is_exponential, kendall_letter
from qlib.models.types import DistributionLike, Floats, Number, Times, Whole, pointwise
from qlib.numerics.arrays import Array, Seed, elementwise
from qlib.numerics.markov import reachable, stationary, with_diagonal


class Arrivals(Model):
    """A stream of customers, ``rate`` of them per unit time.

    One that is a Markovian arrival process (MAP) also has ``d0``, ``d1``, ``gap``, ``idc`` and
    ``autocorrelation``.
    """

    rate: float
    _letter = "G"  # the first part of Kendall's notation, unless the process is Poisson
    _length: float = math.inf  # how many arrivals there are to give

    def sample(self, n: Whole, *, seed: Seed = None) -> Floats:
        """The times of the first ``n`` arrivals. To ``simulate`` them, use another ``seed``."""
        n = checks.whole("n", n, least=0)
        require_memory(16 * n, f"a sample of {n} arrivals")
        return self._times(n, checks.generator("seed", seed)) if n else np.empty(0)

    @property
    def d0(self) -> Array:
        """The rates of the phase changes that bring no arrival."""
        return self._required_matrices("d0")[0]

    @property
    def d1(self) -> Array:
        """The rates of the phase changes that bring an arrival."""
        return self._required_matrices("d1")[1]

    @cached_property
    def gap(self) -> Distribution:
        """The distribution of the time from one arrival to the next."""
        d0, d1 = self._required_matrices("gap")
        return PhaseType(initial=stationary(d0 + d1) @ d1 / self.rate, subgenerator=d0)

    @pointwise
    def idc(self, t: Times) -> float | Floats:
        """The index of dispersion: variance over mean of the count in a window of length t.

        The window may be ``inf``.
        """
        if (shortest := np.min(elementwise(lambda t: t, t, "t", time=True), initial=0)) < 0:
            raise ValueError(f"t must not be negative, but is {shortest:g}")
        return elementwise(lambda t: list(map(self._idc, t)), t, "t", time=True)

    @pointwise
    def autocorrelation(self, lag: ArrayLike) -> float | Floats:
        """The correlation between gaps that are ``lag`` arrivals apart."""

        def correlations(lags: Array) -> list[float]:
            steps = (checks.whole("lag", lag, least=0) for lag in lags)
            return [self._autocorrelation(step) if step else 1.0 for step in steps]

        return elementwise(correlations, lag, "lag")

    @abstractmethod
    def _times(self, n: int, rng: np.random.Generator) -> Array: ...

    def _customers(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Arrival times, and the class of each arrival."""
        return self._times(n, rng), np.zeros(n, dtype=np.int16)

    def _class_rates(self) -> tuple[float, ...]:
        return (self.rate,)

    def _matrices(self) -> tuple[Array, Array] | None:
        """D0 and D1, if the process is a MAP."""
        return (np.array([[-self.rate]]), np.array([[self.rate]])) if self._is_poisson() else None

    def _marks(self) -> tuple[Array, ...]:
        """D1 of a MAP, split by class."""
        return (self.d1,)

    def _is_poisson(self) -> bool:
        """Whether each class arrives as an independent Poisson process."""
        return False

    def _burstiness(self) -> float | None:
        """The index of dispersion over long windows, if it is known and quick to find."""
        return self._idc(math.inf)

    def _sources(self) -> list["Arrivals"]:
        """The independent streams, none of them a merger, that this one is drawn from."""
        return [self]

    def _periods(self) -> list[Distribution]:
        """The gap of each source that is periodic, or very nearly so."""
        gaps = (source.gap for source in self._sources() if isinstance(source, Renewal))
        return [gap for gap in gaps if gap.scv() < 0.005]

    def _required_matrices(self, wanted: str) -> tuple[Array, Array]:
        matrices = self._matrices()
        if matrices is None:
            raise NoExactSolution(
                f"{wanted} needs a Markovian arrival process, which {self} is not; "
                "simulate it with sample() and measure the times"
            )
        return matrices

    def _idc(self, t: float) -> float:
        """1 + (2 / rate) pi D1 [integral of (1 - u/t) exp(D u) to t] (D1 1 - rate 1)."""
        d0, d1 = (matrix / self.rate for matrix in self._required_matrices("idc"))
        size, phases = len(d0), stationary(d0 + d1)
        excess = d1.sum(axis=1) - 1
        # The excess has no stationary part, so moving D's zero eigenvalue changes nothing.
        changes = with_diagonal(d0 + d1)
        decay = changes - (np.abs(changes).max() or 1.0) * phases
        t *= self.rate
        if t * np.abs(np.linalg.eigvals(decay).real).min() > 40:  # exp(D t) has died away
            limit = np.linalg.solve(-decay, excess)
            return float(1 + 2 * phases @ d1 @ (limit + np.linalg.solve(decay, limit) / t))
        augmented = np.eye(size + 2, k=1)
        augmented[:size, :size], augmented[:size, size] = decay * t, excess
        return float(1 + 2 * t * phases @ d1 @ expm(augmented)[:size, -1])

    def _autocorrelation(self, lag: int) -> float:
        d0, d1 = self._required_matrices("autocorrelation")
        deviation = np.linalg.solve(-d0, np.ones(len(d0))) - 1 / self.rate
        step = np.linalg.matrix_power(np.linalg.solve(-d0, d1), lag)
        return float(stationary(d0 + d1) @ step @ deviation / self.rate / self.gap.var())


class Renewal(Arrivals):
    """Arrivals whose gaps are independent draws from the distribution ``gap``.

    >>> from qlib import Erlang
    >>> Renewal(Erlang(stages=2, mean=5)).idc(math.inf)
    0.5
    """

    def __init__(self, gap: DistributionLike) -> None:
        self.gap = as_distribution("gap", gap)
        self.rate = 1 / checks.positive("the mean of gap", self.gap.mean())
        self._letter = kendall_letter(self.gap)

    def _times(self, n: int, rng: np.random.Generator) -> Array:
        gaps = self.gap.rvs(n, rng)
        return np.cumsum(gaps, out=gaps)

    def _matrices(self) -> tuple[Array, Array] | None:
        if not isinstance(self.gap, PhaseType):
            return super()._matrices()
        used = reachable(self.gap.subgenerator, self.gap.initial > 0)
        restart = np.outer(self.gap.exit_rates[used], self.gap.initial[used])
        return self.gap.subgenerator[np.ix_(used, used)], restart

    def _is_poisson(self) -> bool:
        return is_exponential(self.gap)

    def _idc(self, t: float) -> float:
        return self.gap.scv() if math.isinf(t) else super()._idc(t)

    def _autocorrelation(self, lag: int) -> float:
        return 0.0


class Poisson(Renewal):
    """Purely random arrivals, ``rate`` of them per unit time.

    >>> Poisson(rate=4).gap
    Exponential(mean=0.25)
    """

    def __init__(self, *, rate: Number) -> None:
        self.rate = checks.positive("rate", rate)
        self.gap = Exponential(rate=self.rate)


def as_arrivals(name: str, given: Any) -> Arrivals:
    examples = "Poisson(rate=1), Renewal(gap) or, for measured times, Trace(times=...)"
    return checks.instance(name, given, Arrivals, f"an arrival process, such as {examples}")
