"""What a whole system has, and what a method or an engine takes and gives."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, Self

from qlib.models import checks
from qlib.models.base import Model
from qlib.models.systems.disciplines import Discipline

Feature = str | Discipline

# A method's or an engine's answer: the arguments of a Result, in which a function stands for what
# it gives on first use. Under "classes" and "nodes" are more, which may name their own "model".
Metrics = dict[str, Any]


class System(Model):
    """A model that can be given to ``solve`` and ``simulate``."""

    _fully_solved = False  # whether solve gives every metric that simulate does

    def _features(self) -> set[Feature]:
        """What an answer must take into account: every field that is not at its default.

        Text that a user's subclass adds is only a label. A system adds a name for each form of a
        field that not all methods can take.
        """
        kind = type(self)
        ours = next(base for base in kind.__mro__ if base.__module__.startswith("qlib."))
        defaults = _defaults(kind) | _defaults(ours)  # a subclass's servers=4 is still a feature
        return {
            name
            for name, value in vars(self).items()
            if not name.startswith("_")
            and not (isinstance(value, str) and kind is not ours and name not in _defaults(ours))
            and not (type(value) is type(defaults.get(name)) and value == defaults.get(name))
        }

    def _simulate_adds(self, metric: str) -> bool:
        """Whether a simulation gives this metric, which a method does not."""
        return not self._fully_solved

    def _can_simulate(self) -> bool:
        return any(applies(self) for applies in SIMULATED)

    def _refused_by(self, supports: list["Support"]) -> str:
        """The title, with those of the features that none of the ``supports`` understands."""
        known = [support.understood for support in supports if isinstance(self, support.system)]
        unknown = self._features().difference(*known) if known else set()
        names = sorted(f if isinstance(f, str) else f"discipline={f.name!r}" for f in unknown)
        fields = f" with {' and '.join(names)} (if that is only a note, begin its name with _)"
        return self._title() + (fields if names else self._refusal_hint())

    def _refusal_hint(self) -> str:
        """What to add to the title, if a refusal needs explaining."""
        return ""

    def _require_steady_state(self) -> None:
        """Raise ``UnstableError`` if there is none. A finite chain always has one."""

    def _simplified(self) -> "System":
        """The plainest model that behaves as this one does."""
        return self


class Support:
    """A test of whether a model is a ``system`` with no features but those ``understood``.

    The arguments that the system cannot be made without need not be listed.
    """

    def __init__(self, system: type[System], *understood: Feature) -> None:
        required = [k for k, v in _defaults(system).items() if v is inspect.Parameter.empty]
        self.system, self.understood = system, {*required, *understood}
        self.condition: Callable[[Any], bool] = lambda model: True

    def when(self, condition: Callable[[Any], bool]) -> Self:
        """Decorates a further test, which sees only the models that pass this one."""
        self.condition = condition
        return self

    def __call__(self, model: System) -> bool:
        return (
            isinstance(model, self.system)
            and model._features() <= self.understood
            and self.condition(model)
        )


# The engines enter themselves here, so that solve can tell whether to recommend them.
SIMULATED: list[Support] = []


def require_system(model: Any, verb: str) -> None:
    described = "a system, such as Queue(arrivals, service)"
    checks.instance(f"the model to {verb}", model, System, described)


@cache
def _defaults(system: type) -> dict[str, Any]:
    lineage = [inspect.signature(kind) for kind in system.__mro__ if issubclass(kind, System)]
    return {k: p.default for each in reversed(lineage) for k, p in each.parameters.items()}
