"""The curve as a user's term sees it: in the user's times, points and frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.viewed import View
from lieopt.splines.charts import Chart
from lieopt.support.arrays import Array, real_rows
from lieopt.support.clock import Clock


@dataclass(frozen=True)
class ChartView(View):
    """A `View` through a chart. Dates and durations become seconds since the first time."""

    chart: Chart
    clock: Clock
    frame: str

    @property
    def jet_is_linear(self) -> bool:  # type: ignore[override]
        return self.chart.is_body(self.frame)

    def __call__(self, at: Samples) -> Samples:
        chart, (count, depth, _) = self.chart, at.jet.shape
        g = None if at.point is None else chart.mismatch.group.inverse(at.point)
        jet = np.empty((count, depth, chart.size))
        for k in range(depth):
            jet[:, k] = real_rows(
                chart.derivative(g, list(at.jet[:, : k + 1].swapaxes(0, 1)), self.frame)
            )
        return replace(
            at, t=self.user_times(at.t), point=None if g is None else chart.point(g), jet=jet
        )

    def evaluate(self, function: Any, t: Array, elements: Array) -> Array:
        """A user's f(t, points), at the engine's times and elements."""
        points = self.chart.point(self.chart.mismatch.group.inverse(elements))
        return np.asarray(function(self.user_times(t), points))

    def user_times(self, offsets: Array) -> Array:
        return offsets + (0.0 if self.clock.first.dtype.kind in "mM" else float(self.clock.first))

    def engine_times(self, name: str, times: Any) -> Array:
        return self.clock.offsets(times, name=name)
