"""Mountings, antennas, drifting biases and the covariance of velocities."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from flights import ACCEL, GYRO, Flight
from helpers import poses
from numpy.testing import assert_allclose
from pytest import approx
from rigs import POSE, Rig, sensed
from scipy.spatial.transform import Rotation

from lieopt import (
    SE,
    SO,
    Accelerations,
    Directions,
    Euclidean,
    Measurement,
    Positions,
    Rates,
    Sphere,
    spline,
)  # fmt: skip
from lieopt.problems.control import standard_form
from lieopt.problems.terms.base import Samples
from lieopt.splines.charts import ChartView
from lieopt.splines.curve import statement_of
from lieopt.splines.spaces import as_space


def wiener_posterior(order, t, sigma, at):
    """The covariance of x and ẋ at one time, from the Markov chain of the whole jet."""
    knots, i = np.union1d(t, at), np.arange(order)
    weights = np.array([factorial(k) for k in i[::-1]])
    hessian = np.zeros((len(knots) * order,) * 2)
    for j, h in enumerate(np.diff(knots)):
        powers = 2 * order - 1 - i[:, None] - i
        carry = sum(np.eye(order, k=k) * h**k / factorial(k) for k in i)
        rows, own = np.hstack([-carry, np.eye(order)]), slice(j * order, (j + 2) * order)
        hessian[own, own] += rows.T @ np.linalg.solve(
            h**powers / powers / np.outer(weights, weights), rows
        )
    hessian[(seen := order * knots.searchsorted(t)), seen] += sigma**-2
    first = order * knots.searchsorted(at)
    return np.linalg.inv(hessian)[first : first + 2, first : first + 2]


@pytest.mark.parametrize("order", [2, 3])
def test_the_velocitys_variance_is_that_of_a_wiener_process(order):
    t = np.array([0, 0.7, 1.1, 2.6, 3, 4.2, 5])
    curve = spline(t, np.sin(t), space=Euclidean(1), sigma=0.05, order=order)
    for at in 0.0, 1.1, 1.5, 4.9:
        expected = wiener_posterior(order, t, 0.05, at).diagonal()
        found = [curve.covariance(at, noise=0.05, derivative=k)[0, 0] for k in (0, 1)]
        assert_allclose(found, expected, rtol=1e-6)


def test_on_a_small_patch_of_a_sphere_it_is_that_of_the_plane():
    t = np.arange(8.0)
    flat = 1e-3 * np.c_[np.sin(t), np.cos(t / 2)]
    curves = (
        spline(t, np.c_[flat, np.sqrt(1 - (flat**2).sum(1))], space=Sphere(2), sigma=0.3),
        spline(t, flat, space=Euclidean(2), sigma=0.3),
    )
    found, expected = (each.covariance(2.5, noise=1e-4, derivative=1) for each in curves)
    assert_allclose(found[:2, :2], expected, atol=1e-3 * expected.max())
    with pytest.raises(ValueError, match="its variance is infinite"):
        spline(t, flat, space=Euclidean(2), order=1).covariance(1, derivative=1)


def test_a_drifting_bias_is_the_kalman_smoothers():
    """With exact points of a straight line and a stiff curve, the values are the bias and noise."""
    rng, t, knots = np.random.default_rng(0), np.arange(2001) / 100, np.arange(101) / 5
    values = 0.05 * rng.normal(size=len(t)).cumsum() / 10 + rng.normal(0, 0.2, len(t))
    sensor = Rates(t, 1 + values, sigma=0.2, bias_walk=0.05)
    curve = spline(knots, knots, space=Euclidean(1), metric=1e9, measurements=[sensor])
    steps = np.diff(np.eye(len(t)), axis=0)
    covariance = np.linalg.inv(steps.T @ steps / (0.05**2 / 100) + np.eye(len(t)) / 0.2**2)
    deviation = covariance[0, 0] ** 0.5
    assert_allclose(curve.bias_at(0, t), covariance @ values / 0.2**2, atol=0.4 * deviation)
    assert curve.bias_deviations[0] == approx(deviation, rel=0.01)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("metric", [1, "twists"])
@pytest.mark.parametrize("is_known", [False, True])
def test_each_sensors_derivatives_are_those_of_its_values(n, metric, is_known):
    rng, group, t = np.random.default_rng(n), SE(n), np.arange(4.0)
    pose, vectors = group.exp(rng.normal(size=group.dim)), rng.normal(size=(4, n))
    options = {"sigma": 1, "mounting": pose if is_known else True}
    sensors = [
        Rates(t, rng.normal(size=(4, group.dim - n)), bias=True, **options),
        Rates(t, rng.normal(size=(4, group.dim)), **options),
        Accelerations(t, vectors, gravity=np.ones(n), bias=True, **options),
        Directions(t, vectors, np.ones(n), **options),
        Positions(t, vectors, sigma=1, lever=pose[:n, n] if is_known else True),
    ]
    metric = np.diag(np.arange(1.0, group.dim + 1)) if metric == "twists" else metric
    plain = spline(
        t, group.exp(rng.normal(size=(4, group.dim)) / 3), space=group, order=3, metric=metric
    )
    statement = statement_of(plain)
    given = statement.arguments | {"measurements": sensors}
    view = ChartView(statement.chart, statement.clock, "spatial")
    dynamics = standard_form(plain.solution.problem).dynamics
    for term in type(statement.rig).read(given, as_space(group), view, 3, None).sensors:
        own = np.tile(rng.normal(size=term.parameters), (4, 1))
        jet, point = rng.normal(size=(4, term.depth, group.dim)), plain.solution.element(t)
        at = Samples(t, point if term.use_point else None, jet, own, np.arange(4), dynamics)
        weights = rng.normal(size=(4, term.entries))
        for found, expected in zip(
            term.derivatives(at, weights), at.differentiate(term, weights), strict=True
        ):
            assert_allclose(found, expected, atol=1e-4)


def test_summed_samples_give_the_curve_of_single_ones():
    rig = Rig(1, 12, late=0, walks=(0, 0))
    rates = rig.rates @ rig.mounting[:3, :3].T
    sigma = np.where(rig.rng.random(rates.shape) < 0.1, np.inf, GYRO)
    own = Measurement(
        rig.t, rates, lambda t, g, jet: jet[:, 0], derivatives=1, sigma=sigma, bias=True, delay=True
    )
    stated = {"space": SO(3), "sigma": POSE, "metric": 1}
    summed = spline(
        rig.fixes,
        rig.seen[:, :3, :3],
        **stated,
        measurements=[Rates(rig.t, rates, sigma=sigma, bias=True, delay=True)],
    )
    single = spline(rig.fixes, rig.seen[:, :3, :3], **stated, measurements=[own], guess=summed)
    assert summed.cost == approx(single.cost, rel=1e-7)
    assert len(summed.solution.breaks) == len(rig.fixes)
    assert_allclose(summed.covariance(5.0), single.covariance(5.0), rtol=1e-4, atol=1e-12)
    assert summed.delay_deviations[0] == approx(single.delay_deviations[0], rel=1e-4)


def test_a_mounting_is_found_when_the_body_spins_between_its_attitudes():
    axes, t = Rotation.from_rotvec([2, -1, 1.5]), np.arange(4001) / 200
    turns = [
        Rotation.from_rotvec(np.outer(8 * (t + h), [0, 0, 1])) * Flight(0, 1).turn(3 * (t + h))
        for h in (-1e-4, 0, 1e-4)
    ]
    rates = axes.inv().apply((turns[0].inv() * turns[2]).as_rotvec() / 2e-4)
    gyroscope = Rates(t, rates, sigma=0.01, mounting=True, bias=True)
    curve = spline(t[::200], turns[1][::200], space=SO(3), sigma=1e-3, measurements=[gyroscope])
    assert_allclose(curve.mountings[0], axes.as_matrix(), atol=1e-3)


def test_a_second_gyroscope_has_a_mounting_of_its_own():
    flight, axes = Flight(3, 10), Rotation.from_rotvec([2, -1, 1.5])
    t = flight.t[::3]
    second = Rates(t, axes.inv().apply(flight.rate(t)), sigma=GYRO, mounting=True)
    curve = flight.fit([*flight.unit(bias=True), second])
    assert_allclose(curve.mountings[2][:3, :3], axes.as_matrix(), atol=5e-3)


def test_an_antenna_far_from_the_origin_needs_no_whole_point():
    flight, lever, origin = Flight(2, 20), [0.5, -0.3, 0.8], np.array([4e5, 5e6, 100])
    t = np.arange(101) / 5
    places = flight.place(t) + flight.turn(t).apply(lever) + flight.rng.normal(0, 0.05, (len(t), 3))
    sensors = [Positions(t, origin + places, sigma=0.05, lever=lever), *flight.unit(bias=True)]
    ends = poses(np.eye(3), np.zeros((2, 3)))
    curve = spline([0, 20], ends, space=SE(3), order=3, sigma=np.inf, measurements=sensors)
    assert abs(curve(t)[:, :3, 3] - origin - flight.place(t)).std() < 0.02
    assert abs(curve(t)[:, :3, :3] - flight.turn(t).as_matrix()).max() < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_what_a_turn_about_one_axis_leaves_open_is_named(seed):
    rig = Rig(seed, 12, late=0, walks=(0, 0))
    rig.flight.sizes = 1, np.array([0, 0, 0.5])
    rng, sensor = rig.rng, sensed(rig.pose, rig.t, np.eye(4))
    unit = [
        replace(each, **{name: values + rng.normal(0, sigma, values.shape)}, delay=False)
        for each, name, values, sigma in zip(
            rig.unit(), ("velocities", "forces"), sensor, (GYRO, ACCEL), strict=True
        )
    ]
    rig.seen = rig.pose(rig.fixes) @ SE(3).exp(rng.normal(0, POSE, (len(rig.fixes), 6)))
    with pytest.warns(
        UserWarning,
        match=r"mounting of measurements\[0\] about its own axis \[.*1.0\].*"
        r"lever arm of measurements\[1\] along the body's axis \[.*1.0\]",
    ):
        curve = rig.fit(measurements=unit)
    assert (curve(rig.fixes) - rig.pose(rig.fixes)).std() < POSE / 2


@pytest.mark.parametrize("seed", range(4))
def test_a_few_poses_and_a_late_unit_converge(seed):
    rig = Rig(seed, 5, poses_rate=2, late=0.15, walks=(0, 0))
    curve = rig.fit(measurements=rig.unit(mounting=rig.mounting))
    assert curve.iterations < 15
    assert_allclose(curve.delays, rig.delay, atol=4 * max(curve.delay_deviations))


T, ONES = np.arange(3.0), np.ones((3, 3))


@pytest.mark.parametrize(
    ("make", "space", "message"),
    [
        (lambda: Rates(T, ONES, sigma=1, mounting=np.diag([1, 1, -1])), SO(3), "not a reflection"),
        (lambda: Rates(T, ONES, sigma=1, mounting=np.eye(2)), SO(3), r"shape \(3, 3\) or \(4, 4\)"),
        (lambda: Rates(T, ONES, sigma=1, mounting=[0, 0, 0, 1]), SO(3), "one rotation or rigid"),
        (lambda: Rates(T, ONES, sigma=1, mounting=True, frame="spatial"), SO(3), "frame='body'"),
        (lambda: Rates(T, ONES, sigma=1, mounting=True), Euclidean(3), r"SO\(n\) or SE\(n\)"),
        (lambda: Rates(T, ONES, sigma=1, bias_walk=-1), SO(3), "at least 0"),
        (lambda: Rates(T, ONES, sigma=1, bias_walk=[1, 2]), SO(3), "or 3 of them"),
        (lambda: Rates(T, ONES, sigma=0, bias_walk=1), SO(3), "above 0 with a bias_walk"),
        (lambda: Positions(T, ONES, sigma=1), SO(3), r"needs space=SE\(3\)"),
        (lambda: Positions(T, ONES, sigma=1, lever=[1, 2]), SE(3), "a vector like each"),
    ],
)
def test_refusals(make, space, message):
    points = ONES if isinstance(space, Euclidean) else [space.identity] * 3
    with pytest.raises(ValueError, match=message):
        spline(T, points, space=space, measurements=[make()])


def sighted(flight, t, sigma=0.02, **options):
    """The RMS error, over σ, of the attitudes that two directions give without a gyroscope."""
    noises, ways = flight.rng.normal(0, sigma, (2, len(t), 3)), [[0, 0, 1.0], [0.6, 0, 0.8]]
    seen = [
        flight.turn(t).inv().apply(way) + noise for way, noise in zip(ways, noises, strict=True)
    ]
    sensors = [Directions(t, *pair, sigma=sigma) for pair in zip(seen, ways, strict=True)]
    given = {"space": SO(3), "sigma": [3, np.inf], "measurements": sensors} | options
    curve = spline([0, 15], [np.eye(3)] * 2, **given)
    return (Rotation.from_matrix(curve(t)).inv() * flight.turn(t)).as_rotvec().std() / sigma


@pytest.mark.parametrize("seed", [1, 3, 10])
@pytest.mark.parametrize("margin", [0, 0.1])
def test_two_dense_directions_need_no_gyroscope(seed, margin):
    assert sighted(Flight(seed, 15), np.linspace(margin, 15 - margin, 3000)) < 0.3


def test_precise_samples_between_few_points_are_no_equalities():
    assert sighted(Flight(0, 15), np.linspace(0, 15, 250), 1e-3, order=3) < 1.5
