"""What poses and an inertial unit say of each other, before they are fitted together."""

import numpy as np

from lieopt.command.parts import Part
from lieopt.command.report import OUTLIER, seconds
from lieopt.files.inertial import STANDARD_GRAVITY, Inertial
from lieopt.groups.orthogonal import SO
from lieopt.support.arrays import Array, norm, running_product

LEAST_SAMPLES = 10
_SPAN, _MISMATCH = 0.5, 0.15  # seconds over which turns are compared, and radians of tolerance
_LEVEL = np.cos(np.radians(3))  # a bias tilts the mean force by less
_PLAUSIBLE = 0.2  # by which the mean force may differ from gravity, relative
_IMPLAUSIBLE = 5  # times the largest force: an acceleration that no noise of the positions explains
_OPPOSED = -0.5  # a correlation that neither noise nor a tilt of the forces gives


def within(imu: Inertial, times: Array, path: str) -> Inertial:
    """The samples in the range of the poses' `times`, with times of that kind."""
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
    """The unit's `times` in seconds; and the times and the points that count within them."""
    t, taken = seconds(part.curve.times), seconds(times, part.curve.times[0])
    rows = np.flatnonzero((part.curve.weights >= OUTLIER) & (taken[0] <= t) & (t <= taken[-1]))
    t, first = np.unique(t[rows], return_index=True)
    return taken, t, part.points[rows[first]]


def attitudes_of(turning: Part, imu: Inertial, path: str) -> tuple[Array, float]:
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


def unexplained(moving: Part, times: Array, forces: Array) -> float:
    """The noise of the positions, if it alone bent them away from the forces' double integral."""
    from scipy.integrate import cumulative_trapezoid

    taken, t, seen = _during(moving, times)
    if len(t) < LEAST_SAMPLES:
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


def require_metres(moving: Part, imu: Inertial, path: str) -> None:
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


def gravity_of(moving: Part, times: Array, forces: Array, path: str) -> Array:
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


def require_upright(moving: Part, times: Array, forces: Array, path: str) -> None:
    """Refuse `forces` in the world's frame that change its velocity against the positions'."""
    from scipy.integrate import cumulative_trapezoid

    t = seconds(times)
    later = t.searchsorted(t + _SPAN).clip(0, len(t) - 1)
    felt = cumulative_trapezoid(forces - forces.mean(0), t, axis=0, initial=0)
    felt, seen = (each[later] - each for each in (felt, moving.velocity(times)))
    felt, seen = felt - felt.mean(0), seen - seen.mean(0)
    if np.vdot(felt, seen) < _OPPOSED * np.linalg.norm(felt) * np.linalg.norm(seen):
        raise ValueError(
            f"{path} must have specific forces, which point up at rest; got the opposite sign, "
            "since they run against the accelerations of the positions. Negate those columns"
        )
