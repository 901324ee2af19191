import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from qlib import ClosedNetwork, dimension, erlang_b, solve
from qlib.results import NUMBERS

both_methods = pytest.mark.parametrize("method", ["convolution", "mva"])


def central_server(customers, rates, split, servers=1):
    routing = [[0, split, 1 - split], [1, 0, 0], [1, 0, 0]]
    return ClosedNetwork(customers=customers, service_rates=rates, routing=routing, servers=servers)


def ring(customers, demands, servers=1):
    routing = np.roll(np.eye(len(demands)), 1, axis=1)
    rates = 1 / np.array(demands, dtype=float)
    return ClosedNetwork(customers=customers, service_rates=rates, routing=routing, servers=servers)


def random_network(seed, customers, size, unit=1.0):
    rng = np.random.default_rng(seed)
    return ClosedNetwork(
        customers=customers,
        service_rates=rng.lognormal(size=size) * unit,
        routing=rng.dirichlet(np.ones(size), size),
        servers=rng.choice([1, 1, math.inf] if seed % 3 == 0 else [1, 2, 3, 40, math.inf], size),
    )


def close_to(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=1e-270)


@both_methods
@pytest.mark.parametrize(
    ("network", "numbers", "sojourns"),
    [
        (central_server(10, [1, 0.6, 0.4], 0.6), [10 / 3] * 3, [4, 20 / 3, 10]),
        (central_server(100, [1, 0.6, 0.4], 0.6), [100 / 3] * 3, [34, 170 / 3, 85]),
        (
            central_server(100, [1, 0.6, 0.4], 0.5),
            [3.999999968711, 1.999999999022, 94.00000003227],
            [4.999999961296, 4.999999997963, 235.0000000998],
        ),
        (
            central_server(100, [1, 0.8, 0.6], 0.6),
            [95.00000000007, 2.999999999933, 1.999999999996],
            [95.00000000009, 4.999999999889, 4.99999999999],
        ),
        (
            central_server(300, [0.1, 0.05, 3], 0.5, [math.inf, 16, 1]),
            [16, 283.6363636364, 0.3636363636364],
            [10, 354.5454545455, 0.4545454545455],
        ),
    ],
)
def test_reference_values(method, network, numbers, sojourns):
    nodes = solve(network, method).nodes
    assert [node.mean_number for node in nodes] == close_to(numbers, 1e-11)
    assert [node.mean_sojourn for node in nodes] == close_to(sojourns, 1e-11)


def brute_force(network):
    """Every state, its probability, and each node's rate of completions in it."""
    size, customers = len(network.service_rates), network.customers
    states = [
        s for s in itertools.product(range(customers + 1), repeat=size) if sum(s) == customers
    ]
    serving = np.minimum(states, network.servers) * network.service_rates
    generator, step = np.zeros((len(states), len(states))), np.eye(size, dtype=int)
    for s, i in np.argwhere(serving):
        for j in range(size):
            target = states.index(tuple(states[s] - step[i] + step[j]))
            generator[s, target] += serving[s, i] * network.routing[i, j]
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    return np.array(states), np.linalg.solve(generator.T, np.arange(len(states)) == 0), serving


@both_methods
@pytest.mark.parametrize("seed", range(18))
def test_both_methods_equal_the_markov_chain(method, seed):
    network = random_network(seed, customers=1 + seed % 7, size=1 + seed % 4)
    (states, chances, serving), result = brute_force(network), solve(network, method)
    assert result.throughput == pytest.approx(chances @ serving[:, 0])
    for j, node in enumerate(result.nodes):
        here, servers = states[:, j], network.servers[j]
        masses = np.bincount(here, chances)
        assert node.number.pmf(np.arange(len(masses))) == pytest.approx(masses, rel=1e-9, abs=0)
        assert node.mean_number == pytest.approx(chances @ here)
        assert node.mean_queue_length == pytest.approx(chances @ np.maximum(here - servers, 0))
        assert node.utilization == pytest.approx(chances @ np.minimum(here, servers) / servers)
        arriving = chances[:, None] * serving * network.routing[:, j]
        found = here[:, None] - (np.arange(states.shape[1]) == j)
        waits = arriving[found >= servers].sum() / arriving.sum()
        assert node.wait_probability == pytest.approx(waits)


