"""Newton's iteration on one mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lieopt.solvers import krylov, riccati
from lieopt.solvers.continuation import Continuation, Status
from lieopt.solvers.linear import GAUSS_NEWTON, SEMIDEFINITE, LinearSolver
from lieopt.solvers.model import Model
from lieopt.solvers.objective import Iterate, Objective, Step
from lieopt.support.arrays import Array, largest, norm

_RADIUS = 1.5  # radians that a step may move a node, until longer steps have proved safe
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 0.003, 0.3, 1e9


@dataclass(frozen=True)
class Move:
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


class Descent:
    """Sequential quadratic steps, with a line search on an augmented Lagrangian.

    Far from a minimum a step is held back piece by piece, so that trouble in one stretch of a
    long problem does not slow the rest: `doubt` discounts the curvature where it is not convex,
    and `damping` shortens the step where it went too far.
    """

    def __init__(self, objective: Objective, iterate: Iterate, stage: Continuation) -> None:
        self.objective, self.iterate, self.stage = objective, iterate, stage
        self.costates = np.zeros(iterate.defects.shape)
        self.doubt = np.zeros(objective.mesh.count + 1, int)
        self.damping = np.zeros(objective.mesh.count)
        self._radius, self._springs = _RADIUS, objective.springs
        self._ease = 1.0  # the factor on the first and the least damping
        self._informed = False  # whether the multipliers come from an earlier step
        self._progress = np.inf  # the relative fall in cost that the last step promised
        self._solver: Callable[[Model], LinearSolver] = (
            partial(krylov.Krylov, krylov.Whitening(objective))
            if krylov.suits(objective)
            else partial(riccati.Riccati, riccati.Layout(objective))
        )

    def run(self, limit: int, tick: Callable[[], None]) -> Status:
        """Iterate at most `limit` times, calling `tick` at each."""
        with np.errstate(all="ignore"):  # a wild trial step is just refused
            for _ in range(limit):
                tick()
                if (status := self._iterate()) is not None:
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
        self.costates[:, : group.dim] = earlier.costates[pieces, : group.dim]
        if (new := old.breaks[pieces + 1] > mesh.breaks[1:]).any():
            pieces = pieces[new]
            s = (mesh.breaks[1:][new] - old.breaks[pieces]) / old.lengths[pieces]
            here = old.from_reference(earlier.iterate.coefficients, pieces, s)
            onward = group.inverse(here @ earlier.iterate.flow.exit[pieces])
            self.costates[new, : group.dim] = group.conjugate_dual(
                onward, self.costates[new, : group.dim]
            )
        self._informed = self.objective.ends.linear

    def _iterate(self) -> Status | None:
        objective, iterate, stage = self.objective, self.iterate, self.stage
        cost = objective.scale(iterate)
        try:
            solver = self._solver(Model(objective, iterate, self.costates))
            move = self._propose(solver, cost)
        except np.linalg.LinAlgError:
            return None if objective.soften() else Status.STALLED
        self._progress = (-move.slope - move.slack) / cost
        settled = self._informed and self._progress <= 0.1 * stage.tol and not self.damping.any()
        # A cost that is all rounding cannot be lowered, whatever the model promises.
        spent = objective.problem._plain and objective.value(iterate) <= 1e-7 * cost
        settled = settled or (self._informed and spent and stage.is_closed(iterate))
        convex = solver.is_convex(self.doubt)
        if self._informed and not convex:
            suspect = self.doubt.max() > SEMIDEFINITE and self._progress <= 1e-4
            if (settled or suspect) and self._escape(solver, move, cost):
                return None
        del solver  # the largest arrays of all, which the line search does not need

        fraction = self._search(move)
        if not fraction and not settled:
            if self.doubt.min() == GAUSS_NEWTON:
                return stage.stuck(iterate)
            self.doubt[:] = GAUSS_NEWTON + 2  # it fades by two before the next step
            return None
        exact = self._informed and convex and fraction == 1
        self._follow(iterate, move.step, fraction)
        if not settled and objective.mesh.is_coarse(self.iterate.coefficients):
            return Status.COARSE
        settled = settled or (exact and self._has_landed(move.step))
        # Targets that stay far away inflate the cost, and must not make the rest look finished.
        movable = min(1.0, 10 * abs(iterate.energy) / cost + 1e-3)
        near = settled or self._progress <= 0.1 * (stage.gap or 0.1) * movable
        return stage.tighten(self.iterate, settled) if near else None

    def _has_landed(self, step: Step) -> bool:
        """Whether a whole Newton step leaves so little that no other need confirm it.

        Under a quadratic energy only turning changes the Hessian. So the next step would promise
        about `length`² times what this one did, and the test allows for a thousand times that.
        """
        objective, stage = self.objective, self.stage
        altered = self.doubt.any() or self.damping.any() or objective.barrier is not None
        if altered or not objective.problem._plain or not stage.is_closed(self.iterate):
            return False
        length = max(largest(step.nodes), largest(objective.mesh.basis.means @ step.coefficients))
        return length <= 1e-3 and self._progress * length <= 0.1 * stage.tol

    def _propose(self, solver: LinearSolver, cost: float) -> Move:
        objective, group = self.objective, self.objective.group
        self.doubt = np.maximum(self.doubt - 2, 0)
        if damped := self.damping.any():
            self.damping /= 4 if self._progress > 1e-4 else 64
            self.damping *= self.damping * objective.resonance > _LEAST_DAMPING * self._ease
        released = damped and not self.damping.any()
        for _ in range(4):
            step = solver.step(self.doubt, self.damping * self._springs)
            turns = group.angle(
                objective.problem._steer(objective.mesh.basis.means @ step.coefficients)
            )
            reach = np.maximum(group.angle(step.nodes[1:]) / self._radius, turns / (2 * _RADIUS))
            farthest = float(reach.max())
            if farthest <= 1 or not self._informed:
                break
            if released:
                # A long flat valley: no damping is too little, and the usual first too much.
                self._ease, released = max(self._ease / 8, 1e-6), False
            self._hold_back(reach > 1)
        gain = float(np.vdot(step.costates, self.iterate.defects)) - solver.model.slope(step)
        gain -= float(step.end_forces @ step.end_change)
        misfit = self._misfit(self.iterate)
        weight = max(1.0, -4 * gain / misfit) if misfit > 0 else 1.0  # makes every step a descent
        noise = objective.noise(step.costates, step.forces, self.stage.size) + 1e-15 * cost
        return Move(step, 1 / max(1.0, farthest), weight, -gain - weight * misfit, noise)

    def _search(self, move: Move) -> float:
        """Backtrack and move. Returns the fraction of the step that was taken, or 0."""
        objective, barrier, step = self.objective, self.objective.barrier, move.step

        def merit(iterate: Iterate) -> float:
            value = objective.value(iterate) + float(np.vdot(step.costates, iterate.defects))
            value += float(step.end_forces @ iterate.end_residual)
            if barrier is not None:
                value += barrier.value(iterate.coefficients)
            return value + move.weight * self._misfit(iterate) / 2

        fraction, ceiling = move.longest, merit(self.iterate) + move.slack
        if barrier is not None:
            fraction = min(
                fraction, barrier.longest_step(self.iterate.coefficients, step.coefficients)
            )
        for attempt in range(12):
            try:
                trial = objective.advance(self.iterate, step, fraction)
                accepted = merit(trial) <= ceiling + 1e-4 * fraction * move.slope
            except (ValueError, np.linalg.LinAlgError):  # too far for a logarithm
                accepted = False
            if accepted:
                self._radius = _RADIUS if attempt else self._radius * (2 if move.longest < 1 else 1)
                if attempt and move.slope:
                    misfits = self._springs * norm(trial.defects) ** 2
                    self._hold_back(misfits >= 0.1 * misfits.max())
                self.iterate = trial
                return fraction
            fraction *= 0.5 if attempt < 2 else 0.25
        return 0.0

    def _escape(self, solver: LinearSolver, move: Move, cost: float) -> bool:
        """Leave along a direction of negative curvature, if one lowers the cost."""
        if (way := solver.way_down()) is None:
            return False
        size = max(
            largest(way.nodes), largest(self.objective.mesh.basis.jets[:, 0] @ way.coefficients)
        )
        scale = (-1.0 if solver.model.slope(way) > 1e-6 * size * cost else 1.0) / size
        step = replace(move.step, nodes=scale * way.nodes, coefficients=scale * way.coefficients)
        fall = 10 * move.slack + 1e-3 * self.stage.tol * cost
        return self._search(Move(step, 1.0, 1.0, 0.0, -fall)) > 0

    def _follow(self, before: Iterate, step: Step, fraction: float) -> None:
        objective, d = self.objective, self.objective.group.dim
        self.costates = self.costates + fraction * (step.costates - self.costates)
        self.stage.follow(before, step, fraction)
        self._informed = True
        if objective.problem._width < d:
            # A defect that the controls cannot readily close is worth as much as its multiplier.
            strain = largest(self.costates[:, :d]) / objective.stiffness
            self._springs = objective.springs * max(1.0, 0.1 * strain)

    def _hold_back(self, pieces: Array) -> None:
        """Make the next steps shorter around the given pieces."""
        width = self.objective.reach
        around = np.convolve(pieces, np.ones(2 * width + 1))[width:-width] > 0
        self.damping[around] = np.where(
            self.damping > 0,
            np.minimum(8 * self.damping, _MOST_DAMPING),
            _FIRST_DAMPING * self._ease,
        )[around]

    def _misfit(self, iterate: Iterate) -> float:
        pieces = np.vdot(self._springs[:, None] * iterate.defects, iterate.defects)
        return float(pieces + self._springs[-1] * (iterate.end_residual @ iterate.end_residual))
