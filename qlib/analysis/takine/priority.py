"""Mean waits under priority, with marked MAP input and any service times (chapter 15).

A customer of class k finds work U ahead of it, and starts when that is done, and all the higher
work that comes meanwhile. The higher classes have the load b, and from phase i on they bring h[i]
more work than that load alone would. If service starts in a phase with the distribution phi_k,

    (1 - b) E[W_k] = E[U] + E[h at arrival] - phi_k h.                          (15.13)

With their busy periods cut out, the higher classes' Q of (15.4) moves the phase. The rest of the
time is idle, or a service of a class l >= k, and the phase is in balance over it:

    v(0) Q + sum over l >= k of lambda_l phi_l (E[exp(Q S_l)] - I) = 0.         (15.14)

This gives the phis from the last class up. With preemption each class is, to itself, the last.
"""

import math

import numpy as np

from qlib.analysis.common.means import Wait
from qlib.analysis.takine.traffic import Traffic
from qlib.analysis.takine.workload import Workload
from qlib.errors import NoExactSolution
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array
from qlib.numerics.markov import propagate, with_diagonal

_MOST_ROUNDING = 1e-5  # of a mean wait


def class_waits(queue: Queue) -> list[Wait]:
    traffic, count, preempts = Traffic(queue), len(queue._rates), queue._discipline.preempts
    tops = [Workload(traffic.top(k)) for k in range(count + 1)]  # of the first k classes alone
    marks, pi = traffic.theta * traffic.marks, traffic.pi
    moves = with_diagonal(traffic.theta * traffic.quiet + marks.sum(axis=0))
    means = np.array([service.mean() for service in queue._services])
    starts = np.zeros((count, traffic.phases))  # lambda_k phi_k
    # Each Q less the phase's own generator, by (15.4). At a light load, Q itself would lose digits.
    shifts = [traffic.theta * (top.traffic.marks @ top.changes).sum(axis=0) for top in tops]

    def wait(k: int) -> Wait:
        higher, rate, end = tops[k], queue._rates[k], k + 1 if preempts else count
        load, idle, lower = higher.traffic.load, tops[end].empty, slice(k + 1, end)
        surplus = means[:k] @ marks[:k].sum(axis=2) - load
        excess = np.append(0, np.linalg.solve(moves[1:, 1:], -surplus[1:]))

        weights = np.append([idle, -idle], starts[lower])
        flows = np.vstack([shifts[k], shifts[end], *higher.changes[lower]])[:, 1:]
        inverse = _completed_inverse(higher.changes[k], np.ones(traffic.phases))
        starts[k] = np.append(rate, -weights @ flows) @ inverse  # (15.14)
        phi, delayed = starts[k] / rate, tops[end].busy @ marks[k].sum(axis=1) / rate

        # E[U; phase] is as in (15.6) and (15.7), with a lower class's work added when it starts.
        residual = sum(r * s.moment(2) / 2 for r, s in zip(queue._rates[:end], queue._services))
        if math.isinf(residual):
            return Wait(math.inf, None if preempts and k else delayed)
        work = np.tensordot(means[: k + 1], marks[: k + 1], 1)
        drift = tops[end].busy - pi @ work - means[lower] @ starts[lower]
        ahead = np.append(residual, drift[1:]) @ _completed_inverse(moves, 1 - work.sum(axis=1))
        found = (ahead @ marks[k].sum(axis=1) + pi @ marks[k] @ excess) / rate
        first = (found - phi @ excess) / (1 - load)  # (15.13)
        rounding = 1e-15 * np.abs(weights) @ np.abs(flows) @ np.abs(inverse[1:] @ excess) / rate
        if rounding > _MOST_ROUNDING * first * (1 - load):
            raise NoExactSolution(f"class {k} is so rare that rounding would hide its wait")
        if not (preempts and k):
            return Wait(first, delayed)

        def paused(size: float, change: Array) -> float:
            """Add (15.13) for the work ``size``, over which phi has this ``change``."""
            return first + (load * size - change @ excess) / (1 - load)

        def at(size: float) -> float:
            return paused(size, propagate(phi, higher.generator, np.array([size]))[0] - phi)

        return Wait(paused(means[k], phi @ higher.changes[k]), None, at)

    return [wait(k) for k in reversed(range(count))][::-1]


def _completed_inverse(generator: Array, column: Array) -> Array:
    """A generator's first column follows from the others, so one more equation takes its place."""
    return np.linalg.inv(np.column_stack([column, generator[:, 1:]]))
