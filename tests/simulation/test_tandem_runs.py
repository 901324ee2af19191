import numpy as np
import pytest
from scipy import stats

from qlib import (
    MMPP,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Poisson,
    Renewal,
    ShortRunWarning,
    Tandem,
    Trace,
    UnstableError,
    simulate,
)

BURSTS = MMPP(rates=[1, 0], generator=[[-0.01, 0.01], [0.01, -0.01]])


def test_exponential_nodes_agree_with_burkes_theorem():
    run = simulate(Tandem(Poisson(rate=0.5), [Exponential(rate=1)] * 3), customers=300_000, seed=1)
    assert (run.method, run.exact) == ("simulation", False)
    assert run.mean_sojourn.agrees_with(6) and run.mean_wait.agrees_with(3)
    assert run.mean_number.agrees_with(3) and run.throughput.agrees_with(0.5)
    assert run.sojourn.sf(10).agrees_with(stats.gamma(3, scale=2).sf(10))
    for node in run.nodes:
        assert node.utilization.agrees_with(0.5) and node.mean_sojourn.agrees_with(2)
        assert node.number.pmf([0, 1, 2]).agrees_with([0.5, 0.25, 0.125])


def test_bursts_agree_with_a_long_run_made_without_qlib():
    run = simulate(Tandem(BURSTS, [Erlang(stages=2, mean=1)] * 4), customers=1_000_000, seed=1)
    for node, expected in zip(run.nodes, [9.69, 5.872, 4.874, 4.342]):
        assert node.mean_sojourn.agrees_with(expected)


def test_each_node_receives_the_departures_of_the_last():
    line = Tandem(Renewal(stats.uniform(1, 2)), [stats.lognorm(0.5), Exponential(mean=1)])
    run = simulate(line, customers=20_000, seed=2)
    first, second = (node.records for node in run.nodes)
    np.testing.assert_array_equal(second.arrival, first.departure)
    np.testing.assert_allclose(run.records.departure, second.departure)
    np.testing.assert_array_equal(run.records.start, first.start)
    assert run.nodes[1].sojourn.mean().value == pytest.approx(run.nodes[1].mean_sojourn.value)
    assert simulate(line, customers=20_000, seed=2).mean_sojourn == run.mean_sojourn


def test_nobody_waits_behind_a_node_of_the_same_constant_service():
    run = simulate(Tandem(Poisson(rate=2), [Deterministic(value=0.3)] * 3), seed=3)
    assert run.nodes[0].mean_wait.agrees_with(0.225)  # Pollaczek and Khinchine
    assert [node.wait_probability.value for node in run.nodes[1:]] == [0, 0]


def test_three_packets_by_hand():
    line = Tandem(Trace(times=[0, 1, 20]), [Deterministic(value=2), Deterministic(value=3)])
    with pytest.warns(ShortRunWarning):
        records = simulate(line, customers=3).records
    np.testing.assert_allclose(records.departure - records.arrival, [5, 7, 5])


def test_bad_runs_are_refused():
    with pytest.raises(UnstableError, match="node 1 .* load is 1.5"):
        simulate(Tandem(BURSTS, [Exponential(mean=1), Exponential(mean=3)]))
    with pytest.raises(MemoryError, match="limit"):
        simulate(Tandem(BURSTS, [Exponential(mean=1)]), customers=10**10)


@pytest.mark.parametrize(
    ("arrivals", "services", "named"),
    [
        (0.5, [Exponential(mean=1)], "arrivals"),
        (BURSTS, [], "services"),
        (BURSTS, Exponential(mean=1), "services must be a list"),
        (BURSTS, [Exponential(mean=1), 2], r"services\[1\]"),
    ],
)
def test_a_bad_argument_is_named(arrivals, services, named):
    with pytest.raises(ValueError, match=named):
        Tandem(arrivals, services)


def test_a_node_that_missed_its_rare_long_services_is_not_trusted():
    rarely_long = Discrete(values=[0.5, 1e4], probabilities=[1 - 1e-7, 1e-7])
    line = Tandem(Poisson(rate=0.5), [Exponential(mean=1), rarely_long])
    with pytest.warns(ShortRunWarning, match="too few long services"):
        simulate(line, customers=20_000, seed=1)
