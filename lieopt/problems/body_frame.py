"""A problem in the body frame, ġ = gξ, as the spatial one of g⁻¹, whose velocity is −ξ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.problems.mismatch import Mismatch
from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.viewed import View
from lieopt.support.arrays import Array, running_product


class InverseMismatch(Mismatch):
    """A given mismatch, evaluated at the inverse element."""

    def __init__(self, mismatch: Mismatch) -> None:
        super().__init__(mismatch.group)
        self.mismatch = mismatch
        self.whole = mismatch.tangents(self.group.identity[None]) is None

    def act(self, g: Array) -> Array:
        return self.mismatch.act(self.group.inverse(g))

    def residual(self, g: Array, targets: Array) -> Array:
        return self.mismatch.residual(self.group.inverse(g), targets)

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        if not self.whole:  # its own derivatives cover only the tangents
            return super().derivatives(g, targets, weights)
        inverse = self.group.inverse(g)
        jacobian, hessian = self.mismatch.derivatives(inverse, targets, weights)
        adjoint = self.group.adjoint(inverse)
        return -jacobian @ adjoint, adjoint.mT @ hessian @ adjoint

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        first = self.group.inverse(g)
        ways = self.mismatch.route(first, targets, winding)[:, : None if self.whole else 1]
        starts = running_product(np.concatenate([first[None], self.group.exp(ways[:-1, 0])]))
        return -self.group.conjugate(self.group.inverse(starts)[:, None], ways)


@dataclass(frozen=True)
class Inverse(View):
    group: LieGroup

    def __call__(self, at: Samples) -> Samples:
        return replace(at, point=self.group.inverse(at.point))


@dataclass(frozen=True)
class OfInverse:
    """A `function` of elements, adapted to take their inverses."""

    group: LieGroup
    function: Callable[[Array], Array]

    def __call__(self, elements: Array) -> Array:
        return self.function(self.group.inverse(elements))
