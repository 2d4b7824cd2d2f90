"""From relaxed targets and a wide barrier to the true problem, and judging when that is solved.

The scheme is that of Nocedal and Wright's framework 17.3, with a barrier parameter beside it.
"""

from typing import NamedTuple

import numpy as np

from lieopt.solvers.monitor import Stop
from lieopt.support.arrays import Array
from lieopt.support.errors import Status
from lieopt.transcription.program import Evaluated, Program

SHARE = 0.1  # of `tol`, that each source of error other than the mesh may take
COLD_GAP, WARM_GAP = 0.1, 1e-3  # the barrier's first share of the cost, from a guess or a minimum
MISS = 1e-3  # a violation beyond this is no mere lag of the multipliers

# Tightening
_FAR = 0.03  # a violation beyond which the multipliers say little of their final values
_LEAST_FALL = 10  # of the relaxation and of the gap, at one time
_QUADRATIC = 3.0  # over the violation: the fall of the relaxation that squares it; it saves 20 %
_NEAR_FAR, _NEAR = 0.15, 1e-2  # the relative fall in cost at which to tighten: far, and after
_DOUBT = 2.0  # times the last fall and the barrier's gap, by which the cost may yet fall
# A miss that shrinks by less than these, at so many times the firmest relaxation, is out of reach.
_OUT_OF_REACH = ((100, 0.995), (1, 0.9))

# The barrier's gap. Each figure is the best of three or more on the yardstick's limits.
_AFTER_NEWTON, _AFTER_OTHERS = 3.0, 0.05  # the fall, in gaps, after which it narrows
_FAR_FALL, _WIDEST = 8.0, 1e-2  # the fall, in gaps, after which it widens, and up to where
_GAP_PER_ERROR, _ERROR_FALL = 0.02, 100  # at first and at last on a new mesh, from the old error
_LAST_GAP = 4.0  # in `tol`, of the 20 that inequalities are allowed
_FOR_DURATION = 10  # on `tol`, where the cost is the least duration

# Finishing
_EQUALITY, _OTHERS = 1e-4, 1e-2  # the violation allowed, in `tol`: of equalities, and of the rest
_ACCEPTABLE = 8  # that at which a solve may end once shifts no longer help
_SLOW, _MOST_SLOW = 0.5, 4  # shifts that shrink the violation by less do not help
_LAG, _MOST_WAITS = 1e-3, 3  # a barrier's multipliers settle a step or two after the cost
_STIFFER = 30  # the factor on a penalty after such shifts


class Progress(NamedTuple):
    """What a step has shown."""

    fall: float
    """In the cost, as its model predicted."""
    scale: float
    """What that is relative to."""
    newton: bool
    """Whether it was the whole of Newton's step."""
    settled: bool
    """Whether the present objective is at a minimum, to the tolerance."""


