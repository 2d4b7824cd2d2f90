"""Amplitudes as B-splines, whose few unknowns each act on a short stretch of time."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.schemes.linear import LinearMesh, Responded
from lieopt.support.arrays import Array
from lieopt.support.tableau import gauss


class Band(NamedTuple):
    """A banded linear map from control points to samples, each of which reads only a few points."""

    entries: Array
    """For each sample, the matrix on the control points that it reads, `(samples, rows, few)`."""
    columns: Array
    """The indices of the control points that each sample reads, `(samples, few)`."""
    width: int
    """The number of all the control points."""

    def sparse(self) -> Any:
        """The map as a sparse matrix, whose rows are ordered by sample."""
        from scipy.sparse import csr_array

        samples, rows, few = self.entries.shape
        starts, columns = few * np.arange(samples * rows + 1), self.columns.repeat(rows, 0)
        parts = self.entries.ravel(), columns.ravel(), starts
        return csr_array(parts, (samples * rows, self.width))


class BSplines:
    """The B-splines on a mesh, as smooth as their degree allows except at a problem's knots.

    Attributes:
        free: The slice of the control points that no end condition fixes.
        given: All the control points, `(count, m)`, with the free ones at 0.
        times: Gauss nodes in each piece, whose `weights` integrate products of B-splines exactly.
    """

    def __init__(self, whole: LinearMesh) -> None:
        self.mesh, mesh, size, problem = whole, whole.until_stop(), whole.basis.size, whole.problem
        repeats = np.where(np.isin(mesh.breaks, problem.knots), size - mesh.basis.joins, 1)
        repeats[[0, -1]] = size
        self._knots = mesh.breaks.repeat(repeats)
        self.count = len(self._knots) - size
        self.free = slice(int(FIRST in problem.fixed), self.count - (LAST in problem.fixed))
        self.given = np.zeros((self.count, problem.dynamics.width))
        for side, value in problem.fixed.items():
            self.given[side] = value

        points, weights = gauss(size)
        self.times = (mesh.breaks[:-1, None] + mesh.lengths[:, None] * points).ravel()
        self.weights = np.outer(mesh.lengths, weights).ravel()
        design, shape = self.at(self.times), (mesh.count, size, size)
        entries, columns = np.zeros((whole.count, size, size)), np.zeros((whole.count, size), int)
        entries[: mesh.count] = mesh.basis.fit @ design.data.reshape(shape)
        columns[: mesh.count] = design.indices.reshape(shape)[:, 0]
        self._pieces = Band(whole.lengths[:, None, None] * entries, columns, self.count)
        self._to_coefficients = self._pieces.sparse()

    def points(self, y: Array) -> Array:
        """All the control points, from the flat free ones."""
        points = self.given.copy()
        points[self.free] = y.reshape(-1, points.shape[1])
        return points

    def coefficients(self, points: Array) -> Array:
        """The mesh's coefficients, from all the control points."""
        flat = self._to_coefficients @ points
        return np.asarray(flat.reshape(self.mesh.count, -1, points.shape[1]))

    def at(self, t: Array) -> Any:
        """The sparse matrix from control points to the amplitudes at the times `t`."""
        from scipy.interpolate import BSpline

        stop = self._knots[-1]
        design = BSpline.design_matrix(np.minimum(t, stop), self._knots, self.mesh.basis.size - 1)
        design.data *= (t <= stop).repeat(np.diff(design.indptr))  # u is 0 while a line settles
        return design

    def band(self, table: Array, pieces: Array) -> Band:
        """The map from control points to samples that `table` takes from `pieces`' coefficients."""
        entries, columns, count = self._pieces
        return Band(table @ entries[pieces], columns[pieces], count)

    def jets(self, t: Array, depth: int) -> Band:
        """The map from control points to the first `depth` of u, u̇, … at the times `t`."""
        pieces, s = self.mesh.locate(t)
        table = np.empty((len(t), depth, self.mesh.basis.size))
        for derivative in range(depth):
            table[:, derivative] = self.mesh.table(pieces, s, derivative)
        return self.band(table, pieces)

    def responses_at(self, t: Array) -> Array | None:
        """The matrices from control points to the signals after a line's filters, if it has any.

        Their shape is `(m, len(t), count)`.
        """
        line = self.mesh.dynamics.line
        if line is None or not line.filters:
            return None
        return np.ascontiguousarray(self._responded(t).transpose(2, 0, 1))

    @cached_property
    def _responded(self) -> Responded:
        table = self._to_coefficients.toarray().reshape(self.mesh.count, -1, self.count, 1)
        return Responded(self.mesh, table.repeat(self.given.shape[1], -1))

    @cached_property
    def energy(self) -> Array:
        """The plain energy's Hessian in the control points of one amplitude."""
        return self.gram(self.mesh.problem.order - 1)

    @cached_property
    def stiffness(self) -> Array:
        """The `energy` in the free control points, made definite.

        Polynomials of no energy count as if the duration were their unit of time.
        """
        unit = self.mesh.breaks[-1] ** (2 * self.mesh.problem.order - 2)
        return np.asarray((self.energy + self.gram(0) / unit)[self.free, self.free])

    def gram(self, derivative: int) -> Array:
        """The Gram matrix of the B-splines' derivatives of the given order."""
        entries, columns, count = self.jets(self.times, derivative + 1)
        products = self.weights[:, None, None] * (entries[:, -1:].mT @ entries[:, -1:])
        places = count * columns[:, :, None] + columns[:, None]
        return np.bincount(places.ravel(), products.ravel(), count**2).reshape(count, count)

    def nearest(self, amplitudes: Array) -> Array:
        """The free control points that come nearest to `amplitudes` at the `times`."""
        design, free = self.at(self.times), self.free
        moments = design.T @ (self.weights[:, None] * (amplitudes - design @ self.given))
        return np.linalg.solve(self.gram(0)[free, free], moments[free]).ravel()

    def restriction(self, other: "BSplines") -> Array:
        """The L² projection from the free control points of these B-splines to those of `other`."""
        moments = (other.at(self.times).T * self.weights @ self.at(self.times)).toarray()
        gram = other.gram(0)[other.free, other.free]
        return np.linalg.solve(gram, moments[other.free, self.free])
