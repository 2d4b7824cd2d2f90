"""Single shooting to a goal's tolerance, on B-splines and without any propagator."""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.goal import Goal
from lieopt.problems.terms.within import Within
from lieopt.schemes.bsplines import BSplines
from lieopt.schemes.diagonals import Diagonals, Sweeps
from lieopt.schemes.linear import LinearMesh, LinearTrajectory
from lieopt.support.arrays import Array, largest, norm
from lieopt.support.errors import DomainError
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import LEAST_TURN, Program, values_of
from lieopt.transcription.rows import Block, Rows, inequality_block
from lieopt.transcription.sites import JetHull, Sites

_STABLE = 5.0  # radians of a step; the method is stable up to 6
_MORE_STEPS, _FINER = 1.2, 1.5  # at one time, which cuts the error fourfold; and for comparison
_MOST_GROWTH = 1.05  # of the vectors' norm, beyond what is known to be true
_CHANGED, _NEARER, _OFTEN = (
    1.2,
    0.4,
    40,
)  # speed, distance and steps after which the flow is checked
_WEIGHT = (
    2  # times the energy, for a squared distance; more widens the barrier, and flux gates stall
)
_FIRST_PULL = 80  # the same for the first penalty; at 30 GHZ states stall, and 200 ends 10 % higher


class Point(NamedTuple):
    """Control points, and what they lead to. The other fields are those of `Evaluated`."""

    program: "SparseShooting"
    y: Array
    coefficients: Array
    amplitudes: Array
    """At the stages of the steps."""
    samples: list[Samples]
    residuals: list[Array]
    values: Array
    roots: Array
    """For each target, the root of its shortfall plus its tolerance: about its distance."""
    costates: Array
    """The gradient of each of the `roots` in the vectors at its time."""
    energy: float
    integrals: float
    defects: Array = np.empty(0)
    misfit: float = 0.0


def serves(problem: LinearForm) -> bool:
    """Whether a problem has only a mean tolerance, convex limits and a quadratic energy."""
    goals = [term for term in problem.inequalities if isinstance(term, Within)]
    if not goals or (goals[0].worst and problem.dynamics.members > 1):
        return False
    others = problem.costs or problem.residuals[1:] or problem.parameters
    is_plain = not (others or problem.timing or problem.dynamics.line) and problem.energy.quadratic
    return is_plain and all(term.convex and term.times is None for term in problem.limits)


