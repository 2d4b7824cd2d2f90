"""Inequalities, against closed forms and between the two formulations."""

import numpy as np
import pytest
from models import X, Y, Z, rydberg_cz
from numpy.testing import assert_allclose
from pytest import approx
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import SO, ConvergenceError, Euclidean, Inequality, Newton, Plan, Status, spline
from lieopt_quantum import FubiniStudy, gate_spline, quantum_spline

LINE, REST = Euclidean(1), {"start": "rest", "end": "rest"}
T = np.linspace(0, 1, 20001)


class Wall(Inequality):
    def __init__(self, height, times=None):
        self.height, self.times = height, times

    def __call__(self, at):
        return at.point - self.height


class Largest(Inequality):
    """On the length of one derivative of the velocity."""

    use_point = False

    def __init__(self, derivative, limit, convex=True):
        self.depth, self.limit, self.convex = derivative + 1, limit, convex

    def __call__(self, at):
        return (at.jet[:, -1] ** 2).sum(1) - self.limit**2


def bryson_denham(*terms):
    return spline([0, 1], [0, 0], space=LINE, start=[1], end=[-1], terms=terms)


@pytest.mark.parametrize("height", [1 / 9, 0.05, 0.2])
def test_bryson_and_denhams_wall(height):
    """Bryson and Ho, Applied Optimal Control, 3.11: an arc below 1/6, and a touch above."""
    arc = height < 1 / 6
    curve = bryson_denham(Wall(height))
    assert curve.cost == approx(
        4 / (9 * height) if arc else 2 + 6 * (1 - 4 * height) ** 2, rel=3e-5
    )
    assert curve(T).max() <= height + 1e-6
    price = 4 / (9 * height**2) if arc else 48 * (1 - 4 * height)
    assert curve.solution.multipliers[1].values.sum() == approx(price, rel=2e-3)


def test_at_an_instant_it_is_a_target_or_nothing():
    through = spline([0, 0.3, 1], [0, 0.1, 0], space=LINE, start=[1], end=[-1])
    assert bryson_denham(Wall(0.1, [0.3])).cost == approx(through.cost, rel=1e-5)
    assert bryson_denham(Wall(0.3, [0.3]), Wall(1)).cost == approx(2, rel=1e-5)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_largest_speed(convex, unit):
    """The acceleration falls linearly to 0 over the time that it takes to reach the limit."""
    speed, times = 1.2, 5 + unit * np.array([0, 1])
    curve = spline(times, [0, 1], space=LINE, terms=[Largest(0, speed / unit, convex)], **REST)
    assert curve.cost * unit**3 == approx(4 * speed**2 / (4.5 * (1 - 1 / speed)), rel=3e-5)
    assert curve.velocity(np.linspace(*times, 9999)).max() * unit <= speed + (0 if convex else 2e-6)


def test_a_largest_acceleration():
    """It is a clipped line, which leaves the limit at `half` from the middle."""
    limit = 4.6
    half = np.sqrt(3 * (1 / 4 - 1 / limit))
    curve = spline([0, 1], [0, 1], space=LINE, terms=[Largest(1, limit)], **REST)
    assert curve.cost == approx(limit**2 * (1 / 2 - 2 * half / 3), rel=3e-5)
    assert abs(curve.velocity(T, 1)).max() <= limit * (1 + 1e-6)


def test_one_that_cannot_hold_is_named():
    with pytest.raises(ConvergenceError, match=r"Largest|target") as caught:
        spline([0, 1], [0, 1], space=LINE, terms=[Largest(0, 0.9)], **REST)
    assert caught.value.status is Status.INFEASIBLE


class Velocity(lieopt.Residual):
    use_point, depth, times = False, 1, (0.7,)

    def __call__(self, at):
        return at.jet[:, 0, :1] - 0.3


class Power(lieopt.Cost):
    use_point, depth = False, 1

    def __call__(self, at):
        return at.jet[:, 0, 1] ** 2


@pytest.mark.parametrize(
    "terms",
    [
        [Largest(0, 1.1)],
        [Largest(0, 1.1, False), Largest(1, 2.5)],
        [Velocity(), Power(), Largest(0, 1.3)],
    ],
)
def test_both_formulations_take_every_kind_of_term(terms):
    problem = lieopt.Problem(
        FubiniStudy([1, 0]), lieopt.Quadratic(2), [2.0], [[0.5**0.5, 0.5**0.5]], initial=np.eye(2),
        controls=np.eye(3)[:2], drift=[0, 0, 0.3], start=[0, 0], end=[0, 0], terms=terms,
    )  # fmt: skip
    multiple, single = (
        lieopt.solve(problem, solver=Newton(plan=Plan(name)))
        for name in ("multiple shooting", "single shooting")
    )
    assert (multiple.plan.linear_solver, single.plan.linear_solver) == ("riccati", "dense")
    assert single.cost == approx(multiple.cost, rel=5e-5)
    peak = np.linalg.norm(single.amplitudes(2 * T), axis=1).max()
    assert peak <= terms[-1 if len(terms) > 2 else 0].limit + 1e-5


