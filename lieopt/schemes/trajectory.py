"""A curve on a mesh, as a function of time."""

from dataclasses import dataclass

import numpy as np

from lieopt.schemes.mesh import Mesh
from lieopt.support.arrays import Array, chunks


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Each piece's coefficients and reference element. Beyond the ends the velocity is constant."""

    mesh: Mesh
    coefficients: Array
    references: Array

    def element(self, t: Array) -> Array:
        """g at the times `t`, `(k,)`."""
        problem = self.mesh.problem
        order = np.argsort(t, kind="stable")
        elements = np.empty((len(t), *self.references.shape[1:]), self.references.dtype)
        for span in chunks(len(t), 4 * problem.group.identity.size):
            pieces, s, _ = self._locate(t[order[span]])
            onward = self.mesh.from_reference(self.coefficients, pieces, s)
            elements[order[span]] = onward @ self.references[pieces]
        beyond = t - np.clip(t, 0.0, self.mesh.breaks[-1])
        if (outside := beyond != 0).any():
            steps = problem._velocity(self.amplitudes(t[outside])) * beyond[outside, None]
            elements[outside] = problem.group.exp(steps) @ elements[outside]
        return elements

    def amplitudes(self, t: Array, derivative: int = 0) -> Array:
        """A derivative of u at the times `t`, `(k,)`."""
        pieces, s, outside = self._locate(t)
        table = self.mesh.basis.values(s, derivative)
        table /= self.mesh.lengths[pieces, None] ** (derivative + 1)
        if derivative:
            table[outside] = 0
        values = np.empty((len(t), self.coefficients.shape[-1]))
        for span in chunks(len(t), self.coefficients[0].size):
            values[span] = np.einsum("kj,kjm->km", table[span], self.coefficients[pieces[span]])
        if not derivative and (bounds := self.mesh.problem.bounds) is not None:
            np.clip(values, bounds[:, 0], bounds[:, 1], out=values)  # against rounding only
        return values

    def _locate(self, t: Array) -> tuple[Array, Array, Array]:
        breaks = self.mesh.breaks
        pieces = np.searchsorted(breaks[1:-1], t, side="right")
        inside = np.minimum(np.maximum(t, 0.0), breaks[-1])
        return pieces, (inside - breaks[pieces]) / self.mesh.lengths[pieces], inside != t
