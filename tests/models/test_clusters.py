import math

import numpy as np
import pytest
from scipy import stats

from qlib import (
    BatchPoisson,
    BranchingPoisson,
    Deterministic,
    Discrete,
    Exponential,
    Queue,
    Trace,
    solve,
)


@pytest.mark.parametrize("size", [3, stats.poisson(0.5), stats.geom(0.2)])
def test_a_sample_of_batches_has_their_rate_and_dispersion(size):
    stream = BatchPoisson(batch_rate=2, size=size)
    trace = Trace(times=stream.sample(200_000, seed=1))
    assert len(trace) == 200_000
    assert (trace.rate, trace.idc(1)) == pytest.approx((stream.rate, stream.idc(1)), rel=0.04)


def test_a_huge_batch_is_cut_off():
    assert np.ptp(BatchPoisson(batch_rate=1, size=10**12).sample(5, seed=1)) == 0


@pytest.mark.parametrize("size", [2.5, -1, 0, "3", [1, 2], Exponential(mean=2), stats.zipf(1.5)])
def test_a_bad_size_is_named(size):
    with pytest.raises(ValueError, match="size"):
        BatchPoisson(batch_rate=1, size=size)


def test_clusters_of_one_are_poisson():
    lonely = BranchingPoisson(parent_rate=0.5, children=0, spacing=Exponential(mean=1))
    for stream in lonely, BatchPoisson(batch_rate=0.5, size=1):
        assert solve(Queue(stream, Exponential(mean=1))).mean_sojourn == pytest.approx(2)
        assert stream.idc(3) == pytest.approx(1)


@pytest.mark.parametrize(
    "spacing",
    [
        Deterministic(value=1),
        stats.pareto(2.5, scale=0.6),
        Discrete(values=[0, 3], probabilities=[0.7, 0.3]),
    ],
)
def test_a_sample_of_clusters_is_stationary_from_the_start(spacing):
    children = Discrete(values=[0, 2, 9], probabilities=[0.3, 0.3, 0.4])
    stream = BranchingPoisson(parent_rate=4000, children=children, spacing=spacing)
    counts, _ = np.histogram(stream.sample(250_000, seed=1), np.arange(0, 10, 0.5))
    assert counts == pytest.approx(np.full(19, 4000 * 5.2 / 2), rel=0.06)


@pytest.mark.parametrize("spacing", [Deterministic(value=1), stats.lognorm(1)])
def test_the_dispersion_of_clusters_is_that_of_their_sample(spacing):
    stream = BranchingPoisson(parent_rate=0.2, children=stats.poisson(4), spacing=spacing)
    trace, windows = Trace(times=stream.sample(300_000, seed=2)), [0.5, 3, 20]
    assert trace.idc(windows) == pytest.approx(stream.idc(windows), rel=0.04)
    assert stream.idc([0, math.inf]) == pytest.approx([1, 29 / 5])


def test_geometric_clusters_have_a_closed_form():
    # A member is followed by another at rate 0.8 exp(-0.2 u), at a distance u.
    children = stats.geom(0.2, loc=-1)
    stream = BranchingPoisson(parent_rate=1, children=children, spacing=Exponential(mean=1))
    t = np.geomspace(1e-3, 1e7, 11)
    assert stream.idc(t) == pytest.approx(1 + 8 * (1 + np.expm1(-0.2 * t) / (0.2 * t)), rel=1e-4)
