"""How a line enters the derivatives of single shooting.

The line's map enters the changes of the vectors and costates by the chain rule at each node. Its
responses make each mode outlast its piece, so the flow's Hessian is summed step by step.
"""

import numpy as np

from lieopt.schemes.filters import filtered
from lieopt.schemes.gauss import BUTCHER, STAGES, WEIGHTS
from lieopt.support.arrays import Array, largest
from lieopt.support.differences import adaptive_derivatives
from lieopt.support.errors import UndefinedError
from lieopt.transcription.single_shooting import Point


class LineModel:
    """The derivatives of a line at a point of single shooting.

    Args:
        density: The Lagrangian's gradient density along the controls, `(pieces, nodes, c)`.

    Attributes:
        density: The Lagrangian's gradient density along the amplitudes.
    """

    def __init__(self, point: Point, density: Array) -> None:
        self.program, self.mesh = point.program, point.program.mesh
        self._slopes, self._hessians = self._map_derivatives(point, density)
        self.density = filtered(self.mesh.filters, self.chained(density[..., None])[..., 0], True)

    def chained(self, rows: Array) -> Array:
        """From a row for each control to one for each signal, `(…, pieces, nodes, m, z)`."""
        return rows if self._slopes is None else np.asarray(self._slopes.mT @ rows)

    def within(self, piece: int, pulled: Array, moved: Array, state: Array) -> tuple[Array, Array]:
        """Each costate change in a piece times all earlier moves; and the `state` after the piece.

        `pulled` and `moved` are the piece's own, and `state` is how y moves the vectors before it,
        `(members, unknowns, z)`. All are seen from the piece's start.
        """
        steps, (members, _, m, z) = self.mesh.steps, moved.shape
        shares = WEIGHTS / steps
        signals = self.program.signals[piece].reshape(steps, STAGES, -1, m)
        weighted = (signals * shares[:, None, None]).transpose(0, 3, 2, 1)
        left, right = (each.reshape(members, steps, STAGES, m, z) for each in (pulled, moved))
        added = (weighted @ right.swapaxes(2, 3)).swapaxes(2, 3).reshape(members, steps, -1, z)
        after = state[:, None] + added.cumsum(1)
        left, right, before = (
            each.reshape(members, steps, -1, z)
            .transpose(1, 2, 0, 3)
            .reshape(steps, -1, members * z)
            for each in (left, right, after - added)
        )
        pairs = (left @ right.mT).reshape(steps, STAGES, m, STAGES, m)
        pairs *= BUTCHER[:, None, :, None] / steps
        if self._hessians is not None:
            own = self._hessians[piece].reshape(steps, STAGES, m, m) / (
                2 * self.mesh.lengths[piece]
            )
            np.einsum("siaib->siab", pairs)[...] += own
        # Each signal of the earlier node meets its own modes.
        near = pairs.reshape(steps, -1, STAGES, m).transpose(0, 3, 1, 2) @ signals.transpose(
            0, 3, 1, 2
        )
        rows = left @ before.mT + near.transpose(0, 2, 3, 1).reshape(steps, STAGES * m, -1)
        return rows.reshape(steps * STAGES, m, -1), after[:, -1].copy()

    def half(self, rows: list[Array]) -> Array:
        """Half of the flow's Hessian, from the rows of `within` for all the pieces."""
        signals = self.program.signals * self.mesh.quadrature.weights[:, None, None]
        weighted = signals.reshape(-1, *signals.shape[2:]).T.copy()
        half = weighted @ np.concatenate(rows).swapaxes(0, 1)
        return np.asarray(half.swapaxes(0, 1).reshape(half.shape[-1], -1))

    def _map_derivatives(self, point: Point, density: Array) -> tuple[Array | None, Array | None]:
        """The line map's Jacobian in y at each node, and the Hessian of map · density."""
        mesh, line = self.mesh, self.mesh.dynamics.line
        assert line is not None
        if line.coefficients is None:
            return None, None
        t, y = mesh.times.ravel(), mesh.signals(point.coefficients).reshape(-1, line.inputs)
        unit = max(largest(y), 1 / mesh.breaks[-1])

        def moved(rows: Array, steps: Array) -> Array:
            signals = (y[rows] + unit * steps[:, None]).reshape(-1, line.inputs)
            return line.deliver(np.tile(t[rows], len(steps)), signals).reshape(
                len(steps), len(rows), -1
            )

        slopes, hessians = adaptive_derivatives(moved, line.inputs, density.reshape(len(t), -1))
        for row in np.flatnonzero(~np.isfinite(slopes).all((1, 2)))[:1]:
            raise UndefinedError(
                f"coefficients(t, y) must be finite and smooth around the signals; got no "
                f"derivative at t = {t[row]:.6g}"
            )
        shape = (*density.shape[:2], -1, line.inputs)
        return slopes.reshape(shape) / unit, hessians.reshape(shape) / unit**2
