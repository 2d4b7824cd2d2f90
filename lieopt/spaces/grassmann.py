"""The Grassmannian: the subspaces of one dimension in Rⁿ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lieopt.groups.matrix import MatrixGroup
from lieopt.groups.orthogonal import SO
from lieopt.spaces.base import SymmetricSpace
from lieopt.spaces.sphere import rotations
from lieopt.support.arrays import Array, canonical, norm
from lieopt.support.checks import ROUNDED, as_count, least_singular, require

_DEPENDENT = 1e-10  # columns with a singular value this small determine their span to six digits


@dataclass(frozen=True)
class Grassmann(SymmetricSpace):
    """The k-dimensional subspaces of Rⁿ, as orthogonal projectors `(j, n, n)`.

    `spline` also takes bases, `(j, n, k)`, which need not be orthonormal. The squared speed is
    ½ tr Ṗ², and the distance is the root of the sum of the squared principal angles.

    Examples:
        >>> from lieopt import spline
        >>> lines = [[[2], [1]], [[-1], [-2]]]
        >>> spline([0, 2], lines, space=Grassmann(2, 1))(1).round(9)
        array([[0.5, 0.5],
               [0.5, 0.5]])
    """

    n: int
    k: int

    def __post_init__(self) -> None:
        if as_count("k", self.k) >= as_count("n", self.n, least=2):
            raise ValueError(f"k must be less than n = {self.n}; got {self.k}")

    @property
    def group(self) -> MatrixGroup:  # type: ignore[override]
        """SO(n)."""
        return rotations(self.n)

    @property
    def base_point(self) -> Array:  # type: ignore[override]
        """The projector on the first k axes."""
        return np.diag(np.arange(self.n) < self.k).astype(float)

    def act(self, g: Array, points: Array) -> Array:
        """g P gᵀ."""
        return np.asarray(g @ points @ g.mT)

    def project(self, points: Array, name: str = "points") -> Array:
        """The projectors on the k leading eigenvectors."""
        projectors = self.act(self.lift((points + points.mT) / 2), self.base_point)
        defects = abs(projectors - points).max((1, 2))
        wanted = f"an orthogonal projector of rank {self.k}"
        require(name, defects <= ROUNDED, wanted, defects, "a defect of ")
        return projectors

    def lift(self, points: Array) -> Array:
        """Rotations whose first k columns span the subspaces."""
        parts = np.split(np.linalg.eigh(-points)[1], [self.k], axis=-1)
        axes = np.concatenate([canonical(part) for part in parts], axis=-1)
        axes[..., -1] *= np.sign(np.linalg.det(axes))[:, None]
        return np.asarray(axes)

    def log(self, g: Array) -> Array:
        """The generators `(j, d)` that turn the base point by the principal angles to its image."""
        k = self.k
        left, cosines, right = np.linalg.svd(g[:, :k, :k])
        across = g[:, k:, :k] @ right.mT
        sines = np.maximum(norm(across.mT), 1e-100)
        turns = np.zeros(g.shape)
        turns[:, k:, :k] = across * (np.arctan2(sines, cosines) / sines)[:, None] @ left.mT
        return self.group.vee(turns - turns.mT)


def spanned(name: str, bases: Array) -> Array:
    """The orthogonal projectors on the spans of the columns of each of `bases`."""
    limit = max(_DEPENDENT, least_singular(bases, bases.shape[1]))
    bases = np.asarray(bases, float)
    columns = bases / np.maximum(abs(bases).max(1, keepdims=True), 1e-300)
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    least = sizes[:, -1]
    require(name, least > limit, "a basis of independent columns", least, "a singular value of ")
    return np.asarray(axes @ axes.mT)


class FrobeniusRotations(MatrixGroup):
    """SO(n), in a basis that is orthonormal under tr XᵀY."""

    def __init__(self, n: int) -> None:
        self._adopt(SO(n).basis / np.sqrt(2))

    def inverse(self, g: Array) -> Array:
        return np.ascontiguousarray(g.mT)

    def log(self, g: Array) -> Array:
        return np.asarray(rotations(len(self.identity)).log(g) * np.sqrt(2))


_frobenius_rotations = lru_cache(maxsize=8)(FrobeniusRotations)


class FrobeniusGrassmann(Grassmann):
    """geomstats' Grassmannian. Its squared speed is tr Ṗ², so distances are √2 times as long."""

    @property
    def group(self) -> MatrixGroup:  # type: ignore[override]
        return _frobenius_rotations(self.n)
