import pickle

import numpy as np
import pytest
from geometries import scattered
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_bvp

from lieopt import (
    SE,
    SO,
    SPD,
    ConvergenceError,
    Euclidean,
    Euler,
    Galerkin,
    Grassmann,
    Hyperbolic,
    Magnus,
    Product,
    Shooting,
    Sphere,
    spline,
)
from lieopt.problems.control import standard_form
from lieopt.problems.terms.base import Cost, Samples
from lieopt.support.differences import adaptive_derivatives

REST = {"start": "rest", "end": "rest"}
LINE, T = np.array([[-1.0, 0], [1, 0]]), (np.arange(20_000) + 0.5) / 20_000
ARC = np.array([[1, 0, 1], [-1, 0, 1]]) / np.sqrt(2)


def across(penalty, scale=1.0, **options):
    return spline([0, 1], scale * LINE, space=Euclidean(2), penalty=penalty, **REST, **options)


def bump(width, height, centre=0.0):
    return lambda t, p: height * np.exp(-(((p - centre) / width) ** 2).sum(-1) / 2)


def attraction(t, p):
    return 400 * (p - np.sin(3 * t)) ** 2 / 2


def test_attraction_to_a_path_solves_the_euler_lagrange_equation():
    curve = spline([2, 3], [0, 1], space=Euclidean(1), penalty=attraction, scheme=Magnus(1e-10))
    t = np.linspace(2, 3, 50)
    wanted = solve_bvp(
        lambda t, y: [*y[1:], -400 * (y[0] - np.sin(3 * t))],
        lambda a, b: [a[0], b[0] - 1, a[2], b[2]],
        t,
        np.zeros((4, 50)),
        tol=1e-8,
    )
    assert_allclose(curve(t), wanted.sol(t)[0], atol=1e-6)
    assert pickle.loads(pickle.dumps(curve)).cost == curve.cost


POSES = SE(2).exp(np.array([[0.0, -1, 0], [0, 1, 0]]))
OVER_THE_TOP = [
    (Sphere(2), ARC, lambda p: 1 - p[:, 2]),
    (SO(3), SO(3).exp(np.array([[0, -1.0, 0], [0, 1, 0]])), lambda p: 1 - p[:, 2, 2]),
    (SE(2), POSES, lambda p: (p[:, :2, 2] ** 2).sum(1)),
    (
        SPD(2),
        [np.diag([4, 0.25]), np.diag([0.25, 4])],
        lambda p: ((p - np.eye(2)) ** 2).sum((1, 2)),
    ),
    (Hyperbolic(3), [[5 / 3, 4 / 3, 0, 0], [5 / 3, -4 / 3, 0, 0]], lambda p: p[:, 0] - 1),
    (Grassmann(3, 1), [[[2], [0], [3]], [[-2], [0], [3]]], lambda p: 1 - p[:, 2, 2]),
    (Product(Sphere(2), Euclidean(2)), (ARC, LINE), lambda p: 1 - p[0][:, 2] + (p[1] ** 2).sum(1)),
]


@pytest.mark.parametrize(
    ("space", "ends", "gap"), OVER_THE_TOP, ids=[repr(s[0]) for s in OVER_THE_TOP]
)
def test_a_symmetric_obstacle_is_passed_on_one_side(space, ends, gap):
    def penalty(t, p):
        return 500 * np.exp(-30 * gap(p))

    curve = spline([0, 1], ends, space=space, penalty=penalty, **REST)
    assert gap(curve(T)).min() > 0.03
    assert curve.cost == approx(curve.energy + penalty(T, curve(T)).mean(), rel=1e-6)


