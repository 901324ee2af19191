"""What every model object shares: it cannot be changed, and it shows its arguments."""

import inspect
from abc import ABCMeta
from typing import Any

import numpy as np

from qlib.tables import ShownAsTable


class _SealedWhenMade(ABCMeta):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        model = super().__call__(*args, **kwargs)
        model.__setstate__(vars(model))
        return model

    @property
    def __signature__(cls) -> inspect.Signature:
        """The constructor's own signature, which ``__call__`` would hide from ``help``."""
        parameters = inspect.signature(cls.__init__).parameters  # type: ignore[misc]
        return inspect.Signature(list(parameters.values())[1:])


class Model(ShownAsTable, metaclass=_SealedWhenMade):
    """A subclass checks its arguments in ``__init__`` and stores each under its own name."""

    _called = ""  # in titles and messages, if not by the name of its class

    def __setattr__(self, name: str, value: Any) -> None:
        if "_sealed" in vars(self):
            raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Seal a model that was just made, unpickled or copied."""
        for value in state.values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.setflags(write=False)
        vars(self).update(state, _sealed=True)

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, less those left at their defaults."""
        arguments = {}
        for name, parameter in inspect.signature(type(self)).parameters.items():
            value = getattr(self, name)
            value = value() if inspect.ismethod(value) else value
            if type(value) is not type(parameter.default) or value != parameter.default:
                arguments[name] = value
        return arguments

    def _title(self) -> str:
        return self._called or type(self).__name__

    def _title_and_rows(self) -> tuple[str, dict[str, str]]:
        return self._title(), {name: _show(value) for name, value in self._arguments().items()}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_show(v)}" for name, v in self._arguments().items())
        return f"{type(self).__name__}({arguments})"


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > 36:
        return f"<{' x '.join(map(str, value.shape))} values>"
    if isinstance(value, np.ndarray | tuple | list):
        return f"[{', '.join(map(_show, value))}]"
    return f"{value:.6g}" if isinstance(value, float | np.number) else repr(value)
