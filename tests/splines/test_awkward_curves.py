"""Curves whose data are unusual, or whose options meet."""

import warnings

import numpy as np
import pytest
from helpers import poses, rotations
from numpy.testing import assert_allclose
from pytest import approx
from scipy import ndimage
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import SE, SO, SPD, ConvergenceError, Euclidean, Grassmann, Rates, Sphere, spline
from lieopt.support.errors import DomainError
from lieopt.transcription import multiple_shooting


@pytest.mark.parametrize("nan_policy", ["omit", "raise"])
@pytest.mark.parametrize("row", [0, 1])
def test_a_keyframe_may_lack_the_part_whose_sigma_is_infinite(row, nan_policy, tmp_path):
    turns = Rotation.from_rotvec(np.outer([0, 0.5, 1], [0, 0, 1])).as_matrix()
    whole, loose = poses(turns, [[0, 0, 0], [1, 0, 0], [0, 0, 0]]), np.zeros(3)
    loose[row] = np.inf
    options = {"space": SE(3), "nan_policy": nan_policy}
    keyframes = whole.copy()
    keyframes[row, :3, :3] = np.nan
    curve = spline([0, 1, 2], keyframes, sigma={"rotation": loose, "position": 0}, **options)
    assert_allclose(curve([0, 1, 2]), whole, atol=1e-7)
    assert_allclose(curve.distances, 0, atol=1e-7)
    lieopt.save(tmp_path / "curve", curve)
    assert_allclose(lieopt.load(tmp_path / "curve")([0, 1, 2]), whole, atol=1e-7)

    keyframes = whole.copy()
    keyframes[row, :3, 3] = np.nan
    curve = spline([0, 1, 2], keyframes, sigma={"rotation": 0, "position": loose}, **options)
    assert_allclose(curve(row)[:3, :3], turns[row], atol=1e-7)
    assert curve(row)[0, 3] == approx([2, 0][row], abs=1e-7)


@pytest.mark.parametrize("group", [SO(3), SE(2), lieopt.MatrixGroup(SO(3).basis)], ids=repr)
def test_a_start_outside_the_group_is_refused(group):
    start, body = lieopt.Phase(2 * np.eye(3), [1, 2, 3], [], []), lieopt.Quadratic(1)
    with pytest.raises(ValueError, match=r"start\.element must be"):
        lieopt.integrate(group, body, lieopt.Verlet(10), [0, 1], start)
    with pytest.raises(ValueError, match="initial must be"):
        lieopt.Problem(lieopt.GroupMismatch(group), body, [1], [np.eye(3)], initial=start.element)


@pytest.mark.parametrize("seed", range(20))
def test_rank_is_judged_at_the_precision_that_arrived(seed):
    factor = np.random.default_rng(seed).normal(size=(3, 2)).astype(np.float32)
    flat, one = factor @ factor.T, np.eye(3, dtype=np.float32)
    with pytest.raises(ValueError, match=r"points\[1\] must be positive definite"):
        spline([0, 1], [one, flat], space=SPD(3))
    with pytest.raises(ValueError, match="metric must be positive definite"):
        spline([0, 1], [one, one], space=SO(3), metric=flat)
    with pytest.raises(ValueError, match=r"points\[1\] must be a basis of independent"):
        spline([0, 1], [factor, factor[:, :1] * np.float32([1, 0.3])], space=Grassmann(3, 2))
    assert spline([0, 1], [one, flat + one / 100], space=SPD(3)).cost == approx(0, abs=1e-9)


def test_a_loss_uses_no_rank_filter_of_one_dimension(monkeypatch):
    shapes, original = [], ndimage.percentile_filter

    def watched(values, *arguments, **options):
        shapes.append(values.ndim)
        return original(values, *arguments, **options)

    monkeypatch.setattr(ndimage, "percentile_filter", watched)
    monkeypatch.delattr(ndimage, "median_filter")
    spline(*rotations(0, 10), space=SO(3), sigma=0.1, loss=lieopt.Huber())
    assert set(shapes) == {2}


