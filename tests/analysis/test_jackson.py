import itertools
import math

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from qlib import NoExactSolution, OpenNetwork, dimension, solve

ROUTING = [[0, 0.5, 0.5, 0], [1, 0, 0, 0], [0.6, 0, 0, 0], [1, 0, 0, 0]]


def computer(unit=1.0, servers=1):
    return OpenNetwork(
        arrival_rates=np.array([0, 0, 0, 4]) * unit,
        service_rates=np.array([25, 40, 16, 20]) * unit,
        routing=ROUTING,
        servers=servers,
    )


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_reference_values_in_any_unit_of_time(unit):
    result = solve(computer(unit))
    assert [node.mean_number for node in result.nodes] == pytest.approx([4, 1 / 3, 5 / 3, 1 / 4])
    assert result.nodes[0].throughput / unit == pytest.approx(20)
    assert result.mean_sojourn * unit == pytest.approx(1.5625)
    assert result.mean_wait * unit == pytest.approx(1.5625 - (0.8 + 0.25 + 0.625 + 0.2) / 4)
    assert (result.method, result.exact) == ("jackson", True)


def truncated_chain(network, size):
    """The joint distribution of two nodes, from the balance equations of a large box."""
    rates = sparse.lil_array((size**2, size**2))
    step = np.eye(2, dtype=int)
    for state in map(np.array, itertools.product(range(size), repeat=2)):
        for i in range(2):
            serving = min(state[i], network.servers[i]) * network.service_rates[i]
            moves = [(step[i], network.arrival_rates[i])]
            moves += [(step[1 - i] - step[i], serving * network.routing[i, 1 - i])]
            moves += [(-step[i], serving * (1 - network.routing[i].sum()))]
            for move, rate in moves:
                if rate and (state + move).max() < size:
                    rates[state @ [size, 1], (state + move) @ [size, 1]] += rate
                    rates[state @ [size, 1], state @ [size, 1]] -= rate
    rates[:, 0] = 1
    return spsolve(rates.T.tocsc(), np.arange(size**2) == 0).reshape(size, size)


@pytest.mark.parametrize("servers", [(1, 1), (3, 2), (2, math.inf)])
def test_the_product_form_solves_the_balance_equations(servers):
    network = OpenNetwork(
        arrival_rates=[0.3, 0.2],
        service_rates=[2, 1.5],
        routing=[[0.2, 0.5], [0.4, 0.1]],
        servers=servers,
    )
    joint, result, n = truncated_chain(network, 30), solve(network), np.arange(30)
    product = np.outer(*(node.number.pmf(n) for node in result.nodes))
    assert product == pytest.approx(joint, abs=1e-11)
    total = np.bincount(np.add.outer(n, n).ravel(), joint.ravel())
    assert result.number.pmf(n) == pytest.approx(total[:30], abs=1e-11)
    assert result.number.sf(n) == pytest.approx(1 - total.cumsum()[:30], abs=1e-11)


def test_the_total_in_a_line_keeps_its_far_tail():
    line = OpenNetwork(arrival_rates=[1, 0, 0], service_rates=[2] * 3, routing=np.eye(3, k=1))
    n = np.array([0, 5, 100, 800])
    assert solve(line).number.sf(n) == pytest.approx(stats.nbinom(3, 0.5).sf(n), rel=1e-10, abs=0)


def test_the_total_in_large_delay_nodes_is_poisson():
    line = OpenNetwork(
        arrival_rates=[4000, 0], service_rates=[1, 2], routing=np.eye(2, k=1), servers=math.inf
    )
    assert solve(line).number.ppf(0.999) == stats.poisson(6000).ppf(0.999)


def test_a_node_without_traffic_is_empty():
    network = OpenNetwork(arrival_rates=[1, 0], service_rates=[2, 4], routing=[[0, 0], [1, 0]])
    result = solve(network)
    idle = result.nodes[1]
    assert (idle.throughput, idle.mean_number, idle.number.pmf(0)) == (0, 0, 1)
    assert (idle.mean_sojourn, result.mean_sojourn, result.number.pmf(0)) == (0.25, 1, 0.5)
    assert repr(idle).startswith("node 1")


def test_the_distribution_of_the_whole_stay_is_left_to_simulation():
    with pytest.raises(NoExactSolution, match="simulate"):
        _ = solve(computer()).sojourn


def test_dimension_finds_the_servers_that_a_node_needs():
    def make(servers):
        return OpenNetwork(arrival_rates=[1], service_rates=[1], routing=[[0.5]], servers=servers)

    # Two erlangs leave 8/9 of a customer waiting for three servers, and 4/23 for four.
    assert dimension(make, mean_queue_length=0.5) == 4
