"""Long interpolations, which start from the cubic spline of a flat space."""

import numpy as np
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import lieopt

COUNT = 10_050


def series(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.007, 0.013, COUNT))
    return times, np.sin(np.outer(times, [0.5, 0.8, 0.3])) + 3e-4 * rng.normal(size=(COUNT, 3))


def test_in_a_vector_space_it_is_the_natural_spline():
    times, points = series(0)
    curve, t = (
        lieopt.spline(times, points, space=lieopt.Euclidean(3)),
        np.linspace(times[0], times[-1], 999),
    )
    assert_allclose(curve(t), CubicSpline(times, points, bc_type="natural")(t), atol=1e-11)


def test_one_step_reaches_the_minimum_that_another_guess_leads_to():
    times, turns = series(1)
    rotations = Rotation.from_rotvec(turns)
    curve = lieopt.spline(times, rotations, space=lieopt.SO(3))
    assert len(curve.solution.history) == 1
    assert_allclose(curve(times), rotations.as_matrix(), atol=1e-10)

    loose = lieopt.spline(times, rotations, space=lieopt.SO(3), sigma=1e-6)
    other = lieopt.spline(
        times, rotations, space=lieopt.SO(3), guess=loose, scheme=lieopt.Magnus(1e-9)
    )
    assert curve.cost == approx(other.cost, 1e-6)
    middles = (times[1:] + times[:-1]) / 2
    assert_allclose(curve(middles), other(middles), atol=1e-7)
