"""The torque that makes a body follow a curve: the metric times the covariant acceleration."""

from functools import cached_property
from typing import Any

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.splines.charts import Chart
from lieopt.splines.ends import velocities
from lieopt.support.arrays import Array, apply

# Gyroscopic coefficients below this share of the metric are rounding, as those of a round body are.
_CANCELLED = 1e-13


class Torque:
    """The torque Iω̇ − ad*(ω) Iω, for the `metric` I. A user's own Lagrangian defines none."""

    def __init__(self, chart: Chart, metric: Array | None, has_metric: bool) -> None:
        self.chart, self._metric, self._has_metric = chart, metric, has_metric
        self.dynamics = GroupDynamics(chart.mismatch, controls=chart.controls)

    @cached_property
    def metric(self) -> Array:
        return np.eye(self.dynamics.width) if self._metric is None else self._metric

    @cached_property
    def gyroscopic(self) -> Array:
        """The Hessian of each coordinate of ad*(u) Iu, `(m, m, m)`."""
        form = self.chart.structure().swapaxes(0, 1) @ self.metric
        form = form + form.mT
        return np.where(abs(form) > _CANCELLED * abs(self.metric).max(), form, 0.0)

    def require_metric(self, name: str) -> None:
        if not self._has_metric:
            raise ValueError(f"{name} needs a metric for the torque; got a lagrangian in its place")

    def in_body(self, u: Array, slope: Array) -> Array:
        """The torque in the body frame; on a space without frames, along minus the amplitudes."""
        spin = np.vecdot(u @ self.gyroscopic, u).T / 2
        return np.asarray(-slope @ self.metric - spin)

    def __call__(self, elements: Any, u: Array, slope: Array, frame: str) -> Array:
        """The torque in `frame`, from stacks of elements, amplitudes and their time derivatives."""
        body = self.in_body(u, slope)
        if self.chart.is_body(frame):
            return body
        # A torque is a covector: its power must be the same in every frame.
        axes = velocities(self.chart, self.dynamics, elements, self.chart.own_frame(frame))
        return apply(axes.mT, np.linalg.solve(axes @ axes.mT, -body[..., None])[..., 0])
