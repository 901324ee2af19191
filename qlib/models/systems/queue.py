"""A single queue, described by Kendall's five elements."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qlib.errors import UnstableError, require_stable
from qlib.models import checks
from qlib.models.arrivals.base import Arrivals, as_arrivals
from qlib.models.arrivals.superposition import Streams
from qlib.models.distributions.base import Distribution
from qlib.models.distributions.from_scipy import as_distribution
from qlib.models.distributions.structure import kendall_letter
from qlib.models.systems.base import Feature, Support, System
from qlib.models.systems.disciplines import BY_CLASS, BY_SIZE, FCFS, PS, as_discipline
from qlib.models.types import DistributionLike, Number

# The variance of a wait needs the cube of a service time.
_LONGEST_SERVICE = 1e100


class Queue(System):
    """Customers who come by ``arrivals`` and each need a time drawn from ``service``.

    ``servers`` may be ``math.inf``. ``capacity`` counts those in service, and ``None`` means no
    limit. A list of arrivals, or a ``MarkedMAP``, with a list of services makes classes, of which
    class 0 has the highest priority. ``discipline`` is first come first served (``"fcfs"``),
    shortest or longest job first (``"sjf"``, ``"ljf"``), shortest remaining time (``"srpt"``),
    processor sharing (``"ps"``), or priority without or with preemption (``"priority"``,
    ``"preemptive"``, which resumes).

    ``patience`` is how long a customer will wait for service to start: one distribution, or one
    for each class. It needs ``"fcfs"``, and gives a steady state at any load. Waits, sojourns and
    numbers then count every admitted customer until it leaves, served or not.

    >>> from qlib import Erlang, Poisson
    >>> link = Queue(Poisson(rate=0.8), Erlang(stages=2, mean=1), capacity=20)
    >>> link.kendall, link.load
    ('M/E2/1/20', 0.8)
    """

    def __init__(
        self,
        arrivals: Arrivals | Sequence[Arrivals] | NDArray[np.object_],
        service: DistributionLike | Sequence[DistributionLike] | NDArray[np.object_],
        *,
        servers: Number = 1,
        capacity: Number | None = None,
        discipline: str = "fcfs",
        patience: DistributionLike | Sequence[DistributionLike] | None = None,
    ) -> None:
        self.arrivals = _one_or_list("arrivals", arrivals, as_arrivals)
        self.service = _one_or_list("service", service, as_service)
        # Whatever form the arguments took: one process, and a rate and a service for each class.
        streams = self.arrivals if isinstance(self.arrivals, tuple) else (self.arrivals,)
        self._input: Arrivals = streams[0] if len(streams) == 1 else Streams(streams)
        self._rates = self._input._class_rates()
        self._services = self._for_each_class("service", self.service)
        self._offered = math.fsum(r * s.mean() for r, s in zip(self._rates, self._services))
        self.servers = checks.whole_or_infinite("servers", servers)
        self.capacity = checks.capacity(capacity, self.servers)
        self._nobody_waits = (self.capacity or math.inf) == self.servers
        self._discipline = as_discipline(discipline)
        self.discipline = self._discipline.name
        self.patience = (
            None if patience is None else _one_or_list("patience", patience, as_distribution)
        )
        self._patience = () if patience is None else self._for_each_class("patience", self.patience)

    def _for_each_class(self, name: str, given: Any) -> tuple[Distribution, ...]:
        laws = given if isinstance(given, tuple) else (given,) * len(self._rates)
        if len(laws) != len(self._rates):
            raise ValueError(
                f"{name} lists {len(laws)} distributions, "
                f"but arrivals has {len(self._rates)} classes"
            )
        return laws

    @property
    def load(self) -> float:
        """The work offered per unit time to each server."""
        return 0.0 if math.isinf(self.servers) else self._offered / self.servers

    @property
    def kendall(self) -> str:
        """Kendall's notation, such as ``"M/E2/1/20"``, or ``"M/M/5+D"`` with patience."""
        parts = [
            "M" if self._input._is_poisson() else self._input._letter,
            _letter(self._services),
            "∞" if math.isinf(self.servers) else str(self.servers),
        ]
        code = "/".join(parts if self.capacity is None else [*parts, str(self.capacity)])
        return f"{code}+{_letter(self._patience)}" if self._patience else code

    def _title(self) -> str:
        return f"{self.kendall} queue" + (
            "" if self._discipline == FCFS else f", {self.discipline}"
        )

    def _features(self) -> set[Feature]:
        return {self._discipline if name == "discipline" else name for name in super()._features()}

    def _simulate_adds(self, metric: str) -> bool:
        return not (metric == "joint_queue_length" and self._discipline == PS)

    def _refusal_hint(self) -> str:
        scope = " (patience needs discipline='fcfs', and is solved for M/M/c+M with one class)"
        return scope if self._patience else ""

    def _simplified(self) -> "Queue":
        """The same queue without a discipline or a patience that never has any effect."""
        one_rank = self._discipline in BY_CLASS and len(self._rates) == 1
        idle_patience = self._nobody_waits and self._patience and _only_abandons(self)
        idle_order = (self._nobody_waits or one_rank) and self._discipline != FCFS
        if not (idle_patience or (idle_order and _only_reorders(self))):
            return self
        return Queue(self.arrivals, self.service, servers=self.servers, capacity=self.capacity)

    def _require_steady_state(self) -> None:
        if math.isinf(self._offered):
            raise UnstableError("the queue is unstable: its mean service time and load are inf")
        if self.capacity is None and self.patience is None:
            require_stable(self.load, remedy="; to follow a finite run, give a Trace to replay")


_only_reorders = Support(Queue, *BY_SIZE, *BY_CLASS, PS, "servers", "capacity")
_only_abandons = Support(Queue, "servers", "capacity", "patience")


def _letter(laws: tuple[Distribution, ...]) -> str:
    return kendall_letter(laws[0]) if len(set(map(repr, laws))) == 1 else "G"


def _one_or_list(name: str, given: Any, check: Any) -> Any:
    if getattr(given, "dtype", None) == np.dtype(object):
        given = given.tolist()
    if isinstance(given, list | tuple):
        return checks.each(name, given, check, "with an entry for each class")
    return check(name, given)


def as_service(name: str, given: Any) -> Distribution:
    service = as_distribution(name, given)
    if not service.mean() > 0:
        raise ValueError(f"{name} must have a positive mean, but {service} is always zero")
    if math.isfinite(service.mean()):  # an infinite one is unstable, which is said later
        checks.in_scale(f"the mean of {name}", service.mean(), _LONGEST_SERVICE)
    return service
