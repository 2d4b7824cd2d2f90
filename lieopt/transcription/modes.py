"""Coordinates for amplitudes that join smoothly and meet their ends."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.schemes.basis import make_basis
from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array, kron
from lieopt.support.tableau import gauss
from lieopt.transcription.boundary import pins


class Layout(NamedTuple):
    """The parts of `Modes` that an even stretch of time leaves as they are."""

    table: Array
    lift: Array
    """The map from the values that are given at the ends to the coefficients."""
    axes: Array
    """The directions of `_integrated` that no join or end fixes, on the first mesh."""


class Modes:
    """An affine basis: coefficients = `offset` + `table` @ y, for y of shape `(count, m)`.

    The modes are orthonormal in their highest derivative, so that the plain energy is ‖y‖²/2
    and a trust region in y has the same meaning on every mesh. Polynomials of no energy count as
    if the duration were their unit of time.
    """

    def __init__(self, mesh: Pieces, layout: Layout | None = None) -> None:
        self.mesh, self._layout = mesh, layout or _lay_out(mesh)
        self.table, self.count = self._layout.table, self._layout.table.shape[-1]
        self._flat = self.table.reshape(-1, self.count)
        playing = mesh.until_stop()
        given = [value for side in (FIRST, LAST) for value in pins(playing, side).values()]
        self.offset = self._layout.lift @ np.reshape(given, (-1, mesh.problem.dynamics.width))

    def at(self, mesh: Pieces) -> "Modes":
        """The modes on a stretched mesh. At the same y, a mode keeps its turn, not its pace."""
        is_uneven = mesh.playing < mesh.count or len(mesh.pinned)
        if is_uneven or (mesh.problem.timing and mesh.problem.timing.free_times):
            return Modes(mesh, _lay_out(mesh, self._layout.axes))
        return Modes(mesh, self._layout)

    @cached_property
    def spread(self) -> Array:
        """`table` for all the amplitudes, `(pieces, size·m, count·m)`. Only for few controls."""
        return kron(self.table, np.eye(self.mesh.problem.dynamics.width))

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


def _lay_out(whole: Pieces, axes: Array | None = None) -> Layout:
    """A mesh's layout; the nearest to any given `axes`, so that it varies smoothly with time."""
    mesh, basis, problem = whole.until_stop(), whole.basis, whole.problem
    raw = _integrated(mesh)
    rows = [np.empty((0, raw.shape[-1]))]
    if basis.joins == basis.order:
        top, units = basis.order - 1, mesh.units[:, -1:]
        rows.append(basis.shift[top] @ raw[:-1] / units[:-1] - raw[1:, top] / units[1:])
    joined = sum(map(len, rows))
    for side, jets in ((FIRST, raw[0]), (LAST, basis.shift @ raw[-1])):
        rows.append(jets[list(pins(mesh, side))])
    conditions, idle = np.concatenate(rows), whole.count - mesh.count
    raw = np.concatenate([raw, np.zeros((idle, *raw.shape[1:]))])
    rotation, triangle = np.linalg.qr(conditions.T, "complete")
    held, free = np.hsplit(rotation, [len(conditions)])
    lift = raw @ (held @ np.linalg.inv(triangle[: len(conditions)].T)[:, joined:])
    if axes is not None:
        free = axes - held @ (held.T @ axes)
    stretch = mesh.breaks[-1] / (problem.knots[-1] - problem.dynamics.settle)
    # A line's gain is in the energy, which then has any size.
    mass = problem.mass(1.0) if problem.dynamics.line else problem.dearness
    table = raw @ free / (stretch ** (basis.order - 0.5) * mass**0.5)
    return Layout(table, lift, free if axes is None else axes)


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
