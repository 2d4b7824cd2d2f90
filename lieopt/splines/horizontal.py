"""The Gauss–Newton model of a curve in a symmetric space, whichever way time runs.

Such a curve carries a frame, in which its misses and its amplitudes are measured. A change of the
curve turns the later frames, and plain Gauss–Newton counts that turn as a change of both, although
the cost does not depend on it. The start would then seem more certain than the end.
"""

import numpy as np

from lieopt.problems.terms.base import Constraint, Cost, Residual, Samples
from lieopt.support.arrays import Array
from lieopt.transcription.duals import Duals
from lieopt.transcription.iterate import Iterate
from lieopt.transcription.model import Model
from lieopt.transcription.stages import Summand


def gauss_newton(iterate: Iterate, floors: float = 1.0) -> Model:
    """The Gauss–Newton model at an iterate, in which turning a frame changes nothing.

    `floors` is a factor on the variances that stand in for those of exact data.
    """
    duals = Duals(iterate.program.rows(iterate), iterate)
    controls = iterate.program.mesh.dynamics.controls
    if floors != 1:
        factors = np.ones(len(duals.floor))
        factors[duals.rows.residuals] = floors
        duals.scale_floors(factors)
    return Model(iterate, duals) if controls is None else _HorizontalModel(iterate, duals, controls)


class _HorizontalResidual(Residual):
    def __init__(self, term: Residual, projector: Array) -> None:
        self.term, self.projector, self.times, self.sigma = term, projector, term.times, term.sigma

    def __call__(self, at: Samples) -> Array:
        return self.term(at)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        jacobian, hessian = self.term.derivatives(at, weights)
        return jacobian @ self.projector, hessian


class _HorizontalCost(Cost):
    """A cost with only the convex part of its horizontal Hessian, which is alike in every frame."""

    def __init__(self, term: Cost, projector: Array) -> None:
        self.term, self.projector = term, projector

    def __call__(self, at: Samples) -> Array:
        return self.term(at)

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        gradient, hessian = self.term.derivatives(at)
        if self.term.use_point:
            rank = len(self.projector)
            values, axes = np.linalg.eigh(
                self.projector @ hessian[:, :rank, :rank] @ self.projector
            )
            hessian = hessian.copy()
            hessian[:, :rank, :rank] = axes * np.maximum(values, 0)[:, None] @ axes.mT
        return gradient, hessian


class _HorizontalModel(Model):
    def __init__(self, iterate: Iterate, duals: Duals, controls: Array) -> None:
        self._projector = controls.T @ controls
        vertical = np.eye(len(self._projector)) - self._projector
        self._turning = iterate.program.group.bracket(vertical[:, None], controls) @ controls.T
        """How each coordinate of η turns each amplitude, `(d, m, m)`."""
        super().__init__(iterate, duals)

    def constraint(self, index: int) -> Constraint:
        targets = _HorizontalResidual(self.program.problem.residuals[0], self._projector)
        return super().constraint(index) if index else targets

    def cost(self, index: int) -> Cost:
        return _HorizontalCost(super().cost(index), self._projector)

    def energy_summand(self) -> Summand:
        """The energy's Hessian in the change of the amplitudes, less their mean turn."""
        coefficients, flow = self.iterate.coefficients, self.flow_derivatives[0]
        middle = (np.eye(self.rank, size := flow.shape[-1]) + flow[:, : self.rank]) / 2
        turned = np.einsum("ijm,dma->ijad", coefficients, self._turning)
        change = np.eye(size)[self.states :] - turned.reshape(len(flow), -1, self.rank) @ middle
        return Summand(None, change.mT @ self.program.energy.convex_hessian(coefficients) @ change)
