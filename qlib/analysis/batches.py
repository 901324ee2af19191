"""A queue's input seen as Poisson streams of batches, one for each class."""

from typing import Any, NamedTuple

import numpy as np

from qlib.models.arrivals import Arrivals
from qlib.models.clusters import BatchPoisson, exceedances
from qlib.models.discrete import Deterministic
from qlib.models.distribution import Distribution
from qlib.models.queue import Queue
from qlib.models.streams import Streams
from qlib.numerics.arrays import Array


class Batches(NamedTuple):
    """``rate`` customers per unit time, in batches of a random ``size``."""

    rate: float
    size: Distribution

    def ahead(self) -> Array:
        """The chances that 0, 1, 2, ... of a customer's own batch are ahead of it."""
        return exceedances(self.size) / self.size.mean()

    def mean_ahead(self) -> float:
        return max(self.size.moment(2) / self.size.mean() - 1, 0.0) / 2


def batches_by_class(model: Any) -> list[Batches]:
    """Empty, unless the model is a first-come queue whose every class comes in Poisson batches."""
    if not isinstance(model, Queue) or model.discipline != "fcfs":
        return []
    found = _batches(model._input)
    return found if len(found) == len(model._rates) else []


def _batches(arrivals: Arrivals) -> list[Batches]:
    if isinstance(arrivals, Streams):
        return [batches for stream in arrivals.streams for batches in _batches(stream)]
    if isinstance(arrivals, BatchPoisson):
        return [Batches(arrivals.rate, arrivals.size)]
    if arrivals._is_poisson():
        return [Batches(rate, Deterministic(value=1)) for rate in arrivals._class_rates()]
    return []


def customer_average(classes: list[Batches], values: list[float]) -> float:
    """The average over all arriving customers of a value given for each class."""
    shares = np.array([batches.rate for batches in classes])
    return float(shares[shares > 0] @ np.array(values)[shares > 0] / shares.sum())
