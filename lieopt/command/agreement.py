"""Checks and first estimates from comparing poses with an inertial unit, before their joint fit."""

from typing import cast

import numpy as np

from lieopt.command.parts import Part
from lieopt.command.report import OUTLIER, seconds
from lieopt.files.inertial import STANDARD_GRAVITY, Inertial
from lieopt.groups.orthogonal import SO
from lieopt.splines.sensors.alignment import Turns, dropouts, reckoned_turns, unbroken
from lieopt.support.arrays import Array, integral, interpolated, norm

LEAST_SAMPLES = 10
_SPAN, _MISMATCH = 0.5, 0.15  # seconds over which motions are compared; turns' tolerance in radians
_WINDOW = 1.5  # the averaging window in seconds, over which the noise of positions averages out
# The weight of the prior on the accelerometer's bias, in seconds. A change of velocity errs by
# about what a usual bias adds in that time.
_BIAS_WEIGHT = 0.2
# Gravity within this angle of an axis is put on it, since a bias tilts the mean force by less.
_LEVEL = np.cos(np.radians(3))
_PLAUSIBLE = 0.2  # the relative amount by which the estimated gravity may differ from the standard
# No noise of the positions explains an acceleration of this many times the largest force.
_IMPLAUSIBLE = 5
_OPPOSED = -0.5  # a correlation that neither noise nor a tilt of the forces gives


def within(imu: Inertial, times: Array, path: str) -> Inertial:
    """The unit's samples within the range of the poses' `times`, with times of the same type."""
    own = imu.times
    if own.dtype.kind != times.dtype.kind:
        own = own.astype(float) / 1e9 if times.dtype.kind == "f" else (own * 1e9).astype("m8[ns]")
    if (kept := (times[0] <= own) & (own <= times[-1])).sum() < LEAST_SAMPLES:
        first, last = seconds(own[[0, -1]], times[0])
        raise ValueError(
            f"{path} must have {LEAST_SAMPLES} or more samples during the poses, which last "
            f"{seconds(times)[-1]:.6g} s; got times from {first:.6g} to {last:.6g} s into them"
        )
    return Inertial(own[kept], imu.rates[kept], None if imu.forces is None else imu.forces[kept])


def _during(part: Part, times: Array) -> tuple[Array, Array, Array]:
    """The unit's `times` in seconds; then the times and points of the inliers in their range."""
    t, taken = seconds(part.curve.times), seconds(times, part.curve.times[0])
    rows = np.flatnonzero((part.curve.weights >= OUTLIER) & (taken[0] <= t) & (t <= taken[-1]))
    t, first = np.unique(t[rows], return_index=True)
    return taken, t, part.points[rows[first]]


def aligned(
    turning: Part, imu: Inertial, axes: Array | None, delay: float | None, path: str
) -> Inertial:
    """The unit's samples in the body's axes and on the poses' clock, by a first estimate.

    Args:
        axes: The rotation from the unit's axes to the body's, if it is known.
        delay: The unit's delay in seconds, if it is known.
    """
    taken, t, seen = _during(turning, imu.times)
    if len(t) > 2:
        turns = Turns(t, seen, taken, imu.rates)
        delay = turns.delay(axes) if delay is None else delay
        if turns.is_mirrored(delay):
            raise ValueError(
                f"{path} must have right-handed axes; got rates that mirror the poses' turns. Two "
                "of its columns may be swapped, or negated by another convention"
            )
        axes = turns.rotation(delay) if axes is None else axes
    axes, later = np.eye(3) if axes is None else axes, taken + (delay or 0.0)
    kept = (taken[0] <= later) & (later <= taken[-1]) | (taken[-1] - taken[0] < 2 * abs(delay or 0))
    rates, forces = (
        None if values is None else interpolated(later[kept], taken, values) @ axes.T
        for values in imu[1:]
    )
    return Inertial(imu.times[kept], cast("Array", rates), forces)


