"""A goal that is to be met to a tolerance, and no better."""

from typing import Any

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples
from lieopt.problems.terms.goal import Goal
from lieopt.support.arrays import EPS, Array, apply

# A low estimate of a goal's multiplier, in costs per radian. The true one is several times this.
_MULTIPLIER = 0.1


class Within(Inequality):
    """The inequality shortfall/tolerance − 1 ≤ 0 of a goal. It shares the goal's parameters."""

    unit = 1.0

    def __init__(self, goal: Goal, tolerance: Any, worst: bool) -> None:
        self.goal, self.times, self.parameters = goal, goal.times, goal.parameters
        self.tolerance, self.worst = np.broadcast_to(tolerance, len(goal.times)), worst
        self.widest = _MULTIPLIER * float(np.sqrt(self.tolerance.min()))
        """The largest share of the cost for its barrier. More would only stiffen the goal."""

    def __call__(self, at: Samples) -> Array:
        shortfall = self.goal.shortfall(self.goal(at), np.asarray(at.index))
        return np.asarray(shortfall / self.tolerance[at.index] - 1)[:, None]

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        slopes, curvatures = self.goal.shortfall_derivatives(self.goal(at), np.asarray(at.index))
        scale = 1 / self.tolerance[at.index][:, None]
        jacobian, hessian = self.goal.derivatives(at, weights * scale * slopes)
        if curvatures.any():
            hessian = hessian + jacobian.mT @ ((weights * scale)[..., None] * curvatures @ jacobian)
        return (scale * apply(jacobian.mT, slopes))[:, None], hessian

    def firmness(self, residual: Array, index: Array) -> Array:
        """The ratio of shortfall/tolerance to the squared distance, `(q, 1)`."""
        squared = np.vecdot(residual, residual) + self.goal.excess(residual, index)
        ratio = (self.goal.shortfall(residual, index) + EPS) / (squared + EPS)
        return np.asarray(ratio / self.tolerance[index])[:, None]

    def __str__(self) -> str:
        return "the goal's tolerance"
