"""Fitting each part of a space to the tolerance, however small its share of the cost.

With positions in millimetres, the rotations make up a millionth of a pose's cost, and a solve would
stop before they are right. Where the parts are problems of their own, a factor on one's cost does
not move the minimum. So the curve is found with equal shares.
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

_SLIGHT = 1e-4  # of the largest energy; down to this share a part's curve is as good as alone
_STRAIGHT = 1e-9  # radians by which a part must bend in an interval to show more than rounding


def in_balance(
    statement: Statement, solve: Callable[..., Solution], problem: Problem, guess: Any = None
) -> Solution:
    """What `solve` finds, with no part left short of the tolerance."""
    parts = statement.parts
    coupled = problem.terms or problem.loss or problem.timing or not statement.separable
    if len(parts.widths) > 1 and not coupled and (weights := _weights(problem, parts)).max() > 1:
        sigma = np.sqrt(variances(problem.sigma, len(problem.times)) / weights[parts.misses])
        balanced = replace(problem, sigma=sigma, lagrangian=reweighted(statement, problem, weights))
        with suppress(ConvergenceError):  # the stated problem is then left to say so
            guess = solve(balanced, guess=guess)
    return solve(problem, guess=guess)


def _weights(problem: Problem, parts: Parts) -> Array:
    """The factor that raises each part that turns to the largest energy, if it is far below.

    The energies are estimated from how the chain of geodesics changes its velocity.
    """
    form = standard_form(problem)
    gaps = np.diff(form.knots)[:, None]
    rates = form.dynamics.nearest_amplitudes(form.waypoints.ways()[1][:, 0]) / gaps
    changes = np.diff(rates, axis=0, prepend=0.0, append=0.0)
    if problem.start is None and problem.end is None and len(gaps) > 1 < form.order:
        changes = changes[1:-1]
    bends = parts.means((changes**2).mean(0)) * gaps.mean() ** 2
    energies = bends * parts.means(form.energy.gentle_inertia(gaps.mean()).diagonal())
    slight = parts.turn(form.dynamics) & (bends > _STRAIGHT**2)
    slight &= energies < _SLIGHT * energies.max()
    return np.asarray(np.divide(energies.max(), energies, np.ones(len(energies)), where=slight))
