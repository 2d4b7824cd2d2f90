"""A smoothing problem rolled out flat along a path, where one banded solve does a whole fit."""

from functools import cache

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.splines.parts import NoiseLevels, Parts
from lieopt.splines.smooth_motion import for_smooth_motion
from lieopt.splines.smoother import Smoother
from lieopt.support.arrays import Array, apply, chunks
from lieopt.support.tableau import gauss


def offsets(dynamics: GroupDynamics, elements: Array, targets: Array) -> Array:
    """The step in amplitudes from each element to its target: minus the gradient of distance²/2."""
    found = np.empty((len(elements), dynamics.width))
    for span in chunks(len(found), dynamics.group.dim**2):
        residual = dynamics.action.residual(elements[span], targets[span])
        jacobian, _ = dynamics.action.derivatives(elements[span], targets[span], 0 * residual)
        found[span] = -dynamics.steer_dual(apply(jacobian.mT, residual))
    return found


class Unrolled:
    """The integral of a path's amplitudes, with the targets at their offsets from it.

    Smoothing these points is exact in a vector space with free ends. In a curved space it is good
    as long as the path turns little within the smoothing length.

    Args:
        used: Which of the targets count.
        masses: For each part, the factor in its energy.
    """

    def __init__(
        self, form: GroupProblem, path: Path, used: Array, parts: Parts, masses: Array
    ) -> None:
        self._times = times = form.waypoints.times[used]
        points = _integral(path, form, times) + offsets(
            form.dynamics, path.element(times), form.waypoints.targets[used]
        )
        self._series = [points[:, parts.amplitudes == part] for part in range(len(masses))]
        self._smoother = Smoother(times, form.order)
        self._stiffness = masses / self._smoother.unit ** (2 * form.order - 1)
        self._fit_part = cache(self._smoothed)

    def fit(self, levels: NoiseLevels) -> tuple[Array, float]:
        """Each part's least cost, and the logarithm of the Hessian's determinant."""
        assert levels.sigma is not None
        costs, determinants = np.transpose([self._fit_part(*at) for at in enumerate(levels.sigma)])
        return costs, float(determinants.sum())

    def allowing_for_smooth_motion(self, levels: NoiseLevels) -> NoiseLevels:
        """The most likely `levels`, corrected for the parts whose noise they take for motion."""
        assert levels.sigma is not None
        order, sigma, noise = self._smoother.order, levels.sigma.copy(), 0 * levels.sigma
        usual = np.median(np.diff(np.unique(self._times))) / self._smoother.unit
        # A fit that smooths over more than one interval sees the noise well enough.
        for part in np.flatnonzero(sigma**2 * self._stiffness < usual ** (2 * order - 1)):
            if choice := for_smooth_motion(self._times, self._series[part], order):
                sigma[part] = (choice.weight * self._stiffness[part]) ** -0.5
                noise[part] = choice.noise
        return NoiseLevels(sigma, noise=noise) if noise.any() else levels

    def _smoothed(self, part: int, sigma: float) -> tuple[float, float]:
        stiffness = self._stiffness[part]
        cost, determinant, _ = self._smoother(self._series[part], 1 / (sigma**2 * stiffness))
        return cost * stiffness, determinant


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
