import numpy as np
import pytest
from helpers import (
    HEISENBERG,
    LOCAL,
    SL2,
    angle_between,
    directions,
    each_case,
    flow,
    grid,
    integral,
    random_elements,
    rotations,
    slope,
)
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, make_interp_spline, make_smoothing_spline
from scipy.spatial import transform
from scipy.spatial.transform import Rotation

from lieopt import (
    SE,
    SO,
    Euclidean,
    Magnus,
    MatrixGroup,
    Newton,
    Sphere,
    spline,
)
from lieopt_quantum import SU

SO3, SE3, LINE = SO(3), SE(3), Euclidean(1)
FINE = Magnus(1e-11)


@each_case("curves")
def test_reference_costs(case):
    options = {key: case[key] for key in ("sigma", "order", "metric") if key in case}
    options["space"] = Sphere(2) if case["space"] == "sphere" else SO3
    options["solver"] = LOCAL
    curve = spline(case["times"], case["points"], **options)
    assert spline(case["times"], case["points"], **options | {"solver": None}).cost <= curve.cost
    assert abs(curve.cost / case["cost"] - 1) <= curve.error_estimate + 2e-9 <= 1e-6
    assert spline(case["times"], case["points"], **options, scheme=FINE).cost == approx(
        case["cost"], rel=2e-9
    )


@pytest.mark.parametrize("frame", ["spatial", "body"])
@pytest.mark.parametrize(
    "group",
    [SO(2), SO(4), SE(2), SE3, SU(2), SU(3), MatrixGroup(HEISENBERG), MatrixGroup(SL2)],
    ids=repr,
)
def test_a_curve_hits_its_points_and_follows_its_velocity(group, frame):
    times, points = random_elements(group, 0, 4)
    curve, t = spline(times, points, space=group), times[1:] - 0.3
    assert_allclose(curve(times), points, atol=1e-8)
    if frame == "spatial":
        path = flow(lambda s: group.hat(curve.velocity(s)), times, points[0])
    else:
        path = flow(lambda s: group.hat(curve.velocity(s, frame=frame)).T, times, points[0].T).mT
    assert_allclose(path, points[1:], atol=1e-6)
    for k in (1, 2):
        expected = slope(lambda s, k=k: curve.velocity(s, k - 1, frame), t, 1e-4)
        assert_allclose(curve.velocity(t, k, frame), expected, atol=1e-6)


@pytest.mark.parametrize("sigma", [0, 0.3])
def test_turns_about_one_axis_are_scalar_splines(sigma):
    rng = np.random.default_rng(0)
    times, angles = rng.uniform(0.2, 2, 30).cumsum(), rng.uniform(-1, 3, 30).cumsum()
    expected = (
        make_smoothing_spline(times, angles, lam=sigma**2)
        if sigma
        else CubicSpline(times, angles, bc_type="natural")
    )
    axis, t = np.array([2, 3, 6]) / 7, grid(times)
    curve = spline(times, Rotation.from_rotvec(np.outer(angles, axis)), space=SO3, sigma=sigma)
    assert (
        angle_between(curve(t), Rotation.from_rotvec(np.outer(expected(t), axis)).as_matrix()).max()
        < 1e-8
    )
    assert_allclose(
        spline(times, angles, space=LINE, sigma=sigma).velocity(t), expected(t, 1), atol=1e-8
    )


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_euclidean_splines_are_scipys(scale):
    rng = np.random.default_rng(1)
    times, points = rng.uniform(0.3, 2, 8).cumsum(), scale * rng.normal(size=(8, 2))
    points[-1] = points[0]
    natural = [(3, np.zeros(2)), (4, np.zeros(2))]
    pairs = [
        ({"order": 1}, make_interp_spline(times, points, 1)),
        ({"order": 3}, make_interp_spline(times, points, 5, bc_type=(natural, natural))),
        ({"periodic": True}, CubicSpline(times, points, bc_type="periodic")),
        (
            {"start": points[1], "end": "rest"},
            CubicSpline(times, points, bc_type=((1, points[1]), "clamped")),
        ),
    ]
    for options, expected in pairs:
        curve = spline(times, points, space=Euclidean(2), **options)
        assert_allclose(curve(grid(times)), expected(grid(times)), rtol=0, atol=1e-8 * scale)


