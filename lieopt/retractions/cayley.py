"""The Cayley map, with its differentials in closed form.

The formulas are written in A = 1 − X/2 and B = 1 + X/2 with nothing but `@`, `+`, `-` and an
inverse, so that the very same functions run on arrays and on SymPy symbols.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.retractions.rational import Pade
from lieopt.support.arrays import Array, dagger

Inverse = Callable[[Any], Any]


def spatial(A: Any, B: Any, Y: Any, inverse: Inverse = np.linalg.inv) -> Any:
    """The paper's d_lτ_X Y."""
    return inverse(A) @ Y @ inverse(B)


def body(A: Any, B: Any, Y: Any, inverse: Inverse = np.linalg.inv) -> Any:
    """The paper's d_rτ_X Y."""
    return inverse(B) @ Y @ inverse(A)


def spatial_inverse(A: Any, B: Any, Z: Any) -> Any:
    """The inverse of d_lτ_X among all matrices."""
    return A @ Z @ B


def curvature(A: Any, B: Any, Y: Any, V: Any, inverse: Inverse = np.linalg.inv) -> Any:
    """The K with tr(K δX) = δ tr(V d_lτ_X Y)."""
    over_A, over_B = inverse(A), inverse(B)
    image = over_A @ Y @ over_B
    return (image @ V @ over_A - over_B @ V @ image) / 2


class Cayley(Pade):
    """The paper's retraction, τ(X) = (1 − X/2)⁻¹(1 + X/2), of second order.

    On SU(n) it is divided by the root of its determinant that is continuous from X = 0.
    """

    def __init__(self) -> None:
        super().__init__(2)

    def spatial(self, group: LieGroup, x: Array, y: Array) -> Array:
        """(Dτ(x) y) τ(x)⁻¹, `(..., d)`."""
        return group.vee(spatial(*_factors(group, x), group.hat(y)))

    def spatial_inverse(self, group: LieGroup, x: Array, z: Array) -> Array:
        """The y, `(..., d)`, whose `spatial` differential is `z`."""
        A, B = _factors(group, x)
        Y, W = spatial_inverse(A, B, group.hat(z)), A @ B
        # W is the image of the scalar that `rescale` removes. A multiple puts Y in the algebra.
        stray = np.trace(Y - group.hat(group.vee(Y)), axis1=-2, axis2=-1)
        return group.vee(Y - (stray / np.trace(W, axis1=-2, axis2=-1))[..., None, None] * W)

    def spatial_dual(self, group: LieGroup, x: Array, mu: Array) -> Array:
        """The transpose of `spatial`, `(..., d)`."""
        return group.hat_dual(dagger(body(*_factors(group, x), dagger(group.vee_dual(mu)))))

    def curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> Array:
        """The gradient in `x` of mu·spatial(x, y), `(..., d)`."""
        V = dagger(group.vee_dual(mu))
        return group.hat_dual(dagger(curvature(*_factors(group, x), group.hat(y), V)))

    def __repr__(self) -> str:
        return "Cayley()"


def _factors(group: LieGroup, x: Array) -> tuple[Array, Array]:
    half = group.hat(x) / 2
    return group.identity - half, group.identity + half
