"""The answer about a model, under the same names whether solved, simulated or replayed."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Generic, SupportsIndex, TypeVar, cast, overload

from qlib.errors import MissingMetricError, NoExactSolution, NothingSeenError
from qlib.models import checks
from qlib.models.systems.base import Metrics, System
from qlib.models.systems.queue import Queue
from qlib.models.types import Time, Times
from qlib.pickling import Portable
from qlib.tables import ShownAsTable

if TYPE_CHECKING:
    from qlib.analysis.common.laws import CountLaw, JointLaw, Law
    from qlib.simulation.estimate import Estimate
    from qlib.simulation.joint import ObservedJoint
    from qlib.simulation.records import Records
    from qlib.simulation.samples import Observed, ObservedCounts

SHARES = ("utilization", "loss_probability", "wait_probability")
TIMES = ("mean_sojourn", "mean_wait")
MEANS = ("mean_number", "mean_queue_length", *TIMES)
NUMBERS = ("throughput", *SHARES, *MEANS)
ALL_NUMBERS = (*NUMBERS, "abandon_probability")  # the last is listed only where there is patience

# What simulate gives for no class of customers, and for no node.
_NOT_BY_PART = {
    "classes": ("workload", "records", "joint_number", "joint_queue_length", "classes"),
    "nodes": ("mean_sojourn_at",),
}

# How far outside its range rounding may push a number before it counts as a failure.
_SLACK = 1e-7

Value = TypeVar("Value")
Solved = TypeVar("Solved")
Simulated = TypeVar("Simulated")
Method = TypeVar("Method", bound=Callable[..., Any])


class _Either(Generic[Solved, Simulated]):
    """Tells a type checker of a metric whose class depends on whether it was simulated."""

    @overload
    def __get__(self, result: Result[float], owner: object) -> Solved: ...
    @overload
    def __get__(self, result: Result[Estimate], owner: object) -> Simulated: ...
    def __get__(self, result: Any, owner: object) -> Any: ...


def _metric(name: str, meaning: str) -> Any:
    return property(lambda result: result._get(name), doc=meaning)


def _if_given(method: Method) -> Method:
    """A method that is absent, as any other metric is, from a result that cannot give it."""

    class Lookup:
        def __get__(self, result: Result[Any] | None, owner: type) -> Any:
            if result is not None and not result._gives(method.__name__):
                raise result._missing(method.__name__)
            return method.__get__(result, owner)

    return cast(Method, Lookup())


class Result(Portable, ShownAsTable, Generic[Value]):
    """What ``solve`` and ``replay`` return in floats, and ``simulate`` in estimates.

    ``model`` is what it is about, ``method`` names what answered, and ``exact`` is false for an
    approximation or a simulation. Each metric is computed on first use. ``hasattr`` is false for
    one that cannot be given, and asking a solved result for it raises ``NoExactSolution``.
    """

    throughput: Value = _metric("throughput", "Admitted customers per unit time.")
    utilization: Value = _metric("utilization", "The share of time that one server is busy.")
    loss_probability: Value = _metric(
        "loss_probability", "The share of arriving customers who are lost."
    )
    wait_probability: Value = _metric(
        "wait_probability", "The share of admitted customers who wait."
    )
    mean_number: Value = _metric("mean_number", "The time average of the number in the system.")
    mean_queue_length: Value = _metric(
        "mean_queue_length", "The time average of the number waiting."
    )
    mean_sojourn: Value = _metric("mean_sojourn", "An admitted customer's mean time in the system.")
    mean_wait: Value = _metric("mean_wait", "The mean sojourn less the customer's own service.")
    number: _Either[CountLaw, ObservedCounts] = _metric(
        "number", "The distribution over time of the number in the system."
    )
    wait: _Either[Law, Observed] = _metric(
        "wait", "The distribution of an admitted customer's wait."
    )
    sojourn: _Either[Law, Observed] = _metric(
        "sojourn", "The distribution of an admitted customer's sojourn."
    )
    workload: _Either[Law, Observed] = _metric(
        "workload", "The distribution over time of the unfinished work."
    )
    joint_number: _Either[JointLaw, ObservedJoint] = _metric(
        "joint_number", "The joint distribution by class in the system."
    )
    joint_queue_length: _Either[JointLaw, ObservedJoint] = _metric(
        "joint_queue_length", "The joint distribution by class waiting."
    )
    matrices: dict[str, Any] = _metric("matrices", "The method's own objects, by name.")
    records: Records = _metric(
        "records", "What happened to each customer of a simulation or a replay."
    )

    def __init__(self, model: Any, method: str, *, exact: bool = True, **metrics: Any) -> None:
        self.model, self.method, self.exact = model, method, exact
        self._metrics = metrics
        self._not_simulated: tuple[str, ...] = ()

    @property
    def abandon_probability(self) -> Value:
        """The share of admitted customers who leave unserved, which is 0 without ``patience``."""
        if "abandon_probability" not in self._metrics and "loss_probability" in self._metrics:
            return self._get("loss_probability") * 0  # a float or an estimate, as the others are
        return self._get("abandon_probability")

    @property
    def classes(self) -> tuple[Result[Value], ...]:
        """A result for each class of customers."""
        alone = isinstance(self.model, Queue) or "classes" not in self._metrics
        return (self,) if alone and self._one_class() else self._get("classes")

    @property
    def nodes(self) -> tuple[Result[Value], ...]:
        """A result for each node of a network, per visit."""
        return self._get("nodes")

    @_if_given
    def mean_sojourn_at(self, size: Time) -> Value:
        """The mean sojourn of a job whose service time is ``size``.

        Where sizes are continuous, a simulation goes by the jobs within 2.5% of it.
        """
        sojourn = self._metrics["mean_sojourn_at"](checks.non_negative("size", size, time=True))
        return cast(Value, sojourn if self.method == "simulation" else float(sojourn))

    @overload
    def served_within(self, t: Time) -> Value: ...
    @overload
    def served_within(self, t: Times) -> Any: ...
    @_if_given
    def served_within(self, t: Times) -> Any:
        """The share of all arrivals at a ``Queue``, lost or not, who start service within t."""
        if "served_within" in self._metrics:
            return self._metrics["served_within"](t)
        return (1 - self._get("loss_probability")) * self._get("wait").cdf(t)

    def _gives(self, name: str) -> bool:
        # Wherever a method gives the wait's distribution, all of the wait comes before service.
        by_wait = name == "served_within" and isinstance(self.model, Queue)
        return name in self._metrics or (by_wait and "wait" in self._metrics)

    def to_dict(self) -> dict[str, Value]:
        """The metrics that are single numbers, by name, less those that cannot be given."""
        return {n: self._get(n) for n in ALL_NUMBERS if n in self._metrics and hasattr(self, n)}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A worker process computes the numbers before it sends them. A failure recurs on use.
        with suppress(ArithmeticError, MemoryError):
            self.to_dict()
        return super().__reduce_ex__(protocol)

    def _get(self, name: str) -> Any:
        if name not in self._metrics:
            raise self._missing(name)
        while callable(self._metrics[name]):
            try:
                self._metrics[name] = self._metrics[name]()
            except NoExactSolution as refusal:
                raise MissingMetricError(*refusal.args) from None
        value = self._metrics[name]
        if name in _NOT_BY_PART and isinstance(value[0], dict):
            value = self._metrics[name] = tuple(self._part(name, metrics) for metrics in value)
        return _in_range(name, value) if isinstance(value, float | int) else value

    def _part(self, name: str, metrics: Metrics) -> Result[Value]:
        own: Metrics = {"model": self.model, "method": self.method, "exact": self.exact}
        part: Result[Value] = Result(**own | metrics)
        part._not_simulated = _NOT_BY_PART[name] + self._not_simulated
        return part

    def _one_class(self) -> bool:
        return len(getattr(self.model, "_rates", [0])) == 1

    def _missing(self, name: str) -> Exception:
        offered = ", ".join(self._metrics)
        if name == "utilization" and "nodes" in self._metrics:
            return MissingMetricError("utilization belongs to a node: see nodes[j].utilization")
        if self.method in ("simulation", "replay"):
            return AttributeError(f"this {self.method} has no {name}; it has {offered}")
        return MissingMetricError(
            f"the {self.method} method does not give {name} for this model; "
            f"{self._advice(name)}. The method gives {offered}"
        )

    def _advice(self, name: str) -> str:
        """Nobody is sent to ``simulate`` for what it lacks too."""
        if name.startswith("joint") and self._one_class():
            return "it has one class, so see number"
        if name == "served_within" and not isinstance(self.model, Queue):
            return "it belongs to a Queue, so see wait"
        if "nodes" in self._metrics and name in ("workload", "mean_sojourn_at"):
            return "it belongs to a node, so see nodes[j]"
        lacking = name in ("matrices", "nodes", *self._not_simulated)
        if isinstance(self.model, System):
            lacking |= not (self.model._can_simulate() and self.model._simulate_adds(name))
        return "nor does simulate" if lacking else "try simulate"

    def _cell(self, name: str) -> str:
        try:
            return f"{self._get(name):.4g}"
        except NothingSeenError:
            return "nothing seen"
        except NoExactSolution:
            return "not solved"

    def _title_and_rows(self) -> tuple[str, dict[str, str]]:
        rows = {name: self._cell(name) for name in ALL_NUMBERS if name in self._metrics}
        approximate = "" if self.exact or self.method == "simulation" else ", approximate"
        return f"{self.model._title()} ({self.method}{approximate})", rows


def _in_range(name: str, value: float) -> float:
    highest = 1.0 if name in (*SHARES, "abandon_probability") else math.inf
    if not -_SLACK <= value <= highest + _SLACK:
        raise ArithmeticError(f"the computation lost its accuracy: {name} came out as {value}")
    return min(max(float(value), 0.0), highest)
