"""The dense trust-region step, by the method of Moré and Sorensen (Nocedal and Wright, 4.3)."""

import math

import numpy as np

from lieopt.support.arrays import Array

_BAND = (0.7, 1.2)  # of the radius, within which a step counts as on the boundary
_MOST_FACTORISATIONS = 40
_FLAT = 1e-3  # curvature this small, in a metric in which the energy's is 1, is none
_SLIGHT = 0.05  # in the energy's metric, a shift that changes a step only along flat directions
_FIRST_SHIFT = 30  # times that, for a Hessian that has proved indefinite
_INVERSE_ITERATIONS = 3


class TrustRegion:
    """Minimises g·p + p·Hp/2 over ‖p‖ ≤ radius, and keeps its factorisation for further solves.

    Args:
        dearness: The factor by which the metric of p overstates the energy, where time is dear.

    Attributes:
        shift: μ in (H + μ)p = −g. The search for it begins at the given value.
        slight: The largest shift that is too small to matter; at least `_SLIGHT`.
    """

    def __init__(
        self,
        hessian: Array,
        gradient: Array,
        shift: float = 0.0,
        slight: float = 0.0,
        dearness: float = 1.0,
    ) -> None:
        from scipy.linalg import lapack

        self._flat = _FLAT / dearness
        self.hessian, self.gradient, self.shift = hessian, gradient, max(shift, self._flat)
        self._lapack, self._factor = lapack, hessian
        self.slight, self._was_convex = max(slight, _SLIGHT), not shift
        self._indefinite = 0.0  # a shift that is known to be too small

    @property
    def is_newton(self) -> bool:
        """Whether the last step was the model's own minimum, so that no curvature is negative."""
        return self.shift <= self._flat

    @property
    def is_unconfined(self) -> bool:
        """Whether the shift is slight, so that the radius did not limit the predicted decrease."""
        return self.shift <= self.slight

    @property
    def is_swamped(self) -> bool:
        """Whether the last step counts as unconfined only since the cost dwarfs the energy."""
        return _SLIGHT < self.shift <= self.slight

    def step(self, radius: float, negligible: float = np.inf) -> Array:
        """The step. It leaves slight negative curvature alone until all else is `negligible`.

        Along a family of equal minima, that curvature is only the error of the multipliers.
        """
        low, high, shift = self._indefinite, np.inf, self.shift
        for _ in range(_MOST_FACTORISATIONS):
            if not self._factorise(shift):
                low = self._indefinite = shift
                shift = min(max(3 * shift, _FIRST_SHIFT * self._flat), (shift + high) / 2)
                continue
            step = -self.solve(self.gradient)
            length = math.sqrt(step.dot(step))
            if length <= _BAND[1] * radius and (self.is_newton or length >= _BAND[0] * radius):
                return step
            if (
                length <= radius
                and self._was_convex
                and self.is_unconfined
                and self.decrease(step) > negligible
            ):
                return step
            if length > radius:
                low = shift
            else:
                high = shift
                if low and high - low <= max(0.3 * high, self._flat):
                    return self._to_boundary(step, radius)
            # Newton's method on 1/length − 1/radius
            shift += (length / radius - 1) * length**2 / (step @ self.solve(step) or 1.0)
            if not low < shift < high:
                shift = (low + high) / 2 if low else self._flat
            shift = max(shift, self._flat)
        raise np.linalg.LinAlgError("no shift makes the Hessian positive definite")

    def solve(self, vector: Array) -> Array:
        """(H + μ)⁻¹ times `vector`."""
        return np.asarray(self._lapack.dpotrs(self._factor, vector, 1)[0])

    def decrease(self, step: Array) -> float:
        """The decrease that the model predicts for a step."""
        return -float(step.dot(self.gradient) + step.dot(self.hessian.dot(step)) / 2)

    def _factorise(self, shift: float) -> bool:
        shifted = self.hessian.copy()
        shifted.ravel()[:: len(shifted) + 1] += shift
        factor, failed = self._lapack.dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            self._factor, self.shift = factor, shift
        return not failed

    def _to_boundary(self, step: Array, radius: float) -> Array:
        """The hard case: go on along the lowest curvature, which also leaves a saddle."""
        way = np.sin(np.arange(1.0, len(step) + 1) ** 2)  # generic, and the same on every run
        best = step
        for count in range(10 * _INVERSE_ITERATIONS):
            way = self.solve(way)
            way /= math.sqrt(way @ way)
            if count >= _INVERSE_ITERATIONS - 1 and way @ self.hessian @ way < 0:
                along = step @ way
                reach = math.sqrt(along**2 + radius**2 - step @ step)
                best = step + (math.copysign(reach, along) - along) * way
                break
        return best if self.decrease(best) > self.decrease(step) else step
