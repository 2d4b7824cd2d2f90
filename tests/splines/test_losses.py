import pickle

import numpy as np
import pytest
from helpers import angle_between, slope
from numpy.testing import assert_allclose
from pytest import approx
from recordings import HALF_TURN, poses, recording
from scipy.interpolate import make_smoothing_spline
from scipy.spatial.transform import Rotation

from lieopt import (
    SE,
    SO,
    Cauchy,
    Euclidean,
    Euler,
    Huber,
    Magnus,
    NonlinearProgram,
    RotationSpline,
    Shooting,
    Sphere,
    spline,
)

FORMULAS = {  # the loss and the weight, of the distance and the scale
    Huber: lambda d, c: (np.where(d > c, 2 * c * d - c**2, d**2), np.minimum(1, c / d)),
    Cauchy: lambda d, c: (c**2 * np.log1p((d / c) ** 2), 1 / (1 + (d / c) ** 2)),
}
each_loss = pytest.mark.parametrize("kind", FORMULAS)


def rms(curve, t, truth):
    return np.sqrt(np.mean(angle_between(curve(t), truth) ** 2))


@each_loss
def test_a_line_agrees_with_scipy_reweighted(kind):
    rng = np.random.default_rng(0)
    t = rng.uniform(0.5, 1.5, 40).cumsum()
    y, weights = np.sin(t / 4) + 0.05 * rng.normal(size=40), np.ones(40)
    y[[0, 11, 12, 30]] += [2, -3, 1, 0.5]
    for _ in range(60):
        theirs = make_smoothing_spline(t, y, weights, lam=4.0)
        weights = FORMULAS[kind](abs(theirs(t) - y), 0.1)[1]
    curve = spline(t, y, space=Euclidean(1), sigma=2.0, loss=kind(0.1))
    assert_allclose(curve(t), theirs(t), atol=1e-5)
    assert_allclose(curve.weights, weights, atol=1e-4)


@each_loss
def test_the_figures_are_those_of_the_stated_cost(kind):
    t, _, points = recording(60, step=0.05)
    points[[7, 59]] = points[[7, 59]] @ HALF_TURN
    curve = pickle.loads(pickle.dumps(spline(t, points, space=SO(3), sigma=0.1, loss=kind())))
    distances = angle_between(curve(t), points)
    losses, weights = FORMULAS[kind](distances, curve.loss.scale)
    assert_allclose(curve.distances, distances, rtol=1e-7)
    assert_allclose(curve.weights, weights, rtol=1e-7)
    assert curve.cost == approx(curve.energy + losses.sum() / 0.02, rel=1e-8)
    # At a minimum, least squares under the final weights gives the same curve.
    again = spline(t, points, space=SO(3), sigma=0.1 / np.sqrt(weights), guess=curve)
    assert angle_between(again(t), curve(t)).max() < 1e-5


@each_loss
def test_derivatives(kind):
    t, g = poses(8, noise=0.1, step=0.3)
    sigma = {"rotation": 0.3, "position": 0.5}
    fit = spline(t, g, space=SE(3), sigma=sigma, loss=kind(0.05)).solution
    program = NonlinearProgram(fit.problem, Magnus(), fit.path)
    gradient, _, hessian = program.derivatives(np.zeros(program.constraints.shape))
    direction = np.random.default_rng(0).normal(size=gradient.shape) / 100

    def cost(s):
        return program.moved(s * direction).cost

    assert gradient @ direction == approx(slope(cost, 0.0), rel=1e-6)
    assert direction @ hessian @ direction == approx(slope(lambda s: slope(cost, s), 0.0), rel=1e-6)


@pytest.mark.parametrize(("kind", "allowed"), [(Cauchy, 1.2), (Huber, 1.5)])
def test_a_dirty_recording_needs_no_tuning(kind, allowed):
    t, truth, points = recording(800)
    clean = rms(spline(t, points, space=SO(3), sigma="auto"), t, truth)
    rows = np.random.default_rng(1).permutation(np.arange(20, 780))[:60]
    points[rows[:40]] = Rotation.random(40, np.random.default_rng(2)).as_matrix()
    points[rows[40:]] = points[rows[40:]] @ HALF_TURN
    curve = RotationSpline(t, points, sigma="auto", loss=kind()).curve
    assert rms(curve, t, truth) < allowed * clean
    assert curve.weights[rows].max() < 0.1 < 0.8 < np.median(curve.weights)


@pytest.mark.parametrize("flipped", [slice(0, 30), slice(150, 190), slice(370, 400)], ids=str)
def test_a_marker_that_stays_flipped_winds_nothing_up(flipped):
    t, truth, points = recording(400)
    points[flipped] = points[flipped] @ HALF_TURN
    curve = spline(t, points, space=SO(3), sigma=0.1, loss=Cauchy())
    assert curve.weights[flipped].max() < 0.01
    assert angle_between(curve(t), truth).max() < 0.2


def test_directions():
    t, truth, points = recording(300)
    directions = points[:, 0].copy()
    directions[10::17] *= -1
    curve = spline(t, directions, space=Sphere(2), sigma="auto", loss=Cauchy())
    assert np.linalg.norm(curve(t) - truth[:, 0], axis=1).mean() < 0.005


@each_loss
def test_data_that_are_exact_but_for_an_outlier(kind):
    t = np.arange(30.0)
    assert_allclose(spline(t, 2 * t, space=Euclidean(1), sigma=1, loss=kind())(t), 2 * t, atol=1e-9)
    curve = spline(t, 2 * t + 50 * (t == 9), space=Euclidean(1), sigma=1, loss=kind())
    assert_allclose(curve(t), 2 * t, atol=1e-3)


def test_equal_tolerances_for_a_poses_parts_are_one_tolerance():
    t, g = poses(40, step=0.05)
    g[20, :3, 3] += 1
    one, both = (
        spline(t, g, space=SE(3), sigma=sigma, loss=Huber(0.03))
        for sigma in (0.1, {"rotation": 0.1, "position": 0.1})
    )
    assert one.cost == approx(both.cost, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 0}, "sigma must be above 0, or 'auto', with a loss; got 0"),
        ({"sigma": [1, 1, 0, 1]}, r"sigma\[2\] must be above 0"),
        ({"loss": "huber"}, "loss must be a Loss such as Huber"),
        ({"solver": Shooting(), "scheme": Euler(9)}, "no loss; use solver=Newton"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        spline(
            range(4), [0, 1, 0, 1], space=Euclidean(1), **{"sigma": 1, "loss": Huber()} | options
        )


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, [1, 2], "wide"])
def test_a_scale_is_a_positive_distance(scale):
    with pytest.raises((ValueError, TypeError), match="scale must"):
        Cauchy(scale)
