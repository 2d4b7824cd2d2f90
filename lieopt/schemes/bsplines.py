"""Amplitudes as B-splines, whose few unknowns each act on a short stretch of time."""

from functools import cached_property
from typing import Any

import numpy as np

from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.schemes.linear import LinearMesh, Responded
from lieopt.support.arrays import Array
from lieopt.support.tableau import gauss


class BSplines:
    """Those on a mesh that are as smooth as their degree allows, but at the problem's knots.

    Attributes:
        free: The control points that no given end fixes.
        given: All the control points, `(count, m)`, with the free ones at 0.
    """

    def __init__(self, whole: LinearMesh) -> None:
        from scipy.interpolate import BSpline

        self.mesh, mesh, size, problem = whole, whole.until_stop(), whole.basis.size, whole.problem
        repeats = np.where(np.isin(mesh.breaks, problem.knots), size - mesh.basis.joins, 1)
        repeats[[0, -1]] = size
        knots = mesh.breaks.repeat(repeats)
        self.count = len(knots) - size
        self._splines = BSpline(knots, np.eye(self.count), size - 1)
        self.free = slice(int(FIRST in problem.fixed), self.count - (LAST in problem.fixed))
        self.given = np.zeros((self.count, problem.dynamics.width))
        for side, value in problem.fixed.items():
            self.given[side] = value

        points, weights = gauss(size)
        self.times = (mesh.breaks[:-1, None] + mesh.lengths[:, None] * points).ravel()
        self.weights = np.outer(mesh.lengths, weights).ravel()
        samples = self._splines(self.times).reshape(mesh.count, size, -1)
        self.table = np.zeros((whole.count, size, self.count))
        self.table[: mesh.count] = mesh.lengths[:, None, None] * (mesh.basis.fit @ samples)
        """From control points to the mesh's coefficients, `(pieces, size, count)`."""

    def points(self, y: Array) -> Array:
        """All the control points, from the flat free ones."""
        points = self.given.copy()
        points[self.free] = y.reshape(-1, points.shape[1])
        return points

    def at(self, t: Array) -> Any:
        """The sparse matrix from control points to the amplitudes at those times."""
        stop = self._splines.t[-1]
        design = self._splines.design_matrix(np.minimum(t, stop), self._splines.t, self._splines.k)
        design.data *= (t <= stop).repeat(np.diff(design.indptr))  # while a line settles
        return design

    def responses_at(self, t: Array) -> Array | None:
        """The same for each signal after any responses of a line, `(m, len(t), count)`."""
        line = self.mesh.dynamics.line
        if line is None or not line.filters:
            return None
        return np.ascontiguousarray(self._responded(t).transpose(2, 0, 1))

    @cached_property
    def _responded(self) -> Responded:
        return Responded(self.mesh, self.table[..., None].repeat(self.given.shape[1], -1))

    def gram(self, derivative: int) -> Array:
        """The integrals of the products of their derivatives."""
        values = self._splines(self.times, derivative)
        return np.asarray(values.T * self.weights @ values)

    def nearest(self, amplitudes: Array) -> Array:
        """The free control points that come nearest to `amplitudes` at the `times`."""
        design, free = self.at(self.times), self.free
        moments = design.T @ (self.weights[:, None] * (amplitudes - design @ self.given))
        return np.linalg.solve(self.gram(0)[free, free], moments[free]).ravel()

    def restriction(self, other: "BSplines") -> Array:
        """From free control points here to the nearest ones of `other`."""
        moments = (other.at(self.times).T * self.weights @ self.at(self.times)).toarray()
        return np.linalg.solve(
            other.gram(0)[other.free, other.free], moments[other.free, self.free]
        )
