"""Telling when a fit only wanders along a direction that its measurements leave open."""

from collections import deque

from lieopt.problems.problem import GroupProblem

INSIGNIFICANT = 0.5  # of the cost, which is half of χ²: one standard deviation
_STEPS = 10
_GAIN = 0.1  # of the cost, in those steps together
_CONVERGING = 0.03  # a predicted fall that shrinks by this in them is on its way to 0


class Valley:
    """Noise alone tilts such a valley, and its floor is curved, so steps along it gain nothing.

    Attributes:
        is_entered: Once it is, the first state is to be held. That fixes the place in the valley.
    """

    def __init__(self, problem: GroupProblem) -> None:
        self._measured = bool(problem.signals) or any(term.depth for term in problem.residuals)
        self._recent: deque[tuple[float, float]] = deque(maxlen=_STEPS + 1)
        self.is_entered = False

    def follow(self, cost: float, decrease: float) -> None:
        """Take note of a step that predicted this relative `decrease`."""
        self._recent.append((cost, decrease))
        if self._measured and len(self._recent) > _STEPS:
            costs, decreases = zip(*self._recent, strict=True)
            self.is_entered |= (
                max(costs) - min(costs) < _GAIN and decrease > _CONVERGING * decreases[0]
            )
