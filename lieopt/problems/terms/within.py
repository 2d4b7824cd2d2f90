"""A goal that is to be met to a tolerance, and no better."""

import copy
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples, Term
from lieopt.problems.terms.goal import Goal
from lieopt.support.arrays import Array, apply


class Within(Inequality):
    """A goal's shortfall over its tolerance, less 1. It reads the goal's own parameters."""

    unit = 1.0

    def __init__(self, goal: Goal) -> None:
        self.goal, self.times, self.parameters = goal, goal.times, goal.parameters
        self.tolerance = np.broadcast_to(goal.tolerance, len(goal.times))

    def __call__(self, at: Samples) -> Array:
        shortfall = self.goal.shortfall(self.goal(at), np.asarray(at.index))
        return np.asarray(shortfall / self.tolerance[at.index] - 1)[:, None]

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        slopes, bends = self.goal.shortfall_derivatives(self.goal(at), np.asarray(at.index))
        scale = 1 / self.tolerance[at.index][:, None]
        jacobian, hessian = self.goal.derivatives(at, weights * scale * slopes)
        if bends.any():
            hessian = hessian + jacobian.mT @ ((weights * scale)[..., None] * bends @ jacobian)
        return (scale * apply(jacobian.mT, slopes))[:, None], hessian

    def __str__(self) -> str:
        return "the goal's tolerance"


def goal_terms(goal: Goal) -> list[Term]:
    """One with a tolerance only measures the distances, and an inequality holds them."""
    if goal.tolerance is None:
        return [goal]
    return [with_sigma(goal, np.inf), Within(goal)]


def with_sigma(goal: Goal, sigma: Any) -> Goal:
    """A copy that has a σ in place of its tolerance."""
    other = copy.copy(goal)
    vars(other).update(sigma=sigma, tolerance=None)
    return other
