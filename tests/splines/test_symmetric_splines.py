import pickle

import numpy as np
import pytest
from geometries import Disc, Plain, distance, isometry, scattered, squared_acceleration
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.interpolate import CubicSpline, make_interp_spline, make_smoothing_spline
from scipy.stats import special_ortho_group

from lieopt import (
    SE,
    SPD,
    Grassmann,
    Hyperbolic,
    Magnus,
    MultiStart,
    Product,
    Sphere,
    Verlet,
    spline,
)

TIMES, T = np.array([0, 1, 2.2, 3, 4]), np.linspace(0, 4, 17)
every_space = pytest.mark.parametrize("space", [SPD(2), Hyperbolic(3), Grassmann(4, 2)], ids=repr)


@every_space
def test_the_cost_and_the_velocities_are_those_of_the_points(space):
    points = scattered(space, 5)
    curve = spline(TIMES, points, space=space, sigma=0.2)
    t = np.linspace(0, 4, 801)
    dense = make_interp_spline(t, curve(t), 5)
    assert_allclose(curve.velocity(T), dense(T, 1), atol=1e-5)
    assert_allclose(curve.velocity(T, 1), dense(T, 2), atol=3e-3)
    bending = squared_acceleration(space, dense(t), dense(t, 1), dense(t, 2))
    assert curve.energy == approx(np.trapezoid(bending, t) / 2, rel=1e-4)
    pairs = zip(curve(TIMES), points, strict=True)
    assert curve.distances == approx([distance(space, *pair) for pair in pairs], rel=1e-6)
    assert_array_equal(pickle.loads(pickle.dumps(curve)).velocity(T), curve.velocity(T))


@every_space
@pytest.mark.parametrize(("order", "sigma"), [(1, 0.3), (2, 0.0), (2, 0.2), (3, 0.0)])
def test_invariance_under_isometries(space, order, sigma):
    points, move = scattered(space, 5), isometry(space)
    options = {"space": space, "order": order, "sigma": sigma, "scheme": Magnus(1e-9)}
    start = spline([0, 1], points[[0, 3]], space=space).velocity(0) if order == 2 else None
    curve = spline(TIMES, points, start="free" if start is None else start, **options)
    moved = spline(TIMES, move(points), start="free" if start is None else move(start), **options)
    assert moved.cost == approx(curve.cost, rel=1e-8)
    assert_allclose(moved(T), move(curve(T)), rtol=1e-4, atol=1e-4)
    if start is not None and not sigma:
        assert_allclose(curve.velocity(0), start, atol=1e-8)


@pytest.mark.parametrize("sigma", [0.0, 0.3])
def test_commuting_matrices_follow_the_spline_of_their_logarithms(sigma):
    logs, axes = np.random.default_rng(0).normal(size=(5, 3)), special_ortho_group.rvs(3, 1, 0)
    curve = spline(TIMES, axes * np.exp(logs)[:, None] @ axes.T, space=SPD(3), sigma=sigma)
    wanted = CubicSpline(TIMES, logs, bc_type="natural")(T)
    if sigma:
        wanted = np.transpose([make_smoothing_spline(TIMES, y, lam=sigma**2)(T) for y in logs.T])
    assert_allclose(curve(T), axes * np.exp(wanted)[:, None] @ axes.T, atol=1e-7)


@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_near_lines_are_directions(sigma):
    directions = scattered(Sphere(2), 5, 0.3)
    sphere = spline(TIMES, directions, space=Sphere(2), sigma=sigma)
    bases = directions[..., None] * np.array([1, -2, 3, -1, 1e-9])[:, None, None]
    lines = spline(TIMES, bases, space=Grassmann(3, 1), sigma=sigma)
    assert lines.cost == approx(sphere.cost, rel=1e-6)
    assert_allclose(lines(T), sphere(T)[..., None] * sphere(T)[:, None], atol=1e-6)


@pytest.mark.parametrize("space", [Sphere(3), SPD(2)], ids=repr)
def test_an_action_alone_gives_the_same_curve(space):
    points = scattered(space, 5, 0.6)
    ours, plain = (spline(TIMES, points, space=s, sigma=0.1) for s in (space, Plain(space)))
    assert plain.cost == approx(ours.cost, rel=1e-6)
    assert_allclose(plain.velocity(T, 1), ours.velocity(T, 1), atol=1e-5)


def test_the_disc_is_the_hyperboloid():
    points = scattered(Hyperbolic(2), 5)

    def flat(x):
        return (x[..., 1] + 1j * x[..., 2]) / (1 + x[..., 0])

    options = {"sigma": 0.1, "scheme": Magnus(1e-11)}
    curve = spline(TIMES, points, space=Hyperbolic(2), **options)
    assert_allclose(
        spline(TIMES, flat(points), space=Disc(), **options)(T), flat(curve(T)), atol=1e-6
    )
    steered = spline(TIMES, flat(points), space=Disc(), sigma=0.1, start=0.2 - 0.1j)
    assert steered.velocity(0) == approx(0.2 - 0.1j)


@every_space
def test_a_period_closes_smoothly(space):
    curve = spline(TIMES, scattered(space, 4)[[0, 1, 2, 3, 0]], space=space, periodic=True)
    for derivative in 0, 1:
        assert_allclose(*curve.velocity([0, 4], derivative), atol=1e-6)


