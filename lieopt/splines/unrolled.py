"""A smoothing problem rolled out flat along a path, where one banded solve does a whole fit."""

import math

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.support.arrays import EPS, Array, apply, chunks, largest
from lieopt.support.tableau import gauss

_COMPLEX_STEP = 1e-20  # Squire and Trapp, SIAM Review 40 (1998): a derivative without cancellation


def offsets(dynamics: GroupDynamics, elements: Array, targets: Array) -> Array:
    """From each element to its target, along the amplitudes: minus the gradient of distance²/2."""
    found = np.empty((len(elements), dynamics.width))
    for span in chunks(len(found), dynamics.group.dim**2):
        residual = dynamics.action.residual(elements[span], targets[span])
        jacobian, _ = dynamics.action.derivatives(elements[span], targets[span], 0 * residual)
        found[span] = -dynamics.steer_dual(apply(jacobian.mT, residual))
    return found


class Unrolled:
    """The integral of a path's amplitudes, with the targets at their offsets from it.

    Smoothing those is exact in a vector space with free ends. In a curved space it is good as
    long as the path turns little within the smoothing length.

    The unknowns are each point's jet and each interval's costate. Unlike the normal equations,
    that system stays well conditioned where two times all but coincide.
    """

    def __init__(self, form: GroupProblem, path: Path, used: Array) -> None:
        k, waypoints = form.order, form.waypoints
        times = waypoints.times[used]
        self.points = _integral(path, form, times) + offsets(
            form.dynamics, path.element(times), waypoints.targets[used]
        )
        self.order, self.size = k, self.points.size
        self.negligible = (1e5 * EPS * max(1.0, largest(self.points))) ** 2
        unit = float(form.knots[-1]) / (len(times) - 1)
        self.stiffness = form.energy.mass(unit) / unit ** (2 * k - 1)
        # LAPACK's band storage, transposed: entry (i, j) stands at [j, 2k + i − j].
        h, band = np.diff(times) / unit, np.zeros((len(times), 2 * k, 3 * k + 1))
        for a in range(k):
            band[1:, a, k] = band[:-1, k + a, 3 * k] = 1
            for b in range(k):
                if b >= a:
                    carried = -(h ** (b - a)) / math.factorial(b - a)
                    band[:-1, b, 3 * k + a - b] = band[:-1, k + a, k + b - a] = carried
                power = 2 * k - 1 - a - b
                divisor = power * math.factorial(k - 1 - a) * math.factorial(k - 1 - b)
                band[:-1, k + b, 2 * k + a - b] = -(h**power) / divisor
        self.band = band.reshape(-1, 3 * k + 1)[:-k]

    def fit(self, log_sigma: float) -> tuple[float, float]:
        """The sum of the squared misses, and tr(1 − A) for the influence matrix A."""
        from scipy.linalg import lapack

        k, weight = self.order, np.exp(-2 * log_sigma) / self.stiffness
        band = self.band.astype(complex)
        band[:: 2 * k, 2 * k] = weight * (1 + 1j * _COMPLEX_STEP)
        factors, pivots, singular = lapack.zgbtrf(band.T, k, k, overwrite_ab=True)
        if singular:
            return np.inf, 1.0
        # The trace of A is the derivative of the log-determinant in the weight's logarithm.
        trace = (factors[2 * k].imag / factors[2 * k].real).sum() / _COMPLEX_STEP
        pulls = np.zeros((len(band), self.points.shape[1]), order="F")
        pulls[:: 2 * k] = weight * self.points
        states, _ = lapack.dgbtrs(factors.real, k, k, pulls, pivots, overwrite_b=True)
        misses = states[:: 2 * k] - self.points
        return float(np.vdot(misses, misses)), self.size - trace * self.points.shape[1]


def _integral(path: Path, form: GroupProblem, times: Array) -> Array:
    """∫u dt from 0 to each of the `times`, which are knots."""
    if isinstance(path, Trajectory):
        breaks = np.union1d(path.mesh.breaks, form.knots)
        points, weights = gauss((path.mesh.basis.size + 1) // 2)
    else:
        breaks, (points, weights) = form.kinks(), gauss(1)
    lengths = np.diff(breaks)[:, None]
    samples = path.amplitudes((breaks[:-1, None] + lengths * points).ravel())
    steps = lengths * (weights @ samples.reshape(len(lengths), len(points), -1))
    totals = np.concatenate([np.zeros_like(steps[:1]), steps.cumsum(0)])
    return np.take(totals, np.searchsorted(breaks, times), axis=0)
