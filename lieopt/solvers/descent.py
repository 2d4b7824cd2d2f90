"""Newton's iteration on one mesh."""

from collections.abc import Callable
from enum import Enum

import numpy as np

from lieopt.solvers import krylov
from lieopt.solvers.linear import TRUST, LinearSolver
from lieopt.solvers.model import Model
from lieopt.solvers.objective import Iterate, Objective, Step
from lieopt.solvers.riccati import Riccati
from lieopt.support.arrays import Array, largest, norm

_RADIUS = 1.5  # radians that a step may move a node, until longer steps have proved safe
_LEAST_DAMPING = 0.003


class Status(Enum):
    """How a descent ended."""

    CONVERGED = "converged"
    COARSE = "the curve turns too fast for its mesh"
    OUT_OF_REACH = "a target is out of reach"
    STALLED = "no step lowers the cost, although it is not at a minimum"
    EXHAUSTED = "the iteration limit was reached"


class Descent:
    """Sequential quadratic steps with a line search, tightening the constraints as it goes.

    Attributes:
        looseness: The least variance that the targets have for now, times their stiffness.
        gap: The share of the cost that the barrier may take for now.
    """

    def __init__(
        self, objective: Objective, iterate: Iterate, tol: float, looseness: float
    ) -> None:
        self.objective, self.iterate, self.tol = objective, iterate, tol
        self.looseness = looseness
        objective.targets.loosen(looseness / objective.stiffness)
        self.costates = np.zeros(iterate.defects.shape)
        self.doubt = np.zeros(objective.mesh.count + 1, int)
        self.damping = np.zeros(objective.mesh.count)
        self.radius = _RADIUS
        self._springs = objective.springs
        self.size = max(1.0, largest(iterate.nodes))
        """The unit of distances: a radian, or the extent of the positions."""
        self.gap = 0.0
        self.informed = False
        """Whether the multipliers come from an earlier step."""
        self.remaining = np.inf
        """The fall in cost that the last step promised."""
        self._stalls, self._violation, self._missed = 0, np.inf, np.inf

    def run(self, limit: int, tick: Callable[[], None]) -> Status:
        """Iterate at most `limit` times, calling `tick` at each."""
        for _ in range(limit):
            tick()
            with np.errstate(over="ignore", invalid="ignore"):
                status = self._iterate()
            if status is not None:
                return status
        return Status.EXHAUSTED

    def inherit(self, earlier: "Descent") -> None:
        """Take the multipliers of a descent on a coarser mesh of the same problem."""
        group, mesh, old = self.objective.group, self.objective.mesh, earlier.objective.mesh
        self.objective.targets.forces = earlier.objective.targets.forces
        if not self.objective.targets.loose:
            self.objective.targets.update_shift()
        # Between targets the costate is carried by the flow.
        pieces = np.searchsorted(old.breaks[1:], mesh.breaks[1:])
        within = old.breaks[pieces + 1] > mesh.breaks[1:]
        costates = earlier.costates[pieces, : group.dim]
        if within.any():
            s = (mesh.breaks[1:][within] - old.breaks[pieces[within]]) / old.lengths[pieces[within]]
            here = old.from_reference(earlier.iterate.coefficients, pieces[within], s)
            onward = group.inverse(here @ earlier.iterate.flow.exit[pieces[within]])
            costates[within] = group.conjugate_dual(onward, costates[within])
        self.costates[:, : group.dim] = costates
        self.informed = self.objective.ends.linear

    def open_barrier(self, gap: float) -> None:
        """Let the barrier take the share `gap` of the cost."""
        if (barrier := self.objective.barrier) is not None:
            fresh, self.gap = not self.gap, max(gap, self.tol)
            barrier.weight = self.gap * (self._cost() + 1e-6 * self.objective.stiffness * self.gap)
            barrier.weight /= barrier.count
            if fresh:
                barrier.centre(self.iterate.coefficients)

    def _iterate(self) -> Status | None:
        objective, iterate = self.objective, self.iterate
        model = Model(objective, iterate, self.costates)
        try:
            solver = (krylov.Krylov if krylov.suits(model) else Riccati)(model)
            step, fraction = self._cautious_step(solver)
        except np.linalg.LinAlgError:
            return None if objective.soften() else Status.STALLED
        slope = self._slope(model, step)
        gain = float(np.vdot(step.costates, iterate.defects)) - slope
        misfit = self._misfit(iterate)
        # The weight of the defects in the merit function makes every step a descent.
        weight = max(1.0, -4 * gain / misfit) if misfit > 0 else 1.0
        cost, noise = self._cost(), self._noise(step)
        self.remaining = abs(gain) + misfit
        settled = (
            self.informed
            and not self.damping.any()
            and self.remaining <= 0.1 * self.tol * cost + noise
        )
        # Targets that stay far away inflate the cost, and must not make the rest look finished.
        movable = min(cost, 10 * abs(iterate.energies.sum()) + 1e-3 * cost)
        near = settled or self.remaining <= 0.1 * (self.gap or 0.1) * movable + noise

        if self.informed and not solver.is_convex(self.doubt):
            suspect = self.doubt.max() > 1 and self.remaining <= 1e-4 * cost
            if (settled or suspect) and self._escape(solver, step, noise):
                return None
        fraction = self._search(step, weight, -gain - weight * misfit, fraction, noise)
        if not fraction and not settled:
            if self.doubt.min() == len(TRUST) - 1:
                return self._stuck()
            self.doubt[:] = len(TRUST) + 1  # Gauss–Newton next, after the doubt has faded by two
            return None
        self._follow(step, fraction, iterate)
        if objective.mesh.is_coarse(self.iterate.coefficients):
            return Status.COARSE
        return self._tighten(settled) if near else None

    def _cautious_step(self, solver: LinearSolver) -> tuple[Step, float]:
        """A step that trusts the curvature only where that leads nowhere wild."""
        group, problem = self.objective.group, self.objective.problem
        self.doubt = np.maximum(self.doubt - 2, 0)
        self.damping /= 4 if self.remaining > 1e-4 * self._cost() else 64
        self.damping *= self.damping * self.objective.resonance > _LEAST_DAMPING
        for _ in range(4):
            step = solver.step(self.doubt, self.damping * self._springs)
            turns = group.angle(problem._steer(self.objective.mesh.basis.means @ step.coefficients))
            reach = np.maximum(group.angle(step.nodes[1:]) / self.radius, turns / (2 * _RADIUS))
            if not self.informed or reach.max() <= 1:
                break
            self._hold_back(reach > 1)
        return step, 1 / max(1.0, float(reach.max()))

    def _hold_back(self, pieces: Array) -> None:
        """Make the next steps shorter around the given pieces."""
        width = self.objective.reach
        around = np.convolve(pieces, np.ones(2 * width + 1))[width:-width] > 0
        self.damping[around] = np.where(self.damping > 0, 8 * self.damping, 0.3)[around]

    def _search(
        self, step: Step, weight: float, slope: float, fraction: float, noise: float
    ) -> float:
        """Backtrack on an augmented Lagrangian and move. Returns the fraction taken, or 0."""
        objective, barrier = self.objective, self.objective.barrier

        def merit(iterate: Iterate) -> float:
            value = objective.value(iterate) + float(np.vdot(step.costates, iterate.defects))
            if barrier is not None:
                value += barrier.value(iterate.coefficients)
            return value + weight * self._misfit(iterate) / 2

        limited = fraction < 1
        if barrier is not None:
            fraction = min(
                fraction, barrier.longest_step(self.iterate.coefficients, step.coefficients)
            )
        before = merit(self.iterate)
        for attempt in range(12):
            try:
                trial = objective.advance(self.iterate, step, fraction)
                accepted = merit(trial) <= before + 1e-4 * fraction * slope + noise
            except (ValueError, np.linalg.LinAlgError):  # too far for a logarithm
                accepted = False
            if accepted:
                self.radius = _RADIUS if attempt else self.radius * (2 if limited else 1)
                if attempt and slope:
                    misfits = self._springs * norm(trial.defects) ** 2
                    self._hold_back(misfits >= 0.1 * misfits.max())
                self.iterate = trial
                return fraction
            fraction *= 0.5 if attempt < 2 else 0.25
        return 0.0

    def _escape(self, solver: LinearSolver, step: Step, noise: float) -> bool:
        """Leave along a direction of negative curvature, if one lowers the cost."""
        if (way := solver.way_down()) is None:
            return False
        size = max(
            largest(way.nodes), largest(self.objective.mesh.basis.jets[:, 0] @ way.coefficients)
        )
        lean = self._slope(solver.model, way)
        scale = (-1.0 if lean > 1e-6 * size * self._cost() else 1.0) / size
        way = Step(
            scale * way.nodes, scale * way.coefficients, step.costates, way.forces, way.end_forces
        )
        return self._search(way, 1.0, 0.0, 1.0, -10 * noise - 1e-3 * self.tol * self._cost()) > 0

    def _follow(self, step: Step, fraction: float, before: Iterate) -> None:
        """Move the multipliers along with the iterate."""
        objective = self.objective
        self.costates = self.costates + fraction * (step.costates - self.costates)
        for penalty, forces in (
            (objective.targets, step.forces),
            (objective.closure, step.end_forces),
        ):
            penalty.forces = penalty.forces + fraction * (forces - penalty.forces)
            if fraction == 1 and penalty.capped and not penalty.loose and not self._stalls:
                if (
                    largest(penalty.give * forces * (penalty.give > penalty.variance))
                    < 1e-3 * self.size
                ):
                    penalty.update_shift()
        if objective.barrier is not None:
            objective.barrier.update(before.coefficients, fraction * step.coefficients)
        if objective.problem._width < objective.group.dim:
            # A defect that the controls cannot readily close is worth as much as its multiplier.
            strain = largest(self.costates[:, : objective.group.dim]) / objective.stiffness
            self._springs = objective.springs * max(1.0, 0.1 * strain)
        self.informed = True

    def _tighten(self, settled: bool) -> Status | None:
        """Near a minimum of the present objective: make it stricter, or finish."""
        objective, iterate, targets = self.objective, self.iterate, self.objective.targets
        pairs = (targets, iterate.residual), (objective.closure, iterate.end_residual)
        violation = max(penalty.violation(residual) for penalty, residual in pairs) / self.size
        if targets.loose:
            missed = largest(iterate.residual * (targets.variance == 0))
            if missed > max(0.95 * self._missed, 1e-3) and self.looseness < 2e-6:
                return Status.OUT_OF_REACH
            self._missed = missed
            self.looseness /= 10 if violation > 0.01 else 1000
            targets.loosen(self.looseness / objective.stiffness)
            self.open_barrier(self.gap)
            return None
        if self.gap > self.tol:
            self.open_barrier(self.gap / 10)
            if violation < 1e-3:
                return None
        rounding = objective.rounding(iterate) / self.size
        allowed = max(self.tol * (1e-4 if targets.capped else 1e-2), rounding)
        costly = settled and violation > rounding and self.unmet() > 0.1 * self.tol * self._cost()
        if violation > allowed or costly:
            if violation > 0.3 * self._violation and (settled or violation > 1e-3):
                self._stalls += 1
                if self._stalls > 3:
                    return self._stuck()
                objective.harden()
            if settled or violation > 1e-3:
                self._violation = violation
                targets.update_shift()
                objective.closure.update_shift()
            return None
        defects = norm(iterate.defects) / self.size
        closed = defects.max() <= allowed and defects.sum() <= 0.1 * self.tol + rounding * len(
            defects
        )
        return Status.CONVERGED if settled and closed else None

    def unmet(self) -> float:
        """The change in cost, to first order, from meeting the constraints that are still open."""
        objective, iterate = self.objective, self.iterate
        work = objective.targets.work(iterate.residual) + objective.closure.work(
            iterate.end_residual
        )
        return abs(work + float(np.vdot(self.costates, iterate.defects)))

    def _stuck(self) -> Status:
        missed = self.objective.targets.violation(self.iterate.residual) > 1e-4 * self.size
        return Status.OUT_OF_REACH if missed and self.looseness < 1e-4 else Status.STALLED

    def _slope(self, model: Model, step: Step) -> float:
        """The objective's derivative along `step`."""
        slope = np.vdot(model.gradient, step.coefficients)
        slope += np.vdot(model.node_gradient, model.reduce(step.nodes))
        pull = self.objective.closure.pull(self.iterate.end_residual)
        if step.end_forces.shape == pull.shape:
            slope += (step.end_forces - pull) @ pull * self.objective.closure.give[0]
        return float(slope)

    def _misfit(self, iterate: Iterate) -> float:
        return float(self._springs @ np.einsum("ia,ia->i", iterate.defects, iterate.defects))

    def _cost(self) -> float:
        return abs(self.objective.value(self.iterate)) + self.objective.cost_floor(self.iterate)

    def _noise(self, step: Step) -> float:
        """The change in the merit function that rounding alone would cause."""
        objective, rounding = self.objective, self.objective.rounding(self.iterate)
        forces = abs(step.costates).sum() + abs(step.forces).sum()
        stiffness = (1 / objective.targets.give).sum() + 1 / objective.closure.give[0]
        return float(
            0.02 * rounding * (forces + 0.02 * rounding * stiffness) + 1e-15 * self._cost()
        )
