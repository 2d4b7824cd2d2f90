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
from lieopt.splines.sensors.base import MANY, SensorResidual
from lieopt.splines.sensors.directions import DirectionResidual
from lieopt.splines.sensors.rates import RateResidual
from lieopt.support.arrays import Array, apply, block_diagonal, norm, running_product

_FIRMEST, _LOOSEST = 1e-8, 1e6  # rad², which the banded solve can bear side by side
_BIAS, _WANDER = 0.02, 0.1  # a gyroscope's bias in its rates; C's variance for each radian of that
_UNKNOWN_TURN = 0.1  # C's variance from node to node without a gyroscope
_REACH = 5  # usual intervals, over which a sample of a gyroscope says something
_FORCE_ERROR = 0.1  # of the usual force, that the noise of three fixes may add to their bend
_THINNED = 10  # directions to a node, where there are many


class _Pairs(NamedTuple):
    """Vectors with C·turned = world."""

    times: Array
    turned: Array
    world: Array
    variance: Array


class Strapdown:
    """The path. The `points` are rotations or poses, with a `variance` for each coordinate."""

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
        sights = [each for each in sensors if isinstance(each, DirectionResidual)]
        integrated = [each.times for each in (gyroscope, accelerometer) if each]
        self.grid = np.unique(np.concatenate([times, *integrated]))
        thinned = [each.times[:: _THINNED if len(each.times) > MANY else 1] for each in sights]
        self.nodes = np.unique(np.concatenate([times, *thinned]))
        wander = self._integrate(gyroscope)

        pairs = list(self._of_attitudes(times, points[:, :n, :n], variance[:, :k]))
        for sight in sights:
            turned = apply(self._reckoned(sight.times), sight.seen)
            pairs.append(_Pairs(sight.times, turned, sight.reference, sight.sigma[:, 0] ** 2))
        if accelerometer:
            forces = apply(self.turns, _resampled(accelerometer, self.grid))
            pairs += self._of_forces(forces, accelerometer.gravity, times, points, variance[:, k:])
        self.offsets = self._relaxed(pairs, wander, points[0, :n, :n])
        steps = self.group.log(self.offsets[:-1].mT @ self.offsets[1:])
        self.drifts = steps / np.diff(self.nodes)[:, None]

        if self.moves:
            self.velocities = self.places = np.zeros((len(self.grid), n))
            if accelerometer:
                pulls = apply(self._offset(self.grid), forces) + accelerometer.gravity
                self.velocities = _integral(self.grid, pulls)
                self.places = _integral(self.grid, self.velocities)
            self._close(times, points[:, :n, n], variance[:, k:] < np.inf)

    def element(self, t: Array) -> Array:
        rotations, chart = self._offset(t) @ self._reckoned(t), self.chart
        if not self.moves:
            return chart.targets(rotations)
        places = _interpolated(t, self.grid, self.places) + _interpolated(t, self.nodes, self.gaps)
        if isinstance(chart, SplitPoseChart):
            parts = zip(chart.factors, (rotations, places), strict=True)
            return block_diagonal([factor.targets(part) for factor, part in parts])
        return chart.targets(homogeneous(rotations, places))

    def amplitudes(self, t: Array) -> Array:
        node, turns = _interval(self.nodes, t), self._reckoned(t)
        rates = _interpolated(t, self.grid, self.rates)
        rates += self.group.conjugate(turns.mT, self.drifts[node])
        if not self.moves:
            return -rates
        closing = np.diff(self.gaps, axis=0) / np.diff(self.nodes)[:, None]
        velocities = _interpolated(t, self.grid, self.velocities) + closing[node]
        if not isinstance(self.chart, SplitPoseChart):
            velocities = apply((self._offset(t) @ turns).mT, velocities)
        return -np.hstack([rates, velocities])

    def _integrate(self, gyroscope: RateResidual | None) -> float:
        """Find Q on the grid. Returns the variance that C gains in a unit of time."""
        self.rates = np.zeros((len(self.grid), self.group.dim))
        wander = _UNKNOWN_TURN / float(np.median(np.diff(self.nodes)))
        if gyroscope:
            self.rates = _resampled(gyroscope, self.grid)[:, : self.group.dim]
            taken = gyroscope.times
            after = taken.searchsorted(self.grid).clip(1, len(taken) - 1)
            nearest = np.minimum(abs(taken[after] - self.grid), abs(self.grid - taken[after - 1]))
            self.rates[nearest > _REACH * np.median(np.diff(taken))] = 0
            bias = _BIAS * float(norm(self.rates).mean()) + float(gyroscope.sigma.min())
            wander = _WANDER * max(bias, _BIAS / float(self.grid[-1]))
        self.means = (self.rates[1:] + self.rates[:-1]) / 2
        steps = self.group.exp(-self.means * np.diff(self.grid)[:, None])
        self.turns = running_product(np.concatenate([self.group.identity[None], steps])).mT
        return wander

    def _reckoned(self, t: Array) -> Array:
        """Q."""
        return self._carried(self.grid, self.turns, self.means, t)

    def _offset(self, t: Array) -> Array:
        """C."""
        return self._carried(self.nodes, self.offsets, self.drifts, t)

    def _carried(self, times: Array, rotations: Array, rates: Array, t: Array) -> Array:
        last = _interval(times, t)
        steps = self.group.exp(rates[last] * (t - times[last])[:, None])
        return np.asarray(rotations[last] @ steps)

    def _of_attitudes(self, times: Array, rotations: Array, variance: Array) -> Iterator[_Pairs]:
        """One that is only partly known counts as good to a radian."""
        known, turns = variance.min(1) < np.inf, self._reckoned(times)
        for axis in range(rotations.shape[-1]):
            columns = turns[known, :, axis], rotations[known, :, axis]
            yield _Pairs(times[known], *columns, variance[known].max(1).clip(0, 1))

    def _of_forces(
        self, forces: Array, gravity: Array, times: Array, poses: Array, variance: Array
    ) -> list[_Pairs]:
        """The fixes' second differences, beside those of the forces' double integral."""
        rows = np.flatnonzero(variance.max(1) < np.inf)
        rows = rows[np.unique(times[rows], return_index=True)[1]]
        if len(rows) < 3:  # a body that is not known to move is taken to rest
            middles = _interpolated(self.nodes, self.grid, forces)
            return [_Pairs(self.nodes, middles, 0 * middles - gravity, np.vecdot(middles, middles))]
        t, usual = times[rows], float(norm(forces).mean())
        noise = variance[rows].max(1)
        span = np.sqrt(np.sqrt(6 * np.median(noise)) / (_FORCE_ERROR * usual + 1e-300))
        lag = int(np.clip(round(span / np.median(np.diff(t))), 1, (len(t) - 1) // 2))
        triples = np.arange(len(t) - 2 * lag)[:, None] + lag * np.arange(3)
        before, after = np.diff(t[triples]).T
        weights = np.stack([1 / before, -1 / before - 1 / after, 1 / after], 1)
        weights *= (2 / (before + after))[:, None]
        twice = _interpolated(t, self.grid, _integral(self.grid, _integral(self.grid, forces)))
        turned, bends = (apply(each[triples].mT, weights) for each in (twice, poses[rows, :-1, -1]))
        spread = np.vecdot(weights**2, noise[triples]) + (_BIAS * usual) ** 2
        return [_Pairs(t[triples[:, 1]], turned, bends - gravity, spread)]

    def _relaxed(self, pairs: list[_Pairs], wander: float, fallback: Array) -> Array:
        """C at the nodes. Each of its rows solves the same block-tridiagonal system."""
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

    def _close(self, times: Array, positions: Array, known: Array) -> None:
        """Find what the accelerometer's integral lacks at the nodes, from the fixes."""
        gaps = positions - _interpolated(times, self.grid, self.places)
        known = known | ~known.any(0)
        axes = zip(gaps.T, known.T, strict=True)
        self.gaps = np.stack([np.interp(self.nodes, times[k], gap[k]) for gap, k in axes], 1)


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
    return _interpolated(t, sensor.times[whole], values)


def _interpolated(t: Array, times: Array, values: Array) -> Array:
    return np.stack([np.interp(t, times, column) for column in values.T], axis=1)


def _integral(times: Array, values: Array) -> Array:
    steps = (values[1:] + values[:-1]) * (np.diff(times)[:, None] / 2)
    return np.concatenate([0 * values[:1], steps.cumsum(0)])


def _interval(times: Array, t: Array) -> Array:
    return times[1:-1].searchsorted(t, side="right")
