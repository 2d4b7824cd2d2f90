"""The smoothing spline of any order in a vector space, by one banded solve."""

import math
from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import Array


class Smoothed(NamedTuple):
    """The least cost, and the spline's values at the times."""

    cost: float
    determinant: float
    """The log determinant of the Hessian, less that of the energy's Hessian on its own range."""
    values: Array


class Smoother:
    """The minimiser of ½∫‖x⁽ᵏ⁾‖² dt + ½ weight Σ‖x_j − point_j‖², with time counted in `unit`.

    The unknowns are each point's jet and each interval's costate. Unlike the normal equations,
    that system stays well conditioned where two times all but coincide.

    Attributes:
        unit: The mean interval.
    """

    def __init__(self, times: Array, order: int) -> None:
        self.order, k = order, order
        self.unit = float(times[-1] - times[0]) / (len(times) - 1)
        # LAPACK's band storage, transposed: entry (i, j) stands at [j, 2k + i − j].
        h, band = np.diff(times) / self.unit, np.zeros((len(times), 2 * k, 3 * k + 1))
        for a in range(k):
            band[1:, a, k] = band[:-1, k + a, 3 * k] = 1
            for b in range(k):
                if b >= a:
                    carried = -(h ** (b - a)) / math.factorial(b - a)
                    band[:-1, b, 3 * k + a - b] = band[:-1, k + a, k + b - a] = carried
                power = 2 * k - 1 - a - b
                divisor = power * math.factorial(k - 1 - a) * math.factorial(k - 1 - b)
                band[:-1, k + b, 2 * k + a - b] = -(h**power) / divisor
        self._band = band.reshape(-1, 3 * k + 1)[:-k]

    def __call__(self, points: Array, weight: float) -> Smoothed:
        from scipy.linalg import lapack

        k, band = self.order, self._band.copy()
        band[:: 2 * k, 2 * k] = weight
        factors, pivots, singular = lapack.dgbtrf(band.T, k, k, overwrite_ab=True)
        if singular:
            return Smoothed(np.inf, np.inf, np.full(points.shape, np.inf))
        right_side = np.zeros((len(band), points.shape[1]), order="F")
        right_side[:: 2 * k] = weight * points
        states, _ = lapack.dgbtrs(factors, k, k, right_side, pivots, overwrite_b=True)
        # The cost is ½Σ point·multiplier. Summing it by parts avoids cancelling large points.
        cost = abs(np.vdot(states[k :: 2 * k], np.diff(points, axis=0))) / 2
        determinant = points.shape[1] * np.log(abs(factors[2 * k])).sum()
        return Smoothed(cost, determinant, states[:: 2 * k])
