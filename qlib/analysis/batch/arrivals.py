"""A queue's input seen as Poisson streams of batches, one for each class."""

import math
from typing import Any, NamedTuple

import numpy as np

from qlib.models.arrivals.base import Arrivals
from qlib.models.arrivals.clusters import BatchPoisson, BranchingPoisson, exceedances
from qlib.models.arrivals.superposition import Streams, Superposition
from qlib.models.distributions.discrete import Deterministic, Discrete
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array

_LONGEST_CUT = 4096  # the error of the subtraction in ``ahead`` grows with the capacity
_MOST_AHEAD = 1e6  # on average; a list of such sizes would run to tens of millions


class Batches(NamedTuple):
    """``rate`` customers per unit time, in batches of a random ``size``."""

    rate: float
    size: Any  # a distribution of whole numbers

    def ahead(self, capacity: int | None = None) -> Array:
        """The chances that 0, 1, 2, ... of a customer's own batch are ahead of it, by (7.2).

        All who have ``capacity`` or more ahead are lost alike, so a boundless batch is cut there.
        The last chance then comes from a subtraction, and is good to about 1e-12.
        """
        size = self.size
        if capacity is None or capacity > _LONGEST_CUT or not self.boundless():
            return exceedances(size) / size.mean()
        chances = np.maximum(1 - np.cumsum(size.pmf(np.arange(capacity))), 0) / size.mean()
        return np.append(chances, max(1 - chances.sum(), 0))

    def boundless(self) -> bool:
        """Whether the sizes spread too far to be listed."""
        return math.isinf(self.size.moment(3)) or self.mean_ahead() > _MOST_AHEAD

    def mean_ahead(self) -> float:
        return max(self.size.moment(2) / self.size.mean() - 1, 0.0) / 2


def batches_by_class(queue: Queue) -> list[Batches]:
    """Empty, unless every class comes in Poisson batches."""
    found = _batches(queue._input)
    return found if len(found) == len(queue._rates) else []


def _batches(arrivals: Arrivals) -> list[Batches]:
    if isinstance(arrivals, Streams):
        return [batches for stream in arrivals.streams for batches in _batches(stream)]
    if isinstance(arrivals, BatchPoisson):
        return [Batches(arrivals.rate, arrivals.size)]
    if arrivals._is_poisson():
        return [Batches(rate, Deterministic(value=1)) for rate in arrivals._class_rates()]
    if isinstance(arrivals, BranchingPoisson) and not arrivals.spacing.mean():
        children, chances = arrivals.children._atoms()  # type: ignore[misc]
        return [Batches(arrivals.rate, Discrete(values=children + 1, probabilities=chances))]
    if isinstance(arrivals, Superposition):
        parts = _batches(apart := Streams(arrivals.streams))
        return [_pooled(parts)] if len(parts) == len(apart._class_rates()) else []
    return []


def _pooled(parts: list[Batches]) -> Batches:
    """Merged Poisson streams of batches are one, whose size is a mixture of theirs."""
    sizes = np.concatenate([part.size._atoms()[0] for part in parts])
    rates = np.concatenate([size._atoms()[1] * rate / size.mean() for rate, size in parts])
    mixture = Discrete(values=sizes, probabilities=rates / rates.sum())
    return Batches(math.fsum(part.rate for part in parts), mixture)
