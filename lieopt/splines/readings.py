"""What a fit says of its sensors."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from lieopt import kernels
from lieopt.problems.terms.base import Residual
from lieopt.solvers.solution import Solution
from lieopt.splines.posterior import first_covariance
from lieopt.splines.sensors.directions import DirectionResidual
from lieopt.splines.sensors.rig import Rig
from lieopt.support.arrays import Array, chunks, frozen, norm
from lieopt.transcription.accuracy import along

_KNOWN: "WeakKeyDictionary[Solution, Array]" = WeakKeyDictionary()


class Readings:
    """The sensors' parts of a solution, whose last residuals they are."""

    def __init__(self, rig: Rig, solution: Solution) -> None:
        self.sensors, self.solution = rig.sensors, solution
        counts = [term.parameters for term in solution.problem.terms if isinstance(term, Residual)]
        self.parts = rig.parts(sum(counts[: len(counts) - len(rig.sensors)]))

    @property
    def covariance(self) -> Array:
        """That of η at the first time, and then of the parameters."""
        if self.solution not in _KNOWN:
            with kernels.pinned(self.solution.compiled):
                _KNOWN[self.solution] = first_covariance(self.solution)
        return _KNOWN[self.solution]

    @property
    def deviations(self) -> Array:
        """Those of the parameters."""
        if not (count := len(self.solution.parameters)):
            return np.empty(0)
        return np.asarray(np.sqrt(abs(self.covariance.diagonal()[-count:])))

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

    def residuals(self) -> tuple[Array, ...]:
        path, parameters, found = self.solution.path, self.solution.parameters, []
        for each, part, delay in zip(
            self.sensors, self.parts, self.delays(parameters), strict=True
        ):
            times, own = each.times - delay, parameters[part][: each.parameters]
            misses = np.empty((len(times), each.entries))
            for span in chunks(len(times), 16):
                with kernels.pinned(self.solution.compiled):
                    at = along(path, each, times[span])
                rows = np.arange(span.start, span.stop)
                misses[span] = -each(
                    replace(at, parameters=np.tile(own, (len(rows), 1)), index=rows)
                )
            outside = (times < 0) | (times > path.mesh.breaks[-1])
            misses = np.where(outside[:, None] | np.isinf(each.sigma), np.nan, misses)
            found.append(
                frozen(norm(misses)[:, None] if isinstance(each, DirectionResidual) else misses)
            )
        return tuple(found)
