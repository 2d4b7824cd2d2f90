"""Rotations."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from lieopt import _core
from lieopt.groups.matrix import MatrixGroup
from lieopt.support.arrays import LONG, Array, products
from lieopt.support.checks import as_count, require_memory
from lieopt.support.matrix_functions import logm


class SO(MatrixGroup):
    """The rotations of n-dimensional space, as n×n matrices.

    For n = 3 the coordinates are the angular velocity. Otherwise there is one for each plane
    i < j, which turns axis i towards axis j.

    Examples:
        >>> quarter_turn = SO(3).exp(np.array([0, 0, np.pi / 2]))
        >>> (quarter_turn @ [1, 0, 0]).round(12)
        array([0., 1., 0.])
    """

    def __init__(self, n: int) -> None:
        self._n = as_count("n", n, least=2)
        require_memory(f"the basis of SO({n})", 16.0 * self._n**4)
        planes = [(1, 2), (2, 0), (0, 1)] if n == 3 else list(combinations(range(n), 2))
        basis = np.zeros((len(planes), n, n))
        for matrix, (i, j) in zip(basis, planes, strict=True):
            matrix[j, i], matrix[i, j] = 1, -1
        self._adopt(basis)

    def exp(self, x: Array) -> Array:
        """The exponential, `(..., n, n)`; in closed form for n ≤ 3."""
        if self._n > 3:
            return super().exp(x)
        if self._n == 3:
            return _core.rigid_exp(x)
        angle = np.asarray(x, float)[..., None]
        return np.asarray(np.cos(angle) * self.identity + np.sin(angle) * self.basis[0])

    def log(self, g: Array) -> Array:
        """The shortest logarithm, `(..., d)`, which is defined at half turns too."""
        if self._n == 3:
            return _core.rigid_log(np.real(g))
        x = self.vee(_plane_angles(np.reshape(g, (-1, self._n, self._n))))
        return x.reshape(*np.shape(g)[:-2], self.dim)

    def inverse(self, g: Array) -> Array:
        """The transposes, `(..., n, n)`."""
        return np.ascontiguousarray(g.mT)

    def adjoint(self, g: Array) -> Array:
        """The matrices `(..., d, d)` of Ad_g, which for n = 3 are the rotations themselves."""
        return g if self._n == 3 else super().adjoint(g)

    def project(self, matrices: Array) -> Array:
        """The nearest rotations, `(..., n, n)`."""
        rotations = np.array(matrices, float)
        defects = products(self.inverse(rotations), rotations) - self.identity
        rough = (abs(defects) > 4e-15).any((-2, -1))
        rough |= _determinants(rotations) < 0
        left, _, right = np.linalg.svd(rotations[rough])
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
        rotations[rough] = left @ right
        return rotations

    def __repr__(self) -> str:
        return f"SO({self._n})"


def _determinants(matrices: Array) -> Array:
    if matrices.shape[-1] != 3 or matrices.size < 9 * LONG:
        return np.asarray(np.linalg.det(matrices))
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(matrices, (-2, -1), (0, 1))
    return np.asarray(a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g))


def _plane_angles(rotations: Array) -> Array:
    wide = np.linalg.eigvalsh(rotations + rotations.mT)[:, 0] < -1
    logarithms = np.empty(rotations.shape)
    logarithms[~wide] = logm(rotations[~wide])
    for index in np.flatnonzero(wide):
        logarithms[index] = _schur_log(rotations[index])
    return logarithms


def _schur_log(rotation: Array) -> Array:
    from scipy.linalg import schur

    blocks, frame = schur(rotation)
    angles = np.zeros_like(blocks)
    turned = np.flatnonzero(np.diag(blocks, -1))
    angles[turned + 1, turned] = np.arctan2(blocks[turned + 1, turned], blocks[turned, turned])
    # Reversed axes come in pairs, and each pair is a half turn.
    flipped = np.setdiff1d(np.flatnonzero(np.diag(blocks) < 0), [*turned, *(turned + 1)])
    angles[flipped[1::2], flipped[::2]] = np.pi
    return np.asarray(frame @ (angles - angles.T) @ frame.T)
