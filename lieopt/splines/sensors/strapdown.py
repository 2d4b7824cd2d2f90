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
from lieopt.splines.sensors.fixes import Fixes, SecondDifferences, merged
from lieopt.splines.sensors.positions import PositionResidual
from lieopt.splines.sensors.rates import RateResidual
from lieopt.support.arrays import Array, apply, block_diagonal, integral, interpolated, norm

_FIRMEST, _LOOSEST = 1e-8, 1e6  # the range of variances, in rad², that the banded solve can bear
# A sensor's assumed bias as a share of its mean size, and the variance that C gains for each radian
# by which a gyroscope's bias turns it.
_BIAS, _WANDER = 0.02, 0.1
_UNKNOWN_TURN = 0.1  # the variance that C gains from node to node without a gyroscope
_REACH = 5  # a gyroscope's sample says nothing of times more than this many usual intervals away
_COMPARED = 5000  # the most samples from which a sensor's axes are first found
_THINNED = 10  # in a long series of directions or positions, the samples for each node


class _Pairs(NamedTuple):
    """Vectors with C·turned = world."""

    times: Array
    turned: Array
    world: Array
    variance: Array


class Strapdown:
    """A first guess of a rigid body's path, by strapdown integration of its sensors.

    `fixes` holds times, rotations or poses, and a variance for each of their coordinates.

    Attributes:
        parameters: The sensors' parameters, with first values for their mountings and delays.
    """

    def __init__(
        self,
        chart: Chart,
        n: int,
        fixes: tuple[Array, Array, Array],
        sensors: Sequence[SensorResidual],
    ) -> None:
        times, points, variance = fixes
        self.chart, self.group, self.moves = chart, SO(n), points.shape[-1] > n
        gyroscope, k = gyroscope_of(sensors, len(times)), self.group.dim
        accelerometer = _longest([each for each in sensors if isinstance(each, ForceResidual)])
        sparse = [
            each for each in sensors if isinstance(each, DirectionResidual | PositionResidual)
        ]
        integrated = [each.times for each in (gyroscope, accelerometer) if each]
        self.grid = np.unique(np.concatenate([times, *integrated]))
        thinned = [each.times[:: _THINNED if len(each.times) > MANY else 1] for each in sparse]
        self.nodes = np.unique(np.concatenate([times, *thinned]))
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
        antennas = [each for each in sensors if isinstance(each, PositionResidual)]
        own = Fixes(times, points[:, :n, -1], variance[:, k:])
        places = merged([own, *map(Fixes.of, antennas)]) if self.moves else own
        # Sensors with known axes give the attitudes, which then give the other sensors' axes.
        for _ in range(1 + any(each.mounting and each not in self.rotations for each in sensors)):
            pairs = [*attitudes, *self._of_sensors(sparse, accelerometer, places)]
            self.offsets = self._relaxed(pairs, wander, points[0, :n, :n])
            steps = self.group.log(self.offsets[:-1].mT @ self.offsets[1:])
            self.drifts = steps / np.diff(self.nodes)[:, None]
            for each in sensors:
                if each.mounting and each not in self.rotations:
                    self.rotations[each] = self._axes_of(each, places)
        self.parameters = np.concatenate([*map(self._parameters_of, sensors)])

        if self.moves:
            self.velocities = self.places = np.zeros((len(self.grid), n))
            if accelerometer:
                forces_in_world = apply(self._offset(self.grid), self._turned(accelerometer))
                self.velocities = integral(self.grid, forces_in_world + accelerometer.gravity)
                self.places = integral(self.grid, self.velocities)
            self._close(merged([own, *map(self._at_origin, antennas)]))

    def element(self, t: Array) -> Array:
        rotations, chart = self._attitude(t), self.chart
        if not self.moves:
            return chart.targets(rotations)
        places = interpolated(t, self.grid, self.places) + interpolated(t, self.nodes, self.gaps)
        if isinstance(chart, SplitPoseChart):
            parts = zip(chart.factors, (rotations, places), strict=True)
            return block_diagonal([factor.targets(part) for factor, part in parts])
        return chart.targets(homogeneous(rotations, places))

    def amplitudes(self, t: Array) -> Array:
        if not self.moves:
            return -self._rates(t)
        closing = np.diff(self.gaps, axis=0) / np.diff(self.nodes)[:, None]
        velocities = interpolated(t, self.grid, self.velocities) + closing[_interval(self.nodes, t)]
        if not isinstance(self.chart, SplitPoseChart):
            velocities = apply(self._attitude(t).mT, velocities)
        return -np.hstack([self._rates(t), velocities])

    def _attitude(self, t: Array) -> Array:
        return np.asarray(self._offset(t) @ self._reckoned(t))

    def _rates(self, t: Array) -> Array:
        drifts = self.group.conjugate(self._reckoned(t).mT, self.drifts[_interval(self.nodes, t)])
        return np.asarray(interpolated(t, self.grid, self.rates) + drifts)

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

    def _axes_of(self, sensor: SensorResidual, places: Fixes) -> Array:
        """The rotation from a sensor's values to those that the path so far gives in body axes."""
        rows = np.flatnonzero(sensor.sigma.max(1) < np.inf)
        rows = rows[:: 1 + len(rows) // _COMPARED]
        t, n = (
            (sensor.times[rows] - self.delays[sensor]).clip(0, self.grid[-1]),
            len(self.offsets[0]),
        )
        if isinstance(sensor, DirectionResidual):
            world = sensor.reference[rows]
        elif isinstance(sensor, ForceResidual):
            world = np.zeros((len(t), n)) - sensor.gravity
            if (
                triples := SecondDifferences.of(places, float(norm(sensor.measured[rows]).mean()))
            ) is not None:
                world += interpolated(
                    t, triples.times[:, 1], triples.of_values(places.positions[triples.rows])
                )
        elif n == 3:
            return rotation_between(sensor.measured[rows, :3], self._rates(t))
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
        self.rates = np.zeros((len(self.grid), self.group.dim))
        wander = _UNKNOWN_TURN / float(np.median(np.diff(self.nodes)))
        if gyroscope:
            taken = gyroscope.times - self.delays[gyroscope]
            rates = _resampled(gyroscope, self.grid + self.delays[gyroscope])[:, : self.group.dim]
            self.rates = rates @ self.group.adjoint(self.rotations[gyroscope]).T
            after = taken.searchsorted(self.grid).clip(1, len(taken) - 1)
            nearest = np.minimum(abs(taken[after] - self.grid), abs(self.grid - taken[after - 1]))
            self.rates[nearest > _REACH * np.median(np.diff(taken))] = 0
            bias = _BIAS * float(norm(self.rates).mean()) + float(gyroscope.sigma.min())
            wander = _WANDER * max(bias, _BIAS / float(self.grid[-1]))
        self.means = (self.rates[1:] + self.rates[:-1]) / 2
        self.turns = reckoned_turns(self.group, self.grid, self.rates)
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
            yield _Pairs(times[known], *columns, variance[known].max(1).clip(0, 1))

    def _of_sensors(
        self, sensors: Sequence[SensorResidual], accelerometer: ForceResidual | None, places: Fixes
    ) -> Iterator[_Pairs]:
        """Pairs from the direction sensors and the accelerometer, where their axes are known."""
        for each in sensors:
            if isinstance(each, DirectionResidual) and each in self.rotations:
                turned = apply(self._reckoned(each.times), each.seen @ self.rotations[each].T)
                yield _Pairs(each.times, turned, each.reference, each.sigma[:, 0] ** 2)
        if accelerometer is not None and accelerometer in self.rotations:
            yield self._of_forces(self._turned(accelerometer), accelerometer.gravity, places)

    def _turned(self, accelerometer: ForceResidual) -> Array:
        """The accelerometer's forces on the grid, in the body's axes and then turned by Q."""
        forces = _resampled(accelerometer, self.grid + self.delays[accelerometer])
        return apply(self.turns, forces @ self.rotations[accelerometer].T)

    def _of_forces(self, forces: Array, gravity: Array, places: Fixes) -> _Pairs:
        """Pairs of second differences: of the forces' double integral, and of the fixes."""
        usual = float(norm(forces).mean())
        if (
            triples := SecondDifferences.of(places, usual)
        ) is None:  # the body is then taken to rest
            middles = interpolated(self.nodes, self.grid, forces)
            return _Pairs(self.nodes, middles, 0 * middles - gravity, np.vecdot(middles, middles))
        twice = interpolated(
            triples.times, self.grid, integral(self.grid, integral(self.grid, forces))
        )
        world = triples.of_values(places.positions[triples.rows]) - gravity
        spread = np.vecdot(triples.weights**2, places.variance[triples.rows].max(-1))
        return _Pairs(
            triples.times[:, 1], triples.of_values(twice), world, spread + (_BIAS * usual) ** 2
        )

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

    def _at_origin(self, antenna: PositionResidual) -> Fixes:
        fixes, lever = Fixes.of(antenna), antenna.mounting.lever(np.zeros((1, antenna.entries)))[0]
        return fixes._replace(positions=fixes.positions - self._attitude(fixes.times) @ lever)

    def _close(self, fixes: Fixes) -> None:
        """Find `gaps`: the fixes less the accelerometer's double integral, at the nodes."""
        times, known = fixes.times, fixes.variance < np.inf
        defects = fixes.positions - interpolated(times, self.grid, self.places)
        known = known | ~known.any(0)
        axes = zip(defects.T, known.T, strict=True)
        self.gaps = np.stack([np.interp(self.nodes, times[k], each[k]) for each, k in axes], 1)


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
