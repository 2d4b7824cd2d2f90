"""Moving a first guess out of obstacles.

Within an obstacle the gradient is of little use: it vanishes in the middle, and in a thin slab it
points along the path. So the guess is pushed aside, by the least bump that clears it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem
from lieopt.problems.terms.base import Inequality, Samples
from lieopt.schemes.pieces import Path
from lieopt.support.arrays import Array, norm
from lieopt.transcription.program import values_of

_INSTANTS, _FEWEST, _MOST = 2**13, 32, 192  # samples in all, and their range for one interval
_PUSHES = 0.02 * 1.5 ** np.arange(11)  # bump heights, in radians or the interval's path length
_MIDDLE = 0.2  # of an interval: at this offset, a central bump still has 0.6 of its height
_ROOM = 1.3  # the factor on a push, since a mesh follows the pushed path only roughly
_NUDGE = 1e-5  # the step of a finite difference for the velocity, over the shortest interval


@dataclass(frozen=True, eq=False)
class Pushed:
    """A path that is moved by a bump in some intervals between `knots`.

    Attributes:
        tops: For each interval, how far along it the bump is highest.
        pushes: For each interval, the bump's height, in the point's local coordinates.
    """

    path: Path
    dynamics: GroupDynamics
    knots: Array
    tops: Array
    pushes: Array

    def element(self, t: Array) -> Array:
        owners = self.knots[1:-1].searchsorted(t, side="right")
        s = (t - self.knots[owners]) / np.diff(self.knots)[owners]
        steps = _bump(s, self.tops[owners])[:, None] * self.pushes[owners]
        return self.dynamics.displace(self.path.element(t), steps)

    def amplitudes(self, t: Array) -> Array:
        dynamics, step = self.dynamics, _NUDGE * float(np.diff(self.knots).min())
        turns = [
            dynamics.action.displacement(each.element(t - step), each.element(t + step))
            for each in (self, self.path)
        ]
        further = dynamics.nearest_amplitudes(turns[0] - turns[1]) / (2 * step)
        return np.asarray(self.path.amplitudes(t) + further)


def cleared(problem: GroupProblem, path: Path) -> Path:
    """The path, pushed out of each obstacle that one bump between two targets can clear."""
    terms = [
        term
        for term in problem.inequalities
        if term.times is None and term.budget is None and not (term.depth or term.parameters)
    ]
    dynamics, knots = problem.dynamics, problem.knots
    if not terms or dynamics.underactuated:
        return path
    count = len(knots) - 1
    s = np.linspace(0, 1, min(max(_INSTANTS // count, _FEWEST), _MOST))
    t = knots[:-1, None] + np.diff(knots)[:, None] * s
    points = path.element(t.ravel())
    points = points.reshape(*t.shape, *points.shape[1:])
    heights = _heights(terms, dynamics, t, points)

    tops, pushes = np.full(count, 0.5), np.zeros((count, dynamics.rank))
    axes = np.concatenate([np.eye(dynamics.rank), -np.eye(dynamics.rank)])
    for index in np.flatnonzero(heights.max(1) > 0):
        length = norm(path.amplitudes(t[index])).mean() * (knots[index + 1] - knots[index])
        ways = axes * dynamics.units(length or 1.0)
        worst = min(max(int(heights[index].argmax()), 1), len(s) - 2)
        push = partial(_least_push, terms, dynamics, t[index], points[index], worst)
        tops[index], pushes[index] = s[worst], push(_bump(s, s[worst]), ways)
        if pushes[index].any():  # that is the side on which to pass
            ways = ways[[np.argmax(ways @ pushes[index])]]
        # A bump with its top in the middle is a polynomial, which a mesh follows exactly.
        is_wanted = abs(s[worst] - 0.5) < _MIDDLE or not pushes[index].any()
        if is_wanted and (central := push(_bump(s, 0.5), ways)).any():
            tops[index], pushes[index] = 0.5, central
    return Pushed(path, dynamics, knots, tops, pushes) if pushes.any() else path


def _least_push(
    terms: list[Inequality],
    dynamics: GroupDynamics,
    t: Array,
    points: Array,
    worst: int,
    bump: Array,
    ways: Array,
) -> Array:
    """The least multiple of one of the directions `ways` that clears an interval; or else zero."""

    def heights(pushes: Array, rows: slice) -> Array:
        steps = (pushes[:, None] * bump[rows, None]).reshape(-1, dynamics.rank)
        moved = dynamics.displace(np.concatenate([points[rows]] * len(pushes)), steps)
        times = np.tile(t[rows], (len(pushes), 1))
        moved = moved.reshape(*times.shape, *points.shape[1:])
        return np.asarray(_heights(terms, dynamics, times, moved).max(1))

    # Most pushes fail at the worst instant already, where they are cheap to try.
    pushes = _PUSHES[:, None, None] * ways
    hopeful = heights(pushes.reshape(-1, dynamics.rank), slice(worst - 1, worst + 2)) < 0
    for own, is_tried in zip(pushes, hopeful.reshape(len(pushes), -1), strict=True):
        if is_tried.any() and (found := heights(own[is_tried], slice(None))).min() < 0:
            least = own[is_tried][found.argmin()]
            return np.asarray(
                least * (_ROOM if heights(_ROOM * least[None], slice(None)) < 0 else 1)
            )
    return np.zeros(ways.shape[1])


def _heights(terms: list[Inequality], dynamics: GroupDynamics, t: Array, points: Array) -> Array:
    """A bound on the inequalities' values near each instant, for rows of times and points.

    Between two instants a maximum, however sharp, rises by no more than the differences beside it.
    """
    flat, unread = points.reshape(t.size, *points.shape[2:]), np.empty((t.size, 0))
    at = Samples(
        t.ravel(), flat, unread.reshape(t.size, 0, dynamics.width), unread, slice(None), dynamics
    )
    values = np.hstack([values_of(term, at) for term in terms]).reshape(*t.shape, -1)
    before, after = values[:, 1:-1] - values[:, :-2], values[:, 1:-1] - values[:, 2:]
    values[:, 1:-1] += np.maximum(before, after) * (np.minimum(before, after) >= 0)
    return np.asarray(values.max(2))


def _bump(s: Array, top: Array | float) -> Array:
    """A bump on [0, 1] that is 0 at both ends and 1 at `top`, with two continuous derivatives."""
    s = s.clip(0, 1)
    x = s * (1 - top) / (s * (1 - top) + (1 - s) * top)
    return np.asarray((4 * x * (1 - x)) ** 3)
