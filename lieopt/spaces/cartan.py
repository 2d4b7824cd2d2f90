"""The Cartan decomposition 𝔤 = 𝔨 ⊕ 𝔪 of a symmetric space, and the calculus that it gives.

𝔨 fixes the base point, and 𝔪 is its tangent space. In normal coordinates x ∈ 𝔪 everything is a
function of the Jacobi operator ad_x², whose eigenvalues are minus the curvatures times ‖x‖².
"""

from collections.abc import Callable

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.support import differences
from lieopt.support.arrays import (
    Array,
    apply,
    canonical,
    chunks,
    largest,
    norm,
    real_rows,
    times_table,
)
from lieopt.support.checks import require_memory

_ZERO = 1e-8  # a relative size that counts as 0; an action's numerical slopes are good to 1e-12
_CONJUGATE = -((np.pi - 1e-4) ** 2)  # an eigenvalue just short of −π², where the logarithm folds
_SERIES = 1e-3  # for smaller eigenvalues, three terms of a series are more exact than the formula
_CONFLUENT = 1e-5  # for closer eigenvalues, a derivative is more exact than a divided difference


class Cartan:
    """The Cartan decomposition for `orbit`, the map from elements g to the points g·base.

    Attributes:
        horizontal: An orthonormal basis of 𝔪, `(m, d)`.
        vertical: An orthonormal basis of 𝔨, `(d − m, d)`.
        reading: The matrix from a small displacement of the base point, as a real row, to its x.
    """

    def __init__(self, group: LieGroup, orbit: Callable[[Array], Array]) -> None:
        sizes = abs(group.basis).max((1, 2))
        axes = np.diag(1 / sizes)
        slopes = differences.slope(lambda t: real_rows(orbit(group.exp(t * axes)))) * sizes[:, None]
        directions, speeds, _ = np.linalg.svd(slopes, len(slopes) > slopes.shape[1])
        scale = max(speeds[0], largest(orbit(group.identity[None])) * sizes.min())
        m = int((speeds > _ZERO * scale).sum())
        shares = norm(directions[:, :m]) ** 2
        if largest(shares - shares.round()) < _ZERO**2 + 1e-14:  # the basis is split already
            directions = np.eye(group.dim)[:, np.argsort(-shares.round(), kind="stable")]
        else:
            directions[:, :m] = canonical(directions[:, :m])
        self.group, self.horizontal, self.vertical = group, directions.T[:m], directions.T[m:]
        self.reading = np.linalg.pinv(self.horizontal @ slopes)
        require_memory(f"the brackets of {group!r}", 32.0 * group.dim * m * group.identity.size)
        self._mm = group.bracket(self.horizontal[:, None], self.horizontal) @ self.vertical.T
        self._km = group.bracket(self.vertical[:, None], self.horizontal) @ self.horizontal.T

    def flaws(self) -> dict[str, float]:
        """For each property of a symmetric space that does not hold, the relative defect."""
        group, m, k = self.group, self.horizontal, self.vertical
        scale = largest(group.basis)
        defects = {
            "the group moves the base point": float(not len(m)),
            "[𝔪, 𝔪] ⊂ 𝔨": largest(group.bracket(m[:, None], m) @ m.T) / scale,
            "[𝔨, 𝔪] ⊂ 𝔪": largest(group.bracket(k[:, None], m) @ k.T) / scale,
            "𝔨 keeps lengths in 𝔪": largest(self._km + self._km.mT) / scale,
        }
        return {name: defect for name, defect in defects.items() if defect > _ZERO}

    def step(self, x: Array, moves: Array) -> Array:
        """The change of x that moves exp(x)·base by `moves`, seen from there, to first order."""
        values, axes = self._jacobi(x)
        roots = np.sqrt(values + 0j)
        return apply(axes, apply(axes.mT, moves) / np.sinc(1j * roots / np.pi).real)

    def derivatives(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """The Jacobian and weighted Hessian at η = 0 of log(exp(η)exp(x)·base), which is in 𝔪."""
        (count, m), d = x.shape, self.group.dim
        jacobian, hessian = np.empty((count, m, d)), np.empty((count, d, d))
        for span in chunks(count, m * m * d):
            jacobian[span], hessian[span] = self._derivatives(x[span], weights[span])
        return jacobian, hessian

    def _derivatives(self, x: Array, weights: Array) -> tuple[Array, Array]:
        # Under exp(tη) the point moves with v(x) = [η_𝔨, x] + f(ad_x²) η_𝔪, where
        # f(λ) = √λ coth √λ. Its acceleration is Dv·v, with Df from the Daleckii–Krein formula.
        ad, (values, axes) = self._ad(x), self._jacobi(x)
        f, slopes = _x_coth_x(values)[0], _divided_differences(values)
        jacobian = axes * f[:, None] @ axes.mT @ self.horizontal
        jacobian += self._turned(x).mT @ self.vertical
        u = axes.mT
        w = slopes * apply(u, weights)[:, None] @ u
        curvature = self._bracket(u @ ad, w) + self._bracket(w @ ad, u)
        rows = self.horizontal.T @ axes @ curvature - self.vertical.T @ self._turned(weights)
        half = rows @ jacobian / 2
        return jacobian, half + half.mT

    def _ad(self, x: Array) -> Array:
        """[x, e] for each horizontal e, `(j, m, d − m)`."""
        return np.tensordot(x, self._mm, 1)

    def _turned(self, x: Array) -> Array:
        """[e, x] for each vertical e, `(j, d − m, m)`."""
        return np.tensordot(x, self._km, (-1, 1))

    def _bracket(self, k: Array, x: Array) -> Array:
        if not len(self._km):
            return np.zeros(x.shape)
        outer = (k[..., None] * x[..., None, :]).reshape(*x.shape[:-1], -1)
        return times_table(outer, self._km.reshape(-1, x.shape[-1]))

    def _jacobi(self, x: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of ad_x² on 𝔪."""
        values, axes = np.linalg.eigh(-self._ad(x) @ self._turned(x))
        return np.maximum(values, _CONJUGATE), axes


def _x_coth_x(values: Array) -> tuple[Array, Array]:
    """f(λ) = √λ coth √λ, and its derivative."""
    small = abs(values) < _SERIES
    safe = np.where(small, 1.0, values)
    roots = np.sqrt(abs(safe))
    f = roots / np.where(safe > 0, np.tanh(roots), np.tan(roots))
    return (
        np.where(small, 1 + values * (1 / 3 - values * (1 / 45 - values * 2 / 945)), f),
        np.where(small, 1 / 3 - values * (2 / 45 - values * 2 / 315), (f - f**2 + safe) / 2 / safe),
    )


def _divided_differences(values: Array) -> Array:
    """(f(λ) − f(μ))/(λ − μ) for each pair of eigenvalues, where f(λ) = √λ coth √λ."""
    f, slopes = _x_coth_x(values)
    separations = values[:, None] - values[..., None]
    close = abs(separations) < _CONFLUENT
    quotients = (f[:, None] - f[..., None]) / np.where(close, 1.0, separations)
    return np.where(close, (slopes[:, None] + slopes[..., None]) / 2, quotients)
