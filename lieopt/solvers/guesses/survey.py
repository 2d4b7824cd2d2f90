"""A survey of pulses that may lead to a lower minimum than the first, or past a trap.

Many random pulses descend together on the sparse model while the targets tighten, and the worse
half is dropped at each stage. That is successive halving (Jamieson and Talwalkar, AISTATS 2016).
Gains are on fresh seeds of gates on two and three qubits, and on two transmons.
"""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from lieopt.linalg.bfgs import descend_each
from lieopt.problems.linear import LinearForm
from lieopt.schemes.bsplines import BSplines
from lieopt.schemes.diagonals import BATCH, STAGES, Diagonals
from lieopt.schemes.pieces import Path
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.sparse_shooting.meshes import even_mesh
from lieopt.support.arrays import Array
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.transcription.batch import PulseBatch
from lieopt.transcription.spline_flow import SplineFlow, fewest_steps

# For each stage: the most steps of BFGS for each unknown; and a target's 1/σ² over an interval's
# energy, from the first pulse to the last. Loose targets let a pulse change its way round.
_ITERATIONS = np.array([0.3, 0.35, 0.35, 0.6])
_FIRMNESS = (0.5, 2.0), (3.0, 3.0), (8.0, 8.0), (25.0, 25.0)
_MOST = 64  # pulses; twice as many find the lowest minimum of two qubits 5 % more often
_ANGLES = 1.0, 7.0  # the radians by which the random pulses turn between targets
_FIRST_INVERSE = 0.03  # over the energy's; with 1, the Toffoli gate ends higher
_RADIUS = 0.5  # the longest step, over the norm of the first minimum
_TOL, _SAME = 1e-4, 3e-3  # relative to the cost: a descent's tolerance, and the model's own error
_TIE = 3e-4  # of the cost; at 3e-3, pulses in distinct basins tie by chance and are dropped
_OFFERS = 3  # the most pulses that are offered as starts
_FAR = 300  # the energy of a few turns, in stiffnesses; a minimum at rest gives no such scale
_POWER = 0.997  # the share of the first minimum's energy that the mesh resolves
_SPARE_MODES = 2  # B-splines resolve this many half periods more than they have pieces
_FEWEST_PIECES, _SAMPLES = 6, 256  # between two knots: of the mesh, and for that spectrum
_TRAPPED = 100  # the factor on the firmness after a trap, to which loose targets would lead again
_SECONDS = 5e-10  # of a pulse's iteration, per product of the flow or entry of the Hessian
# In such products, at each stage of a step: the fixed work, and that of a line's map.
_OVERHEAD, _MAP = 200, 1500
_ACCURACY = 2e-2  # the flow's allowed error in radians; at 3e-3 a search finds no more minima
_STRONGER = 1.2  # that accuracy is for a pulse this many times as strong as the guide


class Offer(NamedTuple):
    """A pulse that is about a minimum under a `relaxation` of its targets."""

    path: Path
    relaxation: float
    cost: float
    """Only a known minimum above this cost is likely to be beaten."""


def survey(
    problem: LinearForm, guide: Path, cost: float, seconds: float, monitor: Monitor
) -> list[Offer]:
    """The most promising of many pulses that are about as smooth as a `guide`, the best first.

    There are none if the model does not serve the problem, or needs more than about `seconds`.

    Args:
        cost: The guide's cost if it is a minimum; or infinity, if it does not meet the goal.
    """
    if problem.parameters or not (problem.energy.quadratic and cost > 0):
        return []
    with suppress(*STEP_TOO_LONG):  # a random pulse may leave the domain of a user's function
        flow, pulses = _affordable_flow(problem, guide, seconds)
        if flow is not None:
            batch = PulseBatch(flow, guide, cost < np.inf)
            return _halving(batch, _first_pulses(batch, guide, pulses), cost, monitor)
    return []


