import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib.numerics.weights import add_geometric, geometric_sum, truncated_mean

STEPS = np.arange(200)


@pytest.mark.parametrize("decay", [0, 1e-13, 1e-4, 0.01, 2])
def test_the_closed_forms_equal_the_sums(decay):
    falling = np.exp(-decay * STEPS)
    assert_allclose(geometric_sum(0, -decay, 200), falling.sum(), rtol=1e-12)
    assert_allclose(truncated_mean(decay, 200), np.average(STEPS, weights=falling), rtol=1e-12)


@pytest.mark.parametrize("ratio", [0, 0.1, 0.999])
def test_doubling_equals_a_convolution(ratio):
    table = np.pad([0.2, 0, 0.8], (5, 192))
    assert_allclose(add_geometric(table, ratio), np.convolve(table, ratio**STEPS)[:200], rtol=1e-12)
