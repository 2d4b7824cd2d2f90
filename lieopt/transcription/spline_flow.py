"""The flow of pulses that are B-splines: from their control points to the vectors, and back."""

from functools import cached_property

import numpy as np

from lieopt.schemes.bsplines import BSplines
from lieopt.schemes.diagonals import Diagonals, Sweeps
from lieopt.support.arrays import Array, largest
from lieopt.support.differences import rough_derivatives
from lieopt.support.errors import DomainError

_STABLE = 5.0  # radians of a step; the method is stable up to 6
_PIECES = 3  # the most pieces in a step, whose twelve stages then still sample each of them
_FEW = 40  # with so few control points, a dense product with each pulse beats one sparse product
_MORE_STEPS = 1.2  # the least factor on the steps, which cuts an error of order 8 fourfold
_FINER = 1.5  # the factor on the steps of the flow that an error is measured against


class Delivery:
    """The amplitudes at the times `t`, after the responses and the map of any line.

    Control points have the shape `(pulses, count, m)`.
    """

    def __init__(self, splines: BSplines, t: Array) -> None:
        self.t, self._line = t, splines.mesh.problem.dynamics.line
        self._design = splines.at(t).toarray() if splines.count <= _FEW else splines.at(t)
        self._transposed = self._design.T
        self._responses = splines.responses_at(t)

    def coefficients(self, points: Array) -> Array:
        """The weights of the controls, `(pulses, len(t), controls)`."""
        found = self._mapped(self._signals(points))
        if self._line is not None and not largest(found) < np.inf:
            t = self.t[np.isfinite(found).all((0, 2)).argmin()]
            raise DomainError(f"coefficients(t, y) must be finite; got none such at t = {t:.6g}")
        return found

    def pull_back(self, points: Array, slopes: Array) -> Array:
        """Gradients in the `points`, from any number in one pulse's `coefficients`, or one each."""
        if self._line is not None and self._line.coefficients is not None:
            slopes = (slopes[:, :, None] @ self._jacobians(self._signals(points)))[:, :, 0]
        if self._responses is not None:
            return np.asarray((self._responses.mT @ slopes.T).T)
        return _times_each(self._transposed, slopes)

    def _signals(self, points: Array) -> Array:
        """The amplitudes after the responses."""
        if self._responses is None:
            return _times_each(self._design, points)
        return np.asarray((self._responses @ points.T).T)

    def _mapped(self, y: Array) -> Array:
        if self._line is None:
            return y
        found = self._line.deliver(np.tile(self.t, len(y)), y.reshape(-1, y.shape[2]))
        return found.reshape(*y.shape[:2], -1)

    def _jacobians(self, y: Array) -> Array:
        """The derivatives of the line's map, `(pulses, len(t), controls, m)`."""
        unit, count = max(largest(y), 1 / self.t[-1]), len(y) * len(self.t)

        def moved(rows: Array, steps: Array) -> Array:
            return np.array([self._mapped(y + unit * step).reshape(count, -1) for step in steps])

        found = rough_derivatives(moved, y.shape[2], np.zeros((count, 1)))[0]
        return found.reshape(*y.shape[:2], -1, y.shape[2]) / unit


class SplineFlow:
    """The `Sweeps` in at least `steps` steps between each two knots, with their `Delivery`."""

    def __init__(self, splines: BSplines, diagonals: Diagonals, steps: Array) -> None:
        self.splines, self.diagonals, self.steps = splines, diagonals, np.ceil(steps).astype(int)
        self.sweeps = Sweeps(diagonals, splines.mesh.problem.knots, self.steps)
        self.delivery = Delivery(splines, self.sweeps.times)

    @cached_property
    def finer(self) -> "SplineFlow":
        """The flow against which this one's error is measured."""
        return SplineFlow(self.splines, self.diagonals, _FINER * self.steps)

    @np.errstate(all="ignore")
    def error(self, points: Array) -> float:
        """The largest error of the first pulse's vectors at a knot, over their length."""
        flows = self, self.finer
        rough, fine = (each.sweeps.forward(each.delivery.coefficients(points))[0] for each in flows)
        errors = np.linalg.norm((rough - fine).reshape(len(fine), -1), axis=1)
        return float(errors.max() / np.linalg.norm(self.diagonals.dynamics.starts))

    def steps_for(self, excess: float) -> Array:
        """The steps that should shrink the error by the factor `excess`; at most twice as many."""
        return np.asarray(np.fmin(np.maximum(excess ** (1 / 8), _MORE_STEPS), 2.0) * self.steps)


def fewest_steps(splines: BSplines, diagonals: Diagonals, points: Array) -> Array:
    """The steps between each two knots that are stable, and that follow the pulse and the drift."""
    knots, dynamics = splines.mesh.problem.knots, diagonals.dynamics
    weights = Delivery(splines, splines.times).coefficients(points)
    rate = (diagonals.speed(splines.times, weights) + diagonals.beat / 2) / _STABLE
    if dynamics.line is not None:
        rate = max(rate, dynamics.line.steps(float(knots[-1])) / knots[-1])
    least = [np.diff(knots) * rate, np.diff(splines.mesh.breaks.searchsorted(knots)) / _PIECES]
    if dynamics.pace is not None:
        least.append(np.diff(dynamics.pace.grid().searchsorted(knots)))
    return np.asarray(np.max(least, 0))


def _times_each(matrix: Array, stack: Array) -> Array:
    """A dense or sparse matrix times each matrix of a stack."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix @ stack)
    product = matrix @ stack.swapaxes(0, 1).reshape(stack.shape[1], -1)
    return np.asarray(product.reshape(-1, len(stack), stack.shape[2]).swapaxes(0, 1))
