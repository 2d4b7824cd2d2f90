"""What a fit says of its sensors."""

from dataclasses import replace

import numpy as np

from lieopt.problems.terms.base import Residual
from lieopt.solvers.solution import Solution
from lieopt.splines.posterior import first_state_of
from lieopt.splines.sensors.directions import DirectionResidual
from lieopt.splines.sensors.rig import Rig
from lieopt.support.arrays import Array, chunks, frozen, norm
from lieopt.transcription.scan import along


class Readings:
    """The sensors' parts of a solution, whose last residuals they are."""

    def __init__(self, rig: Rig, solution: Solution) -> None:
        self.sensors, self.solution = rig.sensors, solution
        counts = [term.parameters for term in solution.problem.terms if isinstance(term, Residual)]
        self.parts = rig.parts(sum(counts[: len(counts) - len(rig.sensors)]))

    @property
    def deviations(self) -> Array:
        """Those of the parameters."""
        if not len(self.solution.parameters):
            return np.empty(0)
        return np.asarray(np.sqrt(abs(first_state_of(self.solution).parameters.diagonal())))

    def biases(self, parameters: Array) -> tuple[Array, ...]:
        return tuple(
            each.as_value(
                parameters[part][: each.parameters] if each.parameters else 0 * each.measured[0]
            )
            for each, part in zip(self.sensors, self.parts, strict=True)
        )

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
        own = self.solution.parameters[self.parts[index]]
        times = sensor.times - (own[-1] if sensor.delayed else 0.0)
        misses = np.empty((len(times), sensor.entries))
        for span in chunks(len(times), 16):
            at = along(path, sensor, times[span])
            rows = np.arange(span.start, span.stop)
            bias = np.tile(own[: sensor.parameters], (len(rows), 1))
            misses[span] = -sensor(replace(at, parameters=bias, index=rows))
        outside = (times < 0) | (times > path.mesh.breaks[-1])
        return np.where(outside[:, None] | np.isinf(sensor.sigma), np.nan, misses)