class Reach(lieopt.Goal):
    initial, times, sigma = np.array([[1.0, 0.0]]), (2.0,), 0.0

    def __call__(self, at):
        return at.point[:, 0].real - [0, 1]


class Overshoot(Inequality):
    def __call__(self, at):
        return at.point[:, 0, 1].real - 1.05


def test_a_linear_problem_takes_one_on_its_vectors():
    """ẋ = (0, u) from u = 3: a double integrator in a linear disguise, with a wall."""
    parts = Reach(), lieopt.Quadratic(2), np.zeros((1, 1, 2, 2)), [[[[0, 0], [1, 0]]]]

    class Height(Reach):
        def __call__(self, at):
            return at.point[:, 0, 1:].real - 1

    found = lieopt.solve(
        lieopt.LinearProblem(Height(), *parts[1:], start=[3], end=[0], terms=[Overshoot()])
    )
    line = spline([0, 2], [0, 1], space=LINE, start=[3], end=[0], terms=[Wall(1.05)])
    assert found.cost == approx(line.cost, rel=5e-5)
    assert found.element(2 * T)[:, 0, 1, 0].real.max() <= 1.05 + 1e-5


SUN = np.array([np.cos(0.8), np.sin(0.8), 0.1]) / np.sqrt(1.01)
TURN = Rotation.from_rotvec([[0, 0, 0], [0, 0, 1.6]]).as_matrix()


def depth(points):
    return points[:, :, 0] @ SUN - np.cos(0.4)


class Cone(Inequality):
    def __call__(self, at):
        return depth(at.point)


class Hinge(lieopt.Cost):
    def __init__(self, stiffness):
        self.stiffness = stiffness

    def __call__(self, at):
        return self.stiffness * np.maximum(depth(at.point), 0) ** 2


def test_a_hinge_by_either_door_tends_to_the_cone():
    def slew(**options):
        terms = [Largest(0, 2.4), *options.pop("terms", [])]
        return spline([0, 1], TURN, space=SO(3), frame="body", terms=terms, **REST, **options)

    exact, costs = slew(terms=[Cone()]), []
    assert depth(exact(T)).max() <= 1e-6
    for stiffness in 1e2, 1e4, 1e6:
        costs.append(slew(terms=[Hinge(stiffness)]).cost)
        other = slew(penalty=lambda _, g, k=stiffness: k * np.maximum(depth(g), 0) ** 2)
        assert other.cost == approx(costs[-1], rel=5e-5)
    assert costs == sorted(costs)
    assert 0.98 * exact.cost < costs[-1] < exact.cost


@pytest.mark.parametrize("stiffness", [1e2, 1e4])
def test_a_hinge_with_bounds_is_solved_to_tol(stiffness):
    parts = lieopt.GroupMismatch(SO(3)), lieopt.Quadratic(2), [0, 1], TURN
    given = {"start": np.zeros(3), "end": np.zeros(3), "bounds": [(-2.1, 2.1)] * 3}
    problem = lieopt.Problem(*parts, terms=[Hinge(stiffness)], **given)
    found = lieopt.solve(problem)
    assert found.cost == approx(lieopt.solve(problem, scheme=lieopt.Magnus(1e-8)).cost, rel=3e-5)
    integrand = (found.amplitudes(T, 1) ** 2).sum(1) / 2
    integrand += stiffness * np.maximum(depth(found.element(T)), 0) ** 2
    assert np.trapezoid(integrand, T) == approx(found.cost, rel=1e-5)


def test_a_bound_less_is_no_worse():
    pulse = gate_spline([8], **rydberg_cz(bounds=[(0, 1), (None, None)]))
    assert pulse.cost <= 2.49
    assert pulse.verify().fidelities[0] > 1 - 1e-9


def test_bounds_have_the_multipliers_that_their_cost_shows():
    def pulse(limit):
        device = {"drift": 0.1 * Z, "controls": [X / 2, Y / 2], "bounds": [(-limit, limit)] * 2}
        return gate_spline([3.2], [X], **device, **REST)

    price = pulse(1.2).solution.multipliers[-1].values.sum()
    assert_allclose(price, (pulse(1.195).cost - pulse(1.205).cost) / 0.01, rtol=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(-1e300, 1e300), (None, 1e300)]},
        *({"limits": [lieopt.Limit(of, 1e300)]} for of in ("amplitude", "slew", "power", Z)),
    ],
)
def test_very_distant_bounds_and_limits_leave_a_pulse_as_it_is(options):
    pulse = quantum_spline([1, 0], [1], [[0, 1]], controls=[X / 2, Y / 2], end="rest", **options)
    assert pulse.cost == approx(6 * np.pi**2, rel=1e-6)


def test_a_very_distant_wall_has_no_effect():
    assert bryson_denham(Wall(1e300), Wall(1e300, [0.3])).cost == approx(2, rel=1e-7)
