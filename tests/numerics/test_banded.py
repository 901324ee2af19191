import numpy as np
import pytest
from scipy import sparse

from qlib.numerics.banded import closed_classes, stationary_banded
from qlib.numerics.markov import stationary


@pytest.mark.parametrize(
    "size, down, up", [(1, 0, 0), (33, 1, 1), (150, 3, 40), (200, 70, 2), (90, 89, 89)]
)
def test_matches_dense_elimination(size, down, up):
    matrix = np.triu(np.tril(np.random.default_rng(1).random((size, size)), up), -down)
    matrix /= matrix.sum(axis=1, keepdims=True)
    got = stationary_banded(sparse.csr_matrix(matrix))
    np.testing.assert_allclose(got, stationary(matrix), rtol=1e-11, atol=1e-290)


def test_a_steep_climb_does_not_overflow():
    matrix = sparse.diags([[1e-200] * 49, [1.0] * 49], [-1, 1], format="csr")
    np.testing.assert_allclose(stationary_banded(matrix)[-3:], [0, 1e-200, 1])


def test_only_reachable_closed_classes_are_found():
    matrix = sparse.csr_matrix([[0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])
    assert [states.tolist() for states in closed_classes(matrix, np.array([0]))] == [[1, 2]]
    assert len(closed_classes(matrix, np.array([0, 3]))) == 2
