import mpmath
import numpy as np
import pytest
from pytest import approx

from qlib.numerics.poisson import poisson_average, poisson_pmf


@pytest.mark.parametrize(
    "count, mean", [(0, 0.5), (3, 700), (99, 100), (100, 100), (900, 200), (10**9 + 10**5, 10**9)]
)
def test_a_weight_keeps_its_relative_accuracy(count, mean):
    with mpmath.workdps(50):
        exact = mpmath.exp(-mean) * mpmath.mpf(mean) ** count / mpmath.factorial(count)
    assert poisson_pmf(count, mean) == approx(float(exact), rel=1e-10, abs=0)


def test_an_average_is_found_far_from_the_mean():
    # E[z^J] = exp(-mean (1 - z)), and its terms peak at mean z.
    average = poisson_average(lambda counts: 0.9**counts, 5000, peaks=[4500, 4510])
    assert average == approx(np.exp(-500), rel=1e-10, abs=0)
