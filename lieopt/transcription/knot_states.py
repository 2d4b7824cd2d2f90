"""The targets' times as states of multiple shooting, so that a step stays linear in the pieces.

One state stretches all times alike. Free times need two: the changes of an interval's even and of
its odd end. The piece before a knot then has one more unknown, the change of the knot after next.
"""

import numpy as np

from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array


class KnotStates:
    """Attributes:
    directions: How a unit of each state moves the `anchors`, `(states, anchors)`.
    owners: The interval of each piece.
    firsts: The first piece of each interval.
    paces: How a unit of each state stretches each interval, `(intervals, states)`.
    fresh: The number of a stage's further unknowns.
    """

    def __init__(self, mesh: Pieces) -> None:
        timing, self.anchors = mesh.problem.timing, mesh.anchors
        assert timing is not None
        self.gaps, self.keeps_end = np.diff(self.anchors), timing.time_cost is None
        self.firsts = mesh.breaks.searchsorted(self.anchors[:-1])
        self.owners = self.anchors.searchsorted(mesh.breaks[:-1], side="right") - 1
        self.directions, self.fresh = self.anchors[None], int(timing.free_times)
        if timing.free_times:
            last = 0.0 if self.keeps_end else self.gaps[-1]
            units = np.array([0.0, *np.minimum(self.gaps[:-1], self.gaps[1:]), last])
            self.directions = units * (np.arange(len(units)) % 2 == [[0], [1]])
        self.paces = np.asarray(np.diff(self.directions) / self.gaps).T

    def transitions(self) -> Array:
        """From each stage's states and further unknowns to the next states."""
        count = len(self.directions)
        matrices = np.tile(np.eye(count, count + self.fresh), (len(self.owners), 1, 1))
        if self.fresh:
            matrices[self.firsts[1:] - 1, np.arange(len(self.gaps) - 1) % 2] = [0, 0, 1]
        return matrices

    def stretches(self, states: Array) -> Array:
        """The relative change of each interval, given its `states`."""
        return np.asarray(np.vecdot(self.paces, states))

    def moved(self, states: Array) -> Array:
        """The anchors after such a change."""
        return np.asarray(self.anchors + np.append(0, np.vecdot(self.directions.T[1:], states)))

    def on_stretches(self, gradients: Array) -> Array:
        """From the stages' gradients in the states to one in each interval's own stretch."""
        totals = np.add.reduceat(gradients, self.firsts)
        if not self.fresh:
            return np.asarray(totals.sum() * self.gaps / self.anchors[-1])
        intervals, units = np.arange(len(self.gaps)), self.directions.sum(0)[1:]
        on_knots = totals[intervals, (intervals + 1) % 2]
        on_knots[:-1] += totals[intervals[1:], intervals[1:] % 2]
        on_knots = on_knots / np.where(units > 0, units, np.inf)
        return np.asarray(on_knots[::-1].cumsum()[::-1] * self.gaps)