def attitudes_of(turning: Part, imu: Inertial, path: str) -> tuple[Array, float]:
    """The attitudes at the unit's times, and a bound on the noise of the poses' rotations.

    Each attitude is reckoned by the gyroscope from the last pose before it.
    """
    group, (taken, t, seen) = SO(3), _during(turning, imu.times)
    if len(t) < 2:
        return turning(imu.times), np.inf
    reckoned, next_ = reckoned_turns(group, taken, imu.rates), taken.searchsorted(t)
    offsets = (
        seen @ (reckoned[next_] @ group.exp(imu.rates[next_] * (t - taken[next_])[:, None])).mT
    )
    later = t.searchsorted(t + _SPAN)[:-1].clip(0, len(t) - 1)
    whole = unbroken(taken, t[:-1], t[later])
    turned, apart = (
        np.median(norm(group.log(g[:-1].mT @ g[later]))[whole]) for g in (seen, offsets)
    )
    if apart > max(_MISMATCH, turned / 2):
        raise ValueError(
            f"{path} must have right-handed axes, the clock of the poses, and rates in rad/s; got "
            "turns "
            f"that differ from theirs by {apart:.2g} rad, where those are {turned:.2g} rad"
        )
    steps = group.log(offsets[:-1].mT @ offsets[1:])[unbroken(taken, t[:-1], t[1:])]
    bound = float(np.sqrt(np.mean(steps**2) / 2))
    return offsets[t[1:].searchsorted(taken)] @ reckoned, bound


def unexplained(moving: Part, times: Array, forces: Array) -> float:
    """The positions' noise, if it alone explains their misfit to the twice-integrated forces."""
    taken, t, seen = _during(moving, times)
    if len(t) < LEAST_SAMPLES:
        return np.inf
    errors = seen - interpolated(t, taken, integral(taken, integral(taken, forces)))
    steps = np.diff(t)[:, None]
    before, after, kinks = steps[:-1], steps[1:], np.diff(np.diff(errors, axis=0) / steps, axis=0)
    whole = unbroken(taken, t[:-2], t[2:])
    before, after, kinks = before[whole], after[whole], kinks[whole]
    kinks -= (before + after) * kinks.sum(0) / (before + after).sum()  # this removes gravity
    return float(
        np.sqrt(np.mean(kinks**2 / (before**-2 + after**-2 + (1 / before + 1 / after) ** 2)))
    )


def require_metres(moving: Part, imu: Inertial, path: str) -> None:
    """Refuse positions that accelerate far more than the unit ever measures."""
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


def gravity_of(moving: Part, times: Array, attitudes: Array, forces: Array, path: str) -> Array:
    """Gravity: the accelerations less the world-frame `forces`, put on an axis if it is near one.

    Both are averaged under windows that vanish at their ends, and that hold no dropout. As the
    body turns, the averages tell gravity from the accelerometer's bias.
    """
    t, velocities, means = seconds(times), moving.velocity(times), []
    for rows in np.split(np.arange(len(t)), 1 + np.flatnonzero(dropouts(t))):
        count = min(int(np.ptp(t[rows]) / _WINDOW), len(rows) // LEAST_SAMPLES)
        for own in np.array_split(rows, max(count, 1)) if np.ptp(t[rows]) else ():
            length = np.ptp(t[own])
            angles = np.pi * (t[own, None] - t[own[0]]) / length
            window, slope = np.sin(angles) ** 2, np.pi / length * np.sin(2 * angles)
            lack = -slope * velocities[own] - window * forces[own]
            terms = window[..., None] * np.dstack(
                [np.broadcast_to(np.eye(3), attitudes[own].shape), -attitudes[own]]
            )
            means.append(np.trapezoid(np.dstack([terms, lack]), t[own], axis=0))
    prior = _BIAS_WEIGHT * np.eye(3, 7, 3)
    system = np.vstack([*means, prior])
    mean = np.linalg.lstsq(system[:, :6], system[:, 6])[0][:3]
    if abs((size := float(norm(mean))) / STANDARD_GRAVITY - 1) > _PLAUSIBLE:
        raise ValueError(
            f"{path} must have forces in m/s², with gravity in them; got a gravity of "
            f"{size:.3g}. Name the unit in the header, as in 'ax [g]', check that the "
            "accelerometer has the gyroscope's axes and that the positions are in metres, or pass "
            "--gravity"
        )
    down = mean / size
    return np.asarray(STANDARD_GRAVITY * (down.round() + 0.0 if abs(down).max() > _LEVEL else down))


def require_upright(moving: Part, times: Array, forces: Array, path: str) -> None:
    """Refuse world-frame `forces` whose changes of velocity oppose those of the positions."""
    t = seconds(times)
    later = t.searchsorted(t + _SPAN).clip(0, len(t) - 1)
    felt = integral(t, forces - forces.mean(0))
    felt, seen = (each[later] - each for each in (felt, moving.velocity(times)))
    felt, seen = felt - felt.mean(0), seen - seen.mean(0)
    if np.vdot(felt, seen) < _OPPOSED * np.linalg.norm(felt) * np.linalg.norm(seen):
        raise ValueError(
            f"{path} must have specific forces, which point up at rest; got the opposite sign, "
            "since they run against the accelerations of the positions. Negate those columns"
        )
