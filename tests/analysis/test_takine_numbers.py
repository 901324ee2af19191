"""The numbers by class in one server with several streams."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qlib import IPP, Deterministic, Erlang, Exponential, Poisson, Queue, Renewal, solve
from qlib.errors import TooLargeError

STREAMS = [Poisson(rate=0.3), Renewal(Erlang(stages=2, mean=5))]
EXAMPLE = Queue(STREAMS, [Exponential(mean=1), Erlang(stages=2, mean=2)])


def table(law, *shape):
    return law.pmf(np.stack(np.indices(shape), axis=-1))


def test_the_marginals_of_the_example():
    expected = [
        [0.4876624049, 0.2505939501, 0.1289822518],
        [0.4619124039, 0.352085486, 0.1249512927],
    ]
    assert_allclose([c.number.pmf([0, 1, 2]) for c in solve(EXAMPLE).classes], expected, 1e-8)


def test_the_joint_law_matches_the_chain_over_every_line_of_customers():
    streams = [Poisson(rate=0.2), Renewal(Erlang(stages=2, mean=8))]
    joint = solve(Queue(streams, [Exponential(mean=0.5), Exponential(mean=1.5)])).joint_number
    counts = [[1, 0], [0, 1], [1, 1], [2, 1], [0, 2]]
    expected = [0.07821244405084, 0.1306902927888, 0.03759540172451, 0.00897035287, 0.00782933217]
    assert_allclose(joint.pmf(counts), expected, rtol=1e-6)


def test_classes_served_alike_split_mm1_multinomially():
    rates = np.array([0.1, 0.2, 0.3])
    result = solve(Queue([Poisson(rate=r) for r in rates], Exponential(mean=1)), "takine")
    for counts in itertools.product([0, 1, 6], repeat=3):
        total = sum(counts)
        split = stats.multinomial.pmf(counts, total, rates / 0.6) if total else 1
        waiting = 0.4 * 0.6 ** (total + 1) + 0.4 * (total == 0)
        assert result.joint_number.pmf(counts) == pytest.approx(0.4 * 0.6**total * split, abs=1e-13)
        assert result.joint_queue_length.pmf(counts) == pytest.approx(waiting * split, abs=1e-13)


@pytest.mark.parametrize(
    "queue",
    [
        EXAMPLE,
        Queue(STREAMS, [Exponential(mean=1), Deterministic(value=3)]),
        Queue(STREAMS, [stats.lognorm(0.7), stats.uniform(1, 1)]),
        Queue(
            [IPP(on_rate=2, mean_on=10, mean_off=90), Poisson(rate=1e-3)],
            [Deterministic(value=1), Exponential(mean=9)],
        ),
    ],
)
def test_littles_law_and_the_marginals_hold_of_the_joint_law(queue):
    result, n = solve(queue), np.arange(500)
    present, waiting = (
        table(law, 500, 500) for law in (result.joint_number, result.joint_queue_length)
    )
    assert 1 - present.sum() == pytest.approx(result.joint_number.missing_mass, abs=1e-14)
    for k, one in enumerate(result.classes):
        marginal = present.sum(axis=1 - k)
        assert marginal @ n == pytest.approx(one.throughput * one.mean_sojourn, rel=1e-6)
        assert waiting.sum(axis=1 - k) @ n == pytest.approx(one.mean_queue_length, rel=1e-5)
        assert marginal @ n**2 == pytest.approx(one.number.moment(2), rel=1e-5)
        assert_allclose(marginal, one.number.pmf(n), rtol=0, atol=1e-9)
    total = np.bincount(np.add.outer(n, n).ravel(), present.ravel())
    assert_allclose(total[:500], result.number.pmf(n), rtol=0, atol=1e-9)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-12])
def test_the_missing_mass_is_within_the_tolerance_and_the_rest_is_right(tolerance):
    joint = solve(EXAMPLE, tolerance=tolerance).joint_number
    assert tolerance / 100 < joint.missing_mass <= tolerance
    assert joint.pmf([0, 0]) == pytest.approx(0.3, abs=tolerance / 1000)


def test_tiny_marginal_tails_keep_their_relative_accuracy():
    # A class of M/M/1 is geometric with the ratio rate / (1 - load + rate).
    result = solve(Queue([Poisson(rate=0.1), Poisson(rate=0.4)], Exponential(mean=1)), "takine")
    number = result.classes[0].number
    assert number.sf(199) == pytest.approx(6.0**-200, rel=1e-8, abs=0)
    assert number.sf(1e9) == 0 and number.var() == pytest.approx(0.24)


@pytest.mark.parametrize(
    "queue",
    [
        Queue([Poisson(rate=0.09)] * 10, Exponential(mean=1)),
        Queue(STREAMS, [Exponential(mean=1), Deterministic(value=3.49999)]),
        Queue(STREAMS, [stats.pareto(1.5, scale=0.2), Deterministic(value=1)]),
    ],
)
def test_a_table_too_big_is_refused(queue):
    result = solve(queue, "takine")
    with pytest.raises(TooLargeError, match="limit is.*tolerance"):
        result.joint_number.pmf([0] * len(result.classes))


def test_a_heavy_tail_fits_with_a_looser_tolerance():
    queue = Queue(STREAMS, [stats.pareto(2.5, scale=0.6), Deterministic(value=1)])
    joint = solve(queue, tolerance=1e-3).joint_number
    assert joint.missing_mass < 1e-3 and joint.pmf([0, 0]) == pytest.approx(0.5)


def test_counts_are_checked():
    joint = solve(EXAMPLE).joint_number
    assert joint.pmf([[-1, 0], [0.5, 1], [np.inf, 0], [10**30, 0]]).tolist() == [0] * 4
    for counts in (3, [1, 2, 3], [np.nan, 0], "ab"):
        with pytest.raises(ValueError, match="counts must list a number for each of the 2"):
            joint.pmf(counts)


@pytest.mark.parametrize("tolerance", [0, 1, 1e-20, "small"])
def test_the_tolerance_is_checked(tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        solve(EXAMPLE, tolerance=tolerance)
