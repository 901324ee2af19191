import math

import numpy as np
import pytest

from qlib import ClosedNetwork, OpenNetwork, ShortRunWarning, simulate, solve
from qlib.results import MEANS, NUMBERS

pytestmark = pytest.mark.filterwarnings("error")


def open_network(unit=1.0):
    return OpenNetwork(
        arrival_rates=np.array([1, 0.5, 0, 0]) * unit,
        service_rates=np.array([3, 0.8, 0.5, 1]) * unit,
        routing=[[0.2, 0.4, 0.2, 0], [0.3, 0, 0.3, 0], [0, 0.5, 0, 0], [1, 0, 0, 0]],
        servers=[1, 3, math.inf, 2],
    )


def closed_network(unit=1.0):
    return ClosedNetwork(
        customers=7,
        service_rates=np.array([2, 0.4, 0.3, 1]) * unit,
        routing=[[0.1, 0.5, 0.4, 0], [0.8, 0, 0.2, 0], [1, 0, 0, 0], [0, 1, 0, 0]],
        servers=[1, 2, math.inf, 1],
    )


both_kinds = pytest.mark.parametrize("make", [open_network, closed_network])


@both_kinds
def test_simulate_agrees_with_solve(make):
    exact, run = solve(make()), simulate(make(), customers=150_000, seed=1)
    for name in ("throughput", *MEANS):
        assert getattr(run, name).agrees_with(getattr(exact, name)), name
    assert run.number.sf([3, 7]).agrees_with(exact.number.sf([3, 7]))
    assert run.mean_sojourn.high < 1.1 * run.mean_sojourn.low
    for solved, seen in zip(exact.nodes, run.nodes, strict=True):
        for name in NUMBERS:
            assert getattr(seen, name).agrees_with(getattr(solved, name)), (seen, name)
        assert seen.number.pmf(range(4)).agrees_with(solved.number.pmf(range(4)))
    for solved, seen in zip(exact.nodes[:3], run.nodes):
        assert seen.wait.sf([0.5, 2]).agrees_with(solved.wait.sf([0.5, 2]))
        assert seen.sojourn.ppf(0.9).agrees_with(solved.sojourn.ppf(0.9))
    assert run.nodes[0].workload.sf(1).agrees_with(exact.nodes[0].workload.sf(1))


@both_kinds
def test_a_seed_gives_the_same_run_in_any_unit_of_time(make):
    slow, fast = (simulate(make(unit), customers=20_000, seed=2) for unit in (1, 1e12))
    assert fast.mean_wait.value * 1e12 == pytest.approx(slow.mean_wait.value)
    assert fast.nodes[1].wait_probability.value == slow.nodes[1].wait_probability.value


def test_the_reference_central_server():
    routing = [[0, 0.6, 0.4], [1, 0, 0], [1, 0, 0]]
    network = ClosedNetwork(customers=10, service_rates=[1, 0.6, 0.4], routing=routing)
    run = simulate(network, customers=500_000, seed=1)
    assert run.nodes[2].mean_sojourn.value == pytest.approx(10, rel=0.05)
    assert sum(len(node.records) for node in run.nodes) == 10 + 500_000


def test_a_customer_reaches_each_node_as_it_leaves_the_last():
    line = OpenNetwork(arrival_rates=[1, 0], service_rates=[2, 3], routing=[[0, 1], [0, 0]])
    run = simulate(line, customers=20_000, seed=3)
    first, second = (node.records for node in run.nodes)
    through = len(second)
    assert len(run.records) == len(first) == 20_000
    assert second.arrival == pytest.approx(first.departure[:through], rel=1e-12)
    assert run.records.departure[:through] == pytest.approx(second.departure, rel=1e-12)
    assert run.records.start == pytest.approx(first.start, rel=1e-12)


def test_a_saturated_node_stays_within_the_population():
    network = ClosedNetwork(customers=60, service_rates=[1, 9], routing=[[0, 1], [1, 0]])
    node = simulate(network, customers=50_000, seed=4).nodes[0]
    assert 1 in node.utilization
    assert node.mean_number.agrees_with(60 - 1 / 8) and node.mean_number.high < 60


def test_a_rarely_visited_node_is_named_only_when_nodes_are_asked_for():
    network = OpenNetwork(arrival_rates=[1, 0], service_rates=[3, 1], routing=[[0, 1e-8], [0, 0]])
    run = simulate(network, customers=10_000, seed=5)
    with pytest.warns(ShortRunWarning, match="node 1 had 0 visits"):
        assert repr(run.nodes[1]).startswith("node 1")
    assert not hasattr(run.nodes[1], "mean_sojourn")


@pytest.mark.parametrize(
    "network",
    [
        ClosedNetwork(customers=3000, service_rates=[1, 0.9], routing=[[0, 1], [1, 0]]),
        OpenNetwork(arrival_rates=[5000], service_rates=[1], routing=[[0]], servers=math.inf),
        OpenNetwork(arrival_rates=[0.4999], service_rates=[1], routing=[[0.5]]),
    ],
)
def test_a_network_that_has_not_settled_gives_a_warning(network):
    with pytest.warns(ShortRunWarning):
        simulate(network, customers=20_000, seed=6)


def test_a_run_with_no_cycle_is_refused():
    with pytest.raises(ValueError, match="simulate more customers"):
        simulate(
            ClosedNetwork(customers=1, service_rates=[1, 1], routing=[[0, 1], [1, 0]]), customers=1
        )


def test_a_run_of_too_many_visits_is_refused_at_once():
    network = OpenNetwork(arrival_rates=[1e-7], service_rates=[1], routing=[[1 - 1e-6]])
    with pytest.raises(MemoryError, match="visits"):
        simulate(network)
