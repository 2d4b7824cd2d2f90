"""Telling when a fit only wanders along a direction that its measurements leave open."""

from collections import deque

from lieopt.problems.problem import GroupProblem

INSIGNIFICANT = 0.5  # the change of the cost (half of χ²) that one standard deviation causes
_STEPS = 10
_GAIN = 0.1  # a range of the cost over `_STEPS` steps that counts as no progress
_CONVERGING = 0.03  # a predicted decrease that shrinks by this factor in those steps tends to 0


class Valley:
    """Detects a valley of the cost that the measurements leave flat.

    Noise alone tilts such a valley, and its floor is curved, so steps along it gain nothing.

    Attributes:
        is_entered: Whether the fit is in a valley. The first state is then held, to fix its place.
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
