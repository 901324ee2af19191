"""What qlib raises when it has no right answer to give."""

import sys

MEMORY_LIMIT = min(4 * 2**30, sys.maxsize + 1)  # 2 GiB in a browser, whose Python has 32 bits
MOST_OPERATIONS = 2e11  # of arithmetic on arrays, which take about a minute

# A load is a product of a few rounded numbers, so one this near to 1 may well be 1.
LOAD_ROUNDING = 1e-14


class UnstableError(ValueError):
    """Work arrives at least as fast as it can be served, so there is no steady state."""


class NoExactSolution(Exception):
    """A model, or one metric of it, is beyond the solvers. ``simulate`` can usually estimate it."""


class MissingMetricError(NoExactSolution, AttributeError):
    """A method does not give this metric, so ``hasattr`` is false."""


class NothingSeenError(ValueError, AttributeError):
    """A run had no customer, or no time, by which to measure a metric."""


class TooLargeError(MemoryError, ValueError):
    """The problem would not fit in memory, or would take too long."""


def require_stable(load: float, where: str = "the queue", remedy: str = "") -> None:
    if not load < 1 - LOAD_ROUNDING:
        raise UnstableError(
            f"{where} is unstable: its load is {load:.6g}, and a steady state needs a load below 1"
            + remedy
        )


def require_memory(size: float, what: str, remedy: str = "") -> None:
    """Refuse ``what``, which takes ``size`` bytes, before any of it is allocated."""
    if size > MEMORY_LIMIT:
        raise TooLargeError(
            f"{what} would need about {size / 2**30:.3g} GiB of memory, "
            f"and the limit is {MEMORY_LIMIT / 2**30:g} GiB{remedy}"
        )


def require_operations(count: float, what: str, remedy: str = "; try simulate") -> None:
    if count > MOST_OPERATIONS:
        raise TooLargeError(
            f"{what} would take about {count:.2g} operations, "
            f"and the limit is {MOST_OPERATIONS:g}{remedy}"
        )
