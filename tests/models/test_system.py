"""What holds of every kind of system."""

import pytest
from pytest import approx

from qlib import (
    BirthDeath,
    ClosedNetwork,
    Deterministic,
    FluidQueue,
    OpenNetwork,
    Poisson,
    Queue,
    SlottedQueue,
    Tandem,
    UnstableError,
    simulate,
    solve,
)

IN_UNITS = [
    lambda u: Queue(Poisson(rate=0.5 / u), Deterministic(value=u)),
    lambda u: Tandem(Poisson(rate=0.5 / u), [Deterministic(value=u)]),
    lambda u: BirthDeath(birth_rates=[1 / u] * 3, death_rates=[2 / u] * 3),
    lambda u: FluidQueue(sources=2, peak_rate=1, mean_on=u, mean_off=4 * u, link_rate=1),
    lambda u: OpenNetwork(arrival_rates=[0.5 / u], service_rates=[1 / u], routing=[[0]]),
    lambda u: ClosedNetwork(customers=3, service_rates=[1 / u] * 2, routing=[[0, 1], [1, 0]]),
]
UNSTABLE = [
    Queue(Poisson(rate=3), Deterministic(value=1), servers=2),
    Tandem(Poisson(rate=1), [Deterministic(value=0.5), Deterministic(value=1.5)]),
    FluidQueue(sources=3, peak_rate=1, mean_on=1, mean_off=1, link_rate=1),
    SlottedQueue(transition=[[0.5, 0.5]] * 2, arrivals=[0, 3]),
    OpenNetwork(arrival_rates=[1.5], service_rates=[1], routing=[[0]]),
]


@pytest.mark.parametrize("answer", [solve, simulate])
@pytest.mark.parametrize("model", UNSTABLE)
def test_instability_is_reported_whether_or_not_a_method_applies(model, answer):
    with pytest.raises(UnstableError, match="load is 1.5"):
        answer(model)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("make", IN_UNITS)
def test_a_unit_whose_square_is_out_of_range_is_refused(make, unit):
    with pytest.raises(ValueError, match="other units"):
        make(unit)


@pytest.mark.parametrize("make", IN_UNITS)
def test_intervals_keep_their_width_in_a_tiny_unit(make):
    unit = 2.0**-300
    usual, tiny = (simulate(make(u), customers=20_000, seed=1).mean_sojourn for u in (1, unit))
    assert (tiny.low / unit, tiny.high / unit) == approx((usual.low, usual.high))


@pytest.mark.parametrize("unit", [1e-99, 1e99])
def test_the_wait_in_md1_is_right_up_to_the_limits(unit):
    wait = solve(IN_UNITS[0](unit)).wait
    assert (wait.mean() / unit, wait.var() / unit**2) == approx((1 / 2, 7 / 12))


@pytest.mark.parametrize("answer", [solve, simulate])
def test_a_node_of_a_network_is_not_a_system(answer):
    with pytest.raises(ValueError, match="must be a system"):
        answer(solve(IN_UNITS[4](1)).nodes[0].model)
