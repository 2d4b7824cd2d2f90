"""The boundary conditions on a mesh."""

from functools import cache, lru_cache

import numpy as np

from lieopt.problems.terms.ends import FIRST, LAST, EndState
from lieopt.schemes.basis import Basis
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Pieces
from lieopt.support import differences
from lieopt.support.arrays import Array, frozen, is_zero, largest
from lieopt.transcription.iterate import Unknowns

_SLIVER = 0.01  # a piece shorter than this share of the longest would only lose digits to a pin


def pins(mesh: Pieces, side: int) -> dict[int, Array]:
    """The values of a = h·u and of its derivatives that are known at one end."""
    problem, basis, length = mesh.problem, mesh.basis, mesh.lengths[side]
    known = {0: problem.fixed[side] * length} if side in problem.fixed else {}
    if side == FIRST and problem.timing is not None and problem.timing.aimed is not None:
        sooner = problem.anchors[1] / mesh.anchors[1]
        known[0] = known[0] + problem.timing.aimed * length * (sooner - 1)
    # A minimiser's highest derivative vanishes here anyway; the pin makes that exact.
    natural = problem.natural and (problem.is_free(side) or basis.order > 2)
    own = mesh.lengths / mesh.stretch
    if natural and basis.joins == basis.order and own[side] > _SLIVER * own.max():
        known[basis.order - 1] = np.zeros(problem.dynamics.width)
    return known


class Boundary:
    """Pinned derivatives of the amplitudes, and the problem's `EndCondition`s.

    The first pins are built into the unknowns. Everything else makes up `residual`, a function
    of the last and the first node's states, in that order.

    Attributes:
        linear: Whether there are only pins.
        coupled: Whether a condition ties the last state to the first.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.conditions = mesh, mesh.problem.conditions
        self.first_pins, self.last_pins = pins(mesh, FIRST), pins(mesh, LAST)
        self.linear = not self.conditions
        self.coupled = any(len(condition.sides) > 1 for condition in self.conditions)
        self._pinned_rows = mesh.basis.shift[list(self.last_pins)]
        self._pinned_values = np.reshape([*self.last_pins.values()], (-1, mesh.dynamics.width))

    def pinned(self, coefficients: Array) -> Array:
        """`coefficients`, changed in the end pieces so that the pins hold."""
        coefficients, basis = coefficients.copy(), self.mesh.basis
        for derivative, value in self.first_pins.items():
            coefficients[0, derivative] = value
        if self.last_pins:
            correction = _least_change(basis, tuple(self.last_pins))
            coefficients[-1, basis.joins :] -= correction @ self._unpinned(coefficients)
        return coefficients

    def residual(self, nodes: Array, coefficients: Array) -> Array:
        if self.linear:
            return self._unpinned(coefficients).ravel()
        last_jet, first_jet = self.jets(coefficients)
        return np.asarray(self._residuals(nodes[-1:], last_jet, nodes[:1], first_jet)[0])

    def derivatives(self, unknowns: Unknowns, multipliers: Array) -> tuple[Array, Array | None]:
        """The residual's Jacobian in the two end states, and any weighted Hessian."""
        dynamics, joins = self.mesh.dynamics, self.mesh.basis.joins
        (nodes, coefficients, *_), m = unknowns, dynamics.width
        r = dynamics.rank + self.mesh.problem.carried
        size = r + joins * m
        if self.linear:
            return _picking(tuple(self.last_pins), r, m, 2 * size), None

        turning = dynamics.group.angle(dynamics.steer(np.eye(m))) > 1e-6
        on_jet = np.tile(np.where(turning, 1.0, largest(nodes)), joins)
        units = np.tile([*dynamics.units(largest(nodes)), *np.ones(r - dynamics.rank), *on_jet], 2)
        jets = self.jets(coefficients)

        def moved(steps: Array) -> Array:
            states = []
            for side, jet, step in zip((-1, 0), jets, np.hsplit(steps * units, 2), strict=True):
                states.append(dynamics.displace(nodes[[side]], step[:, : dynamics.rank]))
                states.append(jet + step[:, r:].reshape(len(step), -1, m))
            return self._residuals(*states)

        jacobian = differences.jacobian(moved, 2 * size) / units
        if is_zero(multipliers):
            return jacobian, None
        hessian = differences.hessian(lambda steps: (moved(steps) * multipliers).sum(1), 2 * size)
        return jacobian, hessian / np.outer(units, units)

    def _unpinned(self, coefficients: Array) -> Array:
        """What the last pins miss."""
        return np.asarray(self._pinned_rows.dot(coefficients[-1]) - self._pinned_values)

    def jets(self, coefficients: Array) -> tuple[Array, Array]:
        """The last and the first."""
        basis = self.mesh.basis
        return basis.shift @ coefficients[-1:], coefficients[:1, : basis.joins]

    def _residuals(self, last: Array, last_jet: Array, first: Array, first_jet: Array) -> Array:
        mesh, unit = self.mesh, self.mesh.lengths[-1]
        parts = [np.empty((len(last), 0))]
        parts += [last_jet[:, derivative] - value for derivative, value in self.last_pins.items()]
        for condition in self.conditions:
            ratios = (mesh.units[-1] / mesh.units[0])[: mesh.basis.joins, None]
            ends = EndState(first, ratios * first_jet), EndState(last, last_jet)
            # All conditions share the stiffness that suits the last piece.
            weight = (unit / mesh.lengths[condition.sides[-1]]) ** (mesh.basis.order - 1.5)
            parts.append(weight * condition(ends, unit))
        return np.concatenate(parts, axis=1)


@cache
def _least_change(basis: Basis, derivatives: tuple[int, ...]) -> Array:
    """From a change of those derivatives at a piece's end, to one of its own coefficients."""
    return frozen(np.linalg.pinv(basis.shift[list(derivatives), basis.joins :]))


@lru_cache(maxsize=16)
def _picking(derivatives: tuple[int, ...], first: int, m: int, size: int) -> Array:
    """The rows that pick those derivatives from a vector, whose jet begins at `first`."""
    rows = [np.eye(m, size, first + derivative * m) for derivative in derivatives]
    return frozen(np.concatenate([np.empty((0, size)), *rows]))
