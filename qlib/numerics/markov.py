"""Finite Markov chains, computed without subtraction so that tiny probabilities stay accurate."""

import numpy as np

from qlib.numerics.arrays import HUGE, Array

# The Poisson(1/2) weights beyond this many terms add up to less than 1e-30.
_SERIES_TERMS = 24


def reachable(rates: Array, sources: Array) -> Array:
    """Which states can be reached, along positive entries, from those marked in ``sources``."""
    found = frontier = np.array(sources, dtype=bool)
    while frontier.any():
        frontier = (rates[frontier] > 0).any(axis=0) & ~found
        found = found | frontier
    return found


def stationary(matrix: Array) -> Array:
    """The stationary vector of an irreducible generator or transition matrix.

    This is the elimination of Grassmann, Taksar and Heyman, which never reads the diagonal.

    >>> stationary(np.array([[-1.0, 1.0], [3.0, -3.0]]))
    array([0.75, 0.25])
    """
    rates = np.array(matrix, dtype=float)
    size, first = len(rates), 0
    for state in range(size - 1, 0, -1):
        leaving = rates[state, :state].sum()
        if leaving <= 0:  # the earlier states are transient
            first = state
            break
        rates[:state, state] /= leaving
        rates[:state, :state] += np.outer(rates[:state, state], rates[state, :state])
    weights = np.zeros(size)
    weights[first] = 1
    for state in range(first + 1, size):
        weights[state] = weights[:state] @ rates[:state, state]
        weights /= weights.sum()
    return weights


def propagate(initial: Array, generator: Array, times: Array) -> Array:
    """The rows ``initial @ expm(generator * t)``, one for each finite, non-negative t.

    The generator may leak. Time is cut into whole steps, taken by repeated squaring, and a
    remainder, taken by uniformization.
    """
    rate = float(np.abs(np.diag(generator)).max()) or 1.0
    jump = np.eye(len(generator)) + generator / rate
    steps, remainder = np.divmod(np.minimum(times, HUGE / max(rate, 1.0)) * rate, 0.5)
    rows = _uniformize(np.tile(initial, (len(times), 1)), jump, remainder[:, None])
    power = _uniformize(np.eye(len(jump)), jump, np.array(0.5))
    # Squaring doubles the rounding error of a row's sum, so rows that conserve mass are reset.
    closed = np.abs(generator.sum(axis=1)).max() <= 1e-14 * rate
    while steps.any():
        steps, odd = np.divmod(steps, 2)
        rows[odd > 0] = rows[odd > 0] @ power
        power = power @ power
        if closed:
            power /= power.sum(axis=1, keepdims=True)
    return rows


def _uniformize(rows: Array, jump: Array, mean_jumps: Array) -> Array:
    term = rows * np.exp(-mean_jumps)
    total = term.copy()
    for count in range(1, _SERIES_TERMS):
        term = (term @ jump) * (mean_jumps / count)
        total += term
    return total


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
