"""`--imu`: poses and an inertial unit in one fit, with every σ that of its noise."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.command.parts import Part
from lieopt.command.report import OUTLIER, seconds
from lieopt.files.inertial import STANDARD_GRAVITY, Inertial
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE, homogeneous
from lieopt.splines.curve import Curve
from lieopt.splines.sensors.accelerations import Accelerations
from lieopt.splines.sensors.base import Sensor, is_steady
from lieopt.splines.sensors.rates import Rates
from lieopt.support.arrays import Array, apply, norm, running_product

_LEAST_SAMPLES = 10
_LEAST_NOISE = {"rotation": 1e-4, "position": 1e-4, "gyro": 1e-3, "accel": 1e-2}  # in SI units
_CUTOFF = 30.0  # radians per sample, where the energy begins to smooth: so it only bridges gaps
_SPAN, _MISMATCH = 0.5, 0.15  # seconds over which turns are compared, and radians of tolerance
_LEVEL = np.cos(np.radians(3))  # a bias tilts the mean force by less
_PLAUSIBLE = 0.2  # by which the mean force may differ from gravity, relative

_IMPLAUSIBLE = 5  # times the largest force: an acceleration that no noise of the positions explains


def within(imu: Inertial, times: Array, path: str) -> Inertial:
    """The samples in the range of the poses' `times`, with times of that kind."""
    own = imu.times
    if own.dtype.kind != times.dtype.kind:
        own = own.astype(float) / 1e9 if times.dtype.kind == "f" else (own * 1e9).astype("m8[ns]")
    if (kept := (times[0] <= own) & (own <= times[-1])).sum() < _LEAST_SAMPLES:
        first, last = seconds(own[[0, -1]], times[0])
        raise ValueError(
            f"{path} must have {_LEAST_SAMPLES} or more samples during the poses, which last "
            f"{seconds(times)[-1]:.6g} s; got times from {first:.6g} to {last:.6g} s into them"
        )
    return Inertial(own[kept], imu.rates[kept], None if imu.forces is None else imu.forces[kept])


def fused(
    apart: list[Part], imu: Inertial, options: Namespace, fit: Callable[..., Curve]
) -> list[Part]:
    """The parts, from those that were fitted `apart`.

    Cross-validation takes fast motion between sparse poses for noise. How far the unit's integrals
    miss the next pose is then the better bound.
    """
    (turning, moving), gravity = apart, None
    attitudes, bound = _attitudes(turning, imu, options.imu)
    noise = {"rotation": min(_noise_of(turning), bound), "gyro": _roughness(imu.rates)}
    if imu.forces is not None:
        forces = apply(attitudes, imu.forces)
        _require_metres(moving, imu, options.imu)
        gravity = np.array(options.gravity or _gravity(moving, imu.times, forces, options.imu))
        noise["position"] = min(_noise_of(moving), _unexplained(moving, imu.times, forces))
        noise["accel"] = _roughness(imu.forces)
    sigma = {}
    for name, level in noise.items():
        given = getattr(options, f"sigma_{name}")
        given = options.sigma if given is None and name in (turning.name, moving.name) else given
        sigma[name] = max(level, _LEAST_NOISE[name]) if given in (None, "auto") else given
    points = turning.points if gravity is None else homogeneous(turning.points, moving.points)
    curve = fit("with the IMU", points, **_stated(imu, sigma, gravity, options.imu_delay))
    soft = [sigma[part.name] ** 2 for part in apart if sigma.get(part.name)]
    typical = float(np.sqrt(np.median(soft))) if soft else None
    return [
        Part(part.name, curve, part.points, sigma[part.name], typical)
        if part.name in sigma
        else part
        for part in apart
    ]


def _stated(
    imu: Inertial, sigma: dict[str, float], gravity: Array | None, delay: float | None
) -> dict[str, Any]:
    def options(name: str, values: Array) -> dict[str, Any]:
        own = not is_steady(values, sigma[name]) if delay is None else delay
        return {"sigma": sigma[name], "bias": True, "delay": own}

    rate = 1 / float(np.median(np.diff(np.unique(seconds(imu.times)))))
    sensors: list[Sensor] = [Rates(imu.times, imu.rates, **options("gyro", imu.rates))]
    weights = [rate / (sigma["gyro"] * (_CUTOFF * rate) ** 2) ** 2]
    stated = {"space": SO(3), "sigma": sigma["rotation"], "order": 3, "measurements": sensors}
    if imu.forces is not None:
        felt = options("accel", imu.forces)
        sensors.append(Accelerations(imu.times, imu.forces, gravity=gravity, **felt))
        weights.append(rate / (sigma["accel"] * _CUTOFF * rate) ** 2)
        stated |= {"space": SE(3), "sigma": {key: sigma[key] for key in ("rotation", "position")}}
    return stated | {"metric": np.diag(np.repeat(weights, 3))}


