"""A user's running cost on the points of a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Cost, Samples
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array
from lieopt.support.errors import UndefinedError


class RunningCost(Cost):
    """The cost ∫f(t, point) dt of a user's `penalty` f."""

    def __init__(self, function: Callable[[Array, Any], Array], view: ChartView) -> None:
        if not callable(function):
            raise TypeError(f"penalty must be a function f(t, points); got {function!r:.60}")
        self.function, self.view = function, view

    def __call__(self, at: Samples) -> Array:
        with np.errstate(all="ignore"):
            values = self._values(at.t, at.point)
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            raise UndefinedError(  # if a step led here, the solver then shortens it
                f"penalty must be finite on the curve; got {values[index]} at t = "
                f"{self.view.user_times(at.t)[index]:.9g}. Make it large but finite there, or "
                "pass a guess= that stays clear"
            )
        return values

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        ones = np.ones((len(at.t), 1))
        gradient, hessian = at.differentiate(lambda near: self._values(near.t, near.point), ones)
        return gradient[:, 0], hessian

    def __str__(self) -> str:
        return "penalty"

    def _values(self, t: Array, elements: Array) -> Array:
        values = self.view.evaluate(self.function, t, elements)
        if values.dtype.kind not in "iuf":
            raise TypeError(f"penalty must return real numbers; got {values.dtype} values")
        if values.shape != t.shape:
            raise ValueError(
                f"penalty must return one number for each time, {t.shape}; got {values.shape}"
            )
        return values.astype(float)
