"""Forces, batches, time that falls, dense output and gradients, for every kind of scheme."""

from functools import partial

import numpy as np
import pytest
from motions import BODY, INERTIA, SPIN, Bare, Tension, example, flat, height, last, spin, wave
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp

from lieopt import (
    SE,
    SO,
    Cayley,
    Collocation,
    Euler,
    Exp,
    Galerkin,
    GroupMismatch,
    Pade,
    Phase,
    Potential,
    Problem,
    Quadratic,
    SecondKind,
    Verlet,
    adjoint_gradient,
    integrate,
    pullback,
    spline,
)
from lieopt_quantum import SU

SCHEMES = {
    "euler": (Euler, 1, 400),
    "verlet": (Verlet, 2, 100),
    "radau": (partial(Collocation, nodes=[1 / 3, 1]), 3, 60),
    "galerkin 4": (partial(Galerkin, retraction=Cayley()), 4, 20),
    "galerkin 8": (partial(Galerkin, order=8), 8, 5),
}
each_scheme = pytest.mark.parametrize(("make", "order", "steps"), SCHEMES.values(), ids=SCHEMES)


def torque(t, g, omega):
    return -0.3 * omega * np.vecdot(omega, omega)[:, None] + np.cos(2 * t)[:, None] * g[:, 0]


def driven(times):
    """The heavy top under that torque, from Euler's equations."""

    def slope(t, y):
        g, omega = y[3:].reshape(3, 3), y[:3] / INERTIA
        loads = torque(np.array([t]), g[None], omega[None])[0] + 1.5 * np.cross(g[2], [0, 0, 1])
        return np.append(np.cross(y[:3], omega) + loads, np.cross(g, omega))

    y = np.append(SPIN.momentum, SPIN.element)
    return solve_ivp(slope, (0, 2), y, "DOP853", times, rtol=3e-14, atol=3e-14).y.T


@each_scheme
def test_the_order_under_a_force_and_between_the_steps(make, order, steps):
    at = np.append(np.sort(np.random.default_rng(0).uniform(0, 2, 20)), 2)
    gravity, errors = Potential(height, lambda t, g: np.diag([0, 0, 1.5])), []
    for count in steps, 2 * steps:
        path = spin(make(count), 2, potential=gravity, force=torque, at=at)
        errors.append(
            abs(np.hstack([path.momentum, path.element.reshape(-1, 9)]) - driven(at)).max()
        )
    assert np.log2(errors[0] / errors[1]) == approx(order, abs=0.1 * order)


def test_a_force_in_space_changes_the_momentum_in_space_by_its_integral():
    def push(t, g, omega):
        return t[:, None] ** 2 * (np.array([1.0, -2, 0.5]) @ g)

    path = spin(Galerkin(20), 3, force=push)
    assert_allclose(path.element[-1] @ path.momentum[-1], [10, -16, 7.5], atol=1e-12)


def test_a_splines_torque_flies_the_spline():
    points = SO(3).exp(np.array([[0, 0, 0], [1, 0.5, 0], [0.3, 1, 1]]))
    curve = spline(
        [0, 1, 2], points, space=SO(3), metric=np.diag(INERTIA), start="rest", end="rest"
    )
    rest, t = Phase(np.eye(3), np.zeros(3), [], []), np.linspace(0, 2, 7)
    options = {"force": lambda t, g, omega: curve.torque(t), "frame": "body", "at": t}
    _, path = integrate(SO(3), BODY, Galerkin(100, 8), [0, 1, 2], rest, **options)
    assert_allclose(path.element, curve(t), atol=1e-6)


def drawn(seed):
    """Options in combination."""
    rng = np.random.default_rng(seed)
    group, k = [SO(3), SU(2), SE(2), SE(3), SU(3)][seed % 5], int(rng.integers(1, 4))
    tau = [Exp(), Cayley(), Pade(4), Bare(Cayley()), SecondKind()][rng.integers(4 + (seed == 0))]
    scheme = [Euler(30, tau), Verlet(24, tau), Galerkin(9, 6, tau), Collocation(12, [0.3, 1], tau)]
    lagrangian, start = example(group, k)
    options = {"frame": str(rng.choice(["body", "spatial"]))}
    if k == 2 and rng.random() < 0.4:
        lagrangian = Tension()
    if rng.random() < 0.5:
        options["potential"] = wave(group)
    if k == 1 and rng.random() < 0.6:
        options["force"] = lambda t, g, xi: -0.4 * xi + np.sin(t[:, None] + g[:, 0, :1].real)
    if rng.random() < 0.5:
        options["jump"] = lambda j, g: g[..., 1, :1].real * np.arange(group.dim) / group.dim
    times = [0, 0.3, 0.8][:: rng.choice([1, -1])]
    return rng, (group, lagrangian, scheme[rng.integers(4)], times), start, options


def any_direction(rng, start):
    return Phase(*(rng.normal(size=np.shape(part)) for part in (start.momentum, *start[1:])))


def displaced(group, start, direction, step, frame):
    turn = group.exp(step * direction.element)
    moved = (x + step * dx for x, dx in zip(start[1:], direction[1:], strict=True))
    return Phase(start.element @ turn if frame == "body" else turn @ start.element, *moved)


def slope(function, h=1e-3):
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)


