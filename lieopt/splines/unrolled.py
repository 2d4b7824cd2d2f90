"""A smoothing problem rolled out flat along a path, where one banded solve does a whole fit."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.splines.parts import NoiseLevels, Parts
from lieopt.splines.smoother import Smoother
from lieopt.support.arrays import Array, apply, chunks
from lieopt.support.tableau import gauss

_FURTHER_ORDERS = 2
_DECISIVE = 10.0  # a decrease of the deviance that makes the higher order 150 times as likely
# With a noise estimate below this share of the truth, a band of 95 % covers less than 90 %.
_UNDERSTATED = 0.85
_ALL_BUT_EXACT = 8.0  # a fit interpolates once its log weight exceeds twice the order by this much
_TOL = 0.02  # the tolerance on a log weight, so that σ is good to 1 %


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
        """The most likely `levels`, corrected for the parts whose noise they take for motion.

        As a prior, the energy expects a motion to be as rough from one sample to the next as it is
        on the whole. Where the motion is large and smooth, the likelihood therefore all but
        interpolates. A prior of higher order tells noise from motion. If that prior is the more
        likely one, the fit of the least expected error is the one nearest to its posterior mean.
        """
        assert levels.sigma is not None
        order, sigma, noise = self._smoother.order, levels.sigma.copy(), 0 * levels.sigma
        usual = np.median(np.diff(np.unique(self._times))) / self._smoother.unit
        # A fit that smooths over more than one interval sees the noise well enough.
        for part in np.flatnonzero(sigma**2 * self._stiffness < usual ** (2 * order - 1)):
            if choice := self._for_smooth_motion(self._series[part] - self._series[part][0]):
                weight, noise[part] = choice
                sigma[part] = (weight * self._stiffness[part]) ** -0.5
        return NoiseLevels(sigma, noise=noise) if noise.any() else levels

    def _for_smooth_motion(self, points: Array) -> tuple[float, float] | None:
        """A better weight of the points and their noise, if the likelihood understates that."""
        times, order = self._times, self._smoother.order
        if len(np.unique(times)) <= 2 * (order + _FURTHER_ORDERS) or not points.any():
            return None
        best = own = _most_likely(times, points, order)
        for higher in range(order + 1, order + _FURTHER_ORDERS + 1):
            fit = _most_likely(times, points, higher)
            if not (best.deviance - fit.deviance) * points[higher:].size > _DECISIVE:
                break
            best = fit
        if not own.noise < _UNDERSTATED * best.noise:
            return None

        def distance(weight: float) -> float:
            return float(np.linalg.norm(self._smoother(points, weight).values - best.values))

        return _best_weight(distance, order, len(times)), best.noise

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


class _Fit(NamedTuple):
    deviance: float
    """The deviance per degree of freedom, so that orders can be compared in any unit of length."""
    noise: float
    values: Array


def _most_likely(times: Array, points: Array, order: int) -> _Fit:
    smoother, spare = Smoother(times, order), points[order:].size

    def fit(weight: float) -> _Fit:
        cost, determinant, values = smoother(points, weight)
        scale = max(2 * cost / spare, np.finfo(float).tiny)
        deviance = np.log(scale) + (determinant - points.size * np.log(weight)) / spare
        return _Fit(deviance, np.sqrt(scale / weight), values)

    return fit(_best_weight(lambda weight: fit(weight).deviance, order, len(times)))


def _best_weight(score: Callable[[float], float], order: int, count: int) -> float:
    """The weight of the least `score`, between interpolation and a single polynomial.

    Each step of the first scan smooths over four times as long.
    """
    step = 2 * order * np.log(4)
    scan = np.arange(2 * order + _ALL_BUT_EXACT, -2 * order * np.log(count), -step)
    near = min(scan, key=lambda x: score(np.exp(x)))
    low, high = near - step, min(near + step, scan[0])
    return float(np.exp(minimiser(lambda x: score(np.exp(x)), low, high, _TOL)))


def minimiser(function: Callable[[float], float], low: float, high: float, tol: float) -> float:
    """A local minimiser between two bounds."""
    from scipy.optimize import minimize_scalar

    with np.errstate(invalid="ignore"):  # beside an infinite value, SciPy takes a golden section
        return float(minimize_scalar(function, bounds=(low, high), options={"xatol": tol}).x)
