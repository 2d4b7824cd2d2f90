"""The outliers that a first guess leaves out.

A chain of geodesics through a point that is a half turn off gains a whole turn, which no descent
takes out again. So the chain leaves out the points that the minimum will miss anyway.
"""

from collections.abc import Callable

import numpy as np

from lieopt.problems.mismatch import anchored
from lieopt.problems.problem import GroupProblem
from lieopt.problems.waypoints import Waypoints
from lieopt.support.arrays import Array, is_zero, largest, norm, running_percentile

_WILD = 1.0  # radians; steps that are all shorter cannot wind a chain up
_WIDEST = 12  # the most neighbours on each side with which a point is compared
_NEGLECTED = 100  # a point with this many times its neighbours' variance does not hold the curve
_CLEAN = 30  # the percentile of a usual step: 30 % join good points even if 45 % of points are bad
_NEARBY = 41  # steps, over which the speed is taken to be steady
_JUMP = 3.5  # a jump over the usual step; noise in three dimensions exceeds it once in 2,000 steps
_STILL = 1e-3  # the share of the mean step below which a track is at rest
_MOVING = 0.2  # the share of its steps in which a track must move, not to count as resting
_SKIP = 1.5  # the price of skipping a point, in squared `reach`: a detour of three usual steps
# For each pass: the longest step in a run, in `reach`, and how many runs back a link may go.
_PASSES = (1.0, 32), (0.0, 6)


