"""`--imu`: poses and an inertial unit in one fit, which is no worse than the poses alone."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from lieopt.command import agreement
from lieopt.command.channels import Channel
from lieopt.command.parts import Part
from lieopt.command.report import OUTLIER
from lieopt.files.inertial import Inertial
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE, homogeneous
from lieopt.splines.curve import Curve, misfits_of
from lieopt.splines.misfit import FAR
from lieopt.splines.sensors.accelerations import Accelerations, ForceResidual
from lieopt.splines.sensors.base import Sensor, is_steady
from lieopt.splines.sensors.rates import RateResidual, Rates
from lieopt.support.arrays import Array, apply
from lieopt.support.checks import ROUNDED
from lieopt.support.errors import ConvergenceError

_LEAST_NOISE = {"rotation": 1e-4, "position": 1e-4, "gyro": 1e-3, "accel": 1e-2}  # in SI units
_SENSOR_OF = {"rotation": "gyro", "position": "accel"}
_CAUSES = {"gyro": RateResidual.causes, "accel": ForceResidual.causes}
_LOOSER = 4.0  # the factor on the σ of a sensor that draws the curve away from the poses
_MOST_FITS = 6  # by then a σ can have grown a thousandfold
_MOST_STEPS = 100  # the most steps of one fit; a unit that agrees with the poses takes about ten


def fused(
    apart: list[Part], imu: Inertial, options: Namespace, fit: Callable[..., Curve]
) -> tuple[list[Part], list[str]]:
    """The rotation and position fitted with the unit, from those fitted `apart`; and remarks.

    A sensor that errs by more than its noise gets the σ that its errors show.
    """
    channels = {"gyro": Channel.of("gyroscope", imu.rates, options.imu)}
    if imu.forces is not None:
        channels["accel"] = Channel.of("accelerometer", imu.forces, options.imu)
    remarks = [remark for each in channels.values() for remark in each.remarks]
    imu = imu._replace(rates=channels["gyro"].values)
    if "accel" in channels:
        imu = imu._replace(forces=channels["accel"].values)
    mounting = _as_mounting(options.imu_mounting)
    try:
        axes = None if mounting is True else mounting[:3, :3]
        own = agreement.aligned(apart[0], imu, axes, options.imu_delay, options.imu)
        noise, gravity = _noise_and_gravity(apart, own, channels, options)
    except ValueError as error:
        raise ValueError(". ".join([str(error), *remarks])) from None

    (turning, moving), sigma, curve = apart, dict(noise), None
    points = turning.points if gravity is None else homogeneous(turning.points, moving.points)
    stated: dict[str, Any] = {"space": SO(3), "sigma": sigma["rotation"], "order": 3}
    if gravity is not None:
        stated |= {"space": SE(3), "sigma": {name: sigma[name] for name in _SENSOR_OF}}

    def sensor(name: str) -> Sensor:
        """The sensor at its present σ. Its delay is estimated if its values vary."""
        values, felt = channels[name].values, np.where(channels[name].counts, 1.0, np.inf)
        if (delay := options.imu_delay) is None:
            delay = not is_steady(values, noise[name] * felt)
        kind: Any = Rates if name == "gyro" else partial(Accelerations, gravity=gravity)
        own = {"sigma": sigma[name] * felt, "bias": True, "delay": delay, "mounting": mounting}
        return cast(Sensor, kind(imu.times, values, **own))

    for _ in range(_MOST_FITS):
        stated["measurements"] = list(map(sensor, channels))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the model does not fit")
                curve = fit("with the IMU", points, _MOST_STEPS, guess=curve, **stated)
        except ConvergenceError as error:
            raise _refusal(options.imu, "does not converge", channels) from error
        parts = [
            Part(part.name, curve, part.points, sigma[part.name]) if part.name in sigma else part
            for part in apart
        ]
        if not (factors := _excesses(curve, parts, apart, list(channels))):
            break
        sigma |= {name: sigma[name] * factor for name, factor in factors.items()}
    else:
        suspects = {name: channels[name] for name in factors}
        raise _refusal(options.imu, "is worse than without it", suspects)
    remarks += [
        f"the {channel.name} errs by more than its noise, so its sigma was raised "
        f"{sigma[name] / noise[name]:.3g} times. The likely causes are {_CAUSES[name]}"
        for name, channel in channels.items()
        if sigma[name] > noise[name]
    ]
    return parts, remarks


def _as_mounting(given: list[float] | None) -> Any:
    from scipy.spatial.transform import Rotation

    if given is None:
        return True
    if abs(np.linalg.norm(given[3:]) - 1) > ROUNDED:
        raise ValueError(f"--imu-mounting must end in a unit quaternion; got {given[3:]}")
    return homogeneous(Rotation.from_quat(given[3:]).as_matrix(), np.array(given[:3]))


def _refusal(path: str, outcome: str, suspects: dict[str, Channel]) -> ValueError:
    causes = "; ".join(f"for the {each.name}, {_CAUSES[name]}" for name, each in suspects.items())
    return ValueError(
        f"{path} must agree with the poses; got a fit that {outcome}. The likely causes are: "
        f"{causes}; a gap in the unit's samples; or a --sigma below the poses' noise"
    )


def _noise_and_gravity(
    apart: list[Part], imu: Inertial, channels: dict[str, Channel], options: Namespace
) -> tuple[dict[str, float], Array | None]:
    """The σ of the poses' parts and of each sensor; and gravity, if there is an accelerometer.

    Without the unit, fast motion between sparse poses looks like their noise. How far the unit's
    integrals miss the next pose is then the better bound.
    """
    (turning, moving), gravity, path = apart, None, options.imu
    attitudes, bound = agreement.attitudes_of(turning, imu, path)
    noise = {name: channel.roughness for name, channel in channels.items()}
    noise["rotation"] = min(_noise_of(turning), bound)
    if imu.forces is not None:
        forces = apply(attitudes, imu.forces)
        agreement.require_metres(moving, imu, path)
        agreement.require_upright(moving, imu.times, forces, path)
        gravity = np.array(
            options.gravity or agreement.gravity_of(moving, imu.times, attitudes, forces, path)
        )
        noise["position"] = min(_noise_of(moving), agreement.unexplained(moving, imu.times, forces))
    for name, level in noise.items():
        given = getattr(options, f"sigma_{name}")
        given = options.sigma if given is None and name in _SENSOR_OF else given
        noise[name] = max(level, _LEAST_NOISE[name]) if given in (None, "auto") else given
    return noise, gravity


def _excesses(
    curve: Curve, together: list[Part], apart: list[Part], sensors: list[str]
) -> dict[str, float]:
    """For each sensor whose σ is too small, the factor by which to raise it.

    A curve misses the poses by their noise and by its own error. The joint curve is worse than
    that of the poses alone if its own error is the larger of the two.
    """
    found = {misfit.name: misfit.excess for misfit in misfits_of(curve) if misfit.excess > FAR}
    factors = {name: found.get(f"measurements[{i}]", 1.0) for i, name in enumerate(sensors)}
    for joint, alone in zip(together, apart, strict=True):
        if joint is not alone and _mean_square(joint) > joint.sigma**2 + _variance(alone):
            name = _SENSOR_OF[joint.name]
            factors[name] = max(factors[name], _LOOSER)
    return {name: factor for name, factor in factors.items() if factor > 1}


def _noise_of(part: Part) -> float:
    """The noise in a pose's coordinate: the misses, plus the share that the curve has followed."""
    return float(np.sqrt(_mean_square(part) + _variance(part))) if part.sigma else 0.0


def _mean_square(part: Part) -> float:
    """The mean square of a coordinate's misses, without the outliers."""
    return float(np.mean(part.misses[part.curve.weights >= OUTLIER] ** 2))


def _variance(part: Part) -> float:
    """The variance of a coordinate of the curve, averaged over the poses that count."""
    return float(np.mean(part.deviations(part.curve.times[part.curve.weights >= OUTLIER]) ** 2))
