"""The isometries of the hyperboloid x₀² − x₁² − … − xₙ² = 1, in two representations.

In each, the basis is the n unit boosts and then the rotations.
"""

from abc import abstractmethod
from functools import reduce
from itertools import combinations

import numpy as np

from lieopt.groups.matrix import MatrixGroup
from lieopt.support.arrays import Array, apply, dagger
from lieopt.support.checks import require_memory
from lieopt.support.errors import DomainError
from lieopt.support.matrix_functions import logm

_POLAR_STEPS = 3  # each Newton–Schulz step squares the distance from the group


class Isometries(MatrixGroup):
    """The group of hyperbolic isometries that the given boosts generate."""

    def __init__(self, boosts: Array) -> None:
        rotations = [b @ a - a @ b for a, b in combinations(boosts, 2)]
        self._adopt(np.array([*boosts, *rotations]))

    @abstractmethod
    def move(self, g: Array, points: Array) -> Array:
        """The images of the vectors `points`."""

    @abstractmethod
    def boost(self, points: Array) -> Array:
        """The pure boosts from (1, 0, …) to each of `points`."""

    def log(self, g: Array) -> Array:
        """The principal logarithm, even where rounding has moved a large product off the group."""
        x = self.vee(logm(g))
        if np.isnan(x).any():
            raise DomainError("g must have a principal logarithm; got a half turn")
        return x


class Lorentz(Isometries):
    """SO(1, n). A boost by D has the condition number exp 2D."""

    def __init__(self, n: int) -> None:
        require_memory(f"the basis of SO(1, {n})", 16.0 * (n + 1) ** 4)
        axes = np.eye(n + 1)
        boosts = axes[1:, :, None] * axes[0]
        super().__init__(boosts + boosts.mT)
        self._metric = 1 - 2 * axes[0]

    def move(self, g: Array, points: Array) -> Array:
        return apply(g, points)

    def boost(self, points: Array) -> Array:
        shifted = points + self.identity[0]
        outer = shifted[:, None] * (shifted / shifted[:, :1])[..., None]
        return np.asarray(outer + np.diag(self._metric))

    def inverse(self, g: Array) -> Array:
        return np.asarray(np.multiply(g.mT, np.outer(self._metric, self._metric), order="C"))

    def project(self, matrices: Array) -> Array:
        """Matrices that are near the group, moved onto it by the Newton–Schulz iteration."""
        for _ in range(_POLAR_STEPS):
            matrices = matrices @ (3 * self.identity - self.inverse(matrices) @ matrices) / 2
        return matrices


class Spin(Isometries):
    """Spin(1, n), which is SL(2, R) for n = 2 and SL(2, C) for n = 3.

    A vector is the Hermitian matrix X = x₀ + Σ xᵢγᵢ, and moves to g X g†. A boost by D has the
    condition number exp D, so it reaches twice as far as `Lorentz`; but its size is 2^(n/2).
    """

    def __init__(self, n: int) -> None:
        one, x, z = np.eye(2), np.eye(2)[::-1], np.diag([1.0, -1.0])
        count, y = max(n // 2, 1), 1j * x @ z
        # Jordan and Wigner's anticommuting matrices
        strings = [[y] * k + [a] + [one] * (count - k - 1) for k in range(count) for a in (z, x)]
        gammas = np.array([reduce(np.kron, string) for string in [*strings, [y] * count][:n]])
        super().__init__(gammas / 2)
        self._vectors = np.array([self.identity, *gammas])

    def move(self, g: Array, points: Array) -> Array:
        moved = g @ np.tensordot(points, self._vectors, 1) @ dagger(g)
        return np.asarray(
            np.tensordot(moved, self._vectors.conj(), ([-2, -1], [1, 2])).real / len(self.identity)
        )

    def boost(self, points: Array) -> Array:
        shifted = np.tensordot(points, self._vectors, 1) + self.identity
        return np.asarray(shifted / np.sqrt(2 + 2 * points[:, :1, None]))
