"""Single shooting: the amplitudes are the only unknowns, so every iterate is a true path."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lieopt.problems.retiming import stretches_of
from lieopt.problems.terms.base import Samples, Term, variances
from lieopt.problems.terms.goal import Goal
from lieopt.problems.terms.within import Within
from lieopt.schemes.filters import filtered
from lieopt.schemes.linear import ROUNDING, LinearMesh, LinearTrajectory
from lieopt.schemes.pieces import Path
from lieopt.support.arrays import Array, is_zero, kron, largest, norm
from lieopt.support.errors import DomainError
from lieopt.transcription.duals import Duals
from lieopt.transcription.modes import Modes
from lieopt.transcription.program import LEAST_TURN, Linear, Program, values_of
from lieopt.transcription.rows import Block, Rows, inequality_block
from lieopt.transcription.sites import Sites, sites_for

# An equality is this much stiffer than the curve. Cholesky's method then keeps four digits of the
# step along the constraints, and still holds those that the controls move only feebly.
_EQUALITY = 1e12
_EXCESS_ROUNDING = 1e-11  # of a flow, and so of an excess that is of first order in it
_STRETCH = 0.1  # the logarithm of a stretch that counts as a radian of the path
STEP_TURN = 4.5  # a bound in radians; the true turn is less, and the error then near 1e-10
# The merit function's weight on a goal's violation, in costs. Without it the steps trade a
# composite pulse for a cheap one that misses, in 7 % of the yardstick's drives with a tolerance.
_GOAL_MERIT = 3.0
# How far a step may leave a goal's tolerance, in tolerances. From well inside, the merit function
# hardly feels that wall, and 1 in 200 drives would leap from a composite pulse into a trap.
_MOST_OUTSIDE = 1.0
_FARTHEST = 2.0  # the largest logarithm of a stretch of time on one mesh


class Point(NamedTuple):
    """An iterate of single shooting. The undocumented fields are those of `Evaluated`."""

    program: "SingleShooting"
    y: Array
    """The amplitudes' modes, the parameters, and the logarithms of any stretches of time."""
    coefficients: Array
    weights: Array
    """The weights of the operators at the nodes."""
    vectors: Array
    """The vectors at the nodes, `(members, pieces, nodes, k, n)`."""
    samples: list[Samples]
    """A term that reads the point has a sample for each member at each site."""
    residuals: list[Array]
    values: Array
    excess: Array
    """The goal's `excess`, if the goal has a σ. It is no part of the `integrals`."""
    energy: float
    integrals: float
    defects: Array = np.empty(0)
    misfit: float = 0.0


