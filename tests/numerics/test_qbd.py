import numpy as np
import pytest
from pytest import approx

from qlib.numerics.levels import Blocks, Levels, rate_and_passage
from qlib.numerics.markov import time_spent


def random_blocks(push):
    up, local, down = np.random.default_rng(1).random((3, 4, 4))
    up *= push
    return Blocks(up, local - np.diag((up + local + down).sum(axis=1)), down)


@pytest.mark.parametrize("push", [0.3, 3])
def test_r_and_g_are_the_limits_of_plain_iteration(push):
    up, local, down = blocks = random_blocks(push)
    stay, rate, passage = np.linalg.inv(-local), np.zeros((4, 4)), np.zeros((4, 4))
    for _ in range(500):
        rate, passage = (up + rate @ rate @ down) @ stay, stay @ (down + up @ passage @ passage)
    assert rate_and_passage(*blocks)[0] == approx(rate, rel=1e-12)
    assert rate_and_passage(*blocks)[1] == approx(passage, rel=1e-12)


@pytest.mark.parametrize("load", [1e-200, 1 - 1e-12, 1])
def test_one_phase_gives_the_load(load):
    blocks = np.array([load, -1 - load, 1]).reshape(3, 1, 1)
    assert rate_and_passage(*blocks)[0].item() == approx(load, rel=1e-14, abs=0)


def test_unbounded_levels_are_matrix_geometric():
    blocks = random_blocks(0.5)
    levels = Levels(lambda n: blocks, 0, np.inf, likely=0)
    own, onward = levels.at(np.array([0.0, 1, 300]), np.eye(4), head=np.empty(0))
    rate, _ = rate_and_passage(*blocks)
    assert own[2] == approx(own[0] @ np.linalg.matrix_power(rate, 300), rel=1e-10, abs=0)
    assert onward[1] == approx(own[1] @ np.linalg.inv(np.eye(4) - rate))


def test_time_spent_survives_an_exit_below_rounding():
    ring = np.roll(np.eye(5), 1, axis=1)
    assert time_spent(ring, np.array([0, 0, 1e-30, 0, 0])) == approx(np.full((5, 5), 1e30))
