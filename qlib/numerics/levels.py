"""The stationary vectors of a quasi-birth-and-death process, bounded or not.

The first levels, which differ, are eliminated one by one. The equal levels above them are halved
again and again (cyclic reduction), so 10**12 of them cost 80 steps. Nothing is subtracted: the
drift may be up, down or zero, and probabilities down to 1e-250 keep their relative accuracy.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qlib.numerics.arrays import TINY, Array, product
from qlib.numerics.markov import stationary, time_spent
from qlib.progress import chunks

NEGLIGIBLE = 1e-280  # so that dropping it leaves probabilities of 1e-250 accurate
OPERATIONS_PER_LEVEL = 1e6  # what the interpreter's time for one level is worth
_UNREACHED = 1e-32  # a rise so much rarer than one step adds nothing to a sum over the levels
_MOST_DOUBLINGS = 200
_CHUNK = 2**17  # levels times phases looked up at once, which bounds the memory


class Blocks(NamedTuple):
    """The rates from a level to the next, within it, and to the one before."""

    up: Array
    local: Array
    down: Array


class _Stretch(NamedTuple):
    """Equal levels from a low one to a high one, watched only at those two ends.

    The last three fields multiply the two ends' stationary vectors, placed side by side.
    """

    rise: Array  # the rates from the low end to the high end
    fall: Array
    low_return: Array  # the rates from the low end back to itself
    high_return: Array
    middle: Array  # gives the level half way up
    total: Array  # gives the sum of all levels but the high end
    moment: Array  # the same, each times its height above the low end


def _join(lower: _Stretch, upper: _Stretch, local: Array, height: int) -> _Stretch:
    """Eliminate the level, ``height`` above the low end, at which two stretches meet."""
    size = len(local)
    exits = (lower.fall + upper.rise).sum(axis=1)
    stay = time_spent(local + lower.high_return + upper.low_return, exits)
    middle = product(np.concatenate([lower.rise, upper.fall]), stay)
    to_low, to_high = product(middle, lower.fall), product(middle, upper.rise)

    def added(below: Array, above: Array) -> Array:
        shared = product(middle, below[size:] + above[:size])
        return np.concatenate([below[:size], above[size:]]) + shared

    return _Stretch(
        rise=to_high[:size],
        fall=to_low[size:],
        low_return=lower.low_return + to_low[:size],
        high_return=upper.high_return + to_high[size:],
        middle=middle,
        total=added(lower.total, upper.total),
        moment=added(lower.moment, upper.moment + float(height) * upper.total),
    )


def rate_and_passage(up: Array, local: Array, down: Array) -> tuple[Array, Array]:
    """R of (14.6) and G of (14.10), from the times at a level before first going below it.

    >>> rate_and_passage(np.array([[1.0]]), np.array([[-5.0]]), np.array([[4.0]]))
    (array([[0.25]]), array([[1.]]))
    """
    no_sums = np.zeros((2 * len(up), 1))
    whole = _Stretch(up, down, 0 * up, 0 * up, no_sums, no_sums, no_sums)
    for _ in range(_MOST_DOUBLINGS):
        if whole.rise.max() <= _UNREACHED * up.max() or whole.fall.max() <= _UNREACHED * down.max():
            stay = time_spent(local + whole.low_return, (down + whole.rise).sum(axis=1))
            return up @ stay, stay @ down
        whole = _join(whole, whole, local, 0)
    raise ArithmeticError("the cyclic reduction for the matrices R and G did not converge")


class Levels:
    """Levels 0 to ``last``, which may be ``inf``; ``blocks(n)`` is the same above ``first``.

    The levels before ``first`` may have any sizes, so only its own block down differs from those.
    A move up from the last level changes only the phase. Of the stationary row vectors, ``head``
    lists those before ``first`` and ``full`` is the last. ``body`` sums those between, and
    ``moment`` sums them times their heights above ``first``. From ``reach`` on, all but the last
    are negligible.

    >>> blocks = Blocks(np.array([[1.0]]), np.array([[-2.0]]), np.array([[1.0]]))
    >>> Levels(lambda n: blocks, first=0, last=99, likely=0).full
    array([0.01])
    """

    def __init__(
        self, blocks: Callable[[int], Blocks], first: float, last: float, likely: int
    ) -> None:
        descents, (_, lowest, down) = eliminate_lowest(blocks, first, likely)
        reached = len(descents) == first  # if not, the last level that matters is in the head too
        self._first, self._most = len(descents) + (not reached), last - first if reached else 0
        top = Blocks(0 * lowest, lowest, down)
        self._blocks = up, _, down = blocks(self._first + 1) if reached else top
        size, nothing = len(up), np.zeros_like(up)
        ends = np.zeros((2 * size, size))
        self._known = {1: _Stretch(up, down, nothing, nothing, ends, np.eye(*ends.shape), ends)}

        # Without a last level, whose probability may be tiny, the sums need fewer doublings.
        length = self._needed_length(NEGLIGIBLE if last < np.inf else _UNREACHED)
        pair = self._two_ends(length, lowest)
        head = descend(pair[:size], descents)[: self._first]
        whole = self._stretch(length) if length else None
        body, moment = (pair @ whole.total, pair @ whole.moment) if whole else np.zeros((2, size))
        pair[size:] *= reached and self._first + length == last
        mass = np.concatenate([*head, body, pair[size:]]).sum()
        self.head = [level / mass for level in head]
        self.body, self.moment = body / mass, moment / mass
        self.full, self._pair = pair[size:] / mass, pair / mass

    @cached_property
    def reach(self) -> int:
        return self._first + self._needed_length(NEGLIGIBLE)

    def at(self, levels: Array, weights: Array, head: Array) -> tuple[Array, Array]:
        """For each n, p[n] @ weights and the sum of these from n on, leaving out the last level.

        The levels before ``first`` have other sizes, so ``head`` gives them ready weighted.
        """
        own, onward = np.zeros((2, len(levels), *weights.shape[1:]))
        if (early := levels < self._first).any():
            index = levels[early].astype(int)
            own[early] = head[index]
            onward[early] = np.cumsum(head[::-1], axis=0)[::-1][index] + self.body @ weights
        inside = np.flatnonzero(~early & (levels < float(self.reach)))
        chunk = max(_CHUNK // len(weights), 1)
        for start in range(0, len(inside), chunk):
            part = inside[start : start + chunk]
            own[part], onward[part] = self._bisect(levels[part] - self._first, weights)
        return own, onward

    def _stretch(self, length: int) -> _Stretch:
        if length not in self._known:
            lower, upper = self._stretch(length // 2), self._stretch(length - length // 2)
            self._known[length] = _join(lower, upper, self._blocks.local, length // 2)
        return self._known[length]

    def _needed_length(self, negligible: float) -> int:
        """How many equal levels there are, short of those that are all but never reached."""
        length, negligible = 1, negligible * self._blocks.up.max()
        while length < self._most:
            if self._stretch(length).rise.max() <= negligible:
                return length
            if length > 2**_MOST_DOUBLINGS:
                raise ArithmeticError("the cyclic reduction did not converge")
            length *= 2
        return int(self._most)

    def _two_ends(self, length: int, lowest: Array) -> Array:
        """The stationary vectors, not normalized, of the first and last of the equal levels."""
        up, local, _ = self._blocks
        if not length:
            return np.tile(stationary(lowest + up), 2)
        whole = self._stretch(length)
        low, high = lowest + whole.low_return, local + up + whole.high_return
        if whole.rise.sum() > whole.fall.sum():
            return np.concatenate(_likely_and_rare(high, whole.fall, low, whole.rise)[::-1])
        return np.concatenate(_likely_and_rare(low, whole.rise, high, whole.fall))

    def _bisect(self, heights: Array, weights: Array) -> tuple[Array, Array]:
        """Halve the stretch around each height until that level is its low end."""
        size = len(weights)
        pairs, onward = np.tile(self._pair, (len(heights), 1)), np.zeros((len(heights), size))
        groups = {self.reach - self._first: np.arange(len(heights))}
        while (length := max(groups)) > 1:
            members, half = groups.pop(length), length // 2
            middle = pairs[members] @ self._stretch(length).middle
            below = heights[members] < float(half)
            lower, upper = members[below], members[~below]
            passed = np.hstack([middle[below], pairs[lower, size:]])
            onward[lower] += passed @ self._stretch(length - half).total
            pairs[lower, size:], pairs[upper, :size] = middle[below], middle[~below]
            heights[upper] -= float(half)
            for part, moved in ((half, lower), (length - half, upper)):
                groups[part] = np.concatenate([groups.get(part, moved[:0]), moved])
        return pairs[:, :size] @ weights, (onward + pairs[:, :size]) @ weights


def _likely_and_rare(likely: Array, out: Array, rare: Array, back: Array) -> tuple[Array, Array]:
    """Two levels' stationary vectors. The rare one may underflow, so it comes from the other."""
    visits = out @ time_spent(rare, back.sum(axis=1))
    vector = stationary(likely + visits @ back)
    return vector, vector @ visits


