"""Plans, statuses, multipliers, frames, and the terms that `spline` takes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ONE, PLUS, ZERO, random_elements, random_states, slope
from models import Z
from numpy.testing import assert_allclose
from programs import SO3, on_group
from pytest import approx

import lieopt
from lieopt import ConvergenceError, Euclidean, Newton, Plan, Quadratic, Status, solve, spline
from lieopt_quantum import quantum_spline


@pytest.mark.parametrize(
    "plan",
    [Plan(linear_solver=name) for name in ("riccati", "krylov", "dense")],
    ids=repr,
)
def test_a_forced_plan_is_recorded_and_finds_the_same_minimum(plan):
    case = {"initial": ZERO, "times": [1, 2], "targets": [PLUS, ONE + 1j * PLUS], "sigma": 0.05}
    free, forced = quantum_spline(**case), quantum_spline(**case, solver=Newton(plan=plan))
    assert None not in vars(free.plan).values()
    assert all(vars(forced.plan)[name] == value for name, value in vars(plan).items() if value)
    assert forced.cost == approx(free.cost, rel=3e-6)


def test_a_plan_that_cannot_serve_is_refused():
    with pytest.raises(ValueError, match="linear_solver must be"):
        Plan(linear_solver="cuda")
    for plan in Plan("single shooting"), Plan(linear_solver="krylov"):
        with pytest.raises(ValueError, match=r"plan\.\w+ must be"):
            solve(on_group(), solver=Newton(plan=plan))


@pytest.mark.parametrize("ensemble", [None, [{}]], ids=["multiple", "single"])
@pytest.mark.parametrize(
    ("status", "options"),
    [
        (Status.OUT_OF_ITERATIONS, {"solver": Newton(1)}),
        (Status.STOPPED, {"solver": Newton(callback=lambda _: True)}),
        (Status.INFEASIBLE, {"controls": [Z]}),
    ],
)
def test_an_error_has_its_status(status, options, ensemble):
    options = {"controls": [np.eye(2)[::-1], Z], "ensemble": ensemble} | options
    with pytest.raises(ConvergenceError) as caught:
        quantum_spline(ZERO, [1, 2], [PLUS, ONE], **options)
    assert caught.value.status is caught.value.result.status is status


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_converged_means_that_the_tolerance_was_met(tol):
    pulse = quantum_spline(**random_states(0, 3, 3), scheme=lieopt.Magnus(tol))
    assert pulse.status is Status.CONVERGED
    assert pulse.error_estimate <= tol
    assert f"{tol:.1e}" in pulse.solution.message


class Speed(lieopt.Residual):
    use_point, depth = False, 1

    def __init__(self, time, value):
        self.times, self.value = [time], value

    def __call__(self, at):
        return at.jet[:, 0] - self.value


def test_a_multiplier_is_the_slope_of_the_cost():
    def curve(shift):
        terms = [Speed(10.5, 2 - shift)]
        return spline([10, 11, 12], [0, 1, 0], space=Euclidean(1), terms=terms)

    assert curve(0).velocity(10.5) == approx(2)
    times, values = curve(0).solution.multipliers[1]
    assert_allclose([*times, *values[0]], [0.5, slope(lambda s: curve(s).cost, 0.0, 0.1)], 1e-6)


class Nothing(lieopt.Residual):
    times, depth = (0.5, 1), 2

    def __call__(self, at):
        return np.zeros((len(at.t), 1))


def test_a_term_that_is_zero_changes_nothing():
    turns = SO3.exp(np.outer([0, 1, 0, 1, 0], [0, 0, 1]))
    parts = lieopt.GroupMismatch(SO3), Quadratic(3), np.arange(5), turns
    problem = lieopt.Problem(*parts, start=np.zeros(3), end=np.zeros(3))
    assert solve(replace(problem, terms=[Nothing()])).cost == approx(solve(problem).cost, rel=1e-8)
    with pytest.raises(ValueError, match="depth"):
        replace(problem, lagrangian=Quadratic(2), terms=[Nothing()])


def test_a_problem_in_the_body_frame_is_the_spline_of_that_frame():
    times, points = random_elements(SO3, 1, 4)
    times, energy, first = times - times[0], Quadratic(2, np.diag([1, 2, 5])), [0.3, -1, 0.2]
    parts = lieopt.GroupMismatch(SO3), energy, times, points
    found = solve(lieopt.Problem(*parts, sigma=0.1, start=first, frame="body"))
    curve = spline(
        times, points, space=SO3, sigma=0.1, start=first, lagrangian=energy, frame="body"
    )
    t = np.linspace(0, times[-1], 9)
    assert found.cost == approx(curve.cost, rel=2e-6)
    assert_allclose(found.element(t), curve(t), atol=1e-4)
    generators = found.element(t).mT @ slope(lambda s: found.element(t + s, extrapolate=True), 0.0)
    assert_allclose(SO3.vee(generators)[1:-1], found.amplitudes(t)[1:-1], atol=1e-5)


def test_the_adjoint_gradient_in_the_body_frame():
    times, points = random_elements(SO3, 0, 3, step=0.3)
    energy, scheme = Quadratic(2, np.diag([1, 2, 3])), lieopt.Verlet(20)
    parts = lieopt.GroupMismatch(SO3), energy, (times - times[0]) / 4, points
    problem = lieopt.Problem(*parts, sigma=0.5, frame="body")
    x, direction = 0.3 * np.random.default_rng(0).normal(size=(2, 4, 3))

    def start(s):
        y = x + s * direction
        return lieopt.Phase(points[0] @ SO3.exp(s * direction[0]), y[1], y[2:3], y[3:])

    cost, gradient = lieopt.adjoint_gradient(problem, scheme, start(0))
    found = slope(lambda s: lieopt.adjoint_gradient(problem, scheme, start(s))[0], 0.0)
    assert np.vdot(np.vstack(gradient), direction) == approx(found, rel=1e-7)
    spatial = lieopt.adjoint_gradient(replace(problem, frame="spatial"), scheme, start(0))[0]
    assert cost != approx(spatial, rel=1e-3)
    shot = solve(problem, scheme=scheme, solver=lieopt.Shooting())
    assert shot.cost == approx(solve(problem, scheme=scheme).cost, rel=1e-6)
