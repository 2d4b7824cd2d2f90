"""The restoration phase: from a path that breaks its constraints, to one that all but keeps them.

It is the quadratic penalty method (Nocedal and Wright, framework 17.1). Each constraint gets a
variance, which drops whenever the penalised cost has all but reached its minimum. So the path comes
to a minimum of the violation, by the way that costs the least. If that minimum is above 0, the
problem is locally infeasible (their theorem 17.2).
"""

import numpy as np

from lieopt.solvers.interior.barrier import WARM_GAP, Barrier, Progress
from lieopt.solvers.monitor import Stop
from lieopt.support.arrays import largest
from lieopt.support.errors import Status
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import Evaluated

MISS = 1e-3  # a violation beyond this is no mere lag of the multipliers

# Gains are in iterations on the families of `benchmarks/yardstick.py`.
_FAR = 0.03  # a violation beyond which the multipliers say little of their final values
# The least factor by which the relaxation drops: Nocedal and Wright's ambitious increase, 17.1.
_LEAST_FACTOR = 10
# The relaxation may drop by this over the violation, which then converges quadratically. Without
# that, gates take 30 % more.
_QUADRATIC = 3.0
# The relative decrease in the cost at which the relaxation drops, while the path is far from
# feasible. With 0.01, problems with bounds take 6 % more.
_NEAR_FAR = 0.15
_STAYS = 0.8  # of a violation; with more of it left, a path has come no nearer
_NEAR = 1e-2  # that threshold for a near path, where a verdict needs a settled miss
# Pairs of a relaxation, over the firmest, and a factor. Below that relaxation, a miss that does not
# shrink by the factor is out of reach. A miss that can be removed shrinks tenfold, as the
# relaxation does (Nocedal and Wright, theorem 17.2).
_OUT_OF_REACH = ((100, 0.995), (1, 0.9))


class Restoration:
    """The restoration phase, which runs for as long as the `duals` are relaxed.

    Attributes:
        is_far: Whether the path is still far from where the constraints will hold it.
        last_miss: The largest violation of an exact constraint, at the last tightening.
        nearest: Of the minima on the way that missed a constraint, the one that came nearest.
    """

    def __init__(self, duals: Duals) -> None:
        self.duals, self.is_far = duals, False
        self.nearest: Evaluated | None = None
        self.last_miss = self._nearest_miss = np.inf
        self._before = 0.0, 0.0  # the cost and the violation when the relaxation was last set

    def begin(self, iterate: Evaluated, relaxation: float) -> None:
        self.duals.relax(relaxation)
        self._before = iterate.integrals, self.duals.violation(iterate.values)
        self.is_far = self.duals.is_relaxed and self._before[1] > _FAR

    def is_due(self, iterate: Evaluated, progress: Progress) -> bool:
        """Whether the penalised cost has been minimised well enough to make it stricter."""
        decrease = progress.decrease / own_scale(iterate, progress.scale)
        is_plain = not self.duals.has_walls
        cost, violation = self._before
        is_collapsing = 0 <= iterate.integrals < iterate.program.collapse * cost
        if is_collapsing and self.duals.violation(iterate.values) > _STAYS * violation:
            return True
        if not is_plain and progress.is_damped:
            return progress.is_settled or decrease <= _NEAR
        if self.is_far:
            is_idle = progress.decrease <= _NEAR * progress.scale  # as a pulse that returns to rest
            return (
                progress.is_settled
                or decrease <= _NEAR_FAR
                or (is_plain and (progress.is_newton or is_idle))
            )
        return progress.is_settled or decrease <= _NEAR or (is_plain and progress.is_newton)

    def tighten(self, iterate: Evaluated, progress: Progress, barrier: Barrier) -> Stop | None:
        """Lower the relaxation, or say that it no longer helps."""
        duals, scale = self.duals, own_scale(iterate, progress.scale)
        violations, before = duals.violations(iterate.values), self.last_miss
        violation, miss = largest(violations), largest(violations * (duals.rows.variance == 0))
        if MISS < miss < self._nearest_miss:
            self.nearest, self._nearest_miss = iterate, miss
        firmness = duals.relaxation / iterate.program.firmest
        if miss > MISS and any(
            firmness < most and miss > share * before for most, share in _OUT_OF_REACH
        ):
            if progress.decrease > _NEAR * scale and not progress.is_settled:
                return None
            if barrier.gap > max(WARM_GAP, barrier.least):  # the barrier may hold the path back
                barrier.set(iterate, WARM_GAP, scale)
                return None
            return Stop(Status.INFEASIBLE, f"a miss of {miss:.2g} no longer falls")

        # Once the misses follow the relaxation down, it may drop as fast as Newton converges.
        is_following = progress.is_newton and miss <= before / 3
        factor = max(_QUADRATIC * is_following / max(violation, 1e-300), _LEAST_FACTOR)
        duals.relax(duals.relaxation / factor)
        self._before = iterate.integrals, violation
        self.last_miss, self.is_far = miss, violation > _FAR and duals.is_relaxed
        if barrier.gap and not self.is_far and barrier.is_due(progress._replace(scale=scale)):
            barrier.narrow(iterate, scale)
        elif barrier.gap:
            barrier.set(iterate, barrier.gap, scale)
        return None

    def has_failed(self, iterate: Evaluated) -> bool:
        """Whether the relaxation is so small that a path which cannot move is infeasible."""
        return self.duals.relaxation < _OUT_OF_REACH[0][0] * iterate.program.firmest


def own_scale(iterate: Evaluated, scale: float) -> float:
    """The `scale` of the cost, but not inflated by targets that stay far away."""
    return min(scale, 10 * abs(iterate.integrals) + 1e-3 * scale)
