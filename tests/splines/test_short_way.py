"""A curve keeps to the way that the shortest geodesics between its points take."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from lieopt import SO, Newton, RotationSpline, spline

PAN = [0, 0.5, 3, 3.5], np.radians([0, 90, 110, 200])


def keyframes(rng):
    count = rng.integers(4, 16)
    axes = Rotation.random(count - 1, random_state=rng).apply([0, 0, 1])
    keys = [Rotation.identity()]
    for step in axes * rng.uniform(0.35, 2.6, (count - 1, 1)):
        keys.append(keys[-1] * Rotation.from_rotvec(step))
    return np.append(0, rng.uniform(0.3, 3, count - 1).cumsum()), Rotation.concatenate(keys)


def goes_the_long_way(curve, start, stop):
    """Then its quaternion, followed continuously, ends on the far side of where it began."""
    quaternions = Rotation.from_matrix(curve(np.linspace(start, stop, 400))).as_quat()
    return np.prod(np.sign(np.vecdot(quaternions, np.roll(quaternions, 1, 0)))) < 0


def test_a_pan_is_the_cubic_spline_of_its_angle():
    (t, yaw), fine = PAN, np.linspace(0, 3.5, 36)
    pan = RotationSpline(t, Rotation.from_rotvec(np.outer(yaw, [0, 0, 1])))
    assert_allclose(pan(fine, 1)[:, 2], CubicSpline(t, yaw, bc_type="natural")(fine, 1), atol=1e-6)


def test_the_search_finds_the_smoother_spin_on_request():
    t, keys = PAN[0], Rotation.from_rotvec(np.outer(PAN[1], [0, 0, 1]))
    plain, searched = (spline(t, keys, space=SO(3), solver=Newton(search=s)) for s in (None, True))
    assert searched.cost < plain.cost
    assert goes_the_long_way(searched, 0.5, 3)


@pytest.mark.parametrize(
    "options",
    [{}, {"order": 3}, {"metric": np.diag([1, 2, 3])}, {"start": [3, 0, -2]}, {"sigma": 0.02}],
    ids=lambda options: next(iter(options), "plain"),
)
def test_random_keyframes(options):
    rng = np.random.default_rng(len(str(options)))
    for _ in range(6):
        times, keys = keyframes(rng)
        curve = spline(times, keys, space=SO(3), **options)
        assert not any(goes_the_long_way(curve, *ends) for ends in pairwise(times))
