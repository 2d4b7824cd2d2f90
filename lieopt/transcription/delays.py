"""A signal's delay, as a shift of the curve that the mesh can follow.

Sliding the samples past the breaks would also change how much of their noise is fitted. That would
pass for knowledge of the delay, which would then err by more than its deviation. So during a step
the samples stay where they are, and the curve moves by its derivative, projected onto the mesh.
"""

from typing import NamedTuple

import numpy as np

from lieopt.schemes.exact import ExactMesh
from lieopt.support.arrays import Array
from lieopt.support.tableau import gauss
from lieopt.transcription.iterate import Unknowns

_STEP = 1e-4  # of a usual piece, for a central difference


class Shift:
    """The rate at which a path's unknowns change as it is moved to earlier times."""

    def __init__(self, mesh: ExactMesh, unknowns: Unknowns) -> None:
        self.mesh, self.unknowns, basis = mesh, unknowns, mesh.basis
        self._lengths, (points, weights) = mesh.lengths[:, None, None], gauss(basis.size)
        self._times = (mesh.breaks[:-1, None] + mesh.lengths[:, None] * points).ravel()
        self._weights = self._lengths * weights[:, None]
        self._slopes, self._first = basis.values(points, 1), basis.values(np.zeros(1))
        slopes = self._slopes @ unknowns.coefficients / self._lengths**2
        self.change = basis.fit @ self._projected(slopes) * self._lengths
        self.step = _STEP * float(np.median(mesh.lengths))

    def moved(self, sign: int) -> Unknowns:
        """The path a `step` later, or earlier."""
        (nodes, coefficients, parameters, _), step = self.unknowns, sign * self.step
        velocities = self.mesh.dynamics.velocity((self._first @ coefficients / self._lengths)[:, 0])
        turned = self.mesh.group.exp(step * velocities) @ nodes[:-1]
        return Unknowns(turned, coefficients + step * self.change, parameters)

    def bend(self, on_nodes: Array, on_coefficients: Array) -> "Bend":
        """The curvature that a delay adds to a cost with this gradient."""
        pulls = self.mesh.basis.fit.T @ on_coefficients * self._lengths / self._weights
        mixed = self._slopes.T @ (self._projected(pulls) * self._weights) / self._lengths**2
        mixed += self._first.T * self.mesh.dynamics.steer_dual(on_nodes)[:, None] / self._lengths
        return Bend(self.unknowns.coefficients, -mixed, (mixed * self.change).sum((1, 2)))

    def _projected(self, values: Array) -> Array:
        """The nearest piecewise polynomial that is as smooth as the amplitudes, at Gauss points."""
        from scipy.interpolate import make_lsq_spline

        mesh, size = self.mesh, self.mesh.basis.size
        repeats = np.pad(np.full(mesh.count - 1, size - mesh.basis.joins), 1, constant_values=size)
        given = self._times, values.reshape(len(self._times), -1), mesh.breaks.repeat(repeats)
        nearest = make_lsq_spline(*given, size - 1, np.sqrt(self._weights).ravel())
        return np.asarray(nearest(self._times)).reshape(values.shape)


class Bend(NamedTuple):
    """Each piece's second derivatives: in the delay and the coefficients, and in the delay."""

    coefficients: Array
    mixed: Array
    pure: Array

    def value(self, coefficients: Array, delay: float) -> float:
        """At other coefficients and a further delay."""
        change = np.vdot(self.mixed, coefficients - self.coefficients)
        return float(delay * (change + delay * self.pure.sum() / 2))

    def add(self, column: int, span: slice, curvature: Array) -> None:
        """Add it to some pieces, in whose z the delay has that `column`."""
        mixed = self.mixed[span].reshape(len(curvature), -1)
        curvature[:, column, -mixed.shape[1] :] += mixed
        curvature[:, -mixed.shape[1] :, column] += mixed
        curvature[:, column, column] += self.pure[span]
