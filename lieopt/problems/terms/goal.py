"""Targets for the few vectors that a linear flow carries."""

from abc import ABC
from typing import Any, Protocol, runtime_checkable

import numpy as np

from lieopt.problems.terms.base import Residual, Samples
from lieopt.support.arrays import Array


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

    def squared_residual(self, at: Samples) -> tuple[Array, Array]:
        """The residual's squared length `(q,)` and its gradient `(q, z)`. Optional, for speed."""
        jacobian, _ = self.derivatives(at, 0 * (residual := self(at)))
        return np.vecdot(residual, residual), 2 * (residual[:, None] @ jacobian)[:, 0]

    def mean_shortfalls(self, at: Samples, is_pooled: bool) -> tuple[Array, Array, Array]:
        """The residuals; the members' mean `shortfall` at each time; and its gradient in the points.

        That is complex, `(q, k, n)`. If `is_pooled`, a goal that leaves a phase free may make the
        members share it, so that they do not settle on different branches. Override it for speed.
        """
        residual, index = self(at), np.asarray(at.index)
        slopes = self.shortfall_derivatives(residual, index)[0] * len(self.times) / len(index)
        gradient = slopes[:, None] @ self.derivatives(at, 0 * residual)[0]
        means = self.shortfall(residual, index).reshape(len(self.times), -1).mean(1)
        return residual, means, np.ascontiguousarray(gradient).view(complex).reshape(at.point.shape)

    def shortfall(self, residual: Array, index: Array) -> Array:
        """What a problem's `tolerance` bounds, `(q,)`: the squared distance, or about that."""
        return np.asarray(np.vecdot(residual, residual) + self.excess(residual, index))

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        """As `excess_derivatives`."""
        gradient, hessian = self.excess_derivatives(residual, index)
        return gradient + 2 * residual, hessian + 2 * np.eye(residual.shape[1])


@runtime_checkable
class OnVectors(Protocol):
    """A `Mismatch` that depends on an element only through what it does to a few vectors."""

    def on_vectors(self, times: Array, targets: Array, sigma: Any) -> Goal | None:
        """The same targets as a goal, if it has one."""
