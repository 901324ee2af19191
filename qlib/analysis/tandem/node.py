"""One MAP/PH/1 node, as far as its departures need it. By chapter 14 its steady state is

    p[n] = p[1] R^(n - 1),  where  up + R local + R^2 down = 0,    (14.6)

and p[0] and p[1] solve the balance (14.7) at the two lowest levels.
"""

import numpy as np

from qlib.analysis.qbd import level_blocks
from qlib.models.arrivals.base import Arrivals
from qlib.models.distributions.phase_type import PhaseType
from qlib.numerics.arrays import Array
from qlib.numerics.levels import rate_and_passage
from qlib.numerics.markov import stationary, time_spent

# Each doubling takes in queues twice as long.
_MOST_DOUBLINGS = 64


class Node:
    """The blocks of the queue and its steady state: ``empty``, then ``first`` R^(n - 1) at level n.

    At level 0 a state is an arrival phase. Above it, it is an arrival phase and a service phase,
    of which the second counts fastest. ``begin`` and ``finish`` lead from one kind to the other.
    """

    def __init__(self, arrivals: Arrivals, service: PhaseType) -> None:
        self.arrivals, self.service = arrivals, service
        d0, d1 = arrivals.d0, arrivals.d1
        self.begin = np.kron(np.eye(len(d0)), service.initial)
        self.finish = np.kron(np.eye(len(d0)), service.exit_rates[:, None])
        self.up, self.local, self.down = level_blocks(d0, d1, service)(2)  # (14.4)
        self.rate_matrix, _ = rate_and_passage(self.up, self.local, self.down)  # (14.6)

        at_one = time_spent(self.local + self.rate_matrix @ self.down, self.down.sum(axis=1))
        lift = d1 @ self.begin @ at_one
        idle = 1 - arrivals.rate * service.mean()
        self.empty = idle * stationary(d0 + lift @ self.finish)  # (14.7)
        self.first = self.empty @ lift

    def and_above(self, level: Array) -> Array:
        """The sum of a level's stationary vector and of all those above it."""
        return np.linalg.solve(np.eye(len(level)) - self.rate_matrix.T, level)

    def departure_transform(self, s: complex, z: complex) -> complex:
        """The sum (17.6) over n >= 1 of z^n E[exp(-s Y_n)], Y_n being the span of n departure gaps.

        A server that never rests gives f / (1 - f), where f = z S~(s), and idle periods take away
        from that. With x_n the chance that a departure leaves n behind, by arrival phase, and G
        the transform of the passage down one level, the sum is

            f / (1 - f) (1 - s [sum of x_n G^n] (s I - D0 - D1 G)^-1 1).
        """
        passage = self._passage(s, z)
        left_behind, rising, falling = self.finish, self.rate_matrix, passage
        for _ in range(_MOST_DOUBLINGS):
            left_behind = left_behind + rising @ left_behind @ falling
            rising, falling = rising @ rising, falling @ falling
            if rising.max() * np.abs(falling).max() < 1e-17:
                break
        d0, d1 = self.arrivals.d0, self.arrivals.d1
        resting = np.linalg.solve(s * np.eye(len(d0)) - d0 - d1 @ passage, np.ones(len(d0)))
        served = z * self.service._lst(np.array([s]))[0]
        lost = s * self.first @ left_behind @ resting / self.arrivals.rate
        return served / (1 - served) * (1 - lost)

    def _passage(self, s: complex, z: complex) -> Array:
        """E[z^departures exp(-s time)] of a fall by one level, between arrival phases.

        This is cyclic reduction, with the block down kept as the thin product ``fall @ begin``.
        """
        up, fall = self.up, z * self.finish
        lowest = leaving = s * np.eye(len(up)) - self.local
        for _ in range(_MOST_DOUBLINGS):
            stay = np.linalg.inv(leaving)
            rise, restart = up @ stay, self.begin @ stay
            returning = rise @ fall @ self.begin
            lowest = lowest - returning
            if np.abs(returning).max() < 1e-12 * self.arrivals.rate:
                return self.begin @ np.linalg.solve(lowest, z * self.finish)
            leaving = leaving - returning - fall @ (restart @ up)
            up, fall = rise @ up, fall @ (restart @ fall)
        raise ArithmeticError("the transform of a node's departures did not converge")
