"""Targets for the few vectors that a linear flow carries."""

from abc import ABC
from typing import Any, Protocol, runtime_checkable

import numpy as np

from lieopt.problems.terms.base import Residual, Samples
from lieopt.support.arrays import Array, norm

_ROUNDING = 1e-11  # of a flow, and so of an excess that is of first order in it


class Goal(Residual, ABC):
    """A `Residual` of k complex vectors, which start as the rows of `initial`.

    `Samples.point` is `(q, k, n)`, with a sample for each time and each member of an ensemble.
    The squared distance to a target is the residual's squared length plus `excess`. So the
    residual may be a plain difference, which is smooth everywhere, where the distance is not.
    """

    initial: Array
    """The vectors at time 0, `(k, n)`."""

    def excess(self, residual: Array, index: Array) -> Array:
        """What the squared distances add to those of the residuals, `(q,)`. The default is 0.

        `index` says to which of `times` each residual belongs.
        """
        return np.zeros(len(residual))

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        """The gradient `(q, e)` and the Hessian `(q, e, e)` of `excess` in the residual."""
        return np.zeros(residual.shape), np.zeros((1, 1, 1))


@runtime_checkable
class OnVectors(Protocol):
    """A `Mismatch` that depends on an element only through what it does to a few vectors."""

    def on_vectors(self, times: Array, targets: Array, sigma: Any) -> Goal | None:
        """The same targets as a goal, if it has one."""


class MeanGoal(Residual):
    """A goal's residuals for all the members in a row, so that their squares sum to the mean."""

    def __init__(self, goal: Goal, members: int) -> None:
        self.goal, self.members, self.sigma = goal, members, goal.sigma
        self.parameters = goal.parameters
        self.times = np.asarray(goal.times, float)
        self.index, self.root = np.arange(len(self.times)).repeat(members), float(np.sqrt(members))

    def __call__(self, at: Samples) -> Array:
        return self.goal(at).reshape(len(self.times), -1) / self.root

    def apart(self, residual: Array) -> Array:
        """Each member's own residuals, one after another for each time."""
        return residual.reshape(len(self.index), -1) * self.root

    def excess(self, residual: Array) -> Array:
        each = self.goal.excess(self.apart(residual), self.index)
        return np.asarray(each.reshape(-1, self.members).sum(1) / self.members)

    def distances(self, residual: Array) -> Array:
        lengths = norm(residual)
        excess = self.excess(residual)
        # Rounding in the excess must not show as a miss where the residual shows none.
        squared = lengths**2 + excess * (abs(excess) > _ROUNDING)
        return np.asarray(np.sqrt(np.maximum(squared, 0.0)))
