"""MAP/G/1/K by the chain of the numbers that departures leave behind (chapter 6).

With A[k] the probabilities of k arrivals in a service, by phase, the next departure leaves
N' = min(max(N - 1, 0) + k, K - 1), as in (6.8).

Each departure stands for one admitted customer. So the mean times at each number, from a departure
to the next, give the time averages and the loss: (6.12) for Poisson arrivals, and otherwise (8.6).
"""

import math

import numpy as np

from qlib.analysis.common.laws import tabulated
from qlib.analysis.common.means import fcfs_metrics
from qlib.analysis.common.ticks import ticks
from qlib.analysis.takine.traffic import Traffic
from qlib.errors import require_memory, require_operations
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import LOST_BESIDE_ONE, Array
from qlib.numerics.levels import OPERATIONS_PER_LEVEL, Blocks, descend, eliminate_lowest
from qlib.numerics.markov import stationary, time_spent
from qlib.numerics.matrix_series import times
from qlib.numerics.weights import poisson_range
from qlib.progress import chunks

_RARE_SERVICE = 1e-30  # the arrivals in rarer services than this are not all counted
_QUICK_LEVELS = 5000  # a light load fills no more of a long buffer, which need not be refused


@Support(Queue, "capacity").when
def applies(queue: Queue) -> bool:
    return bool(queue.capacity) and len(queue._rates) == 1 and queue._input._matrices() is not None


def solve(queue: Queue) -> Metrics:
    d0, d1, capacity = queue._input.d0, queue._input.d1, int(queue.capacity or 0)
    arrived, spent = _during_a_service(Traffic(queue), capacity)
    idle = time_spent(d0, d1.sum(axis=1))
    left = _left_behind(arrived, idle @ d1, capacity)  # (6.9)
    starts = np.vstack([left[1:], np.zeros(len(d0))])  # with 1, 2, ... present
    starts[0] += left[0] @ idle @ d1
    at_level = np.zeros((len(starts) + len(spent) + 1, len(d0)))
    at_level[0] = left[0] @ idle
    for k, block in enumerate(spent):
        at_level[k + 1 : k + 1 + len(starts)] += starts @ block
    full = at_level[capacity:].sum(axis=0)
    shares, lost = np.append(at_level[:capacity].sum(axis=1), full.sum()), full @ d1.sum(axis=1)

    wait, service = shares[1:] @ np.arange(len(shares) - 1), queue._services[0].mean()
    throughput, loss = 1 / (shares[0] + service), lost / (1 + lost)  # (6.12)
    means = fcfs_metrics(throughput, service, wait, left[1:].sum(), loss=loss)
    return means | {"number": tabulated(shares / shares.sum())}


def _during_a_service(traffic: Traffic, capacity: int) -> tuple[Array, Array]:
    """A[k], and the mean time for which just k have come. The last k stands for all higher ones."""
    service, phases = traffic.services[0], traffic.phases
    quiet, mark = traffic.quiet, traffic.marks[0]
    # Once the buffer is surely full and the phase has forgotten its start, ticks change nothing.
    memory = np.sort(np.abs(np.linalg.eigvals(quiet + mark)))[:-1].max(initial=0.5)
    to_forget = math.log(LOST_BESIDE_ONE) / math.log(min(memory, 1 - 1e-15))
    to_fill = traffic.ticks_to_bring(np.array([True]), capacity)
    longest = traffic.theta * service.isf(_RARE_SERVICE)
    steps = min(int(to_fill + to_forget), poisson_range(min(longest, to_fill + to_forget))[1])
    width = min(capacity, steps + 1)
    what = f"counting up to {width} arrivals of {phases} phases in {steps} steps of a service"
    require_memory(64 * width * phases**2, what)
    require_operations(steps * (width * phases**2 * (phases + 40) + OPERATIONS_PER_LEVEL), what)

    ending, lasting = ticks(service, traffic.theta, steps)
    count, arrived, spent = np.zeros((3, width, phases, phases))
    count[0] = np.eye(phases)
    for tick in chunks(np.flatnonzero(ending + lasting).max() + 1, 1, "counting arrivals"):
        arrived += ending[tick] * count
        spent += lasting[tick] / traffic.theta * count
        brought, count = times(count, mark), times(count, quiet)
        count[1:] += brought[:-1]
        count[-1] += brought[-1]
    return arrived, spent


def _left_behind(arrived: Array, first_arrival: Array, capacity: int) -> Array:
    """The stationary vectors of the chain. A rise past the last level ends there."""
    phases, from_empty = len(first_arrival), np.hstack(list(first_arrival @ arrived))
    from_busy = np.hstack(list(arrived))[:, phases:]

    def blocks(level: int) -> Blocks:
        if level == _QUICK_LEVELS:
            each = arrived.size * (phases + 40) + OPERATIONS_PER_LEVEL
            require_operations(capacity * each, f"the chain at departures of {capacity} levels")
        onward = from_busy if level else from_empty
        return Blocks(up=onward[:, phases:], local=onward[:, :phases], down=arrived[0])

    descents, (up, local, _) = eliminate_lowest(blocks, capacity - 1, likely=capacity)
    left = descend(stationary(local + up.reshape(phases, -1, phases).sum(axis=1)), descents)
    return np.array(left) / np.sum(left)
