"""The conditions at the two ends of a mesh."""

import numpy as np

from lieopt.schemes.mesh import Mesh
from lieopt.support import differences
from lieopt.support.arrays import Array, largest


class Ends:
    """Pinned derivatives of the amplitudes, and conditions that involve the end elements.

    The start's pins are built into the unknowns. Everything else makes up `residual`, a
    function of the last and the first node's states, in that order.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, problem, basis = mesh, mesh.problem, mesh.basis
        smooth = problem._plain and basis.joins == basis.order
        natural = smooth and problem.bounds is None and not problem.periodic
        self.first_pins: dict[int, Array] = {}
        self.last_pins: dict[int, Array] = {}
        for pins, end, length in (
            (self.first_pins, problem.start, mesh.lengths[0]),
            (self.last_pins, problem.end, mesh.lengths[-1]),
        ):
            if isinstance(end, np.ndarray):
                pins[0] = end * length
            # A minimiser's highest derivative vanishes here anyway; the pin makes that exact. A
            # very short piece gets there without it, and would only lose digits to it.
            if natural and (end is None or basis.order > 2) and length > 0.01 * mesh.lengths.max():
                pins[basis.order - 1] = np.zeros(problem._width)
        self.linear = not (problem.periodic or callable(problem.start) or callable(problem.end))

    def pinned(self, coefficients: Array) -> Array:
        """`coefficients`, changed in the end pieces so that the pins hold."""
        coefficients, basis = coefficients.copy(), self.mesh.basis
        for derivative, value in self.first_pins.items():
            coefficients[0, derivative] = value
        if self.last_pins:
            rows = basis.shift[list(self.last_pins)]
            missing = np.array(list(self.last_pins.values())) - rows @ coefficients[-1]
            free = rows[:, basis.joins :]
            coefficients[-1, basis.joins :] += free.T @ np.linalg.solve(free @ free.T, missing)
        return coefficients

    def residual(self, nodes: Array, coefficients: Array) -> Array:
        last_jet, first_jet = self._jets(coefficients)
        return np.asarray(self._conditions(nodes[-1:], last_jet, nodes[:1], first_jet)[0])

    def derivatives(
        self, nodes: Array, coefficients: Array, tangents: Array | None, forces: Array
    ) -> tuple[Array, Array | None]:
        """The residual's Jacobian in the two end states, and any Hessian weighted by `forces`."""
        problem = self.mesh.problem
        group, r, m = problem.group, problem._rank, problem._width
        size = r + self.mesh.basis.joins * m
        if self.linear:
            rows = [np.eye(m, 2 * size, r + derivative * m) for derivative in self.last_pins]
            return np.concatenate([np.empty((0, 2 * size)), *rows]), None

        # Angles vary on a scale of one radian, and translations on that of the positions.
        axes = np.eye(group.dim)[:r], *[problem._steer(np.eye(m))] * self.mesh.basis.joins
        units = np.tile(np.where(group.angle(np.concatenate(axes)) > 1e-6, 1.0, largest(nodes)), 2)
        jets = self._jets(coefficients)

        def moved(steps: Array) -> Array:
            states = []
            for node, jet, step in zip((-1, 0), jets, np.hsplit(steps * units, 2), strict=True):
                turn = step[:, :r] if tangents is None else step[:, :r] @ tangents[node]
                states += [
                    group.exp(turn) @ nodes[node],
                    jet + step[:, r:].reshape(len(step), -1, m),
                ]
            return self._conditions(*states)

        hessian = differences.hessian(lambda steps: (moved(steps) * forces).sum(1), 2 * size)
        return differences.jacobian(moved, 2 * size) / units, hessian / np.outer(units, units)

    def _jets(self, coefficients: Array) -> tuple[Array, Array]:
        basis = self.mesh.basis
        return basis.shift @ coefficients[-1:], coefficients[:1, : basis.joins]

    def _conditions(self, last: Array, last_jet: Array, first: Array, first_jet: Array) -> Array:
        mesh, problem = self.mesh, self.mesh.problem
        parts = [np.empty((len(last), 0))]
        parts += [last_jet[:, derivative] - value for derivative, value in self.last_pins.items()]
        if callable(problem.end):
            parts.append(last_jet[:, 0] - mesh.lengths[-1] * problem.end(last))
        if callable(problem.start):
            # All conditions share the stiffness that suits the last piece.
            weight = (mesh.lengths[-1] / mesh.lengths[0]) ** (mesh.basis.order - 0.5)
            parts.append(weight * (first_jet[:, 0] - mesh.lengths[0] * problem.start(first)))
        if problem.periodic:
            group, mismatch = problem.group, problem.mismatch
            holonomy = last @ group.inverse(first)
            base = mismatch.act(np.broadcast_to(group.identity, holonomy.shape))
            carried = group.conjugate(holonomy[:, None], problem._steer(first_jet))
            ratio = (mesh.units[-1] / mesh.units[0])[: mesh.basis.joins, None]
            gap = last_jet - ratio * problem._nearest_amplitudes(carried)
            parts += [mismatch.residual(holonomy, base), gap.reshape(len(last), -1)]
        return np.concatenate(parts, axis=1)
