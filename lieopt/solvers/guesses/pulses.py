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


class Stage(NamedTuple):
    iterations: float
    """The most steps of BFGS, for each unknown."""
    firmness: tuple[float, float]
    """A target's 1/σ² over an interval's energy, from the first pulse to the last."""


_STAGES = (
    Stage(0.3, (0.5, 2.0)),  # loose targets let a pulse change its way round, or come to rest
    Stage(0.4, (3.0, 3.0)),
    Stage(0.4, (8.0, 8.0)),
    Stage(0.9, (25.0, 25.0)),
)
_MOST = 64  # pulses; twice as many find the lowest minimum of two qubits 5 % more often
_ANGLES = 1.0, 7.0  # the radians by which the random pulses turn between targets
_FIRST_INVERSE = 0.03  # over the energy's; with 1, large gates end a quarter higher
_RADIUS = 0.5  # the longest step, over the norm of the first minimum
_TOL, _SAME = 1e-4, 3e-3  # relative to the cost: a descent's tolerance, and the margin of a tie
_OFFERS = 3  # the most pulses that are offered as starts
_FAR = 300  # the energy of a few turns, in stiffnesses; a minimum at rest gives no such scale
_POWER = 0.997  # the share of the first minimum's energy that the mesh resolves
_FEWEST_PIECES, _SAMPLES = 6, 256  # between two knots: of the mesh, and for that spectrum
_TRAPPED = 100  # the factor on the firmness after a trap, to which loose targets would lead again
_SECONDS = 5e-10  # of a pulse's iteration, per product of the flow or entry of the Hessian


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
        y = splines.nearest(guide.amplitudes(splines.times))
        steps = fewest_steps(splines, diagonals, splines.points(y)[None])
        self._flow = partial(SplineFlow, splines, diagonals, steps)
        price = _SECONDS * len(y) * (STAGES * steps.sum() * diagonals.work + len(y) ** 2)
        for pulses in range(BATCH, _MOST + 1, BATCH):
            if price * np.dot(_counts(pulses), [each.iterations for each in _STAGES]) <= seconds:
                self.pulses = pulses

    def offers(self, monitor: Monitor) -> Iterator[Offer]:
        """The few pulses that promise the most, the best first."""
        problem, is_met, intervals = (
            self.problem,
            self._cost < np.inf,
            len(self.problem.anchors) - 1,
        )
        batch, stiffness = (
            PulseBatch(self._flow(), self._guide, is_met),
            problem.stiffness(intervals),
        )
        y = self._first_pulses(batch)
        energy = max(y[0] @ y[0] / 2, min(self._cost, _FAR * intervals * stiffness))
        unit = intervals / energy / (1 if is_met else _TRAPPED)
        inverses = np.tile(_FIRST_INVERSE * np.eye(y.shape[1]), (self.pulses, 1, 1))
        order, distinct = np.arange(self.pulses), self.pulses
        for stage, most in zip(_STAGES, _counts(self.pulses), strict=True):
            kept = order[: min(most, -(-distinct // BATCH) * BATCH)]
            inverses, looseness = inverses[kept], unit / np.geomspace(*stage.firmness, len(kept))
            cost = partial(batch.cost, looseness=looseness)
            steps = monitor.aside(round(stage.iterations * y.shape[1]))
            y = descend_each(
                cost, y[kept], inverses, _RADIUS * (2 * energy) ** 0.5, _TOL * energy, steps
            )
            order, distinct = _ranking(costs := cost(y).estimates)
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


def _counts(pulses: int) -> list[int]:
    """How many of the pulses take part in each stage."""
    return [-(-pulses // (BATCH << index)) * BATCH for index in range(len(_STAGES))]


def _ranking(costs: Array) -> tuple[Array, int]:
    """The pulses' order by cost, with each tie's repeats last; and the number of distinct costs."""
    order = costs.argsort(kind="stable")
    is_tied = np.diff(costs[order], prepend=-np.inf) < _SAME * costs[order]
    return order[is_tied.argsort(kind="stable")], int((~is_tied).sum())


def _pieces(problem: LinearForm, path: Path) -> Array:
    """Between each two knots, the half periods of the highest frequency that matters to a path."""
    from scipy.fft import dct

    t = np.linspace(problem.knots[:-1], problem.knots[1:], _SAMPLES + 1)
    rises = np.diff(path.amplitudes(t.ravel()).reshape(*t.shape, -1), axis=0)
    powers = (dct(rises, axis=0, norm="ortho") ** 2).sum(2).cumsum(0)
    return np.asarray(np.maximum((powers < _POWER * powers[-1]).sum(0), _FEWEST_PIECES))