@pytest.mark.parametrize(
    "times", [[0, 1e-4, 1, 2, 3], [0, 1, 1.0001, 1.0002, 1.0003, 2], 10.0 ** np.arange(-4, 1)]
)
def test_very_uneven_gaps(times):
    times = np.array(times)
    angles = np.sin(times) + 1e-5 * (-1) ** np.arange(len(times))
    expected = CubicSpline(times, angles, bc_type="natural")
    assert_allclose(
        spline(times, angles, space=LINE)(grid(times)), expected(grid(times)), atol=1e-7
    )
    source = spline(np.linspace(times[0], times[-1], 3), rotations(count=3)[1], space=SO3)
    for order in (2, 3):
        curve = spline(times, source(times), space=SO3, order=order)
        assert angle_between(curve(grid(times)), source(grid(times))).max() < 1
    assert spline(times, source(times), space=SO3).cost <= source.cost * (1 + 1e-6)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_a_gentle_recording_needs_no_confirming_step(sigma):
    times, points = rotations(count=200, step=0.01)
    curve = spline(times, points, space=SO3, sigma=sigma)
    confirmed = spline(times, points, space=SO3, sigma=sigma, scheme=Magnus(1e-11), guess=curve)
    assert curve.iterations == 2
    assert abs(curve.cost / confirmed.cost - 1) <= curve.error_estimate + 1e-11
    path = flow(lambda t: SO3.hat(curve.velocity(t)), times[:20], curve(times[0]))
    assert_allclose(path, curve(times[1:20]), atol=1e-7)


@pytest.mark.slow
def test_a_long_recording_takes_no_more_steps_and_knows_its_error():
    times = np.arange(10_000) / 100
    noise = 0.004 * np.random.default_rng(0).normal(size=(len(times), 3))
    points = Rotation.from_rotvec(np.sin(np.outer(times, [1, 1.7, 0.6])) + noise)
    curve = spline(times, points, space=SO3, sigma=0.01)
    exact = spline(times, points, space=SO3, sigma=0.01, scheme=Magnus(1e-12))
    assert curve.iterations == 2
    assert curve.error_estimate == approx(abs(curve.cost / exact.cost - 1), rel=0.5)
    assert_allclose(curve(times), exact(times), atol=1e-7)


def test_a_solve_that_is_down_to_rounding_ends():
    group = MatrixGroup(HEISENBERG)
    times, points = random_elements(group, 1851, count=4, step=0.01)
    finest = spline(times, points, space=group, scheme=Magnus(1e-12))
    assert finest.iterations < 20
    assert finest.cost == approx(spline(times, points, space=group).cost, rel=1e-6)


def test_acceleration_is_continuous_and_zero_at_free_ends():
    times, points = rotations()
    curve = spline(times, points, space=SO3, sigma=0.05)
    assert_allclose(
        curve.velocity(times[1:-1] - 1e-12, 1), curve.velocity(times[1:-1] + 1e-12, 1), atol=1e-9
    )
    assert_allclose(curve.velocity(times[[0, -1]], 1), 0, atol=1e-9)


@pytest.mark.parametrize("step", [0, 1e-12, 1e-8, 1e-4, np.pi - 1e-9, np.pi])
def test_awkward_steps(step):
    first = Rotation.from_rotvec([0.3, 0.2, 0.1])
    points = [
        first,
        first * Rotation.from_rotvec([step, 0, 0]),
        first * Rotation.from_rotvec([0, step, 0]),
    ]
    curve, again = (spline([0, 1, 2], points, space=SO3) for _ in range(2))
    assert curve.distances.max() < 1e-9
    assert np.array_equal(curve(0.5), again(0.5))


def test_a_tumbling_body_costs_nothing_under_its_inertia():
    inertia = np.diag([1.0, 2.0, 3.0])

    def euler(_, y):
        omega = y[:3]
        spin = np.linalg.solve(inertia, np.cross(inertia @ omega, omega))
        return np.append(spin, np.cross(y[3:].reshape(3, 3), omega))

    times = np.linspace(0, 5, 7)
    path = solve_ivp(
        euler, (0, 5), np.append([1, 0.7, 0.5], np.eye(3)), "DOP853", times, rtol=1e-13, atol=1e-13
    )
    points = path.y[3:].T.reshape(-1, 3, 3)
    assert spline(times, points, space=SO3).energy > 0.1
    for order in (2, 3):
        assert spline(times, points, space=SO3, metric=inertia, order=order).energy < 1e-10


def test_order_one_gives_geodesic_pieces():
    times, points = rotations()
    expected = transform.Slerp(times, Rotation.from_matrix(points))(grid(times)).as_matrix()
    assert_allclose(spline(times, points, space=SO3, order=1)(grid(times)), expected, atol=1e-9)


@pytest.mark.parametrize("sigma", [0, 0.2])
@pytest.mark.parametrize("frame", ["spatial", "body"])
@pytest.mark.parametrize("group", [SO3, SE3], ids=repr)
def test_given_ends(group, frame, sigma):
    times, points = random_elements(group, 1, 4)
    free = spline(times, points, space=group, sigma=sigma)
    start, end = free.velocity(times[[0, -1]], frame=frame)
    same = spline(times, points, space=group, sigma=sigma, start=start, end=end, frame=frame)
    assert same.cost == approx(free.cost, rel=1e-6)
    other = spline(
        times, points, space=group, sigma=sigma, start=start + 0.3, end=end - 0.2, frame=frame
    )
    assert_allclose(
        other.velocity(times[[0, -1]], frame=frame), [start + 0.3, end - 0.2], atol=1e-8
    )


