"""Fitting each part of a space to the tolerance, however small its share of the cost.

With positions in millimetres, the rotations make up a millionth of a pose's cost, and a solve would
stop before they are right. Where the parts are problems of their own, a factor on one part's cost
does not move the minimum. So the curve is first found with equal shares.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.problem import Problem
from lieopt.problems.terms.base import variances
from lieopt.solvers.solution import Solution
from lieopt.splines.parts import Parts
from lieopt.splines.statement import Statement, reweighted
from lieopt.support.arrays import Array
from lieopt.support.errors import ConvergenceError

_SLIGHT = 1e-4  # down to this share of the largest energy, a part is fitted as well as if alone
_STRAIGHT = 1e-9  # a part that curves by fewer radians in an interval shows only rounding


def in_balance(
    statement: Statement, solve: Callable[..., Solution], problem: Problem, guess: Any = None
) -> Solution:
    """Solve the problem so that every part meets the tolerance, however small its cost."""
    parts = statement.parts
    coupled = problem.terms or problem.loss or problem.timing or not statement.separable
    if len(parts.widths) > 1 and not coupled and (weights := _weights(problem, parts)).max() > 1:
        sigma = np.sqrt(variances(problem.sigma, len(problem.times)) / weights[parts.misses])
        balanced = replace(problem, sigma=sigma, lagrangian=reweighted(statement, problem, weights))
        with suppress(ConvergenceError):  # the solve of the stated problem reports any failure
            guess = solve(balanced, guess=guess)
    return solve(problem, guess=guess)


def _weights(problem: Problem, parts: Parts) -> Array:
    """For each part, the factor that raises its energy to the largest, if it turns and is slight.

    The energies are estimated from how the chain of geodesics changes its velocity.
    """
    form = standard_form(problem)
    intervals = np.diff(form.knots)[:, None]
    rates = form.dynamics.nearest_amplitudes(form.waypoints.ways()[1][:, 0]) / intervals
    changes = np.diff(rates, axis=0, prepend=0.0, append=0.0)
    if problem.start is None and problem.end is None and len(intervals) > 1 < form.order:
        changes = changes[1:-1]
    curvatures = parts.means((changes**2).mean(0)) * intervals.mean() ** 2
    energies = curvatures * parts.means(form.energy.gentle_inertia(intervals.mean()).diagonal())
    slight = parts.turn(form.dynamics) & (curvatures > _STRAIGHT**2)
    slight &= energies < _SLIGHT * energies.max()
    return np.asarray(np.divide(energies.max(), energies, np.ones(len(energies)), where=slight))
