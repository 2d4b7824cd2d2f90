"""Pulses that may lead to a lower minimum than the first.

Many random pulses descend together on the sparse model while the targets tighten, and the worse
half is dropped at each stage. That is successive halving (Jamieson and Talwalkar, AISTATS 2016).
Gains are on fresh seeds of gates on two and three qubits, and on two transmons.
"""

from collections.abc import Iterator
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
from lieopt.transcription.batch import PulseBatch
from lieopt.transcription.spline_flow import SplineFlow, fewest_steps

# For each stage: the most steps of BFGS for each unknown; and a target's 1/σ² over an interval's
# energy, from the first pulse to the last. Loose targets let a pulse change its way round.
_ITERATIONS = np.array([0.3, 0.35, 0.35, 0.6])
_FIRMNESS = (0.5, 2.0), (3.0, 3.0), (8.0, 8.0), (25.0, 25.0)
_MOST = 64  # pulses; twice as many find the lowest minimum of two qubits 5 % more often
_ANGLES = 1.0, 7.0  # the radians by which the random pulses turn between targets
_FIRST_INVERSE = 0.03  # over the energy's; with 1, large gates end a quarter higher
_RADIUS = 0.5  # the longest step, over the norm of the first minimum
_TOL, _SAME = 1e-4, 3e-3  # relative to the cost: a descent's tolerance, and the margin of a tie
_OFFERS = 3  # the most pulses that are offered as starts
_FAR = 300  # the energy of a few turns, in stiffnesses; a minimum at rest gives no such scale
_POWER = 0.997  # the share of the first minimum's energy that the mesh resolves
_SPARE_MODES = 2  # B-splines resolve this many half periods more than they have pieces
_FEWEST_PIECES, _SAMPLES = 6, 256  # between two knots: of the mesh, and for that spectrum
_TRAPPED = 100  # the factor on the firmness after a trap, to which loose targets would lead again
_SECONDS = 5e-10  # of a pulse's iteration, per product of the flow or entry of the Hessian
_OVERHEAD, _MAP = (
    200,
    1500,
)  # in such products, at each stage of a step: always, and for a line's map
_ACCURACY = 2e-2  # the flow's allowed error in radians; at 3e-3 a search finds no more minima
_STRONGER = 1.2  # that accuracy is for a pulse this many times as strong as the guide


class Offer(NamedTuple):
    path: Path
    relaxation: float
    """The relaxation of the targets under which the path is about a minimum."""
    cost: float
    """Only a known minimum above this cost is likely to be beaten."""


class Survey:
    """A search among pulses that are about as smooth as a `guide`, within about `seconds`.

    Args:
        cost: The guide's cost if it is a minimum; or infinity, if it does not meet the goal.

    Attributes:
        pulses: How many pulses it can afford; 0 if the model does not serve the problem.
    """

    def __init__(self, problem: LinearForm, guide: Path, cost: float, seconds: float) -> None:
        self.problem, self._guide, self._cost, self.pulses = problem, guide, cost, 0
        if problem.parameters or not (problem.energy.quadratic and cost > 0):
            return
        splines = BSplines(even_mesh(problem, _pieces(problem, guide)))
        diagonals = Diagonals(problem.dynamics, float(problem.knots[-1]), lanes=BATCH)
        points = _STRONGER * splines.points(y := splines.nearest(guide.amplitudes(splines.times)))
        steps, line = fewest_steps(splines, diagonals, points[None]), problem.dynamics.line
        work = diagonals.work + _OVERHEAD + _MAP * bool(line and line.coefficients)

        def affordable(steps: Array) -> int:
            price = _SECONDS * len(y) * (STAGES * steps.sum() * work + len(y) ** 2)
            needs = {
                each: price * _counts(each) @ _ITERATIONS for each in range(0, _MOST + 1, BATCH)
            }
            return max(each for each, need in needs.items() if need <= seconds)

        while pulses := affordable(steps):
            self._flow = SplineFlow(splines, diagonals, steps)
            if (excess := self._flow.error(np.tile(points, (BATCH, 1, 1))) / _ACCURACY) <= 1:
                break
            steps = self._flow.steps_for(excess)
        self.pulses = pulses

    def offers(self, monitor: Monitor) -> Iterator[Offer]:
        """The few pulses that promise the most, the best first."""
        problem = self.problem
        is_met = self._cost < np.inf
        intervals = len(self.problem.anchors) - 1
        batch = PulseBatch(self._flow, self._guide, is_met)
        stiffness = problem.stiffness(intervals)
        y = self._first_pulses(batch)
        energy = max(y[0] @ y[0] / 2, min(self._cost, _FAR * intervals * stiffness))
        unit = intervals / energy / (1 if is_met else _TRAPPED)
        inverses = np.tile(_FIRST_INVERSE * np.eye(y.shape[1]), (self.pulses, 1, 1))
        order, distinct = np.arange(self.pulses), self.pulses
        for most, share, firmness in zip(_counts(self.pulses), _ITERATIONS, _FIRMNESS, strict=True):
            kept = order[: min(most, -(-distinct // BATCH) * BATCH)]
            inverses, looseness = inverses[kept], unit / np.geomspace(*firmness, len(kept))
            cost = partial(batch.cost, looseness=looseness)
            steps = monitor.aside(round(share * y.shape[1]))
            y, costs = descend_each(
                cost, y[kept], inverses, _RADIUS * (2 * energy) ** 0.5, _TOL * energy, steps
            )
            order, distinct = _ranking(costs)
        for index in order[: min(distinct, _OFFERS)]:
            yield Offer(
                batch.trajectory(y[index]), looseness[0] * stiffness, (1 + _SAME) * costs[index]
            )

    def _first_pulses(self, batch: PulseBatch) -> Array:
        """The guide, which may slide to a lower minimum under loose targets, and random pulses."""
        problem = self.problem
        y = np.random.default_rng(0).normal(size=(self.pulses, len(batch.sizes))) * batch.sizes
        rates = (batch.points(y) - batch.splines.given) * problem.dynamics.turning_rates
        angles = np.sqrt((rates**2).mean((1, 2))) * np.diff(problem.anchors).mean()
        y *= (np.linspace(*_ANGLES, self.pulses) / angles)[:, None]
        y[0] = batch.fit(self._guide)
        return np.asarray(y)


def _counts(pulses: int) -> Array:
    """How many of the pulses take part in each stage."""
    return np.asarray(-(-pulses // (BATCH << np.arange(len(_ITERATIONS)))) * BATCH)


def _ranking(costs: Array) -> tuple[Array, int]:
    """The pulses' order by cost, with each tie's repeats last; and the number of distinct costs."""
    order = costs.argsort(kind="stable")
    is_tied = np.diff(costs[order], prepend=-np.inf) < _SAME * costs[order]
    return order[is_tied.argsort(kind="stable")], int((~is_tied).sum())


def _pieces(problem: LinearForm, path: Path) -> Array:
    """Between each two knots, the pieces that resolve the frequencies that matter to a path."""
    from scipy.fft import dct

    t = np.linspace(problem.knots[:-1], problem.knots[1:], _SAMPLES + 1)
    rises = np.diff(path.amplitudes(t.ravel()).reshape(*t.shape, -1), axis=0)
    powers = (dct(rises, axis=0, norm="ortho") ** 2).sum(2).cumsum(0)
    half_periods = (powers < _POWER * powers[-1]).sum(0)
    return np.asarray(np.maximum(half_periods - _SPARE_MODES, _FEWEST_PIECES))
