"""The special unitary group."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from lieopt import LieGroup
from lieopt.extending import Array, as_count, require_memory

_DENSE = 5  # up to this n, one product with the whole basis is faster than picking entries


class SU(LieGroup):
    """The unitary n×n matrices of determinant 1.

    The basis is the generalised Gell-Mann matrices times −i/2, in the usual order (σx, σy, σz
    for n = 2). It is orthonormal for ⟨A, B⟩ = −2 tr(AB).

    Examples:
        >>> SU(2).exp(np.array([np.pi, 0, 0])).imag
        array([[ 0., -1.],
               [-1.,  0.]])
    """

    def __init__(self, n: int) -> None:
        n = as_count("n", n, 2)
        require_memory(f"working in SU({n})", 4096.0 * n**2)
        self._n, self.dim = n, n**2 - 1
        # Entries are addressed in the matrices' flat real view: 2(n·row + column) + is_imaginary.
        k, j = np.tril_indices(n, -1)
        symmetric = k**2 - 1 + 2 * j
        self._above, self._below = np.zeros((2, self.dim), int)
        self._sign = np.ones(self.dim)
        for offset in (0, 1):
            self._above[symmetric + offset] = 2 * (n * j + k) + 1 - offset
            self._below[symmetric + offset] = 2 * (n * k + j) + 1 - offset
        self._sign[symmetric + 1] = -1
        self._source, self._weight = np.zeros(2 * n * n, int), np.zeros(2 * n * n)
        self._source[self._above] = self._source[self._below] = np.arange(self.dim)
        self._weight[self._above], self._weight[self._below] = -0.5, -0.5 * self._sign
        self._weight[0] = 0
        levels = np.arange(1, n)
        self._diagonal = (levels + 1) ** 2 - 2
        steps = np.tri(n - 1, n) - np.eye(n - 1, n, 1) * levels[:, None]
        self._steps = -steps / np.sqrt(2 * levels * (levels + 1))[:, None]
        self._table = self._spread(np.eye(self.dim)) if n <= _DENSE else None
        self._dual_table = None if self._table is None else 2 * self._table.T

    def hat(self, x: Array) -> Array:
        """The anti-Hermitian matrices `(..., n, n)` with coordinates `x`."""
        x = np.asarray(x, float)
        rows = x.reshape(-1, self.dim)
        flat = self._spread(rows) if self._table is None else rows.dot(self._table)
        return flat.view(complex).reshape(*x.shape[:-1], self._n, self._n)

    def vee(self, matrices: Array) -> Array:
        """The coordinates `(..., d)` of the traceless anti-Hermitian parts of `matrices`."""
        matrices = np.ascontiguousarray(matrices, complex)
        flat = matrices.view(float).reshape(-1, len(self._weight))
        if self._dual_table is not None:
            x: Array = flat.dot(self._dual_table)
        else:
            x = -flat.take(self._above, 1) - self._sign * flat.take(self._below, 1)
            x[:, self._diagonal] = 2 * flat[:, 1 :: 2 * self._n + 2] @ self._steps.T
        return x.reshape(*matrices.shape[:-2], self.dim)

    def hat_dual(self, matrices: Array) -> Array:
        """The transpose of `hat`, `(..., d)`."""
        return self.vee(matrices) / 2

    def vee_dual(self, mu: Array) -> Array:
        """The transpose of `vee`, `(..., n, n)`."""
        return self.hat(2 * mu)

    def inverse(self, g: Array) -> Array:
        """The conjugate transposes, `(..., n, n)`."""
        return np.conjugate(g.mT, order="C")

    def angle(self, x: Array) -> Array:
        """The length of `x`, `(...)`. For n = 2 it is the angle by which the Bloch sphere turns."""
        return np.asarray(np.sqrt(np.vecdot(x, x)))

    def exp(self, x: Array) -> Array:
        """The exponential, `(..., n, n)`; in closed form for n = 2."""
        if self._n > 2:
            return super().exp(x)
        half = np.sqrt(np.vecdot(x, x)[..., None, None] / 4 + 1e-200)
        return np.asarray(np.cos(half) * self.identity + np.sin(half) / half * self.hat(x))

    def log(self, g: Array) -> Array:
        """The shortest traceless logarithm, `(..., d)`, of every element."""
        if self._n == 2:
            x = self.vee(g)
            sine = self.angle(x)[..., None] / 2
            half = np.arctan2(sine, (g[..., :1, 0] + g[..., 1:, 1]).real / 2)
            lost = (sine < 1e-15) & (half > 1)  # at −1 every axis serves
            return np.where(lost, [0, 0, 2 * np.pi], x * (half / np.maximum(sine, 1e-300)))
        phases, vectors = eigenphases(g)
        # Whole turns come off the highest phases, or go on the lowest, to cancel the trace.
        turns = np.round(phases.sum(-1, keepdims=True) / (2 * np.pi))
        rank = np.arange(self._n)
        phases = phases - 2 * np.pi * ((rank >= self._n - turns) * 1.0 - (rank < -turns))
        return self.vee(1j * vectors * phases[..., None, :] @ self.inverse(vectors))

    def project(self, matrices: Array) -> Array:
        """The nearest unitary matrices, with the least change of phase that makes det = 1."""
        left, _, right = np.linalg.svd(np.asarray(matrices, complex))
        unitary = left @ right
        return np.asarray(unitary / np.linalg.det(unitary)[..., None, None] ** (1 / self._n))

    def rescale(self, matrices: Array, x: Array) -> Array:
        """Divide functions of hat(x) by the root of their determinant that is continuous from 0."""
        if self._n == 2:
            return matrices
        phase = np.angle(np.linalg.det(matrices))
        if (self.angle(x) > 2).any():
            wanted, vectors = np.linalg.eigh(-1j * self.hat(x))
            phases = np.angle(
                np.einsum("...ia,...ij,...ja->...a", vectors.conj(), matrices, vectors)
            )
            wrapped = (abs(wanted) > 3) & (phases * wanted < 0)
            phase = (phases + 2 * np.pi * np.sign(wanted) * wrapped).sum(-1)
        return np.asarray(matrices * np.exp(-1j * phase / self._n)[..., None, None])

    def _spread(self, rows: Array) -> Array:
        flat = rows.take(self._source, 1) * self._weight
        flat[:, 1 :: 2 * self._n + 2] = rows[:, self._diagonal] @ self._steps
        return np.asarray(flat)

    def __repr__(self) -> str:
        return f"SU({self._n})"


shared_group = lru_cache(maxsize=8)(SU)
"""SU(n) from a cache, so that solves share its tables."""


def eigenphases(unitaries: Array) -> tuple[Array, Array]:
    """Ascending eigenphases in (−π, π], `(..., n)`, and orthonormal eigenvectors as columns."""
    one = np.eye(unitaries.shape[-1])
    rough = np.sort(np.angle(np.linalg.eigvals(unitaries)))
    spacings = np.diff(rough, append=rough[..., :1] + 2 * np.pi)
    widest = spacings.argmax(-1)[..., None]
    # With −1 in the widest empty arc, the Cayley transform is Hermitian and well conditioned.
    turn = np.take_along_axis(rough + spacings / 2, widest, -1) - np.pi
    turned = unitaries * np.exp(-1j * turn)[..., None]
    hermitian = -1j * np.linalg.solve(turned + one, turned - one)
    tangents, vectors = np.linalg.eigh((hermitian + hermitian.mT.conj()) / 2)
    phases = 2 * np.arctan(tangents) + turn
    phases -= 2 * np.pi * np.round((phases - 1e-9) / (2 * np.pi))  # −π counts as π
    order = np.argsort(phases, kind="stable")
    vectors = np.take_along_axis(vectors, order[..., None, :], -1)
    return np.take_along_axis(phases, order, -1), vectors


def phase_branches(phases: Array) -> Array:
    """The n branches of sorted eigenphases `(q, n)`, as `(q, n, n)`, the least spread first.

    Each branch has its cut between a different pair of neighbouring eigenvalues.
    """
    choices = phases[:, None] + 2 * np.pi * np.tri(phases.shape[1], k=-1)
    order = np.argsort(choices.var(-1).round(9), kind="stable")
    return np.take_along_axis(choices, order[..., None], 1)
