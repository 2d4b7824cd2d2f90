import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from recordings import poses, recording

from lieopt import SE, SO, Cauchy, Euclidean, Product, Sphere, spline

T, _, POINTS = recording(200)
LOST = np.isin(np.arange(200), [3, 20, 21, 22, 90, 91, 130, 150, 170, 198])


def spoilt(points, lost=LOST):
    points = points.copy()
    points.reshape(len(points), -1)[lost, -1] = np.nan
    return points


WAYS = {
    "NaN": lambda sigma: (spoilt(POINTS), sigma, "omit"),
    "a list": lambda sigma: (list(spoilt(POINTS)), sigma, "omit"),
    "a mask": lambda sigma: (np.ma.array(POINTS, mask=np.isnan(spoilt(POINTS))), sigma, "omit"),
    "infinite sigma": lambda sigma: (POINTS, np.where(LOST, np.inf, sigma), "raise"),
    "both": lambda sigma: (spoilt(POINTS), np.where(LOST, np.inf, sigma), "raise"),
}


@pytest.mark.parametrize("sigma", [0, 0.05])
@pytest.mark.parametrize("way", WAYS)
def test_the_fit_is_that_of_the_others(way, sigma):
    points, given, policy = WAYS[way](sigma)
    curve = spline(T, points, space=SO(3), sigma=given, nan_policy=policy)
    others = spline(T[~LOST], POINTS[~LOST], space=SO(3), sigma=sigma)
    assert_allclose(curve(T), others(T), atol=1e-10)
    assert_array_equal(np.isnan(curve.distances), LOST)
    assert_allclose(curve.distances[~LOST], others.distances, atol=1e-10)
    assert_array_equal(curve.weights, ~LOST)
    assert_array_equal(curve.times, T)
    assert_array_equal(curve.sigma, given)


@pytest.mark.parametrize(
    "options", [{"sigma": 0}, {"sigma": "auto"}, {"sigma": "auto", "loss": Cauchy()}], ids=str
)
def test_missing_ends_keep_the_range(options):
    lost = (T < 0.045) | (T > 1.925)
    curve = spline(T, spoilt(POINTS, lost), space=SO(3), nan_policy="omit", **options)
    others = spline(T[~lost], POINTS[~lost], space=SO(3), **options)
    assert curve.sigma == approx(others.sigma, rel=1e-2)
    assert_allclose(curve(T), others(T, extrapolate=True), atol=2e-4)


def test_a_point_is_missing_if_any_factor_is():
    space, parts = Product(Sphere(2), Euclidean(1)), (POINTS[:, 0], np.sin(T))
    given = spoilt(parts[0], LOST & (T < 1)), spoilt(parts[1], LOST & (T > 1))
    curve = spline(T, given, space=space, sigma=0.1, nan_policy="omit")
    others = spline(T[~LOST], tuple(part[~LOST] for part in parts), space=space, sigma=0.1)
    assert curve.cost == approx(others.cost, rel=1e-10)
    assert np.isnan(given[0]).any()


def test_a_pose_may_lack_only_its_position():
    t, g = poses(200)
    sigma = {"rotation": 0.1, "position": np.where(LOST, np.inf, 0.1)}
    found = spline(t, g, space=SE(3), sigma=sigma)(t)
    assert_allclose(found[:, :3, :3], spline(t, g[:, :3, :3], space=SO(3), sigma=0.1)(t), atol=1e-6)
    positions = spline(t[~LOST], g[~LOST, :3, 3], space=Euclidean(3), sigma=0.1)(t)
    assert_allclose(found[:, :3, 3], positions, atol=1e-6)


@pytest.mark.parametrize("lost", [[0], [8], [0, 8]], ids=str)
def test_a_periods_ends_are_one_point(lost):
    t, options = np.arange(9.0), {"space": Euclidean(1), "sigma": 0.5, "periodic": True}
    y = np.cos(t * np.pi / 4) + t % 2
    curve = spline(t, spoilt(y, lost), nan_policy="omit", **options)
    options["sigma"] = np.where((t % 8 == 0) & (len(lost) == 2), 1e9, 0.5)
    assert_allclose(curve(t), spline(t, y, **options)(t), atol=1e-7)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([0, np.nan, 1], {}, r"points\[1\] must be finite.*nan_policy='omit'"),
        ([0, np.nan, np.inf], {"nan_policy": "omit"}, r"points\[2\] must be finite"),
        ([np.nan] * 3, {"nan_policy": "omit"}, "not left out; got none among 3"),
        ([0, 1, 2], {"sigma": np.inf}, "not left out"),
        ([0, np.nan, np.nan], {"nan_policy": "omit"}, "2 or more distinct times.*got 1"),
        ([0, np.nan], {"nan_policy": "omit"}, "points"),
        ([0, 1, 2], {"sigma": [1, -np.inf, 1]}, r"sigma\[1\] must be at least 0"),
        ([0, 1, 2], {"sigma": [1, np.nan, 1]}, r"sigma\[1\] must be .*not NaN"),
        ([0, 1, 2], {"nan_policy": "propagate"}, "nan_policy must be 'raise' or 'omit'"),
    ],
)
def test_refusals(points, options, message):
    with pytest.raises(ValueError, match=message):
        spline([0, 1, 2], points, space=Euclidean(1), **options)
