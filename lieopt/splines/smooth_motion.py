"""The σ for a motion that is far smoother than the energy expects.

As a prior, the energy expects a motion to be as rough from one sample to the next as it is on the
whole. Where the motion is large and smooth, the likelihood therefore takes noise for motion, and
all but interpolates. A prior of higher order tells the two apart. If that prior is the more likely
one, the fit of the least expected error is the one nearest to the posterior mean under it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lieopt.splines.smoother import Smoother
from lieopt.support.arrays import Array

_FURTHER_ORDERS = 2
_DECISIVE = 10.0  # a decrease of the deviance that makes the higher order 150 times as likely
# With a noise estimate below this share of the truth, a band of 95 % covers less than 90 %.
_UNDERSTATED = 0.85
_ALL_BUT_EXACT = 8.0  # a fit interpolates once its log weight exceeds twice the order by this much
_TOL = 0.02  # the tolerance on a log weight, so that σ is good to 1 %


class Choice(NamedTuple):
    """The points' weight in a `Smoother`, and the noise of a coordinate."""

    weight: float
    noise: float


class _Fit(NamedTuple):
    deviance: float
    """The deviance per degree of freedom, so that orders can be compared in any unit of length."""
    noise: float
    values: Array


def for_smooth_motion(times: Array, points: Array, order: int) -> Choice | None:
    """A better weight and noise, if the likelihood at this order understates the noise."""
    points = points - points[0]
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
    smoother = Smoother(times, order)

    def distance(weight: float) -> float:
        return float(np.linalg.norm(smoother(points, weight).values - best.values))

    return Choice(_best_weight(distance, order, len(times)), best.noise)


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
    from scipy.optimize import minimize_scalar

    step = 2 * order * np.log(4)
    scan = np.arange(2 * order + _ALL_BUT_EXACT, -2 * order * np.log(count), -step)
    near = min(scan, key=lambda x: score(np.exp(x)))
    bounds, options = (near - step, min(near + step, scan[0])), {"xatol": _TOL}
    with np.errstate(invalid="ignore"):  # beside an infinite value, SciPy takes a golden section
        found = minimize_scalar(lambda x: score(np.exp(x)), bounds=bounds, options=options)
    return float(np.exp(found.x))
