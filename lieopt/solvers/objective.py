"""The discrete cost of a whole path, with the elements at the breaks as unknowns too."""

from dataclasses import dataclass, replace

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Flow, Mesh, Path
from lieopt.schemes.trajectory import Trajectory
from lieopt.solvers.ends import Ends
from lieopt.solvers.penalties import Barrier, Penalty
from lieopt.support.arrays import EPS, Array, largest


@dataclass(frozen=True, eq=False)
class Iterate:
    """A path whose pieces need not meet yet."""

    nodes: Array
    coefficients: Array
    flow: Flow
    defects: Array
    """Where each piece ends, seen from the next: d coordinates of g, then the jet of a."""
    energies: Array
    energy: float
    residual: Array
    end_residual: Array


@dataclass(frozen=True, eq=False)
class Step:
    """A change of an iterate, and the multipliers that go with it."""

    nodes: Array
    coefficients: Array
    costates: Array
    """The multipliers of the defects."""
    forces: Array
    end_forces: Array
    end_change: Array
    """That of the ends' residual."""


class Objective:
    """The cost on one mesh, and the present state of its constraints.

    Its rough scales make every threshold of the solver independent of units.

    Attributes:
        rescale: From the jet at the end of each piece to the units of the next.
        stiffness: The energy of moving a target by one radian.
        resonance: The factor in `stiffness` by which a drift makes few controls oscillate.
        springs: The cost of a defect of one radian in each piece.
        reach: The number of pieces over which a target is felt.
        ridge: Keeps a first state that the data leave undetermined where it is.
        rounding: The relative size of a defect or residual that rounding alone would cause.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.problem, self.group = mesh, mesh.problem, mesh.problem.group
        problem, power = mesh.problem, 2 * mesh.basis.order - 1
        self.ends = Ends(mesh)
        self.barrier = None if problem.bounds is None else Barrier(mesh, problem.bounds)
        following = np.concatenate([mesh.units[1:], mesh.units[-1:]])
        self.rescale = (following / mesh.units)[:, : mesh.basis.joins, None]

        gaps = problem._knots[1:] - problem._knots[:-1]
        mean_gap = float(problem._knots[-1]) / len(gaps)
        mass, self.resonance = _mass(problem, mean_gap), 1.0
        if problem.drift is not None and problem._width < self.group.dim:
            self.resonance = (1 + float(self.group.angle(problem.drift)) * mean_gap) ** (power - 1)
        self.stiffness = mass * self.resonance / mean_gap**power

        # Constraints are far stiffer than the curve around them, but leave a Riccati step digits.
        sides = np.concatenate([gaps[:1], gaps, gaps[-1:]])
        local = mass / np.minimum(sides[:-1], sides[1:])[problem._knot_of, None] ** power
        self.targets = Penalty(problem._variance, 1 / (1e5 * local + 1e7 * self.stiffness))
        firmest, last = 1 / self.targets.give.min(), mass / mesh.lengths[-1:] ** power
        self.closure = Penalty(
            np.zeros(1), 1 / np.minimum(np.maximum(1e9 * firmest, 1e3 * last), 1e7 * last)
        )
        self._softened = 0

        # Where the targets are loose, moving those within the smoothing length closes a defect.
        pull = firmest / self.stiffness
        yielding = min(1.0, 10 * pull * min(pull ** (-1 / (power + 1)), len(gaps)))
        around = gaps[np.searchsorted(problem._knots[1:-1], mesh.breaks[:-1], side="right")]
        self.springs = yielding * mass * self.resonance / (around ** (power - 1) * mesh.lengths)
        self.reach = max(2, round(3 * mesh.count / len(gaps)))
        self.ridge = 1e-11 * min(mass / gaps.max() ** power, firmest)
        self.rounding = 50 * EPS * len(self.group.identity)

    def harden(self) -> None:
        """Raise the cap on the constraints' stiffness, where the shifts converge too slowly."""
        self._scale_floors(1 / 30)

    def soften(self) -> bool:
        """Lower that cap, where rounding has spoilt the linear solve. False if that is no use."""
        self._softened += 1
        self.ridge *= 1e3
        self._scale_floors(30)
        return self._softened <= 3

    def _scale_floors(self, factor: float) -> None:
        for penalty in (self.targets, self.closure):
            penalty.floor = penalty.floor * factor
            penalty.loosen(penalty.give if penalty.loose else 0.0)
            if not penalty.loose:
                penalty.update_shift()

    def sample(self, path: Path, margin: float = 0.02) -> Iterate:
        """`path` on this mesh, a fraction `margin` inside any bounds."""
        coefficients = self.ends.pinned(self.mesh.fit(path))
        if self.barrier is not None:
            coefficients = self.barrier.inside(coefficients, margin)
        nodes = path.element(self.mesh.breaks)
        if (initial := self.problem.initial) is not None:
            nodes = np.concatenate([initial[None], nodes[1:]])
        return self.evaluate(nodes, coefficients)

    def evaluate(self, nodes: Array, coefficients: Array) -> Iterate:
        mesh, basis, problem = self.mesh, self.mesh.basis, self.problem
        flow = mesh.flow(coefficients)
        arrivals = self.group.inverse(flow.exit) @ (flow.entry @ nodes[:-1])
        jumps = self.rescale * (basis.shift @ coefficients)
        jumps[:-1] -= coefficients[1:, : basis.joins]
        jumps[-1] = 0
        defects = [
            problem.mismatch.displacement(nodes[1:], arrivals),
            jumps.reshape(mesh.count, -1),
        ]
        energies = mesh.energies(coefficients)
        return Iterate(
            nodes,
            coefficients,
            flow,
            np.concatenate(defects, axis=1),
            energies,
            float(energies.sum()),
            problem.mismatch.residual(nodes[mesh.target_nodes], problem.targets),
            self.ends.residual(nodes, coefficients),
        )

    def advance(self, iterate: Iterate, step: Step, fraction: float) -> Iterate:
        nodes = self.group.exp(fraction * step.nodes) @ iterate.nodes
        return self.evaluate(nodes, iterate.coefficients + fraction * step.coefficients)

    def value(self, iterate: Iterate) -> float:
        """The cost as the targets now stand, less the barrier."""
        return iterate.energy + self.targets.value(iterate.residual)

    def scale(self, iterate: Iterate) -> float:
        """What errors are relative to: the cost, but at least that of a bend of 1e-7."""
        speeds = iterate.coefficients[:, 0]
        floor = (
            1e-14 * float(np.vdot(self.springs[:, None] * speeds, speeds)) + 1e-26 * self.stiffness
        )
        return abs(self.value(iterate)) + floor

    def unmet(self, iterate: Iterate) -> float:
        """The change in cost, to first order, from meeting the capped constraints exactly."""
        return self.targets.work(iterate.residual) + self.closure.work(iterate.end_residual)

    def noise(self, costates: Array, forces: Array, size: float) -> float:
        """The change in cost that rounding alone would cause, for elements of the given size."""
        error = 0.02 * self.rounding * size
        pull = float(abs(costates).sum() + abs(forces).sum())
        return error * (pull + error * (self.targets.stiffness + self.closure.stiffness))

    def trajectory(self, iterate: Iterate) -> Trajectory:
        """The iterate as a curve, with its defects."""
        return Trajectory(self.mesh, iterate.coefficients, iterate.flow.entry @ iterate.nodes[:-1])

    def joined(self, iterate: Iterate) -> Iterate:
        """The iterate with each piece moved to where the last one ended."""
        return replace(iterate, nodes=self.mesh.integrate(iterate.nodes[0], iterate.flow))


def slackness(problem: Problem) -> float:
    """σ over the σ at which all the targets together can just bend the whole curve."""
    if not problem._variance.all():
        return 0.0
    span = float(problem._knots[-1])
    bending = _mass(problem, span) / span ** (2 * problem.lagrangian.order - 1)
    return float(np.sqrt(bending / (1 / problem._variance).sum()))


def _mass(problem: Problem, gap: float) -> float:
    """The size of the Lagrangian's Hessian in the highest derivative, on a gentle curve."""
    lagrangian, m = problem.lagrangian, problem._width
    if not lagrangian._weighted:
        return 1.0
    jet = (
        np.full((1, lagrangian.order, m), 0.1) / gap ** np.arange(1, lagrangian.order + 1)[:, None]
    )
    return largest(lagrangian.convex_hessian(jet)[0, -m:, -m:])
