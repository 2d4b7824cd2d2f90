"""Tightening the targets and the bounds as a descent goes, and judging when they are met."""

from enum import Enum

import numpy as np

from lieopt.solvers.objective import Iterate, Objective, Step
from lieopt.support.arrays import largest, norm

FAR = 1e-3  # a miss beyond this is no mere lag of the multipliers


class Status(Enum):
    """How a descent ended."""

    CONVERGED = "converged"
    COARSE = "the curve turns too fast for its mesh"
    OUT_OF_REACH = "a target is out of reach"
    STALLED = "no step lowers the cost, although it is not at a minimum"
    EXHAUSTED = "the iteration limit was reached"


class Continuation:
    """The way from loose constraints to exact ones.

    Attributes:
        looseness: The least variance that the targets have for now, times their stiffness.
        gap: The share of the cost that the barrier may take for now; 0 without bounds.
        size: The unit of distances: a radian, or the extent of the positions.
        rounding: The defect or residual that rounding alone would cause, in that unit.
        nearest: Of the minima on the way that missed an exact target, the one that came nearest.
    """

    def __init__(
        self, objective: Objective, iterate: Iterate, tol: float, looseness: float, gap: float
    ) -> None:
        self.objective, self.tol, self.looseness, self.gap = objective, tol, looseness, 0.0
        self.size, self.rounding = max(1.0, largest(iterate.nodes)), objective.rounding
        self._stalls, self._violation, self._missed = 0, np.inf, np.inf
        self.nearest: Iterate | None = None
        if looseness:
            objective.targets.loosen(looseness / objective.stiffness)
        if objective.barrier is not None:
            self._narrow(iterate, gap)
            objective.barrier.centre(iterate.coefficients)

    def follow(self, before: Iterate, step: Step, fraction: float) -> None:
        """Move the constraints' multipliers along with the iterate."""
        objective = self.objective
        for penalty, forces in (
            (objective.targets, step.forces),
            (objective.closure, step.end_forces),
        ):
            penalty.forces = penalty.forces + fraction * (forces - penalty.forces)
            if fraction == 1 and not (penalty.loose or self._stalls):
                penalty.update_shift(FAR * self.size)
        if objective.barrier is not None:
            objective.barrier.update(before.coefficients, fraction * step.coefficients)

    def tighten(self, iterate: Iterate, settled: bool) -> Status | None:
        """Near a minimum of the present objective: make it stricter, or finish."""
        objective, targets = self.objective, self.objective.targets
        self.size = max(1.0, largest(iterate.nodes), largest(iterate.coefficients[:, 0]) / 10)
        violation = targets.violation(iterate.residual) / self.size
        if FAR < self._miss(iterate) < (self._miss(self.nearest) if self.nearest else np.inf):
            self.nearest = iterate
        if targets.loose:
            return self._lower_looseness(iterate, violation)
        if self.gap > 1.001 * self.tol:
            self._narrow(iterate, self.gap / 10)
            if violation < FAR:
                return None
        if not settled and violation < FAR:
            return None
        violation = max(violation, objective.closure.violation(iterate.end_residual) / self.size)
        costly = abs(objective.unmet(iterate)) > 0.1 * self.tol * objective.scale(iterate)
        if violation > self._allowed or (costly and violation > self.rounding):
            return self._shift(iterate, violation)
        return Status.CONVERGED if self.is_closed(iterate) else None

    def is_closed(self, iterate: Iterate) -> bool:
        """Whether the pieces meet, one by one and taken together."""
        defects = norm(iterate.defects) / self.size
        if not defects.max() <= self._allowed:
            return False
        # The sum is only a bound on the drift: along a long curve the defects mostly cancel.
        bound = (defects - self.rounding).sum()
        return bool(bound <= 0.1 * self.tol or self._drift(iterate) <= 0.1 * self.tol)

    def _drift(self, iterate: Iterate) -> float:
        """How far joining the pieces moves a node, and so at most the point that it stands for."""
        return largest(self.objective.joined(iterate).nodes - iterate.nodes) / self.size

    @property
    def _allowed(self) -> float:
        return max(self.tol * (1e-4 if self.objective.targets.capped else 1e-2), self.rounding)

    def stuck(self, iterate: Iterate) -> Status:
        """Why no progress is possible."""
        missed = self.objective.targets.violation(iterate.residual) > 0.1 * FAR * self.size
        return Status.OUT_OF_REACH if missed and self.looseness < 1e-4 else Status.STALLED

    def _miss(self, iterate: Iterate) -> float:
        return largest(norm(iterate.residual * (self.objective.targets.variance == 0)))

    def _lower_looseness(self, iterate: Iterate, violation: float) -> Status | None:
        targets, missed = self.objective.targets, self._miss(iterate)
        if missed > max(0.95 * self._missed, FAR) and self.looseness < 2e-6:
            return Status.OUT_OF_REACH
        self._missed = missed
        self.looseness /= 10 if violation > 0.01 else 1000
        targets.loosen(self.looseness / self.objective.stiffness)
        self._narrow(iterate, self.gap)
        return None

    def _shift(self, iterate: Iterate, violation: float) -> Status | None:
        if violation > 0.3 * self._violation:
            self._stalls += 1
            if self._stalls > 3:
                return self.stuck(iterate)
            self.objective.harden()
        self._violation = violation
        self.objective.targets.update_shift()
        self.objective.closure.update_shift()
        return None

    def _narrow(self, iterate: Iterate, gap: float) -> None:
        if (barrier := self.objective.barrier) is not None:
            self.gap = max(gap, self.tol)
            cost = self.objective.scale(iterate) + 1e-6 * self.objective.stiffness * self.gap
            barrier.weight = self.gap * cost / barrier.count
