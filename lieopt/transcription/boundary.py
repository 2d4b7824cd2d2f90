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
_NONE = frozen(np.empty(0))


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
    """Pinned derivatives of the amplitudes, the problem's `EndCondition`s, and a fixed duration.

    The first pins are built into the unknowns, unless a stretch of time would change them.
    Everything else makes up `residual`, a function of the last and the first node's states.

    Attributes:
        linear: Whether the problem has no `EndCondition`, so that only pins and the duration bind.
        coupled: Whether a condition ties the last state to the first.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.conditions, timing = mesh, mesh.problem.conditions, mesh.problem.timing
        self.first_pins, self.last_pins = pins(mesh, FIRST), pins(mesh, LAST)
        self.linear = not self.conditions
        self.coupled = any(len(condition.sides) > 1 for condition in self.conditions)
        self._keeps_duration = timing is not None and timing.time_cost is None
        self._moving = self._aimed = None
        if timing is not None and not is_zero(mesh.problem.fixed.get(FIRST, _NONE)):
            self._moving = self.first_pins.pop(0)
            sooner = mesh.problem.anchors[1] / mesh.anchors[1]
            self._aimed = 0.0 if timing.aimed is None else timing.aimed * mesh.lengths[0] * sooner
        self._pinned_rows = mesh.basis.shift[list(self.last_pins)]
        self._pinned_values = np.array([*self.last_pins.values()]).reshape(-1, mesh.dynamics.width)

    def pinned(self, coefficients: Array) -> Array:
        """`coefficients`, changed in the end pieces so that the pins hold."""
        coefficients, basis = coefficients.copy(), self.mesh.basis
        for derivative, value in self.first_pins.items():
            coefficients[0, derivative] = value
        if self._moving is not None:
            coefficients[0, 0] = self._moving
        if self.last_pins:
            correction = _least_change(basis, tuple(self.last_pins))
            coefficients[-1, basis.joins :] -= correction @ self._unpinned(coefficients)
        return coefficients

    def residual(self, nodes: Array, coefficients: Array) -> Array:
        """The rows of the last pins, a moving first pin, the conditions and a fixed duration."""
        rows = [self._unpinned(coefficients).ravel()]
        if self._moving is not None:
            rows.append(coefficients[0, 0] - self._moving)
        if self.conditions:
            last, first = self._jets(coefficients)
            ends = EndState(nodes[:1], first), EndState(nodes[-1:], last)
            rows.append(self._conditions(ends, np.zeros((1, 2)))[0])
        if self._keeps_duration:  # each step is rescaled to the duration, so this row is 0
            rows.append(np.zeros(1))
        return rows[0] if len(rows) == 1 else np.concatenate(rows)

    def sizes(self, count: int, length: float) -> Array:
        """For each of `count` rows, the value that counts as a radian on a path of `length`."""
        sizes = np.ones(count)
        if self._keeps_duration:
            sizes[-1] = 1 / length
        return sizes

    def derivatives(self, unknowns: Unknowns, multipliers: Array) -> tuple[Array, Array | None]:
        """The residual's Jacobian in the last and the first state, and any weighted Hessian."""
        mesh, m = self.mesh, self.mesh.dynamics.width
        r = mesh.dynamics.rank + mesh.problem.carried
        size = r + mesh.basis.joins * m
        jacobian = _picking(tuple(self.last_pins), r, m, 2 * size)
        if self.linear and mesh.problem.timing is None:
            return jacobian, None

        hessian = np.zeros((2 * size, 2 * size))
        if mesh.problem.timing is not None:  # a given velocity turns a longer piece further
            blocks = [(jacobian.copy(), r - 2, self._pinned_values.ravel())]
            if self._moving is not None:
                blocks.append(
                    (np.eye(m, 2 * size, size + r), size + r - 2, self._moving - self._aimed)
                )
            for rows, pace, growth in blocks:
                rows[:, pace] = -growth
            jacobian = np.concatenate([rows for rows, _, _ in blocks])
            paces = [r - 2, size + r - 2]
            hessian[paces, paces] = multipliers[: len(jacobian)] @ jacobian[:, paces]
        if self.conditions:
            own = multipliers[len(jacobian) : len(multipliers) - self._keeps_duration]
            rows, curvature = self._differences(unknowns, own)
            jacobian, hessian = np.concatenate([jacobian, rows]), hessian + curvature
        if self._keeps_duration:
            jacobian = np.concatenate([jacobian, np.eye(1, 2 * size, r - 1)])
        return jacobian, None if is_zero(hessian) else hessian

    def _differences(self, unknowns: Unknowns, multipliers: Array) -> tuple[Array, Array | float]:
        """The end conditions' Jacobian and weighted Hessian, by finite differences."""
        mesh, dynamics, (nodes, coefficients, _) = self.mesh, self.mesh.dynamics, unknowns
        r, m = dynamics.rank + mesh.problem.carried, dynamics.width
        turning = dynamics.group.angle(dynamics.steer(np.eye(m))) > 1e-6
        on_jet = np.tile(np.where(turning, 1.0, largest(nodes)), mesh.basis.joins)
        units = np.tile([*dynamics.units(largest(nodes)), *np.ones(r - dynamics.rank), *on_jet], 2)
        jets = self._jets(coefficients)

        def moved(steps: Array) -> Array:
            ends, halves = [], np.hsplit(steps * units, 2)
            for side, jet, step in zip((LAST, FIRST), jets, halves, strict=True):
                element = dynamics.displace(nodes[[side]], step[:, : dynamics.rank])
                ends.append(EndState(element, jet + step[:, r:].reshape(len(step), -1, m)))
            paces = np.column_stack([step[:, r - 2] for step in halves[::-1]])
            return self._conditions((ends[1], ends[0]), paces * (mesh.problem.timing is not None))

        jacobian = differences.jacobian(moved, len(units)) / units
        if is_zero(multipliers):
            return jacobian, 0.0
        hessian = differences.hessian(lambda steps: moved(steps) @ multipliers, len(units))
        return jacobian, hessian / np.outer(units, units)

    def _unpinned(self, coefficients: Array) -> Array:
        """The residuals of the pins at the last time."""
        return np.asarray(self._pinned_rows.dot(coefficients[-1]) - self._pinned_values)

    def _jets(self, coefficients: Array) -> tuple[Array, Array]:
        """The jets at the last and at the first time."""
        basis = self.mesh.basis
        return basis.shift @ coefficients[-1:], coefficients[:1, : basis.joins]

    def _conditions(self, ends: tuple[EndState, EndState], paces: Array) -> Array:
        """The end conditions' residuals for stacks of end states, whose pieces have `paces`."""
        basis, lengths = self.mesh.basis, self.mesh.lengths[[FIRST, LAST]] * np.exp(paces)
        unit = lengths[:, 1:]
        ratios = (unit / lengths[:, :1]) ** np.arange(1, basis.joins + 1)
        ends = ends[0]._replace(jet=ratios[..., None] * ends[0].jet), ends[1]
        # All conditions share the stiffness that suits the last piece.
        weights = (unit / lengths) ** (basis.order - 1.5)
        parts = [weights[:, [each.sides[-1]]] * each(ends, unit) for each in self.conditions]
        return np.concatenate(parts, axis=1)


@cache
def _least_change(basis: Basis, derivatives: tuple[int, ...]) -> Array:
    """The least change of a piece's own coefficients per change of its end's `derivatives`."""
    return frozen(np.linalg.pinv(basis.shift[list(derivatives), basis.joins :]))


@lru_cache(maxsize=16)
def _picking(derivatives: tuple[int, ...], first: int, m: int, size: int) -> Array:
    """The matrix that picks `derivatives` from a vector whose jet begins at index `first`."""
    rows = [np.eye(m, size, first + derivative * m) for derivative in derivatives]
    return frozen(np.concatenate([np.empty((0, size)), *rows]))
