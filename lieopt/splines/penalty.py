"""A user's running cost on the points of a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.pieces import subdivide
from lieopt.solvers.solution import Solution
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array, largest
from lieopt.support.errors import UndefinedError

_SAMPLES = 8  # in each piece of a finished curve
_STEEPEST = 8  # pairs of neighbouring samples between which a jump is looked for
_HALVINGS = 20  # of the time between two; a change that outlasts them is a jump
_JUMP = 0.01  # of the largest value and of the cost's mean rate; less hardly moves the minimum


class RunningCost(Cost):
    """∫f(t, point) dt."""

    def __init__(self, function: Callable[[Array, Any], Array], view: ChartView) -> None:
        if not callable(function):
            raise TypeError(f"penalty must be a function f(t, points); got {function!r:.60}")
        self.function, self.view = function, view

    def __call__(self, at: Samples) -> Array:
        with np.errstate(all="ignore"):
            values = self._values(at.t, at.point)
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            raise UndefinedError(  # which a solver answers with a shorter step, if a step led here
                f"penalty must be finite on the curve; got {values[index]} at t = "
                f"{self.view.user_times(at.t)[index]:.9g}. Make it large but finite there, or "
                "pass a guess= that stays clear"
            )
        return values

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        ones = np.ones((len(at.t), 1))
        gradient, hessian = at.differentiate(lambda near: self._values(near.t, near.point), ones)
        return gradient[:, 0], hessian

    def require_continuous(self, solution: Solution) -> None:
        """Refuse a jump. No derivative shows it, so a curve across it would pass for a minimum."""
        t = subdivide(solution.breaks, np.full(len(solution.breaks) - 1, _SAMPLES))
        values = self._values(t, elements := solution.element(t))
        least = _JUMP * max(largest(values), abs(solution.cost) / t[-1])
        rows = np.argsort(abs(np.diff(values)))[-_STEEPEST:]
        now = early = t[rows]
        late = t[rows + 1]
        low = values[rows]
        high = self._values(now, elements[rows + 1])
        for _ in range(_HALVINGS):
            if not (abs(high - low) > least).any():
                return
            middle = (early + late) / 2
            found = self._values(now, solution.element(middle))
            onward = abs(high - found) > abs(found - low)
            early, late = np.where(onward, [middle, late], [early, middle])
            low, high = np.where(onward, [found, high], [low, found])
        for index in np.flatnonzero(abs(high - low) > least)[:1]:
            raise ValueError(
                f"penalty must be continuous in the point; got a jump of "
                f"{abs(high - low)[index]:.3g} at t = {self.view.user_times(early)[index]:.6g}. "
                "Use a smooth rise, such as maximum(0, depth)²"
            )

    def _values(self, t: Array, elements: Array) -> Array:
        values = self.view.evaluate(self.function, t, elements)
        if values.dtype.kind not in "iuf":
            raise TypeError(f"penalty must return real numbers; got {values.dtype} values")
        if values.shape != t.shape:
            raise ValueError(
                f"penalty must return one number for each time, {t.shape}; got {values.shape}"
            )
        return values.astype(float)
