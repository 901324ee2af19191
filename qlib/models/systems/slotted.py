"""A queue in discrete time, whose input depends on a Markov chain."""

import math
from collections.abc import Iterable

from numpy.typing import ArrayLike

from qlib.errors import UnstableError, require_stable
from qlib.models import checks
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.discrete import Deterministic
from qlib.models.distributions.structure import as_count
from qlib.models.systems.base import System
from qlib.models.types import DistributionLike, Number, Whole
from qlib.numerics.markov import stationary


class SlottedQueue(System):
    """The number present in each slot follows Z' = min(max(Z - servers, 0) + A, capacity).

    A chain takes one step a slot by the matrix ``transition``, and may be periodic. In state i the
    batch A is ``arrivals[i]``, a whole number or a distribution of one. A batch arrives as its
    slot begins, just after the last slot's departures, and is admitted as far as there is room.
    ``capacity`` counts those in service, and ``None`` means no limit. With one server, ``service``
    may give the slots that each customer needs, again as a whole number or a distribution.

    Results are in slots, and a customer served at once has a wait of 0 and a sojourn of 1.

    >>> from qlib import solve
    >>> port = SlottedQueue(transition=[[0.9, 0.1], [0.3, 0.7]], arrivals=[0, 3], capacity=12)
    >>> round(port.load, 4), round(solve(port).loss_probability, 4)
    (0.75, 0.1685)
    """

    _called = "Slotted queue"
    _fully_solved = True

    def __init__(
        self,
        *,
        transition: ArrayLike,
        arrivals: Iterable[Whole | DistributionLike],
        servers: Number = 1,
        capacity: Number | None = None,
        service: Whole | DistributionLike | None = None,
    ) -> None:
        moves = checks.square("transition", transition)
        checks.chain("transition", moves, total=1)
        self.transition = moves / moves.sum(axis=1, keepdims=True)
        kind = "with a count or a distribution for each state"
        self._batches = checks.each("arrivals", arrivals, as_count, kind)
        if len(self._batches) != len(moves):
            raise ValueError(
                f"arrivals must have {len(moves)} entries, one for each row of transition, "
                f"not {len(self._batches)}"
            )
        self.arrivals = tuple(map(_as_given, self._batches))
        self.servers = checks.whole_or_infinite("servers", servers)
        self.capacity = checks.capacity(capacity, self.servers)
        self._service = as_count("service", 1 if service is None else service, least=1)
        self.service = None if service is None else _as_given(self._service)
        self._one_slot_each = bool(self._service.sf(1) == 0)
        if self.servers > 1 and not self._one_slot_each:
            raise ValueError(f"a service of several slots needs servers=1, not servers={servers}")
        self._states = stationary(self.transition)
        means = [batch.mean() for batch in self._batches]
        self._rate = math.inf if math.inf in means else float(self._states @ means)
        if not any(means):
            raise ValueError("arrivals is zero in every state, so nobody would ever arrive")

    @property
    def load(self) -> float:
        """The slots of work offered to each server in one slot."""
        return 0.0 if math.isinf(self.servers) else self._rate * self._service.mean() / self.servers

    def _require_steady_state(self) -> None:
        if math.isinf(self._rate * self._service.mean()):
            raise UnstableError("the slotted queue is unstable: its mean work in a slot is inf")
        if self.capacity is None:
            require_stable(self.load, "the slotted queue")


def _as_given(count: Distribution) -> Distribution | int:
    return int(count.value) if isinstance(count, Deterministic) else count
