import math

import pytest
from scipy import stats

from qlib import (
    BatchPoisson,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Poisson,
    Queue,
    simulate,
    solve,
)
from qlib.results import NUMBERS


def test_constant_batches_of_constant_work():
    # M/D/1 with service 4 at load 0.8 waits 8, and 0, 1, 2 or 3 of its own batch are ahead.
    result = solve(Queue(BatchPoisson(batch_rate=0.2, size=4), Deterministic(value=1)))
    assert (result.mean_wait, result.wait_probability) == pytest.approx((9.5, 0.95))


def test_it_agrees_with_the_chain():
    streams = [BatchPoisson(batch_rate=0.1, size=stats.poisson(3)), Poisson(rate=0.4)]
    model = Queue(streams, Exponential(mean=1.1))
    means, chain = solve(model, method="batch-mg1"), solve(model, method="batch-chain")
    for ours, theirs in zip([means, *means.classes], [chain, *chain.classes]):
        for name in NUMBERS:
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name)), name


def test_simulation_agrees_class_by_class():
    streams = [
        BatchPoisson(batch_rate=0.05, size=stats.geom(0.2)),
        Poisson(rate=1),
        BatchPoisson(batch_rate=0.1, size=2),
    ]
    sometimes_instant = Discrete(values=[0, 1], probabilities=[0.5, 0.5])
    model = Queue(streams, [Erlang(stages=2, mean=1), Deterministic(value=0.2), sometimes_instant])
    exact, run = solve(model), simulate(model, customers=400_000, seed=1)
    for solved, seen in zip([exact, *exact.classes], [run, *run.classes]):
        for name in NUMBERS:
            assert getattr(seen, name).agrees_with(getattr(solved, name)), name


@pytest.mark.parametrize(
    ("size", "service"), [(stats.zipf(2.5), Deterministic(value=1)), (3, stats.pareto(1.5))]
)
def test_an_infinite_variance_gives_an_infinite_wait(size, service):
    assert solve(Queue(BatchPoisson(batch_rate=0.01, size=size), service)).mean_wait == math.inf