@pytest.mark.parametrize("seed", range(25))
def test_options_in_combination(seed):
    rng, stated, start, options = drawn(seed)
    group, frame, (t, path) = stated[0], options["frame"], integrate(*stated, start, **options)
    end = last(path)

    at = np.array([t[3], 0.31, t[0], t[-1]])
    direction, weights = any_direction(rng, start), any_direction(rng, start)
    other = displaced(group, start, direction, 0.1, frame)
    both = Phase(*map(np.array, zip(start, other, strict=True)))
    _, together = integrate(*stated, both, at=at, **options)
    _, alone = integrate(*stated, other, at=at, **options)
    assert_allclose(flat([part[:, 1] for part in together]), flat(alone), atol=1e-9)
    assert_allclose(together.element[[0, 2, 3], 0], path.element[[3, 0, -1]], atol=1e-9)

    if "jump" not in options:
        _, back = integrate(*stated[:3], stated[3][::-1], end, **options)
        assert_allclose(flat([part[::-1] for part in back]), flat(path), atol=1e-9)

    def score(step):
        moved = last(
            integrate(*stated, displaced(group, start, direction, step, frame), **options)[1]
        )
        pair = group.inverse(end.element), moved.element
        turn = group.log(np.matmul(*(pair if frame == "body" else pair[::-1])))
        return flat(weights) @ flat([turn, *moved[1:]])

    found = pullback(*stated, start, weights, **options)
    assert flat(found) @ flat(direction) == approx(slope(score), rel=1e-6, abs=1e-6)


def test_a_state_just_after_a_jump_has_felt_it():
    start, jump = Phase(np.eye(2), [1.0], [], []), lambda j, g: [2.0 * j]
    _, path = integrate(SO(2), Quadratic(1), Galerkin(2), [0, 1, 2], start, jump=jump, at=[1, 1.25])
    assert_allclose(SO(2).log(path.element)[:, 0], [1, 1.75])
    assert_allclose(path.momentum[:, 0], [1, 3])


@pytest.mark.parametrize("make", [make for make, *_ in SCHEMES.values()], ids=SCHEMES)
@pytest.mark.parametrize("frame", ["body", "spatial"])
def test_the_adjoint_gradient_of_every_scheme(make, frame):
    rng, group = np.random.default_rng(0), SO(3)
    (lagrangian, start), targets = example(group, 2), group.exp(rng.normal(size=(2, 3)) / 2)
    problem = Problem(GroupMismatch(group), lagrangian, [0.5, 1], targets, sigma=0.5, frame=frame)
    direction, run = any_direction(rng, start), partial(adjoint_gradient, problem, make(12))
    expected = slope(lambda step: run(displaced(group, start, direction, step, frame))[0], 3e-4)
    assert flat(run(start)[1]) @ flat(direction) == approx(expected, rel=1e-9)


def test_the_cost_of_a_bodys_inertia_is_that_of_its_spline():
    points, scheme = SO(3).exp(np.array([[0, 0, 0], [1, 0.5, 0], [0.3, 1, 1]])), Galerkin(10, 6)
    metric, sigma = np.diag(INERTIA), [0, 0.5, 0.5]
    curve = spline(
        [0, 1, 2], points, space=SO(3), order=1, metric=metric, sigma=sigma, scheme=scheme
    )
    problem = Problem(GroupMismatch(SO(3)), BODY, [1, 2], points[1:], sigma=0.5, frame="body")
    start = Phase(np.eye(3), INERTIA * curve.velocity(0.0, frame="body"), [], [])
    cost, gradient = adjoint_gradient(problem, scheme, start)
    assert cost == approx(curve.cost, rel=1e-6)
    assert abs(gradient.momentum).max() < 1e-2


@pytest.mark.parametrize("differenced", [False, True])
def test_compiled_loads_are_called_from_the_kernel(differenced, monkeypatch):
    njit = pytest.importorskip("numba").njit

    def damping(t, g, omega):
        return -0.3 * omega + g[:, 0] * t.reshape(-1, 1)

    def gradient(t, g):
        return np.diag(np.array([0, 0, 1.5]))

    expected = spin(Galerkin(40, 6), 4, potential=Potential(height, gradient), force=damping)
    monkeypatch.delattr("lieopt.integration.relaxation.Relaxation._settled")
    potential = njit(height) if differenced else Potential(height, njit(gradient))
    found = spin(Galerkin(40, 6), 4, potential=potential, force=njit(damping))
    assert_allclose(flat(found), flat(expected), atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"force": 3}, "force must be a function"),
        ({"force": lambda t, g, xi: t}, r"force must return real numbers of shape"),
        ({"force": lambda t, g, xi: xi * np.nan}, "force must be finite at the start"),
        ({"force": torque, "lagrangian": Quadratic(2)}, "force needs a lagrangian of order 1"),
        ({"at": [0.5, 1.5]}, r"at\[1\] must be between"),
        ({"times": [2, 0, 1]}, r"times\[2\] must be earlier"),
        ({"start": Phase([np.eye(3)] * 2, np.ones((4, 3)), [], [])}, "one size of batch"),
    ],
)
def test_refusals(options, message):
    stated = {
        "group": SO(3),
        "lagrangian": BODY,
        "scheme": Verlet(9),
        "times": [0, 1],
        "start": SPIN,
    }
    with pytest.raises((ValueError, TypeError), match=message):
        integrate(**stated | options)