@pytest.mark.parametrize("sigma", [0, 0.1])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("space", [SO3, Sphere(2)], ids=repr)
@pytest.mark.slow
def test_a_closed_curve_does_not_care_where_it_starts(space, order, sigma):
    points = (rotations if space is SO3 else directions)(2, 5)[1]
    first, second = (
        spline(
            range(6),
            points[np.arange(k, k + 6) % 5],
            space=space,
            periodic=True,
            sigma=sigma,
            order=order,
        )
        for k in (0, 2)
    )
    assert first.cost == approx(second.cost, rel=2e-6)
    assert_allclose(first(0), first(5), atol=1e-8)
    for k in range(order if order > 1 else 0):
        assert_allclose(first.velocity(0, k), first.velocity(5, k), atol=1e-7)


def test_a_closed_curve_whose_holonomy_must_change_much():
    points = (
        np.array([[-6, -9, 99], [-31, -10, 95], [32, -75, 57], [-34, 67, 66], [-6, -9, 99]]) / 100
    )
    curve = spline([0, 1, 2.5, 3, 4.2], points, space=Sphere(2), periodic=True)
    assert_allclose(curve.velocity(0, 1), curve.velocity(4.2, 1), atol=1e-7)
    assert curve.iterations < 100


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("sigma", [1e3, 1e6])
@pytest.mark.slow
def test_a_huge_sigma_gives_a_geodesic(sigma, periodic):
    times, points = directions(count=30)
    points[-1] = points[0] if periodic else points[-1]
    curve = spline(times, points, space=Sphere(2), sigma=sigma, periodic=periodic)
    assert curve.energy < 0.01 * curve.cost


@pytest.mark.parametrize("seed", [2, 8])
def test_a_closed_curve_under_a_huge_sigma_makes_whole_turns_on_a_great_circle(seed):
    times, points = directions(seed, count=30)
    points[-1] = points[0]
    curve = spline(times, points, space=Sphere(2), sigma=1e8, periodic=True)
    samples = curve(np.linspace(times[0], times[-1], 101))
    steps = 2 * np.arcsin(np.linalg.norm(np.diff(samples, axis=0), axis=1) / 2)
    assert_allclose(steps, 2 * np.pi * round(steps.sum() / (2 * np.pi)) / 100, atol=1e-8)
    assert np.linalg.svd(samples)[1][2] < 1e-8


def test_fast_given_ends():
    for rate in (4, 7):
        spin = {"start": [0, 0, rate], "end": [0, 0, rate], "solver": Newton(search=True)}
        ends = Rotation.from_rotvec([[0, 0, 0], [0, 0, rate]])
        assert spline([0, 1], ends, space=SO3, **spin).cost < 1e-20
    expected = CubicSpline(range(4), [0, 1, 0, 2], bc_type=((1, 1e7), "natural"))
    assert spline(range(4), [0, 1, 0, 2], space=LINE, start=1e7)(0.5) == approx(
        expected(0.5), rel=1e-9
    )


def test_the_sphere():
    times, points = directions()
    start = np.cross(points[0], [1, 0, 0])
    for sigma in (0, 0.1):
        curve = spline(times, points, space=Sphere(2), sigma=sigma, start=start, end="rest")
        energy = integral(
            lambda t, c=curve: (np.cross(c(t), c.velocity(t, 1)) ** 2).sum(-1) / 2, times
        )
        assert curve.energy == approx(energy, rel=1e-6)
        assert_allclose(
            curve.velocity(times[0]), start - start @ curve(times[0]) * curve(times[0]), atol=1e-8
        )
        assert_allclose(curve.velocity(times[1] + 0.1), slope(curve, times[1] + 0.1), atol=1e-8)
    padded = spline(times, np.pad(points, [(0, 0), (2, 0)]), space=Sphere(4))
    assert padded.cost == approx(spline(times, points, space=Sphere(2)).cost, rel=1e-6)


def test_antipodal_neighbours():
    for points in (
        [[0, 0, 1], [0, 0, -1]],
        [[0, 0, 1], [0, 0, -1], [0, 0, 1]],
        [[1, 0, 0], [-1, 0, 0], [0, 1, 0]],
    ):
        times = [0, 2, 4 if points[-1][2] else 3][: len(points)]
        curve, again = (spline(times, points, space=Sphere(2)) for _ in range(2))
        assert curve.cost < 1e-16
        assert_allclose(curve(times), points, atol=1e-9)
        assert np.array_equal(curve(1), again(1))