def _affordable_flow(
    problem: LinearForm, guide: Path, seconds: float
) -> tuple[SplineFlow | None, int]:
    """A flow that resolves the guide, and how many pulses can descend on it within `seconds`."""
    splines = BSplines(even_mesh(problem, _pieces(problem, guide)))
    diagonals = Diagonals(problem.dynamics, float(problem.knots[-1]), lanes=BATCH)
    y = splines.nearest(guide.amplitudes(splines.times))
    points = np.tile(_STRONGER * splines.points(y), (BATCH, 1, 1))
    steps, line = fewest_steps(splines, diagonals, points[:1]), problem.dynamics.line
    work = diagonals.work + _OVERHEAD + _MAP * bool(line and line.coefficients)
    iterations = np.array([_counts(each) @ _ITERATIONS for each in range(BATCH, _MOST + 1, BATCH)])
    while True:
        price = _SECONDS * len(y) * (STAGES * steps.sum() * work + len(y) ** 2)
        if not (pulses := BATCH * int((price * iterations <= seconds).sum())):
            return None, 0
        flow = SplineFlow(splines, diagonals, steps)
        if (excess := flow.error(points) / _ACCURACY) <= 1:
            return flow, pulses
        steps = flow.steps_for(excess)


def _first_pulses(batch: PulseBatch, guide: Path, count: int) -> Array:
    """The guide, which may slide to a lower minimum under loose targets, and random pulses."""
    problem = batch.splines.mesh.problem
    y = np.random.default_rng(0).normal(size=(count, len(batch.sizes))) * batch.sizes
    rates = (batch.points(y) - batch.splines.given) * problem.dynamics.turning_rates
    angles = np.sqrt((rates**2).mean((1, 2))) * np.diff(problem.anchors).mean()
    y *= (np.linspace(*_ANGLES, count) / angles)[:, None]
    y[0] = batch.fit(guide)
    return np.asarray(y)


def _halving(batch: PulseBatch, y: Array, known: float, monitor: Monitor) -> list[Offer]:
    """Take the pulses `y` through the stages. The first is the guide, whose cost is `known`."""
    problem = batch.splines.mesh.problem
    stiffness = problem.stiffness(intervals := len(problem.anchors) - 1)
    energy = max(y[0] @ y[0] / 2, min(known, _FAR * intervals * stiffness))
    unit = intervals / energy / (1 if known < np.inf else _TRAPPED)
    radius, tol = _RADIUS * np.sqrt(2 * energy), _TOL * energy
    inverses = np.tile(_FIRST_INVERSE * np.eye(y.shape[1]), (len(y), 1, 1))
    order, distinct = np.arange(len(y)), len(y)
    for most, share, firmness in zip(_counts(len(y)), _ITERATIONS, _FIRMNESS, strict=True):
        kept = order[: min(most, math.ceil(distinct / BATCH) * BATCH)]
        inverses, looseness = inverses[kept], unit / np.geomspace(*firmness, len(kept))
        cost = partial(batch.cost, looseness=looseness)
        steps = monitor.aside(round(share * y.shape[1]))
        y, costs = descend_each(cost, y[kept], inverses, radius, tol, steps)
        order, distinct = _ranking(costs)
    best, relaxation = order[: min(distinct, _OFFERS)], looseness[0] * stiffness
    return [Offer(batch.trajectory(y[i]), relaxation, (1 + _SAME) * costs[i]) for i in best]


def _counts(pulses: int) -> Array:
    """How many of the pulses take part in each stage, in whole batches."""
    return np.asarray(BATCH * np.ceil(pulses / BATCH / 2 ** np.arange(len(_ITERATIONS))), int)


def _ranking(costs: Array) -> tuple[Array, int]:
    """The pulses' order by cost, with each tie's repeats last; and the number of distinct costs."""
    order = costs.argsort(kind="stable")
    is_tied = np.diff(costs[order], prepend=-np.inf) < _TIE * costs[order]
    return order[is_tied.argsort(kind="stable")], int((~is_tied).sum())


def _pieces(problem: LinearForm, path: Path) -> Array:
    """Between each two knots, the pieces that resolve the frequencies that matter to a path."""
    from scipy.fft import dct

    t = np.linspace(problem.knots[:-1], problem.knots[1:], _SAMPLES + 1)
    rises = np.diff(path.amplitudes(t.ravel()).reshape(*t.shape, -1), axis=0)
    powers = (dct(rises, axis=0, norm="ortho") ** 2).sum(2).cumsum(0)
    half_periods = (powers < _POWER * powers[-1]).sum(0)
    return np.asarray(np.maximum(half_periods - _SPARE_MODES, _FEWEST_PIECES))
