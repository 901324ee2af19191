import numpy as np
import pytest
from scipy.special import gammaln

from qlib.numerics.distances import log_distances


def test_evenly_spaced_points_give_factorials():
    k = np.arange(5000.0)
    np.testing.assert_allclose(log_distances(k), gammaln(k + 1) + gammaln(5000 - k), rtol=1e-13)


@pytest.mark.parametrize("spread", [0.001, 1, 10])
def test_uneven_points_match_the_plain_sum(spread):
    points = np.sort(np.random.default_rng(1).lognormal(0, spread, 700))
    plain = np.log(np.abs(points[:, None] - points) + np.eye(700)).sum(axis=1)
    np.testing.assert_allclose(log_distances(points), plain, rtol=0, atol=1e-10)
