"""The duration and the inner times of a curve as unknowns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import SO, ConvergenceError, Euclidean, Limit, MultiStart, Rates, Status, spline

REST = {"start": "rest", "end": "rest"}
LINE = {"points": [0, 10], "space": Euclidean(1)} | REST
PLANE = np.array([[0, 0], [1, 0.2], [1.3, 2], [4, 2.5], [4.2, 3]])
TURNS = Rotation.from_rotvec([[0, 0, 0], [0.4, 0, 0.1], [0.6, 1.2, 0], [0, 1.4, 0.9]])


def cubic_energy(times, points, ends="natural"):
    a = CubicSpline(times, points, bc_type=ends)(times, 2)
    return (np.diff(times) * (a[1:] ** 2 + a[1:] * a[:-1] + a[:-1] ** 2).sum(1)).sum() / 6


@pytest.mark.parametrize("given", [1e-6, 1e6])
@pytest.mark.parametrize(("order", "factor"), [(1, 0.5), (2, 6)])
def test_a_price_of_time(given, order, factor):
    ends, power = REST if order > 1 else {}, 2 * order - 1
    curve = spline([5, 5 + given], [0, 10], space=Euclidean(1), order=order, time_cost=2, **ends)
    best = (power * factor * 100 / 2) ** (1 / (power + 1))
    assert_allclose(curve.times, [5, 5 + best], rtol=1e-5)
    assert curve.cost == approx(factor * 100 / best**power + 2 * best, rel=1e-8)


@pytest.mark.parametrize(
    ("limits", "least"),
    [
        ([Limit("velocity", 2), Limit("acceleration", 1)], 7),
        ([Limit("velocity", 2)], 5),
        ([Limit("acceleration", high=1, low=-4)], 5),
    ],
)
def test_the_least_duration_on_a_line(limits, least):
    curve = spline([0, 1], **LINE, limits=limits, time_cost=np.inf)
    assert least <= curve.cost == curve.times[-1] <= 1.001 * least
    assert curve.cost - least <= 1.1 * least * curve.error_estimate  # which is of first order
    assert curve(curve.times[-1]) == approx(10)


def test_what_a_limit_would_gain_in_time():
    curve = spline([0, 1], **LINE, limits=[Limit("acceleration", 2.5)], time_cost=np.inf)
    assert curve.limits[0].multiplier == approx(4 / (2 * 2.5), rel=5e-3)


@pytest.mark.parametrize(
    ("inertia", "rotvec", "torque", "published"),
    [
        ([1, 1, 1], [0, 0, np.pi], 1, 3.2431),  # Bilimoria and Wie (1993)
        ([5621, 4547, 2364], [np.radians(150), 0, 0], 50, 28.6304),  # Fleming et al. (2010)
    ],
)
def test_the_quickest_slew_leaves_the_axis_of_the_turn(inertia, rotvec, torque, published):
    ends, limits = Rotation.from_rotvec([[0, 0, 0], rotvec]), [Limit("torque", [torque] * 3)]
    body = {"space": SO(3), "metric": np.diag(inertia)} | REST
    curve = spline([0, 1], ends, **body, limits=limits, time_cost=np.inf)
    assert curve.cost == approx(published, rel=1e-3)
    assert abs(curve.torque(np.linspace(*curve.times, 20_001))).max() <= torque * (1 + 1e-6)


@pytest.mark.parametrize("ends", ["natural", "periodic", ((1, [1.0, 0]), (1, [0, 0.5]))])
@pytest.mark.parametrize("price", [None, 0.7])
def test_free_times_against_scipy(ends, price):
    points = np.vstack([PLANE, PLANE[:1]]) if ends == "periodic" else PLANE
    options = {"periodic": ends == "periodic"}
    options |= {} if isinstance(ends, str) else {"start": ends[0][1], "end": ends[1][1]}

    def cost(logarithms):
        times = np.append(0, np.exp(logarithms).cumsum())
        times = times if price else times / times[-1] * (len(points) - 1)
        return cubic_energy(times, points, ends) + (price or 0) * times[-1]

    times = np.arange(len(points))
    curve = spline(times, points, space=Euclidean(2), free_times=True, time_cost=price, **options)
    assert curve.cost == approx(cost(np.log(np.diff(curve.times))), rel=1e-7)
    assert curve.cost == approx(minimize(cost, np.zeros(len(points) - 1), tol=1e-12).fun, rel=1e-6)
    assert curve.iterations < 40  # as Newton's method should


def test_a_penalty_that_depends_on_time():
    options = {"space": SO(3), "start": [0.3, 0, 0], "sigma": 0.1}
    options["penalty"] = lambda t, g: (1 + np.sin(t)) * g[:, 0, 1] ** 2
    curve = spline([1, 2, 3, 4], TURNS, **options, time_cost=0.5)

    def cost(gap):
        return spline(1 + gap * np.arange(4), TURNS, **options).cost + 0.5 * 3 * gap

    gap = curve.times[1] - 1
    best = minimize_scalar(cost, bounds=(0.9 * gap, 1.1 * gap), options={"xatol": 1e-3})
    assert curve.cost == approx(best.fun, rel=3e-6)


def test_times_that_run_together():
    points = PLANE[[0, 1, 1, 2]]
    curve = spline(range(4), points, space=Euclidean(2), free_times=True)
    assert curve.times[1] == curve.times[2]
    assert curve.cost == approx(
        spline([0, 1, 3], PLANE[:3], space=Euclidean(2), free_times=True).cost
    )


def test_dates_gaps_searches_and_files(tmp_path):
    times = np.datetime64("2030-01-01") + np.arange(5).astype("m8[s]")
    points = np.insert(TURNS.as_matrix(), 2, np.nan, axis=0)
    options = {"space": SO(3), "nan_policy": "omit", "sigma": 0.05, "time_cost": 1.0}
    curve = spline(times, points, **options, free_times=True, solver=MultiStart(2))
    assert curve.times[0] == times[0]
    assert (np.diff(curve.times) > np.timedelta64(0)).all()
    again = spline(times, points, **options, free_times=True, guess=curve)
    assert again.cost == approx(curve.cost, rel=1e-6)
    lieopt.save(tmp_path / "curve", curve)
    loaded = lieopt.load(tmp_path / "curve")
    assert loaded.cost == curve.cost
    assert_allclose(loaded(loaded.times), curve(curve.times), atol=1e-14)
    assert_allclose(loaded.covariance(curve.times), curve.covariance(curve.times), atol=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_cost": np.inf}, "time_cost=inf needs a limit"),
        ({"time_cost": np.nan}, "time_cost must be one number above 0"),
        ({"time_cost": 1, "sigma": "auto"}, "time_cost cannot move the times of measurements"),
        ({"free_times": True, "rates": Rates([1], [[0, 0]], sigma=1)}, "free_times cannot move"),
        ({"free_times": True, "scheme": lieopt.Euler(9)}, "scheme must be Magnus"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        spline(range(5), PLANE, space=Euclidean(2), **options)


def test_a_limit_that_does_not_bound_the_duration():
    limits = [Limit("acceleration", 1)]
    with pytest.raises(ConvergenceError, match="chooses no duration") as caught:
        spline([0, 1], [0, 1], space=Euclidean(1), limits=limits, time_cost=np.inf)
    assert caught.value.status is Status.UNBOUNDED
