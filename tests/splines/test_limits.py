"""Limits on curves, and the torque."""

import pickle

import numpy as np
import pytest
from helpers import poses, slope
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import (
    SE,
    SO,
    ConvergenceError,
    Euclidean,
    Euler,
    Galerkin,
    Limit,
    Sphere,
    Status,
    Verlet,
    spline,
)

REST = {"start": "rest", "end": "rest"}
T = np.linspace(0, 1, 20001)
INERTIA = np.diag([1.0, 2.0, 2.6])
TURNS = Rotation.from_rotvec([[0.1, 0, 0], [0.9, 0.7, -0.4]]).as_matrix()
ABOUT_Z = Rotation.from_rotvec([[0, 0, 0], [0, 0, 1]]).as_matrix()
UNIT_MOVES = {
    "line": (Euclidean(1), [0, 1]),
    "plane": (Euclidean(2), [[0, 0], [0.6, 0.8]]),
    "turn": (SO(3), ABOUT_Z),
    "arc": (Sphere(2), ABOUT_Z[:, :, 0]),
}


@pytest.mark.parametrize("name", UNIT_MOVES)
def test_a_largest_speed(name):
    def cost(speed):
        return 4 * speed**2 / (4.5 * (1 - 1 / speed))

    space, points = UNIT_MOVES[name]
    curve = spline([3, 4], points, space=space, limits=[Limit("velocity", 1.2)], **REST)
    ((peak, time, multiplier),) = curve.limits
    assert curve.cost == approx(cost(1.2), rel=3e-5)
    assert peak == approx(1.2, rel=1e-6)
    assert np.linalg.norm(curve.velocity(time)) == approx(peak, rel=1e-12)
    assert multiplier == approx(-slope(cost, 1.2), rel=2e-3)


@pytest.mark.parametrize(
    ("limit", "metric"),
    [(Limit("acceleration", [9, 9, 4.6]), None), (Limit("torque", 4.6 * 2.6), INERTIA)],
)
def test_a_largest_acceleration_about_a_principal_axis(limit, metric):
    curve = spline([0, 1], ABOUT_Z, space=SO(3), metric=metric, limits=[limit], **REST)
    energy = 4.6**2 * (1 / 2 - 2 * np.sqrt(3 * (1 / 4 - 1 / 4.6)) / 3)
    assert curve.cost == approx(energy * (1 if metric is None else 2.6), rel=1e-4)
    assert abs(curve.velocity(T, 1)).max() <= 4.6 * (1 + 1e-6)


def test_a_largest_jerk_and_one_side_of_a_box():
    limits = [Limit("jerk", 25.0), Limit("acceleration", low=[-5.2])]
    curve = spline([0, 0.4, 1], [0, 0.33, 1], space=Euclidean(1), order=3, limits=limits, **REST)
    assert abs(curve.velocity(T, 2)).max() <= 25
    assert curve.limits[1].peak == approx(curve.velocity(T, 1).min(), abs=1e-6)
    assert curve.limits[1].peak >= -5.2


def test_the_torque_is_eulers_and_newtons():
    metric = np.diag([*INERTIA.diagonal(), 3, 3, 3])
    points = poses(TURNS, np.array([[0, 0, 0], [1, 2, 0.5]]))
    curve = spline([0, 1], points, space=SE(3), metric=metric, start=[1, 0, 2, 0, 1, 0], end="rest")
    t = np.linspace(0.1, 0.9, 5)
    omega, rate = (curve.velocity(t, k, "body")[:, :3] for k in (0, 1))
    torque = rate @ INERTIA + np.cross(omega, omega @ INERTIA)
    force = 3 * slope(lambda s: slope(lambda r: curve(t + s + r)[:, :3, 3], 0.0), 0.0)
    turns, places = curve(t)[:, :3, :3], curve(t)[:, :3, 3]
    body = np.hstack([torque, np.einsum("tij,ti->tj", turns, force)])
    assert_allclose(curve.torque(t), body, atol=1e-5)
    moment = np.einsum("tij,tj->ti", turns, torque) + np.cross(places, force)
    assert_allclose(curve.torque(t, "spatial"), np.hstack([moment, force]), atol=1e-5)


def test_a_box_on_the_torque_of_a_tumbling_body():
    given = {"space": SO(3), "metric": INERTIA} | REST
    free = spline([0, 1], TURNS, **given)
    high = 0.8 * abs(free.torque(T)).max()
    curve = spline([0, 1], TURNS, limits=[Limit("torque", [high] * 3)], **given)
    omega = curve.velocity(T, frame="body")
    torque = curve.velocity(T, 1, "body") @ INERTIA + np.cross(omega, omega @ INERTIA)
    assert abs(torque).max() == approx(high, rel=2e-6)
    assert np.trapezoid((torque**2 / INERTIA.diagonal()).sum(1), T) / 2 == approx(curve.cost, 1e-4)