def _noise_of(part: Part) -> float:
    """That of a coordinate: the misses lack what the curve has followed of it."""
    counted = part.curve.weights >= OUTLIER
    squares = float(np.mean(part.misses[counted] ** 2))
    if not part.sigma:
        return 0.0
    return float(np.sqrt(squares + np.mean(part.deviations(part.curve.times[counted]) ** 2)))


def _roughness(values: Array) -> float:
    """The standard deviation of white noise that has these second differences."""
    return float(np.sqrt(np.mean(np.diff(values, 2, axis=0) ** 2) / 6))


def _during(part: Part, times: Array) -> tuple[Array, Array, Array]:
    """The unit's `times` in seconds; and the times and the points that count within them."""
    t, taken = seconds(part.curve.times), seconds(times, part.curve.times[0])
    rows = np.flatnonzero((part.curve.weights >= OUTLIER) & (taken[0] <= t) & (t <= taken[-1]))
    t, first = np.unique(t[rows], return_index=True)
    return taken, t, part.points[rows[first]]


def _attitudes(turning: Part, imu: Inertial, path: str) -> tuple[Array, float]:
    """Those at the unit's times, from the last pose and the gyroscope; and a bound on the noise."""
    group, (taken, t, seen) = SO(3), _during(turning, imu.times)
    if len(t) < 2:
        return turning(imu.times), np.inf
    steps = group.exp(-(imu.rates[1:] + imu.rates[:-1]) / 2 * np.diff(taken)[:, None])
    reckoned = running_product(np.concatenate([group.identity[None], steps])).mT
    next_ = taken.searchsorted(t)
    offsets = (
        seen @ (reckoned[next_] @ group.exp(imu.rates[next_] * (t - taken[next_])[:, None])).mT
    )
    later = t.searchsorted(t + _SPAN)[:-1].clip(0, len(t) - 1)
    turned, apart = (np.median(norm(group.log(g[:-1].mT @ g[later]))) for g in (seen, offsets))
    if apart > max(_MISMATCH, turned / 2):
        raise ValueError(
            f"{path} must have the axes and the clock of the poses, and rates in rad/s; got turns "
            f"that differ from theirs by {apart:.2g} rad, where those are {turned:.2g} rad"
        )
    bound = float(np.sqrt(np.mean(group.log(offsets[:-1].mT @ offsets[1:]) ** 2) / 2))
    return offsets[t[1:].searchsorted(taken)] @ reckoned, bound


def _unexplained(moving: Part, times: Array, forces: Array) -> float:
    """The noise of the positions, if it alone bent them away from the forces' double integral."""
    from scipy.integrate import cumulative_trapezoid

    taken, t, seen = _during(moving, times)
    if len(t) < _LEAST_SAMPLES:
        return np.inf
    for _ in range(2):
        forces = cumulative_trapezoid(forces, taken, axis=0, initial=0)
    gaps = seen - np.stack([np.interp(t, taken, column) for column in forces.T], axis=1)
    steps = np.diff(t)[:, None]
    before, after, kinks = steps[:-1], steps[1:], np.diff(np.diff(gaps, axis=0) / steps, axis=0)
    kinks -= (before + after) * kinks.sum(0) / (before + after).sum()  # gravity
    return float(
        np.sqrt(np.mean(kinks**2 / (before**-2 + after**-2 + (1 / before + 1 / after) ** 2)))
    )


def _require_metres(moving: Part, imu: Inertial, path: str) -> None:
    """Refuse positions that accelerate far more than the unit ever feels."""
    assert imu.forces is not None
    t = seconds(imu.times)
    later = t.searchsorted(t + _SPAN)[:-1].clip(0, len(t) - 1)
    velocities = moving.velocity(imu.times)
    seen = np.median(norm(velocities[later] - velocities[:-1])) / _SPAN
    if seen > _IMPLAUSIBLE * (felt := max(norm(imu.forces).max(), STANDARD_GRAVITY)):
        raise ValueError(
            f"the positions must be in metres, as the forces of {path} are in m/s²; got "
            f"accelerations of {seen:.3g}, where it feels at most {felt:.3g}"
        )


def _gravity(moving: Part, times: Array, forces: Array, path: str) -> Array:
    """The mean acceleration less the mean of the world's `forces`; along an axis, if it is near."""
    t = seconds(times)
    window = np.sin(np.pi * t / t[-1])[:, None] ** 2  # so that the ends' velocities do not enter
    slope = np.pi / t[-1] * np.sin(2 * np.pi * t / t[-1])[:, None]
    felt = slope * moving.velocity(times) + window * forces
    mean = -np.trapezoid(felt, t, axis=0) / np.trapezoid(window, t, axis=0)
    if abs((size := float(norm(mean))) / STANDARD_GRAVITY - 1) > _PLAUSIBLE:
        raise ValueError(
            f"{path} must have forces in m/s², with gravity in them; got a gravity of "
            f"{size:.3g}. Name the unit in the header, as in 'ax [g]', check that the "
            "positions are in metres, or pass --gravity"
        )
    down = mean / size
    return np.asarray(STANDARD_GRAVITY * (down.round() + 0.0 if abs(down).max() > _LEVEL else down))
