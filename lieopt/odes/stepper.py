"""One step after another, each with its error estimate and its interpolant."""

import math
from functools import cached_property

import numpy as np

from lieopt.odes.equation import Equation
from lieopt.odes.methods import RKMK, Method
from lieopt.support.arrays import Array, largest
from lieopt.support.errors import ConvergenceError

_THIRD_ORDER = 0.01  # the weight of the rougher estimate of DOP853, in Hairer's combination


class Stepper:
    """A method at some point of a solution, where `begin` puts it.

    Attributes:
        point: Where the step starts. It is a changing view, like `velocity` and `end`.
        failure: Why the last attempt came to numbers that are not finite, if it did.
    """

    def __init__(self, equation: Equation, method: Method, is_adaptive: bool) -> None:
        self.equation, self.method, self.program = equation, method, method.program(is_adaptive)
        count, self._stages = len(self.program.nodes), equation.stages(self.program)
        self._points = np.zeros((count, equation.parts * equation.n**2 + equation.extras))
        self._velocities, self._slopes = np.zeros((2, count, equation.dim + equation.extras))
        self.point, self.end = self._points[0], self._points[self.program.result]
        self.velocity = self._velocities[0]
        self._counts = np.append(0, np.cumsum(self.program.evaluated)).tolist()
        self.failure, self.length = "", 0.0

    def begin(self, t: float, point: Array, velocity: Array | None = None) -> None:
        self.t, self._points[0] = t, point
        velocity = self.equation.velocity(t, point) if velocity is None else velocity
        self._velocities[0] = self._slopes[0] = velocity

    def attempt(self, length: float) -> bool:
        """Compute a step of the signed `length`. Returns whether all of it is finite."""
        self.length = length
        return self._take(1, self.program.stop)

    def accept(self, t: float) -> None:
        """Go on from the end of the last attempt, which is at `t`."""
        self.begin(t, self.end, self._velocities[self.program.result])

    def error(self) -> float:
        """The root mean square of the entries' errors, each over its size plus 1, as in SciPy.

        An element that has become small as a whole is judged by its own size.
        """
        sizes = abs(self.end)
        errors = (self._points[self.program.checks] - self.end) / (sizes + min(1.0, largest(sizes)))
        fine, *rough = np.vecdot(errors, errors).tolist()
        if rough and fine:
            fine *= fine / (fine + _THIRD_ORDER * rough[0])
        return math.sqrt(fine / len(sizes))

    def interpolant(self) -> Array:
        """θ over the last attempt, in powers 1, 2, … of its fraction."""
        if not self.program.dense.size:
            self._partner.begin(self.t, self.point, self.velocity)
            self._partner.attempt(self.length)
            return self._partner.interpolant()
        if self.failure or not self._take(self.program.stop, len(self.program.nodes)):
            raise ConvergenceError(f"{self.failure} in the step from t = {self.t:.9g}")
        return np.asarray(self.length * self.program.dense @ self._slopes)

    @cached_property
    def _partner(self) -> "Stepper":
        """Munthe-Kaas's method of the same order, whose chart gives a dense output."""
        return Stepper(self.equation, RKMK(self.method.order), False)

    def _take(self, first: int, stop: int) -> bool:
        arrays = self._points, self._velocities, self._slopes
        reached = self._stages.take(self.t, self.length, first, stop, *arrays)
        self.equation.evaluations += self._counts[reached] - self._counts[first]
        self.failure = ""
        if reached < stop:
            is_field = not np.isfinite(self._velocities[reached]).all()
            self.equation.evaluations += is_field
            self.failure = "the field is not finite" if is_field else "the solution overflows"
        return reached == stop
