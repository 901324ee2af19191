"""``scipy.stats`` distributions in the place of qlib's own."""

import copy
import math
import reprlib
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.errors import NoExactSolution
from qlib.models.distributions.base import KNOT_LEVELS, Distribution
from qlib.models.distributions.discrete import Discrete
from qlib.models.distributions.phase_type import Erlang, Exponential
from qlib.models.distributions.scipy_variables import Variable, as_frozen
from qlib.numerics.arrays import LOST_BESIDE_ONE, TINY, UNDERFLOW, Array, elementwise
from qlib.numerics.durations import seconds
from qlib.numerics.quadrature import gauss_rule, refine
from qlib.numerics.roots import crossing

_MOST_ATOMS = 2**22
# A support that starts below zero by this share of the median was meant to start at zero.
_ROUNDED_START = 1e-12
_INDEX_ERROR = 1e-5  # relative, in the exponent of a tail as found from its quantiles


def as_distribution(name: str, given: Any) -> Distribution:
    """The argument called ``name`` as a qlib distribution, of the most specific kind that fits."""
    if isinstance(given, Distribution):
        return given
    from scipy import stats  # slow to import, and needed only by those who have imported it

    if isinstance(given, stats.rv_histogram) or (callable(given) and hasattr(given, "xk")):
        given = given()  # these have no parameters left to fix
    elif hasattr(type(given), "iccdf"):
        given = as_frozen(given)
    family: Any = getattr(given, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        given = copy.copy(given)  # scipy would read a timedelta as its ticks
        given.args = tuple(seconds(name, value) for value in given.args)
        given.kwds = {key: seconds(name, value) for key, value in given.kwds.items()}
    elif not isinstance(given, Variable):
        raise ValueError(
            f"{name} must be a distribution, such as Exponential(mean=1), Deterministic(value=1), "
            "a frozen one like scipy.stats.lognorm(1) or, for measurements, Discrete(values=...), "
            f"not {reprlib.repr(given)}"
        )
    lowest, _ = given.support()
    if np.ndim(lowest) or np.isnan(lowest):
        raise ValueError(f"{name} has invalid parameters: {_describe(given)}")
    if lowest < 0 and not -lowest <= _ROUNDED_START * given.ppf(0.5):
        raise ValueError(
            f"{name} must not take negative values, as {_describe(given)} does. If it was fitted, "
            "fit it with floc=0; for a normal, use truncnorm(-mean / std, inf, loc=mean, scale=std)"
        )
    if isinstance(given, Variable):
        return ScipyDiscrete(given) if given.discrete else ScipyIntegrated(given)
    if hasattr(family, "xk"):
        return Discrete(values=family.xk + (lowest - family.xk[0]), probabilities=family.pk)
    if isinstance(family, stats.rv_discrete):
        return ScipyDiscrete(given)
    if family.name in ("expon", "gamma", "erlang") and lowest <= 0:
        shape, mean = given.mean() ** 2 / given.var(), given.mean()
        if math.isclose(shape, round(shape), rel_tol=1e-13):
            return Erlang(stages=round(shape), mean=mean) if shape > 1.5 else Exponential(mean=mean)
    return ScipyDistribution(given)


class ScipyDistribution(Distribution):
    """A continuous scipy distribution, with the few methods that scipy lacks."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self._lowest, self._highest = np.maximum(frozen.support(), 0.0).tolist()

    def __repr__(self) -> str:
        return _describe(self.frozen)

    def __getattr__(self, name: str) -> Any:
        if name in ("pdf", "pmf"):
            return lambda x: elementwise(getattr(self.frozen, name), x, time=True)
        raise AttributeError(name)

    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return self._lowest, self._highest

    @cached_property
    def _tail_index(self) -> float:
        """The exponent of a tail that falls as a power, and otherwise infinity."""
        far = _quietly(self.frozen.isf, [1e-8, 1e-10, 1e-12])
        if math.isfinite(self._highest) or not 0 < far[0] < far[1] < far[2] < math.inf:
            return math.inf
        nearer, farther = math.log(100) / np.diff(np.log(far))
        return farther if math.isclose(nearer, farther, rel_tol=0.02) else math.inf

    def _moment(self, order: int) -> float:
        # For a divergent moment scipy gives inf, nan or a finite number, by family.
        if order > self._tail_index * (1 - _INDEX_ERROR):
            return math.inf
        moment = _quietly(self.frozen.mean) if order == 1 else _quietly(self.frozen.moment, order)
        return moment if moment >= 0 else math.inf

    def _cdf(self, x: Array) -> Array:
        return _quietly(self.frozen.cdf, x)

    def _sf(self, x: Array) -> Array:
        return np.nan_to_num(_quietly(self.frozen.sf, x))  # nan only where a far tail overflows

    def _ppf(self, q: Array) -> Array:
        return np.select([q == 0, q == 1], self.support(), np.maximum(self.frozen.ppf(q), 0))

    def _isf(self, q: Array) -> Array:
        """Many of scipy's families work from 1 - q, so its answer is checked against the tail."""
        found = np.maximum(_quietly(self.frozen.isf, q), 0.0)
        missed = ~np.isclose(self.sf(np.nan_to_num(found)), q, rtol=1e-9, atol=0)
        for k in np.flatnonzero(missed & (q > 0) & (q < 1e-6)):
            found[k] = self._search_tail(q[k])
        return np.select([q == 1, q == 0], self.support(), found)

    def _search_tail(self, level: float) -> float:
        return crossing(self.sf, level, self.median() or 1.0)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.maximum(self.frozen.rvs(size=count, random_state=rng), 0.0)

    @cached_property
    def _quantiles(self) -> Array:
        body = KNOT_LEVELS[KNOT_LEVELS > 1e-15]
        # The parts of a mixture may each have a scale and ends of their own.
        parts = [*map(Variable, getattr(self.frozen, "components", []))] or [self.frozen]
        quantiles = [_quietly(method, body) for part in parts for method in (part.ppf, part.isf)]
        corners = getattr(getattr(self.frozen, "dist", None), "_hbins", [])  # of a histogram
        ends = [part.support() for part in parts]
        knots = np.unique(np.concatenate([[0], corners, *ends, *quantiles]))
        knots = knots[np.isfinite(knots) & (knots >= 0)]
        # Farther out scipy's quantiles are unreliable, so walk on until the tail vanishes.
        for ratio in (1.03, *[1.4] * 20):
            if not self.sf(knots[-1]) > TINY or knots[-1] > 1e280:
                break
            farther = knots[-1] * ratio ** np.arange(1, 101)
            falling = np.diff(self.sf(np.append(knots[-1], farther))) < 0
            knots = np.append(knots, farther[np.logical_and.accumulate(falling)])
            if not falling.all():
                break
        return knots

    def _knots(self) -> Array:
        return self._quantiles

    def _lst(self, s: Array) -> Array:
        return np.array([self._transform(point) if point else 1.0 for point in s])

    def _transform(self, s: complex) -> complex:
        """s times the integral of exp(-s x) cdf(x), with the part past the last knot exact."""
        start, end = self._lowest, float(self.ppf(1 - 1e-15))
        end = min(end, start + UNDERFLOW / s.real) if s.real else end
        pieces = int(abs(s) * (end - start) / 2) + 2
        if pieces > _MOST_ATOMS:
            raise NoExactSolution(f"the transform of {self} oscillates too fast at s = {s}")
        x, weights = gauss_rule(refine(np.linspace(start, end, pieces), self._knots()))
        return s * np.sum(weights * np.exp(-s * x) * self._cdf(x)) + np.exp(-s * end)


class ScipyIntegrated(ScipyDistribution):
    """One of scipy's newer kind, whose own integrals can miss a narrow peak without a warning."""

    @cached_property
    def _weighted_tail(self) -> tuple[Array, Array]:
        x, weights = gauss_rule(self._knots())
        return x, weights * self._sf(x)

    @cached_property
    def _parts(self) -> list[Distribution]:
        return [as_distribution("a part", part) for part in getattr(self.frozen, "components", [])]

    def _moment(self, order: int) -> float:
        if self._parts:
            weighted = zip(self.frozen.variable.weights, self._parts)
            return sum(weight * part.moment(order) for weight, part in weighted if weight)
        if order > self._tail_index * (1 - _INDEX_ERROR):
            return math.inf
        x, tail = self._weighted_tail
        return order * np.sum(tail * x ** (order - 1))


class ScipyDiscrete(ScipyDistribution):
    """A discrete scipy distribution. Sums over it stop where the tail is below 1e-18."""

    @cached_property
    def _tail_index(self) -> float:
        nearer, farther, farthest = _quietly(self.frozen.pmf, self._lowest + np.logspace(4, 6, 3))
        if not nearer > farther > farthest > 0:
            return math.inf
        slopes = math.log10(nearer / farther), math.log10(farther / farthest)
        return slopes[1] - 1 if math.isclose(*slopes, rel_tol=0.02) else math.inf

    @cached_property
    def _listed(self) -> Discrete:
        count = 64
        hopeless = self.frozen.pmf(self._lowest + _MOST_ATOMS) * _MOST_ATOMS > LOST_BESIDE_ONE
        while count <= _MOST_ATOMS and not hopeless:
            values = self._lowest + np.arange(count)
            masses = self.frozen.pmf(values)
            if masses.sum() > 1 - 1e-10 and masses[-8:].max() * count < LOST_BESIDE_ONE:
                kept = np.cumsum(masses[::-1])[::-1] > LOST_BESIDE_ONE
                return Discrete(values=values[kept], probabilities=masses[kept])
            count *= 2
        raise NoExactSolution(
            f"{self} spreads over more than {_MOST_ATOMS} values, too many to sum; use simulate"
        )

    def _search_tail(self, level: float) -> float:
        return round(super()._search_tail(level) - self._lowest) + self._lowest

    def _atoms(self) -> tuple[Array, Array]:
        return self._listed._atoms()

    def _knots(self) -> Array:
        return self._listed._knots()

    def _lst(self, s: Array) -> Array:
        return self._listed._lst(s)


def _quietly(method: Any, *arguments: ArrayLike) -> Any:
    """Far in a tail scipy overflows on the way to a usable answer, and says so."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return method(*arguments)


def _describe(frozen: Any) -> str:
    if isinstance(frozen, Variable):
        return str(frozen)
    arguments = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
    return f"{frozen.dist.name}({', '.join(arguments)})"
