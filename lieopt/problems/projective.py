"""A unitary group that acts on the lines of a complex space."""

from __future__ import annotations

from typing import Any

import numpy as np

from lieopt import _core
from lieopt.groups.base import LieGroup
from lieopt.groups.compiled import algebra_of
from lieopt.problems.mismatch import Mismatch
from lieopt.support.arrays import Array

_UNIT = 1e-9  # the most by which the length of a unit vector may differ from 1


class ProjectiveMismatch(Mismatch):
    """SU(n) acting on a complex line, with a distance under which orthogonal lines are π apart.

    Targets are unit vectors `(j, n)`, whose phases do not count.

    Args:
        group: SU(n), in a basis that is orthonormal for −2 tr(XY).
        base: A unit vector on the line, `(n,)`.
    """

    def __init__(self, group: LieGroup, base: Any) -> None:
        super().__init__(group)
        n, base = len(group.identity), np.array(base, complex)
        if group.dim != n**2 - 1 or not np.iscomplexobj(group.identity):
            raise ValueError(f"group must be SU(n); got {group!r}")
        if base.shape != (n,) or not abs(np.linalg.norm(base) - 1) < _UNIT:
            raise ValueError(f"base must be a unit vector of {n} entries; got {base!r:.60}")
        others = self.complement(base)
        self._frame = np.concatenate([base[None], others, 1j * others])

    @staticmethod
    def complement(vector: Array) -> Array:
        """Orthonormal rows `(n − 1, n)` orthogonal to a unit vector, by Householder's method."""
        mirror = vector.copy()
        mirror[0] += np.sign(vector[0]) or 1
        rows = mirror[1:, None].conj() * (mirror / -abs(mirror[0]))
        return np.asarray(rows + np.eye(len(rows), len(vector), 1))

    def act(self, g: Array) -> Array:
        """The vectors g·base, `(j, n)`."""
        return np.asarray(g @ self._frame[0])

    def residual(self, g: Array, targets: Array) -> Array:
        """The tangent vectors at the targets that point to the lines, as reals `(j, 2n)`."""
        return _core.projective_residuals(algebra_of(self.group), self._frame, g, targets)

    def tangents(self, g: Array) -> Array:
        """The generators `(j, 2n − 2, d)` that move each line along geodesics, at unit speed."""
        return _core.projective_tangents(algebra_of(self.group), self._frame, g)

    def displacement(self, g: Array, h: Array) -> Array:
        """The generators `(j, d)` of the geodesics from g·base to h·base."""
        return _core.projective_displacements(algebra_of(self.group), self._frame, g, h)

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        """The exact Jacobian `(j, 2n, r)` and weighted Hessian `(j, r, r)`, along `tangents`."""
        algebra = algebra_of(self.group)
        return _core.projective_derivatives(algebra, self._frame, g, targets, weights)