@pytest.mark.parametrize("name", ["matrices.MatricesMetric", "invariant_metric.InvariantMetric"])
def test_a_metric_of_geomstats_with_other_lengths_is_refused(name):
    module, _, metric = name.partition(".")
    groups = pytest.importorskip("geomstats.geometry.special_orthogonal")
    space = groups.SpecialOrthogonal(3, equip=False)
    space.equip_with_metric(getattr(pytest.importorskip(f"geomstats.geometry.{module}"), metric))
    with pytest.raises(ValueError, match=f"got a {metric}"):
        spline(*rotations(), space=space)


@pytest.mark.parametrize("s", [1e-12, 1e-9, 1, 1e9])
def test_a_bias_is_found_in_any_unit_of_time(s):
    velocities = np.array([1.0, 0, 2, 1]) / s
    rates = Rates(s * np.arange(0.5, 4), velocities, sigma=0.5 * s**0.5, bias=True)
    curve = spline(
        s * np.arange(5),
        [0, 1, 0, 2, 1],
        space=Euclidean(1),
        sigma=0.1 * s**1.5,
        rates=rates,
        metric=1,
    )
    assert s * curve.bias == approx(0.74268, abs=1e-5)
    assert s**3 * curve.cost == approx(23.7388, abs=1e-4)


@pytest.mark.parametrize("gap", [1e4, 1e6, 1.7e9])
def test_a_gap_that_cannot_be_followed_is_named_at_once(gap):
    t = np.arange(100) / 10
    turns = Rotation.from_rotvec(np.sin(np.outer(t, [1, 0.7, 0.4])))
    with pytest.raises(ConvergenceError, match=r"within the gap of .* begins 0 after") as caught:
        spline(t + gap * (t > 0), turns, space=SO(3), sigma=0.1)
    assert caught.value.result.iterations < 30


def test_the_ends_of_a_period_share_one_sigma():
    case = {"times": range(5), "points": [0, 2, 3, 2, 0], "space": Euclidean(1), "periodic": True}
    with warnings.catch_warnings(action="error"):
        last, first = (spline(**case, sigma=[a, 0.1, 0.1, 0.1, b]) for a, b in ((1, 0), (0, 1)))
    assert (last(0), last.cost) == approx((0, first.cost), abs=1e-9)
    with pytest.warns(UserWarning, match=r"their sigma is 1\.0 and 0\.5; 1\.0 is used"):
        spline(**case, sigma=[1, 0.1, 0.1, 0.1, 0.5])


def test_numbers_that_would_overflow_are_refused():
    with pytest.raises(ValueError, match=r"points\[1\] must be below 1e\+150"):
        spline([0, 1, 2], [0, 1e200, 0], space=Euclidean(1))
    with pytest.raises(ValueError, match="must be below 1e"):
        spline([0, 1], poses(np.eye(3), [[0, 0, 0], [1e200, 0, 0]]), space=SE(3))
    with pytest.raises(ValueError, match="overflow"):
        spline([0, 1e-9, 2e-9], [0, 1e149, 0], space=Euclidean(1))


def test_time_may_run_either_way_on_a_sphere():
    rng, t = np.random.default_rng(0), np.arange(200) / 10
    turns = np.sin(np.outer(t, [1, 1.7, 0.4])) + 0.05 * rng.normal(size=(200, 3))
    points = Rotation.from_rotvec(turns).apply([1, 0, 0])
    forward = spline(t, points, space=Sphere(2), sigma="auto")
    backward = spline(-t[::-1], points[::-1], space=Sphere(2), sigma="auto")
    assert backward.sigma == approx(forward.sigma, rel=1e-4)
    assert_allclose(backward.covariance(-t), forward.covariance(t), atol=1e-7)


@pytest.mark.parametrize("error", [DomainError, np.linalg.LinAlgError])
@pytest.mark.parametrize(("calls", "reported"), [(0, ValueError), (1, ConvergenceError)])
def test_no_internal_error_reaches_the_caller(error, calls, reported, monkeypatch):
    program, count = multiple_shooting.MultipleShooting, iter(range(100))
    sample = program.sample

    def failing(*arguments):
        if next(count) >= calls:
            raise error("the cause")
        return sample(*arguments)

    monkeypatch.setattr(program, "sample", failing)
    with pytest.raises(reported, match="the cause") as caught:
        spline(*rotations(step=1.5), space=SO(3), scheme=lieopt.Magnus(1e-12))
    assert caught.type is reported
