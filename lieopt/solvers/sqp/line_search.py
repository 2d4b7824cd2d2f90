"""Globalisation: backtracking on an augmented Lagrangian, and damping where steps go too far."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lieopt.linalg.base import LinearSolver
from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.support.arrays import Array, is_zero, largest, norm
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.transcription.barrier import SlackBarrier
from lieopt.transcription.iterate import Iterate, Step
from lieopt.transcription.multiple_shooting import MultipleShooting

_ARMIJO = 1e-4  # the share of the predicted fall that must happen; Nocedal and Wright, (3.4)
_BACKTRACKS = (0.5, 0.5, *[0.25] * 10)  # a step that fails twice is far too long
_CORRECTIONS = 1  # trial steps that may be corrected; more gain nothing
_RADIUS = 1.5  # radians that a step may move a node, until longer steps have proved safe
_MOST_SHRINK = 0.6  # of an interval in one step, in which it may also double
_RESOLVES = 4  # with more damping, before a step that is too long is just cut short
_DESCENT = 4  # on the least penalty weight that makes a step a descent; their (18.36)
_RECOVERY = 2  # levels of curvature that each step tries to win back
# Levenberg–Marquardt weights, in units of a piece's defect weight
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 0.003, 0.3, 1e9
_CORRECTION_DAMPING = 0.01  # keeps a correction from running along the valley
_RISE, _FALL, _FINAL_FALL = 8, 4, 64
_LEAST_EASE = 1e-6
_SLACK_WEIGHT = 0.1  # on a slack's defect; at 30 the yardstick's slews take 15 % more steps
_WORST = 0.1  # pieces whose defects cost this share of the worst one's are damped too


class Move(NamedTuple):
    """A step, with what its line search needs."""

    step: Step
    longest: float
    """The fraction of the step to try first."""
    weight: float
    """That of the squared defects in the merit function."""
    slope: float
    """The merit function's derivative along the step."""
    slack: float
    """How far the merit function may rise."""
    seen: tuple[Array, ...] = ()
    """The step's change of the values that each barrier sees. Without it they are the path's."""