def eliminate_lowest(
    blocks: Callable[[int], Blocks], count: float, likely: int
) -> tuple[list[Array], Blocks]:
    """Matrices with p[n] = p[n + 1] @ descents[n], and the blocks of the lowest level left.

    ``up`` may hold the blocks to several higher levels, side by side. Fewer than ``count`` levels
    go if the next is negligible beside those under it. Progress is a share of the ``likely``.
    """
    descents: list[Array] = []
    here = blocks(0)
    beneath = np.zeros(len(here.local))
    progress = chunks(likely, 1, "solving")
    while len(descents) < count:
        next(progress, None)
        up, local, down = blocks(len(descents) + 1)
        with np.errstate(over="ignore", invalid="ignore"):
            descent = down @ time_spent(here.local, here.up.sum(axis=1) + TINY)
            beneath = descent @ (beneath + 1)
        if not beneath.max() < 1 / NEGLIGIBLE:
            break
        descents.append(descent)
        detours, onward = descent @ here.up, np.hstack([local, up])
        onward[:, : detours.shape[1]] += detours
        here = Blocks(onward[:, len(local) :], onward[:, : len(local)], down)
    return descents, here


def descend(vector: Array, descents: list[Array]) -> list[Array]:
    """The stationary vectors from level 0 up to this one."""
    return list(accumulate(reversed(descents), np.matmul, initial=vector))[::-1]
