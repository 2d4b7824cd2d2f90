"""A smoothing problem rolled out flat along a path, where one banded solve does a whole fit."""

import math
from functools import cache

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.splines.parts import Levels, Parts
from lieopt.support.arrays import Array, apply, chunks
from lieopt.support.tableau import gauss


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

    Args:
        used: Which of the targets count.
        masses: For each part, the factor in its energy.
    """

    def __init__(
        self, form: GroupProblem, path: Path, used: Array, parts: Parts, masses: Array
    ) -> None:
        k, waypoints = form.order, form.waypoints
        times = waypoints.times[used]
        self.points = _integral(path, form, times) + offsets(
            form.dynamics, path.element(times), waypoints.targets[used]
        )
        unit = float(form.knots[-1]) / (len(times) - 1)
        self.order, self.parts, self.stiffness = k, parts, masses / unit ** (2 * k - 1)
        self._fit_part = cache(self._smoothed)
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

    def fit(self, levels: Levels) -> tuple[Array, float]:
        """Each part's least cost, and the logarithm of the Hessian's determinant."""
        assert levels.sigma is not None
        costs, determinants = np.transpose([self._fit_part(*at) for at in enumerate(levels.sigma)])
        return costs, float(determinants.sum())

    def _smoothed(self, part: int, sigma: float) -> tuple[float, float]:
        from scipy.linalg import lapack

        k, weight = self.order, 1 / (sigma**2 * self.stiffness[part])
        band, points = self.band.copy(), self.points[:, self.parts.amplitudes == part]
        band[:: 2 * k, 2 * k] = weight
        factors, pivots, singular = lapack.dgbtrf(band.T, k, k, overwrite_ab=True)
        if singular:
            return np.inf, np.inf
        pulls = np.zeros((len(band), points.shape[1]), order="F")
        pulls[:: 2 * k] = weight * points
        states, _ = lapack.dgbtrs(factors, k, k, pulls, pivots, overwrite_b=True)
        # The cost is half the points times their pulls. Summed by parts, no large points cancel.
        cost = abs(np.vdot(states[k :: 2 * k], np.diff(points, axis=0))) / 2
        return cost * self.stiffness[part], points.shape[1] * np.log(abs(factors[2 * k])).sum()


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
