"""Scales of the data, from which the search for noise levels starts. They hold in any units."""

from collections.abc import Iterator

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.problems.terms.base import Residual, Samples, variances
from lieopt.schemes.pieces import Path
from lieopt.splines.parts import Parts
from lieopt.splines.sensors.base import SensorResidual
from lieopt.support.arrays import Array

_SAMPLES = 64  # the most samples from which a sensor's information is estimated
_STILL = 1e-9  # radians; a part that turns by less from point to point only shows rounding
_DENSE = 0.5  # a series is dense if it has at least this share of the densest one's samples
# The first weight is this share of the one that smooths over a sample, so that no motion is lost.
_WEAK = 0.01
# The first weight smooths a signal's points over this many times as long. The mesh follows only
# their trend, so under a weaker energy its polynomials are all but free wherever the samples end.
_TREND = 40.0  # with 10, one in eight fits of two dense directions is lost
_LONGEST = 10.0  # the heaviest weight smooths over this many durations, so the curve is straight


def typical_steps(form: GroupProblem, parts: Parts) -> Array:
    """For each part, the size of a coordinate's step from point to point; 1 if it never moves."""
    dynamics = form.dynamics
    steps = dynamics.nearest_amplitudes(form.waypoints.ways()[1][:, 0])
    sizes = np.sqrt(parts.means((steps**2).mean(0)))
    return np.where(sizes > _STILL * parts.turn(dynamics), sizes, 1.0)


def first_weights(
    form: GroupProblem, sensors: list[SensorResidual], path: Path, parts: Parts, sigma: Array
) -> tuple[Array, Array]:
    """Each part's first weight, at which the curve follows its densest data, and its heaviest.

    A wave of unit size that changes within the time L costs about weight·T/L²ᵏ in energy, over the
    duration T. The curve follows it where that is less than what missing it costs.

    Args:
        sigma: The points' σ, `(j, parts)`, above 0.
    """
    of_points = np.zeros((form.order, sigma.shape[1]))
    of_points[0] = (sigma**-2.0).sum(0)
    series = [(np.isfinite(sigma).sum(0), of_points), *_information(form, sensors, path, parts)]
    counts, information = map(np.array, zip(*series, strict=True))
    duration, most = form.knots[-1], np.maximum(counts.max(0), 1)
    spacing = duration / most
    powers = 2 * (form.order - np.arange(form.order)[:, None])
    dense = counts >= _DENSE * most
    weights = (dense * (information * spacing**powers).sum(1)).sum(0) / duration
    weights = np.where(weights > 0, weights, weights.max() or 1.0)  # no data bear on such a part
    return _WEAK * weights, weights * (_LONGEST * most) ** (2.0 * form.order)


def numbers_measured(form: GroupProblem, term: Residual, path: Path) -> int:
    """The number of a term's residual entries that have a finite σ."""
    width = term(_samples(form, term, path, np.zeros(1, int))).shape[1]
    counts = variances(term.sigma, len(term.times)) < np.inf
    return int(np.broadcast_to(counts, (len(term.times), width)).sum())


def _information(
    form: GroupProblem, sensors: list[SensorResidual], path: Path, parts: Parts
) -> Iterator[tuple[Array, Array]]:
    """Each sensor's sample count and information Σ(Jacobian/σ)², by derivative and by part."""
    dynamics = form.dynamics
    for sensor in sensors:
        precision = np.divide(1, sensor.sigma, np.zeros(sensor.sigma.shape), where=sensor.sigma > 0)
        if not len(soft := np.flatnonzero(precision.any(1))):
            continue
        rows = soft[:: -(-len(soft) // _SAMPLES)]
        at = _samples(form, sensor, path, rows)
        jacobian = sensor.derivatives(at, np.zeros((len(rows), sensor.entries)))[0]
        jacobian = jacobian * precision[rows, :, None]
        slopes = np.zeros((*jacobian.shape[:2], form.order, dynamics.width))
        rank = dynamics.rank * sensor.use_point
        if rank:
            slopes[:, :, 0] = dynamics.steer_dual(jacobian[..., :rank])
        on_jet = slopes[:, :, 1 : 1 + sensor.depth]
        on_jet[:] = jacobian[..., rank : rank + sensor.depth * dynamics.width].reshape(on_jet.shape)
        information = parts.means((slopes**2).sum(1).mean(0)) * len(soft)
        if any(signal.term is sensor for signal, _ in form.signals):
            information[0] *= _TREND ** (2 * form.order)
        yield np.where(information.any(0), len(soft), 0), information


def _samples(form: GroupProblem, term: Residual, path: Path, rows: Array) -> Samples:
    """What a term reads of a guess at some of its times. A guess has no acceleration."""
    t, dynamics = np.asarray(term.times)[rows], form.dynamics
    jet = np.zeros((len(t), term.depth, dynamics.width))
    jet[:, :1] = path.amplitudes(t)[:, None]
    point = path.element(t) if term.use_point else None
    return Samples(t, point, jet, np.zeros((len(t), term.parameters)), rows, dynamics)
