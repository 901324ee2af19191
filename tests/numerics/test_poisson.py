import mpmath
import numpy as np
import pytest
from pytest import approx

from qlib.analysis.common.stages import stages_tail
from qlib.numerics.weights import poisson_pmf, poisson_range


@pytest.mark.parametrize(
    "count, mean", [(0, 0.5), (3, 700), (99, 100), (100, 100), (900, 200), (10**9 + 10**5, 10**9)]
)
def test_a_weight_keeps_its_relative_accuracy(count, mean):
    with mpmath.workdps(50):
        exact = mpmath.exp(-mean) * mpmath.mpf(mean) ** count / mpmath.factorial(count)
    assert poisson_pmf(count, mean) == approx(float(exact), rel=1e-10, abs=0)


def test_an_average_is_found_far_from_the_mean():
    # E[z^J] = exp(-mean (1 - z)), and its terms peak at mean z.
    [average] = stages_tail(lambda counts: 0.9**counts, rate=1)(np.array([5000.0]))
    assert average == approx(np.exp(-500), rel=1e-10, abs=0)


@pytest.mark.parametrize("mean", [1e-3, 1, 100, 1600, 1e5, 1e9])
def test_the_weights_outside_the_range_underflow(mean):
    first, last = poisson_range(mean)
    assert poisson_pmf(last + 1, mean) == 0
    assert first == 0 or poisson_pmf(first - 1, mean) == 0