class LineSearch:
    """Turns linear solves into moves, and moves into iterates."""

    def __init__(self, program: MultipleShooting) -> None:
        self.program, self.weights = program, program.defect_weights
        self.regularisation = Regularisation(program.mesh.count)
        self.damping = np.zeros(program.mesh.count)
        self._radius = _RADIUS
        self._ease = 1.0  # the factor on the first and the least damping
        self._released = self._confined = False

    @property
    def is_damped(self) -> bool:
        return not is_zero(self.damping)

    def loosen(self, nearly_done: bool) -> None:
        """Before a new step, move back towards Newton's."""
        if not is_zero(levels := self.regularisation.levels):
            np.maximum(levels - _RECOVERY, 0, out=levels)
        if damped := self.is_damped:
            self.damping /= _FINAL_FALL if nearly_done else _FALL
            least = _LEAST_DAMPING * self._ease / self.program.scales.drift_factor
            self.damping *= self.damping > least
        self._released = damped and not self.is_damped

    def propose(self, solver: LinearSolver, damp: bool, size: float, cost: float) -> Move:
        """A step that stays within the radius, by damping it or else by cutting it short."""
        iterate, self.program = solver.model.iterate, solver.model.program
        for _ in range(_RESOLVES):
            self.regularisation.damping = self.damping * self.weights
            step = solver.step(self.regularisation)
            lengths = self._lengths(step)
            longest = largest(lengths)
            if longest <= 1 or not damp:
                break
            if self._released:
                # A long flat valley: no damping is too little, and the usual first too much.
                self._ease, self._released = max(self._ease / _RISE, _LEAST_EASE), False
            self._damp(lengths > 1)
        gain = float(np.vdot(step.costates, iterate.defects)) - solver.model.slope(step)
        gain, misfit = gain - float(step.multipliers[-1].dot(step.boundary_change)), iterate.misfit
        seen = []
        for barrier, values, multipliers in self._barriers(iterate, step):
            seen.append(barrier.change(multipliers))
            defect = values - barrier.seen
            gain += float(np.vdot(defect / barrier.compliance(values), 2 * seen[-1] - defect))
            misfit += self._misfit(barrier, defect)
        weight = max(1.0, -_DESCENT * gain / misfit) if misfit > 0 else 1.0
        noise = self.program.noise(step.costates, size) + 1e-15 * cost
        self._confined = longest > 1
        room = self.program.constraints.longest_step(iterate.residuals, step.multipliers)
        slope = -gain - weight * misfit
        return Move(step, min(room, 1 / max(1.0, longest)), weight, slope, noise, tuple(seen))

    def search(
        self, iterate: Iterate, move: Move, solver_at: Callable[[Iterate], LinearSolver]
    ) -> tuple[Iterate, float] | None:
        """The first acceptable iterate along the move, with its fraction of the step."""
        step, fraction = move.step, move.longest
        ceiling = self._merit(iterate, move) + move.slack
        for attempt, shrink in enumerate(_BACKTRACKS):
            try:
                trial = self.program.advance(iterate, step.change, fraction)
            except STEP_TOO_LONG:
                fraction *= shrink
                continue
            allowed = ceiling + _ARMIJO * fraction * move.slope
            accepted = self._merit(trial, move, fraction) <= allowed
            if not accepted and attempt < _CORRECTIONS and move.slope and not move.seen:
                with suppress(np.linalg.LinAlgError, *STEP_TOO_LONG):
                    trial = self._corrected(trial, solver_at(trial))
                    accepted = self._merit(trial, move, fraction) <= allowed
            if accepted:
                self._radius = _RADIUS if attempt else self._radius * (2 if self._confined else 1)
                if attempt > bool(move.seen) and move.slope:
                    misfits = self.weights * norm(trial.defects) ** 2
                    self._damp(misfits >= _WORST * misfits.max())
                return trial, fraction
            fraction *= shrink
        return None

    def _corrected(self, trial: Iterate, solver: LinearSolver) -> Iterate:
        """Back on the floor of the curved valley that a straight step has left.

        This is a second-order correction (Nocedal and Wright, section 15.6), by Gauss–Newton.
        """
        regularisation = Regularisation(len(self.damping), GAUSS_NEWTON)
        regularisation.damping = np.maximum(self.damping, _CORRECTION_DAMPING) * self.weights
        step = solver.step(regularisation)
        room = self.program.constraints.longest_step(trial.residuals, step.multipliers)
        return self.program.advance(trial, step.change, room / max(1.0, self._lengths(step).max()))

    def _lengths(self, step: Step) -> Array:
        """How far each piece moves, in units of what it may."""
        mesh, group, (nodes, coefficients, *_) = self.program.mesh, self.program.group, step.change
        turns = group.angle(mesh.dynamics.steer(mesh.basis.means @ coefficients))
        lengths = np.maximum(group.angle(nodes[1:]) / self._radius, turns / (2 * _RADIUS))
        if step.change.times.size:
            knots = self.program.knots
            stretches = knots.stretches(step.change.times)[knots.owners]
            lengths = np.maximum(lengths, np.maximum(stretches, -stretches / _MOST_SHRINK))
        return np.asarray(lengths)

    def _merit(self, iterate: Iterate, move: Move, fraction: float = 0.0) -> float:
        value = self.program.value(iterate) + float(np.vdot(move.step.costates, iterate.defects))
        value += float(move.step.multipliers[-1].dot(iterate.residuals[-1]))
        misfit = iterate.misfit
        if not move.seen:
            value += self.program.constraints.barrier_value(iterate.residuals)
        for (barrier, values, multipliers), change in zip(
            self._barriers(iterate, move.step), move.seen, strict=False
        ):
            seen = barrier.seen + fraction * change
            value += barrier.value(seen) + float(np.vdot(multipliers, values - seen))
            misfit += self._misfit(barrier, values - seen)
        return value + move.weight * misfit / 2

    def _barriers(self, iterate: Iterate, step: Step) -> list[tuple[SlackBarrier, Array, Array]]:
        """Each with its values and the step's multipliers."""
        multipliers = step.multipliers[len(self.program.problem.residuals) :]
        return [
            (*pair, own)
            for pair, own in zip(self.program.slacks(iterate), multipliers, strict=False)
        ]

    def _misfit(self, barrier: SlackBarrier, defect: Array) -> float:
        """As `Iterate.misfit`: each sample stands for its share of the path."""
        scales = self.program.scales
        scaled = defect / barrier.reach
        return (
            _SLACK_WEIGHT
            * scales.stiffness
            * len(scales.gaps)
            * float(np.vdot(scaled, scaled))
            / len(defect)
        )

    def _damp(self, pieces: Array) -> None:
        """Make the next steps shorter around the given pieces."""
        width = self.program.scales.support
        around = np.convolve(pieces, np.ones(2 * width + 1))[width:-width] > 0
        raised = np.minimum(_RISE * self.damping, _MOST_DAMPING)
        self.damping[around] = np.where(raised > 0, raised, _FIRST_DAMPING * self._ease)[around]
