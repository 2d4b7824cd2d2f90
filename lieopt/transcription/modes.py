"""Coordinates for amplitudes that join smoothly and meet their ends."""

import copy
from contextlib import suppress
from functools import cached_property

import numpy as np

from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.schemes.basis import make_basis
from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array, kron
from lieopt.support.tableau import gauss
from lieopt.transcription.boundary import pins


class Modes:
    """An affine basis: coefficients = `offset` + `table` @ y, for y of shape `(count, m)`.

    The modes are orthonormal in their highest derivative, so that the plain energy is ‖y‖²/2
    and a trust region in y has the same meaning on every mesh. Polynomials of no energy count as
    if the duration were their unit of time.
    """

    def __init__(self, mesh: Pieces) -> None:
        self.mesh = mesh
        self._free: Array | None = None
        self._lay_out()
        self.offset = self._lift @ self._given()

    def at(self, mesh: Pieces) -> "Modes":
        """The modes on a stretched mesh. At the same y, a mode keeps its turn, not its pace."""
        other = copy.copy(self)
        other.mesh = mesh
        uneven = mesh.playing < mesh.count or len(mesh.pinned)
        if uneven or (mesh.problem.timing and mesh.problem.timing.free_times):
            other._lay_out()  # noqa: SLF001
        other.offset = other._lift @ other._given()  # noqa: SLF001
        return other

    def _lay_out(self) -> None:
        mesh, basis = self.mesh.until_stop(), self.mesh.basis
        raw = _integrated(mesh)
        rows = [np.empty((0, raw.shape[-1]))]
        if basis.joins == basis.order:
            top, units = basis.order - 1, mesh.units[:, -1:]
            rows.append(basis.shift[top] @ raw[:-1] / units[:-1] - raw[1:, top] / units[1:])
        joined = sum(map(len, rows))
        for side, jets in ((FIRST, raw[0]), (LAST, basis.shift @ raw[-1])):
            rows.append(jets[list(pins(mesh, side))])
        conditions, idle = np.concatenate(rows), self.mesh.count - mesh.count
        raw = np.concatenate([raw, np.zeros((idle, *raw.shape[1:]))])
        axes, triangle = np.linalg.qr(conditions.T, "complete")
        held, free = np.hsplit(axes, [len(conditions)])
        self._lift = raw @ (held @ np.linalg.inv(triangle[: len(conditions)].T)[:, joined:])
        if self._free is None:
            self._free = free
        else:  # the axes nearest to the first ones, so that they vary smoothly with the times
            free = self._free - held @ (held.T @ self._free)
        problem = mesh.problem
        stretch = mesh.breaks[-1] / (problem.knots[-1] - problem.dynamics.settle)
        # A line's gain is in the energy, which then has any size.
        mass = problem.mass(1.0) if problem.dynamics.line else problem.dearness
        self.table = raw @ free / (stretch ** (basis.order - 0.5) * mass**0.5)
        self.count, self._flat = free.shape[1], self.table.reshape(-1, free.shape[1])
        with suppress(AttributeError):
            del self.spread

    @cached_property
    def spread(self) -> Array:
        """`table` for all the amplitudes, `(pieces, size·m, count·m)`. Only for few controls."""
        return kron(self.table, np.eye(self.mesh.problem.dynamics.width))

    def _given(self) -> Array:
        mesh = self.mesh.until_stop()
        values = [value for side in (FIRST, LAST) for value in pins(mesh, side).values()]
        return np.reshape(values, (-1, self.mesh.problem.dynamics.width))

    def change(self, y: Array) -> Array:
        """The change of the coefficients for a flat change of y."""
        y = y[: self.count * self.offset.shape[-1]].reshape(self.count, -1)  # any parameters follow
        return np.asarray((self._flat @ y).reshape(self.offset.shape))

    def pull_back(self, covectors: Array) -> Array:
        """Pull covectors back from the coefficients, `(pieces, size, …)`, to `(count, rest)`."""
        return np.asarray(self._flat.T @ covectors.reshape(len(self._flat), -1))

    def nearest(self, coefficients: Array) -> Array:
        """The y whose amplitudes are nearest in the mean square."""
        basis, root = self.mesh.basis, np.sqrt(self.mesh.lengths)[:, None, None]
        points, weights = gauss(basis.size)
        sample = basis.values(points) * np.sqrt(weights)[:, None]
        axes, triangle = np.linalg.qr((sample @ self.table / root).reshape(-1, self.count))
        wanted = (sample @ (coefficients - self.offset) / root).reshape(len(axes), -1)
        return np.linalg.solve(triangle, axes.T @ wanted).ravel()


def _integrated(mesh: Pieces) -> Array:
    """From a first jet and the highest derivative's Legendre series to the coefficients."""
    basis, joins = mesh.basis, mesh.basis.order - 1
    loose, own = make_basis(basis.size, joins, basis.order), basis.size - joins
    table = np.zeros((mesh.count, basis.size, joins + mesh.count * own))
    powers = joins - 0.5 - np.arange(joins)
    jet = np.eye(joins, table.shape[-1]) * mesh.breaks[-1] ** powers[:, None]
    for piece, (units, stiffness) in enumerate(zip(mesh.units, mesh.stiffness, strict=True)):
        table[piece, :joins] = units[:joins, None] * jet
        table[piece, joins:] = np.eye(own, table.shape[-1], joins + piece * own) / stiffness**0.5
        jet = loose.shift @ table[piece] / units[:joins, None]
    return np.asarray(basis.fit @ loose.values(gauss(basis.size)[0]) @ table)