def height(t, x):
    return x


def test_a_wall_is_kept_saved_and_pickled(tmp_path):
    limits = [Limit(height, 0.2), Limit("velocity", 2)]
    curve = spline([0, 1], [0, 0], space=Euclidean(1), start=[1], end=[-1], limits=limits)
    assert_allclose(curve.limits[0], [0.2, 0.5, 9.6], rtol=1e-3)
    assert curve.limits[1].multiplier < 1e-4
    lieopt.save(tmp_path / "curve", curve)
    assert lieopt.load(tmp_path / "curve", limits=limits).limits == curve.limits
    assert pickle.loads(pickle.dumps(curve)).limits == curve.limits


def test_a_limit_that_cannot_be_met_is_named():
    limits = [Limit(lambda t, g: g[:, 2, 2], low=0), Limit("velocity", 0.9)]
    with pytest.raises(ConvergenceError, match=r"limits\[1\] on the velocity") as caught:
        spline([0, 1], ABOUT_Z, space=SO(3), limits=limits, **REST)
    assert caught.value.status is Status.INFEASIBLE


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Limit("velocity", 1), "limits must be a list"),
        (lambda: [Limit("speed", 1)], r"limits\[0\] must be of 'velocity'"),
        (lambda: [Limit("jerk", 1)], "needs order 3"),
        (lambda: [Limit("velocity")], "high or low must"),
        (lambda: [Limit("velocity", -1)], "high must be above 0"),
        (lambda: [Limit("velocity", np.nan)], "high must be a number"),
        (lambda: [Limit("velocity", [1, 2])], "1 or 3 numbers"),
        (lambda: [Limit("velocity", 1, low=2)], "low ≤ high"),
        (lambda: [Limit("velocity", 1, axes=[3])], "axes must be below 3"),
        (lambda: [Limit(lambda t, g: g, 1)], "must return real numbers of shape"),
        (lambda: [Limit(lambda t, g: np.nan * t, 1)], "must be finite"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        spline([0, 1], TURNS, space=SO(3), limits=make())


def test_on_a_sphere_the_torque_is_the_tangential_acceleration():
    points = Rotation.from_rotvec([[0, 0, 0], [0, 1, 0.3], [1, 0, 1]]).as_matrix()[:, 0]
    curve, t = spline([0, 1, 2], points, space=Sphere(2)), np.linspace(0, 2, 7)
    ambient = curve.velocity(t, 1)
    tangential = ambient - curve(t) * np.vecdot(curve(t), ambient)[:, None]
    assert_allclose(curve.torque(t), tangential, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_unit_of_length_does_not_matter(unit):
    given = {"space": Euclidean(1), "start": [unit], "end": [-unit]}
    wall = spline([0, 1, 2], [0, 0, 0], limits=[Limit(height, 0.1 * unit)], **given)
    given = {"space": Euclidean(1), "start": [1], "end": [-1]}
    plain = spline([0, 1, 2], [0, 0, 0], limits=[Limit(height, 0.1)], **given)
    assert wall.cost / unit**2 == approx(plain.cost, rel=5e-5)
    assert wall.limits[0].peak / unit == approx(0.1, rel=1e-5)
    limits = [Limit("velocity", 1.2 * unit)]
    move = spline([0, 1], [0, unit], space=Euclidean(1), limits=limits, **REST)
    assert move.cost / unit**2 == approx(7.68, rel=5e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": [Limit("velocity", 3)], "start": 4}, "the start breaks it by 1"),
        ({"limits": [Limit("velocity", 3)], "start": 4, "time_cost": 1}, "the start breaks it"),
        ({"limits": [Limit(lambda t, x: x, 0.75)]}, "target 1 breaks it by 0.25"),
    ],
)
def test_data_that_break_a_limit(options, message):
    with pytest.raises(ConvergenceError, match=message) as caught:
        spline([0, 1], [0, 1], space=Euclidean(1), **options)
    assert caught.value.status is Status.INFEASIBLE


def test_a_speed_just_above_the_mean():
    curve = spline([0, 1], [0, 1], space=Euclidean(1), **REST, limits=[Limit("velocity", 1.01)])
    assert curve.cost == approx(4 * 1.01**2 / (4.5 * (1 - 1 / 1.01)), rel=1e-4)


def along_a_line(length, **options):
    return spline([0, 600], [[0, 0], [length, 0]], space=Euclidean(2), **REST, **options)


def clearance_from(*centres):
    return lambda t, points: np.linalg.norm(points[:, None] - np.array(centres), axis=2).min(1)


def closest_approach(curve, centre):
    """On a line along the first axis, within two metres of the centre."""
    ends = [brentq(lambda t, x=x: curve(t)[0] - x, 0, 600) for x in centre[0] + np.array([-2, 2])]
    return np.linalg.norm(curve(np.linspace(*ends, 20001)) - centre, axis=1).min()


@pytest.mark.parametrize("place", [3712.3, 6311.0])
@pytest.mark.parametrize("squared", [False, True])
def test_a_small_pillar_on_a_long_line_is_passed(place, squared):
    clearance = clearance_from(centre := (place, 0.03))
    limit = Limit(clearance, low=0.3)
    if squared:
        limit = Limit(lambda t, points: 0.3**2 - clearance(t, points) ** 2, 0)
    curve = along_a_line(1e4, limits=[limit])
    assert closest_approach(curve, centre) >= 0.3
    assert curve.cost == approx(6 * 1e4**2 / 600**3, rel=1e-4)


def test_the_peak_is_that_of_the_nearest_obstacle_and_not_of_the_nearest_sample():
    """The line passes the first at a break, and the second much nearer but between samples."""
    clearance = clearance_from((5000, 0.02), (3712.3, 0.01))
    curve = along_a_line(1e4, limits=[Limit(clearance, low=-1e9)], scheme=Galerkin(4, 4))
    peak, time, _ = curve.limits[0]
    assert peak == approx(0.01, rel=1e-3)
    assert curve(time)[0] == approx(3712.3, abs=1e-3)


@pytest.mark.parametrize("angle", [1e-2, 1e-3])
def test_a_small_cone_is_passed(angle):
    sun = np.array([np.cos(0.61), np.sin(0.61), angle / 10]) / np.hypot(1, angle / 10)
    limits = [Limit(lambda t, g: g[:, :, 0] @ sun, np.cos(angle))]
    curve = spline([0, 1], ABOUT_Z, space=SO(3), limits=limits, **REST)
    assert np.arccos(curve(np.linspace(0.5, 0.65, 20001))[:, :, 0] @ sun).min() >= angle


class Ceiling(lieopt.Inequality):
    def __init__(self, function):
        self.function = function

    def __call__(self, at):
        return self.function(at.t, at.point) - 0.2


@pytest.mark.parametrize("width", [1e-2, 2e-5])
@pytest.mark.parametrize("is_term", [False, True])
def test_a_limit_that_acts_for_a_short_time_is_a_target_at_its_end(width, is_term):
    def gated(t, x):
        return np.where((t > 0.4321 - width) & (t <= 0.4321), x, 0)

    given = {"terms": [Ceiling(gated)]} if is_term else {"limits": [Limit(gated, 0.2)]}
    curve = spline([0, 1], [0, 1], space=Euclidean(1), **given, **REST)
    assert curve(0.4321) <= 0.2 + 1e-7
    wanted = CubicSpline([0, 0.4321, 1], [0, 0.2, 1], bc_type="clamped")
    assert curve.cost == approx(np.trapezoid(wanted(T, 2) ** 2, T) / 2, rel=1e-4)


def test_steps_that_stride_over_an_obstacle_are_refused():
    clearance = clearance_from((0.37, 0.001))
    with pytest.raises(ConvergenceError, match=r"breaks limits\[0\] by .* more steps") as caught:
        along_a_line(1, limits=[Limit(clearance, low=0.01)], scheme=Galerkin(4, 4))
    curve = caught.value.result
    assert not curve.status.solved
    assert curve.limits[0].peak == approx(clearance(0, curve(600 * T)).min(), rel=1e-3)


@pytest.mark.parametrize("scheme", [Euler(30), Verlet(30), Galerkin(4, 4)], ids=repr)
def test_fixed_steps_that_follow_an_obstacle_keep_clear_of_it(scheme):
    clearance = clearance_from((0.37, 0.01))
    curve = along_a_line(1, limits=[Limit(clearance, low=0.1)], scheme=scheme)
    assert 0.1 - 1e-8 <= clearance(0, curve(600 * T)).min() < 0.101


class Careless(lieopt.Solver):
    """It returns a minimum whose velocity is 1 % too high."""

    def minimise(self, problem, scheme, guess, progress):
        found = lieopt.Newton().minimise(problem, scheme, guess, progress)
        found.path.coefficients = 1.01 * found.path.coefficients
        return found


def test_any_solver_is_audited_but_a_saved_result_opens(tmp_path):
    limits = [Limit("velocity", 1.2)]
    with pytest.raises(ConvergenceError, match=r"limits\[0\] on the velocity by 0.012") as caught:
        spline([0, 1], [0, 1], space=Euclidean(1), limits=limits, solver=Careless(), **REST)
    lieopt.save(tmp_path / "curve", caught.value.result)
    assert lieopt.load(tmp_path / "curve").limits[0].peak == approx(1.212, rel=1e-5)


def test_a_solve_that_gives_up_names_the_limit_that_is_broken():
    given = {"limits": [Limit("velocity", 1.05 / 600)], "solver": lieopt.Newton(3)}
    with pytest.raises(ConvergenceError, match=r"iteration limit .* breaks limits\[0\]"):
        along_a_line(1, **given)


def test_times_too_coarse_for_the_least_duration_are_refused():
    """The duration is 2.39, which these integers would round to 2."""
    given = {"limits": [Limit("acceleration", 0.7)], "time_cost": np.inf} | REST
    with pytest.raises(ValueError, match=r"times must be fine enough .* breaks limits\[0\]"):
        spline(17 * 10**17 + np.array([0, 5]), [0, 1], space=Euclidean(1), **given)
    curve = spline(1.7e9 + np.array([0, 5]), [0, 1], space=Euclidean(1), **given)
    assert curve.cost == approx(2 / 0.7**0.5, rel=1e-3)


@pytest.mark.parametrize("far", [1e30, 1e300])
@pytest.mark.parametrize(
    ("make", "peak"),
    [
        (lambda far: Limit("velocity", far), 1.5),
        (lambda far: Limit("velocity", [far] * 3, frame="spatial"), 1.5),
        (lambda far: Limit("acceleration", [far] * 3), 6),
        (lambda far: Limit("torque", far), 6 * 2.6),
        (lambda far: Limit(lambda t, g: g[:, 1, 0], far), np.sin(1)),
        (lambda far: Limit(lambda t, g: g[:, 0, 0], low=-far), np.cos(1)),
    ],
)
def test_a_very_distant_limit_has_no_effect(make, peak, far):
    curve = spline([0, 1], ABOUT_Z, space=SO(3), metric=INERTIA, limits=[make(far)], **REST)
    assert curve.cost == approx(6 * 2.6, rel=1e-7)
    assert curve.limits[0].peak == approx(peak, rel=1e-6)
    assert curve.limits[0].multiplier < 1e-20


@pytest.mark.parametrize("timing", [{"time_cost": 2.0}, {"free_times": True}])
def test_a_loss_that_discounts_nothing_leaves_the_chosen_times(timing):
    given = {"space": Euclidean(1), "sigma": 0.05, "limits": [Limit("velocity", 1.2)]} | timing
    plain, robust = (
        spline([0, 1, 2, 4], [0, 1, 1.5, 3], loss=loss, **given, **REST)
        for loss in (None, lieopt.Huber(10.0))
    )
    assert robust.cost == approx(plain.cost, rel=1e-4)
    assert_allclose(robust.times, plain.times, rtol=1e-2)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("scheme", [None, lieopt.Magnus(1e-9), Galerkin(6, 4)], ids=repr)
def test_data_that_lie_on_a_limit_are_within_it(scheme, unit):
    """The cubic from rest to rest touches both walls, and the parabola starts at its top speed."""
    given = {"space": Euclidean(1), "scheme": scheme}
    walls = [Limit(height, unit, low=0)]
    step = spline([0, 1], [0, unit], limits=walls, **given, **REST)
    assert step.cost / unit**2 == approx(6, rel=1e-4)
    braking = spline(
        [0, 1], [0, unit / 2], start=[unit], end="rest", limits=[Limit("velocity", unit)], **given
    )
    assert braking.cost / unit**2 == approx(0.5, rel=1e-4)


def test_free_times_do_not_depend_on_the_unit_of_length():
    points = np.array([[0, 0], [1, 0], [1, 4], [2, 4], [2, 3]])
    plain, tiny = (
        spline(
            range(5), unit * points, space=Euclidean(2), free_times=True,
            limits=[Limit("velocity", 2.2 * unit)],
        )
        for unit in (1, 1e-9)
    )  # fmt: skip
    assert tiny.cost / 1e-18 == approx(plain.cost, rel=1e-4)


def test_an_infeasible_limit_is_told_by_how_much_it_is_too_tight():
    """A unit step from rest to rest in unit time needs an acceleration of 4."""
    with pytest.raises(ConvergenceError, match=r"too tight by 0\.1\."):
        spline(
            [0, 1],
            [0, 1],
            space=Euclidean(1),
            start="rest",
            end="rest",
            limits=[Limit("acceleration", 3.9)],
        )
