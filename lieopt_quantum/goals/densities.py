"""Goals for open systems. A row is a density matrix, flattened."""

from typing import Any

import numpy as np

from lieopt.extending import Array
from lieopt_quantum.goals.vectors import (
    Aligned,
    reals,
    sandwiched,
    squared_angle,
    trace_derivatives,
)
from lieopt_quantum.groups.symmetries import Symmetry

_ZERO = 1e-13  # an eigenvalue or a fidelity below this is rounding, which a root would magnify


def outer_products(rows: Array) -> Array:
    """The flattened |a⟩⟨b| for each pair of rows a and b: from `(…, k, n)` to `(…, k², n²)`."""
    products = rows[..., :, None, :, None] * rows.conj()[..., None, :, None, :]
    return np.asarray(products.reshape(*rows.shape[:-2], rows.shape[-2] ** 2, -1))


class Densities(Aligned):
    """A target density matrix, with the distance 2 arccos √F for Uhlmann's fidelity F.

    `initial` and `targets` are given as rows whose projectors sum to the matrices.
    """

    scale = np.sqrt(2.0)

    def __init__(self, initial: Array, times: Array, targets: Array, sigma: Any) -> None:
        self.roots = targets
        first, rest = ((each.mT @ each.conj()) for each in (initial, targets))
        flat = first.reshape(1, -1), times, rest.reshape(len(rest), 1, -1)
        super().__init__(*flat, sigma, Symmetry())

    def fidelities(self, vectors: Array, index: Array) -> Array:
        return np.asarray(np.sqrt(self._spectrum(vectors, index)[0]).sum(1) ** 2)

    def excess(self, residual: Array, index: Array) -> Array:
        root = np.sqrt(self.fidelities(self.aligned(residual, index), index))
        return np.asarray(squared_angle(1 - root)[0] - np.vecdot(residual, residual))

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        root, rise, curvature = self._root(residual, index)
        _, first, second = squared_angle(1 - root)
        hessian = second * rise[:, :, None] * rise[:, None] - first * curvature
        return -first[:, 0] * rise - 2 * residual, hessian - 2 * np.eye(len(residual.T))

    def shortfall(self, residual: Array, index: Array) -> Array:
        return 1 - self.fidelities(self.aligned(residual, index), index)

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        root, rise, curvature = self._root(residual, index)
        return -2 * root[:, 0] * rise, -2 * (rise[:, :, None] * rise[:, None] + root * curvature)

    def _shortfall_slopes(self, residual: Array, index: Array) -> Array:
        values, axes = self._spectrum(self.aligned(residual, index), index)
        right, roots = self.roots[index].mT @ axes, np.sqrt(values)
        factors = roots.sum(1, keepdims=True) / np.where(values > 0, roots, np.inf)
        return reals(right * factors[:, None] @ right.conj().mT / -self.scale)

    def _root(self, residual: Array, index: Array) -> tuple[Array, Array, Array]:
        """√F as `(q, 1, 1)`, with its gradient and its Hessian."""
        values, axes = self._spectrum(self.aligned(residual, index), index)
        right, safe = self.roots[index].mT @ axes, np.where(values > 0, values, np.inf)
        changes = sandwiched(right.conj().mT, right) / self.scale
        gradient, hessian = trace_derivatives(changes, values, safe**-0.5 / 2, -(safe**-1.5) / 4)
        return np.sqrt(values).sum(1)[:, None, None], gradient, hessian

    def _spectrum(self, vectors: Array, index: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of √τ ρ √τ, for the state ρ and its target τ."""
        roots, n = self.roots[index], self.roots.shape[-1]
        values, axes = np.linalg.eigh(roots.conj() @ vectors.reshape(-1, n, n) @ roots.mT)
        return np.where(values > _ZERO, values, 0.0), axes


class Process(Aligned):
    """A target gate on k levels: the squared distance is 4k(1 − √F) for the process fidelity F."""

    def __init__(
        self, initial: Array, times: Array, targets: Array, sigma: Any, symmetry: Symmetry
    ) -> None:
        self.k, self.scale = len(initial), len(initial) ** -0.5
        super().__init__(outer_products(initial), times, outer_products(targets), sigma, symmetry)

    def fidelities(self, vectors: Array, index: Array) -> Array:
        return 1 - self.shortfall(self.residual(vectors, index), index)

    def excess(self, residual: Array, index: Array) -> Array:
        lost = self.shortfall(residual, index)
        squared = 4 * self.k * lost / (1 + np.sqrt(np.maximum(1 - lost, 0.0)))
        return np.asarray(squared - np.vecdot(residual, residual))

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        fidelity = np.maximum(1 - self.shortfall(residual, index), _ZERO)[:, None]
        rise = -self.shortfall_derivatives(residual, index)[0]
        hessian = self.k * rise[:, :, None] * (rise / fidelity**1.5)[:, None]
        gradient = -2 * self.k * rise / np.sqrt(fidelity)
        return gradient - 2 * residual, hessian - 2 * np.eye(len(residual.T))

    def shortfall(self, residual: Array, index: Array) -> Array:
        overlap = np.vecdot(residual, reals(self.targets[index]))
        return np.asarray(-overlap / (self.scale * self.k**2))

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self._shortfall_slopes(residual, index), np.zeros((1, 1, 1))

    def _shortfall_slopes(self, residual: Array, index: Array) -> Array:
        return np.asarray(-reals(self.targets[index]) / (self.scale * self.k**2))
