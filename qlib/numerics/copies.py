"""Copies of one Markov chain, whose state is how many of them are in each phase (chapter 14)."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from qlib.numerics.arrays import Array
from qlib.numerics.levels import Blocks


def copy_blocks(start: Array, rates: Array, exits: Array, servers: int) -> Callable[[int], Blocks]:
    """The steps that start a copy, change a phase and end a copy, with n present.

    Copies beyond so many ``servers`` wait their turn, so with one the blocks are I, S and s beta.
    A state lists the phases of the copies that are not in phase 0, so the states of n - 1 copies
    are the first of those of n.

    >>> copy_blocks(np.eye(2)[0], np.array([[-1, 1], [0, -1]]), np.eye(2)[1], 2)(2).down.tolist()
    [[0.0, 0.0], [1.0, 0.0], [0.0, 2.0]]
    """
    later = range(1, len(rates))
    lengths = range(servers + 1 if later else 1)
    states = [state for k in lengths for state in combinations_with_replacement(later, k)]
    index, listed = {state: i for i, state in enumerate(states)}, np.array([*map(len, states)])
    short = [state for state in states if len(state) < servers]
    # Entry (i, j) is the state that i becomes when a copy in phase j joins.
    joined = np.array([[index[s], *(index[tuple(sorted((*s, j)))] for j in later)] for s in short])
    sharing = np.array([[1 - len(s), *(1 + s.count(j) for j in later)] for s in short], dtype=float)

    def blocks(n: int) -> Blocks:
        busy = min(n, servers)
        fewer, size, more = np.searchsorted(listed, busy + np.arange(3)) if later else (1, 1, 1)
        after, counts = joined[:fewer], sharing[:fewer].copy()
        counts[:, 0] += busy - 1  # now those in phase j, in the state after[i, j]
        moves, finish = np.zeros((size, size)), np.zeros((size, fewer))
        finish[after, np.arange(fewer)[:, None]] = counts * exits
        changes = counts[..., None] * rates
        np.add.at(moves, (after[..., None], after[:, None]), changes)
        starting = size if n < servers else fewer
        begin = np.zeros((starting, more))
        np.put_along_axis(begin, joined[:starting], start, axis=1)
        up = begin if n < servers else np.eye(size)
        return Blocks(up, moves, finish if n <= servers else finish @ begin)

    return blocks
