"""Single shooting to a goal's tolerance, on B-splines and without any propagator."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.lagrangians import Quadratic
from lieopt.problems.linear import LinearForm
from lieopt.problems.terms.base import Inequality, Samples, Term
from lieopt.problems.terms.goal import Goal, Shortfalls
from lieopt.problems.terms.within import Within
from lieopt.schemes.bsplines import BSplines
from lieopt.schemes.diagonals import Diagonals
from lieopt.schemes.linear import LinearMesh, LinearTrajectory
from lieopt.schemes.pieces import Path
from lieopt.support.arrays import Array, largest, norm
from lieopt.support.errors import DomainError
from lieopt.support.tableau import gauss
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import LEAST_TURN, Program, values_of
from lieopt.transcription.rows import Block, Rows, inequality_block
from lieopt.transcription.sites import Sites, sites_for
from lieopt.transcription.spline_flow import SplineFlow, fewest_steps

# The flow's allowed error over the distance from the goal: on the first mesh, and on later ones.
ROUGH_FLOW, FINE_FLOW = 2e-2, 2e-4
_MOST_GROWTH = 1.05  # the largest factor on the vectors' norm, beyond what is known to be true
# The flow's error is measured anew after these factors on speed or distance, or this many steps.
_FASTER, _NEARER, _OFTEN = 1.2, 0.4, 40
_ON_ONE_BRANCH = 0.3  # the shortfall that ends pooling; an 8-level gate's next branch is at twice
# The merit function's weight on a squared distance, in costs. More widens the barrier, and stalls.
_MERIT = 2


class Point(NamedTuple):
    """An iterate of sparse shooting, with free control points y. Most fields are `Evaluated`'s."""

    program: "SparseShooting"
    y: Array
    coefficients: Array
    weights: Array
    """The controls' coefficients at the stages of the steps."""
    goal: Shortfalls
    roots: Array
    """The root of each shortfall plus its tolerance, `(j, 1 or members)`: about a distance."""
    samples: list[Samples]
    residuals: list[Array]
    values: Array
    energy: float
    integrals: float
    defects: Array = np.empty(0)
    misfit: float = 0.0


def tolerance_of(problem: LinearForm) -> Within | None:
    """The term that holds the goal to its tolerance, if there is one."""
    return next((term for term in problem.inequalities if isinstance(term, Within)), None)


def serves(problem: LinearForm) -> bool:
    """Whether a problem has a tolerance, no least duration, and only terms that this model has."""
    goal, within = cast("Goal", problem.residuals[0]), tolerance_of(problem)
    is_quickest = problem.timing is not None and problem.timing.time_cost == np.inf
    if within is None or is_quickest or problem.residuals[1:] or not problem.energy.quadratic:
        return False
    if problem.parameters > goal.parameters * (goal.finds_parameters and not within.worst):
        return False
    return all(map(_is_served, [*problem.costs, *problem.limits]))


def nearest_served(problem: LinearForm) -> LinearForm | None:
    """The problem without the parts that this model lacks; `None` if even that is not served."""
    source, energy = problem.source, problem.energy
    lagrangian = Quadratic(energy.depth, energy.gentle_inertia(float(problem.knots[-1])))
    terms, worst = [*filter(_is_served, source.terms)], source.worst and not problem.parameters
    form = standard_form(replace(source, lagrangian=lagrangian, terms=terms, worst=worst))
    return form if serves(form) else None


def _is_served(term: Term) -> bool:
    if isinstance(term, Inequality):
        return (
            term.times is None and not term.use_point and (term.convex or term.budget is not None)
        )
    return term.times is None and not term.depth