@pytest.mark.parametrize("space", [Sphere(3), SPD(2), Grassmann(4, 2)], ids=repr)
def test_the_derivatives_along_the_stabiliser_match_differences(space):
    def penalty(t, p):
        return np.sin(p.reshape(len(t), -1) @ np.cos(np.arange(p[0].size)) + t)

    solution = spline([0, 1], scattered(space, 2), space=space, penalty=penalty).solution
    (cost,), t = solution.problem.terms, np.linspace(0, 1, 4)
    dynamics, none = standard_form(solution.problem).dynamics, np.empty((4, 0))
    at = Samples(t, solution.element(t), none[..., None], none, slice(None), dynamics)
    for got, wanted in zip(cost.derivatives(at), Cost.derivatives(cost, at), strict=True):
        assert_allclose(got, wanted, atol=1e-4)


def test_the_steps_fit_the_scale_of_each_sample():
    widths = 10.0 ** np.arange(-9, 1)

    def moved(rows, steps):
        return np.sin(0.3 + (steps[:, :1] + 2 * steps[:, 1:]) / widths[rows])[..., None]

    jacobian, hessian = adaptive_derivatives(moved, 2, np.ones((len(widths), 1)))
    gradient = jacobian[:, 0]
    assert_allclose(gradient * widths[:, None], np.cos(0.3) * np.array([[1, 2]] * 10), rtol=1e-7)
    assert_allclose(hessian[:, 0, 1] * widths**2, -2 * np.sin(0.3), rtol=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_unit_of_length_does_not_matter(scale):
    scaled = across(bump(0.1 * scale, 100 * scale**2), scale)
    assert scaled.cost / scale**2 == approx(across(bump(0.1, 100)).cost, rel=2e-6)


@pytest.mark.parametrize(
    "penalty",
    [
        bump(0.003, 1e4, (0.31, 0.001)),
        lambda t, p: 1e4 * np.maximum(0, 0.3 - np.linalg.norm(p - (0.1, 0.05), axis=1)) ** 2,
        lambda t, p: 1e3 * (1 - np.tanh((np.linalg.norm(p - (0.1, 0.05), axis=1) - 0.3) / 0.01)),
        lambda t, p: 0.1 / (p**2).sum(1),
        lambda t, p: -0.1 * np.log(0.05 - p[:, 1]) - 300 * p[:, 1],
        lambda t, p: 1e3 * (abs(t - 0.37) < 0.05) * (p[:, 1] - 1) ** 2,
    ],
    ids=["between the first samples", "hinge", "steep", "pole", "barrier", "for a while"],
)
def test_sharp_penalties_are_resolved_and_the_estimate_is_honest(penalty):
    curve = across(penalty)
    assert curve.error_estimate <= 1e-6
    assert curve.cost == approx(curve.energy + penalty(T, curve(T)).mean(), rel=1e-6)
    finer = across(penalty, scheme=Magnus(1e-8), guess=curve)
    assert abs(curve.cost / finer.cost - 1) <= curve.error_estimate + finer.error_estimate
    assert abs(curve(T)[:, 1]).max() > 0.005


def test_a_fixed_step_scheme_reports_its_error():
    exact, coarse = across(bump(0.3, 100)), across(bump(0.3, 100), scheme=Euler(40))
    assert coarse.error_estimate == approx(abs(coarse.cost / exact.cost - 1), rel=0.05)


def test_a_penalty_does_not_change_the_automatic_sigma():
    t = np.linspace(0, 6, 40)
    y = np.transpose([t, np.sin(t)]) + 0.05 * np.random.default_rng(0).normal(size=(40, 2))
    free, nothing, pushed = (
        spline(t, y, space=Euclidean(2), sigma="auto", penalty=penalty)
        for penalty in (None, bump(1, 0), bump(0.05, 20, (3, 0.15)))
    )
    assert [nothing.sigma, pushed.sigma] == approx([free.sigma] * 2, rel=1e-2)
    fixed = spline(t, y, space=Euclidean(2), sigma=pushed.sigma, penalty=bump(0.05, 20, (3, 0.15)))
    assert pushed.cost == approx(fixed.cost, rel=2e-6)
    assert pushed.cost > pushed.energy + (pushed.distances**2).sum() / (2 * pushed.sigma**2) + 0.01


def test_dates_reach_the_penalty_as_seconds():
    dates = np.array(["2024-01-01T00:00:00", "2024-01-01T00:00:01"], "datetime64[s]")
    dated, plain = (
        spline(t, [0, 1], space=Euclidean(1), penalty=attraction) for t in (dates, [0, 1])
    )
    assert dated.cost == plain.cost


@pytest.mark.parametrize(
    ("penalty", "error", "message"),
    [
        (3.0, TypeError, "penalty must be a function"),
        (lambda t, p: p, ValueError, "penalty must return one number for each time"),
        (lambda t, p: 1j * t, TypeError, "penalty must return real numbers"),
        (lambda t, p: np.sqrt(p[:, 0]), ValueError, "finite on the curve; got nan at t = 0.0"),
        (
            lambda t, p: np.where(abs(p[:, 0] - 0.1) < 0.003, np.inf, 0),
            ValueError,
            "inf at t = 0.5",
        ),
        (lambda t, p: 100.0 * (abs(p[:, 0]) < 0.3), ValueError, "continuous .* a jump of 100"),
        (lambda t, p: int("mine"), ValueError, "mine"),
    ],
)
def test_bad_penalties_are_refused(penalty, error, message):
    with pytest.raises(error, match=message):
        across(penalty)


def test_shooting_refuses_a_penalty_by_name():
    with pytest.raises(ValueError, match=r"Shooting .* take no further terms, such as a penalty"):
        across(bump(1, 1), sigma=0.1, scheme=Euler(10), solver=Shooting())


PILLAR = np.array([3712.3, 0.03])


class Term(Cost):
    def __init__(self, function):
        self.function = function

    def __call__(self, at):
        return self.function(at.t, at.point)


def past_a_pillar(function, is_term=False, **options):
    options |= {"terms": [Term(function)]} if is_term else {"penalty": function}
    return spline([0, 600], [[0, 0], [1e4, 0]], space=Euclidean(2), **options)


@pytest.mark.parametrize("is_term", [False, True])
@pytest.mark.parametrize("height", [3e3, 1e-5, -1e-5])
@pytest.mark.parametrize("ends", [{}, REST], ids=["free", "rest"])
def test_a_small_pillar_on_a_long_line_has_its_true_cost(ends, height, is_term):
    pillar = bump(0.1, height, PILLAR)
    curve = past_a_pillar(pillar, is_term, **ends)
    t = np.linspace(215, 255, 100_001)
    assert curve(t[0])[0] < PILLAR[0] < curve(t[-1])[0]
    assert curve.cost == approx(
        curve.energy + np.trapezoid(pillar(t, curve(t)), t), rel=2e-6, abs=0
    )


def test_a_small_pillar_without_flanks_is_seen():
    def pillar(t, p):
        return 1e3 * np.maximum(0, 0.3**2 - ((p - PILLAR) ** 2).sum(1)) ** 4

    curve, t = past_a_pillar(pillar, **REST), np.linspace(247, 249, 100_001)
    assert curve.cost == approx(curve.energy + np.trapezoid(pillar(t, curve(t)), t), rel=1e-6)


@pytest.mark.parametrize("is_term", [False, True])
def test_a_small_pillar_with_a_jump_is_refused(is_term):
    with pytest.raises(ValueError, match=r"continuous .* a jump of 100"):
        past_a_pillar(lambda t, p: 100.0 * (np.linalg.norm(p - PILLAR, axis=1) < 0.3), is_term)


def test_steps_that_stride_over_a_pillar_are_refused():
    with pytest.raises(ConvergenceError, match=r"penalty adds .* more steps"):
        past_a_pillar(bump(0.1, 3e3, PILLAR), scheme=Galerkin(4, 4))
