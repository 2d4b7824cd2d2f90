"""The two ways in which constraints enter a Newton step: shifted penalties and a barrier."""

import numpy as np

from lieopt.schemes.mesh import Mesh
from lieopt.support.arrays import Array, largest


class Penalty:
    """Σ residual²/(2·variance), where a variance may be 0.

    The stiffness is capped at 1/`floor`. A shift of the residual makes up for the cap, as in
    the method of multipliers, so that a converged solution does not depend on it.
    """

    def __init__(self, variance: Array, floor: Array) -> None:
        self.variance, self.floor = variance, floor
        self.forces: Array = np.zeros(1)
        self.shift: Array = np.zeros(1)
        self.loosen(0.0)

    def loosen(self, give: Array | float) -> None:
        """Treat each variance as at least `give`."""
        least = np.maximum(self.variance, self.floor)
        self.give = np.maximum(least, give)
        self.loose = bool((self.give > least).any())
        self.capped = bool((self.give > self.variance).any())
        self.shift = self.shift * (self.give > self.variance)
        self.stiffness = float((1 / self.give).sum())

    def update_shift(self, limit: float = np.inf) -> None:
        """Follow the forces, unless they are so large that the shift would exceed `limit`."""
        if self.capped and largest(shift := (self.give - self.variance) * self.forces) < limit:
            self.shift = shift

    def pull(self, residual: Array) -> Array:
        """The gradient in the residual."""
        return np.asarray((residual + self.shift) / self.give)

    def value(self, residual: Array) -> float:
        shifted = residual + self.shift
        return float(np.vdot(shifted, shifted / self.give)) / 2

    def violation(self, residual: Array) -> float:
        """How far the residual is from where the true variance would hold it."""
        return largest(self._excess(residual)) if self.capped else 0.0

    def work(self, residual: Array) -> float:
        """What it would cost to move it there."""
        return float((self.forces * self._excess(residual)).sum()) if self.capped else 0.0

    def _excess(self, residual: Array) -> Array:
        return np.asarray((residual - self.variance * self.forces) * (self.give > self.variance))


class Barrier:
    """A primal-dual logarithmic barrier on each piece's Bézier points.

    The points enclose the polynomial, so bounds on them hold at every instant.
    """

    def __init__(self, mesh: Mesh, bounds: Array) -> None:
        problem, self.table = mesh.problem, mesh.basis.bernstein
        self.limits = bounds.T[:, None, None, :] * mesh.lengths[:, None, None]
        self.sign = np.array([1.0, -1.0])[:, None, None, None]
        self.held = np.isfinite(self.limits).repeat(mesh.basis.size, axis=2)
        if mesh.basis.joins:
            # A piece starts where the last one ended, and a fixed end may lie on the bound.
            self.held[:, 0 if problem.start is not None else 1 :, 0] = False
            self.held[:, -1, -1] &= problem.end is None
        self.count = max(int(self.held.sum()), 1)
        self.weight = 0.0
        self.forces = np.zeros(self.held.shape)

    def inside(self, coefficients: Array, margin: float) -> Array:
        """The nearest coefficients that keep a fraction `margin` clear of the bounds."""
        points = self.table @ coefficients
        low, high = self.limits
        clear = margin * np.minimum(high - low, 1.0)
        clipped = np.where(self.held.any(0), np.clip(points, low + clear, high - clear), points)
        return np.asarray(coefficients + np.linalg.solve(self.table, clipped - points))

    def slack(self, coefficients: Array) -> Array:
        return np.where(self.held, self.sign * (self.table @ coefficients - self.limits), 1.0)

    def value(self, coefficients: Array) -> float:
        return -self.weight * float(np.log(self.slack(coefficients)).sum())

    def gradient(self, coefficients: Array) -> Array:
        pull = self.weight * self.sign * self.held / self.slack(coefficients)
        return np.asarray(-self.table.T @ pull.sum(0))

    def hessian(self, coefficients: Array) -> Array:
        """`(pieces, size, size, m)`: amplitudes do not mix."""
        stiffness = (self.forces / self.slack(coefficients)).sum(0)
        return np.asarray(np.einsum("pj,pl,npm->njlm", self.table, self.table, stiffness))

    def longest_step(self, coefficients: Array, change: Array) -> float:
        closing = -self._slack_change(change) / self.slack(coefficients)
        return 0.995 / max(0.995, float(closing.max()))

    def centre(self, coefficients: Array) -> None:
        """Set the forces to those of the primal barrier."""
        self.forces = self.held * self.weight / self.slack(coefficients)

    def update(self, coefficients: Array, change: Array) -> None:
        """Follow a step `change` from `coefficients`."""
        slack = self.slack(coefficients)
        forces = (self.weight - self.forces * self._slack_change(change)) / slack
        self.forces = self.held * np.maximum(forces, self.forces / 200)

    def _slack_change(self, change: Array) -> Array:
        return np.asarray(self.held * self.sign * (self.table @ change))
