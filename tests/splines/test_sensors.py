"""Measurements, against SciPy, dense least squares, and the truth of simulations."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from flights import ACCEL, GRAVITY, GYRO, Flight
from helpers import poses
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.interpolate import BSpline, CubicSpline, make_smoothing_spline
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import (
    SE,
    SO,
    Accelerations,
    Cauchy,
    Directions,
    Euclidean,
    Measurement,
    Quadratic,
    Rates,
    Residual,
    spline,
)

pytestmark = pytest.mark.filterwarnings("error:the data do not determine")
RNG = np.random.default_rng(0)
T, FINE, PLACES = np.arange(6.0), np.linspace(0, 5, 51), RNG.normal(size=(6, 3))
TURNS = Rotation.from_rotvec(RNG.normal(size=(6, 3)).cumsum(0) / 3)


def angles(curve, flight, t):
    return (Rotation.from_matrix(curve(t)[:, :3, :3]).inv() * flight.turn(t)).magnitude()


def test_each_axis_is_a_smoothing_spline_with_its_own_sigma():
    curve = spline(T, PLACES, space=Euclidean(3), sigma=[[0.05, 0.3, 2]])
    for axis, sigma in enumerate([0.05, 0.3, 2]):
        expected = make_smoothing_spline(T, PLACES[:, axis], lam=sigma**2)(FINE)
        assert_allclose(curve(FINE)[:, axis], expected, atol=1e-8)


@pytest.mark.parametrize("junk", [np.nan, 1e9])
def test_a_free_coordinate_is_ignored_whatever_it_holds(junk):
    sigma, points = np.zeros((6, 6)), poses(TURNS.as_matrix(), PLACES)
    sigma[1, :3] = sigma[4, 5] = np.inf
    points[1, :3, :3] = points[4, 2, 3] = junk
    found = spline(T, points, space=SE(3), sigma=sigma)(FINE)
    height = CubicSpline(np.delete(T, 4), np.delete(PLACES[:, 2], 4), bc_type="natural")
    assert_allclose(found[:, 2, 3], height(FINE), atol=1e-6)
    assert_allclose(
        found[:, 0, 3], CubicSpline(T, PLACES[:, 0], bc_type="natural")(FINE), atol=1e-6
    )
    others = spline(np.delete(T, 1), TURNS[[0, 2, 3, 4, 5]], space=SO(3))
    assert_allclose(found[:, :3, :3], others(FINE), atol=1e-3)


def test_positions_keep_the_worlds_axes_under_the_twist_energy():
    sigma, points = np.zeros((6, 6)), poses(TURNS.as_matrix(), PLACES)
    sigma[2:4, 5], sigma[4, 3] = np.inf, 0.2
    curve = spline(T, points, space=SE(3), sigma=sigma, lagrangian=Quadratic(2))
    misses = (curve(T) - points)[:, :3, 3]
    assert_allclose(misses[sigma[:, 3:] == 0], 0, atol=1e-7)
    assert curve.cost - curve.energy == approx(misses[4, 0] ** 2 / 0.08, rel=1e-5)
    moved = curve(T)
    moved[2, 2, 3] += 0.02
    assert spline(T, moved, space=SE(3), lagrangian=Quadratic(2)).energy > curve.energy


def test_an_exact_velocity_is_a_clamped_end():
    given = np.array([1, -2, 0.5])
    curve = spline(T, PLACES, space=Euclidean(3), measurements=[Rates([3], [given], sigma=0)])
    expected = CubicSpline(T[:4], PLACES[:4], bc_type=("natural", (1, given)))
    assert_allclose(curve(FINE[:31]), expected(FINE[:31]), atol=1e-7)


def test_an_exact_direction_leaves_the_roll_free():
    look = Directions(T[1:-1], [0, 0, 2], TURNS[1:-1].apply([0, 0, 1]), sigma=0)
    options = {"space": SO(3), "start": "rest", "end": "rest"}
    curve = spline(T[[0, -1]], TURNS[[0, -1]], measurements=[look], **options)
    assert_allclose(curve(T)[:, :, 2], TURNS.apply([0, 0, 1]), atol=1e-7)
    assert curve.cost == approx(spline(T, curve(T), **options).cost, rel=1e-5)
    rolled = curve(T)
    rolled[2] = rolled[2] @ Rotation.from_rotvec([0, 0, 0.02]).as_matrix()
    assert spline(T, rolled, **options).cost > curve.cost


@pytest.mark.parametrize("count", [40, 3000])
def test_a_linear_model_is_least_squares_on_b_splines(count):
    """With many samples the mesh leaves out what only following their noise would gain."""
    rng, t = np.random.default_rng(count), np.linspace(0.05, 4.95, count)
    values = np.sin(t) + 0.3 * np.cos(t) + 0.2 + 0.1 * rng.normal(size=count)
    sensor = Measurement(
        t, values, lambda t, x, jet: x + 0.3 * jet[:, 0, 0], sigma=0.1, derivatives=1, bias=True
    )
    curve = spline(
        T, np.sin(T), space=Euclidean(1), sigma=0.05, order=3, measurements=[sensor], metric=1
    )
    knots = np.r_[[0] * 5, np.linspace(0, 5, 101), [5] * 5]
    basis, (x, weights) = BSpline(knots, np.eye(105), 5), np.polynomial.legendre.leggauss(3)
    nodes = (np.arange(100)[:, None] + (1 + x) / 2).ravel() / 20
    jerk = np.sqrt(np.tile(weights, 100) / 40)[:, None] * basis(nodes, 3)
    rows = np.vstack([jerk, basis(T) / 0.05, (basis(t) + 0.3 * basis(t, 1)) / 0.1])
    rows = np.column_stack([rows, np.r_[np.zeros(306), np.full(count, 10)]])
    best = np.linalg.lstsq(rows, np.r_[np.zeros(300), np.sin(T) / 0.05, values / 0.1])[0]
    assert_allclose(curve(FINE), basis(FINE) @ best[:-1], atol=1e-5 if count < 100 else 2e-3)
    assert curve.biases[0] == approx(best[-1], abs=1e-3)
    deviation = np.sqrt(np.linalg.inv(rows.T @ rows)[-1, -1])
    assert curve.bias_deviations[0] == approx(deviation, rel=1e-2)
    model = curve(t) + 0.3 * curve.velocity(t) + curve.biases[0]
    assert_allclose(curve.residuals[0][:, 0], values - model, atol=1e-10)


def test_ranges_to_beacons_place_a_curve():
    beacons, t = np.array([[0, 5], [6, -4], [-3, -3.0]]), np.linspace(0, 5, 90)
    truth, heard = np.column_stack([t, np.sin(t)]), beacons[np.arange(90) % 3]

    def distance(t, points, jet, beacon):
        return np.linalg.norm(points - beacon, axis=1)

    ranges = Measurement(t, distance(t, truth, None, heard), distance, sigma=1e-3, data=heard)
    curve = spline(
        [0, 5], truth[[0, -1]], space=Euclidean(2), sigma=1.0, measurements=[ranges], metric=1
    )
    assert_allclose(curve(t), truth, atol=3e-3)


@pytest.mark.parametrize("options", [{}, {"lagrangian": Quadratic(3, 0.1 * np.eye(6))}])
@pytest.mark.parametrize("rate", [10, 100])
def test_positions_and_an_inertial_unit_give_the_attitude(rate, options):
    flight = Flight(1, rate=rate)
    curve = flight.fit(flight.unit(bias=True), **options)
    assert angles(curve, flight, flight.t).max() < 0.08
    assert (
        abs(np.subtract(curve.biases, flight.biases)) < 4 * np.array(curve.bias_deviations)
    ).all()
    for misses, sigma in zip(curve.residuals, (GYRO, ACCEL), strict=True):
        assert 0.9 * sigma * (rate == 100) < misses.std() < 1.1 * sigma  # a few are followed


class Accelerometer(Residual):
    depth = 2

    def __init__(self, flight):
        self.times, self.sigma, self.forces = flight.t, ACCEL, flight.forces - flight.biases[1]

    def __call__(self, at):
        w, v, bend = at.jet[:, 0, :3], at.jet[:, 0, 3:], at.jet[:, 1, 3:]
        return bend + np.cross(w, v) - GRAVITY @ at.point[:, :3, :3] - self.forces[at.index]


@pytest.mark.parametrize("rate", [10, 100])
def test_ones_own_accelerometer_converges_as_the_built_in_one(rate):
    flight = Flight(2, 12, rate)
    own, gyro = Accelerometer(flight), flight.unit(bias=True)[0]
    built_in = Accelerations(flight.t, own.forces, sigma=ACCEL, gravity=GRAVITY)
    expected, found = flight.fit([gyro, built_in]), flight.fit([gyro], terms=[own], frame="body")
    assert_allclose(found(flight.t), expected(flight.t), atol=1e-3)
    assert found.iterations < 20


def test_a_planar_rig():
    t, fixes = np.arange(1201) / 100, np.arange(13.0)

    def pose(t):
        c, s = np.cos(np.sin(t)), np.sin(np.sin(t))
        return np.array([[c, -s, 3 * np.sin(0.8 * t)], [s, c, 2 * np.cos(t)], [0 * t, 0 * t, t**0]])

    truth, bend = (
        pose(t).transpose(2, 0, 1),
        np.column_stack([-1.92 * np.sin(0.8 * t), -2 * np.cos(t)]),
    )
    sensors = [
        Rates(t, np.cos(t)[:, None], sigma=0.01),
        Accelerations(t, np.vecdot(truth[:, :2, :2].mT, bend[:, None]), sigma=0.01, gravity=[0, 0]),
        Directions(t[::300], truth[::300, 0, :2], [1, 0], sigma=0.5),
    ]
    points, sigma = pose(fixes).transpose(2, 0, 1), [[np.inf, 0.01, 0.01]]
    curve = spline(fixes, points, space=SE(2), order=3, sigma=sigma, measurements=sensors)
    assert_allclose(curve(t), truth, atol=2e-3)


def test_a_loss_sets_wrong_samples_aside():
    flight = Flight(3)
    clean = flight.fit(flight.unit(bias=True))
    flight.forces[::37] += 20
    flight.rates[5::41] -= 3
    robust = flight.fit(flight.unit(bias=True, loss=Cauchy()))
    assert_allclose(robust(flight.t), clean(flight.t), atol=0.03)


def test_a_known_delay_is_earlier_times():
    flight = Flight(4, rate=20)
    sensors = flight.unit(delay=0.03)
    shifted = [replace(each, times=each.times - 0.03, delay=False) for each in sensors]
    assert flight.fit(sensors).cost == approx(flight.fit(shifted).cost, rel=1e-7)


def test_later_stamps_add_to_the_estimated_delay():
    flight, t = Flight(5), np.arange(151) / 10
    for late in 0, 0.04, -0.03:
        gyro = Rates(flight.t[5:-5] + late, flight.rates[5:-5], sigma=GYRO, bias=True, delay=True)
        curve = spline(t, flight.turn(t), space=SO(3), sigma=1e-4, measurements=[gyro])
        assert curve.delays[0] == approx(late, abs=3e-4)


@pytest.mark.slow
def test_bands_cover_the_truth():
    """`benchmarks/sensors.py` does the same for each axis, on many more."""
    flights = (Flight(seed, 20, 60, late=0.005) for seed in range(12))
    shares = np.mean([f.covered(f.fit(f.unit(bias=True, delay=True))) for f in flights], axis=0)
    assert 0.9 < shares[:3].mean() < 0.99
    assert 0.87 < shares[3:].mean() < 1


@pytest.mark.parametrize(
    ("flight", "options", "named"),
    [
        (Flight(6, reach=0), {"attitude": np.inf}, "the heading"),
        (Flight(7, reach=0, sway=0), {"attitude": np.inf}, "the bias of measurements"),
        (Flight(8), {"position": [0.3, 0.3, np.inf]}, "the position in coordinate 2"),
    ],
)
def test_what_is_undetermined_is_named(flight, options, named):
    with pytest.warns(UserWarning, match=f"the data do not determine.*{named}"):
        flight.fit(flight.unit(bias=True), **options)


def test_undetermined_keyframes_and_delays_are_named():
    sigma = np.zeros((6, 3))
    sigma[1:, 1] = np.inf
    with pytest.warns(UserWarning, match="how the curve moves in coordinate 1"):
        spline(T, PLACES, space=Euclidean(3), sigma=sigma)
    look = Directions(T, [0, 0, 1], [0, 1, 0], sigma=0.01)
    with pytest.warns(UserWarning, match=r"about the world's axis \[0.0, 1.0, 0.0\]"):
        spline(
            T,
            poses(TURNS.as_matrix(), PLACES),
            space=SE(3),
            sigma=[[np.inf] * 3 + [0] * 3],
            measurements=[look],
        )
    still = Flight(9, reach=0, sway=0)
    with pytest.raises(ValueError, match=r"do not determine the delay of measurements\[0\]"):
        still.fit(still.unit(delay=True))


def height(t, points, jet):
    return points[:, 2, 3]


def test_saving_and_pickling(tmp_path):
    flight, path = Flight(10, 12), tmp_path / "rig.npz"
    sun = Directions(
        flight.fixes, flight.turn(flight.fixes).inv().apply([1, 0, 1]), [1, 0, 1], sigma=0.02
    )
    barometer = Measurement(flight.fixes, flight.place(flight.fixes)[:, 2], height, sigma=0.1)
    curve = flight.fit([*flight.unit(bias=True, delay=True), sun, barometer])
    lieopt.save(path, curve)
    for again in lieopt.load(path, model=height), pickle.loads(pickle.dumps(curve)):
        assert_array_equal(again(flight.t), curve(flight.t))
        assert (again.delays, again.delay_deviations) == (curve.delays, curve.delay_deviations)
        assert_array_equal(again.residuals[2], curve.residuals[2])
    lieopt.save(
        path,
        flight.fit([barometer, replace(barometer, model=lambda *at: height(*at)), *flight.unit()]),
    )
    with pytest.raises(ValueError, match="your own in measurements"):
        lieopt.load(path)


def test_the_plot_shows_each_residual_over_its_sigma():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from lieopt import plot

    flight = Flight(11, rate=10)
    curve = flight.fit(flight.unit(bias=True))
    t, shown = plot.residuals(curve)[2].lines[1].get_data()
    assert_allclose([t, shown], [flight.t, curve.residuals[1][:, 1] / ACCEL])
    pyplot.close("all")


FORCES = {"times": T, "forces": PLACES, "sigma": 1, "gravity": GRAVITY}


@pytest.mark.parametrize(
    ("sensor", "options", "message"),
    [
        (lambda: Accelerations(**FORCES), {"order": 2}, "needs order 3"),
        (lambda: Accelerations(**FORCES), {"space": SO(3), "points": TURNS}, r"space=SE\(n\)"),
        (lambda: Accelerations(**FORCES | {"gravity": 9.81}), {}, "gravity must be a vector"),
        (lambda: Accelerations(**FORCES | {"times": T + 1}), {}, r"times\[5\] must be between"),
        (lambda: Accelerations(**FORCES | {"sigma": [1, 2]}), {}, "sigma must be one number"),
        (lambda: Accelerations(**FORCES | {"sigma": 0}, delay=True), {}, "above 0 with delay"),
        (lambda: Directions(T, [0, 0, 0], [0, 0, 1], sigma=1), {}, "seen must be a direction"),
        (lambda: Directions(T, [0, 1], [1, 0], sigma=1), {}, r"needs space=SO\(2\)"),
        (lambda: Measurement(T, PLACES, height, sigma=1), {}, "model must return real numbers"),
        (lambda: PLACES, {}, "must be a Rates, Accelerations"),
    ],
)
def test_refusals(sensor, options, message):
    stated = {"points": poses(TURNS.as_matrix(), PLACES), "space": SE(3), "order": 3} | options
    with pytest.raises((ValueError, TypeError), match=message):
        spline(T, measurements=[sensor()], **stated)
