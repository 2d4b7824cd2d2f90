"""Poses, products, parts of one's own, and the inputs that `spline` takes."""

import pickle

import numpy as np
import pytest
from helpers import (
    AT_REST,
    SL2,
    directions,
    grid,
    poses,
    random_elements,
    rotations,
)
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.spatial import transform
from scipy.spatial.transform import Rotation

from lieopt import (
    SE,
    SO,
    Euclidean,
    Lagrangian,
    MatrixGroup,
    Mismatch,
    Problem,
    Product,
    Quadratic,
    RotationSpline,
    Sphere,
    Verlet,
    solve,
    spline,
)

SO3, SE3, LINE = SO(3), SE(3), Euclidean(1)


def test_poses_go_straight_unless_the_twist_energy_screws_them():
    ends = poses(
        Rotation.from_euler("z", [[0], [90]], degrees=True).as_matrix(), [[0, 0, 0], [1, 0, 0]]
    )
    assert_allclose(spline([0, 1], ends, space=SE3)(0.5)[:3, 3], [0.5, 0, 0], atol=1e-9)
    screw = spline([0, 1], ends, space=SE3, lagrangian=Quadratic(2))
    assert_allclose(screw(0.5)[:3, 3], [0.5, (1 - np.sqrt(2)) / 2, 0], atol=1e-9)


def test_a_long_track_far_from_the_origin():
    times, turns = rotations(count=10)
    positions, t = np.random.default_rng(0).uniform(0, 150, (10, 3)).cumsum(0), grid(times)
    expected = CubicSpline(times, positions, bc_type="natural")(t)
    for metric in (None, np.diag([1, 2, 3, 5, 5, 5])):
        for shift in (0, 5e6):
            curve = spline(times, poses(turns, positions + shift), space=SE3, metric=metric)
            assert_allclose(curve(t)[:, :3, 3] - shift, expected, rtol=0, atol=1e-6)
    screws = spline(times, poses(turns, positions), space=SE3, lagrangian=Quadratic(2))
    assert screws.distances.max() < 1e-8


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_metric_that_couples_rotation_and_position(order):
    """Moving the body's origin off its centre of mass couples them, and changes no energy."""
    times, points = random_elements(SE3, 0, 4)
    inertia, offset = np.diag([1, 2, 3, 2, 2, 2]), SE3.exp(np.array([0, 0, 0, 0.3, -0.5, 0.2]))
    metric = SE3.adjoint(offset).T @ inertia @ SE3.adjoint(offset)
    coupled = spline(times, points @ offset, space=SE3, metric=metric, order=order)
    assert coupled.cost == approx(
        spline(times, points, space=SE3, metric=inertia, order=order).cost, rel=2e-6
    )


def test_products_and_separate_tolerances():
    times, points = random_elements(SE3, 3)
    turns, positions, axes = points[:, :3, :3], points[:, :3, 3], points[:, :3, 0]
    alone = [
        spline(times, *part[:1], space=part[1], sigma=0.1)
        for part in ((turns, SO3), (positions, Euclidean(3)), (axes, Sphere(2)))
    ]
    together = spline(
        times, (turns, positions, axes), space=Product(SO3, Euclidean(3), Sphere(2)), sigma=0.1
    )
    assert together.cost == approx(sum(curve.cost for curve in alone), rel=1e-6)
    assert_allclose(
        together.velocity(3.0), np.concatenate([curve.velocity(3.0) for curve in alone]), atol=1e-3
    )
    assert_allclose(together(3.0)[2], alone[2](3.0), atol=1e-4)
    mixed = spline(times, points, space=SE3, sigma={"rotation": 0, "position": 0.1})
    assert mixed.cost == approx(spline(times, turns, space=SO3).cost + alone[1].cost, rel=1e-6)


