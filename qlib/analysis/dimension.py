"""The smallest system that meets a target."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qlib.analysis.solve import solve
from qlib.errors import NoExactSolution, UnstableError
from qlib.models import checks
from qlib.models.systems.base import System
from qlib.models.types import Number, Time
from qlib.numerics.roots import first_true
from qlib.results import ALL_NUMBERS, TIMES, Result

_NEARBY = 100
_BY_SIMULATION = "To size it by simulation, give dimension by=lambda model: simulate(model, seed=1)"


def dimension(
    make: Callable[[int], System],
    *,
    start: Number = 1,
    stop: Number = 10**6,
    meets: Callable[[Result[Any]], object] | None = None,
    by: Callable[[Any], Result[Any]] = solve,
    **targets: Time,
) -> int:
    """The least n from ``start`` to ``stop`` for which the model ``make(n)`` is good enough.

    Each metric named must be at or below its target, and ``meets(result)`` must be true. An
    unstable size just misses, as does one too small for ``make`` to accept. The search takes
    strides, so each condition by itself should only get better with n, or only worse. If no size
    will do, it raises ``ValueError``.

    ``by`` turns a model into a result. With ``lambda model: simulate(model, seed=1)``, an estimate
    meets its target when the top of its interval does. Only the answer's own warnings are shown.

    >>> from qlib import Exponential, Poisson, Queue
    >>> calls, length = Poisson(rate=100), Exponential(mean=1)
    >>> dimension(lambda c: Queue(calls, length, servers=c, capacity=c), loss_probability=0.01)
    117
    """
    checks.instance("make", make, Callable, "a function from a size to a model")
    start = checks.whole("start", start, least=0)
    stop = checks.whole("stop", stop, least=start)
    limits = {}
    for name, target in targets.items():
        if name not in ALL_NUMBERS:
            raise ValueError(f"{name} is not a metric; the metrics are {', '.join(ALL_NUMBERS)}")
        limits[name] = checks.non_negative(name, target, time=name in TIMES)
    checks.instance("meets", meets, Callable | None, "a function from a result to true or false")
    checks.instance("by", by, Callable, "a function from a model to a result")
    if not targets and meets is None:
        raise ValueError("give a target, such as loss_probability=0.01, or meets=")

    search = _Search(make, limits, meets, by)
    # If no size makes a model, the first is tried again, to raise its own error.
    size = first_true(lambda n: _makes_sense(make, n), start, stop) or start
    while missed := search.missed(size):
        size = search.next_meeting(missed[0], size, stop)
    for caught in search.warned[size]:
        warnings.warn(caught.message, stacklevel=2)
    return size


def _makes_sense(make: Callable[[int], Any], size: int) -> bool:
    """Small sizes may be no model at all, as with fewer places than servers."""
    with suppress(ValueError):
        make(size)
        return True
    return False


class _Search:
    def __init__(self, make: Any, targets: dict[str, float], meets: Any, by: Any) -> None:
        self.make, self.meets, self.by = make, meets, by
        self.targets = targets | ({"meets": 0} if meets else {})
        self.values: dict[int, dict[str, float]] = {}
        self.unstable: set[int] = set()
        self.warned: dict[int, list[warnings.WarningMessage]] = {}

    def measure(self, size: int) -> dict[str, float]:
        if size not in self.values:
            model = self.make(size)
            try:
                with warnings.catch_warnings(record=True, action="always") as self.warned[size]:
                    result = self.by(model)
                self.values[size] = {name: self._value(result, name) for name in self.targets}
            except UnstableError:
                self.unstable.add(size)
                self.values[size] = dict.fromkeys(self.targets, math.inf)
            except NoExactSolution as refusal:
                if self.by is solve and model._can_simulate() and "nor does" not in str(refusal):
                    refusal.args = (f"{refusal}. {_BY_SIMULATION}",)
                raise
        return self.values[size]

    def _value(self, result: Result[Any], name: str) -> float:
        value = not self.meets(result) if name == "meets" else getattr(result, name)
        return getattr(value, "high", value)

    def missed(self, size: int) -> list[str]:
        return [name for name, value in self.measure(size).items() if value > self.targets[name]]

    def next_meeting(self, name: str, start: int, stop: int) -> int:
        refusals: dict[int, ValueError] = {}

        def ends_search(size: int) -> bool:
            # A stride may land past the sizes that make sense: more servers than places, say, or
            # more sources than a link that was stable can carry.
            try:
                return name not in self.missed(size) or (
                    size in self.unstable and start not in self.unstable
                )
            except ValueError as refusal:
                refusals[size] = refusal
                return True

        found = first_true(ends_search, start, stop)
        if found is None or found in refusals or found in self.unstable:
            # Before giving up, look between the early strides for a short stretch that works.
            nearby = range(start, min(start + _NEARBY, found or stop + 1))
            found = next(filter(ends_search, nearby), found)
        if found is None or found in self.unstable:
            raise ValueError(self._failure(name, start, stop))
        if cause := refusals.get(found):
            failure = self._failure(name, start, found - 1)
            raise ValueError(f"{failure}; at {found}, {cause}") from cause
        return found

    def _failure(self, name: str, start: int, stop: int) -> str:
        best, size = min((values[name], n) for n, values in self.values.items() if n >= start)
        goal = "satisfies meets" if name == "meets" else f"has {name} <= {self.targets[name]:g}"
        failure = f"no size from {start} to {stop} {goal}"
        if start > min(self.values):
            failure = f"sizes below {start} miss another condition, and {failure}"
        if math.isinf(best):
            return f"{failure}: at every size tried it is infinite, or the system is unstable"
        return failure if name == "meets" else f"{failure}: the best was {best:.6g}, at {size}"
