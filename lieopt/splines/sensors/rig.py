"""All the sensors of one curve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.problem import Problem
from lieopt.problems.terms.base import Residual, variances
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.pieces import Path
from lieopt.splines.charts import ChartView
from lieopt.splines.sensors.accelerations import Accelerations, ForceResidual
from lieopt.splines.sensors.base import MANY, SensorResidual, as_term
from lieopt.splines.sensors.directions import DirectionResidual, Directions
from lieopt.splines.sensors.measurement import Measurement, ModelResidual
from lieopt.splines.sensors.positions import PositionResidual, Positions
from lieopt.splines.sensors.rates import RateResidual, Rates
from lieopt.splines.sensors.reckoning import reckoned
from lieopt.splines.sensors.strapdown import Fixes, Strapdown, gyroscope_of
from lieopt.splines.spaces import Space
from lieopt.support.arrays import Array, spans
from lieopt.support.checks import require_kind

_MANY_RATES = 100_000  # replaces `MANY` for a lone `Rates`, whose exact minimum is cheap
_RESIDUALS: dict[type, Callable[..., SensorResidual]] = {
    Rates: RateResidual,
    Accelerations: ForceResidual,
    Directions: DirectionResidual,
    Positions: PositionResidual,
    Measurement: ModelResidual,
}


@dataclass(frozen=True, eq=False)
class Rig:
    """The sensors of one curve: the `measurements`, and then any `rates`.

    Attributes:
        terms: The problem's term for each of the `sensors`.
        most_exact: The number of samples above which a residual becomes a `Signal`.
        n: The n of SO(n) or SE(n), and otherwise 0.
        points: The curve's points, for a first guess; `None` without sensors.
    """

    sensors: list[SensorResidual]
    terms: list[Residual]
    most_exact: float
    n: int
    points: Any

    @classmethod
    def read(
        cls, given: dict[str, Any], space: Space, view: ChartView, order: int, points: Any
    ) -> "Rig":
        """The rig that the arguments of `spline` describe."""
        if not isinstance(listed := given["measurements"], list | tuple):
            raise TypeError(f"measurements must be a list, even of one; got {listed!r:.60}")
        named = {f"measurements[{index}]": each for index, each in enumerate(listed)}
        if given["rates"] is not None:
            require_kind("rates", given["rates"], Rates, "Rates(times, velocities, sigma=0.01)")
            named["rates"] = given["rates"]
        sensors = [_residual_of(each, name, space, view) for name, each in named.items()]
        adaptive = given["scheme"] is None or isinstance(given["scheme"], Magnus)
        for each in sensors:
            is_signal = each.delayed or each.walk.any()
            if each.depth >= order or (is_signal and order == 1):
                least = max(each.depth, 1) + 1
                raise ValueError(
                    f"{each} must read nothing that jumps, so it needs order "
                    f"{'2 or 3' if least == 2 else least}; got order {order}"
                )
            if is_signal and not adaptive:
                option = "delay=True" if each.delayed else "bias_walk"
                raise ValueError(f"{each}.{option} needs scheme=Magnus(); got {given['scheme']}")
        lone = len(sensors) == 1 and isinstance(sensors[0], RateResidual)
        lone &= all(each.parameters == each.biases for each in sensors)
        lone &= all(np.size(getattr(term, "times", 0)) <= MANY for term in given["terms"])
        most = MANY if adaptive and order > 1 else np.inf
        terms = [as_term(each, max(most, lone * _MANY_RATES)) for each in sensors]
        return cls(sensors, terms, most, space.n, points if sensors else None)

    @property
    def estimates_mountings(self) -> bool:
        return any(each.parameters > each.biases for each in self.sensors)

    def parts(self, problem: Problem) -> list[slice]:
        """Each sensor's slice of the parameters. The sensors are the problem's last residuals."""
        counts = [term.parameters for term in problem.terms if isinstance(term, Residual)]
        first = sum(counts[: len(counts) - len(self.sensors)])
        return spans([first, *(term.parameters for term in self.terms)])[1:]

    def reckoner(self, problem: Problem) -> RateResidual | None:
        """The longest complete series of rates, for dead reckoning, unless `Strapdown` serves."""
        rates = [each for each in self.sensors if isinstance(each, RateResidual)]
        rates = [each for each in rates if np.isfinite(each.sigma).all()]
        if self._needs_strapdown(problem):
            return None
        return max(rates, key=lambda each: len(each.times), default=None)

    def guess(self, problem: Problem, used: Array) -> Path | None:
        """A path through the `used` points that follows the sensors; `None` if they give none."""
        if (rates := self.reckoner(problem)) is not None:
            return reckoned(standard_form(problem), rates, used)
        if not self._needs_strapdown(problem):
            return None
        chart = self.sensors[0].chart
        variance = variances(problem.sigma, len(used)) + np.zeros(chart.size)
        fixes = Fixes(problem.times, self.points, np.where(used[:, None], variance, np.inf))
        path = Strapdown(chart, self.n, fixes, self.sensors)
        parts, count = self.parts(problem), sum(term.parameters for term in problem.terms)
        path.parameters = np.pad(path.parameters, (parts[0].start, count - parts[-1].stop))
        return path

    def _needs_strapdown(self, problem: Problem) -> bool:
        kinds = ForceResidual, DirectionResidual, PositionResidual
        if self.estimates_mountings or any(isinstance(each, kinds) for each in self.sensors):
            return True
        if not (self.n and gyroscope_of(self.sensors, len(problem.times))):
            return False
        free = np.isinf(variances(problem.sigma, len(problem.times)))
        plain = all(term is each for term, each in zip(self.terms, self.sensors, strict=True))
        return bool((free.any(1) != free.all(1)).any() or not plain)


def _residual_of(sensor: object, name: str, space: Space, view: ChartView) -> SensorResidual:
    for kind, residual in _RESIDUALS.items():
        if isinstance(sensor, kind):
            return residual(sensor, name, space, view)
    kinds = "Rates, Accelerations, Directions, Positions or Measurement"
    raise TypeError(f"{name} must be a {kinds}; got {sensor!r:.60}")