def test_a_lagrangian_of_ones_own():
    class Tension(Lagrangian):
        order = 2

        def __call__(self, jet):
            return (jet[..., 1, 0] ** 2 + 4 * jet[..., 0, 0] ** 2) / 2 + 3 * jet[..., 0, 0]

    # x = a + b t + c cosh 2t + d sinh 2t, at rest at both ends; the odd term adds 3 × the rise
    curve = spline([0, 1], [0, 1], space=LINE, lagrangian=Tension(), **AT_REST)
    assert curve.cost == approx(2 / (1 - np.tanh(1)) + 3, rel=1e-6)


def test_a_mismatch_of_ones_own():
    class Pointing(Mismatch):
        def act(self, g):
            return g[..., 2]

        def residual(self, g, targets):
            return self.act(g) - targets

    times, points = directions()
    problem = Problem(Pointing(SO3), Quadratic(2), times - times[0], points)
    solution = solve(problem)
    assert_allclose(solution.element(problem.times)[..., 2], points, atol=1e-8)
    assert 0 < solution.cost < spline(times, points, space=Sphere(2)).cost  # spinning is free here


def test_scipy_objects_and_rough_input():
    times, points = rotations()
    expected = spline(times, points, space=SO3)(3.0)
    flipped = Rotation.from_quat(
        Rotation.from_matrix(points).as_quat() * (-1) ** np.arange(6)[:, None]
    )
    assert_allclose(spline(tuple(times), flipped, space=SO3)(3.0), expected, atol=1e-9)
    rounded = points.round(4).astype(np.float32)
    kept = rounded.copy()
    assert_allclose(spline(times, rounded, space=SO3)(3.0), expected, atol=3e-4)
    assert np.array_equal(rounded, kept)
    if hasattr(transform, "RigidTransform"):
        rigid = transform.RigidTransform.from_rotation(flipped)
        assert_allclose(spline(times, rigid, space=SE3)(3.0)[:3, :3], expected, atol=1e-7)


def test_pandas_columns():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(
        {"t": pandas.date_range("2020", periods=3, freq="s", tz="UTC"), "x": [0, 1, 0]},
        index=[7, 5, 3],
    )
    curve = spline(table.t, table.x, space=LINE)
    assert curve.energy == approx(3)
    assert curve(table.t) == approx([0, 1, 0], abs=1e-12)


def test_large_times_keep_their_digits():
    offsets, points = np.array([0, 1001, 2003, 3500]), rotations(count=4)[1]
    expected = spline(offsets, points, space=SO3)
    for origin in (
        np.int64(1_400_000_000_000_000_123),
        np.uint64(2**63 + 5),
        1.4e9,
        np.datetime64("2024-01-01T00:00:00.000000007"),
    ):
        shifts = offsets.astype(np.uint64) if isinstance(origin, np.uint64) else offsets
        curve = spline(origin + shifts, points, space=SO3)
        assert_allclose(curve(origin + shifts[1] + 1), expected(1002), atol=1e-9)
    assert_allclose(curve.velocity(origin), 1e9 * expected.velocity(0), rtol=1e-7)
    with pytest.raises(TypeError, match="same kind"):
        curve(0.0)


def test_repeated_times_and_long_gaps_in_a_recording():
    times = np.sort(np.concatenate([np.arange(300) / 300, 13 + np.arange(300) / 300, [0.5]]))
    noisy = Rotation.from_rotvec(
        np.sin(np.outer(times, [1, 2, 3]) / 4)
        + 1e-3 * np.random.default_rng(0).normal(size=(601, 3))
    )
    curve = spline(1.3e9 + times, noisy, space=SO3, sigma=0.01)
    assert 1e-3 < curve.distances.mean() < 2e-3
    with pytest.raises(ValueError, match="points 150 and 151"):
        spline(times, noisy, space=SO3)


def test_functions_of_time():
    times, points = random_elements(SE3, 0)
    curve = pickle.loads(pickle.dumps(spline(times, points, space=SE3)))
    for shape in ((), (0,), (2, 3)):
        assert curve(np.full(shape, 3)).shape == (*shape, 4, 4)
        assert curve.velocity(np.full(shape, 3), 1).shape == (*shape, 6)
    with pytest.raises(ValueError, match="extrapolate=True"):
        curve(0)
    late = times[-1] + np.array([1.0, 2.0])
    assert_allclose(
        np.diff(curve(late, extrapolate=True)[:, :3, 3].T)[:, 0],
        points[-1, :3, :3] @ curve.velocity(times[-1], frame="body")[3:],
        atol=1e-8,
    )
    assert repr(curve).startswith("Curve(SE(3), 6 points, cost=")


