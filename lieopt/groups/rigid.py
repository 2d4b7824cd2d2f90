"""Translations and rigid motions, as homogeneous matrices."""

from __future__ import annotations

import numpy as np

from lieopt import _core
from lieopt.groups.base import LieGroup
from lieopt.groups.matrix import MatrixGroup
from lieopt.groups.orthogonal import SO
from lieopt.support.arrays import Array, apply, norm
from lieopt.support.matrix_functions import expm


def homogeneous(rotation: Array, position: Array) -> Array:
    """The matrices [[R, p], [0, 1]]."""
    n = position.shape[-1]
    matrices = np.zeros((*position.shape[:-1], n + 1, n + 1))
    matrices[..., :n, :n], matrices[..., :n, n], matrices[..., n, n] = rotation, position, 1
    return matrices


class Translations(MatrixGroup):
    """Rⁿ under addition."""

    def __init__(self, n: int) -> None:
        self._adopt(homogeneous(np.eye(n), np.eye(n)) - np.eye(n + 1))

    def exp(self, x: Array) -> Array:
        return np.asarray(self.identity + self.hat(x))

    def log(self, g: Array) -> Array:
        return g[..., :-1, -1].real.copy()

    def inverse(self, g: Array) -> Array:
        return np.asarray(2 * self.identity - g)

    def adjoint(self, g: Array) -> Array:
        return np.broadcast_to(np.eye(self.dim), (*g.shape[:-2], self.dim, self.dim))

    def conjugate(self, g: Array, x: Array) -> Array:
        return np.asarray(x + np.zeros((*g.shape[:-2], 1)))

    def conjugate_dual(self, g: Array, mu: Array) -> Array:
        return self.conjugate(g, mu)

    def bracket(self, x: Array, y: Array) -> Array:
        return np.zeros(np.broadcast_shapes(x.shape, y.shape))

    def bracket_dual(self, x: Array, mu: Array) -> Array:
        return self.bracket(x, mu)


class SE(MatrixGroup):
    """The rigid motions of n-dimensional space, as matrices [[R, p], [0, 1]] of size n + 1.

    The coordinates are those of `SO(n)`, then the translation.

    Examples:
        >>> SE(2).exp(np.array([np.pi, np.pi, 0.0]))[:2, 2].round(12)
        array([0., 2.])
    """

    def __init__(self, n: int) -> None:
        self._rotations = SO(n)
        turns = np.pad(self._rotations.basis, [(0, 0), (0, 1), (0, 1)])
        self._adopt(np.concatenate([turns, Translations(n).basis]))

    def exp(self, x: Array) -> Array:
        """The screw motions, `(..., n + 1, n + 1)`; in closed form for n ≤ 3."""
        if self.dim == 6:
            return _core.rigid_exp(x)
        turn, shift = np.split(np.asarray(x, float), [self._rotations.dim], axis=-1)
        return homogeneous(
            self._rotations.exp(turn), apply(mean_rotation(self._rotations, turn), shift)
        )

    def log(self, g: Array) -> Array:
        """The twist `(..., d)` with the shortest rotation."""
        if self.dim == 6:
            return _core.rigid_log(np.real(g))
        turn = self._rotations.log(g[..., :-1, :-1])
        shift = np.linalg.solve(mean_rotation(self._rotations, turn), g[..., :-1, -1:])[..., 0]
        return np.concatenate([turn, shift], axis=-1)

    def inverse(self, g: Array) -> Array:
        """The inverses, `(..., n + 1, n + 1)`."""
        back = g[..., :-1, :-1].mT
        return homogeneous(back, -apply(back, g[..., :-1, -1]))

    def project(self, matrices: Array) -> Array:
        """The motions with the same positions and the nearest rotations."""
        rotation = self._rotations.project(matrices[..., :-1, :-1])
        return homogeneous(rotation, matrices[..., :-1, -1])

    def __repr__(self) -> str:
        return f"SE({len(self._rotations.identity)})"


def mean_rotation(rotations: LieGroup, turn: Array) -> Array:
    """∫₀¹ exp(s·turn) ds, which takes a twist's translation to the displacement."""
    cross, one = rotations.hat(turn), rotations.identity
    if (n := len(one)) > 3:
        block = np.zeros((*cross.shape[:-2], 2 * n, 2 * n))
        block[..., :n, :n], block[..., :n, n:] = cross, one
        return expm(block)[..., :n, n:]
    angle = norm(turn)[..., None, None]
    first = np.sinc(angle / (2 * np.pi)) ** 2 / 2
    # The cancellation at small angles is harmless: cross² is as small as the divisor.
    second = (1 - np.sinc(angle / np.pi)) / np.maximum(angle, 1e-100) ** 2
    return np.asarray(one + first * cross + second * (cross @ cross))
