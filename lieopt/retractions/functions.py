"""Retractions that are functions of a matrix, and the chief of them, the exponential."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.retractions.base import Fraction, Fractional, Retraction
from lieopt.retractions.dexp import ad_series, inverse_series
from lieopt.support.arrays import Array, dagger
from lieopt.support.matrix_functions import expm


class MatrixFunction(Retraction):
    """τ(X) = f(X), for a power series f with real coefficients.

    The derivatives are exact: f([[X, Y], [0, X]]) has Df(X)Y in its corner, and the transpose
    of Df(X) is Df(X†).
    """

    @abstractmethod
    def _function(self, matrices: Array) -> Array:
        """f, applied to a stack of square matrices of any size."""

    def __call__(self, group: LieGroup, x: Array) -> Array:
        """τ(x), `(..., n, n)`."""
        return group.rescale(self._function(group.hat(x)), x)

    def spatial(self, group: LieGroup, x: Array, y: Array) -> Array:
        """(Dτ(x) y) τ(x)⁻¹, `(..., d)`."""
        value, change = self._derivative(group.hat(x), group.hat(y))
        return group.vee(change @ np.linalg.inv(value))

    def spatial_dual(self, group: LieGroup, x: Array, mu: Array) -> Array:
        """The transpose of `spatial`, `(..., d)`."""
        return group.hat_dual(self._pull_back(dagger(group.hat(x)), group.vee_dual(mu)))

    def curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> Array:
        """The gradient in `x` of mu·spatial(x, y), `(..., d)`."""
        X, M, Y = dagger(group.hat(x)), group.vee_dual(mu), dagger(group.hat(y))
        n = X.shape[-1]
        along_y = self._pull_back(_triangle(X, Y), _triangle(M, 0 * M))[..., :n, n:]
        # Mixed derivatives of τ commute, so the two orders differ by a bracket.
        twist = group.bracket_dual(self.spatial(group, x, y), mu)
        return np.asarray(group.hat_dual(along_y) - self.spatial_dual(group, x, twist))

    def _derivative(self, X: Array, Y: Array) -> tuple[Array, Array]:
        n = X.shape[-1]
        size = np.maximum(abs(Y).max((-2, -1), keepdims=True), 1e-300) * 8
        both = self._function(_triangle(X, Y / size))
        return both[..., :n, :n], both[..., :n, n:] * size

    def _pull_back(self, X: Array, M: Array) -> Array:
        return self._derivative(X, M @ np.linalg.inv(self._function(X)))[1]


def _triangle(diagonal: Array, corner: Array) -> Array:
    n = diagonal.shape[-1]
    stack = np.broadcast_shapes(diagonal.shape, corner.shape)[:-2]
    both = np.zeros((*stack, 2 * n, 2 * n), np.result_type(diagonal, corner))
    both[..., :n, :n] = both[..., n:, n:] = diagonal
    both[..., :n, n:] = corner
    return both


class Exp(MatrixFunction, Fractional):
    """The exponential map, a retraction into every group."""

    order = 100  # exact, so that only the scheme limits the order

    def __call__(self, group: LieGroup, x: Array) -> Array:
        """exp(x), `(..., n, n)`."""
        return group.exp(x)

    def spatial(self, group: LieGroup, x: Array, y: Array) -> Array:
        """(Dτ(x) y) τ(x)⁻¹, `(..., d)`."""
        series = ad_series(group, x)
        return series.spatial(y) if series else super().spatial(group, x, y)

    def spatial_inverse(self, group: LieGroup, x: Array, z: Array) -> Array:
        """The y, `(..., d)`, whose `spatial` differential is `z`."""
        found = inverse_series(group, x, z)
        return super().spatial_inverse(group, x, z) if found is None else found

    def spatial_dual(self, group: LieGroup, x: Array, mu: Array) -> Array:
        """The transpose of `spatial`, `(..., d)`."""
        series = ad_series(group, x)
        return series.spatial_dual(mu) if series else super().spatial_dual(group, x, mu)

    def curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> Array:
        """The gradient in `x` of mu·spatial(x, y), `(..., d)`."""
        series = ad_series(group, x)
        return series.curvature(mu, y) if series else super().curvature(group, x, mu, y)

    def _function(self, matrices: Array) -> Array:
        return expm(matrices)

    def fractions(self) -> list[Fraction]:
        """Padé approximants that equal τ to rounding, for the compiled path."""
        return exp_fractions()


def exp_fractions(factored: bool = False) -> list[Fraction]:
    """Padé approximants of exp, each with the radius up to which it and two derivatives match."""
    radii = {3: 0.004, 4: 0.05, 5: 0.22, 7: 0.9, 13: 4.0}
    return [Fraction(pade_fraction(degree), radius, factored) for degree, radius in radii.items()]


def pade_fraction(degree: int) -> Array:
    """The numerator and denominator of the diagonal Padé approximant of the exponential."""
    k = np.arange(degree)
    numerator = np.cumprod(np.append(1.0, (degree - k) / ((2 * degree - k) * (k + 1))))
    return np.array([numerator, numerator * (-1.0) ** np.arange(degree + 1)])
