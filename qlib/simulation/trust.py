"""Whether a run was long enough, and saw enough of its input, for its intervals to be believed.

A run that missed a rare burst or a rare long job looks steady, and its intervals are narrow and
wrong. Nothing in the run shows that, so its input is compared with what the model says of it.
"""

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qlib.models.arrivals.base import Arrivals
from qlib.models.arrivals.clusters import BatchPoisson
from qlib.models.distributions.base import Distribution
from qlib.numerics.arrays import Array
from qlib.simulation.estimate import BATCHES, batched, ratio, slice_edges, slice_sums
from qlib.simulation.measure import Measurement

FEWEST_TRUSTED = 1000


class ShortRunWarning(UserWarning):
    """The confidence intervals of a run cannot be trusted."""


def warn_if_short(count: int, *series: Array) -> None:
    """Warn of a run of few customers, or one whose averages by slice are not yet independent."""
    if count < FEWEST_TRUSTED:
        warn(f"a run of {count} is too short to trust; simulate more customers")
    elif any(_lag_one_correlation(averages) > 0.5 for averages in series):
        warn(
            f"a run of {count} is too short to trust: the system drifts over much of its length, "
            "so the intervals are too narrow; simulate more customers"
        )


def _lag_one_correlation(averages: Array) -> float:
    centred = averages - averages.mean()
    if centred.std() <= 1e-7 * abs(averages.mean()):  # constant but for rounding
        return 0.0
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def warn(message: str) -> None:
    """Warn at the line outside qlib that asked for the run."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ShortRunWarning, stacklevel=level)


def work_shortfall(times: Array, work: Array, load: float) -> float:
    """By how many standard errors the ``work`` that came at these ``times`` is below ``load``."""
    edges = slice_edges(len(times))
    expected = load * np.diff(np.where(edges > 0, times[edges - 1], 0.0))
    missing = batched(expected - slice_sums(work, edges)) / (expected.sum() or np.inf)
    error = missing.std() / math.sqrt(BATCHES - 1)
    return float(np.clip(missing.mean() / error, 0, 3)) if error else 0.0


def check_length(count: int, whole: Measurement, *averages: Array) -> None:
    """Warn if a run of ``count`` has not settled, or if any of its ``averages`` by slice drifts."""
    # Where few queue, the sojourns are steady long before the system has filled.
    filling = whole.stays.sum() > whole.admitted.sum() * whole.bounds[0] / 3
    if filling and count >= FEWEST_TRUSTED:
        warn(f"a run of {count} is too short to trust: it lasts only a few sojourn times")
    else:
        warn_if_short(count, *averages)


def check_arrivals(arrivals: Arrivals, times: Array, *, unbounded: bool) -> None:
    """Warn if the run's own arrival ``times`` may not be typical of the process."""
    sizes = [source.size for source in arrivals._sources() if isinstance(source, BatchPoisson)]
    if _keep_their_offsets(arrivals, times[-1] / BATCHES):
        warn(
            "periodic streams keep the random offsets that they start with, and the answer depends "
            "on those, so one run's intervals are too narrow to trust; average over many seeds"
        )
    else:
        edges = slice_edges(len(times))
        counts, spans = np.diff(edges), np.diff(times[edges - 1])
        check_bursts(len(times), counts, spans, arrivals._burstiness, sizes if unbounded else [])


def check_bursts(
    length: int, counts: Array, spans: Array, burstiness: Callable, sizes: Any, order: int = 4
) -> None:
    """Warn if the ``counts`` in slices of these ``spans`` are far less bursty than they should be.

    No run is enough if one of the batch ``sizes`` has an infinite moment of this ``order``.
    """
    if any(math.isinf(size.moment(order)) for size in sizes):
        return _warn_of_heavy_tail("the batch size", order)
    limit = burstiness() if length >= FEWEST_TRUSTED else None
    excess = spans / (spans.sum() or np.inf) * counts.sum() - counts
    seen = excess @ excess / counts.sum() if spans.any() and counts.any() else 0.0
    # Over a hundred long slices, chance alone halves the dispersion in 1 run of 100,000.
    if limit is not None and limit > 1e-9 and seen < limit / 2:
        warn(
            f"a run of {length} saw too few bursts to trust: its index of dispersion is "
            f"{seen:.3g}, and that of the arrivals is {limit:.3g}; simulate more customers"
        )


def _warn_of_heavy_tail(what: str, order: int) -> None:
    warn(
        f"{what} has an infinite moment of order {order}, so means settle slowly or never, "
        "and their intervals are too narrow to trust"
    )


def _keep_their_offsets(arrivals: Arrivals, span: float) -> bool:
    """Whether two streams each drift by less than about a fifth of a period in this time."""
    return sum(gap.scv() * span < 0.05 * gap.mean() for gap in arrivals._periods()) > 1


def check_services(
    laws: Sequence[Distribution], rates: Sequence[float], drawn: Array, order: int
) -> None:
    """Warn if the intervals miss even the service time's known moment of ``order`` 1 or 2.

    It is the moment that the delays grow with, and its estimate has a variance only if the moment
    of twice the order is finite.
    """
    if any(math.isinf(law.moment(2 * order)) for law in laws):
        return _warn_of_heavy_tail("the service time", 2 * order)
    known = np.average([law.moment(order) for law in laws], weights=rates)
    if len(drawn) >= FEWEST_TRUSTED and known > 0:
        edges = slice_edges(len(drawn))
        parts = np.split(drawn, edges)[1:-1]
        sums = np.array([part @ part if order == 2 else part.sum() for part in parts])
        seen = ratio(sums / known, np.diff(edges) * 1.0)
        if seen.value < 0.8 and seen.high < 1:
            warn(
                f"a run of {len(drawn)} saw too few long services to trust: their moment of order "
                f"{order} is {seen.value:.0%} of what it should be; simulate more customers"
            )
