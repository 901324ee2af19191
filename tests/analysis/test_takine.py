"""The workload and the delays of one server with several streams."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.linalg import expm

from qlib import (
    IPP,
    MMPP,
    BatchPoisson,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    HyperExponential,
    MarkedMAP,
    NoExactSolution,
    Poisson,
    Queue,
    Renewal,
    simulate,
    solve,
    superpose,
)
from qlib.analysis.takine import delays, tails
from qlib.errors import TooLargeError

STREAMS = [Poisson(rate=0.3), Renewal(Erlang(stages=2, mean=5))]
BURSTS = MMPP(rates=[1.5, 0.2], generator=[[-0.1, 0.1], [0.1, -0.1]])


@pytest.mark.parametrize(
    "service, waits, waiting",
    [
        (Erlang(stages=2, mean=2), [2.470609432318, 2.073566506557], 0.617634340609),
        (Deterministic(value=2), [1.839330540935, 1.468828446636], 0.5964016754389),
    ],
)
def test_the_poisson_and_erlang_example(service, waits, waiting):
    result = solve(Queue(STREAMS, [Exponential(mean=1), service]))
    assert result.method == "takine" and result.exact
    assert_allclose([c.mean_wait for c in result.classes], waits, rtol=1e-11)
    assert_allclose([c.wait_probability for c in result.classes], [0.7, waiting], rtol=1e-11)
    assert result.workload.mean() == pytest.approx(waits[0], rel=1e-11)
    assert result.mean_wait == pytest.approx(0.6 * waits[0] + 0.4 * waits[1], rel=1e-11)


def test_a_switched_poisson_stream_with_constant_service():
    result = solve(Queue(BURSTS, Deterministic(value=0.7)))
    found = [result.mean_wait, result.wait_probability, result.workload.mean()]
    assert_allclose(found, [2.213715917828, 0.8052801871265, 1.525410971108], rtol=1e-11)
    assert result.classes == (result,)
    assert result.mean_sojourn_at(3) == pytest.approx(5.213715917828)


@pytest.mark.parametrize(
    "service",
    [
        Deterministic(value=1),
        Discrete(values=[0, 0.1, 2.7], probabilities=[0.2, 0.5, 0.3]),
        HyperExponential(probabilities=[0.9, 0.1], rates=[3, 0.2]),
        stats.lognorm(1, scale=0.6),
        stats.gamma(0.4, scale=2),
        stats.pareto(2.5, scale=0.6),
    ],
)
@pytest.mark.parametrize(
    "arrivals", [Poisson(rate=0.8), MMPP(rates=[0.8, 0.8], generator=[[-0.02, 0.02], [1, -1]])]
)
def test_poisson_arrivals_give_pollaczek_khinchine(arrivals, service):
    found = solve(Queue(arrivals, service), "takine")
    expected = solve(Queue(Poisson(rate=0.8), service), "pollaczek-khinchine")
    for order in (1, 2, 3):
        assert found.sojourn.moment(order) == pytest.approx(expected.sojourn.moment(order), 1e-8)
    x, n = [0, 2.7, 50], np.array([0, 1, 5, 60])
    assert_allclose(found.wait.sf(x), expected.wait.sf(x), rtol=3e-5)
    assert_allclose(found.number.pmf(n), expected.number.pmf(n), rtol=1e-8)
    assert_allclose(found.number.sf(n), expected.number.sf(n), rtol=1e-8)


def test_the_tail_matches_erlangs_series_for_md1():
    wait = solve(Queue(Poisson(rate=0.8), Deterministic(value=1)), "takine").wait
    expected = [0.7016350604717, 0.2951476465084, 0.009397982514537]
    assert_allclose(wait.sf([0.5, 2.5, 10.5]), expected, rtol=1e-6)


@pytest.mark.parametrize("on_a_grid", [False, True])
@pytest.mark.parametrize(
    "arrivals",
    [BURSTS, Renewal(Erlang(stages=3, mean=1)), IPP(on_rate=2, mean_on=500, mean_off=2000)],
)
def test_phase_type_service_agrees_with_the_qbd(arrivals, on_a_grid, monkeypatch):
    if on_a_grid:
        monkeypatch.setattr(delays, "_MOST_STATES", 0)
    queue = Queue(arrivals, Erlang(stages=2, mean=0.8))
    found, expected = solve(queue, "takine"), solve(queue, "qbd")
    x = expected.mean_wait * np.array([0, 0.1, 1, 20])
    for name in ("wait", "sojourn", "workload"):
        ours, theirs = getattr(found, name), getattr(expected, name)
        assert ours.moment(3) == pytest.approx(theirs.moment(3), rel=1e-9)
        assert_allclose(ours.sf(x), theirs.sf(x), rtol=3e-5 if on_a_grid else 1e-8)
    assert_allclose(found.number.pmf([0, 1, 50]), expected.number.pmf([0, 1, 50]), rtol=1e-8)
    assert_allclose(found.matrices["R"], expected.matrices["R"])


def test_poisson_input_keeps_the_tails_of_a_hundred_phases_exact():
    queue = Queue(Poisson(rate=0.8), Erlang(stages=100, mean=1))
    x = [0.5, 1, 3, 40]
    assert_allclose(solve(queue, "takine").wait.sf(x), solve(queue, "qbd").wait.sf(x), rtol=1e-9)


def test_equal_service_laws_give_map_g_1():
    service = Deterministic(value=0.6)
    apart = solve(Queue([*STREAMS, BURSTS], service))
    merged = solve(Queue(superpose(*STREAMS, BURSTS), service))
    assert apart.mean_wait == pytest.approx(merged.mean_wait, rel=1e-12)
    assert apart.sojourn.ppf(0.99) == pytest.approx(merged.sojourn.ppf(0.99), rel=1e-5)
    assert_allclose(apart.number.pmf(range(30)), merged.number.pmf(range(30)), rtol=1e-10)


def test_the_area_under_each_tail_is_its_mean():
    services = [Discrete(values=[0.04, 1.5], probabilities=[0.6, 0.4]), Deterministic(value=2.1)]
    x = np.linspace(0, 60, 60_001)
    for one in solve(Queue(STREAMS, services)).classes:
        assert integrate.trapezoid(one.wait.sf(x), x) == pytest.approx(one.mean_wait, rel=1e-6)


def test_the_first_grids_already_agree_for_many_sources(monkeypatch):
    calls = superpose(*[IPP(on_rate=1 / 16, mean_on=352, mean_off=650)] * 12)
    queue = Queue(calls, Erlang(stages=4, mean=3))
    monkeypatch.setattr(delays, "_MOST_STATES", 0)
    monkeypatch.setattr(tails, "_MOST_ENTRIES", 0)
    expected = solve(queue, "qbd").wait.sf(1500)
    assert solve(queue, "takine").wait.sf(1500) == pytest.approx(expected, rel=1e-3)


def test_q_solves_its_equation_with_a_heavy_tail():
    service = stats.lomax(1.5, scale=0.3)
    matrices = solve(Queue(BURSTS, service)).matrices
    q, kappa = matrices["Q"], matrices["kappa"]
    average, _ = integrate.quad_vec(
        lambda x: (expm(q * x) - kappa) * service.pdf(x), 0, 500, epsabs=1e-13, epsrel=1e-13
    )
    assert_allclose(BURSTS.d0 + BURSTS.d1 @ (average + kappa), q, atol=1e-11)
    assert_allclose(kappa @ q, 0, atol=1e-15)
    assert "R" not in matrices


def test_one_heavy_class_makes_everybody_wait_for_ever_on_average():
    result = solve(Queue(STREAMS, [stats.pareto(1.5, scale=0.2), Deterministic(value=1)]))
    for one in (result, *result.classes):
        assert one.mean_wait == one.mean_number == one.number.var() == one.wait.var() == math.inf
    # Far out, the wait is the remainder of one huge job.
    asymptote = 0.3 * 0.2**1.5 / 0.5 / math.sqrt(1e12) / (1 - 0.38)
    assert result.classes[1].wait.sf(1e12) == pytest.approx(asymptote, rel=1e-4)


def test_slow_modulation_is_an_average_of_two_queues():
    source = MMPP(rates=[1.5, 0.2], generator=[[-1e-10, 1e-10], [1e-10, -1e-10]])
    waits = [rate * 0.25 / (2 - rate) for rate in (1.5, 0.2)]
    found = solve(Queue(source, Deterministic(value=0.5))).mean_wait
    assert found == pytest.approx(np.average(waits, weights=[1.5, 0.2]), rel=1e-6)


@pytest.mark.parametrize("gap", [1.000001, 300])
def test_extreme_loads_keep_their_accuracy(gap):
    # In G/M/1 the chance of waiting is the root of x = E[exp(-(1 - x) gap)].
    stages = 2 / gap
    root = (1 + 2 * stages - math.sqrt(1 + 4 * stages)) / 2
    result = solve(Queue(Renewal(Erlang(stages=2, mean=gap)), Exponential(mean=1)), "takine")
    assert result.wait_probability == pytest.approx(root, rel=1e-10)
    assert result.mean_wait == pytest.approx(root / (1 - root), rel=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 3.6e6])
def test_answers_do_not_depend_on_the_unit_of_time(unit):
    def answers(u):
        streams = [Poisson(rate=0.3 / u), Renewal(Erlang(stages=2, mean=5 * u))]
        result = solve(Queue(streams, [stats.lognorm(0.5, scale=u), Deterministic(value=2 * u)]))
        one = result.classes[1]
        times = [one.mean_wait, one.wait.std(), one.sojourn.ppf(0.99)]
        return [*np.divide(times, u), one.number.sf(3), result.joint_number.pmf([2, 1])]

    assert_allclose(answers(unit), answers(1), rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_three_dependent_classes_agree_with_simulation(seed):
    rng = np.random.default_rng(seed)
    marks = rng.random((3, 3, 3)) ** 4
    d0 = rng.random((3, 3)) / 10
    d0 -= np.diag((d0 + marks.sum(axis=0)).sum(axis=1))
    source = MarkedMAP(d0=d0, marks=marks)
    mean = 0.6 / source.rate
    services = [Deterministic(value=mean), Exponential(mean=1.3 * mean), stats.uniform(0, mean)]
    queue = Queue(source, services)
    exact, run = solve(queue), simulate(queue, customers=300_000, seed=seed)
    assert run.workload.moment(2).agrees_with(exact.workload.moment(2))
    for ours, theirs in zip([exact, *exact.classes], [run, *run.classes]):
        for name in ("mean_wait", "mean_number", "wait_probability", "utilization"):
            assert getattr(theirs, name).agrees_with(getattr(ours, name))
        assert theirs.sojourn.sf([mean / 2, 3 * mean]).agrees_with(
            ours.sojourn.sf([mean / 2, 3 * mean])
        )
        assert theirs.number.pmf([0, 1, 3]).agrees_with(ours.number.pmf([0, 1, 3]))
    counts = list(np.ndindex(2, 2, 2))
    for name in ("joint_number", "joint_queue_length"):
        assert getattr(run, name).pmf(counts).agrees_with(getattr(exact, name).pmf(counts))


def test_batches_of_one_are_poisson():
    streams = [BatchPoisson(batch_rate=0.3, size=Deterministic(value=1)), Poisson(rate=0.2)]
    result = solve(Queue(streams, [Exponential(mean=1), Deterministic(value=2)]), "takine")
    assert result.mean_wait == pytest.approx((0.3 * 2 + 0.2 * 4) / 0.6)


def test_what_is_beyond_the_method_is_refused():
    with pytest.raises(NoExactSolution, match="simulate"):
        solve(Queue([BURSTS, Renewal(Deterministic(value=9))], Deterministic(value=0.1)))
    with pytest.raises(TooLargeError, match="phases"):
        solve(Queue([BURSTS] * 10, Deterministic(value=0.01)))


@pytest.mark.parametrize("service", [Erlang(stages=3, mean=1), Deterministic(value=1)])
@pytest.mark.parametrize("load", [1e-20, 1e-100])
def test_a_tiny_load_keeps_its_digits(service, load):
    result = solve(Queue(Poisson(rate=load), service), "takine")
    found = [result.mean_wait, result.wait_probability, result.number.pmf(1)]
    assert_allclose(found, [load * service.moment(2) / 2, load, load], rtol=1e-12)
    assert result.joint_number.pmf([0]) == pytest.approx(1)


def test_very_many_measurements_give_the_tails_of_their_distribution():
    measured = Discrete(values=(np.arange(100_000) + 0.5) / 50_000)
    found, smooth = (solve(Queue(BURSTS, law)).wait for law in (measured, stats.uniform(0, 2)))
    assert_allclose(found.sf([0.5, 5, 50]), smooth.sf([0.5, 5, 50]), rtol=1e-5)


@pytest.mark.parametrize(
    "first, method",
    [
        (IPP(on_rate=1, mean_on=2, mean_off=6), "takine"),
        (BatchPoisson(batch_rate=0.05, size=5), None),
    ],
)
def test_a_size_that_unlike_classes_share_has_the_sojourn_that_a_run_shows(first, method):
    sizes = [Discrete(values=[0.5, 1]), Discrete(values=[1, 3], probabilities=[0.9, 0.1])]
    queue = Queue([first, Poisson(rate=0.2)], sizes)
    exact, run = solve(queue, method), simulate(queue, customers=400_000, seed=3)
    sojourns = [exact.mean_sojourn_at(size) for size in (0.5, 1, 3)]
    assert all(run.mean_sojourn_at(x).agrees_with(t) for x, t in zip((0.5, 1, 3), sojourns))
    assert sojourns[0] - 0.5 > sojourns[1] - 1 > sojourns[2] - 3  # the bursty class waits longer
    with pytest.raises(ValueError, match="does not reveal"):
        exact.mean_sojourn_at(2)


@pytest.mark.parametrize("load", [1e-6, 0.05, 0.9])
@pytest.mark.parametrize("order", [10, 20, 30])
def test_high_moments_of_the_wait_in_mm1(load, order):
    wait = solve(Queue(Poisson(rate=load), Exponential(mean=1)), "takine").wait
    assert_allclose(wait.moment(order), load * math.factorial(order) / (1 - load) ** order, 1e-9)
