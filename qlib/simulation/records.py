"""What happened to each customer of a run."""

from functools import cached_property
from typing import Any

import numpy as np

from qlib.numerics.arrays import Array


class Records:
    """Arrays with an entry for each customer in order of arrival, the warm-up included.

    They are ``arrival``, ``start`` (of the first service), ``departure``, ``service``, ``wait``
    (sojourn less service), ``customer_class``, ``lost`` and ``abandoned``. A lost customer starts
    and departs at the moment of arrival, and one who abandons does so then, with a service of 0.
    """

    def __init__(
        self,
        arrival: Array,
        service: Array,
        wait: Array,
        customer_class: Array | None = None,
        lost: Array | None = None,
        start: Array | None = None,
        pauses: Array | None = None,
        abandoned: Array | None = None,
    ) -> None:
        """``start`` is needed only where a service can be interrupted or shared.

        ``pauses`` has a row for each interruption: the customer, when it began and its length.
        """
        self._pauses = np.empty((0, 3)) if pauses is None else pauses
        self.arrival, self.service, self.wait = arrival, service, wait
        self.lost = np.zeros(len(arrival), dtype=bool) if lost is None else lost
        self.abandoned = np.zeros(len(arrival), dtype=bool) if abandoned is None else abandoned
        self._if_impatient = () if abandoned is None else ("abandoned",)
        self.customer_class = (
            np.zeros(len(arrival), dtype=np.int16) if customer_class is None else customer_class
        )
        if start is not None:
            self.start = start

    @cached_property
    def start(self) -> Array:
        return self.arrival + self.wait

    @cached_property
    def departure(self) -> Array:
        return np.where(self.lost, self.arrival, self.arrival + self.wait + self.service)

    def to_dict(self) -> dict[str, Array]:
        """The arrays by name, as ``pandas.DataFrame`` takes them; ``abandoned`` needs patience."""
        names = "arrival", "start", "departure", "service", "wait", "customer_class", "lost"
        return {name: getattr(self, name).copy() for name in names + self._if_impatient}

    def _time_at_each_count(self, counted: Any, bounds: Any) -> list[Array]:
        """For each span between ``bounds``, the time with 0, 1, 2, ... of those ``counted`` in."""
        ups, downs = self.arrival[counted], np.sort(self.departure[counted])
        up, down = (np.searchsorted(steps, bounds, side="right") for steps in (ups, downs))
        durations = []
        for b in range(len(bounds) - 1):
            times = np.concatenate([ups[up[b] : up[b + 1]], downs[down[b] : down[b + 1]]])
            order = np.argsort(times, kind="stable")
            steps = np.where(order < up[b + 1] - up[b], 1, -1)
            counts = np.cumsum(np.append(up[b] - down[b], steps))
            spans = np.diff(times[order], prepend=bounds[b], append=bounds[b + 1])
            durations.append(np.bincount(counts[spans > 0], spans[spans > 0], minlength=1))
        return durations

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        return f"<records of {len(self)} customers, {self.lost.sum()} of them lost>"
