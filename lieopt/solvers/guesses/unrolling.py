"""Smoothing a long first guess by unrolling it (Jupp and Kent, Appl. Statist. 36, 1987).

A horizontal curve carries a frame, which turns by the area that any change of the curve sweeps. So
removing the noise from a long chain turns the frames at its end by radians, and Newton's method
gains about one radian in a step. Unrolling does that part without frames: it develops the curve and
the misses onto a flat space, smooths there, and wraps the change back.
"""

import math

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.problems.waypoints import Waypoints
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.routes import Polyline
from lieopt.support.arrays import Array

_LONG = 200  # knots; along fewer, the frames turn too little to matter
_PASSES = 3
# Mean changes in radians: one not worth another pass, and one too large for a flat model.
_SETTLED, _WILD = 1e-3, 0.7
_FIRM, _LOOSE = 1e-3, 1e11  # variances times the stiffness that are as good as 0, and as infinite
# The shortest interval, over the median. With `_LOOSE`, it leaves the normal equations a few
# digits.
_SHORTEST = 0.1


def turns_its_frames(problem: GroupProblem) -> bool:
    """Whether the problem is to smooth a long horizontal curve with a free start."""
    dynamics, waypoints = problem.dynamics, problem.waypoints
    return (
        len(problem.knots) >= _LONG
        and dynamics.nonholonomic
        and all(part is None for part in (dynamics.initial, dynamics.drift))
        and problem.energy.isotropic
        and waypoints.times[0] == 0
        and waypoints.variance.max() * problem.stiffness() > _FIRM
    )


def unrolled(problem: GroupProblem, guess: Path) -> Path:
    """`guess`, a chain of horizontal geodesics, moved nearer to the smoothing spline."""
    dynamics, waypoints, knots = problem.dynamics, problem.waypoints, problem.knots
    action, group, lengths = dynamics.action, dynamics.group, np.diff(knots)
    unit, rows = float(np.median(lengths)), waypoints.tightest
    stiffness = problem.energy.mass(unit) / unit ** (2 * problem.order - 1)
    variance = waypoints.variance[rows].min(1) * stiffness
    times = np.append(0.0, np.cumsum(np.maximum(lengths / unit, _SHORTEST)))
    weights = 1 / variance.clip(_FIRM, _LOOSE)
    one, targets = group.identity[None], waypoints.targets[rows]
    jacobian, _ = action.derivatives(one, action.act(one), action.residual(one, action.act(one)))
    to_amplitudes = -np.linalg.pinv(dynamics.steer_dual(jacobian[0])).T
    for _ in range(_PASSES):
        elements = guess.element(knots)
        steps = guess.amplitudes(knots[:-1]) * lengths[:, None]
        misses = action.residual(elements, targets) @ to_amplitudes
        try:
            shifts = dynamics.steer(_smoothing(times, steps, misses, weights, problem.order))
        except np.linalg.LinAlgError:
            break
        if not (change := group.angle(shifts).mean()) < _WILD:
            break
        moved = Waypoints(
            dynamics, knots, action.act(group.exp(shifts) @ elements), 1 / weights[:, None]
        )
        first, ways = moved.ways()
        elements = moved.anchored(dynamics.follow(first, ways[:, 0]))
        guess = Polyline(
            dynamics, knots, elements, dynamics.nearest_amplitudes(ways[:, 0]) / lengths[:, None]
        )
        if change < _SETTLED:
            break
    return guess


def _smoothing(times: Array, steps: Array, misses: Array, weights: Array, order: int) -> Array:
    """The shifts that make a flat chain a discrete smoothing spline, in Whittaker's manner."""
    from scipy import sparse
    from scipy.linalg import solveh_banded

    count = len(times)
    slopes = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
    diff = sparse.diags_array(1 / np.diff(times))
    for k in range(2, order + 1):
        divided = sparse.diags_array(1 / (times[k:] - times[:-k]))
        diff = divided @ (diff.tocsr()[1:] - diff.tocsr()[:-1])
    lengths = (times[order:] - times[:-order]) / order
    forces = (diff @ slopes).T @ sparse.diags_array(lengths * math.factorial(order) ** 2) @ diff
    hessian = forces @ slopes + sparse.diags_array(weights)
    bands = np.array([np.pad(hessian.diagonal(k), (0, k)) for k in range(order + 1)])
    return np.asarray(solveh_banded(bands, weights[:, None] * misses - forces @ steps, lower=True))
