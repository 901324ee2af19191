"""What every distribution of a time or a count answers."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from qlib.errors import require_memory
from qlib.models import checks
from qlib.models.base import Model
from qlib.models.types import Floats, Number, Times, Whole, pointwise
from qlib.numerics.arrays import Array, Seed, elementwise, levels
from qlib.numerics.quadrature import cell_averages
from qlib.numerics.roots import crossing

# Tail probabilities whose quantiles make good knots: close together in the body, then by decades.
KNOT_LEVELS = np.concatenate(
    [np.arange(32, 1, -1) / 64, np.geomspace(0.02, 1e-16, 60), 10.0 ** -np.arange(17, 300)]
)

Value = TypeVar("Value")


class Quantiles(Generic[Value]):
    """What follows from ``ppf`` and ``isf``, whether those give numbers or estimates."""

    def median(self: Any) -> Value:
        """The least x with P(Y <= x) >= 1/2."""
        return self.ppf(0.5)

    def interval(self: Any, confidence: Number) -> tuple[Value, Value]:
        """The range that holds this share of the probability, with equal tails left out."""
        if (share := checks.non_negative("confidence", confidence)) > 1:
            raise ValueError(f"confidence must be from 0 to 1 (0.95 for 95%), not {confidence}")
        return self.ppf((1 - share) / 2), self.isf((1 - share) / 2)


class Summaries(Quantiles[float]):
    """What a model's distribution and a result's both answer, with their arguments checked.

    A subclass gives the moments from order 1, two curves that are asked only from 0 up to
    ``_largest``, and the quantile that has given probabilities below and above it.
    """

    _moment: Callable[..., float]
    _cdf: Callable[..., ArrayLike]
    _sf: Callable[..., ArrayLike]
    _quantile: Callable[..., float]
    _largest, _is_time = math.inf, True

    def moment(self, order: Whole) -> float:
        """E[Y^order], which is ``inf`` if it diverges."""
        order = checks.whole("order", order, least=0)
        return float(self._moment(order)) if order else 1.0

    @pointwise
    def cdf(self, x: Times) -> float | Floats:
        """P(Y <= x)."""
        return elementwise(lambda x: self._within(self._cdf, x, 0.0), x, time=self._is_time)

    @pointwise
    def sf(self, x: Times) -> float | Floats:
        """P(Y > x). A model's is accurate even where it is tiny."""
        return elementwise(lambda x: self._within(self._sf, x, 1.0), x, time=self._is_time)

    @pointwise
    def ppf(self, q: ArrayLike) -> float | Floats:
        """The least x with P(Y <= x) >= q."""
        return elementwise(lambda q: self._ppf(levels(q)), q, "q")

    @pointwise
    def isf(self, q: ArrayLike) -> float | Floats:
        """The least x with P(Y > x) <= q. Unlike ``ppf(1 - q)``, it does not round a tiny q."""
        return elementwise(lambda q: self._isf(levels(q)), q, "q")

    def mean(self) -> float:
        """The mean, E[Y]."""
        return self.moment(1)

    def var(self) -> float:
        """The variance."""
        second = self.moment(2)
        return second if math.isinf(second) else max(second - self.moment(1) ** 2, 0.0)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def support(self) -> tuple[float, float]:
        """The least and the greatest value or, for a result, bounds on them."""
        return self.interval(1)

    def _ppf(self, q: Array) -> Array:
        return np.array([self._quantile(p, 1 - p) if p < 1 else self._largest for p in q])

    def _isf(self, q: Array) -> Array:
        return np.array([self._quantile(1 - p, p) if p > 0 else self._largest for p in q])

    def _within(self, curve: Callable[..., ArrayLike], x: Array, below: float) -> Array:
        values = np.where(x < 0, below, 1 - below)
        inside = (x >= 0) & (x < self._largest)
        if inside.any():
            values[inside] = np.clip(curve(x[inside]), 0, 1)
        if np.isnan(values).any():
            raise ArithmeticError("the computation of this distribution lost its accuracy")
        return values


class Distribution(Summaries, Model):
    """A distribution on [0, inf) that answers as a frozen ``scipy.stats`` one does."""

    def scv(self) -> float:
        """The squared coefficient of variation: the variance over the square of the mean."""
        variance = self.var()
        return variance if variance in (0, math.inf) else variance / self.mean() ** 2

    @overload
    def rvs(self, size: None = None, random_state: Seed = None) -> float: ...
    @overload
    def rvs(self, size: Whole | Sequence[Whole], random_state: Seed = None) -> Floats: ...
    def rvs(
        self, size: Whole | Sequence[Whole] | None = None, random_state: Seed = None
    ) -> float | Floats:
        """Independent draws; ``random_state`` is a seed or a numpy generator."""
        lengths = () if size is None else size if isinstance(size, tuple | list) else (size,)
        shape = [checks.whole("size", length, least=0) for length in lengths]
        require_memory(8.0 * (count := math.prod(shape)), f"a sample of {count} draws")
        draws = self._draw(count, checks.generator("random_state", random_state))
        return draws.item() if size is None else draws.reshape(shape)

    @overload
    def lst(self, s: Number) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def lst(self, s: complex) -> complex: ...  # type: ignore[overload-overlap]
    @overload
    def lst(self, s: ArrayLike) -> Array: ...
    def lst(self, s: ArrayLike) -> complex | Array:
        """The Laplace-Stieltjes transform E[exp(-s Y)], for real or complex s."""
        points = np.asarray(s)
        points = points * 1.0 if points.dtype.kind in "biufc" else np.array(math.nan)
        if not np.all(np.isfinite(points) & (points.real >= 0)):
            raise ValueError(f"s must be finite, with a real part of zero or more, not {s!r}")
        values = self._lst(points.ravel()).reshape(points.shape)
        return values.item() if values.ndim == 0 else values

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def _lst(self, s: Array) -> Array: ...

    @abstractmethod
    def _knots(self) -> Array:
        """Sorted points, spanning all the mass, between which the cdf is nearly a polynomial."""

    def _atoms(self) -> tuple[Array, Array] | None:
        """The sorted values and their probabilities, if the distribution is discrete."""
        return None

    def _on_lattice(self, edges: Array, order: int = 8) -> Array:
        """The masses at the edges, if each value within them is shared between its neighbours."""
        average = cell_averages(self.sf, edges, self._knots(), order)
        return -np.diff(average, prepend=1, append=self.sf(edges[-1]))

    def _quantile(self, below: float, above: float) -> float:
        """Found from the smaller of its two tails, which is the one that has kept its digits."""
        if below < above:
            return crossing(lambda x: -self.cdf(x), -below, self.mean())
        return crossing(self.sf, above, self.mean())
