"""The energy on a mesh, by quadrature, with its derivatives in the coefficients."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lieopt import _core
from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array, apply, chunks, combine, identity, kron

_SAFETY = 2.0  # on an error estimate that sees only two degrees beyond the basis


class Integral:
    """The problem's `Energy`, piece by piece. A quadratic one needs no samples."""

    def __init__(self, mesh: Pieces) -> None:
        self.mesh, self.basis, self.term = mesh, mesh.basis, mesh.problem.energy
        self._forms: dict[int, Array] = {}

    @cached_property
    def factors(self) -> Array:
        """The factor on `form` at each node: the piece's stiffness, and 0 at the last node."""
        return np.concatenate([self.mesh.stiffness, [0.0]])

    def with_gradients(self, coefficients: Array, before: int) -> tuple[Array, Array | None]:
        """Each piece's energy; and if quadratic, each stage's gradient, after `before` zeros."""
        if not self.term.quadratic:
            return self.values(coefficients), None
        gradients = np.zeros((self.mesh.count + 1, before + coefficients[0].size))
        energy = self.basis.stiffness, self.term.metric, self.mesh.stiffness
        return _core.energies(coefficients, *energy, gradients[:-1]), gradients

    def values(self, coefficients: Array) -> Array:
        """The integral over each piece."""
        mesh, basis = self.mesh, self.basis
        if self.term.quadratic:
            return self.with_gradients(coefficients, 0)[0]
        means = np.empty(mesh.count)
        for span in chunks(mesh.count, basis.jets[..., 0].size * self.term.m):
            means[span] = self.term.lagrangian(mesh.jets(coefficients, span)) @ basis.weights
        return np.asarray(means * mesh.lengths)

    def total(self, coefficients: Array) -> float:
        """The sum of `values`."""
        return float(self.values(coefficients).sum())

    def slopes(self, coefficients: Array, functions: Array | None = None) -> Array:
        """The energy's slopes `(pieces, count, m)` along the basis, or the jets `functions`."""
        mesh, basis, m = self.mesh, self.basis, self.term.m
        weighted = (basis.jets if functions is None else functions) * basis.weights[:, None, None]
        if self.term.quadratic:
            table = basis.stiffness if functions is None else weighted[:, -1].T @ basis.jets[:, -1]
            return self.term.lower(combine(table, coefficients) * mesh.stiffness[:, None, None])
        table = weighted.reshape(-1, weighted.shape[-1]).T
        slopes = np.empty((mesh.count, len(table), m))
        for span in chunks(mesh.count, table.shape[1] * m):
            partial = self.term.lagrangian.gradient(mesh.jets(coefficients, span))
            partial = partial * (mesh.lengths[span, None] / mesh.units[span])[:, None, :, None]
            slopes[span] = table @ partial.reshape(len(partial), -1, m)
        return slopes

    def form(self, before: int) -> Array:
        """A quadratic energy's Hessian in a piece of unit stiffness, after `before` zero rows."""
        if before not in self._forms:
            form = kron(self.basis.stiffness, self.term.lower(identity(self.term.m)))
            self._forms[before] = np.zeros((before + len(form),) * 2)
            self._forms[before][before:, before:] = form
        return self._forms[before]

    def convex_hessian(self, coefficients: Array, before: int = 0) -> Array:
        """A positive semidefinite Hessian for each piece, after `before` zero rows."""
        if self.term.quadratic:
            return np.asarray(self.mesh.stiffness[:, None, None] * self.form(before))
        return self._hessians(self.term.lagrangian.convex_hessian, coefficients, before)

    def curvature(self, coefficients: Array, before: int = 0) -> Array:
        """What the Hessian of an energy that is not quadratic has beyond `convex_hessian`."""
        return self._hessians(self.term.curvature, coefficients, before)

    def gains(self, coefficients: Array, slopes: Array) -> Array:
        """The decrease in each piece's cost that its `slopes` along `basis.bubbles` predict.

        This is the residual of the Euler–Poincaré equation, in the energy's own norm.
        """
        mesh, scaled = self.mesh, slopes
        if self.term.metric is not None:
            scaled = slopes @ np.linalg.inv(self.term.metric)
        elif not self.term.quadratic:
            scaled = np.empty(slopes.shape)
            for span in chunks(mesh.count, (self.basis.order * self.term.m) ** 2):
                inertia = self.term.inertia(mesh.jets(coefficients, span).mean(1))
                scaled[span] = apply(np.linalg.inv(inertia)[:, None], slopes[span])
        return np.asarray(_SAFETY / 2 * np.einsum("ija,ija->i", slopes, scaled) / mesh.stiffness)

    def _hessians(self, local: Callable[[Array], Array], coefficients: Array, before: int) -> Array:
        size = before + coefficients[0].size
        found = np.zeros((self.mesh.count, size, size))
        for span in chunks(self.mesh.count, size**2):
            hessians = local(self.mesh.jets(coefficients, span))
            found[span, before:, before:] = self._integrated(hessians, span)
        return found

    def _integrated(self, hessian: Array, span: slice) -> Array:
        mesh, basis, m = self.mesh, self.basis, self.term.m
        count, points = hessian.shape[:2]
        scale = np.sqrt(mesh.lengths[span, None]) / mesh.units[span]
        scale = scale[:, None, None, None, :, None] * scale[:, None, None, None, None, :]
        hessian = hessian.reshape(count, points, basis.order, m, basis.order, m)
        scaled = (hessian.transpose(0, 3, 5, 1, 2, 4) * scale).reshape(count * m * m, -1)
        summed = (scaled @ basis.products).reshape(count, m, m, basis.size, -1)
        return np.asarray(summed.transpose(0, 3, 1, 4, 2).reshape(count, basis.size * m, -1))
