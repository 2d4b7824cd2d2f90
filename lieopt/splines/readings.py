"""What a fit says of its sensors."""

from dataclasses import replace

import numpy as np

from lieopt.solvers.solution import Solution
from lieopt.splines.posterior import posterior_of
from lieopt.splines.sensors.directions import DirectionResidual
from lieopt.splines.sensors.rig import Rig
from lieopt.support.arrays import Array, chunks, frozen, norm
from lieopt.transcription.scan import along
from lieopt.transcription.walks import Walks


class Readings:
    """The sensors' estimates and residuals in a solution, whose last residual terms they are."""

    def __init__(self, rig: Rig, solution: Solution) -> None:
        self.sensors, self.solution = rig.sensors, solution
        self.parts, self.walks = rig.parts(solution.problem), Walks(solution.path.mesh)

    @property
    def deviations(self) -> Array:
        """The standard deviations of the solution's parameters."""
        return np.asarray(np.sqrt(abs(self._covariance.diagonal())))

    def biases(self, parameters: Array) -> tuple[Array, ...]:
        return tuple(
            each.as_value(parameters[part][: each.biases] if each.biases else 0 * each.measured[0])
            for each, part in zip(self.sensors, self.parts, strict=True)
        )

    def bias_at(self, index: int, t: Array) -> Array:
        """A sensor's bias at the times `t`, with the shape of `t` first."""
        sensor = self.sensors[index]
        rows = np.zeros((t.size, sensor.measured.shape[1]))
        rows[:, : sensor.biases] = self._own(index, t.ravel())[:, : sensor.biases]
        return np.reshape(rows.view(sensor.like.dtype), (*t.shape, *sensor.like.shape))

    def mounting_of(self, index: int) -> Array:
        """A sensor's pose in the body, as a rigid transform."""
        mounting = self.sensors[index].mounting
        assert mounting is not None
        return np.asarray(mounting.pose(self.solution.parameters[None, self._mounted(index)])[0])

    def mounting_covariance(self, index: int) -> Array:
        """The covariance of a turn about a sensor's axes and of its lever arm; 0 where known."""
        mounting, own = self.sensors[index].mounting, self._mounted(index)
        assert mounting is not None
        k, n, turns = mounting.group.dim, len(mounting.group.identity), mounting.turns
        slopes = np.zeros((mounting.count, k + n))
        slopes[turns:, k:] = np.eye(mounting.count - turns, n)
        if turns:
            slopes[:turns, :k] = mounting.turn_slopes(self.solution.parameters[own])
        return np.asarray(slopes.T @ self._covariance[own, own] @ slopes)

    def delays(self, parameters: Array) -> tuple[float, ...]:
        pairs = zip(self.sensors, self.parts, strict=True)
        return tuple(float(parameters[part][-1]) if each.delayed else 0.0 for each, part in pairs)

    def residuals_of(self, index: int) -> Array:
        misses = self.misses_of(index)
        is_angle = isinstance(self.sensors[index], DirectionResidual)
        return frozen(norm(misses)[:, None] if is_angle else misses)

    def misses_of(self, index: int) -> Array:
        """A sensor's values less its model's; NaN where they do not count."""
        path, sensor = self.solution.path, self.sensors[index]
        times = sensor.times - self.delays(self.solution.parameters)[index]
        misses = np.empty((len(times), sensor.entries))
        for span in chunks(len(times), 16):
            at = along(path, sensor, times[span])
            rows = np.arange(span.start, span.stop)
            own = self._own(index, times[span])[:, : sensor.parameters]
            misses[span] = -sensor(replace(at, parameters=own, index=rows))
        outside = (times < 0) | (times > path.mesh.breaks[-1])
        return np.where(outside[:, None] | np.isinf(sensor.sigma), np.nan, misses)

    @property
    def _covariance(self) -> Array:
        if not len(self.solution.parameters):
            return np.empty((0, 0))
        return posterior_of(self.solution).first.parameters

    def _own(self, index: int, t: Array) -> Array:
        return self.walks.at(self.solution.parameters, self.parts[index], t)

    def _mounted(self, index: int) -> slice:
        first, sensor = self.parts[index].start, self.sensors[index]
        return slice(first + sensor.biases, first + sensor.parameters)
