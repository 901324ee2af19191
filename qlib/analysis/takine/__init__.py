"""MAP/G/1 with a service distribution for each class, by Takine's method (chapters 15 and 16).

``workload`` finds the row vector v(x) = P(V <= x, phase). A customer waits for the workload that it
finds, and its class sees each phase in proportion to its rate of arrivals there:

    P(W_k <= x) = v(x) D1k 1 / lambda_k.    (15.9)
"""

import numpy as np

from qlib.analysis import qbd
from qlib.analysis.common.laws import Law, mixture
from qlib.analysis.common.means import Wait, from_waits
from qlib.analysis.takine import marginal
from qlib.analysis.takine.chain import TickChain
from qlib.analysis.takine.delays import Delays
from qlib.analysis.takine.joint import JointTables
from qlib.analysis.takine.traffic import Traffic
from qlib.analysis.takine.workload import Workload
from qlib.models import checks
from qlib.models.arrivals.superposition import class_matrices
from qlib.models.systems.base import Metrics, Support
from qlib.models.systems.queue import Queue
from qlib.numerics.arrays import Array

_LEAST_TOLERANCE = 1e-12  # rounding alone can leave about so much of a table missing


@Support(Queue).when
def applies(queue: Queue) -> bool:
    return class_matrices(queue._input) is not None


def solve(queue: Queue, *, tolerance: float = 1e-9) -> Metrics:
    """``tolerance`` is the most probability that a joint distribution may leave out."""
    if not _LEAST_TOLERANCE <= checks.positive("tolerance", tolerance) < 1:
        raise ValueError(f"tolerance must be from {_LEAST_TOLERANCE} to below 1, not {tolerance}")
    workload = Workload(Traffic(queue))
    delays, chain = Delays(workload), TickChain(workload)
    traffic, rates = workload.traffic, queue._rates
    members = np.eye(len(rates), dtype=bool)
    seen = list(map(traffic.seen_by, members))  # each class's weights on the phases, in (15.9)
    laws = list(map(delays.seen, seen, queue._services))
    waits = [Wait(wait.mean(), workload.busy @ weights) for (wait, _), weights in zip(laws, seen)]
    whole = from_waits(queue, waits)

    def add_laws(metrics: Metrics, classes: Array, wait: Law, sojourn: Law) -> None:
        number = marginal.number(chain, classes, metrics["mean_number"], sojourn)
        metrics |= {"number": number, "wait": wait, "sojourn": sojourn}

    for metrics, member, own in zip(whole["classes"], members, laws):
        add_laws(metrics, member, *own)
    add_laws(whole, members.diagonal(), *(mixture(kind, rates) for kind in zip(*laws)))
    joint = JointTables(chain, [metrics["number"] for metrics in whole["classes"]], tolerance)
    return whole | {
        "workload": delays.seen(np.ones(traffic.phases), queue._services[0])[0],
        "joint_number": lambda: joint.solve(in_service=True),
        "joint_queue_length": lambda: joint.solve(in_service=False),
        "matrices": lambda: _matrices(queue, workload),
    }


def _matrices(queue: Queue, workload: Workload) -> dict[str, Array]:
    """There is an R only if the classes share one phase-type service time, which makes a QBD."""
    matrices = {"Q": workload.generator.copy(), "kappa": workload.kappa.copy()}
    if qbd.is_small(queue):
        matrices["R"] = qbd.solve(queue)["matrices"]()["R"]
    return matrices
