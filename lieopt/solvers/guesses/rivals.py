"""Chains of geodesics that wind or spin otherwise, and may lead to a lower minimum.

They are ranked as in `chains`, by a flat spline's cost, but of the problem's own order and in a
beam search, which keeps the runners-up too.
"""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.problems.terms.ends import FIRST, LAST, Period
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.routes import SHORT, Routes
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, largest

_WIDTH = 300  # the chains that the beam search keeps
_DIFFUSE = 1e6  # the variance of a free entry of the first jet, over what an interval adds to it
_LAPS = 2  # further laps round a closed curve, after which the filter has forgotten its start
_ELSEWHERE = 2.5  # radians by which some step must differ, for a chain to lie in another basin
_DISTINCT = 1.5  # radians by which two ways through one interval must differ, for both to be kept
# How many chains are tried, and up to how many times the best flat cost. More gain under 2 % of
# random problems. The first pair is for ways that wind, the second for those that spin.
_WINDING, _SPINNING = (20, 4.0), (16, 2.0)
# Beyond this many radians in an interval the flat cost says little, so this many random chains
# follow.
_WHIRLED, _RANDOM = 2 * np.pi, 10
# Rivals need a turn of this many radians in some interval. Of 110 random walks, none with less had
# a lower minimum.
_SPUN = 2.6


def rival_chains(problem: GroupProblem, minima: list[Solution]) -> Iterator[Path]:
    """Chains that lie apart from each other and from the `minima`, the most promising first."""
    if len(problem.knots) > SHORT + 1 or problem.order == 1:
        return
    dynamics = problem.dynamics
    most, overrated = _SPINNING if dynamics.tracks_points else _WINDING

    def angles(steps: Array) -> Array:
        return dynamics.group.angle(dynamics.steer(steps))

    def steps_of(minimum: Solution) -> Array:
        mesh, coefficients = minimum.path.mesh, minimum.path.coefficients
        firsts = mesh.breaks[1:].searchsorted(problem.knots[:-1], side="right")
        return np.asarray(np.add.reduceat(mesh.basis.means @ coefficients, firsts))

    if dynamics.tracks_points and largest(angles(steps_of(minima[0]))) < _SPUN:
        return
    routes = Routes(problem, winding=True)
    if not (routes.complete and routes.passable):
        return
    steps = routes.levels * routes.durations[..., None]
    near = angles(steps[:, :, None] - steps[:, None]) < _DISTINCT
    surcharges, kept = routes.untied(routes.surcharges), np.zeros(steps.shape[:2], bool)
    for way in range(steps.shape[1]):
        kept[:, way] = ~(near[:, way] & kept).any(1) & (surcharges[:, way] < np.inf)
    costs, choices = _beam(routes, steps, np.where(kept, surcharges, np.inf))
    # A turn added to every interval would alias the data.
    sound = (choices == 0).any(1) | (dynamics.tracks_points or not problem.is_free(FIRST))
    costs, chains = costs[sound], steps[np.arange(len(steps)), choices[sound]]
    open_, seen = costs <= overrated * costs[:1], 0
    for _ in range(most):
        for minimum in minima[seen:]:
            open_ &= angles(chains - steps_of(minimum)).max(1) > _ELSEWHERE
        if not open_.any():
            break
        seen, chain = len(minima), chains[open_.argmax()]
        open_ &= angles(chains - chain).max(1) > _ELSEWHERE
        yield routes.chain(chain / routes.durations)
    if dynamics.tracks_points and angles(steps_of(minima[0])).max() > _WHIRLED:
        yield from (routes.random(np.random.default_rng(seed)) for seed in range(_RANDOM))


def _beam(routes: Routes, steps: Array, surcharges: Array) -> tuple[Array, Array]:
    """The cheapest chains' costs, rising, and their ways through each interval."""
    problem = routes.problem
    unit = float(routes.durations.mean())  # of time, in which the cubic's units carry over
    jets, gains = np.zeros((1, problem.order, steps.shape[-1])), _kalman_gains(routes, unit)
    if FIRST in problem.fixed:
        jets[0, 1] = unit * problem.fixed[FIRST]
    costs, choices = np.zeros(1), np.zeros((1, 0), int)
    for ways, prices in zip(steps, unit**3 * surcharges, strict=True):
        shift, gain, spread, covariance = next(gains)
        jets, open_ = shift @ jets, np.flatnonzero(prices < np.inf)
        innovations = ways[open_] - jets[:, None, 0]
        totals = costs[:, None] + np.vecdot(innovations, innovations) / spread + prices[open_]
        parents, chosen = np.divmod(totals.argsort(None, kind="stable")[:_WIDTH], len(open_))
        costs, choices = totals[parents, chosen], np.column_stack([choices[parents], open_[chosen]])
        jets = jets[parents] + gain[:, None] * innovations[parents, chosen, None]
        jets[:, 0] -= ways[open_[chosen]]
    if LAST in problem.fixed:
        costs = costs + ((jets[:, 1] - unit * problem.fixed[LAST]) ** 2).sum(1) / covariance[1, 1]
    for _ in range(_LAPS * any(isinstance(term, Period) for term in problem.conditions)):
        costs = unit**3 * surcharges[np.arange(len(steps)), choices].sum(1)
        for ways, chosen in zip(steps, choices.T, strict=True):
            shift, gain, spread, _ = next(gains)
            innovations = ways[chosen] - (jets := shift @ jets)[:, 0]
            costs += np.vecdot(innovations, innovations) / spread
            jets += gain[:, None] * innovations[:, None]
            jets[:, 0] -= ways[chosen]
    order = costs.argsort(kind="stable")
    return costs[order] / unit**3, choices[order]


def _kalman_gains(routes: Routes, unit: float) -> Iterator[tuple[Array, Array, float, Array]]:
    """For each interval, lap after lap: transition, gain, innovation's variance and covariance."""
    k, variances = routes.problem.order, routes.mass * routes.waypoints.at_knots / unit**3
    factorials, lags = np.array([math.factorial(j) for j in range(k)]), np.arange(k)[::-1]
    covariance = np.diag([variances[0], *[_DIFFUSE] * (k - 1)])
    covariance[1, 1] *= FIRST not in routes.problem.fixed
    for h, variance in cycle(zip(routes.durations[:, 0] / unit, variances[1:], strict=True)):
        taylor = h ** np.arange(k) / factorials
        shift = np.triu(taylor[lags[:, None] - lags])
        noise = h * np.outer(taylor[::-1], taylor[::-1]) / (lags[:, None] + lags + 1)
        covariance = shift @ covariance @ shift.T + noise
        spread = covariance[0, 0] + variance
        gain = covariance[0] / spread
        covariance = covariance - spread * np.outer(gain, gain)
        yield shift, gain, spread, covariance
