"""Timing, and the rows that each benchmark reports."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Figure(NamedTuple):
    """One measured figure, and the bounds that the project aims to keep it within."""

    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of several runs, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
