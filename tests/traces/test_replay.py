import numpy as np
import pytest

from qlib import Trace, replay

SMALL = Trace(times=[0, 0, 1, 7], sizes=[20, 10, 20, 10])


def test_a_small_trace_by_hand():
    run = replay(SMALL, link_rate=10)
    assert run.records.departure.tolist() == [2, 3, 5, 8]
    assert (run.mean_wait, run.mean_sojourn, run.wait_probability) == (1, 2.5, 0.5)
    assert (run.throughput, run.utilization, run.mean_number) == (0.5, 0.75, 1.25)
    assert run.number.pmf(range(4)).tolist() == [2 / 8, 3 / 8, 2 / 8, 1 / 8]
    assert run.sojourn.ppf([0, 0.5, 0.51, 1]).tolist() == [1, 2, 3, 4]
    assert (run.workload.sf(2), run.workload.mean()) == (3 / 8, 11 / 8)
    assert "Trace of 4 arrivals" in repr(run)


def test_a_full_link_loses_arrivals():
    run = replay(SMALL, link_rate=10, capacity=2)
    assert run.records.lost.tolist() == [False, False, True, False]
    assert (run.loss_probability, run.mean_sojourn) == (0.25, 2)


@pytest.mark.parametrize("capacity", [None, 1, 5])
@pytest.mark.parametrize("link_rate", [400, 1000])
def test_against_a_plain_loop(link_rate, capacity):
    rng = np.random.default_rng(1)
    trace = Trace(times=np.cumsum(rng.exponential(size=2000)), sizes=rng.integers(40, 1500, 2000))
    present, sojourns = [], []
    for now, size in zip(trace.times, trace.sizes):
        present = [departure for departure in present if departure > now]
        if len(present) != capacity:
            present.append(max([now, *present]) + size / link_rate)
            sojourns.append(present[-1] - now)
    run = replay(trace, link_rate=link_rate, capacity=capacity)
    assert run.loss_probability == pytest.approx(1 - len(sojourns) / 2000)
    assert run.mean_sojourn == pytest.approx(np.mean(sojourns))
    assert run.sojourn.ppf(0.99) == pytest.approx(
        np.quantile(sojourns, 0.99, method="inverted_cdf")
    )
    assert run.number.mean() == pytest.approx(run.throughput * run.mean_sojourn)


@pytest.mark.parametrize(
    ("trace", "options", "cause"),
    [
        (SMALL, {"link_rate": 0}, "link_rate"),
        (SMALL, {"link_rate": 1, "capacity": 0}, "capacity"),
        ("capture.csv", {"link_rate": 1}, "read_trace"),
    ],
)
def test_a_bad_argument_is_named(trace, options, cause):
    with pytest.raises(ValueError, match=cause):
        replay(trace, **options)
