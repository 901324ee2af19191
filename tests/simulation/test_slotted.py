import math

import numpy as np
import pytest
from scipy import stats

from qlib import ShortRunWarning, SlottedQueue, UnstableError, simulate, solve
from qlib.results import NUMBERS

pytestmark = pytest.mark.filterwarnings("error")

BURSTY = [[0.9, 0.1], [0.3, 0.7]]


def random_queue(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 4)
    cycle = np.roll(np.eye(size), 1, axis=1)
    service = [None, None, 2, stats.geom(0.5)][seed % 4]
    servers = int(rng.integers(1, 4)) if service is None else 1
    capacity = None if seed % 3 == 0 else servers + int(rng.integers(0, 9))
    means = rng.uniform(0.3, 1.6 if capacity else 0.8, size) * (servers if service is None else 0.5)
    families = [stats.poisson, lambda mean: stats.nbinom(1, 1 / (1 + mean))]
    return SlottedQueue(
        transition=cycle if seed % 5 == 0 else rng.dirichlet(np.ones(size), size),
        arrivals=[families[k % 2](mean) for k, mean in enumerate(means)],
        servers=servers,
        capacity=capacity,
        service=service,
    )


@pytest.mark.parametrize("seed", range(24))
def test_agrees_with_solve(seed):
    queue = random_queue(seed)
    exact, run = solve(queue), simulate(queue, seed=seed)
    for name in NUMBERS:
        assert getattr(run, name).agrees_with(getattr(exact, name)), name
    for name in ["number", "wait", "sojourn"] + ["workload"] * (queue.servers == 1):
        seen, law = getattr(run, name), getattr(exact, name)
        points = law.ppf([0.1, 0.5, 0.95])
        assert seen.pmf(points).agrees_with(law.pmf(points)), name
        assert seen.sf(points).agrees_with(law.sf(points)), name
        assert seen.moment(2).agrees_with(law.moment(2)), name


def test_a_periodic_input_by_hand():
    """Two arrive every fifth slot and need two slots each: they wait 0 and 2."""
    cycle = np.roll(np.eye(5), 1, axis=1)
    run = simulate(SlottedQueue(transition=cycle, arrivals=[2, 0, 0, 0, 0], service=2), seed=1)
    assert run.wait.pmf([0, 1, 2]).agrees_with([0.5, 0, 0.5])
    assert run.workload.pmf(range(5)).agrees_with([0.2] * 5)
    assert run.mean_number.agrees_with(6 / 5)


def test_huge_batches_cost_no_more_than_small_ones():
    run = simulate(SlottedQueue(transition=BURSTY, arrivals=[0, 10**9], capacity=1), seed=1)
    assert run.throughput.agrees_with(0.25)


def test_unlimited_servers():
    run = simulate(SlottedQueue(transition=BURSTY, arrivals=[0, 4], servers=math.inf), seed=1)
    assert run.mean_number.agrees_with(1) and run.mean_sojourn.value == 1


def test_a_loss_that_was_never_seen_is_not_ruled_out():
    queue = SlottedQueue(transition=BURSTY, arrivals=[0, 2], capacity=80)
    loss = simulate(queue, seed=1).loss_probability
    assert loss.value == 0 and solve(queue).loss_probability in loss


@pytest.mark.parametrize(
    "transition, arrivals, slots",
    [
        (BURSTY, [0, 2], 1),
        (BURSTY, [0, 2], 900),
        ([[1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9]], [1, 2], 10_000),
        ([[1]], [stats.zipf(2.5, loc=-1)], 10_000),
    ],
)
def test_a_run_that_cannot_be_trusted_warns(transition, arrivals, slots):
    queue = SlottedQueue(transition=transition, arrivals=arrivals, capacity=5)
    with pytest.warns(ShortRunWarning):
        simulate(queue, customers=slots, seed=1)


def test_what_is_refused():
    with pytest.raises(UnstableError):
        simulate(SlottedQueue(transition=BURSTY, arrivals=[0, 4]))
    with pytest.raises(MemoryError):
        simulate(SlottedQueue(transition=BURSTY, arrivals=[0, 2]), customers=10**10)