class SparseShooting(Program):
    """The nonlinear program of sparse shooting on one mesh, for a problem that it `serves`.

    The goal's rows are its `roots`, less what the tolerance allows. They grow as a distance does,
    so that they are as near to linear far from the goal as they are beside it.

    Args:
        accuracy: The flow's allowed error, over the distance from the goal.
        is_pooled: Whether the members must share one branch of the goal until they are near it.

    Attributes:
        bands: The maps from control points to the jets at the limits' samples.
        band_of: For each limit, which of the `bands` is its own.
    """

    mesh: LinearMesh
    rounding, firmest, stiffenings = 1e-12, 1e-9, 0
    collapse = 0.1  # with 0 or with 0.3, the GHZ state of eight qubits takes twice as long

    def __init__(
        self, mesh: LinearMesh, diagonals: Diagonals, accuracy: float, is_pooled: bool
    ) -> None:
        super().__init__(mesh)
        problem, self.splines, self.diagonals = self.problem, BSplines(mesh), diagonals
        self.accuracy, self.dynamics = accuracy, mesh.dynamics
        self.goal = cast("Goal", problem.residuals[0])
        self.within = cast("Within", tolerance_of(problem))
        self._tolerance = self.within.tolerance[:, None]
        # The flow's own error must fit between this and the true tolerance.
        self._allowed = np.sqrt(self._tolerance * (1 + (1 - 3 * accuracy) ** 2))
        self.knots = problem.knots[1:].searchsorted(self.goal.times)
        self.stiffness = problem.stiffness(len({*self.goal.times}))
        self._index = np.arange(len(self.knots)).repeat(self.dynamics.members)
        self._phases: Array | None = None
        if is_pooled and self.dynamics.members > 1:
            populations = (abs(self.dynamics.starts) ** 2).sum(1)
            rates = np.vecdot(populations, diagonals.rates) / populations.sum(1)
            self._phases = np.exp(1j * np.outer(self.goal.times, rates)).ravel()
        rule = gauss(mesh.basis.size)
        self._sites = [sites_for(mesh, term, rule) for term in problem.limits]
        kinds = [(type(each), each.term.depth) for each in self._sites]
        distinct = dict(zip(kinds, self._sites, strict=True))
        self.bands = [self.splines.band(each.table, each.pieces) for each in distinct.values()]
        self.band_of = [[*distinct].index(kind) for kind in kinds]
        self._jets = [band.sparse() for band in self.bands]
        self._checked, self._unchecked, self._most_norm = (0.0, np.inf), 0, np.inf

    def sites(self, index: int) -> Sites:
        return self._sites[index - 1]

    def first_point(self, path: Path, steps: Array | int = 0) -> Point:
        """The point nearest to a `path`, with at least `steps` flow steps in each interval."""
        y = self.splines.nearest(path.amplitudes(self.splines.times))
        fewest = fewest_steps(self.splines, self.diagonals, self.splines.points(y)[None])
        self.flow = SplineFlow(self.splines, self.diagonals, np.maximum(fewest, steps))
        return self.resolved(y)

    @np.errstate(all="ignore")
    def resolved(self, y: Array) -> Point:
        """The point of `y`, after adding steps until its flow is accurate."""
        point = self._evaluate(y, self.flow)
        while not (excess := self._flow_error(point) / self.accuracy) <= 1:
            self.flow = SplineFlow(self.splines, self.diagonals, self.flow.steps_for(excess))
            point = self._evaluate(y, self.flow)
        self._checked = self._speed(point), point.roots.max(1).min()
        first = np.linalg.norm(self.dynamics.starts) * len(self.knots) ** 0.5
        known = max(np.linalg.norm(point.samples[0].point), first)
        self._unchecked, self._most_norm = 0, _MOST_GROWTH * known
        return point

    def accepted(self, iterate: Point) -> Point:
        if self._phases is not None and iterate.goal.values.max() < _ON_ONE_BRANCH:
            self._phases = None
            return self.resolved(iterate.y)
        (speed, root), self._unchecked = self._checked, self._unchecked + 1
        is_faster = self._speed(iterate) > _FASTER * speed
        is_nearer = iterate.roots.max(1).min() < _NEARER * root
        return (
            self.resolved(iterate.y)
            if is_faster or is_nearer or self._unchecked >= _OFTEN
            else iterate
        )

    def advance(self, iterate: Point, change: Array) -> Point:
        point = self._evaluate(iterate.y + change, self.flow)
        if not np.linalg.norm(point.samples[0].point) <= self._most_norm:
            raise DomainError("a step turns too far for its flow to be computed")
        return point

    def goal_slopes(self, point: Point) -> Array:
        """The gradients of the goal's rows in the `weights`, `(rows, times, controls)`."""
        shape, found = (len(self.knots), *self.dynamics.starts.shape), []
        shares = 1.0 if self.diagonals.is_apart else self.dynamics.shares
        costates = point.goal.slopes.reshape(shape) * (shares / (2 * point.roots))[..., None, None]
        for knot, costate in zip(self.knots, costates, strict=True):
            kicks = np.zeros((1, knot + 1, *costate.shape), complex)
            kicks[0, knot] = costate
            found.append(self.flow.sweeps.backward(point.weights, kicks))
        return np.concatenate(found)

    def gradients(self, point: Point) -> tuple[Array, Array]:
        """The gradients in y of the cost, and of the budgets' and the goal's rows."""
        points, delivery, rows = self.splines.points(point.y), self.flow.delivery, []
        slope = self.problem.energy.lower(self.splines.energy @ points)
        if costs := self.problem.costs:
            slopes = sum(term.derivatives(point.samples[-1])[0] for term in costs)
            forces = (self._cost_weights(self.flow)[:, None] * slopes).view(complex)[None]
            kicks = np.zeros((1, len(self.flow.steps), *self.dynamics.starts.shape), complex)
            slopes = self.flow.sweeps.backward(point.weights, kicks, forces)
            slope += delivery.pull_back(points[None], slopes).sum(0)
        for index, term in enumerate(self.problem.limits):
            if term.budget is not None:
                at, width = point.samples[1 + index], point.residuals[1 + index].size
                jacobian = term.derivatives(at, np.zeros((len(at.t), width)))[0]
                weighted = (self._sites[index].weights[:, None, None] * jacobian).swapaxes(0, 1)
                transposed = self._jets[self.band_of[index]].T
                rows += [transposed @ each.reshape(-1, points.shape[1]) for each in weighted]
        rows += [*delivery.pull_back(points[None], self.goal_slopes(point))]
        free = self.splines.free
        return slope[free].ravel(), np.array(rows)[:, free].reshape(len(rows), -1)

    def rows(self, iterate: Point) -> Rows:
        knots, cost = self.problem.knots, abs(iterate.integrals) + self.stiffness
        walls: list[tuple[object, Block]] = []
        for index, term in enumerate(self.problem.limits, 1):
            parts = iterate.samples[index], iterate.residuals[index], knots[-1] / (len(knots) - 1)
            walls.append((term, inequality_block(term, *parts, cost)))
        count = iterate.roots.shape[1]
        unit = np.sqrt(self._tolerance).repeat(iterate.roots.shape[1], 0)
        give, weight = count / cost, _MERIT * cost / count
        goal = Block(unit.shape, 0.0, give, unit, give, weight, self.accuracy * unit)
        return Rows(
            [Block(iterate.residuals[0].shape, np.inf, 1.0, 1.0)], [*walls, (self.within, goal)]
        )

    def trajectory(self, iterate: Point) -> LinearTrajectory:
        mesh = self.mesh.for_coefficients(iterate.coefficients)
        return LinearTrajectory(mesh, iterate.coefficients, iterate.goal.parameters)

    def shortfalls(self, iterate: Point) -> Array:
        return iterate.goal.values.reshape(len(self.knots), -1)

    def distances(self, residual: Array) -> Array:
        """The distance to each target, as the root mean square over the members."""
        squared = norm(residual) ** 2 + self.goal.excess(residual, self._index)
        return np.asarray(np.sqrt(np.maximum(self.dynamics.mean(squared), 0.0)))

    def negligible(self, iterate: Point) -> float:
        return LEAST_TURN**2 * self.stiffness

    def noise(self, iterate: Point, duals: Duals) -> float:
        goals = duals.multipliers[-iterate.roots.size :]
        return self.rounding * (abs(iterate.integrals) + float(abs(goals).sum()))

    def _speed(self, point: Point) -> float:
        return self.diagonals.speed(self.flow.sweeps.times, point.weights)

    def _flow_error(self, point: Point) -> float:
        """The flow's error, as measured against finer steps, over the distance from the goal."""
        fine = self._evaluate(point.y, self.flow.finer)
        if max(largest(each.samples[0].point) for each in (point, fine)) >= 1 / self.rounding:
            return np.inf
        changes = (fine.samples[0].point - point.samples[0].point).reshape(len(self.knots), -1)
        errors = norm(changes.view(float)) / np.linalg.norm(self.dynamics.starts)
        errors = np.maximum(errors, abs(fine.roots - point.roots).max(1))
        return largest(errors / fine.roots.max(1)) * 2**0.5

    def _evaluate(self, y: Array, flow: SplineFlow) -> Point:
        dynamics, points = self.dynamics, self.splines.points(y)
        weights = flow.delivery.coefficients(points[None])
        vectors = flow.sweeps.forward(weights)[0, self.knots].reshape(-1, *dynamics.initial.shape)
        if not largest(vectors) < 1 / self.rounding:  # too few steps, which the caller detects
            vectors = np.full(vectors.shape, 1 / self.rounding, complex)
        at_goal = self._samples(np.asarray(self.goal.times)[self._index], vectors, self._index)
        goal = self.goal.shortfalls(at_goal, dynamics.shares, self._phases)
        held = goal.values if self.diagonals.is_apart else dynamics.mean(goal.values)
        held = np.maximum(held.reshape(len(self.knots), -1), -self._tolerance / 2)
        roots = np.sqrt(held + self._tolerance)

        samples, blocks = [at_goal], [goal.residual]
        jets = [matrix @ points for matrix in self._jets]
        for sites, band in zip(self._sites, self.band_of, strict=True):
            samples.append(self._samples(sites.times, None, jet=jets[band]))
            blocks.append(sites.rows(values_of(sites.term, samples[-1])))
        samples.append(at_goal)
        blocks.append((roots - self._allowed).reshape(-1, 1))

        coefficients = self.splines.coefficients(points)
        integrals = energy = self.energy.total(coefficients)
        if costs := self.problem.costs:
            along = flow.sweeps.along().reshape(-1, *dynamics.initial.shape)
            samples.append(self._samples(flow.sweeps.times.repeat(dynamics.members), along))
            integrals += sum(
                self._cost_weights(flow).dot(values_of(term, samples[-1])) for term in costs
            )
        rows = samples, blocks, np.concatenate(blocks, axis=None)
        return Point(self, y, coefficients, weights, goal, roots, *rows, energy, integrals)

    def _cost_weights(self, flow: SplineFlow) -> Array:
        return np.outer(flow.sweeps.weights, self.dynamics.shares).ravel()

    def _samples(
        self, t: Array, point: Any, index: Any = slice(None), jet: Array | None = None
    ) -> Samples:
        shape = len(t), self.dynamics.width
        jet = np.empty(0) if jet is None else jet
        jet = jet.reshape(shape[0], jet.size // math.prod(shape), shape[1])
        return Samples(t, point, jet, np.empty((len(t), 0)), index, self.dynamics)
