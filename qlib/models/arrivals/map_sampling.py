"""Drawing the arrivals of a Markovian arrival process, started in its steady state."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from qlib.numerics.arrays import Array, thresholds
from qlib.numerics.markov import time_spent

# How many numbers are worked on at once: few enough to stay in the processor's cache.
_CHUNK = 2**16


def draw_arrivals(
    d0: Array, marks: Sequence[Array], phases: Array, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The times and classes of ``n`` arrivals; ``phases`` is the stationary vector."""
    start = int(rng.choice(len(d0), p=phases))
    d1 = np.sum(marks, axis=0)
    changes = phases @ -np.diag(d0 + d1) / (phases @ d1.sum(axis=1))
    # Leaping to the next arrival costs about as much as following this many changes of phase.
    if len(d0) > 1 and changes <= 6 + len(d0) ** 2 / 50:
        return _visit_by_visit(d0, marks, start, n, min(int(n * changes) + 16, _CHUNK), rng)
    return _gap_by_gap(d0, marks, start, n, rng)


class _Walk:
    """A chain that picks a column of its row of ``weights``, and goes to that column mod size."""

    def __init__(self, weights: Array, start: int) -> None:
        self.size, self.state = len(weights), start
        self.forced = self.size == 2 and not weights[:, 2:].any() and not np.diag(weights).any()
        self.rows = thresholds(weights).tolist() * (weights.shape[1] // self.size)

    def steps(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The state before each of the next steps, and the column picked."""
        if self.forced:
            columns = (np.arange(count) + self.state + 1) & 1
        else:
            rows, column = self.rows, self.state
            picks = [column := bisect(rows[column], u) for u in rng.random(count).tolist()]
            columns = np.array(picks)
        states = np.append(self.state, columns % self.size)
        self.state = int(states[-1])
        return states[:-1], columns


def _visit_by_visit(
    d0: Array, marks: Sequence[Array], start: int, n: int, visits: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Follow the phase. An arrival comes with a change of phase, or during a visit to one.

    The second kind is a unit Poisson process, on a clock that runs at the phase's arrival rate.
    """
    size = len(d0)
    changes = np.hstack([matrix * (1 - np.eye(size)) for matrix in (d0, *marks)])
    steady = np.column_stack([np.diag(mark) for mark in marks])
    walk, leaving, speed = _Walk(changes, start), changes.sum(axis=1), steady.sum(axis=1)
    ticks = np.cumsum(rng.standard_exponential(n if speed.any() else 0))
    times, classes = np.empty(n), np.zeros(n, dtype=np.int16)
    now, clock, done = 0.0, 0.0, 0
    while done < n:
        phase, column = walk.steps(visits, rng)
        lengths = rng.standard_exponential(visits) / leaving[phase]
        edges = np.cumsum(np.append(now, lengths))
        readings = np.cumsum(np.append(clock, lengths * speed[phase]))
        used, ticks = np.split(ticks, [np.searchsorted(ticks, readings[-1])])
        found, labels = np.interp(used, readings, edges), np.zeros(len(used), dtype=np.int16)
        if len(marks) > 1:
            during = np.repeat(phase, np.diff(np.searchsorted(used, readings)))
            chance = rng.random(len(used))
            for threshold in thresholds(steady).T[:-1]:
                labels += chance >= threshold[during]
        if (marked := column >= size).any():
            found = np.append(found, edges[1:][marked])
            order = np.argsort(found, kind="stable")
            found, labels = found[order], np.append(labels, column[marked] // size - 1)[order]
        count = min(len(found), n - done)
        times[done : done + count], classes[done : done + count] = found[:count], labels[:count]
        now, clock, done = edges[-1], readings[-1], done + count
        visits = min(2 * visits, _CHUNK)
    return times, classes


def _gap_by_gap(
    d0: Array, marks: Sequence[Array], start: int, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw each arrival's class and new phase first, and then the gap that led to it.

    In the uniformized chain a gap is a number of equal exponential steps. That number is found
    by bisection, so a billion changes of phase cost thirty matrix products.
    """
    size, arriving = len(d0), np.hstack(marks)
    outcomes = time_spent(d0, arriving.sum(axis=1)) @ arriving
    rate = -np.diag(d0).min()
    leaps = _leaps(np.eye(size) + d0 / rate, arriving.sum(axis=1) / rate)
    walk, chunk = _Walk(outcomes, start), max(_CHUNK // size, 256)
    gaps, classes = np.empty(n), np.empty(n, dtype=np.int16)
    for done in range(0, n, chunk):
        phase, column = walk.steps(min(chunk, n - done), rng)
        rows, ending = np.eye(size)[:, phase], outcomes[:, column]
        level = outcomes[phase, column] * (1 - rng.random(len(phase)))
        steps = np.ones(len(phase))
        for power in reversed(range(len(leaps))):
            further = leaps[power].T @ rows
            goes_on = np.einsum("ij,ij->j", further, ending) >= level
            if goes_on.any():
                rows = np.where(goes_on, further, rows)
                steps += goes_on * 2.0**power
        gaps[done : done + chunk] = rng.standard_gamma(steps) / rate
        classes[done : done + chunk] = column // size
    return np.cumsum(gaps, out=gaps), classes


def _leaps(step: Array, ended: Array) -> list[Array]:
    """The powers 1, 2, 4, ... of ``step``, until no gap lasts so long."""
    leaps = []
    while step.max() > 1e-20:
        leaps.append(step)
        step, ended = step @ step, ended + step @ ended
        # A tiny chance of ending would be lost in the rounding of the rows' sums.
        rare = ended < 0.5
        step[rare] *= ((1 - ended[rare]) / step[rare].sum(axis=1))[:, None]
    return leaps
