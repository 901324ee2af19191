import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from qlib import Deterministic, Discrete, Erlang, Poisson, Queue, fit_phase_type, solve


def mg1(load, service):
    return solve(Queue(Poisson(rate=load / service.mean()), service))


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def erlangs_series(load, t):
    """P(W > t) in M/D/1 with unit service, whose alternating terms need many digits."""
    with mpmath.workdps(60 + int(2 * t)):
        rho, t = mpmath.mpf(load), mpmath.mpf(t)
        terms = (
            (rho * (k - t)) ** k / mpmath.factorial(k) * mpmath.exp(rho * (t - k))
            for k in range(int(t) + 1)
        )
        return float(1 - (1 - rho) * sum(terms))


@pytest.mark.parametrize(
    ("load", "t"),
    [(0.8, 0.5), (0.8, 1), (0.8, 2.5), (0.8, 10.5), (0.8, 160), (0.01, 3.3), (0.99, 300)],
)
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_md1_wait_against_erlangs_series(load, t, unit):
    result = mg1(load, Deterministic(value=unit))
    assert result.wait.sf(t * unit) == close(erlangs_series(load, t), 2e-5)
    assert result.sojourn.sf((t + 1) * unit) == close(erlangs_series(load, t), 2e-5)


def test_atoms_show_in_the_percentiles():
    result = mg1(0.3, Deterministic(value=2))
    assert result.wait.ppf(0.69) == 0
    assert result.sojourn.ppf([0.1, 0.69]) == pytest.approx([2, 2])


def test_reference_means():
    mix = Discrete(values=[40, 1500], probabilities=[0.6, 0.4])
    assert solve(Queue(Poisson(rate=0.001), mix)).mean_wait == close(1198.085106383, 1e-10)
    assert solve(Queue(Poisson(rate=0.4), stats.lognorm(1))).mean_wait == close(
        4.339974584475, 1e-10
    )


@pytest.mark.parametrize("load", [0.05, 0.7, 0.999])
def test_an_exponential_in_disguise_gives_mm1(load):
    queue, t = Queue(Poisson(rate=load), stats.weibull_min(1)), np.array([0.01, 1, 60]) / (1 - load)
    assert solve(queue).method == "birth-death"
    result = solve(queue, "pollaczek-khinchine")
    assert result.wait.sf(t) == close(load * np.exp(-(1 - load) * t), 1e-4)
    assert result.sojourn.sf(t) == close(np.exp(-(1 - load) * t), 1e-4)
    n = np.array([0, 1, 7, 20])
    assert result.number.pmf(n) == close((1 - load) * load**n, 1e-8)
    assert result.number.sf(n) == close(load ** (n + 1), 1e-8)
    assert result.number.var() == close(load / (1 - load) ** 2, 1e-8)


@pytest.mark.parametrize(
    ("service", "transform"),
    [
        (Erlang(stages=3, mean=1), lambda s: (1 + s / 3) ** -3),
        (Erlang(stages=200, mean=1), lambda s: (1 + s / 200) ** -200),
        (stats.gamma(0.2, scale=5), lambda s: (1 + 5 * s) ** -0.2),
        (
            stats.lomax(1.5, scale=0.5),
            lambda s: 1.5 * mpmath.exp(s / 2) * mpmath.expint(2.5, s / 2),
        ),
    ],
)
def test_tails_against_an_inverted_transform(service, transform):
    def wait(s):
        return 0.3 * s / (s - 0.7 + 0.7 * transform(s))

    result = mg1(0.7, service)
    with mpmath.workdps(30):
        for t in [0.4, 6]:
            waits = mpmath.invertlaplace(lambda s: (1 - wait(s)) / s, t, method="dehoog")
            stays = mpmath.invertlaplace(
                lambda s: (1 - wait(s) * transform(s)) / s, t, method="dehoog"
            )
            assert result.wait.sf(t) == close(float(waits), 2e-5)
            assert result.sojourn.sf(t) == close(float(stays), 2e-5)


@pytest.mark.parametrize(
    "service",
    [Deterministic(value=3), fit_phase_type(mean=1, scv=5), stats.uniform(1, 2), stats.geom(0.2)],
)
def test_the_distribution_of_the_number_obeys_littles_law(service):
    result, n = mg1(0.9, service), np.arange(3000)
    assert result.number.pmf(n).sum() == pytest.approx(1, abs=1e-9)
    assert result.number.pmf(n) @ n == close(result.throughput * result.mean_sojourn, 1e-8)
    assert result.number.sf(n).sum() == close(result.mean_number, 1e-8)


def test_md1_number_has_its_known_first_terms():
    expected = [0.2, 0.2 * math.expm1(0.8), 0.2 * (math.exp(1.6) - 1.8 * math.exp(0.8))]
    assert mg1(0.8, Deterministic(value=1)).number.pmf([0, 1, 2]) == close(expected, 1e-10)


def test_an_infinite_variance_gives_infinite_means_and_finite_percentiles():
    result = mg1(0.5, stats.pareto(1.5))
    assert result.mean_wait == result.mean_number == result.wait.var() == math.inf
    assert result.wait.sf(1e6) == close(2 / 3 * 1e-3, 0.01)  # one big job is to blame
    assert result.wait.sf(result.wait.ppf(0.99)) == close(0.01, 1e-6)


def test_asking_far_out_does_not_spoil_nearer_probabilities():
    queue = Queue(Poisson(rate=0.5), stats.lognorm(0.5, scale=0.88))
    near = solve(queue).number.pmf([100, 1000])
    assert near.all() and np.array_equal(solve(queue).number.pmf([100, 1000, 2000])[:2], near)


def test_very_many_measurements_give_the_tails_of_their_distribution():
    count, points = 200_000, [0.3, 1.0, 2.5, 20.0]
    measured = mg1(0.7, Discrete(values=2 * (np.arange(count) + 0.5) / count))
    smooth = mg1(0.7, stats.uniform(0, 2))
    assert measured.wait.sf(points) == close(smooth.wait.sf(points), 1e-5)
    assert measured.sojourn.sf(points) == close(smooth.sojourn.sf(points), 1e-5)


def test_very_many_measurements_of_one_value_give_erlangs_series():
    nearly_one = Discrete(values=1 + 1e-9 * np.linspace(-1, 1, 50_000))
    assert mg1(0.6, nearly_one).wait.sf(3.5) == close(erlangs_series(0.6, 3.5), 1e-5)


def test_md1_near_load_one_against_its_slowest_term():
    load, t = 0.999, 2000.0
    decay = mpmath.findroot(lambda s: load * mpmath.expm1(s) / s - 1, 0.002)
    tail = (1 - load) / (load * mpmath.exp(decay) - 1) * mpmath.exp(-decay * t)
    assert mg1(load, Deterministic(value=1)).wait.sf(t) == close(float(tail), 2e-5)
