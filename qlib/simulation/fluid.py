"""One run of a ``FluidQueue``: sources switch at random, and the buffer follows straight lines."""

import numpy as np

from qlib.errors import require_memory
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.fluid import FluidQueue
from qlib.numerics.arrays import Array
from qlib.progress import chunks
from qlib.simulation.estimate import certain, ratio, slice_edges, unseen_share
from qlib.simulation.fcfs import lindley
from qlib.simulation.samples import ObservedLevel
from qlib.simulation.trust import warn, warn_if_short

_BYTES_PER_TRANSITION = 120

# Each of the twenty batches should see every source switch several times.
_FEWEST_PER_SOURCE = 100

applies = Support(FluidQueue)


def simulate(queue: FluidQueue, customers: int, rng: np.random.Generator) -> Metrics:
    """``customers`` counts the times that a source switches on or off."""
    require_memory(_BYTES_PER_TRANSITION * customers, f"a run of {customers} transitions")
    active, spans = _switch_sources(queue, customers, rng)
    slopes = (active - queue._carried) * queue.peak_rate
    levels = lindley(np.zeros(customers), slopes * spans)  # as each interval begins
    peaks, speeds = levels + np.maximum(slopes * spans, 0), np.abs(slopes)

    edges = slice_edges(customers)
    # Congestion comes in spells as long as a burst, or as the usual backlog takes to drain.
    spell = queue.mean_on + levels.mean() / queue.link_rate
    unseen = unseen_share(spans[edges[0] :].sum() / spell, 1) if queue._ever_queues else 0.0
    workload = ObservedLevel(peaks, speeds, spans, 1, edges, unseen, spell * queue.peak_rate)
    # A drop waits for the fluid ahead of it, and more drops arrive when more sources are on.
    delays, drifts = peaks / queue.link_rate, speeds / queue.link_rate
    wait = ObservedLevel(delays, drifts, spans, active * queue.peak_rate, edges, unseen, spell)
    durations, poured = workload._totals, wait._totals

    if customers < _FEWEST_PER_SOURCE * queue.sources:
        warn(
            f"a run of {customers} transitions is too short to trust for {queue.sources} sources; "
            "simulate more customers"
        )
    else:
        warn_if_short(customers, workload._powers(1) / durations, poured / durations)

    return {
        "throughput": lambda: ratio(poured, durations),
        "utilization": lambda: ratio(poured / queue.link_rate, durations, most=1),
        "loss_probability": certain(0.0),
        "wait_probability": lambda: wait.sf(0),
        "workload": workload,
        **dict.fromkeys(["mean_wait", "mean_sojourn"], wait.mean),
        **dict.fromkeys(["wait", "sojourn"], wait),
    }


def _switch_sources(queue: FluidQueue, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The number of sources that are on in each of ``count`` intervals, and its length."""
    sources, odds = queue.sources, queue.mean_on / queue.mean_off
    active = np.empty(count + 1, dtype=int)
    active[0] = on = int(rng.binomial(sources, queue._activity))
    for part in chunks(count):
        active[1:][part] = [
            on := on + (-1 if u * (on + odds * (sources - on)) < on else 1)
            for u in rng.random(part.stop - part.start).tolist()
        ]
    active = active[:-1]
    switching = active / queue.mean_on + (sources - active) / queue.mean_off
    return active, rng.standard_exponential(count) / switching
