"""Tightening the constraints as an iteration goes, and judging when they are met.

The scheme is that of Nocedal and Wright's framework 17.3, with a barrier parameter beside it.
"""

import numpy as np

from lieopt.solvers.descent import SHARE
from lieopt.solvers.monitor import Status
from lieopt.support.arrays import largest, norm
from lieopt.transcription.iterate import Iterate, Step
from lieopt.transcription.multiple_shooting import MultipleShooting

FAR = 1e-3  # a miss beyond this is no mere lag of the multipliers
TIGHT = 1e-4  # a relaxation under which a miss that remains is not for want of pulling
_SLOW, _FAST = 10, 1000  # by which the relaxation falls, while the misses are large and after
_LARGE_MISS = 0.01
_HOPELESS = 2e-6  # the relaxation at which a miss that no longer shrinks is out of reach
_NO_NEARER = 0.95
_BARRIER_FALL = 10
_SLOW_SHIFTS = 0.3  # shifts that shrink the violation by less call for a stiffer penalty
_STIFFER = 30
_MOST_CHANGES = 3  # of the penalties' floors, in either direction
_RIDGE_GROWTH = 1e3
_EQUALITY, _DEFECT = 1e-4, 1e-2  # the violation allowed, in `tol`: with equalities, and without


class Continuation:
    """The way from relaxed constraints to exact ones.

    Attributes:
        relaxation: The least variance that the targets have for now, times their stiffness.
        gap: The share of the cost that the barrier may take for now; 0 without bounds.
        size: The unit of distances: a radian, or the extent of the positions.
        nearest: Of the minima on the way that missed an equality, the one that came nearest.
    """

    def __init__(
        self, program: MultipleShooting, iterate: Iterate, tol: float, relaxation: float, gap: float
    ) -> None:
        self.program, self.constraints = program, program.constraints
        self.tol, self.relaxation, self.gap = tol, relaxation, 0.0
        self.size = max(1.0, largest(iterate.unknowns.nodes))
        self.nearest: Iterate | None = None
        self._stiffened, self._softened = 0, 0
        self._violation = self._miss = self._nearest_miss = np.inf
        if relaxation:
            self.constraints.relax(relaxation)
        if self.constraints.barrier is not None:
            self._narrow(iterate, gap)
            self.constraints.barrier.centre(iterate.unknowns.coefficients)

    def follow(self, before: Iterate, step: Step, fraction: float) -> None:
        """Move the constraints' multipliers along with the iterate."""
        for penalty, new in zip(self.constraints.penalties, step.multipliers, strict=True):
            penalty.follow(new, fraction)
            if fraction == 1 and not (penalty.relaxed or self._stiffened):
                penalty.update_shift(FAR * self.size)
        if (barrier := self.constraints.barrier) is not None:
            barrier.update(before.unknowns.coefficients, fraction * step.change.coefficients)

    def tighten(self, iterate: Iterate, settled: bool) -> Status | None:
        """Near a minimum of the present objective: make it stricter, or finish."""
        constraints, (nodes, coefficients, _) = self.constraints, iterate.unknowns
        self.size = max(1.0, largest(nodes), largest(coefficients[:, 0]) / 10)
        violation = constraints.violation(iterate.residuals[:-1]) / self.size
        miss = constraints.miss(iterate.residuals[:-1])
        if FAR < miss < self._nearest_miss:
            self.nearest, self._nearest_miss = iterate, miss
        if constraints.relaxed:
            if miss > max(_NO_NEARER * self._miss, FAR) and self.relaxation < _HOPELESS:
                return Status.OUT_OF_REACH
            self._miss = miss
            self.relaxation /= _SLOW if violation > _LARGE_MISS else _FAST
            constraints.relax(self.relaxation)
            self._narrow(iterate, self.gap)
            return None
        narrowing = self.gap > 1.001 * self.tol
        if narrowing:
            self._narrow(iterate, self.gap / _BARRIER_FALL)
        if (narrowing or not settled) and violation < FAR:
            return None
        violation = constraints.violation(iterate.residuals) / self.size
        work = abs(constraints.work(iterate.residuals))
        costly = work > SHARE * self.tol * self.program.scale(iterate)
        if violation > self._allowed or (costly and violation > self.program.scales.rounding):
            return self._shift(iterate, violation)
        return Status.CONVERGED if self.is_closed(iterate) else None

    def soften(self) -> bool:
        """Raise the floors, where rounding has spoilt the linear solve. False if that is no use."""
        self._softened += 1
        self.program.ridge *= _RIDGE_GROWTH
        for penalty in self.constraints.penalties:
            penalty.scale_floor(_STIFFER)
        return self._softened <= _MOST_CHANGES

    def is_closed(self, iterate: Iterate) -> bool:
        """Whether the pieces meet, one by one and taken together."""
        defects = norm(iterate.defects) / self.size
        if not largest(defects) <= self._allowed:
            return False
        if (defects - self.program.scales.rounding).sum() <= SHARE * self.tol:
            return True
        # That sum is only a bound on the drift: along a long curve the defects mostly cancel.
        return self.program.drift(iterate) <= SHARE * self.tol * self.size

    def stuck(self, iterate: Iterate) -> Status:
        """Why no progress is possible."""
        missed = self.constraints.violation(iterate.residuals[:-1]) > SHARE * FAR * self.size
        return Status.OUT_OF_REACH if missed and self.relaxation < TIGHT else Status.STALLED

    @property
    def _allowed(self) -> float:
        share = _EQUALITY if self.constraints.capped else _DEFECT
        return max(self.tol * share, self.program.scales.rounding)

    def _shift(self, iterate: Iterate, violation: float) -> Status | None:
        if violation > _SLOW_SHIFTS * self._violation:
            self._stiffened += 1
            if self._stiffened > _MOST_CHANGES:
                return self.stuck(iterate)
            for penalty in self.constraints.penalties:
                penalty.scale_floor(1 / _STIFFER)
        self._violation = violation
        for penalty in self.constraints.penalties:
            penalty.update_shift()
        return None

    def _narrow(self, iterate: Iterate, gap: float) -> None:
        if self.constraints.barrier is not None:
            self.gap = max(gap, self.tol)
            self.constraints.weigh_barrier(self.gap, self.program.scale(iterate))
