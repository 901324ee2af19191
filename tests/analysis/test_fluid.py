import math

import mpmath
import numpy as np
import pytest

from qlib import FluidQueue, NoExactSolution, UnstableError, dimension, solve


def fluid(sources, link_rate, mean_off=2.0, peak_rate=1, mean_on=1):
    return FluidQueue(
        sources=sources,
        peak_rate=peak_rate,
        mean_on=mean_on,
        mean_off=mean_off,
        link_rate=link_rate,
    )


def eigensolver_tail(sources, link, mean_off, points):
    """P(V > x) from a general eigensolver and the boundary conditions, with no closed form."""
    with mpmath.workdps(90):
        link, alpha = mpmath.mpf(link), 1 / mpmath.mpf(mean_off)
        p, states = alpha / (1 + alpha), range(sources + 1)
        q = mpmath.zeros(sources + 1)
        for n in range(sources):
            q[n, n + 1], q[n + 1, n] = (sources - n) * alpha, n + 1
        for n in states:
            q[n, n] = -((sources - n) * alpha + n)
        link += mpmath.mpf(10) ** -40  # a state that holds still is one that barely drains
        values, vectors = mpmath.eig(mpmath.diag([1 / (n - link) for n in states]) * q.T)
        decaying = [k for k in states if values[k].real < -1e-30]
        filling = [n for n in states if n > link]
        share = [math.comb(sources, n) * p**n * (1 - p) ** (sources - n) for n in filling]
        system = mpmath.matrix([[vectors[n, k] for k in decaying] for n in filling])
        terms = [
            (a * sum(vectors[:, k]), values[k])
            for a, k in zip(mpmath.lu_solve(system, share), decaying)
        ]
        return [float(sum(w * mpmath.exp(z * x) for w, z in terms).real) for x in points]


