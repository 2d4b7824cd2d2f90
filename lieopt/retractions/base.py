"""The interface of a retraction."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lieopt.groups.base import LieGroup, translations
from lieopt.support.arrays import Array, largest, norm
from lieopt.support.differences import STENCIL, jacobian, slope, stencil_slope

_FIRST_ORDER = 0.01  # the tolerance on Dτ(0); differences err by their step if τ is not smooth at 0


class Fraction(NamedTuple):
    """τ = p(X)/q(X) to rounding, for ‖X‖ up to `radius`."""

    coefficients: Array
    """The coefficients of p and of q, as two rows in rising powers."""
    radius: float
    factored: bool = False
    """Whether τ is instead a product of such fractions, one for each coordinate."""


class Retraction(ABC):
    """A map τ from the Lie algebra to the group, with τ(0) = 1 and Dτ(0) the identity.

    `x`, `y`, `z` and `mu` are coordinates of shape `(..., d)`, and leading axes broadcast.

    A subclass defines `__call__`. The differentials then come from central differences, good
    to about 1e-11, and `curvature` to about 1e-9. Overriding `spatial` makes all the
    differentials exact; overriding `spatial_dual` and `curvature` too makes them fast.
    """

    order: int = 1
    """τ(x) and exp(x) differ by a term of degree `order + 1`."""

    @abstractmethod
    def __call__(self, group: LieGroup, x: Array) -> Array:
        """τ(x), `(..., n, n)`."""

    def spatial(self, group: LieGroup, x: Array, y: Array) -> Array:
        """(Dτ(x) y) τ(x)⁻¹: the paper's d_lτ, which most books call right-trivialised."""
        size = np.maximum(norm(y / units_near(group, x, y)), 1e-300)[..., None]
        steps = STENCIL.reshape(-1, *[1] * max(x.ndim, y.ndim))
        change = stencil_slope(self(group, x + steps * y / size))
        return np.asarray(size * group.vee(change @ group.inverse(self(group, x))))

    def body(self, group: LieGroup, x: Array, y: Array) -> Array:
        """τ(x)⁻¹ (Dτ(x) y): the paper's d_rτ, which most books call left-trivialised."""
        return group.conjugate(group.inverse(self(group, x)), self.spatial(group, x, y))

    def spatial_inverse(self, group: LieGroup, x: Array, z: Array) -> Array:
        """The y whose `spatial` differential is `z`."""
        return np.linalg.solve(self._images(group, x).mT, z[..., None])[..., 0]

    def body_inverse(self, group: LieGroup, x: Array, z: Array) -> Array:
        """The y whose `body` differential is `z`."""
        return self.spatial_inverse(group, x, group.conjugate(self(group, x), z))

    def spatial_dual(self, group: LieGroup, x: Array, mu: Array) -> Array:
        """The transpose of `spatial`: the momentum that takes y to mu·spatial(x, y)."""
        return np.asarray(np.vecdot(self._images(group, x), mu[..., None, :]))

    def curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> Array:
        """The gradient in `x` of mu·spatial(x, y), from which the paper's K± are made."""
        x, mu, y = np.broadcast_arrays(x, mu, y)
        units, shape = units_near(group, x, y), (group.dim, *[1] * (x.ndim - 1), group.dim)

        def paired(moves: Array) -> Array:
            return np.asarray(
                np.vecdot(mu, self.spatial(group, x + moves.reshape(shape) * units, y))
            )

        return np.asarray(jacobian(paired, group.dim) / units)

    def _images(self, group: LieGroup, x: Array) -> Array:
        """The spatial differential of each basis vector, one per row."""
        return self.spatial(group, x[..., None, :], np.eye(group.dim))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Fractional(Retraction):
    """A retraction with exact differentials, which the compiled path can run."""

    @abstractmethod
    def fractions(self) -> list[Fraction]:
        """The quotients of polynomials in which the compiled path runs τ, cheapest first."""


def require_retraction(tau: Retraction, group: LieGroup) -> None:
    """Refuse a τ that leaves the group, or that is not the exponential to first order."""
    if type(tau).__qualname__ == "Exp" and type(tau).__module__.startswith("lieopt."):
        return  # the check would take as long as a hundred steps
    x, y = np.random.default_rng(0).normal(size=(2, 3, group.dim))
    x, y = (v / np.linalg.norm(group.hat(v), axis=(1, 2))[:, None] for v in (x, y))
    velocity = slope(lambda step: tau(group, x + step * y)) @ np.linalg.inv(tau(group, x))
    stray = largest(group.hat(group.vee(velocity)) - velocity)
    if not stray < 1e-10:
        raise ValueError(
            f"retraction must map into {group!r}; {tau!r} leaves it by {stray:.1e}. Use Exp()"
        )
    error = largest(slope(lambda step: tau(group, step * y)) - group.hat(y))
    if not error < _FIRST_ORDER:
        raise ValueError(
            f"retraction must have τ(x) = 1 + hat(x) to first order; {tau!r} is off by {error:.2g}"
        )


def units_near(group: LieGroup, x: Array, y: Array) -> Array:
    """Coordinate scales for differencing τ at `x` along `y`. Long translations need long steps."""
    moves = translations(group)
    return np.asarray(1 + moves * (norm(x * moves) + norm(y * moves))[..., None])