@pytest.mark.parametrize("seed", range(12))
def test_mva_equals_convolution_in_any_unit_of_time(seed):
    customers, unit = [30, 300, 1500][seed // 4], [1e-15, 1, 1e15, 1e100][seed % 4]
    first = solve(random_network(seed, customers, 7), "convolution")
    second = solve(random_network(seed, customers, 7, unit), "mva")
    scales = {"throughput": unit, "mean_sojourn": 1 / unit, "mean_wait": 1 / unit}
    counts = np.arange(customers + 1)
    for one, other in zip(first.nodes, second.nodes):
        for name in NUMBERS:
            assert getattr(other, name) / scales.get(name, 1) == close_to(getattr(one, name))
        assert other.number.pmf(counts) == close_to(one.number.pmf(counts))
    assert sum(node.mean_number for node in second.nodes) == close_to(customers)


def long_hand(customers, demands, servers):
    """Node 0's distribution, straight from the product form in 50-digit arithmetic."""
    with localcontext(prec=50):
        factors = []
        for demand, count in zip(demands, servers):
            steps = (Decimal(demand) / min(n, count) for n in range(1, customers + 1))
            factors.append(np.cumprod([Decimal(1), *steps]))
        rest = factors[1]
        for factor in factors[2:]:
            rest = np.convolve(rest, factor)[: customers + 1]
        weights = factors[0] * rest[::-1]
        return (weights / weights.sum()).astype(float)


@both_methods
@pytest.mark.parametrize(
    ("customers", "demands", "servers"),
    [
        (100, [8, 0.5], [8, 1]),  # the textbook recursion gives a negative throughput
        (20_000, [9000, 10_001], [9000, 10_000]),  # an empty node is less likely than 1e-3000
        (5000, [1, 1e6], [1, math.inf]),
        (400, [1e-9, 1, 64, 3], [2, 1, 64, 3]),
        (400, [300, 2, 100, 1], [299, 2, math.inf, 1]),
    ],
)
def test_hard_cases_keep_their_relative_accuracy(method, customers, demands, servers):
    node = solve(ring(customers, demands, servers), method).nodes[0]
    expected, counts = long_hand(customers, demands, servers), np.arange(customers + 1)
    assert node.number.pmf(counts) == close_to(expected)
    assert node.throughput == close_to(expected @ np.minimum(counts, servers[0]) / demands[0])
    assert node.mean_queue_length == close_to(expected @ np.maximum(counts - servers[0], 0))


@both_methods
def test_many_balanced_nodes_whose_constant_would_overflow(method):
    result = solve(ring(20_000, [1e-9] * 200), method)
    assert result.throughput == close_to(1e9 * 20_000 / 20_199)
    assert result.nodes[123].mean_number == close_to(100)


def test_a_million_customers_at_a_delay_and_a_server_follow_erlang_b():
    result = solve(ring(10**6, [999_000, 1], [math.inf, 1]))
    assert result.throughput == close_to(1 - erlang_b(servers=10**6, load=999_000))


@both_methods
@pytest.mark.parametrize("servers", [1, 3])
def test_times_at_a_node_are_those_of_a_tagged_customer(method, servers):
    node = solve(ring(8, [2, 5], [servers, math.inf]), method).nodes[0]
    found = long_hand(7, [2, 5], [servers, math.inf])
    # Phase k needs k more departures before service, and phase 0 is the service itself.
    start = np.bincount(np.maximum(np.arange(8) - servers + 1, 0), found)
    rates = servers / 2 * (np.eye(len(start), k=-1) - np.eye(len(start)))
    rates[0, 0] = -1 / 2
    for t in (0, 0.3, 5, 60):
        assert node.sojourn.sf(t) == close_to((start @ expm(rates * t)).sum())
        assert node.wait.sf(t) == close_to((start[1:] @ expm(rates[1:, 1:] * t)).sum())
    second = 2 * (start @ np.linalg.inv(rates @ rates)).sum()
    assert node.sojourn.moment(2) == close_to(second)
    assert node.sojourn.sf(1e300) == 0


@both_methods
def test_a_lone_node_holds_everybody(method):
    node = solve(ring(50, [2]), method).nodes[0]
    assert (node.utilization, node.mean_sojourn) == close_to((1, 100))
    assert node.sojourn.ppf(0.99) == close_to(stats.gamma(50, scale=2).ppf(0.99))


@both_methods
def test_a_node_without_traffic_changes_nothing(method):
    result = solve(central_server(4, [1, 1, 1e-9], split=1), method)
    assert result.throughput == close_to(4 / 5)
    assert [node.mean_number for node in result.nodes] == close_to([2, 2, 0])


def test_dimension_finds_a_window_and_gives_up_on_an_impossible_one():
    def make(window):
        return ring(window, [1, 1, 1, 1])

    assert dimension(make, meets=lambda result: result.throughput > 0.905) == 29
    with pytest.raises(ValueError, match="no size"):
        dimension(make, meets=lambda result: result.throughput > 1.01)


@both_methods
def test_too_many_customers_are_refused_at_once(method):
    with pytest.raises(MemoryError, match="1000000000000 customers"):
        solve(ring(10**12, [1, 2]), method)


def test_utilizations_need_no_marginal_distribution(monkeypatch):
    monkeypatch.setattr("qlib.analysis.networks.convolution.OpenTwin.marginal", None)
    ring = ClosedNetwork(customers=3, service_rates=[1, 1], routing=[[0, 1], [1, 0]])
    assert [node.utilization for node in solve(ring).nodes] == pytest.approx([0.75, 0.75])
