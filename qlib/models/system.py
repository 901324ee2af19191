"""Telling a whole system from the parts that it is made of."""

from typing import Any

from qlib.models.arrivals import Arrivals
from qlib.models.base import Model
from qlib.models.distribution import Distribution


def require_system(model: Any, verb: str) -> None:
    if not isinstance(model, Model) or isinstance(model, Arrivals | Distribution):
        raise ValueError(
            f"the model to {verb} must be a system, such as Queue(arrivals, service), not {model!r}"
        )
