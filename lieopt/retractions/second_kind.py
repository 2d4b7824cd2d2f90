"""Canonical coordinates of the second kind."""

from __future__ import annotations

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.retractions.base import Fraction, Fractional
from lieopt.retractions.functions import exp_fractions
from lieopt.support.arrays import Array, running_product


class SecondKind(Fractional):
    """τ(x) = exp(x_d e_d) ⋯ exp(x₁ e₁), of first order: Euler angles, on SO(3).

    It maps into every group. Unlike `Exp` and `Pade`, it does not obey τ(−x) = τ(x)⁻¹.
    """

    def __call__(self, group: LieGroup, x: Array) -> Array:
        """τ(x), `(..., n, n)`."""
        return np.asarray(_partial_products(group, x)[..., -1, :, :])

    def spatial(self, group: LieGroup, x: Array, y: Array) -> Array:
        """(Dτ(x) y) τ(x)⁻¹, `(..., d)`."""
        return np.asarray((y[..., None] * self._images(group, x)).sum(-2))

    def curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> Array:
        """The gradient in `x` of mu·spatial(x, y), `(..., d)`."""
        axes = self._images(group, x)
        # A factor turns the axes of the factors to its right.
        turned = group.bracket(axes, np.cumsum(y[..., None] * axes, axis=-2))
        return np.asarray(np.vecdot(turned, mu[..., None, :]))

    def fractions(self) -> list[Fraction]:
        """Padé approximants that equal each factor to rounding, for the compiled path."""
        return exp_fractions(factored=True)

    def _images(self, group: LieGroup, x: Array) -> Array:
        partial = _partial_products(group, x)
        return group.conjugate(partial[..., -1:, :, :] @ group.inverse(partial), np.eye(group.dim))


def _partial_products(group: LieGroup, x: Array) -> Array:
    factors = group.exp(x[..., None] * np.eye(group.dim))
    return np.moveaxis(running_product(np.moveaxis(factors, -3, 0)), 0, -3)
