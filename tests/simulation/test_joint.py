import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import Deterministic, Erlang, Exponential, Poisson, Queue, Renewal, simulate

STREAMS = [Poisson(rate=0.3), Renewal(Erlang(stages=2, mean=5))]


def table(law, size=60):
    return law.pmf(np.stack(np.indices((size, size)), axis=-1)).value


@pytest.mark.parametrize("discipline", ["fcfs", "priority", "preemptive", "sjf", "srpt"])
@pytest.mark.parametrize("servers, capacity", [(1, None), (3, 6)])
def test_the_joint_law_has_each_classs_own_means(discipline, servers, capacity):
    services = [Exponential(mean=servers), Deterministic(value=1.5 * servers)]
    queue = Queue(STREAMS, services, servers=servers, capacity=capacity, discipline=discipline)
    run, n = simulate(queue, customers=30_000, seed=1), np.arange(60)
    present, waiting = table(run.joint_number), table(run.joint_queue_length)
    for k, one in enumerate(run.classes):
        assert_allclose(present.sum(axis=1 - k), one.number.pmf(n).value, atol=1e-12)
        # The two averages differ only in the customers who straddle the ends of the run.
        assert waiting.sum(axis=1 - k) @ n == pytest.approx(one.mean_queue_length.value, rel=0.01)
    totals = np.add.outer(n, n).ravel()
    beyond_the_servers = np.bincount(np.maximum(totals - servers, 0), present.ravel())
    assert_allclose(np.bincount(totals, waiting.ravel())[:50], beyond_the_servers[:50], atol=1e-9)


def test_under_preemption_the_top_class_is_an_mm1_queue():
    streams = [Poisson(rate=0.4), Poisson(rate=0.3)]
    queue = Queue(streams, Exponential(mean=1), discipline="preemptive")
    waiting = table(simulate(queue, customers=100_000, seed=2).joint_queue_length)
    assert_allclose(waiting.sum(axis=1)[:2], [1 - 0.4**2, 0.6 * 0.4**2], atol=0.005)


def test_sharing_has_a_product_form_and_no_queue():
    queue = Queue(
        [Poisson(rate=0.2)] * 2, [Exponential(mean=1), Deterministic(value=2)], discipline="ps"
    )
    run = simulate(queue, customers=50_000, seed=3)
    assert run.joint_number.pmf([1, 2]).agrees_with(0.4 * 3 * 0.2 * 0.4**2)
    with pytest.raises(AttributeError, match="joint_queue_length"):
        run.joint_queue_length.pmf([0, 0])


def test_many_classes_need_no_dense_table():
    run = simulate(Queue([Poisson(rate=0.02)] * 30, Exponential(mean=1)), customers=30_000, seed=4)
    joint = run.joint_number
    assert joint.pmf([0] * 30).agrees_with(0.4) and joint.missing_mass.value == 0
    unseen = joint.pmf([9] * 30)
    assert unseen.value == 0 < unseen.high and joint.pmf([-1] + [0] * 29).value == 0
    with pytest.raises(ValueError, match="30 classes"):
        joint.pmf([0, 0])