class SingleShooting(Program):
    """The nonlinear program of a linear problem on one mesh.

    Args:
        modes: The modes, if they are carried over from another mesh.
        sites: Each term's sites, if they are carried over from another mesh.

    Attributes:
        copies: For each term, how many samples it has at each site.
        parameter_unit: A parameter per unit of y, so that its radian counts as one of the path.
        time_unit: The logarithm of a stretch of time per unit of y.
    """

    mesh: LinearMesh
    firmest, stiffenings = 1e3 / _EQUALITY, 1

    def __init__(
        self, mesh: LinearMesh, modes: Modes | None = None, sites: list[Sites] | None = None
    ) -> None:
        mesh.require_room()
        super().__init__(mesh)
        problem, self.dynamics = self.problem, mesh.dynamics
        self.modes = modes or Modes(mesh)
        self.goal: Goal = problem.residuals[0]  # type: ignore[assignment]
        self.copies = [self.dynamics.members if t.use_point else 1 for t in problem.sampled]
        intervals = len({*self.goal.times} - {0.0})
        self.stiffness = problem.stiffness(intervals)
        self.parameter_unit = self.stiffness**-0.5
        self.time_unit = _STRETCH * self.parameter_unit
        self._stretches = stretches_of(problem)
        self._own = slice(
            first := self.modes.count * self.dynamics.width, first + problem.parameters
        )
        self._interval = float(problem.knots[-1]) / intervals
        variance = variances(self.goal.sigma, len(self.goal.times))
        self._is_soft = bool(((variance > 0) & (variance < np.inf)).any())
        self.rounding = 1e-12 * max(1.0, mesh.count * mesh.steps / 30)
        self._sites = sites or [_sites_of(mesh, term) for term in problem.sampled]
        self.nodes = [
            None if each.term.times is None else each.pieces + (each.s > 0.5)
            for each in self._sites
        ]
        """For a term at instants, the break at which each lies."""
        pairs = zip(self._sites, self.copies, strict=True)
        self._index = [np.arange(len(each.s)).repeat(copies) for each, copies in pairs]
        """For each term, the site of each sample."""

    def sites(self, index: int) -> Sites:
        return self._sites[index]

    def with_steps(self, steps: int) -> "SingleShooting":
        """The program that takes `steps` steps in each piece, and has the same unknowns."""
        mesh = self.mesh.with_steps(steps)
        sites = [
            _sites_of(mesh, each.term) if each.term.times is None and each.term.use_point else each
            for each in self._sites
        ]
        return SingleShooting(mesh, self.modes, sites)

    def rows(self, iterate: Point) -> Rows:
        problem, residuals, walls = self.problem, [], []
        for term, copies, own in zip(
            problem.residuals, self.copies, iterate.residuals, strict=False
        ):
            unit, stiffness = self._interval**-term.depth, self.stiffness / copies
            variance = variances(term.sigma, len(term.times)).repeat(copies, 0)
            variance = variance / self._shares(term, len(variance))[:, None]
            floor, give = unit**2 / (_EQUALITY * stiffness), (not term.depth) / stiffness
            residuals.append(Block(own.shape, variance, floor, unit, give))
        interval = problem.knots[-1] / (len(problem.knots) - 1)
        stiffness = self.stiffness / self.copies[0]
        for index, wall in enumerate(problem.inequalities, len(residuals)):
            parts = iterate.samples[index], iterate.residuals[index], interval, stiffness
            block = inequality_block(wall, *parts)
            if isinstance(wall, Within):
                weight = _GOAL_MERIT * abs(iterate.integrals) / block.shape[0]
                block = block._replace(weight=block.weight + weight)
            walls.append((wall, block))
        return Rows(residuals, walls, is_lossy=not is_zero(self.dynamics.decay_rates))

    def advance(self, iterate: Point, change: Array) -> Point:
        return self.evaluate(iterate.y + change)

    def admits(self, before: Point, trial: Point) -> bool:
        if not isinstance(self.problem.constraints[-1], Within):
            return True
        old, new = (float(each.residuals[-1].max()) for each in (before, trial))
        return new <= _MOST_OUTSIDE + 2 * max(old, 0.0)

    def is_outgrown(self, iterate: Point) -> bool:
        steps = self.mesh.steps_needed(iterate.weights, STEP_TURN)
        return steps > self.mesh.steps or super().is_outgrown(iterate)

    def fit(self, path: Path) -> Array:
        """The unknowns of `path`."""
        modes = self.modes.nearest(self.mesh.fit(path))
        parameters = self.first_parameters(path) / self.parameter_unit
        return np.concatenate([modes, parameters, np.zeros(self._stretches.shape[1])])

    def coefficients(self, y: Array) -> Array:
        return np.asarray(self.modes.offset + self.modes.change(y))

    def evaluate(self, y: Array) -> Point:
        """The point of these unknowns, with the program at the times that they give."""
        if (timing := self.problem.timing) is None:
            return self._evaluate(y)
        anchors, logarithms = self.problem.anchors, self._stretches @ y[self._own.stop :]
        if largest(logarithms := logarithms * self.time_unit) > _FARTHEST:
            raise DomainError("a step stretches time too far")
        moved = np.concatenate([[0.0], np.cumsum(np.diff(anchors) * np.exp(logarithms))])
        mesh = self.mesh.at(moved if timing.time_cost else moved / moved[-1] * anchors[-1])
        sites = [each.on(mesh) for each in self._sites]
        return SingleShooting(mesh, self.modes.at(mesh), sites)._evaluate(y)  # noqa: SLF001

    def _evaluate(self, y: Array) -> Point:
        mesh, dynamics, problem = self.mesh, self.dynamics, self.problem
        coefficients, parameters = self.coefficients(y), self._parameters(y)
        weights = mesh.weights(coefficients)
        vectors, ends = mesh.carry(weights, dynamics.starts, ROUNDING)
        if not largest(ends[:, -1]) < np.inf:
            raise DomainError("a step turns too far for its flow to be computed")
        vectors = vectors.reshape(dynamics.members, mesh.count, -1, *dynamics.initial.shape)
        at_breaks = ends[:, np.arange(-1, ends.shape[1], mesh.steps)]
        at_breaks[:, 0] = dynamics.starts
        samples = []
        for sites, nodes, index, own in zip(
            self._sites, self.nodes, self._index, problem.own, strict=True
        ):
            points = None
            if sites.term.use_point:
                along = vectors.reshape(dynamics.members, -1, *dynamics.initial.shape)
                points = (along if nodes is None else at_breaks[:, nodes]).swapaxes(0, 1)
                points = np.ascontiguousarray(points).reshape(-1, *dynamics.initial.shape)
            jet = (sites.table @ coefficients[sites.pieces])[index]
            shared = parameters[None, own].repeat(len(index), 0)
            samples.append(Samples(sites.times[index], points, jet, shared, index, dynamics))
        values = list(map(values_of, problem.sampled, samples))
        count = len(problem.constraints)
        for term in range(len(problem.residuals), count):
            values[term] = self._sites[term].rows(values[term])
        energy = self.energy.total(coefficients)
        integrals = energy + problem.price * mesh.breaks[-1]
        for cost in range(count, len(values)):
            integrals += float(self.sample_weights(cost) @ values[cost])
        excess = self.goal.excess(values[0], self._index[0]) if self._is_soft else np.zeros(1)
        rows = values[:count], np.concatenate(values[:count], axis=None)
        return Point(
            self, y, coefficients, weights, vectors, samples, *rows, excess, energy, integrals
        )

    def sample_weights(self, index: int) -> Array:
        """The weight of each sample of a cost: its quadrature weight times its member's share."""
        weights = self._sites[index].weights[self._index[index]]
        return np.asarray(weights * self._shares(self._sites[index].term, len(weights)))

    def _shares(self, term: Term, count: int) -> Array:
        """For each of a term's `count` samples, its member's share in a mean."""
        shares = self.dynamics.shares if term.use_point else np.ones(1)
        return shares[np.arange(count) % len(shares)]

    def excess_weights(self, duals: Duals, variances: Array) -> Array | None:
        """The weights of the goal's excess in a cost with these `variances`; `None` if it has none.

        The excess counts only where σ leaves a miss large enough to have one.
        """
        if not self._is_soft:
            return None
        true, floor, given = (
            duals.rows.split(each)[0][:, 0]
            for each in (duals.rows.variance, duals.floor, variances)
        )
        return np.where(true >= floor, 0.5 / np.maximum(given, floor), 0.0)

    def objective(self, iterate: Point, duals: Duals) -> float:
        weights = self.excess_weights(duals, duals.effective)
        return iterate.integrals + (0.0 if weights is None else float(weights @ iterate.excess))

    def cost(self, iterate: Point, duals: Duals, values: Array) -> float:
        weights = self.excess_weights(duals, duals.rows.variance)
        excess = 0.0 if weights is None else float(weights @ iterate.excess)
        return super().cost(iterate, duals, values) + excess

    def negligible(self, iterate: Point) -> float:
        return (LEAST_TURN * max(1.0, largest(iterate.coefficients[:, 0]))) ** 2 * self.stiffness

    def noise(self, iterate: Point, duals: Duals) -> float:
        noise = duals.noise(ROUNDING) + ROUNDING * abs(self.objective(iterate, duals))
        # The excess cancels digits.
        if (weights := self.excess_weights(duals, duals.effective)) is not None:
            noise += 2e-15 * float(weights @ (iterate.excess != 0))
        return noise

    def corrected_estimates(
        self, before: Point, trial: Point, linear: Linear, duals: Duals, compliances: Array
    ) -> Array:
        """The multiplier estimates for a second-order correction.

        A tolerance is a narrow tube around the goal. So it is the goal's residual that must be
        brought back to its planned change, as under the σ that the multiplier amounts to.
        """
        estimates = super().corrected_estimates(before, trial, linear, duals, compliances)
        if isinstance(term := self.problem.constraints[-1], Within):
            split, sites = duals.rows.split, self._sites[len(before.residuals) - 1]
            firmness = term.firmness(before.residuals[0], self._index[0])
            beyond = trial.residuals[0] - before.residuals[0] - split(linear.total)[0]
            astray = trial.residuals[0] - before.residuals[0] - split(linear.planned)[0]
            spurious = sites.combine(firmness * np.vecdot(astray, astray)[:, None])
            split(estimates)[0][:] = (
                2 * firmness * sites.spread(split(duals.multipliers)[-1], len(beyond)) * beyond
            )
            split(estimates)[-1][:] -= spurious / split(compliances)[-1]
        return estimates

    def shortfalls(self, iterate: Point) -> Array:
        found = self.goal.shortfall(iterate.residuals[0], self._index[0])
        return found.reshape(-1, self.dynamics.members)

    def trajectory(self, iterate: Point) -> LinearTrajectory:
        return LinearTrajectory(self.mesh, iterate.coefficients, self._parameters(iterate.y))

    def distances(self, residual: Array) -> Array:
        """The distance to each target, as the root mean square over the members."""
        excess = self.goal.excess(residual, self._index[0])
        # Rounding in the excess must not show as a miss where the residual shows none.
        squared = norm(residual) ** 2 + excess * (abs(excess) > _EXCESS_ROUNDING)
        return np.asarray(np.sqrt(np.maximum(self.dynamics.mean(squared), 0.0)))

    @cached_property
    def signals(self) -> Array:
        """Each mode at the nodes, after each response and times h: `(pieces, nodes, modes, m)`."""
        mesh, h = self.mesh, self.mesh.lengths[:, None, None, None]
        u = (mesh.quadrature.table @ self.modes.table)[..., None].repeat(self.dynamics.width, -1)
        return np.asarray(h * filtered(mesh.filters, u / h))

    def beside_point(self, index: int) -> Array:
        """How y moves a term's jet and its parameters, `(samples, unknowns, z)`."""
        sites, count = self._sites[index], self.problem.parameters
        if not (sites.term.depth or sites.term.parameters):
            return np.empty(0)
        jets = kron(sites.table @ self.modes.table[sites.pieces], np.eye(self.dynamics.width))
        moves = np.pad(jets.mT, [(0, 0), (0, count), (0, sites.term.parameters)])
        own = np.eye(count)[:, self.problem.own[index]]
        moves[:, jets.shape[2] :, jets.shape[1] :] = self.parameter_unit * own
        return np.asarray(moves[self._index[index]])

    def _parameters(self, y: Array) -> Array:
        return np.asarray(y[self._own] * self.parameter_unit)


def _sites_of(mesh: LinearMesh, term: Term) -> Sites:
    return sites_for(mesh, term, (mesh.quadrature.points, mesh.quadrature.weights), anywhere=False)
