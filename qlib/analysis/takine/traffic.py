"""The input of a queue as one marked MAP, with a service distribution for each mark."""

import copy
import math

import numpy as np

from qlib.models.arrivals.superposition import class_matrices, require_few
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array
from qlib.numerics.markov import stationary

_MOST_PHASES = 512  # the time grows as the fourth power, and is minutes here

# Ticks at which nothing happens stop the phase from cycling with a fixed period.
_SPARE_TICKS = 1.1

# A probability below exp(-40) is lost in rounding beside 1.
_LOG_NEGLIGIBLE = 40


class Traffic:
    """The phase moves only at the ticks of a Poisson clock of rate ``theta``.

    A tick brings nobody with the probabilities ``quiet``, which is I + D0 / theta, and a customer
    of class k with the probabilities ``marks[k]``, which is D1k / theta. The phases of independent
    streams are in the order of a Kronecker product.
    """

    def __init__(self, queue: Queue) -> None:
        found = class_matrices(queue._input)
        assert found is not None
        d0, marks = found
        self.phases = len(d0)
        require_few(self.phases, _MOST_PHASES, "superpose identical streams, or use simulate")
        self.theta = _SPARE_TICKS * np.abs(np.diag(d0)).max()
        self.quiet = np.eye(self.phases) + d0 / self.theta
        self.marks = np.array(marks) / self.theta
        self.pi = stationary(self.quiet + self.marks.sum(axis=0))
        self.services, self.load = queue._services, queue.load
        self.loads = [rate * service.mean() for rate, service in zip(queue._rates, self.services)]

    def top(self, count: int) -> "Traffic":
        """The first ``count`` classes alone. An arrival of any other only moves the phase."""
        top, kept = copy.copy(self), np.arange(len(self.marks)) < count
        top.quiet, top.marks = self.split(kept)[0], self.marks * kept[:, None, None]
        top.load = math.fsum(self.loads[:count])
        return top

    def mix(self, by_class: Array) -> Array:
        """Entry n is the sum over the classes of by_class[k][n] marks[k]."""
        return np.tensordot(np.transpose(by_class), self.marks, 1)

    def seen_by(self, classes: Array) -> Array:
        """The weight of each phase in what arrivals of these classes see."""
        rates = self.marks[classes].sum(axis=(0, 2))
        return rates / (self.pi @ rates)

    def split(self, classes: Array) -> tuple[Array, Array]:
        """The steps of a tick that brings nobody of these classes, and of one that does."""
        return self.quiet + self.marks[~classes].sum(axis=0), self.marks[classes].sum(axis=0)

    def ticks_to_bring(self, classes: Array, count: int) -> float:
        """So many ticks are all but sure to bring ``count`` of these classes (Chernoff's bound)."""
        other, counted = self.split(classes)
        z = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
        radii = np.abs(np.linalg.eigvals(other + z[:, None, None] * counted)).max(axis=1)
        decay = -np.log(np.minimum(radii, 1 - 1e-15))
        return float(np.min((_LOG_NEGLIGIBLE - count * np.log(z)) / decay)) + 1
