"""A cubic spline as if the group were flat, as the first guess for interpolating a long series.

Where a curve turns little from point to point, that spline and its momentum are so near the minimum
that one Newton step suffices. From a chain of geodesics it takes two.
"""

import numpy as np

from lieopt.groups import algebra
from lieopt.problems.mismatch import GroupMismatch
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.guesses.routes import Polyline
from lieopt.support.arrays import Array, apply, combine, is_zero
from lieopt.support.tableau import gauss


def is_plain_interpolation(mesh: Mesh) -> bool:
    """Whether the problem is a plain cubic through exact points, with a piece between each two."""
    problem = mesh.problem
    dynamics, waypoints = problem.dynamics, problem.waypoints
    return (
        mesh.count == len(waypoints.times) - 1 == len(waypoints.knots) - 1
        and (problem.order, len(problem.sampled)) == (2, 1)
        and problem.energy.isotropic
        and type(dynamics.action) is GroupMismatch
        and not (problem.conditions or problem.signals or problem.timing)
        and all(part is None for part in (dynamics.initial, dynamics.drift, dynamics.controls))
        and is_zero(waypoints.variance)
    )


class NearlyFlatCubic(Trajectory):
    """The natural cubic spline through the targets, to first order in the group's brackets.

    A piece of length h, with the end velocities a and b and the mean velocity m, has the energy
    ‖b − a‖²/2h + 6‖m − (a + b)/2‖²/h. By Magnus's series it leads along the geodesic of velocity v
    if m = v + h[a, b]/12. The brackets are taken at the spline of a flat space.

    Args:
        geodesics: The velocity v of the geodesic across each piece.
    """

    def __init__(self, mesh: Mesh, geodesics: Array) -> None:
        targets, h = mesh.problem.waypoints.targets, mesh.lengths[:, None]
        self._chain = Polyline(mesh.dynamics, mesh.breaks, targets, geodesics)
        pulls = 6 * geodesics / h
        a, b = _end_velocities(mesh.lengths, pulls, pulls)
        means = geodesics + h / 12 * apply(algebra.ad(mesh.group, a), b)
        forms, pulls = algebra.bracket_form(mesh.group, geodesics - (a + b) / 2), 6 * means / h
        a, b = _end_velocities(mesh.lengths, pulls - apply(forms, b), pulls + apply(forms, a))
        self._momenta = mesh.problem.energy.lower((a + b - 2 * means) * (6 / (h * h)))

        s = gauss(mesh.basis.size)[0]
        arch = 3 * s * (1 - s)
        table = mesh.basis.fit @ np.column_stack([1 - s - arch, s - arch, 2 * arch])
        given = np.hstack([a, b, means]) * h
        super().__init__(mesh, combine(table, given.reshape(mesh.count, 3, -1)))

    def element(self, t: Array) -> Array:
        return self._chain.element(t)

    def duals(self) -> tuple[Array, Array]:
        """The costates at the pieces' ends, and the targets' multipliers, which are their jumps."""
        group, halves = self._chain.dynamics.group, self.mesh.lengths[:, None] / 2
        # The momentum turns with the curve, by half a step from a piece's middle to either end.
        turned = apply(algebra.bracket_form(group, self._momenta), self._chain.levels * halves)
        costates, jumps = self._momenta + turned, np.zeros((len(turned) + 1, group.dim))
        jumps[1:] = costates
        jumps[:-1] -= self._momenta - turned
        return costates, jumps


def _end_velocities(lengths: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Each piece's a and b, which minimise the sum of 2(a² + ab + b²)/h − first·a − last·b."""
    from scipy.linalg import solveh_banded

    bands, loads = np.zeros((2, len(lengths) + 1)), np.zeros((len(lengths) + 1, first.shape[1]))
    bands[1, :-1], loads[:-1] = 2 / lengths, first
    bands[0, :-1] = 4 / lengths
    bands[0, 1:] += 4 / lengths
    loads[1:] += last
    velocities = np.ascontiguousarray(solveh_banded(bands, loads, lower=True, check_finite=False))
    return velocities[:-1], velocities[1:]
