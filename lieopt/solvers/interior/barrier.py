"""The barrier's parameter, which decreases monotonically (Fiacco and McCormick)."""

from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import largest
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import Evaluated

COLD_GAP, WARM_GAP = 0.1, 1e-3  # the first gap: from a guess (IPOPT's μ), and from a minimum
_FACTOR, _POWER = 0.2, 1.5  # κ_μ and θ_μ in Wächter and Biegler's (7)
# The predicted decrease, in duality gaps, that ends a barrier problem after a full Newton step
# (Wächter and Biegler's κ_ε), and after any other. With 10 for both, one of 16 random slews fails.
_AFTER_NEWTON = 10.0
_AFTER_OTHERS = 1.0
# Damping may be why a decrease is small, so it takes this many such steps in a row. Without a
# limit, 1 in 400 cones takes 50 times as long as most.
_DAMPED_STEPS = 8
_LEAST_COST = 1e-6  # of the stiffness; it keeps a barrier on a path of no cost


class Progress(NamedTuple):
    """The outcome of a step, from which the barrier and the relaxation are updated."""

    decrease: float
    """The decrease in the cost that the step's model predicted."""
    scale: float
    """The size of the cost, to which the decrease is relative."""
    is_newton: bool
    """Whether the step was a full Newton step."""
    is_damped: bool
    """Whether a limit on the step's length kept the decrease small."""
    is_settled: bool
    """Whether the present problem is at a minimum, to the tolerance."""


class Barrier:
    """The barrier, whose μ makes the duality gap (μ × inequality rows) a share of the cost.

    Attributes:
        gap: The present duality gap, as a share of the cost; 0 without inequalities.
        least: The duality gap at which the solve ends.
    """

    def __init__(self, duals: Duals, iterate: Evaluated, gap: float, least: float) -> None:
        self.duals, self.gap, self.least, self._small = duals, 0.0, least, 0
        if duals.has_walls:
            self.restart(iterate, gap)

    @property
    def is_wide(self) -> bool:
        return self.gap > self.least

    def restart(self, iterate: Evaluated, gap: float) -> None:
        """Set the duality gap, and centre the slacks and multipliers as the iterate allows."""
        self.set(iterate, gap, iterate.program.scale(iterate, self.duals) + iterate.misfit)
        self.duals.centre(iterate.values)

    def is_due(self, progress: Progress) -> bool:
        """Take note of a step, and say whether its barrier problem is solved well enough."""
        gaps = _AFTER_NEWTON if progress.is_newton else _AFTER_OTHERS
        is_small = progress.decrease <= gaps * self.gap * progress.scale
        self._small = (self._small + 1) * is_small
        return progress.is_settled or self._small > _DAMPED_STEPS * progress.is_damped

    def narrow(self, iterate: Evaluated, scale: float) -> None:
        self.set(iterate, min(_FACTOR * self.gap, self.gap**_POWER), scale)

    def set(self, iterate: Evaluated, gap: float, scale: float) -> None:
        """Set the duality gap, as a share of `scale` plus the cost of becoming feasible."""
        rows, self.gap, self._small = self.duals.rows, max(gap, self.least), 0
        outside = np.maximum(iterate.values[rows.walls], 0.0)
        stiffness = rows.weight[rows.walls] * len(outside)
        scale += largest(stiffness * outside**2)
        size = float((stiffness * rows.unit[rows.walls] ** 2).min())
        self.duals.narrow(
            self.gap, scale + _LEAST_COST * self.gap * min(size, iterate.program.stiffness)
        )
