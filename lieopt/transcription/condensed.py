"""The condensed program: the amplitudes are the only unknowns, so every iterate is a true path."""

from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import Samples, variances
from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.problems.terms.goal import MeanGoal
from lieopt.schemes.linear import ROUNDING, LinearMesh
from lieopt.schemes.pieces import Path
from lieopt.support.arrays import Array, is_zero, largest
from lieopt.support.errors import DomainError
from lieopt.transcription.constraints import Constraints
from lieopt.transcription.integral import Integral
from lieopt.transcription.modes import Modes
from lieopt.transcription.penalty import Penalty

# An equality is this much stiffer than the curve. Cholesky's method then keeps four digits of the
# step along the constraints, and still holds those that the controls move only feebly.
_EQUALITY = 1e12


class Point(NamedTuple):
    """Amplitudes, and what they lead to."""

    y: Array
    coefficients: Array
    weights: Array
    """Of the operators at the nodes."""
    vectors: Array
    """At the nodes, `(members, pieces, nodes, k, n)`."""
    reached: Samples
    """At the times of the targets."""
    residual: Array
    excess: Array
    """The goal's, for each target with σ > 0."""
    energy: float
    integrals: float
    """The energy and the costs along the path."""


class CondensedProgram:
    """The nonlinear program of a linear problem on one mesh.

    Attributes:
        accuracy: That of the flows.
        soft: For each target, whether its σ leaves a miss large enough to have an excess.
        reaching: The piece that ends at each target.
    """

    def __init__(self, mesh: LinearMesh) -> None:
        self.mesh, self.problem, self.dynamics = mesh, mesh.problem, mesh.dynamics
        self.modes, self.energy, self.accuracy = Modes(mesh), Integral(mesh), ROUNDING
        (goal,) = self.problem.residuals
        assert isinstance(goal, MeanGoal)
        self.goal, self.reaching = goal, np.searchsorted(mesh.breaks[1:], goal.times)
        self._times = goal.times[goal.index]
        self.stiffness = self.problem.stiffness(len({*goal.times} - {0.0}))
        self.parameter_unit = self.stiffness**-0.5  # a radian then counts as one of the path does
        floor = np.full(1, 1 / (_EQUALITY * self.stiffness))
        self.penalty = Penalty(variances(goal.sigma, len(goal.times)), floor)
        self.soft: Array = np.asarray((self.penalty.variance >= floor).all(1))
        self.any_soft = not is_zero(self.soft)
        self.constraints = Constraints(mesh, [self.penalty], self.stiffness)

    def fit(self, path: Path, margin: float) -> Array:
        """The y of `path`, drawn towards the middle of any bounds until it is `margin` inside."""
        parameters = getattr(path, "parameters", np.empty(0))
        if len(parameters) != self.problem.parameters:
            parameters = np.zeros(self.problem.parameters)
        return np.append(self._fit(path, margin), parameters / self.parameter_unit)

    def _fit(self, path: Path, margin: float) -> Array:
        y = self.modes.nearest(self.mesh.fit(path))
        if (barrier := self.constraints.barrier) is None:
            return y
        middle = self.modes.nearest(self._middle())
        within, wanted = (barrier.slack(self.coefficients(each)) for each in (middle, y))
        shares = (1 - margin) * within / np.maximum(within - wanted, 1e-300 + 1e-3 * within)
        return np.asarray(middle + min(1.0, shares.min()) * (y - middle))

    def evaluate(self, y: Array) -> Point:
        mesh, dynamics, coefficients = self.mesh, self.dynamics, self.coefficients(y)
        weights = mesh.weights(coefficients)
        vectors, ends = mesh.carry(weights, dynamics.initial, self.accuracy)
        ends = ends[:, mesh.steps - 1 :: mesh.steps].swapaxes(0, 1).take(self.reaching, axis=0)
        if not largest(ends) < np.inf:
            raise DomainError("a step turns too far for its flow to be computed")
        vectors = vectors.reshape(dynamics.members, mesh.count, -1, *dynamics.initial.shape)
        reached = self._samples(self._times, ends, self.goal.index, self.parameters(y))
        residual = self.goal(reached)
        excess = self.goal.excess(residual) * self.soft if self.any_soft else np.zeros(1)
        integrals = energy = self.energy.total(coefficients)
        for cost in self.problem.costs:
            values = cost(self.along(vectors)).reshape(vectors.shape[:3]).mean(0)
            integrals += float(mesh.lengths @ values @ mesh.quadrature.weights)
        return Point(
            y, coefficients, weights, vectors, reached, residual, excess, energy, integrals
        )

    def along(self, vectors: Array, span: slice = slice(None)) -> Samples:
        """The samples of every member at the nodes of some pieces."""
        times = np.tile(self.mesh.times[span].ravel(), len(vectors))
        return self._samples(times, vectors[:, span], slice(None), np.empty(0))

    def value(self, point: Point) -> float:
        """The cost as the penalty now stands, without the barrier."""
        value = point.integrals + self.penalty.value(point.residual)
        if self.any_soft:
            value += float((point.excess / self.penalty.effective[:, 0]).sum()) / 2
        return value

    def merit(self, point: Point) -> float:
        barrier = self.constraints.barrier
        return self.value(point) + (0.0 if barrier is None else barrier.value(point.coefficients))

    def true_excess(self, point: Point) -> float:
        """What the goal's excess adds to the true cost."""
        return float((point.excess / np.where(self.soft, self.penalty.variance[:, 0], 1)).sum()) / 2

    def coefficients(self, y: Array) -> Array:
        return np.asarray(self.modes.offset + self.modes.change(y))

    def parameters(self, y: Array) -> Array:
        return np.asarray(y[len(y) - self.problem.parameters :] * self.parameter_unit)

    def _samples(self, t: Array, vectors: Array, index: Array | slice, own: Array) -> Samples:
        points = np.ascontiguousarray(vectors).reshape(len(t), *self.dynamics.initial.shape)
        unread = np.empty((len(t), 0, self.dynamics.width)), own[None].repeat(len(t), 0)
        return Samples(t, points, *unread, index, self.dynamics)

    def _middle(self) -> Array:
        """Coefficients well inside the bounds: all but the ends' Bézier points are one value."""
        mesh, limits = self.mesh, self.problem.limits
        assert limits is not None
        clear = np.minimum(
            (limits[:, 1] - limits[:, 0]) / 2, len(self.goal.times) / mesh.breaks[-1]
        )
        points = np.zeros(self.modes.offset.shape) + np.clip(
            0, limits[:, 0] + clear, limits[:, 1] - clear
        )
        for side in {FIRST, LAST} & set(self.problem.fixed):
            points[side, side] = self.problem.fixed[side]
        return np.linalg.solve(mesh.basis.bernstein, points * mesh.lengths[:, None, None])
