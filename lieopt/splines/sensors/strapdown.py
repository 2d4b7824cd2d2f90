"""A first guess for a rigid body from its sensors, where its attitudes may be unknown.

The gyroscope's integral Q leaves a slowly changing rotation C, with R = CQ. Each attitude, each
direction, and each stretch of the accelerometer between position fixes gives vectors with Ca = b.
Without the condition that C is a rotation, that is linear least squares (the chordal relaxation;
Carlone, Tron, Daniilidis and Dellaert, ICRA 2015).
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import homogeneous
from lieopt.splines.charts import Chart, SplitPoseChart
from lieopt.splines.sensors.accelerations import ForceResidual
from lieopt.splines.sensors.alignment import Turns, reckoned_turns, rotation_between
from lieopt.splines.sensors.base import MANY, SensorResidual
from lieopt.splines.sensors.directions import DirectionResidual
from lieopt.splines.sensors.positions import PositionResidual
from lieopt.splines.sensors.rates import RateResidual
from lieopt.support.arrays import (
    Array,
    apply,
    block_diagonal,
    integral,
    interpolated,
    largest,
    norm,
)

_FIRMEST, _LOOSEST = 1e-8, 1e6  # the range of variances, in rad², that the banded solve can bear
# A sensor's assumed bias as a share of its mean size, and the variance that C gains for each radian
# by which a gyroscope's bias turns it.
_BIAS, _WANDER = 0.02, 0.1
_UNKNOWN_TURN = 0.1  # the variance that C gains from node to node without a gyroscope
_THINNED = 10  # in a long series of directions or positions, the samples for each node
_COMPARED = 5000  # the most samples from which a sensor's axes are first found
# The share of the usual force that the noise of three fixes may add to their second difference.
_FORCE_ERROR = 0.1


class Fixes(NamedTuple):
    """Known points of a body, with a variance for each coordinate."""

    times: Array
    points: Array
    variance: Array


class _Pairs(NamedTuple):
    """Vectors with C·turned = world."""

    times: Array
    turned: Array
    world: Array
    variance: Array


class Strapdown:
    """A first guess of a rigid body's path, by strapdown integration of its sensors.

    Its `fixes` are rotations or poses.

    Attributes:
        parameters: The sensors' parameters, with first values for their mountings and delays.
    """

    def __init__(self, chart: Chart, n: int, fixes: Fixes, sensors: list[SensorResidual]) -> None:
        times, points, variance = fixes
        self.chart, self.group = chart, SO(n)
        gyroscope, k = gyroscope_of(sensors, len(times)), self.group.dim
        accelerometer = _longest([each for each in sensors if isinstance(each, ForceResidual)])
        antennas = [each for each in sensors if isinstance(each, PositionResidual)]
        compasses = [each for each in sensors if isinstance(each, DirectionResidual)]
        integrated = [each.times for each in (gyroscope, accelerometer) if each]
        self.grid = np.unique(np.concatenate([times, *integrated]))
        sparse = [each.times for each in [*antennas, *compasses]]
        thinned = [t[:: _THINNED if len(t) > MANY else 1] for t in sparse]
        self.nodes = np.unique(np.concatenate([times, *thinned]))
        self.places = _merged(Fixes(times, points[:, :n, -1], variance[:, k:]), antennas)
        self.rotations = {
            each: each.mounting.rotation(np.empty(0))[0]
            for each in sensors
            if each.mounting and not each.mounting.turns
        }
        self.delays = dict.fromkeys(sensors, 0.0)
        if gyroscope:
            whole = variance[:, :k].max(1) < np.inf
            self._align(gyroscope, times[whole], points[whole, :n, :n])
        wander = self._integrate(gyroscope)

        attitudes = list(self._of_attitudes(times, points[:, :n, :n], variance[:, :k]))
        # Sensors with known axes give the attitudes, which then give the other sensors' axes.
        for _ in range(1 + any(each.mounting and each not in self.rotations for each in sensors)):
            pairs = [*attitudes, *self._of_sensors(compasses, accelerometer)]
            self.offsets = self._relaxed(pairs, wander, points[0, :n, :n])
            steps = self.group.log(self.offsets[:-1].mT @ self.offsets[1:])
            self.drifts = steps / np.diff(self.nodes)[:, None]
            for each in sensors:
                if each.mounting and each not in self.rotations:
                    self.rotations[each] = self._axes_of(each)
        self.parameters = np.concatenate([*map(self._parameters_of, sensors)])
        self.track = self._track(accelerometer) if points.shape[-1] > n else None

    def element(self, t: Array) -> Array:
        rotations, chart = self._attitude(t), self.chart
        if self.track is None:
            return chart.targets(rotations)
        places = interpolated(t, *self.track)
        if isinstance(chart, SplitPoseChart):
            parts = zip(chart.factors, (rotations, places), strict=True)
            return block_diagonal([factor.targets(part) for factor, part in parts])
        return chart.targets(homogeneous(rotations, places))

    def amplitudes(self, t: Array) -> Array:
        group, (before, after) = self.chart.group, self._around(t)
        moves = group.log(self.element(after) @ group.inverse(self.element(before)))
        return np.asarray(moves / (after - before)[:, None])

    def _around(self, t: Array) -> Array:
        """The times of central differences: a mean interval apart, or a radian if that is less."""
        duration = self.grid[-1]
        step = duration / max(len(self.grid), len(self.nodes), duration * largest(self.means))
        return np.asarray(np.clip([t - step / 2, t + step / 2], 0, duration))

    def _attitude(self, t: Array) -> Array:
        return np.asarray(self._offset(t) @ self._reckoned(t))

    def _align(self, gyroscope: RateResidual, times: Array, attitudes: Array) -> None:
        """Find the gyroscope's axes and delay. Sensors with its stamps start at that delay too."""
        known, delay = self.rotations.get(gyroscope), 0.0
        if len(np.unique(times)) > 2 and (known is None or gyroscope.delayed):
            rates = _resampled(gyroscope, gyroscope.times)[:, : self.group.dim]
            turns = Turns(times, attitudes, gyroscope.times, rates)
            if gyroscope.delayed:
                delay = turns.delay(None if known is None else self.group.adjoint(known))
            if known is None and self.group.dim > 1:
                known = turns.rotation(delay)
        self.rotations[gyroscope] = self.group.identity if known is None else known
        for each in self.delays:
            if each.delayed and np.array_equal(each.times, gyroscope.times):
                self.delays[each] = delay

    def _axes_of(self, sensor: SensorResidual) -> Array:
        """The rotation from a sensor's values to those that the path so far gives in body axes."""
        rows = np.flatnonzero(sensor.sigma.max(1) < np.inf)
        rows = rows[:: 1 + len(rows) // _COMPARED]
        t = (sensor.times[rows] - self.delays[sensor]).clip(0, self.grid[-1])
        if isinstance(sensor, DirectionResidual):
            world = sensor.reference[rows]
        elif isinstance(sensor, ForceResidual):
            world = 0 * sensor.measured[rows] - sensor.gravity
            if triples := _triples(self.places, float(norm(sensor.measured[rows]).mean())):
                fixes, weights = triples
                world += interpolated(t, fixes.times[:, 1], apply(fixes.points.mT, weights))
        elif self.group.dim == 3:
            before, after = self._around(t)
            turns = self.group.log(self._attitude(before).mT @ self._attitude(after))
            return rotation_between(sensor.measured[rows, :3], turns / (after - before)[:, None])
        else:
            return self.group.identity
        return rotation_between(sensor.measured[rows], apply(self._attitude(t).mT, world))

    def _parameters_of(self, sensor: SensorResidual) -> Array:
        mounted: Any = (
            sensor.mounting.unknowns_of(self.rotations[sensor]) if sensor.mounting else []
        )
        return np.concatenate(
            [np.zeros(sensor.biases), mounted, [self.delays[sensor]] * sensor.delayed]
        )

    def _integrate(self, gyroscope: RateResidual | None) -> float:
        """Find the gyroscope's integral Q on the grid. Return the variance C gains in unit time."""
        rates = np.zeros((len(self.grid), self.group.dim))
        wander = _UNKNOWN_TURN / float(np.median(np.diff(self.nodes)))
        if gyroscope:
            rates = _resampled(gyroscope, self.grid + self.delays[gyroscope])[:, : self.group.dim]
            rates = rates @ self.group.adjoint(self.rotations[gyroscope]).T
            rates[(self.grid < gyroscope.times[0]) | (self.grid > gyroscope.times[-1])] = 0
            bias = _BIAS * float(norm(rates).mean()) + float(gyroscope.sigma.min())
            wander = _WANDER * max(bias, _BIAS / float(self.grid[-1]))
        self.means = (rates[1:] + rates[:-1]) / 2
        self.turns = reckoned_turns(self.group, self.grid, rates)
        return wander

    def _reckoned(self, t: Array) -> Array:
        """The gyroscope's integral Q at the times `t`."""
        return self._carried(self.grid, self.turns, self.means, t)

    def _offset(self, t: Array) -> Array:
        """The slowly changing rotation C, with R = CQ, at the times `t`."""
        return self._carried(self.nodes, self.offsets, self.drifts, t)

    def _carried(self, times: Array, rotations: Array, rates: Array, t: Array) -> Array:
        last = _interval(times, t)
        steps = self.group.exp(rates[last] * (t - times[last])[:, None])
        return np.asarray(rotations[last] @ steps)

    def _of_attitudes(self, times: Array, rotations: Array, variance: Array) -> Iterator[_Pairs]:
        """Pairs from the given attitudes. A partly known attitude counts as good to a radian."""
        known, turns = variance.min(1) < np.inf, self._reckoned(times)
        for axis in range(rotations.shape[-1]):
            columns = turns[known, :, axis], rotations[known, :, axis]
            yield _Pairs(times[known], *columns, np.nan_to_num(variance[known], posinf=1.0).max(1))

    def _of_sensors(
        self, compasses: list[DirectionResidual], accelerometer: ForceResidual | None
    ) -> Iterator[_Pairs]:
        """Pairs from the direction sensors and the accelerometer, where their axes are known."""
        for each in compasses:
            if each in self.rotations:
                turned = apply(self._reckoned(each.times), each.seen @ self.rotations[each].T)
                yield _Pairs(each.times, turned, each.reference, each.sigma[:, 0] ** 2)
        if accelerometer is not None and accelerometer in self.rotations:
            yield self._of_forces(accelerometer)

    def _turned(self, accelerometer: ForceResidual) -> Array:
        """The accelerometer's forces on the grid, in the body's axes and then turned by Q."""
        forces = _resampled(accelerometer, self.grid + self.delays[accelerometer])
        return apply(self.turns, forces @ self.rotations[accelerometer].T)

    def _track(self, accelerometer: ForceResidual | None) -> tuple[Array, Array]:
        """Times and positions: any accelerometer's double integral, bent through the fixes."""
        (times, points, variance), t = self.places, np.union1d(self.grid, self.nodes)
        reckoned = np.zeros((len(t), points.shape[1]))
        if accelerometer:
            forces = apply(self._offset(self.grid), self._turned(accelerometer))
            reckoned = _twice(t, self.grid, forces + accelerometer.gravity)
        known = (variance < np.inf) | np.isinf(variance).all(0)
        gaps = zip((points - interpolated(times, t, reckoned)).T, known.T, strict=True)
        return t, reckoned + np.stack([np.interp(t, times[own], gap[own]) for gap, own in gaps], 1)

    def _of_forces(self, accelerometer: ForceResidual) -> _Pairs:
        """Pairs of second differences: of the forces' double integral, and of the fixes."""
        grid, gravity = self.grid, accelerometer.gravity
        usual = float(norm(forces := self._turned(accelerometer)).mean())
        if not (triples := _triples(self.places, usual)):  # the body is then taken to rest
            middles = interpolated(self.nodes, grid, forces)
            return _Pairs(self.nodes, middles, 0 * middles - gravity, np.vecdot(middles, middles))
        fixes, weights = triples
        twice = _twice(fixes.times, grid, forces)
        world = apply(fixes.points.mT, weights) - gravity
        spread = np.vecdot(weights**2, fixes.variance.max(-1)) + (_BIAS * usual) ** 2
        return _Pairs(fixes.times[:, 1], apply(twice.mT, weights), world, spread)

    def _relaxed(self, pairs: list[_Pairs], wander: float, fallback: Array) -> Array:
        """C at the nodes, by the chordal relaxation: one block-tridiagonal system for all rows."""
        from scipy.linalg import solveh_banded

        count, n = len(self.nodes), len(fallback)
        times, turned, world, variance = map(np.concatenate, zip(*pairs, strict=True))
        nearest = ((self.nodes[1:] + self.nodes[:-1]) / 2).searchsorted(times)
        weighted = turned[..., None] / np.maximum(variance, _FIRMEST)[:, None, None]
        blocks = np.tile(np.hstack([np.eye(n), fallback.T]) / _LOOSEST, (count, 1, 1))
        np.add.at(blocks, nearest, weighted * np.hstack([turned, world])[:, None])
        ties = 1 / np.maximum(wander * np.diff(self.nodes), _FIRMEST)
        bands = np.zeros((n + 1, count, n))
        for below in range(n):
            bands[below, :, : n - below] = blocks[..., :n].diagonal(-below, 1, 2)
        bands[0] += (np.append(ties, 0) + np.append(0, ties))[:, None]
        bands[0] *= 1 + 1e-12  # against rounding
        bands[n, :-1] = -ties[:, None]
        rows = solveh_banded(bands.reshape(n + 1, -1), blocks[..., n:].reshape(-1, n), lower=True)
        return self.group.project(rows.reshape(count, n, n).mT)


def _twice(t: Array, times: Array, values: Array) -> Array:
    """The double integral of the `values` up to each of `t`."""
    return interpolated(t, times, integral(times, integral(times, values)))


def _merged(own: Fixes, antennas: list[PositionResidual]) -> Fixes:
    """The points' positions and those of the antennas, in the order of their times."""
    others = [Fixes(a.times, a.measured, a.sigma**2 + 0 * a.measured) for a in antennas]
    whole = Fixes(*map(np.concatenate, zip(own, *others, strict=True)))
    return Fixes(*(each[whole.times.argsort(kind="stable")] for each in whole))


def _triples(places: Fixes, force: float) -> tuple[Fixes, Array] | None:
    """Triples of fixes and the weights of their second differences; `None` without three fixes.

    Each triple is so wide that its noise is small beside the usual `force`.
    """
    rows = np.flatnonzero(places.variance.max(1) < np.inf)
    rows = rows[np.unique(places.times[rows], return_index=True)[1]]
    if len(rows) < 3:
        return None
    noise = np.median(places.variance[rows].max(1))
    span = np.sqrt(np.sqrt(6 * noise) / (_FORCE_ERROR * force + 1e-300))
    lag = round(span / np.median(np.diff(places.times[rows])))
    lag = int(np.clip(lag, 1, (len(rows) - 1) // 2))
    rows = rows[np.arange(len(rows) - 2 * lag)[:, None] + lag * np.arange(3)]
    before, after = np.diff(places.times[rows]).T
    weights = np.stack([1 / before, -1 / before - 1 / after, 1 / after], 1)
    return Fixes(*(each[rows] for each in places)), weights * (2 / (before + after))[:, None]


def gyroscope_of(sensors: Sequence[SensorResidual], points: int) -> RateResidual | None:
    """The longest series of body rates, if it has more samples than there are `points`."""
    rates = [each for each in sensors if isinstance(each, RateResidual) and each.frame == "body"]
    return _longest([each for each in rates if len(each.times) > points])  # type: ignore[no-any-return]


def _longest(sensors: list[Any]) -> Any:
    whole = [each for each in sensors if (each.sigma.max(1) < np.inf).sum() > 1]
    return max(whole, key=lambda each: len(each.times), default=None)


def _resampled(sensor: SensorResidual, t: Array) -> Array:
    whole = sensor.sigma.max(1) < np.inf
    values = sensor.measured[whole]
    if sensor.sensor.loss is not None and len(values) > 2:  # a running median drops lone outliers
        values[1:-1] = np.median([values[2:], values[1:-1], values[:-2]], axis=0)
    return interpolated(t, sensor.times[whole], values)


def _interval(times: Array, t: Array) -> Array:
    return times[1:-1].searchsorted(t, side="right")
