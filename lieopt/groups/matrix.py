"""The group that a basis of matrices generates."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.base import LieGroup
from lieopt.support.arrays import Array, frozen, times_table
from lieopt.support.checks import as_numbers, require


class MatrixGroup(LieGroup):
    """The matrix group whose Lie algebra has the given basis, taken as orthonormal.

    Args:
        basis: Real or complex matrices, `(d, n, n)`: independent over the reals, and closed
            under the commutator.

    Examples:
        >>> affine = MatrixGroup([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
        >>> affine.exp(np.array([0.0, 2.0]))
        array([[1., 2.],
               [0., 1.]])
    """

    def __init__(self, basis: ArrayLike) -> None:
        matrices = as_numbers("basis", basis, complex)
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
            raise ValueError(f"basis must have shape (d, n, n); got {matrices.shape}")
        self._adopt(matrices if matrices.imag.any() else matrices.real.copy())
        rank = np.linalg.matrix_rank(self._hat)
        if rank < self.dim:
            raise ValueError(f"basis must be independent; got {self.dim} matrices of rank {rank}")
        sizes = abs(self.basis).max((1, 2))
        for index, matrix in enumerate(self.basis):
            commutators = matrix @ self.basis - self.basis @ matrix
            stray = abs(self.hat(self.vee(commutators)) - commutators).max((1, 2))
            wanted = f"such that its commutator with basis[{index}] is in the span of the basis"
            require("basis", stray <= 1e-9 * sizes * sizes[index], wanted, stray, "a defect of ")

    def _adopt(self, basis: Array) -> None:
        """Set the basis, without checking that it is independent and closed under brackets."""
        self.dim, self.basis = len(basis), frozen(basis)
        self._hat = basis.reshape(self.dim, -1).view(float)
        self._vee = self._hat.T @ np.linalg.pinv(self._hat @ self._hat.T, hermitian=True)

    def hat(self, x: Array) -> Array:
        """The matrices `(..., n, n)` with coordinates `x`."""
        flat = times_table(np.asarray(x, float), self._hat)
        return flat.view(self.basis.dtype).reshape(*flat.shape[:-1], *self.basis.shape[1:])

    def vee(self, matrices: Array) -> Array:
        """The coordinates `(..., d)` of the algebra elements nearest to `matrices`."""
        flat = np.ascontiguousarray(matrices, self.basis.dtype).view(float)
        return times_table(flat.reshape(*flat.shape[:-2], len(self._vee)), self._vee)

    def __repr__(self) -> str:
        d, n, _ = self.basis.shape
        return f"{type(self).__name__}({d} matrices of size {n}×{n})"
