"""Fitting under a loss.

A loss has many minima, and its scale and σ depend on the noise. So least squares is fitted first,
without the points that seem to be outliers. That gives σ, the scale, and the start of the descent.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.losses import emphasis, scaled_to
from lieopt.problems.problem import GroupProblem, Problem
from lieopt.problems.terms.base import variances
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.outliers import chain, continuous
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.solution import Solution
from lieopt.splines.dropouts import counted
from lieopt.splines.likelihood import most_likely_fit
from lieopt.splines.parts import NoiseLevels
from lieopt.splines.posterior import OUTLYING, Posterior, residuals_of
from lieopt.splines.sensors.reckoning import agreeing
from lieopt.splines.statement import Statement, at_levels
from lieopt.support.arrays import Array, largest, norm, running_percentile

_MOST_ROUNDS = 4
_SETTLED = 2e-3  # the rounds end once at most this share of points enters or leaves the inliers
_NEARBY = 21  # the number of neighbouring points whose misses show how well a stretch can be fitted
# The least ratio of the typical miss to the largest, for data that are exact but for outliers.
_LEAST_MISS = 1e-6


def robustly(
    statement: Statement, problem: Problem, solve: Callable[..., Solution], guess: Path | None
) -> tuple[Solution, NoiseLevels]:
    """A minimum under the statement's loss, with any noise levels chosen for the inliers."""
    loss, rig = statement.arguments["loss"], statement.rig
    form, present = standard_form(problem), counted(problem)
    variance = variances(problem.sigma, len(present))
    rates = rig.reckoner(problem)
    track = continuous(form.waypoints, present) if rates is None else agreeing(form, rates, present)
    inliers = track = _enough(track, present, form)
    path = guess or rig.guess(problem, inliers) or _through(form, inliers)
    for _ in range(_MOST_ROUNDS):
        trimmed = replace(problem, sigma=np.where(inliers[:, None], np.sqrt(variance), np.inf))
        stiff = bool((present & ~inliers).any())
        fit, levels = most_likely_fit(statement, trimmed, solve, path, stiff)
        chosen = at_levels(statement, problem, levels)
        counts = emphasis(variances(chosen.sigma, len(present)))
        path, misses = fit.path, norm(residuals_of(fit) * np.sqrt(counts))
        # A fit leans towards its points, so the misses are scaled to leave-one-out misses.
        unused = np.resize(Posterior(fit).freedom, len(misses)) / form.dynamics.width
        misses /= np.where(inliers, unused, 1.0)
        typical = max(float(np.median(misses[present])), _LEAST_MISS * largest(misses[present]))
        nearby = running_percentile(np.where(track, misses, 0.0), 50, _NEARBY) * track
        before, within = inliers, misses <= OUTLYING * np.maximum(typical, nearby)
        inliers = _enough(present & within, present, form)
        if (inliers != before).mean() <= _SETTLED:
            break
    robust = replace(chosen, loss=scaled_to(loss, max(typical, 1e-12)))
    return solve(robust, guess=path), levels


def _enough(chosen: Array, present: Array, form: GroupProblem) -> Array:
    """The chosen points; or all, if those are too few to judge the others by."""
    if form.source.periodic:
        chosen = np.append(chosen[:-1], chosen[0])
    return chosen if len(np.unique(form.waypoints.times[chosen])) > form.order + 2 else present


def _through(form: GroupProblem, used: Array) -> Path:
    passed, problem = chain(form.waypoints, used), form.source
    parts = problem.mismatch, problem.lagrangian, passed.times, passed.targets
    thinned = Problem(*parts, sigma=1.0, controls=problem.controls)
    return Routes(standard_form(thinned), every_point=True).default()
