"""The barrier's parameter, which falls monotonically (Fiacco and McCormick)."""

from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import largest
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import Evaluated

COLD_GAP, WARM_GAP = 0.1, 1e-3  # the first gap from a guess, as IPOPT's μ, and from a minimum
_FALL, _POWER = 0.2, 1.5  # κ_μ and θ_μ in Wächter and Biegler's (7)
_AFTER_NEWTON = 10.0  # the fall, in gaps, that ends a barrier's problem; their κ_ε
_AFTER_OTHERS = 1.0  # the same after a step that was cut; at 10, one of 16 random slews fails
_LEAST_COST = 1e-6  # of the stiffness; it keeps a barrier on a path of no cost


class Progress(NamedTuple):
    """What a step has shown."""

    decrease: float
    """In the cost, as its model predicted."""
    scale: float
    """What that is relative to."""
    is_newton: bool
    """Whether it was the whole of Newton's step."""
    is_damped: bool
    """Whether a limit on its length kept the fall small."""
    is_settled: bool
    """Whether the present problem is at a minimum, to the tolerance."""


class Barrier:
    """μ is set so that the duality gap, μ times the number of walls, is a share of the cost.

    Attributes:
        gap: That share for now; 0 if there are no walls.
        least: The one at which the solve ends.
    """

    def __init__(self, duals: Duals, iterate: Evaluated, gap: float, least: float) -> None:
        self.duals, self.gap, self.least = duals, 0.0, least
        if duals.has_walls:
            self.restart(iterate, gap)

    @property
    def is_wide(self) -> bool:
        return self.gap > self.least

    def restart(self, iterate: Evaluated, gap: float) -> None:
        """Start from the centre, as far as the iterate lets the slacks lie there."""
        self.set(iterate, gap, iterate.program.scale(iterate, self.duals) + iterate.misfit)
        self.duals.centre(iterate.values)

    def is_due(self, progress: Progress) -> bool:
        """Whether the present problem has been solved well enough."""
        gaps = _AFTER_NEWTON if progress.is_newton else _AFTER_OTHERS
        is_small = progress.decrease <= gaps * self.gap * progress.scale
        return progress.is_settled or (is_small and not progress.is_damped)

    def narrow(self, iterate: Evaluated, scale: float) -> None:
        self.set(iterate, min(_FALL * self.gap, self.gap**_POWER), scale)

    def set(self, iterate: Evaluated, gap: float, scale: float) -> None:
        """Take a gap, for a cost of that `scale` and what it would cost to get inside."""
        rows, self.gap = self.duals.rows, max(gap, self.least)
        outside = np.maximum(iterate.values[rows.walls], 0.0)
        stiffness = rows.weight[rows.walls] * len(outside)
        scale += largest(stiffness * outside**2)
        size = float((stiffness * rows.unit[rows.walls] ** 2).min())
        self.duals.narrow(
            self.gap, scale + _LEAST_COST * self.gap * min(size, iterate.program.stiffness)
        )
