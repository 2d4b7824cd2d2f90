"""Measured velocities, such as a gyroscope's, as a term of the cost."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.problems.losses import Loss
from lieopt.problems.terms.base import Samples
from lieopt.splines.charts import ChartView
from lieopt.splines.sensors.base import Sensor, SensorResidual, no_curvature
from lieopt.splines.sensors.mounting import Mounting
from lieopt.splines.spaces import PoseSpace, Space
from lieopt.support.arrays import Array, apply, generic, largest, norm, real_rows
from lieopt.support.checks import as_frame

_MOST_TURN = 1e4  # the most radians between two samples; each radian takes about a piece of mesh
_SAMPLED = 10  # from this many rates on, they are a sensor's series and not those of keyframes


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
        mounting: The sensor's pose in the body, on `SO(n)` or `SE(n)`: a rotation from its axes to
            the body's, or a rigid transform. Its values, σ and bias are in its own axes. `True`
            estimates as much of it as the sensor can tell, for `Curve.mountings`.
        bias: Whether to estimate the constant b, for `Curve.biases`. Otherwise it is 0.
        bias_walk: The bias's drift q, one number or one for each coordinate. Above 0, b is
            estimated as a Wiener process that spreads by q√t, for `Curve.bias_at`.
        delay: A sample stamped t was taken at t − `delay`. `True` estimates it, for `Curve.delays`.
        loss: `Huber()` or `Cauchy()`, against outliers. Its scale follows from σ by default.
    """

    times: Any
    velocities: Any
    _: KW_ONLY
    sigma: Any
    frame: str = "body"
    mounting: Any = None
    bias: bool = False
    bias_walk: Any = 0.0
    delay: bool | float = False
    loss: Loss | None = None

    def __post_init__(self) -> None:
        self._check("velocities")
        if as_frame(self.frame) != "body" and self.mounting is not None:
            raise ValueError("mounting needs frame='body'; got 'spatial'")


class RateResidual(SensorResidual):
    """The residual ξ + b − v of `Rates`, in the leading coordinates that were measured."""

    depth = 1
    causes = (
        "axes that are turned against its mounting, another unit or scale, saturation, or a bias "
        "or a delay that drifts or is not estimated"
    )

    def __init__(self, rates: Rates, name: str, space: Space, view: ChartView) -> None:
        chart, mounting = view.chart, None
        values = chart.as_velocities(f"{name}.velocities", rates.velocities)
        self.is_twist = values[0].size == chart.size and isinstance(space, PoseSpace)
        if n := space.n:
            feels = n > 2 or self.is_twist, self.is_twist
            mounting = Mounting(f"{name}.mounting", rates.mounting, n, *feels)
        elif rates.mounting is not None:
            raise ValueError(f"{name}.mounting needs space=SO(n) or SE(n); got {space.source!r}")
        super().__init__(name, rates, view, values, mounting)
        widths = [chart.size]
        if isinstance(space, PoseSpace):
            widths.append(chart.size - space.n)
        if self.entries not in widths:
            raise ValueError(
                f"{name}.velocities must have {' or '.join(map(str, widths))} coordinates in "
                f"{space.source!r}; got shape {rates.velocities.shape}"
            )
        if n and len(self.times) > 1:
            _require_followable(name, self.times, self.measured[:, : n * (n - 1) // 2])
        self.frame, self.summable = chart.own_frame(rates.frame), self.measured
        # The axes are analytic in the point, so they are constant if they agree at a generic one.
        probes = chart.group.exp(generic(1, chart.group.dim) * [[0], [chart.group.dim**-0.5]])
        here, there = self._body_axes(probes)
        self.use_point, self.fixed_axes = largest(here - there) > 1e-12, here

    def axes(self, elements: Array) -> Array:
        """What each amplitude adds to the measured velocity, `(..., m, coordinates)`."""
        axes = self._body_axes(elements) if self.use_point else self.fixed_axes
        return self._seen(axes, np.empty((1, 0)))

    def miss(self, at: Samples) -> Array:
        if self.use_point:
            velocity = real_rows(self.chart.derivative(at.point, [at.jet[:, 0]], self.frame))
        else:
            velocity = at.jet[:, 0] @ self.fixed_axes
        seen = self._seen(velocity[:, : self.entries], at.parameters)
        return np.asarray(seen - self.measured[at.index])

    def slopes(self, at: Samples) -> Array | None:
        mounting = self.mounting
        if self.use_point or (self.is_twist and at.parameters.size):
            return None
        axes = self._seen(self.fixed_axes, at.parameters[:1])
        slopes = np.broadcast_to(axes.T, (len(at.t), *axes.T.shape))
        if mounting is None or not mounting.count:
            return slopes
        turned = mounting.group.hat(mounting.turn_slopes(at.parameters[0]))
        on_turn = -np.tensordot(at.jet[:, 0] @ axes, turned, (1, 2)).mT
        return np.asarray(np.concatenate([slopes, on_turn], axis=-1))

    def weighted_hessians(self, at: Samples, weights: Array, slopes: Array) -> Array:
        if not at.parameters.size:
            return no_curvature(slopes)
        return super().weighted_hessians(at, weights, slopes)

    def _body_axes(self, elements: Array) -> Array:
        return self.chart.axes(elements, self.frame)[..., : self.entries]

    def _seen(self, velocities: Array, unknowns: Array) -> Array:
        """The body's velocities in the sensor's frame."""
        if self.mounting is None or self.mounting.is_plain:
            return velocities
        poses, group = self.mounting.pose(unknowns), self.mounting.poses
        carried = group.adjoint(group.inverse(poses))[:, : self.entries, : self.entries]
        return velocities @ carried[0].T if len(carried) == 1 else apply(carried, velocities)


def _require_followable(name: str, times: Array, spins: Array) -> None:
    """Refuse rates that turn too far a sample, as with times in ns; the fit would take days."""
    speeds = norm(spins)
    turn = np.median(np.minimum(speeds[1:], speeds[:-1]) * np.diff(times))
    cause = f"{turn:.3g} rad from one sample to the next. Are its times in the unit of its rates?"
    if turn > _MOST_TURN:
        raise ValueError(f"{name} must turn by at most {_MOST_TURN:g} rad a sample; got {cause}")
    if turn > 2 * np.pi and len(times) >= _SAMPLED:
        warnings.warn(f"{name} turns by {cause}", stacklevel=1)
