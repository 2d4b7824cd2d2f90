"""The options of sensors in combination, on rigs whose truth is known."""

import numpy as np
from drawing import reloaded, seeds, some
from flights import GRAVITY
from numpy.testing import assert_allclose
from rigs import POSE, WALKS, Rig, sensed
from scipy.spatial.transform import Rotation

from lieopt import SE, SO, Cauchy, Directions, Huber, Positions, spline

OPTIONS = [
    "mounting",
    "delay",
    "walk",
    "antenna",
    "lever",
    "compass",
    "loss",
    "twists",
    "rotations",
]
NORTH, LEVER = np.array([0.6, 0, -0.8]), np.array([0.5, -0.3, 0.8])


def draw(seed):
    rng = np.random.default_rng([seed, 38])
    names = set(some(rng, OPTIONS))
    rig = Rig(seed, 12, 100, pace=3, walks=np.multiply(WALKS, "walk" in names))
    mounting = "mounting" in names or rig.mounting
    options = {"mounting": mounting, "delay": "delay" in names or rig.delay}
    sensors, t = (
        rig.unit(**options, loss=Huber() if "loss" in names else None),
        rig.fixes[:-1] + 0.07,
    )
    if "compass" in names:
        seen = NORTH @ (rig.pose(t) @ rig.mounting)[:, :3, :3] + rng.normal(0, 0.01, (len(t), 3))
        sensors.append(Directions(t, seen, NORTH, sigma=0.01, mounting=mounting))
    case = {"space": SE(3), "points": rig.seen, "order": 3, "sigma": POSE}
    if "rotations" in names:
        case |= {"space": SO(3), "points": rig.seen[:, :3, :3]}
        del sensors[1]
    elif names & {"antenna", "lever"}:
        places = rig.pose(t)[:, :3] @ np.append(LEVER, 1) + rng.normal(0, 0.02, (len(t), 3))
        sensors.append(Positions(t, places, sigma=0.02, lever="lever" in names or LEVER))
    if "twists" in names and "rotations" not in names:
        case["metric"] = 1e-3 * np.diag(np.arange(1.0, 7))
    if "loss" in names:
        case["loss"] = Cauchy()
    return rig, case | {"times": rig.fixes, "measurements": sensors}


def modelled(curve, index, t):
    """What a sensor would read on the curve, from its points alone."""
    sensor, mounting = curve.measurements[index], np.eye(4)
    size = len(curve.mountings[index])
    mounting[:size, :size] = curve.mountings[index]

    def pose(t):
        found = np.tile(np.eye(4), (len(t), 1, 1))
        found[:, :size, :size] = curve(t)
        return found

    if isinstance(sensor, Positions):
        return (pose(t) @ mounting)[:, :3, 3]
    if isinstance(sensor, Directions):
        return NORTH @ (pose(t) @ mounting)[:, :3, :3]
    return sensed(pose, t, mounting)[
        np.array_equal(getattr(sensor, "gravity", 0), GRAVITY)
    ] + curve.bias_at(index, t)


@seeds(8)
def test_options_in_combination(seed, tmp_path):
    rig, case = draw(seed)
    curve, n = spline(**case), len(case["points"][0])
    assert abs(curve(rig.fixes) - rig.pose(rig.fixes)[:, :n, :n]).std() < POSE / 2
    for index, sensor in enumerate(curve.measurements):
        delay = curve.delays[index] if sensor.delay is True else sensor.delay
        rows = np.flatnonzero(abs(sensor.times - 6) < 5.8)[::7]
        model, residuals = (
            modelled(curve, index, sensor.times[rows] - delay),
            curve.residuals[index][rows],
        )
        if isinstance(sensor, Directions):
            seen = sensor.seen[rows]
            misses = np.arctan2(
                np.linalg.norm(np.cross(model, seen), axis=1), np.vecdot(model, seen)
            )[:, None]
        else:
            misses = (
                next(
                    getattr(sensor, name)
                    for name in ("velocities", "forces", "positions")
                    if hasattr(sensor, name)
                )[rows]
                - model
            )
        assert_allclose(residuals, misses, atol=0.02 * sensor.sigma.min())

        found, spreads = curve.mountings[index], curve.mounting_deviations[index]
        if isinstance(sensor, Positions):
            errors = np.r_[0, 0, 0, found[:3, 3] - LEVER]
        else:
            errors = Rotation.from_matrix(found[:3, :3].T @ rig.mounting[:3, :3]).as_rotvec()
            if hasattr(sensor, "gravity"):
                errors = np.append(errors, (found - rig.mounting)[:3, 3])
        assert (abs(errors) <= 5 * spreads[: len(errors)] + 1e-12).all()
        if sensor.delay is True:
            assert abs(delay - rig.delay) < 5 * curve.delay_deviations[index]

    again = reloaded(curve, case, tmp_path)
    for read in (
        lambda each: each(rig.t),
        lambda each: each.mountings,
        lambda each: each.bias_at(0, rig.t),
        lambda each: each.covariance(1.0, derivative=1),
    ):
        np.testing.assert_equal(read(again), read(curve))
