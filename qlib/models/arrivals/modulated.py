"""Arrivals driven by a hidden Markov chain, the phase (chapters 8 and 14)."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qlib.models import checks
from qlib.models.arrivals.base import Arrivals, Poisson, as_arrivals
from qlib.models.arrivals.map_sampling import draw_arrivals
from qlib.models.arrivals.superposition import Superposition, merged_matrices
from qlib.models.distributions.structure import nearly_equal
from qlib.models.types import Number, Time
from qlib.numerics.arrays import Array
from qlib.numerics.markov import stationary, with_diagonal


class _Markovian(Arrivals):
    """A subclass checks its own arguments, and passes on D0 and a matrix for each class."""

    _letter = "MAP"

    def __init__(self, d0: Array, marks: Sequence[Array]) -> None:
        self._by_class, self._d1 = tuple(marks), np.sum(marks, axis=0)
        self._d0 = with_diagonal(d0, self._d1.sum(axis=1))
        self._phases = stationary(self._d0 + self._d1)
        self.rate = float(self._phases @ self._d1.sum(axis=1))

    def _matrices(self) -> tuple[Array, Array]:
        return self._d0, self._d1

    def _marks(self) -> tuple[Array, ...]:
        return self._by_class

    def _class_rates(self) -> tuple[float, ...]:
        return tuple(float(self._phases @ mark.sum(axis=1)) for mark in self._by_class)

    def _is_poisson(self) -> bool:
        return all(nearly_equal(mark.sum(axis=1)) for mark in self._by_class)

    def _burstiness(self) -> float | None:
        return super()._burstiness() if len(self._d0) <= 256 else None

    def _times(self, n: int, rng: np.random.Generator) -> Array:
        return self._customers(n, rng)[0]

    def _customers(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return draw_arrivals(self._d0, self._by_class, self._phases, n, rng)


class MAP(_Markovian):
    """A Markovian arrival process.

    The phase goes from i to j at rate ``d0[i][j]`` with no arrival, and at rate ``d1[i][j]`` with
    one. The diagonal of ``d0`` makes each row of ``d0 + d1`` sum to zero. A sample starts with the
    phase in its steady state.

    >>> MAP(d0=[[-4, 4], [0, -4]], d1=[[0, 0], [4, 0]]).rate
    2.0
    """

    def __init__(self, *, d0: ArrayLike, d1: ArrayLike) -> None:
        hidden = checks.square("d0", d0, rates=True)
        arriving = _some_arrivals("d1", checks.square("d1", d1, len(hidden)))
        checks.chain("d0 + d1", hidden + arriving, total=0, scale=np.diag(hidden))
        super().__init__(hidden, [arriving])


class MarkedMAP(_Markovian):
    """A Markovian arrival process of several classes, which may depend on one another.

    The phase goes from i to j at rate ``marks[k][i][j]`` with an arrival of class k, and ``d1`` is
    the sum of the marks.

    >>> MarkedMAP(d0=[[-2, 0], [0, -2]], marks=[[[0, 2], [0, 0]], [[0, 0], [2, 0]]]).rate
    2.0
    """

    def __init__(self, *, d0: ArrayLike, marks: Iterable[ArrayLike]) -> None:
        hidden = checks.square("d0", d0, rates=True)
        self.marks = checks.each(
            "marks",
            marks,
            lambda name, mark: _some_arrivals(name, checks.square(name, mark, len(hidden))),
            "of matrices, one for each class",
        )
        checks.chain("d0 + sum(marks)", hidden + sum(self.marks), total=0, scale=np.diag(hidden))
        super().__init__(hidden, self.marks)


class MMPP(_Markovian):
    """A Markov-modulated Poisson process: arrivals at ``rates[i]`` while the phase is i.

    The phase goes from i to j at rate ``generator[i][j]``, and each row sums to zero.

    >>> MMPP(rates=[8, 4], generator=[[-3, 3], [1, -1]]).rate
    5.0
    """

    _letter = "MMPP"

    def __init__(self, *, rates: ArrayLike, generator: ArrayLike) -> None:
        changes = checks.square("generator", generator, rates=True)
        self.rates = _some_arrivals("rates", checks.vector("rates", rates, len(changes)))
        checks.chain("generator", changes, total=0, scale=np.diag(changes))
        self.generator = with_diagonal(changes)
        super().__init__(self.generator, [np.diag(self.rates)])


class IPP(MMPP):
    """An interrupted Poisson process: arrivals at ``on_rate`` while on, and none while off.

    The on and off periods are exponential. Phase 0 is on, and phase 1 is off.

    >>> IPP(on_rate=8, mean_on=1, mean_off=3).rate
    2.0
    """

    _letter = "IPP"

    def __init__(self, *, on_rate: Number, mean_on: Time, mean_off: Time) -> None:
        self.on_rate = checks.positive("on_rate", on_rate)
        self.mean_on = checks.positive("mean_on", mean_on, time=True)
        self.mean_off = checks.positive("mean_off", mean_off, time=True)
        stop, start = 1 / self.mean_on, 1 / self.mean_off
        super().__init__(rates=[self.on_rate, 0], generator=[[-stop, stop], [start, -start]])


def superpose(*streams: Arrivals | Iterable[Arrivals]) -> Arrivals:
    """One stream, of one class, made of all the arrivals of independent ``streams``.

    Poisson streams give a ``Poisson``, MMPPs an ``MMPP``, and MAPs a ``MAP`` whose matrices are
    Kronecker sums. Of identical streams only the number in each phase is kept, so 100 on-off
    sources need 101 phases. Any other merger, or one of over 1024 phases, can be simulated only,
    except that Poisson batches are still solved as such. Periodic streams start at random offsets
    and keep them, so each seed shows another arrangement. To keep streams apart as classes, give
    ``Queue`` a list of them.

    >>> superpose(*[IPP(on_rate=8, mean_on=1, mean_off=3)] * 2).rates
    array([16.,  8.,  0.])
    """
    if len(streams) == 1 and isinstance(streams[0], Iterable):
        streams = tuple(streams[0])
    parts = checks.each("streams", streams, as_arrivals, "of at least one arrival process")
    if all(part._is_poisson() for part in parts):
        return Poisson(rate=math.fsum(part.rate for part in parts))
    if len(parts) == 1 and len(parts[0]._class_rates()) == 1:
        return parts[0]
    if (matrices := merged_matrices(parts)) is None:
        return Superposition(parts)
    d0, d1 = matrices
    rates = np.diag(d1)
    if np.count_nonzero(d1) > np.count_nonzero(rates):
        return MAP(d0=d0, d1=d1)
    return MMPP(rates=rates, generator=with_diagonal(d0))


def _some_arrivals(name: str, rates: Array) -> Array:
    if not rates.any():
        raise ValueError(f"{name} must have a positive entry, or nobody would ever arrive")
    return rates