def test_a_guess_from_other_data_or_another_scheme():
    for space, (times, points) in ((SO3, rotations()), (Sphere(2), directions())):
        whole = spline(times, points, space=space, sigma=0.1)
        part = spline(times[1:], points[1:], space=space, sigma=0.1)
        assert spline(times[1:], points[1:], space=space, sigma=0.1, guess=whole).cost == approx(
            part.cost, rel=1e-6
        )
        stepped = spline(times, points, space=space, sigma=0.1, guess=whole, scheme=Verlet(200))
        assert stepped.error_estimate == approx(abs(stepped.cost / whole.cost - 1), rel=0.01)


def test_rotation_spline_keeps_the_quaternions_signs():
    given, t = Rotation.from_rotvec(np.outer(range(8), [0, 0, -1])), np.linspace(0, 7, 50)
    ours, theirs = (kind(range(8), given) for kind in (RotationSpline, transform.RotationSpline))
    assert_allclose(ours(t).as_quat(), theirs(t).as_quat(), atol=1e-9)
    assert_allclose(ours(4.5).as_quat(), theirs(4.5).as_quat(), atol=1e-9)


def test_rotation_spline_is_called_as_scipys_is():
    times, points = rotations()
    ours = RotationSpline(times, Rotation.from_matrix(points))
    theirs = transform.RotationSpline(grid(times, 2000), ours(grid(times, 2000)))
    t = times[1:] - 0.3
    assert ours(2.0).single
    assert_allclose(ours(t, 1), theirs(t, 1), atol=1e-6)
    assert_allclose(ours(t, 2), theirs(t, 2), atol=1e-4)
    assert_allclose(ours(100, 1), ours(times[-1], 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": np.eye(4)[:3]}, "scalar_first=True"),
        (
            {"points": [np.eye(3), np.diag([1, 1, -1]), np.eye(3)]},
            r"points\[1\] must be an element of SO\(3\)",
        ),
        ({"points": [np.eye(3), np.eye(3), 1.2 * np.eye(3)]}, r"points\[2\].*defect of 0.19"),
        ({"points": np.full((3, 3, 3), np.nan)}, r"points\[0, 0, 0\] must be finite"),
        ({"times": [0, 1]}, r"points must have shape \(2, 3, 3\)"),
        ({"times": [0, 2, 1]}, r"times\[2\] must be no earlier"),
        ({"times": [], "points": []}, "one or more"),
        ({"times": [0], "points": [np.eye(3)]}, "single instant"),
        ({"times": [0, 1], "points": [np.eye(3)] * 2, "order": 3}, "3 or more distinct times"),
        ({"order": 4}, "order must be 1, 2 or 3"),
        ({"order": 1, "start": "rest"}, "start must be free"),
        ({"periodic": True}, r"points\[2\] must equal points\[0\]"),
        ({"metric": -np.eye(3)}, "positive definite"),
        ({"metric": np.eye(2)}, "metric must have shape"),
        ({"start": [1, 2]}, "start must have 3 coordinates"),
        ({"frame": "world"}, "frame must be"),
        ({"sigma": "big"}, "'auto'"),
        ({"sigma": {"rotation": 1, "position": 1}}, "only on SE"),
        ({"space": "SO3"}, "space must be"),
        ({"space": Sphere(2), "points": np.eye(3), "frame": "body"}, "no meaning"),
        ({"space": Sphere(2), "points": np.eye(3), "metric": np.eye(2)}, "no meaning"),
        ({"space": Sphere(2), "points": np.eye(3), "start": [1, 0, 0]}, "tangent"),
        ({"space": Sphere(2), "points": 2 * np.eye(3)}, "unit vector"),
        (
            {"space": MatrixGroup(SL2), "points": [np.eye(2), np.eye(2), np.diag([-2, -0.5])]},
            r"points\[2\].*logarithm",
        ),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        spline(**{"times": [0, 1, 2], "points": rotations(count=3)[1], "space": SO3} | change)


class TestGeomstats:
    @pytest.fixture
    def geometry(self):
        for name in (
            "special_orthogonal",
            "special_euclidean",
            "hypersphere",
            "general_linear",
            "invariant_metric",
        ):
            pytest.importorskip(f"geomstats.geometry.{name}")
        return pytest.importorskip("geomstats.geometry")

    def test_its_spaces_are_accepted(self, geometry):
        pairs = [
            (geometry.special_orthogonal.SpecialOrthogonal(3), SO3, rotations()),
            (
                geometry.special_euclidean.SpecialEuclidean(3, equip=False),
                SE3,
                random_elements(SE3, 0),
            ),
            (geometry.hypersphere.Hypersphere(2), Sphere(2), directions()),
        ]
        general = MatrixGroup(np.eye(4).reshape(4, 2, 2))
        pairs.append(
            (
                geometry.general_linear.GeneralLinear(2, equip=False),
                general,
                random_elements(general, 0, 4),
            )
        )
        for theirs, ours, data in pairs:
            assert spline(*data, space=theirs).cost == approx(spline(*data, space=ours).cost)

    def test_another_kind_of_space_is_refused_as_such(self, geometry):
        with pytest.raises(TypeError, match="matrix Lie group with a basis"):
            spline([0, 1], np.eye(2), space=geometry.euclidean.Euclidean(2))

    def test_a_weighted_metric_is_refused(self, geometry):
        space = geometry.special_orthogonal.SpecialOrthogonal(3, equip=False)
        space.equip_with_metric(
            geometry.invariant_metric.InvariantMetric, metric_mat_at_identity=np.diag([1.0, 2, 3])
        )
        with pytest.raises(ValueError, match="metric="):
            spline(*rotations(), space=space)

    def test_exp_log_and_geodesics_agree(self, geometry):
        theirs, x = (
            geometry.special_euclidean.SpecialEuclidean(3),
            np.random.default_rng(0).normal(size=6) / 2,
        )
        assert_allclose(SE3.exp(x), theirs.exp(SE3.hat(x)), atol=1e-12)
        assert_allclose(SE3.hat(SE3.log(SE3.exp(x))), theirs.log(SE3.exp(x)), atol=1e-10)
        space, weights = (
            geometry.special_orthogonal.SpecialOrthogonal(3, equip=False),
            np.diag([1.0, 2, 3]),
        )
        space.equip_with_metric(
            geometry.invariant_metric.InvariantMetric, metric_mat_at_identity=weights
        )
        metric = [
            [space.metric.inner_product_at_identity(a, b) for a in SO3.basis] for b in SO3.basis
        ]
        middle, end = (space.metric.exp(SO3.hat(s * x[:3]), np.eye(3)) for s in (0.5, 1))
        geodesic = spline([0, 1], [np.eye(3), end], space=SO3, order=1, metric=metric)
        assert_allclose(geodesic(0.5), middle, atol=1e-3)  # the accuracy of geomstats' integrator
        assert abs(SO3.exp(SO3.log(SO3.project(end)) / 2) - middle).max() > 3e-3


def test_poses_without_their_last_row_and_several_tracks():
    times, points = random_elements(SE3, 0)
    assert spline(times, points[:, :3], space=SE3).cost == spline(times, points, space=SE3).cost
    tracks = np.stack([rotations(seed)[1] for seed in range(2)], axis=1)
    with pytest.raises(ValueError, match=r"Product\(\*\[SO\(3\)\] \* 2\)"):
        spline(times, tracks, space=SO3)
    assert len(spline(times, tuple(tracks.swapaxes(0, 1)), space=Product(*[SO3] * 2))(2.0)) == 2
