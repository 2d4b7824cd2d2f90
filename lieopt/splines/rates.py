"""Measured velocities, such as a gyroscope's, as a term of the cost."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.terms.base import Residual, Samples
from lieopt.splines.charts import Chart
from lieopt.splines.ends import velocities
from lieopt.splines.spaces import PoseSpace, Space
from lieopt.support.arrays import Array, frozen, largest, real_rows
from lieopt.support.checks import as_array, as_frame, as_numbers, require
from lieopt.support.clock import Clock


@dataclass(frozen=True, eq=False, repr=False)
class Rates:
    """Measured velocities v, which add Σ‖ξ(t) + b − v‖²/(2σ²) to the cost of a `spline`.

    Attributes:
        times: In order, `(q,)`, of the same kind as the points' and within their range.
        velocities: `(q, coordinates)`, as `Curve.velocity` gives them. On `SE(n)` the angular
            part may be given alone.
        sigma: Positive: one number, one for each time, or `(q, coordinates)`.
        frame: `"body"`, as a gyroscope measures, or `"spatial"`. A symmetric space has no frames.
        bias: Whether to estimate the constant b, as `Curve.bias`. Otherwise it is 0.
    """

    times: Any
    velocities: Any
    _: KW_ONLY
    sigma: Any
    frame: str = "body"
    bias: bool = False

    def __post_init__(self) -> None:
        times = Clock.read(self.times)[1]
        given = as_array("velocities", self.velocities)
        values = as_numbers("velocities", given, complex if np.iscomplexobj(given) else float)
        if values.shape[:1] != times.shape:
            raise ValueError(
                f"velocities must be one for each of {len(times)} times; got shape {values.shape}"
            )
        sigma, rows = as_numbers("sigma", self.sigma), real_rows(values)
        if sigma.shape not in ((), times.shape, rows.shape):
            raise ValueError(
                f"sigma must be one number, or have shape {times.shape} or {rows.shape}; "
                f"got shape {sigma.shape}"
            )
        require("sigma", sigma > 0, "positive for rates", sigma)
        as_frame(self.frame)
        if not isinstance(self.bias, bool | np.bool_):
            raise TypeError(f"bias must be True or False; got {self.bias!r:.60}")
        vars(self).update(times=times, velocities=frozen(values), sigma=frozen(sigma))

    def __repr__(self) -> str:
        return f"Rates({len(self.times)} velocities, frame={self.frame!r}, bias={self.bias})"


class RateResidual(Residual):
    """ξ + b − v, in the first coordinates of a velocity."""

    depth = 1

    def __init__(self, rates: Rates, space: Space, chart: Chart, clock: Clock) -> None:
        self.chart, self.sigma = chart, rates.sigma
        self.dynamics = dynamics = GroupDynamics(chart.mismatch, controls=chart.controls)
        self.times = clock.offsets(rates.times, name="rates.times")
        like = chart.velocity([dynamics.group.identity, 0 * dynamics.group.identity], "spatial")
        kind = complex if np.iscomplexobj(like) else float
        self.measured = real_rows(as_numbers("rates.velocities", rates.velocities, kind))
        self.shape, self.dtype = rates.velocities.shape[1:], np.dtype(kind)
        widths = [chart.size]
        if isinstance(space, PoseSpace):
            widths.append(chart.size - len(space.group.identity) + 1)
        if (width := self.measured.shape[1]) not in widths:
            raise ValueError(
                f"rates.velocities must have {' or '.join(map(str, widths))} coordinates in "
                f"{space.source!r}; got shape {rates.velocities.shape}"
            )
        self.frame = chart.own_frame(rates.frame)
        self.parameters = width if rates.bias else 0
        # The axes are analytic in the point, so they are constant if they agree at a generic one.
        here, there = self.axes(dynamics.group.exp(np.outer([0, 1], _generic(dynamics.group.dim))))
        self.use_point, self.fixed_axes = largest(here - there) > 1e-12, here

    def bias(self, parameters: Array) -> Array:
        """b, in the form of one measured velocity."""
        row = np.array(parameters) if self.parameters else np.zeros(self.measured.shape[1])
        return frozen(row.view(self.dtype).reshape(self.shape))

    def axes(self, elements: Array) -> Array:
        """What each amplitude adds to the measured velocity, `(..., m, coordinates)`."""
        axes = velocities(self.chart, self.dynamics, elements, self.frame)
        return axes[..., : self.measured.shape[1]]

    def __call__(self, at: Samples) -> Array:
        measured, group = self.measured[at.index], self.dynamics.group
        if self.use_point:
            g = group.inverse(at.point)
            velocity = real_rows(self.chart.derivative(g, [at.jet[:, 0]], self.frame))
        else:
            velocity = at.jet[:, 0] @ self.fixed_axes
        residual = velocity[:, : measured.shape[1]] - measured
        return np.asarray(residual + at.parameters if self.parameters else residual)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.use_point:
            return super().derivatives(at, weights)
        count, width = weights.shape
        jacobian = np.hstack([self.fixed_axes.T, np.eye(width, self.parameters)])
        size = jacobian.shape[1]
        return np.broadcast_to(jacobian, (count, width, size)), np.zeros((count, size, size))


def _generic(size: int) -> Array:
    return np.asarray(np.cos(np.arange(1, size + 1)) / np.sqrt(size))
