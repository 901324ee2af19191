"""The time that a Markov chain spends in each state before it leaves them all."""

import numpy as np

from qlib.numerics.arrays import Array


def with_diagonal(rates: Array, exits: Array | float = 0.0) -> Array:
    """The same rates between states, with the diagonal that makes each row sum to ``-exits``."""
    matrix, step = rates.copy(), len(rates) + 1
    matrix.flat[::step] = 0
    matrix.flat[::step] = -exits - matrix.sum(axis=1)
    return matrix


def time_spent(rates: Array, exits: Array) -> Array:
    """The inverse of minus a subgenerator, with every entry accurate however small it is.

    Entry (i, j) is the mean time in state j, from state i, until the chain takes one of the
    ``exits``. The diagonal of ``rates`` is never read: a slow exit would be lost in its rounding.

    >>> time_spent(np.array([[0.0, 2.0], [0.0, 0.0]]), np.array([0.0, 4.0]))
    array([[0.5 , 0.25],
           [0.  , 0.25]])
    """
    if len(exits) == 1:
        return 1 / exits[None, :]
    # Transposed, elimination subtracts only in its pivots, and a bad pivot loses probability.
    try:
        times = np.linalg.inv(-with_diagonal(rates, exits).T).T
        if times.min() >= 0 and np.abs(times @ exits - 1).max() < 2e-14:
            return times + 0.0  # no negative zeros
    except np.linalg.LinAlgError:
        pass
    return _by_halves(rates, exits)


def _by_halves(rates: Array, exits: Array) -> Array:
    """Watch the chain only in the second half of its states; nothing is ever subtracted."""
    half = len(exits) // 2
    across, back = rates[:half, half:], rates[half:, :half]
    first = time_spent(rates[:half, :half], exits[:half] + across.sum(axis=1))
    detour = back @ first
    second = time_spent(rates[half:, half:] + detour @ across, exits[half:] + detour @ exits[:half])
    crossed = first @ across @ second
    return np.block([[first + crossed @ detour, crossed], [second @ detour, second]])


def absorption_moment(initial: Array, subgenerator: Array, order: int) -> float:
    """E[T^order] of the time T until the chain leaves: order! initial (-subgenerator)^-order 1.

    >>> absorption_moment(np.array([1.0]), np.array([[-2.0]]), 3)
    0.75
    """
    column = np.ones(len(initial))
    for k in range(1, order + 1):
        column = k * np.linalg.solve(-subgenerator, column)
    return float(initial @ column)
