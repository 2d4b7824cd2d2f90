"""Measured velocities, such as a gyroscope's, as a term of the cost."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.losses import Loss
from lieopt.problems.terms.base import Samples
from lieopt.splines.ends import velocities
from lieopt.splines.sensors.base import Sensor, SensorResidual, no_curvature, residual_of
from lieopt.splines.spaces import PoseSpace, Space, rigid_size
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array, largest, norm, real_rows
from lieopt.support.checks import as_frame, as_numbers

_MOST_TURN = 1e4  # radians between two samples, each of which takes about a piece of the mesh
_SAMPLED = 10  # so many rates are a sensor's series, and not those of keyframes


@dataclass(frozen=True, eq=False, repr=False)
class Rates(Sensor):
    """Measured velocities v, as from a gyroscope, which add Σ‖ξ(t) + b − v‖²/(2σ²) to a `spline`.

    Attributes:
        times: In order, `(q,)`, of the same kind as the points' and within their range.
        velocities: `(q, coordinates)`, as `Curve.velocity` gives them. On `SE(n)` the angular
            part may be given alone.
        sigma: One number, one for each time, or else one for each coordinate or each number.
            Where it is 0 the value is met exactly, and where it is infinite it is left out.
        frame: `"body"`, as a gyroscope measures, or `"spatial"`. A symmetric space has no frames.
        bias: Whether to estimate the constant b, for `Curve.biases`. Otherwise it is 0.
        delay: A sample stamped t was taken at t − `delay`. `True` estimates it, for `Curve.delays`.
        loss: `Huber()` or `Cauchy()`, against outliers. Its scale follows from σ by default.
    """

    times: Any
    velocities: Any
    _: KW_ONLY
    sigma: Any
    frame: str = "body"
    bias: bool = False
    delay: bool | float = False
    loss: Loss | None = None

    def __post_init__(self) -> None:
        self._check("velocities")
        as_frame(self.frame)


class RateResidual(SensorResidual):
    """ξ + b − v, in the first coordinates of a velocity."""

    depth = 1
    causes = (
        "axes that are turned against the body's, another unit or scale, saturation, or a bias "
        "or a delay that drifts or is not estimated"
    )

    def __init__(self, rates: Rates, name: str, space: Space, view: ChartView) -> None:
        chart = view.chart
        self.dynamics = dynamics = GroupDynamics(chart.mismatch, controls=chart.controls)
        like = chart.velocity([dynamics.group.identity, 0 * dynamics.group.identity], "spatial")
        kind = complex if np.iscomplexobj(like) else float
        super().__init__(
            name, rates, view, as_numbers(f"{name}.velocities", rates.velocities, kind)
        )
        widths = [chart.size]
        if isinstance(space, PoseSpace):
            widths.append(chart.size - len(space.group.identity) + 1)
        if self.entries not in widths:
            raise ValueError(
                f"{name}.velocities must have {' or '.join(map(str, widths))} coordinates in "
                f"{space.source!r}; got shape {rates.velocities.shape}"
            )
        if (n := rigid_size(space)) and len(self.times) > 1:
            _require_followable(name, self.times, self.measured[:, : n * (n - 1) // 2])
        self.frame = chart.own_frame(rates.frame)
        # The axes are analytic in the point, so they are constant if they agree at a generic one.
        here, there = self.axes(dynamics.group.exp(np.outer([0, 1], _generic(dynamics.group.dim))))
        self.use_point, self.fixed_axes = largest(here - there) > 1e-12, here

    def axes(self, elements: Array) -> Array:
        """What each amplitude adds to the measured velocity, `(..., m, coordinates)`."""
        axes = velocities(self.chart, self.dynamics, elements, self.frame)
        return axes[..., : self.measured.shape[1]]

    def miss(self, at: Samples) -> Array:
        if not self.use_point:
            return np.asarray(at.jet[:, 0] @ self.fixed_axes - self.measured[at.index])
        g = self.dynamics.group.inverse(at.point)
        velocity = real_rows(self.chart.derivative(g, [at.jet[:, 0]], self.frame))
        return np.asarray(velocity[:, : self.entries] - self.measured[at.index])

    def miss_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.use_point:
            return super().miss_derivatives(at, weights)
        jacobian = np.broadcast_to(self.fixed_axes.T, (*weights.shape, len(self.fixed_axes)))
        return jacobian, no_curvature(jacobian)


residual_of.register(Rates, RateResidual)


def _require_followable(name: str, times: Array, spins: Array) -> None:
    """Times in nanoseconds beside rates in rad/s ask for a curve that would take days to find."""
    speeds = norm(spins)
    turn = np.median(np.minimum(speeds[1:], speeds[:-1]) * np.diff(times))
    cause = f"{turn:.3g} rad from one sample to the next. Are its times in the unit of its rates?"
    if turn > _MOST_TURN:
        raise ValueError(f"{name} must turn by at most {_MOST_TURN:g} rad a sample; got {cause}")
    if turn > 2 * np.pi and len(times) >= _SAMPLED:
        warnings.warn(f"{name} turns by {cause}", stacklevel=1)


def _generic(size: int) -> Array:
    return np.asarray(np.cos(np.arange(1, size + 1)) / np.sqrt(size))
