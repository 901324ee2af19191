"""The merger of independent arrival processes (chapters 8 and 14)."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qlib.errors import TooLargeError
from qlib.models.arrivals.base import Arrivals
from qlib.numerics.arrays import Array
from qlib.numerics.copies import copy_blocks

# Beyond this, just finding the stationary vector takes many seconds.
MOST_PHASES = 1024


class Superposition(Arrivals):
    """Independent streams merged into one class by drawing from each."""

    def __init__(self, streams: Sequence[Arrivals]) -> None:
        self.streams = tuple(streams)
        self.rate = math.fsum(stream.rate for stream in self.streams)

    def _matrices(self) -> None:
        if groups := _identical(self.streams):
            require_few(_phase_count(groups))

    def _burstiness(self) -> float | None:
        """The variances of independent counts add."""
        each: list[Any] = [stream._burstiness() for stream in self.streams]
        if None in each:
            return None
        return float(np.average(each, weights=[stream.rate for stream in self.streams]))

    def _sources(self) -> list[Arrivals]:
        return [source for stream in self.streams for source in stream._sources()]

    def _delays(self, rng: np.random.Generator) -> list[float]:
        """When each stream starts. Periodic ones that started together would stay in step."""
        periods = [max((gap.mean() for gap in s._periods()), default=0.0) for s in self.streams]
        if np.count_nonzero(periods) < 2:
            return [0.0] * len(periods)
        return (rng.random(len(periods)) * periods).tolist()

    def _times(self, n: int, rng: np.random.Generator) -> Array:
        return self._merge(n, rng)[0]

    def _merge(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        offsets = np.cumsum([0, *(len(stream._class_rates()) for stream in self.streams)])
        margin, delays = 1.1, self._delays(rng)
        while True:
            counts = [
                int(min(n, stream._length, margin * (n * stream.rate / self.rate + 100)))
                for stream in self.streams
            ]
            drawn = [stream._customers(k, rng) for stream, k in zip(self.streams, counts)]
            drawn = [(own + delay, labels) for (own, labels), delay in zip(drawn, delays)]
            times = np.concatenate([times for times, _ in drawn])
            order = np.argsort(times, kind="stable")[:n]
            # A stream whose sample ends before the merged one would be missing from the end.
            short = [
                (k, stream)
                for (own, _), k, stream in zip(drawn, counts, self.streams)
                if len(order) < n or own[-1] < times[order[-1]]
            ]
            if not short:
                classes = [labels + int(offset) for (_, labels), offset in zip(drawn, offsets)]
                return times[order], np.concatenate(classes)[order]
            for k, stream in short:
                if k == stream._length and (len(order) == n or margin > n):
                    raise ValueError(f"{stream} ends before {n} customers have arrived in all")
            margin *= 2


class Streams(Superposition):
    """Each keeps its class. Those are numbered in order, as a marked stream may have several."""

    def _class_rates(self) -> tuple[float, ...]:
        return tuple(rate for stream in self.streams for rate in stream._class_rates())

    def _is_poisson(self) -> bool:
        return all(stream._is_poisson() for stream in self.streams)

    @cached_property
    def _letter(self) -> str:  # type: ignore[override]
        letters = ["M" if stream._is_poisson() else stream._letter for stream in self.streams]
        return "+".join(dict.fromkeys(letters))

    _customers = Superposition._merge


def merged_matrices(streams: Sequence[Arrivals]) -> tuple[Array, Array] | None:
    """D0 and D1 of the merger, if it is a MAP that is not too large."""
    groups = _identical(streams)
    if groups is None or _phase_count(groups) > MOST_PHASES:
        return None
    d0, d1 = np.zeros((2, 1, 1))
    for own0, own1, copies in groups:
        d0 = kronecker_sum(d0, _counted(own0, copies))
        d1 = kronecker_sum(d1, _counted(own1, copies))
    return d0, d1


def class_matrices(arrivals: Arrivals) -> tuple[Array, tuple[Array, ...]] | None:
    """D0, and D1 split by class, if the arrivals are a MAP or a list of MAPs."""
    if not isinstance(arrivals, Streams):
        matrices = arrivals._matrices()
        return None if matrices is None else (matrices[0], arrivals._marks())
    if any(stream._matrices() is None for stream in arrivals.streams):
        return None
    require_few(math.prod(len(stream.d0) for stream in arrivals.streams))
    d0, marks = np.zeros((1, 1)), list[Array]()
    for stream in arrivals.streams:
        earlier = [np.kron(mark, np.eye(len(stream.d0))) for mark in marks]
        marks = earlier + [np.kron(np.eye(len(d0)), mark) for mark in stream._marks()]
        d0 = kronecker_sum(d0, stream.d0)
    return d0, tuple(marks)


def require_few(phases: int, most: int = MOST_PHASES, remedy: str = "use simulate") -> None:
    if phases > most:
        count = phases if phases < 10**9 else f"about 10^{math.log10(phases):.0f}"
        raise TooLargeError(f"the arrivals have {count} phases, and the limit is {most}; {remedy}")


def kronecker_sum(first: Array, second: Array) -> Array:
    """The rates of two independent chains seen as one; the second's phase counts fastest."""
    return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)


def _identical(streams: Sequence[Arrivals]) -> list[tuple[Array, Array, int]] | None:
    """D0, D1 and the number of copies of each different stream, if all are MAPs."""
    found, copies = {}, Counter[bytes]()
    for stream in streams:
        try:
            matrices = stream._matrices()
        except TooLargeError:
            return None
        if matrices is None:
            return None
        key = np.array(matrices).tobytes()
        found[key] = matrices
        copies[key] += 1
    return [(*found[key], copies[key]) for key in found]


def _phase_count(groups: list[tuple[Array, Array, int]]) -> int:
    return math.prod(math.comb(len(d0) + copies - 1, copies) for d0, _, copies in groups)


def _counted(rates: Array, copies: int) -> Array:
    """The rates of several copies of a chain, whose state is how many are in each phase."""
    unused = np.zeros(len(rates))
    return copy_blocks(unused, rates, unused, copies)(copies).local