def many_digit_tail(sources, link, mean_off, points):
    """The textbook closed forms, with their signs and cancellation, at 120 digits."""
    with mpmath.workdps(120):
        c, r = mpmath.mpf(link) + mpmath.mpf(10) ** -40, 1 / mpmath.mpf(mean_off)
        half, modes = mpmath.mpf(sources) / 2, []
        for k in range(sources // 2 + 1):
            m, d = half - k, half - c
            a, b = m**2 - d**2, 2 * (1 - r) * m**2 - sources * (1 + r) * d
            root = mpmath.sqrt(abs(b**2 + 4 * a * (1 + r) ** 2 * (half**2 - m**2)))
            for z in [(-b - root) / (2 * a), (-b + root) / (2 * a)][: 2 if m else 1]:
                if z < -1e-30:
                    y = z + 1 - r
                    r1, r2 = ((-y + s * mpmath.sqrt(y**2 + 4 * r)) / (2 * r) for s in (1, -1))
                    j = int(mpmath.nint((z * c - sources * r * (1 - r1)) / (r * (r1 - r2))))
                    modes.append((z, (1 - r1) ** j * (1 - r2) ** (sources - j)))
        assert len(modes) == sources - math.floor(link)
        terms = [
            (total * mpmath.fprod(u / (u - z) for u, _ in modes if u != z), z) for z, total in modes
        ]
        scale = (r / (1 + r)) ** sources
        return [float(scale * sum(w * mpmath.exp(z * x) for w, z in terms)) for x in points]


def test_reference_values():
    one = solve(fluid(1, 0.5)).workload
    assert [one.sf(0), one.sf(2), one.mean()] == pytest.approx([2 / 3, 0.09022352215774, 2 / 3])
    fifty = solve(fluid(50, 16.666, 2.5)).workload
    expected = [0.4245627426244, 0.05569451399032, 1.466109722723e-06]
    np.testing.assert_allclose(fifty.sf([0, 5, 40]), expected, rtol=1e-10)
    assert fifty.mean() == pytest.approx(0.9315629791498, rel=1e-10)


@pytest.mark.parametrize(
    "sources, link, mean_off",
    [
        (7, 3.3, 2),
        (8, 3, 2),  # the link equals a state's input
        (8, 4, 2),  # and that state is the middle one
        (8, 4 - 1e-9, 2),
        (8, 4 + 1e-9, 2),
        (6, 6 - 1e-10, 1),
        (6, 5.9995, 1e-4 / 0.6),  # nearly always on
        (9, 1e-8, 1e10),  # a link far slower than one source
        (9, 2.5, 1e6),
    ],
)
def test_against_a_general_eigensolver(sources, link, mean_off):
    points = [0, 1e-10, 1e-4, 0.1, 3, 40]
    got = solve(fluid(sources, link, mean_off)).workload.sf(points)
    np.testing.assert_allclose(got, eigensolver_tail(sources, link, mean_off, points), rtol=1e-9)


@pytest.mark.parametrize(
    "sources, link, mean_off", [(200, 70, 2), (200, 100, 2), (200, 190.5, 2), (401, 50.3, 9)]
)
def test_many_sources_and_tiny_tails(sources, link, mean_off):
    points = [0, 0.01, 1, 10, 100]
    got = solve(fluid(sources, link, mean_off)).workload.sf(points)
    np.testing.assert_allclose(got, many_digit_tail(sources, link, mean_off, points), rtol=1e-10)


def test_very_many_sources_approach_their_gaussian_limit():
    """With the link one deviation above the mean, the content scales as that deviation."""

    def scaled_tail(sources):
        deviation = math.sqrt(sources) / 2
        queue = fluid(sources, sources / 2 + deviation + 1e-3, mean_off=1)
        return solve(queue).workload.sf(np.array([0.5, 2]) * deviation)

    np.testing.assert_allclose(scaled_tail(40_000), scaled_tail(2_500), rtol=2e-3)


def test_load_close_to_one():
    queue = fluid(9, 3 + 3e-7)
    points = [0, 1e6, 1e8]
    expected = eigensolver_tail(9, queue.link_rate, 2, points)
    np.testing.assert_allclose(solve(queue).workload.sf(points), expected, rtol=1e-7)


@pytest.mark.parametrize("peak, link", [(0.1, 0.3), (0.1, 0.1 * 3), (0.7, 2.1), (1 / 49, 3 / 49)])
def test_a_link_equal_to_a_state_but_for_rounding(peak, link):
    got = solve(fluid(6, link, peak_rate=peak)).workload.sf([0, peak])
    np.testing.assert_allclose(got, eigensolver_tail(6, 3, 2, [0, 1]), rtol=1e-11)


@pytest.mark.parametrize("link", [0.3, 0.1 * 3, 5, 1e300])
def test_a_link_that_carries_every_peak_never_queues(link):
    result = solve(fluid(3, link, peak_rate=0.1))
    assert result.workload.sf(0) == result.workload.ppf(0.999) == result.workload.var() == 0
    assert result.mean_wait == result.wait_probability == 0
    assert result.throughput == pytest.approx(0.1)


@pytest.mark.parametrize("link", [4, 5])
def test_unstable(link):
    with pytest.raises(UnstableError, match="load"):
        solve(fluid(10, link, mean_off=1))


def test_one_source_delays_every_drop_exponentially():
    wait = solve(fluid(1, 0.5)).wait
    assert [wait.sf(0), wait.mean(), wait.var()] == pytest.approx([1, 2, 4])
    assert wait.ppf(0.99) == pytest.approx(2 * math.log(100))


@pytest.mark.parametrize("seed", range(20))
def test_units_littles_law_and_the_bufferless_bound(seed):
    rng = np.random.default_rng(seed)
    sources, p = int(rng.integers(1, 300)), rng.uniform(0.02, 0.9)
    link = sources * (p + (1 - p) * rng.uniform(0.01, 0.5))
    time, data = 10.0 ** rng.integers(-9, 10, size=2)
    plain = solve(fluid(sources, link, 1 / p - 1))
    scaled = solve(fluid(sources, link * data / time, (1 / p - 1) * time, data / time, time))
    assert scaled.workload.sf(2 * data) == pytest.approx(plain.workload.sf(2), rel=1e-9, abs=0)
    assert scaled.mean_wait == pytest.approx(plain.mean_wait * time, rel=1e-9, abs=0)
    assert math.isclose(plain.throughput * plain.mean_sojourn, plain.workload.mean())
    filling = range(math.floor(link) + 1, sources + 1)
    overload = sum(math.comb(sources, n) * p**n * (1 - p) ** (sources - n) for n in filling)
    assert overload < plain.workload.sf(0) <= plain.utilization * (1 + 1e-12)


def test_dimension_passes_over_unstable_links():
    link = dimension(lambda c: fluid(30, c), mean_wait=1e-3)
    assert solve(fluid(30, link)).mean_wait <= 1e-3 < solve(fluid(30, link - 1)).mean_wait


def test_what_is_refused():
    with pytest.raises(NoExactSolution, match="workload"):
        _ = solve(fluid(3, 2)).mean_number
    with pytest.raises(MemoryError, match="sources"):
        solve(fluid(10**9, 5e8))


@pytest.mark.parametrize("name", ["sources", "peak_rate", "mean_on", "mean_off", "link_rate"])
@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, "2", None])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        fluid(**{"sources": 3, "link_rate": 2, name: value})
