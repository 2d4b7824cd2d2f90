"""From the control points of B-splines to the controls' coefficients at given times, and back."""

import numpy as np

from lieopt.schemes.bsplines import BSplines
from lieopt.support.arrays import Array, largest
from lieopt.support.differences import rough_derivatives
from lieopt.support.errors import DomainError


class Delivery:
    """The amplitudes at the times `t`, after the responses and the map of any line."""

    def __init__(self, splines: BSplines, t: Array) -> None:
        self.t, self._line = t, splines.mesh.problem.dynamics.line
        self._design = splines.at(t)
        self._transposed = self._design.T.tocsr()
        self._responses = splines.responses_at(t)

    def signals(self, points: Array) -> Array:
        """The amplitudes after the responses, `(len(t), m)`."""
        if self._responses is None:
            return np.asarray(self._design @ points)
        return np.asarray((self._responses @ points.T[..., None])[..., 0].T)

    def coefficients(self, points: Array) -> Array:
        """The weights of the controls, `(len(t), controls)`."""
        if self._line is None:
            return self.signals(points)
        found = self._line.deliver(self.t, self.signals(points))
        if not largest(found) < np.inf:
            t = self.t[np.isfinite(found).all(1).argmin()]
            raise DomainError(f"coefficients(t, y) must be finite; got none such at t = {t:.6g}")
        return found

    def pull_back(self, points: Array, slopes: Array) -> Array:
        """Pull gradients in the coefficients, `(len(t), rows, controls)`, back to the points.

        The result has the shape `(rows, count, m)`.
        """
        if self._line is not None and self._line.coefficients is not None:
            slopes = slopes @ self._jacobians(self.signals(points))
        if self._responses is not None:
            return np.asarray((slopes.T @ self._responses).transpose(1, 2, 0))
        pulled = self._transposed @ slopes.reshape(len(slopes), -1)
        return np.asarray(pulled.reshape(-1, *slopes.shape[1:]).swapaxes(0, 1))

    def _jacobians(self, y: Array) -> Array:
        """The derivatives of the line's map at each time, `(len(t), controls, m)`."""
        line, unit = self._line, max(largest(y), 1 / self.t[-1])
        assert line is not None

        def moved(rows: Array, steps: Array) -> Array:
            return np.array([line.deliver(self.t, y + unit * step) for step in steps])

        return rough_derivatives(moved, line.inputs, np.zeros((len(y), 1)))[0] / unit
