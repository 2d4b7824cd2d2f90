"""Positive-definite matrices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lieopt.groups.matrix import MatrixGroup
from lieopt.spaces.base import SymmetricSpace
from lieopt.support.arrays import Array
from lieopt.support.checks import ROUNDED, as_count, least_singular, require, require_memory

_SINGULAR = 1e-14  # the least eigenvalue at a unit diagonal; a smaller one is decided by rounding


class GeneralLinear(MatrixGroup):
    """GL(n), in a basis of symmetric and skew matrices that move the identity at unit speed."""

    def __init__(self, n: int) -> None:
        require_memory(f"the basis of GL({n})", 32.0 * n**4)
        units = np.eye(n * n).reshape(n, n, n, n)
        symmetric, skew = units + units.mT, units - units.mT
        basis = np.concatenate([symmetric[np.triu_indices(n)], skew[np.triu_indices(n, 1)]])
        self._adopt(basis / (2 * np.linalg.norm(basis, axis=(1, 2), keepdims=True)))


_general_linear = lru_cache(maxsize=8)(GeneralLinear)


@dataclass(frozen=True)
class SPD(SymmetricSpace):
    """Symmetric positive-definite matrices, `(j, n, n)`, with the affine-invariant metric.

    The squared speed is tr (P⁻¹Ṗ)², and the distance to Y is ‖log Y^−½ P Y^−½‖.

    Examples:
        >>> from lieopt import spline
        >>> spline([0, 2], [np.eye(2), np.diag([4, 9])], space=SPD(2))(1).round(9)
        array([[2., 0.],
               [0., 3.]])
    """

    n: int

    def __post_init__(self) -> None:
        as_count("n", self.n)

    @property
    def group(self) -> MatrixGroup:  # type: ignore[override]
        """GL(n)."""
        return _general_linear(self.n)

    @property
    def base_point(self) -> Array:  # type: ignore[override]
        """The identity."""
        return np.eye(self.n)

    def act(self, g: Array, points: Array) -> Array:
        """g P gᵀ."""
        return _symmetric(g @ points @ g.mT)

    def project(self, points: Array, name: str = "points") -> Array:
        """The symmetric parts. A singular matrix is infinitely far away, and is refused."""
        limit = max(_SINGULAR, least_singular(points, self.n))
        points = np.asarray(points, float)
        diagonals = np.einsum("jii->ji", points)
        least = diagonals.min(1)
        require(name, least > 0, "positive definite", least, "the diagonal entry ")
        roots = np.sqrt(diagonals)
        scaled = points / roots[:, None] / roots[..., None]
        defects = abs(scaled - scaled.mT).max((1, 2))
        require(name, defects <= ROUNDED, "symmetric", defects, "a relative defect of ")
        least = np.linalg.eigvalsh(_symmetric(scaled))[:, 0]
        wanted = (
            f"positive definite, with eigenvalues above the limit of {limit:.2g} when scaled to "
            "a unit diagonal"
        )
        require(name, least > limit, wanted, least, "the eigenvalue ")
        return _symmetric(points)

    def lift(self, points: Array) -> Array:
        """The Cholesky factors, which take the identity to each of `points`."""
        return np.linalg.cholesky(points)

    def log(self, g: Array) -> Array:
        """½ log g gᵀ, from the singular values of g, which keep twice as many digits as g gᵀ."""
        axes, sizes, _ = np.linalg.svd(g)
        return self.group.vee(axes * np.log(sizes)[..., None, :] @ axes.mT)


def _symmetric(matrices: Array) -> Array:
    return np.asarray((matrices + matrices.mT) / 2)
