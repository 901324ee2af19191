"""The distributions that an exact result offers, of times and of counts."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.errors import NoExactSolution
from qlib.models import checks
from qlib.models.distributions.base import Summaries
from qlib.models.distributions.phase_type import PhaseType
from qlib.models.types import Floats, pointwise
from qlib.numerics.arrays import LARGEST_COUNT, Array, elementwise, held, tail_sums
from qlib.numerics.markov import absorption_moment, propagate
from qlib.numerics.roots import crossing, first_true
from qlib.pickling import Portable

Curve = Callable[[Array], ArrayLike]

# This allowance stops rounding from moving a percentile that falls exactly on a step.
_ON_A_STEP = 1e-12


class Law(Summaries, Portable):
    """A distribution on [0, largest], known by its tail and its mean.

    ``sf`` maps a flat array of finite, non-negative points to P(Y > x). Without a ``cdf`` of its
    own that is found as 1 - sf, so its error is absolute and not relative.
    """

    def __init__(
        self,
        sf: Curve,
        mean: float,
        *,
        cdf: Curve | None = None,
        moment: Callable[[int], float] | None = None,
        largest: float = math.inf,
    ) -> None:
        self._sf, self._mean, self._higher, self._largest = sf, float(mean), moment, largest
        self._cdf = cdf or (lambda x: np.subtract(1, sf(x)))

    def _moment(self, order: int) -> float:
        if order == 1:
            return self._mean
        if self._higher is None:
            raise NoExactSolution("only the mean of this distribution is solved; try simulate")
        return self._higher(order)

    def _quantile(self, below: float, above: float) -> float:
        return crossing(self.sf, above, self._mean if 0 < self._mean < math.inf else 1.0)

    def __repr__(self) -> str:
        return f"<distribution with mean {self._mean:.6g}>"


class CountLaw(Law):
    """A distribution on 0, 1, 2, ...; its functions get flat arrays of whole numbers."""

    _is_time = False

    def __init__(
        self, pmf: Curve, sf: Curve, mean: float, *, cdf: Curve | None = None, **options: Any
    ) -> None:
        stepped = (lambda x: cdf(np.floor(x))) if cdf else None
        super().__init__(lambda x: sf(np.floor(x)), mean, cdf=stepped, **options)
        self._pmf, self._higher = pmf, self._higher or self._summed_moment

    @pointwise
    def pmf(self, n: ArrayLike) -> float | Floats:
        """P(Y = n)."""

        def masses(n: Array) -> Array:
            values = np.zeros(len(n))
            possible = (n >= 0) & (n <= self._largest) & (n == np.floor(n)) & np.isfinite(n)
            if possible.any():
                values[possible] = np.clip(self._pmf(n[possible]), 0, 1)
            return values

        return elementwise(masses, n, "n")

    def _quantile(self, below: float, above: float) -> float:
        def reached(n: int) -> bool:
            if below < above:
                return self.cdf(n) >= below * (1 - _ON_A_STEP)
            return self.sf(n) <= above * (1 + _ON_A_STEP)

        found = first_true(reached, 0, int(min(self._largest, LARGEST_COUNT)))
        return math.inf if found is None else float(found)

    def _summed_moment(self, order: int) -> float:
        last = first_true(lambda n: self.sf(n) * (n + 1.0) ** order <= 1e-14 * self._mean, 0, 2**24)
        if last is None:
            raise NoExactSolution("this distribution spreads too far to sum; try simulate")
        counts = np.arange(last + 1.0)
        return float(self.pmf(counts) @ counts**order)


class JointLaw:
    """The joint distribution of the numbers by class, whose ``masses`` are indexed as a table is.

    The probabilities outside that ``shape`` read as zero, and add up to ``missing_mass``. Those
    inside have an absolute error far smaller than that.
    """

    def __init__(self, masses: Callable, shape: Sequence[int], missing_mass: float = 0.0) -> None:
        self._masses, self._shape, self.missing_mass = masses, shape, missing_mass

    def pmf(self, counts: ArrayLike) -> Any:
        """P(class k has counts[k] customers, for every k). The classes lie along the last axis."""
        index, inside = checks.count_vectors(counts, self._shape)
        values = np.where(inside, self._masses(index), 0.0)
        return values.item() if values.ndim == 0 else values

    def __repr__(self) -> str:
        classes = len(self._shape)
        return f"<joint distribution of {classes} classes, missing {self.missing_mass:.2g}>"


def tabulated(masses: Array, largest: float | None = None) -> CountLaw:
    """These probabilities of 0, 1, 2, ... Any others up to ``largest`` have underflowed."""
    counts = np.arange(len(masses), dtype=float)
    return CountLaw(
        partial(held, masses),
        partial(held, tail_sums(masses)),
        masses @ counts,
        cdf=partial(held, np.cumsum(masses)),
        moment=lambda order: masses @ counts**order,
        largest=largest or len(masses) - 1,
    )


def growing(table: Callable[[int], tuple[Array, Array]], mean: float, **options: Any) -> CountLaw:
    """A distribution whose first n masses and tails, ``table(n)``, are recomputed as needed."""
    known = [np.empty(0), np.empty(0)]

    def lookup(column: int) -> Curve:
        def values(n: Array) -> Array:
            # Once the tail has underflowed, a longer table would hold only zeros.
            while n.max() >= len(known[0]) and known[1][-1:].all():
                longer = table(max(64, 4 * len(known[0])))
                # The entries already known stay, as a longer table may be less accurate.
                known[:] = [np.append(old, new[len(old) :]) for old, new in zip(known, longer)]
            return held(np.append(known[column], 0.0), n)

        return values

    return CountLaw(lookup(0), lookup(1), mean, **options)


def matrix_exponential(initial: Array, subgenerator: Array) -> Law:
    """The time with P(Y > x) = initial exp(subgenerator x) 1; what ``initial`` lacks is at zero."""
    moment = partial(absorption_moment, initial, subgenerator)
    return Law(lambda x: propagate(initial, subgenerator, x).sum(axis=1), moment(1), moment=moment)


def then_served(
    initial: Array, subgenerator: Array, exits: Array, at_once: float, service: PhaseType
) -> Law:
    """The phases of a wait, which is zero with probability ``at_once``, then those of a service.

    ``exits`` and ``at_once`` are given, since finding them by subtraction can lose digits.
    """
    begin = np.outer(exits, service.initial)
    both = np.block([[subgenerator, begin], [np.zeros_like(begin.T), service.subgenerator]])
    return matrix_exponential(np.append(initial, at_once * service.initial), both)


def no_wait() -> Law:
    return Law(np.zeros_like, 0.0, moment=lambda order: 0.0, largest=0.0)


def independent_sum(sf: Curve, first: Any, second: Any) -> Law:
    """The sum of two independent times, such as a wait and a service, given its tail."""

    def moment(order: int) -> float:
        pairs = [(first.moment(k), second.moment(order - k)) for k in range(order + 1)]
        return sum(math.comb(order, k) * y * z for k, (y, z) in enumerate(pairs) if y and z)

    return Law(sf, first.mean() + second.mean(), moment=moment)


def mixture(laws: Sequence[Any], rates: Sequence[float], largest: float = math.inf) -> Law:
    """The time of a customer of any class, from each class's own and its rate of arrival."""
    if len(laws) == 1:
        return laws[0]
    shares = np.divide(rates, np.sum(rates))
    return Law(
        lambda x: shares @ [law.sf(x) for law in laws],
        shares @ [law.mean() for law in laws],
        moment=lambda order: shares @ [law.moment(order) for law in laws],
        largest=largest,
    )
