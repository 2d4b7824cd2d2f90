"""From relaxed targets and a wide barrier to the true problem."""

import numpy as np

from lieopt.solvers.descent import SHARE
from lieopt.solvers.monitor import Status
from lieopt.support.arrays import Array, largest, norm
from lieopt.transcription.condensed import CondensedProgram, Point

_LOOSEST = 1e-3  # a target is then far stiffer than a plain turn, and rest is no minimum
_BALANCE = 3000  # by which the misses of a guess outweigh its energy at first
_MET = 1e-6  # a guess that misses by less needs no relaxation
_FAR = 0.03  # a violation beyond which the multipliers say little of their final values
_SLOW = 10  # the least by which the relaxation falls at one time
_QUADRATIC = 3.0  # over the violation: the fall of the relaxation that squares it
_NEAR_FAR, _NEAR = 0.15, 1e-2  # the relative fall in cost at which to tighten, then and after
_SINKING = 0.01  # a fall in all the cost so small comes from a pulse that sinks back to rest
_BARRIER_FALL = 10
# A miss that shrinks by less than these under such relaxations is out of reach.
_HOPELESS = ((1e-7, 0.995), (1e-9, 0.85))
_GIVEN_UP = 1e-5  # a relaxation under which a pulse of less than a radian will stay at rest
_EQUALITY = 1e-4  # the violation allowed, in `tol`
_DEGENERATE = 8  # that allowed where shifts are of no use; by default an infidelity of 2e-11
_SLOW_SHIFTS, _MOST_SLOW = 0.5, 4  # shifts that shrink the violation by less are of no use


class Tightening:
    """Attributes:
    relaxation: The least variance that the targets have for now, times their stiffness.
    gap: The share of the cost that the barrier may take for now; 0 without bounds.
    is_far: Whether the targets are both relaxed and far from where they will end.
    is_degenerate: Whether it ended at a tiny miss that the controls all but cannot move.
    rounding: The violation that rounding alone may leave.
    """

    def __init__(
        self,
        program: CondensedProgram,
        point: Point,
        tol: float,
        relaxation: float | None,
        gap: float,
        scale: float,
    ) -> None:
        self.program, self.penalty, self.tol, self.gap = program, program.penalty, tol, 0.0
        self.relaxation = self._balanced(point) if relaxation is None else relaxation
        self.rounding = 1e-12 * max(1.0, program.mesh.count * program.mesh.steps / 30)
        self.violation, self._slow, self.is_degenerate = np.inf, 0, False
        program.constraints.relax(self.relaxation)
        self.is_far = self.penalty.relaxed and self.penalty.violation(point.residual) > _FAR
        if (barrier := program.constraints.barrier) is not None:
            self._narrow(gap, min(scale, abs(program.value(point))))
            barrier.centre(point.coefficients)

    def inherit(self, coarse: "Tightening") -> None:
        self.is_far, self._slow = coarse.is_far, int(coarse.is_degenerate)
        self.violation = coarse.violation if self.penalty.relaxed else np.inf

    def first_multipliers(self, point: Point) -> Array:
        """A stiff penalty says nothing of them before a step has been taken."""
        plausible = self.penalty.relaxed or not self.penalty.capped
        return self.penalty.gradient(point.residual) * plausible

    def follow(self, predicted: Array, fraction: float, unconfined: bool) -> None:
        """Move the multipliers to where a step `predicted` the residual."""
        penalty = self.penalty
        penalty.follow(penalty.gradient(predicted), fraction)
        if unconfined and fraction == 1 and not penalty.relaxed:
            penalty.update_shift(_FAR**2)

    def is_near(self, point: Point, fall: float, scale: float, newton: bool) -> bool:
        """Whether the present objective has been minimised well enough to make it stricter."""
        sinking, scale = fall <= _SINKING * scale, movable(point, scale)
        if self.is_far:
            return fall <= _NEAR_FAR * scale or ((newton or sinking) and not self.gap)
        if self.gap > 1.001 * self.tol:
            return fall <= SHARE * self.gap * scale
        return self.penalty.relaxed and newton and (not self.gap or fall <= _NEAR * scale)

    def tighten(
        self, point: Point, settled: bool, newton: bool, fall: float, scale: float
    ) -> Status | None:
        """Make the objective stricter, or finish. The last step promised a `fall`."""
        penalty = self.penalty
        violation, before = penalty.violation(point.residual), self.violation
        if penalty.relaxed:
            miss = self.program.constraints.miss([point.residual])
            at_rest = self.relaxation < _GIVEN_UP and point.energy < self.program.stiffness
            if at_rest and miss > max(_FAR, _HOPELESS[0][1] * before):
                return Status.OUT_OF_REACH  # from here; another start may do better
            if miss > _FAR**2 and any(
                self.relaxation < limit and miss > share * before for limit, share in _HOPELESS
            ):
                spent = fall <= _NEAR * movable(point, scale)
                return Status.OUT_OF_REACH if spent else None
            self.violation, self.is_far = miss, violation > _FAR
            # Once the misses follow the relaxation down, it may fall as fast as Newton converges.
            fast = max(_QUADRATIC / max(violation, 1e-300), _SLOW)
            self.relaxation /= fast if newton and miss <= before / 3 else _SLOW
            self.program.constraints.relax(self.relaxation)
            self.is_far &= penalty.relaxed
            if not penalty.relaxed:
                self.violation = np.inf
                penalty.update_shift(_FAR**2)
            self._narrow(self.gap / (1 if self.is_far else _BARRIER_FALL), movable(point, scale))
            return None
        if self.gap > 1.001 * self.tol:
            self._narrow(self.gap / _BARRIER_FALL, scale)
            return None
        if not settled:
            return None
        costly = abs(penalty.work(point.residual)) > SHARE * self.tol * scale
        if violation <= max(_EQUALITY * self.tol * (not costly), self.rounding):
            return Status.CONVERGED
        self._slow += violation > _SLOW_SHIFTS * before
        self.violation = violation
        if self._slow and violation <= _DEGENERATE * self.tol:
            self.is_degenerate = True
            return Status.CONVERGED
        penalty.update_shift()
        return self.stuck(point) if self._slow > _MOST_SLOW else None

    def misses(self, point: Point) -> bool:
        """Whether an equality is missed by more than is allowed."""
        return self.penalty.miss(point.residual) > max(_EQUALITY * self.tol, self.rounding)

    def stuck(self, point: Point) -> Status:
        """Why no progress is possible."""
        missed = self.program.constraints.miss([point.residual]) > _FAR**3
        return Status.OUT_OF_REACH if missed else Status.STALLED

    def _narrow(self, gap: float, scale: float) -> None:
        if self.program.constraints.barrier is not None:
            self.gap = max(gap, self.tol)
            self.program.constraints.weigh_barrier(self.gap, scale)

    def _balanced(self, point: Point) -> float:
        """The relaxation at which the guess's misses cost a good deal more than its energy."""
        if (miss := largest(norm(point.residual))) < _MET:
            return 0.0
        energy = abs(point.energy) / self.program.stiffness
        return min(_LOOSEST, miss * min(miss, 1.0) / (_BALANCE * energy + 1e-300))


def movable(point: Point, scale: float) -> float:
    """The `scale` of the cost, but not inflated by targets that stay far away."""
    return min(scale, 10 * abs(point.integrals) + 1e-3 * scale)
