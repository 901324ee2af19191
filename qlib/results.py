"""The answer about a model, under the same names whether solved, simulated or replayed."""

import math
from typing import Any

from qlib.errors import NoExactSolution, NothingSeenError
from qlib.models import checks
from qlib.tables import html_table, text_table

SHARES = ("utilization", "loss_probability", "wait_probability")
MEANS = ("mean_number", "mean_queue_length", "mean_sojourn", "mean_wait")
NUMBERS = ("throughput", *SHARES, *MEANS)

# How far outside its range rounding may push a number before it counts as a failure.
_SLACK = 1e-7


def _metric(name: str, meaning: str) -> Any:
    return property(lambda result: result._get(name), doc=meaning)


class Result:
    """What ``solve``, ``simulate`` and ``replay`` return.

    ``model`` is what it is about, ``method`` names what answered, and ``exact`` is false for an
    approximation or a simulation. Each metric is computed on first use. One that the method cannot
    give raises ``NoExactSolution``.
    """

    throughput = _metric("throughput", "Admitted customers per unit time.")
    utilization = _metric("utilization", "The share of time that one server is busy.")
    loss_probability = _metric("loss_probability", "The share of arriving customers who are lost.")
    wait_probability = _metric("wait_probability", "The share of admitted customers who wait.")
    mean_number = _metric("mean_number", "The time average of the number in the system.")
    mean_queue_length = _metric("mean_queue_length", "The time average of the number waiting.")
    mean_sojourn = _metric("mean_sojourn", "An admitted customer's mean time in the system.")
    mean_wait = _metric("mean_wait", "The mean sojourn less the customer's own service.")
    number = _metric("number", "The distribution over time of the number in the system.")
    wait = _metric("wait", "The distribution of an admitted customer's wait.")
    sojourn = _metric("sojourn", "The distribution of an admitted customer's sojourn.")
    workload = _metric("workload", "The distribution over time of the unfinished work.")
    nodes = _metric("nodes", "A result for each node of a network, per visit.")
    joint_number = _metric("joint_number", "The joint distribution by class in the system.")
    joint_queue_length = _metric("joint_queue_length", "The joint distribution by class waiting.")
    matrices = _metric("matrices", "The method's own objects, by name.")
    records = _metric("records", "What happened to each customer of a simulation or a replay.")

    def __init__(self, model: Any, method: str, *, exact: bool = True, **metrics: Any) -> None:
        """Each metric is its value, or a function of no arguments that computes it."""
        self.model, self.method, self.exact = model, method, exact
        self._metrics = metrics

    @property
    def classes(self) -> Any:
        """A result for each class of customers."""
        if "classes" not in self._metrics and len(getattr(self.model, "_rates", [0])) == 1:
            return (self,)
        return self._get("classes")

    def mean_sojourn_at(self, size: float) -> Any:
        """The mean sojourn of a job whose service time is ``size``.

        Where sizes are continuous, a simulation goes by the jobs within 2.5% of it.
        """
        if "mean_sojourn_at" not in self._metrics:
            raise self._missing("mean_sojourn_at")
        sojourn = self._metrics["mean_sojourn_at"](checks.non_negative("size", size))
        return sojourn if self.method == "simulation" else float(sojourn)

    def _get(self, name: str) -> Any:
        if name not in self._metrics:
            raise self._missing(name)
        if callable(self._metrics[name]):
            self._metrics[name] = self._metrics[name]()
        value = self._metrics[name]
        return _in_range(name, value) if isinstance(value, float | int) else value

    def _missing(self, name: str) -> Exception:
        offered = ", ".join(self._metrics)
        if name == "utilization" and "nodes" in self._metrics:
            return AttributeError("utilization belongs to a node: see nodes[j].utilization")
        if self.method in ("simulation", "replay"):
            return AttributeError(f"this {self.method} has no {name}; it has {offered}")
        return NoExactSolution(
            f"the {self.method} method does not give {name} for this model; "
            f"{self._advice(name)}. The method gives {offered}"
        )

    def _advice(self, name: str) -> str:
        """Nobody is sent to ``simulate`` for what it lacks too."""
        if name.startswith("joint") and len(getattr(self.model, "_rates", [0])) == 1:
            return "it has one class, so see number"
        lacking = name in ("matrices", "nodes") or getattr(self.model, "_fully_solved", False)
        if "nodes" in self._metrics and name in ("workload", "mean_sojourn_at"):
            return "it belongs to a node, so see nodes[j], here or from simulate"
        return "nor does simulate" if lacking else "try simulate"

    def _cell(self, name: str) -> str:
        try:
            return f"{self._get(name):.4g}"
        except NothingSeenError:
            return "nothing seen"
        except NoExactSolution:
            return "not solved"

    def _table(self) -> tuple[str, dict[str, str]]:
        rows = {name: self._cell(name) for name in NUMBERS if name in self._metrics}
        approximate = "" if self.exact or self.method == "simulation" else ", approximate"
        return f"{self.model._title()} ({self.method}{approximate})", rows

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def _in_range(name: str, value: float) -> float:
    highest = 1.0 if name in SHARES else math.inf
    if not -_SLACK <= value <= highest + _SLACK:
        raise ArithmeticError(f"the computation lost its accuracy: {name} came out as {value}")
    return min(max(float(value), 0.0), highest)