def test_a_product_is_its_factors():
    spaces = SPD(2), Hyperbolic(1), SE(2)
    points = (*(scattered(space, 5) for space in spaces[:2]), SE(2).exp(np.eye(5, 3)))
    starts = (
        np.diag([1.0, -0.5]),
        spline([0, 1], points[1][:2], space=spaces[1]).velocity(0),
        [1, 0, 2],
    )
    triples = zip(spaces, points, starts, strict=True)
    parts = [spline(TIMES, p, space=space, start=start) for space, p, start in triples]
    start = np.concatenate([np.ravel(start) for start in starts])
    whole = spline(TIMES, points, space=Product(*spaces), start=start)
    assert whole.cost == approx(sum(part.cost for part in parts), rel=2e-6)
    assert_allclose(whole.velocity(0), start, atol=1e-7)
    assert_allclose(whole(T)[0], parts[0](T), atol=1e-3)


@every_space
def test_the_automatic_sigma_removes_noise(space):
    t, group = np.linspace(0, 3, 60), space.group
    frames = group.exp(0.5 * np.sin(np.outer(t, np.linspace(0.5, 1.5, group.dim))))
    truth, noisy = (
        space.act(frames, space.base_point),
        space.act(frames, scattered(space, 60, 0.05)),
    )
    curve = spline(t, noisy, space=space, sigma="auto")
    assert np.linalg.norm(curve(t) - truth) < 0.5 * np.linalg.norm(noisy - truth)


def test_other_schemes_solvers_and_guesses_agree():
    points, options = scattered(SPD(2), 5), {"space": SPD(2), "sigma": 0.3}
    curve = spline(TIMES, points, **options)
    other = spline(TIMES[1:], points[1:], **options)
    for more in {"solver": MultiStart(4)}, {"guess": curve}, {"guess": other}:
        assert spline(TIMES, points, **options, **more).cost == approx(curve.cost, rel=2e-6)
    assert spline(TIMES, points, **options, scheme=Verlet(200)).cost == approx(curve.cost, rel=1e-3)


@pytest.mark.parametrize("sigma", [0.0, 0.1])
@pytest.mark.parametrize(
    "columns", [[[0, 1], [2, 3]], [[0, 1], [2, 3], [0, 1]], [[0, 1], [0, 2], [1, 3]]]
)
def test_subspaces_at_right_angles(columns, sigma):
    bases, times = np.eye(4)[columns].mT, range(len(columns))
    curve, again = (spline(times, bases, space=Grassmann(4, 2), sigma=sigma) for _ in range(2))
    points = curve(np.linspace(0, times[-1], 9))
    assert_array_equal(points, again(np.linspace(0, times[-1], 9)))
    assert_allclose(points @ points, points, atol=1e-9)
    assert_allclose(curve(times), bases @ bases.mT, atol=0.1 if sigma else 1e-8)


def test_a_long_noisy_series_takes_few_steps():
    curve = spline(range(600), scattered(SPD(3), 600), space=SPD(3), sigma=1.0)
    assert curve.iterations <= 6


@pytest.mark.parametrize("periodic", [False, True])
def test_windows_lead_to_the_same_minimum_at_once(periodic, monkeypatch):
    rng = np.random.default_rng(0)
    times, points = np.sort(rng.uniform(0, 400, 400)), scattered(SPD(2), 400)
    times[100], points[-1] = times[99], points[0]
    options = {"space": SPD(2), "sigma": rng.uniform(0.5, 1.5, 400), "periodic": periodic}
    whole = spline(times, points, **options)
    monkeypatch.setattr("lieopt.solvers.guesses.windows._WINDOW", 100)
    cut = spline(times, points, **options)
    assert cut.cost == approx(whole.cost, rel=1e-6)
    assert periodic or cut.history[0].step < 0.01 * whole.history[0].step


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": np.eye(2)}, r"metric .* no meaning on SPD\(n=2\)"),
        ({"frame": "body"}, r"frame has no meaning on SPD\(n=2\)"),
        ({"start": [[0, 1], [0, 0]]}, "start must be tangent"),
        ({"end": np.eye(3)}, r"end must have shape \(2, 2\)"),
    ],
)
def test_options_without_a_meaning_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        spline(TIMES, scattered(SPD(2), 5), space=SPD(2), **options)


@pytest.mark.parametrize(
    ("module", "name", "ours"),
    [
        ("spd_matrices", "SPDMatrices", SPD(3)),
        ("hyperboloid", "Hyperboloid", Hyperbolic(3)),
        ("grassmannian", "Grassmannian", Grassmann(4, 2)),
    ],
)
def test_geomstats_spaces_keep_their_distances(module, name, ours):
    theirs = getattr(pytest.importorskip(f"geomstats.geometry.{module}"), name)(
        *vars(ours).values()
    )
    points = scattered(ours, 5, 0.3)
    curve = spline(TIMES, points, space=theirs, sigma=0.5)
    assert curve.distances == approx(theirs.metric.dist(curve(TIMES), points), rel=1e-6)
    geodesic = spline([0, 1], points[:2], space=theirs, order=1)
    assert geodesic.energy == approx(theirs.metric.dist(*points[:2]) ** 2 / 2)
    theirs.metric = 2.0 * theirs.metric
    with pytest.raises(ValueError, match="got a ScalarProductMetric"):
        spline(TIMES, points, space=theirs)


def test_another_metric_of_geomstats_is_refused_by_name():
    module = pytest.importorskip("geomstats.geometry.spd_matrices")
    space = module.SPDMatrices(2, equip=False)
    space.equip_with_metric(module.SPDLogEuclideanMetric)
    with pytest.raises(ValueError, match=r"SPDAffineMetric.*got a SPDLogEuclideanMetric"):
        spline(TIMES, scattered(SPD(2), 5), space=space)
