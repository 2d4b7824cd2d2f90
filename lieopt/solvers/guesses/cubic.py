"""The cubic spline of a flat space, as the first guess for interpolating a long series.

Where a curve turns little from point to point, that spline and its momentum are so near the minimum
that one Newton step suffices. From a chain of geodesics it takes two.
"""

import numpy as np

from lieopt.groups import algebra
from lieopt.problems.mismatch import GroupMismatch
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.guesses.routes import Polyline
from lieopt.support.arrays import Array, apply, combine, is_zero
from lieopt.support.tableau import gauss


def is_plain_interpolation(mesh: Mesh) -> bool:
    """Whether the problem is a plain cubic through exact points, with a piece between each two."""
    problem: GroupProblem = mesh.problem
    dynamics, waypoints = problem.dynamics, problem.waypoints
    return (
        mesh.count == len(waypoints.times) - 1 == len(waypoints.knots) - 1
        and (problem.order, len(problem.sampled)) == (2, 1)
        and problem.energy.quadratic
        and type(dynamics.action) is GroupMismatch
        and not (problem.conditions or problem.signals or problem.timing)
        and all(part is None for part in (dynamics.initial, dynamics.drift, dynamics.controls))
        and is_zero(waypoints.variance)
    )


class FlatCubic(Trajectory):
    """The natural cubic spline that has the given mean velocity in each piece of a mesh."""

    def __init__(self, mesh: Mesh, means: Array) -> None:
        self._chain = Polyline(mesh.dynamics, mesh.breaks, mesh.problem.waypoints.targets, means)
        velocities, h = _knot_velocities(mesh.lengths, means), mesh.lengths[:, None]
        starts, ends, self._steps = h * velocities[:-1], h * velocities[1:], h * means
        bulges = 6 * self._steps - 3 * (starts + ends)
        s = gauss(mesh.basis.size)[0]
        table = mesh.basis.fit @ np.column_stack([1 - s, s, s * (1 - s)])
        super().__init__(mesh, combine(table, np.stack([starts, ends, bulges], axis=1)))
        self._momenta = mesh.problem.energy.lower(bulges * (-2 / h**3))

    def element(self, t: Array) -> Array:
        return self._chain.element(t)

    def duals(self) -> tuple[Array, Array]:
        """The costates at the pieces' ends, and the targets' multipliers, which are their jumps."""
        group = self._chain.dynamics.group
        # The momentum turns with the curve, by half a step from a piece's middle to either end.
        turned = apply(algebra.bracket_form(group, self._momenta), self._steps / -2)
        costates, jumps = self._momenta - turned, np.zeros((len(turned) + 1, group.dim))
        jumps[1:] = costates
        jumps[:-1] -= self._momenta + turned
        return costates, jumps


def _knot_velocities(lengths: Array, means: Array) -> Array:
    """The velocities at the knots for which the acceleration is continuous, and 0 at the ends."""
    from scipy.linalg import solveh_banded

    bands, loads = np.zeros((2, len(lengths) + 1)), np.zeros((len(lengths) + 1, means.shape[1]))
    bands[1, :-1] = weights = 1 / lengths
    for side in (slice(-1), slice(1, None)):
        bands[0, side] += 2 * weights
        loads[side] += 3 * weights[:, None] * means
    return np.asarray(solveh_banded(bands, loads, lower=True, check_finite=False))
