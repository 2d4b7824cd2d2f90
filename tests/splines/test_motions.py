"""Stops, accelerations at the ends, limits on the jet, obstacles, and the verdicts on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import SO, ConvergenceError, Euclidean, Limit, Status, spline
from lieopt_quantum import quantum_spline

REST = {"start": "rest", "end": "rest"}
STILL = {"velocity": [0], "acceleration": [0]}
X = np.array([[0, 1], [1, 0]]) / 2


def quickest(points, limits, **options):
    points = np.reshape(points, (len(points), -1)).astype(float)
    stated = {"space": Euclidean(points.shape[1]), "time_cost": np.inf} | REST | options
    return spline(np.arange(len(points)), points, limits=limits, **stated)


def test_a_stop_parts_the_curve_into_clamped_splines(tmp_path):
    times, points = np.array([0, 1, 2.5, 3, 4.2]), np.array([0, 2, 1, 1.5, -1])
    curve, t = spline(times, points, space=Euclidean(1), stops=[2]), np.linspace(0, 2.5, 50)
    first = CubicSpline(times[:3], points[:3], bc_type=("natural", "clamped"))
    assert_allclose(curve(t), first(t), atol=1e-8)
    lieopt.save(tmp_path / "curve", curve)
    assert lieopt.load(tmp_path / "curve").cost == curve.cost


def test_a_tour_with_stops_takes_as_long_as_its_legs():
    points = np.random.default_rng(3).normal(0, 2, (4, 2)).cumsum(0)
    legs = np.linalg.norm(np.diff(points, axis=0), axis=1)
    tour = quickest(points, [Limit("acceleration", 1)], free_times=True, stops=[1, 2])
    assert_allclose(np.diff(tour.times), 2 * np.sqrt(legs), rtol=2e-3)


def test_accelerations_at_the_ends_give_scipys_quintic():
    times, points, t = [0, 1, 3, 4], [0.0, 1, -1, 2], np.linspace(0, 4, 50)
    ends = {"start": {"velocity": [1], "acceleration": [-2]}, "end": {"acceleration": [3]}}
    curve = spline(times, points, space=Euclidean(1), order=3, **ends)
    conditions = [(1, 1.0), (2, -2.0)], [(2, 3.0), (4, 0.0)]
    assert_allclose(
        curve(t), make_interp_spline(times, points, 5, bc_type=conditions)(t), atol=1e-7
    )


@pytest.mark.parametrize("frame", ["body", "spatial"])
def test_an_acceleration_is_given_in_the_frame(frame):
    turns = Rotation.from_rotvec([[0.3, 0, 0], [0.5, 1, 0], [0, 1, 1]])
    end = {"velocity": [0.2, -0.4, 0.1], "acceleration": [1, 0.5, -1]}
    curve = spline([0, 1, 2], turns, space=SO(3), order=3, end=end, frame=frame, sigma=0.05)
    assert_allclose([curve.velocity(2, k, frame) for k in (0, 1)], list(end.values()), atol=1e-7)


@pytest.mark.parametrize(("length", "least"), [(2, 4.0), (10, 8.0), (5000, 2503.0)])
def test_the_s_curve(length, least):
    limits = [Limit("velocity", 2), Limit("acceleration", 1), Limit("jerk", 1)]
    curve = quickest([0, length], limits, order=3, start=STILL, end=STILL)
    assert curve.cost == approx(least, rel=1e-3)


@pytest.mark.parametrize("length", [0.01, 0.3])
def test_a_body_that_can_coast_does_not_turn_back(length):
    """A longer duration is feasible only if it leaves time to brake, return and speed up again."""
    curve = quickest([0, length], [Limit("acceleration", 1)], start=[1], end=[1])
    assert curve.cost == approx(2 * (np.sqrt(1 + length) - 1), rel=1e-3)


def test_a_body_that_cannot_brake_in_time_turns_back():
    curve = quickest([0, 0.1], [Limit("acceleration", 1)], start=[1])
    assert curve.cost == approx(1 + 2 * np.sqrt(0.4), rel=1e-3)


@pytest.mark.parametrize("gap", [1e-5, 1e-9])
def test_points_that_all_but_coincide(gap):
    curve = quickest([0, 0.36, 0.36 + gap, 1], [Limit("acceleration", 2)], free_times=True)
    assert curve.cost == approx(2**0.5, rel=1e-3)


def test_a_limit_on_a_function_of_the_velocity_is_that_on_the_velocity():
    ends = Rotation.from_rotvec([[0, 0, 0], [1, 0.5, -0.4]])
    sides = np.array([0.55, 0.3, 0.3])
    shares = Limit(lambda t, g, jet: jet[:, 0] / sides, 1, low=-1, derivatives=1)
    named, own = (
        spline([0, 2], ends, space=SO(3), limits=[limit], **REST)
        for limit in (Limit("velocity", sides), shares)
    )
    assert own.cost == approx(named.cost, rel=1e-4)
    assert own.limits[0].peak == approx(1, abs=1e-5)


def test_equal_sides_hold_an_axis():
    ends = Rotation.from_rotvec([[0, 0, 0], [0.9, 0.6, 0.3]])
    held = Limit("velocity", [0], low=[0], axes=[2])
    curve = spline([0, 1], ends, space=SO(3), limits=[held], **REST)
    assert abs(curve.velocity(np.linspace(0, 1, 999), frame="body")[:, 2]).max() < 1e-6
    assert curve.distances.max() < 1e-6


def one_way(areas, **options):
    halves = np.cumsum(areas) / 2
    targets = np.column_stack([np.cos(halves), -1j * np.sin(halves)])
    given = {"controls": [X], "bounds": [(0, 20)]} | REST | options
    return quantum_spline([1, 0], [1, 2, 3], targets, **given)


@pytest.mark.parametrize("areas", [[0, np.pi, 0], [2.9, 0, 2.7]])
def test_a_pulse_that_must_idle_on_its_bound(areas):
    """It cannot go back, so each area costs what it does from rest to rest."""
    pulse = one_way(areas, solver=lieopt.Newton(search=False))
    assert pulse.cost == approx(6 * np.square(areas).sum(), rel=1e-4)


def test_a_whole_turn_is_cheaper_than_idling():
    angle = CubicSpline(range(4), np.cumsum([0, 2.9, 2 * np.pi, 2.7]), bc_type="clamped")
    energy = np.mean(angle((np.arange(3000) + 0.5) / 1000, 2) ** 2) * 3 / 2
    assert one_way([2.9, 0, 2.7]).cost == approx(energy, rel=1e-4)


@pytest.mark.parametrize("thickness", [0.3, 0.003])
def test_a_wall_across_the_straight_way_is_passed(thickness):
    """The curve passes its end at half time, as a spline through that point would."""

    def clearance(t, x):
        return np.hypot(x[:, 0] - 2, np.maximum(abs(x[:, 1]) - 0.5, 0)) - thickness

    given = {"space": Euclidean(2)} | REST
    curve = spline([0, 2], [[0, 0], [4, 0]], limits=[Limit(clearance, low=0)], **given)
    through = spline([0, 1, 2], [[0, 0], [2, 0.5 + thickness], [4, 0]], **given)
    assert curve.cost == approx(through.cost, rel=1e-4)


@pytest.mark.parametrize("share", [0.34567, 0.5])
def test_a_pillar_that_is_tiny_beside_the_way(share):
    """A free beam that is pushed aside by d at a and b from its ends has the energy 3d²/2a²b²."""
    pillar = Limit(lambda t, x: np.linalg.norm(x - [1e4 * share, 0.05], axis=1), low=0.3)
    curve = spline([0, 1], [[0, 0], [1e4, 0]], space=Euclidean(2), limits=[pillar])
    assert curve.cost == approx(1.5 * (0.25 / (share * (1 - share))) ** 2, rel=1e-4)


def test_infeasibility_is_proved_only_of_a_convex_problem():
    slow, ends = [Limit("velocity", 0.9)], Rotation.from_rotvec([[0, 0, 0], [1, 0, 0]])
    for points, space, is_proved in ([0, 1], Euclidean(1), True), (ends, SO(3), False):
        with pytest.raises(ConvergenceError, match="proved" if is_proved else "local") as caught:
            spline([0, 1], points, space=space, limits=slow)
        assert (caught.value.status, caught.value.proved) == (Status.INFEASIBLE, is_proved)


def test_equal_points_at_rest_have_no_least_time():
    with pytest.raises(ConvergenceError, match="nothing has to move"):
        quickest([1, 1], [Limit("acceleration", 1)])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"stops": [3]}, ValueError, "an index of the 3 points"),
        ({"stops": [0.5]}, TypeError, "the points' indices"),
        ({"stops": [1], "order": 1}, ValueError, "order 2 or more"),
        ({"stops": [0], "start": [1]}, ValueError, "start must be at rest"),
        ({"end": {"acceleration": [0]}}, ValueError, "only at order 3"),
        ({"end": {"jerk": [0]}}, ValueError, "'velocity' and 'acceleration'"),
        ({"limits": [Limit(np.add, 1, derivatives=3)]}, ValueError, "at most the order"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        spline([0, 1, 2], [0, 1, 3], space=Euclidean(1), **options)


@pytest.mark.parametrize("n", np.arange(1, 3))
def test_a_dimension_may_be_one_of_numpys_integers(n):
    assert_allclose(spline([0, 1], np.outer([0, 2], np.ones(n)), space=Euclidean(n))(0.5), 1)