class Continuation:
    """Attributes:
    relaxation: The least variance that the targets have for now, times their stiffness.
    gap: The share of the cost that the barriers may take for now; 0 if there are none.
    is_far: Whether the targets are both relaxed and far from where they will end.
    extent: The unit of distances.
    least: About the least that the cost can come to, since tightening only raises it.
    nearest: Of the minima on the way that missed an equality, the one that came nearest.
    """

    def __init__(
        self,
        program: Program,
        iterate: Evaluated,
        tol: float,
        relaxation: float,
        gap: float,
        error: float,
    ) -> None:
        self.program, self.constraints = program, program.constraints
        self.tol, self.relaxation, self.gap = tol, relaxation, 0.0
        least = program.problem.timing is not None and program.problem.timing.time_cost == np.inf
        self.finest = tol * (_FOR_DURATION if least else 1)
        self.aim(error)
        self.extent = program.extent(iterate)
        self.nearest: Evaluated | None = None
        self.least = -np.inf
        self._narrowed_at = self._widened_at = np.inf
        self.slow_shifts = self._waits = 0
        self.last_miss = self._violation = self._excess = self._nearest_miss = np.inf
        if relaxation:
            self.constraints.relax(relaxation)
        self.is_far = self.constraints.relaxed and self.violation(iterate) > _FAR
        if self.constraints.barriers:
            self._narrow(
                iterate, max(gap, min(_WIDEST, error * _GAP_PER_ERROR)), program.scale(iterate)
            )

    def inherit(self, coarse: "Continuation") -> None:
        """Go on from where another mesh left off."""
        self.constraints.inherit(coarse.constraints)
        self.is_far, self.last_miss = coarse.is_far and self.constraints.relaxed, coarse.last_miss
        self.slow_shifts = min(coarse.slow_shifts, not self.program.stiffenings)

    def aim(self, error: float) -> None:
        """A barrier is hard to widen again, so it narrows only as far as the mesh deserves."""
        if self.constraints.barriers:
            rough = min(WARM_GAP, error / _ERROR_FALL)
            self.tol = rough if rough > _LEAST_FALL * self.finest else self.finest

    @property
    def is_rough(self) -> bool:
        """Whether the solve only serves to tell where the mesh must be finer."""
        return self.tol > self.finest

    def violation(self, iterate: Evaluated) -> float:
        return self.constraints.violation(iterate.residuals) / self.extent

    @property
    def allowed(self) -> float:
        """The violation that counts as none."""
        share = _EQUALITY if self.constraints.capped else _OTHERS
        return max(share * self.tol, self.program.rounding)

    def follow(
        self, before: Evaluated, multipliers: list[Array], fraction: float, whole: bool
    ) -> None:
        """Move the multipliers a `fraction` of a step; after a `whole` one, the shifts too."""
        for part, values, new in zip(
            self.constraints.parts, before.residuals, multipliers, strict=True
        ):
            part.follow(values, new, fraction)
        if whole and not (self.slow_shifts and self.program.stiffenings):
            for penalty in self.constraints.equalities.values():
                if not penalty.relaxed:
                    penalty.update_shift(MISS * self.extent)

    def widen(self, iterate: Evaluated) -> None:
        """Go back to a wider barrier, if the cost has fallen by more than this one held it up.

        The path is then still far from its minimum, and would creep there along the walls.
        """
        if not self.gap or self.gap >= _WIDEST or self.constraints.relaxed:
            return
        cost, scale = self._cost(iterate), self.program.scale(iterate)
        if cost < min(self._narrowed_at, self._widened_at) - _FAR_FALL * self.gap * scale:
            self._widened_at = cost
            self._narrow(iterate, self.gap * _LEAST_FALL, scale)

    def _cost(self, iterate: Evaluated) -> float:
        return iterate.integrals + self.constraints.cost(iterate.residuals)

    def is_due(self, iterate: Evaluated, progress: Progress) -> bool:
        """Whether the present objective has been minimised well enough to make it stricter."""
        fall = progress.fall / own_scale(iterate, progress.scale)
        if progress.settled:
            return True
        if self.is_far:
            idle = progress.fall <= _NEAR * progress.scale  # as a pulse that returns to rest
            return fall <= _NEAR_FAR or ((progress.newton or idle) and not self.gap)
        if self._is_wide or self.is_rough:
            return fall <= (_AFTER_NEWTON if progress.newton else _AFTER_OTHERS) * self.gap
        if self.constraints.relaxed:
            return fall <= _NEAR or (progress.newton and not self.gap)
        return fall <= _NEAR and self.violation(iterate) > MISS

    def tighten(self, iterate: Evaluated, progress: Progress) -> Stop | None:
        """Make the objective stricter, or say why it is time to stop."""
        constraints, self.extent = self.constraints, self.program.extent(iterate)
        miss = constraints.miss(iterate.residuals) / self.extent
        if progress.newton:
            doubt = _DOUBT * (abs(progress.fall) + self.gap * progress.scale)
            self.least = self.program.value(iterate) - doubt
        if MISS < miss < self._nearest_miss:
            self.nearest, self._nearest_miss = iterate, miss
        if constraints.relaxed:
            return self._unrelax(iterate, progress, miss)
        if self._is_wide:
            self._narrow(iterate, self.gap / _LEAST_FALL, progress.scale)
            if self.violation(iterate) < MISS:
                return None
        violation = constraints.violation(iterate.residuals, ends=True) / self.extent
        excess = constraints.excess(iterate.residuals)
        work = abs(constraints.work(iterate.residuals))
        costly = (
            work > SHARE * self.tol * progress.scale and violation + excess > self.program.rounding
        )
        if self.is_rough and max(violation, excess) <= SHARE * self.tol:
            return Stop(Status.CONVERGED, "roughly")
        if self.is_rough and not progress.settled:
            return None
        if violation <= self.allowed and excess <= _OTHERS * self.tol and not costly:
            if any(each.lag > _LAG for each in constraints.barriers) and self._waits < _MOST_WAITS:
                self._waits += 1
                return None
            return Stop(
                Status.CONVERGED, f"the violation is {violation:.1e}, below {self.allowed:.1e}"
            )
        return self._shift(iterate, violation, excess)

    def stuck(self, iterate: Evaluated, reason: str) -> Stop:
        """Why no progress is possible: a constraint that stays violated, or else the `reason`."""
        if self.relaxation < _OUT_OF_REACH[0][0] * self.program.firmest:
            worst = max(self.violation(iterate), self.constraints.excess(iterate.residuals))
            if worst > SHARE * MISS:
                return Stop(Status.INFEASIBLE, f"a violation of {worst:.2g} no longer falls")
        return Stop(Status.STALLED, reason)

    @property
    def _is_wide(self) -> bool:
        return self.gap > 1.001 * self._least_gap

    @property
    def _least_gap(self) -> float:
        return self.tol if self.is_rough else _LAST_GAP * self.tol

    def _unrelax(self, iterate: Evaluated, progress: Progress, miss: float) -> Stop | None:
        before = self.last_miss
        violation = self.violation(iterate)
        firmness = self.relaxation / self.program.firmest
        unmoved = any(firmness < most and miss > share * before for most, share in _OUT_OF_REACH)
        if miss > MISS and unmoved:
            if progress.fall > _NEAR * own_scale(iterate, progress.scale) and not progress.settled:
                return None
            if self.gap > 1.001 * WARM_GAP:  # it may be the barrier that holds the path back
                self._narrow(iterate, WARM_GAP, own_scale(iterate, progress.scale))
                return None
            return Stop(Status.INFEASIBLE, f"a miss of {miss:.2g} no longer falls")
        # Once the misses follow the relaxation down, it may fall as fast as Newton converges.
        following = progress.newton and miss <= before / 3
        self.relaxation /= max(_QUADRATIC * following / max(violation, 1e-300), _LEAST_FALL)
        self.constraints.relax(self.relaxation)
        self.last_miss, self.is_far = miss, violation > _FAR and self.constraints.relaxed
        if not self.constraints.relaxed:
            for penalty in self.constraints.penalties:
                penalty.update_shift(MISS * self.extent)
        if self.gap:
            scale = own_scale(iterate, self.program.scale(iterate))
            self._narrow(iterate, self.gap / (1 if self.is_far else _LEAST_FALL), scale)
        return None

    def _shift(self, iterate: Evaluated, violation: float, excess: float) -> Stop | None:
        """Update the multipliers' shifts; where the last ones did not help, stiffen too."""
        slow = violation > max(_SLOW * self._violation, self.allowed)
        outside = excess > max(_SLOW * self._excess, _OTHERS * self.tol)
        self._violation, self._excess = violation, excess
        self.slow_shifts += slow or outside
        worst = max(violation, excess)
        if (
            self.slow_shifts > self.program.stiffenings
            and not (outside or self.is_rough)
            and worst <= _ACCEPTABLE * self.tol
        ):
            status = Status.CONVERGED if worst <= self.tol else Status.ACCEPTABLE
            return Stop(status, f"the violation stays at {worst:.1e}, for a tol of {self.tol:.1e}")
        if self.slow_shifts > _MOST_SLOW:
            return self.stuck(
                iterate, f"the violation stays at {worst:.1e}, above {self.allowed:.1e}"
            )
        for penalty in self.constraints.equalities.values():
            if slow and self.slow_shifts <= self.program.stiffenings:
                penalty.scale_floor(1 / _STIFFER)
            penalty.update_shift()
        for barrier in self.constraints.barriers:
            barrier.softness /= _STIFFER if outside else 1
        if self.gap:
            self._narrow(iterate, self.gap, self.program.scale(iterate))
        return None

    def _narrow(self, iterate: Evaluated, gap: float, scale: float) -> None:
        self.gap, self._narrowed_at = max(gap, self._least_gap), self._cost(iterate)
        self.constraints.narrow(iterate.samples, iterate.residuals, self.gap, scale)


def own_scale(iterate: Evaluated, scale: float) -> float:
    """The `scale` of the cost, but not inflated by targets that stay far away."""
    return min(scale, 10 * abs(iterate.integrals) + 1e-3 * scale)
