import numpy as np
import pytest

from qlib import FluidQueue, ShortRunWarning, UnstableError, simulate, solve

pytestmark = pytest.mark.filterwarnings("error")


def fluid(sources, link_rate, peak_rate=1, mean_on=1):
    return FluidQueue(
        sources=sources,
        peak_rate=peak_rate,
        mean_on=mean_on,
        mean_off=2 * mean_on,
        link_rate=link_rate,
    )


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_solve(seed):
    rng = np.random.default_rng(seed)
    sources, peak, mean_on = int(rng.integers(1, 15)), *10.0 ** rng.uniform(-9, 9, 2)
    queue = fluid(sources, peak * sources / 3 / rng.uniform(0.6, 0.85), peak, mean_on)
    exact, run = solve(queue), simulate(queue, customers=200_000, seed=seed)
    for name in ("throughput", "utilization", "loss_probability", "wait_probability", "mean_wait"):
        assert getattr(run, name).agrees_with(getattr(exact, name)), name
    for seen, law in [(run.workload, exact.workload), (run.wait, exact.wait)]:
        points = np.array([-1, 0, 1, 3]) * law.mean()
        assert seen.sf(points).agrees_with(law.sf(points))
        assert seen.moment(2).agrees_with(law.moment(2))
        assert seen.ppf(0.95).agrees_with(law.ppf(0.95))


@pytest.mark.parametrize("link", [0.3, 0.1 * 3, 0.3 - 1e-9])
def test_a_state_that_holds_the_buffer_still(link):
    queue = fluid(6, link, peak_rate=0.1)
    assert simulate(queue, seed=1).workload.sf(0).agrees_with(solve(queue).workload.sf(0))


def test_a_link_above_the_total_peak_stays_empty():
    run = simulate(fluid(3, 30), seed=1)
    assert run.workload.sf(0).high == run.mean_wait.high == run.workload.mean().value == 0
    assert run.utilization.agrees_with(1 / 30)


def test_congestion_that_was_never_seen_is_not_ruled_out():
    queue = fluid(30, 27)
    exact, run = solve(queue), simulate(queue, seed=1)
    assert run.wait_probability.value == 0
    assert exact.wait_probability in run.wait_probability and exact.mean_wait in run.mean_wait


def test_a_seed_repeats_the_run():
    first, again, other = (simulate(fluid(4, 2), seed=seed).mean_wait for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("sources, transitions", [(2, 1), (2, 500), (10_000, 50_000)])
def test_a_short_run_warns(sources, transitions):
    with pytest.warns(ShortRunWarning):
        simulate(fluid(sources, 0.4 * sources), customers=transitions, seed=1)


def test_what_is_refused():
    with pytest.raises(UnstableError):
        simulate(fluid(9, 3))
    with pytest.raises(MemoryError):
        simulate(fluid(9, 4), customers=10**10)