def trusted(problem: GroupProblem, steps: Array) -> Array:
    """For each knot, whether the chain should pass its point. `steps` join the points."""
    waypoints, group, knots = problem.waypoints, problem.dynamics.group, problem.knots
    keep, turns = np.ones(len(knots), bool), group.angle(steps)
    if largest(turns) < _WILD or is_zero(waypoints.variance):
        return keep
    variance, lengths = waypoints.at_knots, knots[1:] - knots[:-1]
    spacing = np.concatenate([lengths[:1], np.minimum(lengths[1:], lengths[:-1]), lengths[-1:]])
    # Reaching a point by a detour costs more than missing it, or a loss discounts the miss.
    compliance = spacing ** (2 * problem.order - 1) / problem.energy.mass(knots[-1] / len(steps))
    loose = variance > (compliance if problem.least_squares else 0.0)
    if is_zero(loose):
        return keep
    sides = np.minimum(np.append(variance[1:], np.inf), np.append(np.inf, variance[:-1]))
    keep &= ~(loose & (variance > _NEGLECTED * np.maximum(sides, compliance)))
    typical = float(np.median(turns))
    width = min(int(_WILD / (typical + 1e-9)), _WIDEST, len(knots) // 2)
    if width >= 2 and waypoints.times[0] == 0:
        keep &= ~loose | (_distances_from_median(problem, width) < _WILD + width * typical / 2)
    return keep if keep.sum() > 1 else np.ones(len(knots), bool)


def _distances_from_median(problem: GroupProblem, width: int) -> Array:
    """For each point, the median angle to its neighbours, up to `width` on each side."""
    waypoints, action = problem.waypoints, problem.dynamics.action
    first, ways = waypoints.ways()
    elements, targets = problem.dynamics.follow(first, ways[:, 0]), waypoints.targets
    targets, count = targets[waypoints.tightest], len(elements)
    # Only the entries of a residual that turning changes can wind.
    jacobian, _ = action.derivatives(
        elements[:1], targets[:1], 0 * action.residual(elements[:1], targets[:1])
    )
    angular = abs(jacobian[0]) @ (problem.dynamics.units(0.0)) > 1e-6
    distances = np.full((count, 2 * width), np.nan)
    for lag in range(1, width + 1):
        apart = norm(action.residual(elements[lag:], targets[:-lag]) * angular)
        distances[lag:, lag - 1] = distances[:-lag, width + lag - 1] = apart
    return np.asarray(np.nanmedian(distances, axis=1))


def chain(waypoints: Waypoints, used: Array) -> Waypoints:
    """The waypoints with only the `used` points. An unused end takes its neighbour's point."""
    rows, times = np.flatnonzero(used), waypoints.times
    rows = np.concatenate([rows[:1], rows, rows[-1:]])
    stamps = np.concatenate([times[:1], times[used], times[-1:]])
    return Waypoints(waypoints.dynamics, stamps, waypoints.targets[rows], waypoints.variance[rows])


def reach(steps: Array, gaps: Array) -> Array:
    """How long each of a track's steps could be without being a jump, judged by those nearby."""
    least = max(_STILL * float(steps.mean()), 1e-100)
    # A repeated point says nothing of the speed, unless the track hardly moves at all.
    telling = np.flatnonzero((steps > least) | (np.mean(steps > least) < _MOVING))
    usual = running_percentile(steps[telling], _CLEAN, _NEARBY)
    usual = np.maximum(usual, max(float(np.percentile(steps[telling], _CLEAN)), least))
    interval = np.median(gaps[gaps > 0]) if gaps.any() else 1.0
    stretch = np.maximum(gaps / interval, 1)
    return np.asarray(_JUMP * np.interp(np.arange(len(steps)), telling, usual) * stretch)


def continuous(waypoints: Waypoints, used: Array) -> Array:
    """A mask of the `used` points that make up one track without jumps or detours.

    First the jumps cut the points into runs, such as a stretch in which a marker was flipped, and
    whole runs are skipped. What remains shows the usual step better, and is sifted point by point.
    """
    dynamics, rows = waypoints.dynamics, np.flatnonzero(used)
    targets, action, origin = waypoints.targets, dynamics.action, dynamics.group.identity
    elements = np.empty((len(used), *origin.shape), origin.dtype)
    followed = dynamics.follow(origin, action.route(origin, targets[rows])[:, 0])
    elements[rows] = anchored(action, followed, targets[rows])[1:]

    def apart(left: Array, right: Array) -> Array:
        return norm(action.residual(elements[left], targets[right]))

    for longest, most in _PASSES:
        if len(rows) > 2:
            rows = _track(rows, waypoints.times[rows], apart, longest, most)
    return np.isin(np.arange(len(used)), rows)


def _track(
    rows: Array, times: Array, apart: Callable[[Array, Array], Array], longest: float, most: int
) -> Array:
    """The chain of runs with the least sum of squared steps, at a price for each skipped point.

    A run ends at a step of `longest` times its reach, and fewer than `most` are skipped at once.
    """
    steps = apart(rows[:-1], rows[1:])
    reaches = reach(steps, np.diff(times))
    firsts = np.flatnonzero(np.append(True, steps >= longest * reaches))
    lasts = np.append(firsts[1:], len(rows)) - 1
    squares = np.append(0.0, np.cumsum(np.minimum(steps / reaches, 1) ** 2))
    within = squares[lasts] - squares[firsts]
    surcharges = np.full((len(firsts), most), np.inf)
    for lag in range(1, min(most + 1, len(firsts))):
        left, right = lasts[:-lag], firsts[lag:]
        stride = np.maximum(reaches[left], reaches[right - 1])
        bridge = (apart(rows[left], rows[right]) / stride) ** 2 / (right - left)
        surcharges[lag:, -lag] = bridge + _SKIP * (right - left - 1)
    totals, before = np.zeros(most + len(firsts)), np.empty(len(firsts), int)
    for run, surcharge in enumerate(surcharges):
        ways, afresh = totals[run : run + most] + surcharge, _SKIP * firsts[run]
        best = int(ways.argmin())
        totals[most + run] = min(ways[best], afresh) + within[run]
        before[run] = run - most + best if ways[best] < afresh else -1
    kept, run = np.zeros(len(rows), bool), int((totals[most:] - _SKIP * lasts).argmin())
    while run >= 0:
        kept[firsts[run] : lasts[run] + 1], run = True, before[run]
    return np.compress(kept, rows)