class SparseShooting(Program):
    """The nonlinear program of such a problem on one mesh.

    The goal's rows are its `roots`, less what the tolerance allows. They grow as a distance does,
    so that they are as near to linear far from the goal as they are beside it.

    Args:
        accuracy: The flow's error, over the distance from the goal.
        is_pooled: Whether the members must share one branch of the goal.
    """

    mesh: LinearMesh
    rounding, firmest, stiffenings = 1e-12, 1e-9, 0

    def __init__(
        self, mesh: LinearMesh, diagonals: Diagonals, accuracy: float, is_pooled: bool
    ) -> None:
        from scipy.sparse import csr_array

        super().__init__(mesh)
        problem, self.splines, self.diagonals = self.problem, BSplines(mesh), diagonals
        self.accuracy, self.is_pooled = accuracy, is_pooled
        self.goal, self.within = cast("Goal", problem.residuals[0]), problem.inequalities[-1]
        self._tolerance = cast("Within", self.within).tolerance
        # The flow's own error must fit between this and the true tolerance.
        self._allowed = np.sqrt(self._tolerance * (1 + (1 - 3 * accuracy) ** 2))
        self.knots = problem.knots[1:].searchsorted(self.goal.times)
        self.stiffness = problem.stiffness(len({*self.goal.times}))
        self._index = np.arange(len(self.knots)).repeat(problem.dynamics.members)
        self.hulls = [JetHull(mesh, term) for term in problem.limits]
        table = self.splines.table
        self._table = csr_array(table.reshape(-1, self.splines.count))
        self.jets = [
            csr_array((hull.table @ table[hull.pieces]).reshape(-1, self.splines.count))
            for hull in self.hulls
        ]
        """For each limit, the sparse matrix from control points to the jets at its samples."""
        self._checked, self._unchecked, self._most_norm = (0.0, np.inf), 0, np.inf

    def sites(self, index: int) -> Sites:
        return self.hulls[index - 1]

    def first_point(self, y: Array, steps: Array | None = None) -> Point:
        """The point of `y`, on at least so many `steps` between the knots."""
        splines, knots = self.splines, self.problem.knots
        speed = self._speed(splines.times, splines.at(splines.times) @ splines.points(y))
        least = np.diff(knots) * (speed + self.diagonals.beat / 2) / _STABLE
        least = np.maximum(least, np.diff(self.mesh.breaks.searchsorted(knots)) / 2)
        self.take_steps(np.ceil(least if steps is None else np.maximum(least, steps)).astype(int))
        return self.resolved(y)

    def take_steps(self, steps: Array) -> None:
        self.sweeps = Sweeps(self.diagonals, self.problem.knots, steps)
        self.design = self.splines.at(self.sweeps.times)
        self.design_transposed = self.design.T.tocsr()

    def resolved(self, y: Array) -> Point:
        """The point of `y`, after adding steps until its flow is accurate."""
        self._most_norm, steps = np.inf, self.sweeps.steps
        kept = self.sweeps, self.design, self.design_transposed
        with np.errstate(all="ignore"):
            point = self._evaluate(y)
            while True:
                self.take_steps(np.ceil(_FINER * steps).astype(int))
                fine = self._evaluate(y)
                gaps = (fine.samples[0].point - point.samples[0].point).reshape(len(self.knots), -1)
                size = self.problem.dynamics.members**0.5 * np.linalg.norm(self.goal.initial)
                errors = np.maximum(norm(gaps.view(float)) / size, abs(fine.roots - point.roots))
                if (excess := largest(errors / (self.accuracy * fine.roots / 2**0.5))) <= 1:
                    break
                factor = min(max(excess ** (1 / 8), _MORE_STEPS), 2.0) if excess < np.inf else 2.0
                self.take_steps(steps := np.ceil(factor * steps).astype(int))
                kept, point = (self.sweeps, self.design, self.design_transposed), self._evaluate(y)
        self.sweeps, self.design, self.design_transposed = kept
        self._checked = self._speed(self.sweeps.times, point.amplitudes), point.roots.min()
        known = np.linalg.norm(point.samples[0].point)
        self._unchecked, self._most_norm = (
            0,
            _MOST_GROWTH * max(known, size * len(self.knots) ** 0.5),
        )
        return point

    def accepted(self, iterate: Point) -> Point:
        (speed, root), self._unchecked = self._checked, self._unchecked + 1
        is_faster = self._speed(self.sweeps.times, iterate.amplitudes) > _CHANGED * speed
        is_due = is_faster or iterate.roots.min() < _NEARER * root or self._unchecked >= _OFTEN
        return self.resolved(iterate.y) if is_due else iterate

    def advance(self, iterate: Point, change: Array) -> Point:
        point = self._evaluate(iterate.y + change)
        if not np.linalg.norm(point.samples[0].point) <= self._most_norm:
            raise DomainError("a step turns too far for its flow to be computed")
        return point

    def rows(self, iterate: Point) -> Rows:
        knots, energy = self.problem.knots, iterate.energy + self.stiffness
        walls: list[tuple[object, Block]] = []
        for index, term in enumerate(self.problem.limits, 1):
            parts = iterate.samples[index], iterate.residuals[index], knots[-1] / (len(knots) - 1)
            walls.append((term, inequality_block(term, *parts, energy)))
        unit, give = np.sqrt(self._tolerance)[:, None], 1 / energy
        walls.append(
            (
                self.within,
                Block(unit.shape, 0.0, give, unit, give, _WEIGHT * energy, self.accuracy * unit),
            )
        )
        return Rows([Block(iterate.residuals[0].shape, np.inf, 1.0, 1.0)], walls)

    @property
    def first_relaxation(self) -> float:
        return 1 / _FIRST_PULL

    def trajectory(self, iterate: Point) -> LinearTrajectory:
        return LinearTrajectory(
            self.mesh.for_coefficients(iterate.coefficients), iterate.coefficients
        )

    def distances(self, residual: Array) -> Array:
        """The root mean square over the members."""
        squared = norm(residual) ** 2 + self.goal.excess(residual, self._index)
        return np.asarray(np.sqrt(np.maximum(squared.reshape(len(self.knots), -1).mean(1), 0.0)))

    def negligible(self, iterate: Point) -> float:
        return LEAST_TURN**2 * self.stiffness

    def noise(self, iterate: Point, duals: Duals) -> float:
        goals = duals.multipliers[-len(self.knots) :]
        return self.rounding * (iterate.energy + float(abs(goals).sum()))

    def _speed(self, t: Array, amplitudes: Array) -> float:
        """A bound on how fast the vectors turn in the drift's frame."""
        return largest(abs(self.diagonals.weights(t, amplitudes)) @ self.diagonals.norms)

    def _evaluate(self, y: Array) -> Point:
        problem, dynamics, points = self.problem, self.problem.dynamics, self.splines.points(y)
        amplitudes = self.design @ points
        vectors = self.sweeps.forward(amplitudes)[self.knots].reshape(-1, *dynamics.initial.shape)
        if not largest(vectors) < math.inf:  # too few steps; only a comparison may see this
            vectors = np.full(vectors.shape, 1 / self.rounding, complex)
        at_goal = self._samples(np.asarray(self.goal.times)[self._index], vectors, 0, self._index)
        residual, shortfalls, slopes = self.goal.mean_shortfalls(at_goal, self.is_pooled)
        roots = np.sqrt(np.maximum(shortfalls, -self._tolerance / 2) + self._tolerance)
        costates = slopes.reshape(len(roots), dynamics.members, *dynamics.initial.shape)
        samples, blocks = [at_goal], [residual]
        for hull, jets in zip(self.hulls, self.jets, strict=True):
            samples.append(self._samples(hull.times, None, jets @ points, slice(None)))
            blocks.append(hull.rows(values_of(hull.term, samples[-1])))
        samples.append(at_goal)
        blocks.append((roots - self._allowed)[:, None])
        coefficients = (self._table @ points).reshape(self.mesh.count, -1, problem.dynamics.width)
        energy, values = self.energy.total(coefficients), np.concatenate(blocks, axis=None)
        goals = roots, costates / (2 * roots[:, None, None, None])
        return Point(
            self, y, coefficients, amplitudes, samples, blocks, values, *goals, energy, energy
        )

    def _samples(self, t: Array, point: Any, jet: Any, index: Any) -> Samples:
        dynamics, count = self.problem.dynamics, len(t)
        jet = np.empty((count, 0, dynamics.width)) if point is not None else jet
        jet = jet.reshape(count, jet.size // (count * dynamics.width), dynamics.width)
        return Samples(t, point, jet, np.empty((count, 0)), index, dynamics)
