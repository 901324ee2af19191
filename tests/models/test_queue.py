import math

import numpy as np
import pytest
from scipy import stats

from qlib import (
    BirthDeath,
    Deterministic,
    Erlang,
    Exponential,
    HyperExponential,
    NoExactSolution,
    PhaseType,
    Poisson,
    Queue,
    Renewal,
)

CALLS, UNIT = Poisson(rate=1), Exponential(mean=1)


@pytest.mark.parametrize(
    ("queue", "kendall"),
    [
        (Queue(CALLS, Erlang(stages=2, mean=1), capacity=20), "M/E2/1/20"),
        (Queue(Renewal(stats.expon()), Erlang(stages=1, mean=1), servers=3.0), "M/M/3"),
        (Queue(Renewal(Deterministic(value=1)), stats.lognorm(1), servers=math.inf), "D/G/∞"),
        (Queue(CALLS, stats.gamma(3), capacity=math.inf), "M/E3/1"),
        (Queue(CALLS, HyperExponential(probabilities=[0.5, 0.5], rates=[1, 2])), "M/H2/1"),
        (Queue(CALLS, HyperExponential(probabilities=[1, 0], rates=[1, 2])), "M/M/1"),
        (Queue(CALLS, PhaseType(initial=[1, 0], subgenerator=[[-3, 2], [0, -1]])), "M/M/1"),
        (Queue([CALLS, CALLS], [UNIT, Exponential(mean=2)]), "M/G/1"),
    ],
)
def test_kendall_reads_the_structure(queue, kendall):
    assert queue.kendall == kendall


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Poisson(rate=-1), "rate .* not -1"),
        (lambda: Queue(0.8, UNIT), "arrivals must be an arrival process"),
        (lambda: Queue(UNIT, CALLS), "arrivals must be an arrival process"),
        (lambda: Queue(CALLS, 1.0), "service must be a distribution"),
        (lambda: Queue(CALLS, Deterministic(value=0)), "positive mean"),
        (lambda: Queue(CALLS, UNIT, servers=0), "servers .* not 0"),
        (lambda: Queue(CALLS, UNIT, servers=True), "servers .* not True"),
        (lambda: Queue(CALLS, UNIT, servers=3, capacity=2), "capacity"),
        (lambda: Queue(CALLS, UNIT, discipline="lifo"), "discipline .* 'lifo'"),
        (lambda: Queue([CALLS, CALLS], [UNIT]), "1 distributions, but arrivals has 2"),
        (lambda: Queue([], []), "empty"),
        (lambda: BirthDeath(birth_rates=[1, 1], death_rates=[1]), "death_rates must have 2"),
        (lambda: BirthDeath(birth_rates=[1, 1], death_rates=[1, 0]), "death_rates .* entry 1"),
        (lambda: Renewal(stats.pareto(0.9)), "mean of gap"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_model_shows_its_arguments_as_text():
    table = Queue(CALLS, stats.rv_histogram(([1], [0, 1]), name="<b>x"), capacity=5)._repr_html_()
    assert "M/G/1/5" in table and "Poisson(rate=1)" in table and "<b>" not in table


def test_poisson_counts_have_variance_equal_to_their_mean():
    counts = np.bincount(Poisson(rate=5).sample(200_000, seed=1).astype(int))[:-1]
    assert (counts.mean(), counts.var()) == pytest.approx((5, 5), rel=0.03)
    assert Poisson(rate=5).idc([0, 1, math.inf]) == pytest.approx(1)


@pytest.mark.parametrize("t", [1e-6, 0.3, 5, 1e9])
def test_dispersion_of_erlang_gaps_has_its_closed_form(t):
    stream = Renewal(Erlang(stages=2, mean=1))
    assert stream.idc(t) == pytest.approx(0.5 - math.expm1(-4 * t) / (8 * t), rel=1e-10)
    assert list(stream.autocorrelation([0, 1])) == [1, 0]


def test_general_gaps_have_only_the_limiting_dispersion():
    stream = Renewal(stats.uniform(0, 2))
    assert stream.idc(math.inf) == pytest.approx(1 / 3)
    with pytest.raises(NoExactSolution, match="simulate"):
        stream.idc(1)
