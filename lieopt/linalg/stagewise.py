"""What the linear solvers of multiple shooting share: steps that are damped stretch by stretch."""

from abc import abstractmethod

import numpy as np

from lieopt.linalg.base import LinearSolver, Outcome, Proposal, Step
from lieopt.linalg.regularisation import Regularisation
from lieopt.linalg.valley import Valley
from lieopt.support.arrays import Array, combine, is_zero, largest, norm
from lieopt.transcription.duals import Duals
from lieopt.transcription.iterate import Iterate
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting

_RADIUS = 1.5  # radians that a step may move a node, until longer steps have proved safe
_PACE = 0.8  # the most that a step may change the logarithm of an interval's length
_RESOLVES = 4  # the most solves, with ever more damping, before a long step is just cut short
_RECOVERY = 2  # levels of curvature that each step tries to win back
_NEARLY_DONE = 1e-4  # the relative decrease in cost below which damping is dropped fast
# Levenberg–Marquardt weights, in units of a piece's defect weight, and the factors on them
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 0.003, 0.3, 1e9
_INCREASE, _DECREASE, _FINAL_DECREASE = 8, 4, 64
_LEAST_EASE = 1e-6
_WORST = 0.1  # pieces whose defects cost this share of the worst one's are damped too
_RIDGE_GROWTH = 1e3
_HELD = 1e15  # times the weakest stiffness: a ridge under which the first state cannot move


class StagewiseSolver(LinearSolver):
    """A linear solver that damps and discounts locally, so that one stretch does not slow the rest.

    Attributes:
        model: The model of the last proposal.
        ridge: The stiffness that holds the first state: the program's `ridge`, or more.
    """

    model: Model

    def __init__(self, program: MultipleShooting) -> None:
        self.program, self.ridge, count = program, program.scales.ridge, program.mesh.count
        self.regularisation, self.valley = Regularisation(count), Valley(program.problem)
        self._damping = np.zeros(count)
        self._radius, self._decrease = _RADIUS, np.inf
        self._ease = 1.0  # the factor on the first and the least damping
        self._is_confined = False
        dynamics = program.mesh.dynamics
        self.angles = dynamics.group.angle(dynamics.steer(np.eye(dynamics.width)))
        """The angle by which a unit of each amplitude turns."""
        # About the angle of a change whose entries are all 1
        self._most_turn = float(max(self.angles.sum(), dynamics.rank))

    @abstractmethod
    def solve(self, model: Model, regularisation: Regularisation) -> Step:
        """The model's minimum, after discounting its curvature until it is convex."""

    @abstractmethod
    def negative_curvature(self) -> Step | None:
        """A direction of negative curvature in the last model, if there is one."""

    def propose(self, iterate: Iterate, duals: Duals, negligible: float) -> Proposal:
        is_released, regularisation = self._loosen(), self.regularisation
        if hasattr(self, "model"):
            del self.model  # so that two are never held at once
        model = self.model = Model(iterate, duals)
        for _ in range(_RESOLVES):
            regularisation.damping = self._damping * self.program.scales.defect_weights
            step = self.solve(model, regularisation)
            lengths = self._lengths(step.change)
            if (longest := largest(lengths)) <= 1 or not duals.has_stepped:
                break
            if is_released:
                # In a long flat valley, zero damping is too little and the usual first too much.
                self._ease, is_released = max(self._ease / _INCREASE, _LEAST_EASE), False
            self._damp(lengths > 1)
        self._is_confined = longest > 1
        verdict = 1 / max(1.0, longest), regularisation.is_semidefinite, not is_zero(self._damping)
        return Proposal(step, model.estimates, model.compliances, *verdict)

    def adapt(self, outcome: Outcome) -> None:
        self._decrease = outcome.decrease
        self._radius = _RADIUS if outcome.cuts else self._radius * (1 + self._is_confined)
        if outcome.cuts > self.model.duals.has_walls:  # a barrier alone may cut a step once
            misfits = self.program.scales.defect_weights * norm(outcome.trial.defects) ** 2
            self._damp(misfits >= _WORST * misfits.max())
        self.valley.follow(outcome.scale, outcome.decrease)
        if self.valley.is_entered:
            self.ridge = min(_RIDGE_GROWTH * self.ridge, _HELD * self.program.scales.weakest)

    def length(self, change: Array) -> float:
        return largest(self._means(change))

    def nonlinearity(self, step: Step) -> float:
        """About the share by which a step changes a sum of squares' Hessian, beside `length`.

        It comes from the nodes, the parameters and the costates that weight the flow's curvature. A
        delay also changes which samples a piece has, so then the share is infinite.
        """
        model, d = self.model, self.program.group.dim
        if model.duals.has_walls or self.program.shift or not is_zero(self.regularisation.levels):
            return np.inf
        moves = step.costates[:, :d] - model.duals.costates[:, :d]
        moves /= self.program.scales.defect_weights[:, None]
        return max(largest(step.change[:, : model.states]), largest(moves))

    def escapes(self) -> list[Step]:
        if (way := self.negative_curvature()) is None:
            return []
        program, mesh, change = self.program, self.program.mesh, way.change
        amplitudes = mesh.basis.jets[:, 0] @ program.coefficients_of(change)
        size = max(largest(change[:, : mesh.dynamics.rank]), largest(amplitudes))
        if program.problem.timing is not None:
            size = max(size, 2 * largest(change[:, program.states - 2]))
        lengths = [1.0]
        if largest(mesh.group.angle(mesh.dynamics.steer(amplitudes))) < 1e-3 * size:
            # A translation has no natural unit, so the curve's own size is tried too.
            lengths.append(largest(self.model.iterate.coefficients[:, 0]))
        return [way.times(length / size) for length in lengths]

    def regularise(self) -> None:
        self.ridge *= _RIDGE_GROWTH

    def _loosen(self) -> bool:
        """Move back towards Newton's step. Returns whether that has ended all damping."""
        if not is_zero(levels := self.regularisation.levels):
            np.maximum(levels - _RECOVERY, 0, out=levels)
        if is_zero(self._damping):
            return False
        self._damping /= _FINAL_DECREASE if self._decrease <= _NEARLY_DONE else _DECREASE
        least = _LEAST_DAMPING * self._ease / self.program.scales.drift_factor
        self._damping *= self._damping > least
        return is_zero(self._damping)

    def _means(self, change: Array) -> Array:
        return combine(self.program.mesh.basis.means, self.program.coefficients_of(change))

    def _lengths(self, change: Array) -> Array:
        """Each piece's move over the allowed move. Turns that are surely short count as 0."""
        program, dynamics = self.program, self.program.mesh.dynamics
        lengths = np.zeros(1)
        if largest(change) * self._most_turn > _RADIUS:
            turns = self.model.expanded(change[1:, : dynamics.rank])
            on_pieces = dynamics.group.angle(dynamics.steer(self._means(change))) / (2 * _RADIUS)
            lengths = np.maximum(dynamics.group.angle(turns) / self._radius, on_pieces)
        if program.problem.timing is not None:
            lengths = np.maximum(lengths, abs(change[:-1, program.states - 2]) / _PACE)
        return lengths

    def _damp(self, pieces: Array) -> None:
        """Make the next steps shorter around the given pieces."""
        width = self.program.scales.support
        around = np.convolve(pieces, np.ones(2 * width + 1))[width:-width] > 0
        raised = np.minimum(_INCREASE * self._damping, _MOST_DAMPING)
        self._damping[around] = np.where(raised > 0, raised, _FIRST_DAMPING * self._ease)[around]
