"""Targets for the few vectors that a linear flow carries."""

from __future__ import annotations

from abc import ABC
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from lieopt.problems.terms.base import Residual, Samples
from lieopt.support.arrays import Array


class Shortfalls(NamedTuple):
    """What sparse shooting needs to know of a `Goal` at q samples."""

    residual: Array
    """The goal's residuals, `(q, e)`."""
    values: Array
    """The goal's `shortfall` at each sample, `(q,)`."""
    slopes: Array
    """The gradient of each value in its sample's vectors, complex and `(q, k, n)`."""
    parameters: Array = np.empty(0)
    """The best values of the goal's own unknowns, at which the other fields are evaluated."""


class Goal(Residual, ABC):
    """A `Residual` of k complex vectors, which start as the rows of `initial`.

    `Samples.point` is `(q, k, n)`, with the samples ordered by time and then by member.
    The squared distance to a target is the residual's squared length plus `excess`. So the
    residual may be a plain difference, which is smooth everywhere, where the distance is not.
    """

    initial: Array
    """The vectors at time 0, `(k, n)`; or each member's own, `(members, k, n)`."""
    finds_parameters: bool = False
    """Whether `shortfalls` chooses any `parameters` of the goal, as sparse shooting requires."""

    def excess(self, residual: Array, index: Array) -> Array:
        """The squared distances minus the residuals' squared lengths, `(q,)`. The default is 0.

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

    def shortfalls(self, at: Samples, shares: Array, phases: Array | None) -> Shortfalls:
        """The `shortfall` and its gradient, without any second derivative. Optional, for speed.

        Args:
            at: The vectors at the goal's times.
            shares: The members' weights in a mean.
            phases: For each sample, the phase factor by which the drift turns its vectors on
                average; given only while an ensemble is far from the goal. A goal with a free phase
                may then make the members share it, so that they settle on the same branch.
        """
        residual, index = self(at), np.asarray(at.index)
        slopes = self.shortfall_derivatives(residual, index)[0]
        gradient = np.ascontiguousarray(slopes[:, None] @ self.derivatives(at, 0 * residual)[0])
        values = self.shortfall(residual, index)
        return Shortfalls(residual, values, gradient.view(complex).reshape(at.point.shape))

    def shortfall(self, residual: Array, index: Array) -> Array:
        """What a problem's `tolerance` bounds, `(q,)`: the squared distance, or about that."""
        return np.asarray(np.vecdot(residual, residual) + self.excess(residual, index))

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        """The gradient `(q, e)` and the Hessian `(q, e, e)` of `shortfall` in the residual."""
        gradient, hessian = self.excess_derivatives(residual, index)
        return gradient + 2 * residual, hessian + 2 * np.eye(residual.shape[1])


@runtime_checkable
class OnVectors(Protocol):
    """A `Mismatch` that depends on an element only through what it does to a few vectors."""

    def on_vectors(self, times: Array, targets: Array, sigma: Any) -> Goal | None:
        """The same targets as a `Goal` on those vectors; `None` if they have no such form."""
