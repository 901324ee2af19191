import numpy as np
import pytest
from scipy import stats

from qlib import Discrete, Exponential, SlottedQueue

GOOD = {"transition": [[0.9, 0.1], [0.3, 0.7]], "arrivals": [0, 3]}


@pytest.mark.parametrize(
    "change, message",
    [
        ({"transition": [[0.9, 0.1], [0.3, 0.6]]}, "transition must sum to 1, but row 1"),
        ({"transition": [[-1, 1], [1, -1]]}, "transition.*row 0, column 0"),
        ({"transition": [[0.5, 0.5], [np.nan, 1]]}, "transition.*row 1, column 0"),
        ({"transition": [[0.5, 0.5]]}, "transition must have"),
        ({"transition": [[1, 0], [0.5, 0.5]]}, "transition is reducible.*row 1 cannot be reached"),
        ({"transition": [[0.5, 0.5], [0, 1]]}, "transition is reducible.*row 1 never leads"),
        ({"arrivals": [0, 1, 2]}, "arrivals must have 2 entries"),
        ({"arrivals": 3}, "arrivals must be a list"),
        ({"arrivals": stats.poisson(1)}, "arrivals must be a list"),
        ({"arrivals": [0, 0]}, "arrivals is zero"),
        ({"arrivals": [0, 1.5]}, r"arrivals\[1\].*1.5"),
        ({"arrivals": [-1, 1]}, r"arrivals\[0\].*-1"),
        ({"arrivals": [0, [0.5, 0.5]]}, r"arrivals\[1\]"),
        ({"arrivals": [0, Exponential(mean=1)]}, r"arrivals\[1\].*whole numbers"),
        ({"arrivals": [0, stats.poisson(1, loc=0.5)]}, r"arrivals\[1\].*0.5"),
        ({"arrivals": [0, stats.skellam(1, 1)]}, r"arrivals\[1\].*negative"),
        ({"arrivals": [Discrete(values=[1, 2.5], probabilities=[0.5, 0.5]), 0]}, r"\[0\].*2.5"),
        ({"service": stats.poisson(2)}, "service.*at least 1.*0"),
        ({"service": 0}, "service"),
        ({"service": 2, "servers": 2}, "service.*servers=2"),
        ({"servers": 0}, "servers"),
        ({"servers": 3, "capacity": 2}, "capacity"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        SlottedQueue(**GOOD | change)


def test_it_keeps_its_own_copy_and_shows_its_arguments():
    transition = np.array(GOOD["transition"])
    queue = SlottedQueue(transition=transition, arrivals=[0, stats.poisson(1)], service=2)
    transition[0] = 0
    assert queue.load == pytest.approx(0.5)
    assert repr(queue) == (
        "SlottedQueue(transition=[[0.9, 0.1], [0.3, 0.7]], arrivals=[0, poisson(1)], service=2)"
    )
