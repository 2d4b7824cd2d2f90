"""The model on which many pulses descend at once, and what the search gains by it."""

from functools import partial

import numpy as np
import pytest
from helpers import AT_REST, LOCAL, X, Y, Z
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import rosen, rosen_der
from scipy.signal import lti
from scipy.stats import unitary_group

from lieopt import Goal, Limit, MultiStart, Newton, Plan, Samples, _core
from lieopt.linalg.bfgs import descend_each
from lieopt.schemes.bsplines import BSplines
from lieopt.schemes.diagonals import BATCH, Diagonals
from lieopt.solvers.sparse_shooting.meshes import even_mesh
from lieopt.transcription.batch import PulseBatch
from lieopt.transcription.spline_flow import SplineFlow
from lieopt_quantum import Drive, gate_spline, quantum_spline

LOWERING = np.diag([1, 2**0.5], 1)
TRANSMON = AT_REST | {
    "drift": np.diag([0, 0, -1.4]),
    "controls": [(LOWERING + LOWERING.T) / 2, 0.5j * (LOWERING.T - LOWERING)],
}
OPTIONS = [
    {},
    {"up_to": [Z]},
    {"penalty": np.diag([0, 0, 3.0])},
    {"dissipators": [0.05 * LOWERING]},
    {"ensemble": [{"drift": np.diag([0, each, -1.4])} for each in (-0.02, 0.02)]},
    {"bounds": [(-0.4, 0.4)] * 2},
    {"limits": [Limit("slew", 0.17)]},
    {"limits": [Limit(np.diag([0, 0, 1.0]), 0.04)]},
    {"drive": Drive(2, lambda t, y: np.tanh(y), lti([2.0], [1, 2.0]))},
]


def gate(**options):
    return gate_spline([10], [X], subspace=[0, 1], sigma=0.05, solver=LOCAL, **TRANSMON, **options)


def test_each_start_descends_to_the_minimum_of_rosenbrocks_function():
    starts = np.random.default_rng(0).uniform(-2, 2, (20, 3))
    inverses = np.tile(np.eye(3), (20, 1, 1))
    ends, _ = descend_each(
        lambda y: (rosen(y.T), rosen_der(y.T).T, y[:, 0]), starts, inverses, 0.5, 1e-14, range(300)
    )
    assert_allclose(ends, 1, atol=1e-5)


def batch_of(pulse, pieces=40):
    problem = pulse.solution.path.mesh.problem
    splines = BSplines(even_mesh(problem, np.full(len(problem.knots) - 1, pieces)))
    diagonals = Diagonals(problem.dynamics, problem.knots[-1], lanes=BATCH)
    flow = SplineFlow(splines, diagonals, np.full(len(problem.knots) - 1, pieces))
    batch = PulseBatch(flow, pulse.solution.path, True)
    return batch, batch.fit(pulse.solution.path)


def lowest(batch, y, looseness):
    cost, inverses = partial(batch.cost, looseness=np.full(BATCH, looseness)), np.eye(len(y))
    starts = np.tile(y, (BATCH, 1)), np.tile(inverses, (BATCH, 1, 1))
    return cost(descend_each(cost, *starts, 0.5, 1e-9, range(2000))[0])


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "".join(options))
def test_the_batch_has_the_true_cost_and_its_own_gradient(options):
    batch, y = batch_of(pulse := gate(**options))
    cost = lowest(batch, y, 1e-3).estimates
    if "dissipators" in options:  # it lacks the goal's excess, which is the loss of purity
        assert pulse.energy < cost[0] < pulse.cost
    else:
        assert cost == approx(pulse.cost, rel=1e-2 if {"bounds", "limits"} & {*options} else 2e-3)
    y, way = np.random.default_rng(1).normal(size=(2, 2 * BATCH, len(y))) / 10 + [
        [1.2 * y],
        [0 * y],
    ]
    looseness = np.geomspace(1e-3, 1e-1, 2 * BATCH)
    below, here, above = (batch.cost(y + step * way, looseness) for step in (-1e-5, 0, 1e-5))
    assert np.vecdot(here.gradients, way) == approx((above.values - below.values) / 2e-5, rel=1e-5)


def test_each_pulse_of_a_batch_follows_its_own_flow():
    batch, y = batch_of(gate(**OPTIONS[4]))
    y = y + np.random.default_rng(0).normal(size=(2 * BATCH, len(y))) / 10
    ends = batch.flow.sweeps.forward(batch.flow.delivery.coefficients(batch.points(y)))
    for pulse, end in zip(y, ends, strict=True):
        assert_allclose(end, batch.trajectory(pulse).vectors(np.array([10.0])), atol=1e-4)


def test_the_estimate_under_loose_targets_is_near_the_exact_minimum():
    pulse = gate_spline([10], [X], subspace=[0, 1], solver=LOCAL, **TRANSMON)
    found = lowest(*batch_of(pulse), 0.02)
    assert abs(found.estimates[0] - pulse.cost) < (pulse.cost - found.values[0]) / 3


@pytest.mark.parametrize("options", OPTIONS[:2], ids=lambda options: "".join(options))
def test_a_goals_own_squared_residual_is_the_default_one(options):
    problem = gate(**options).solution.path.mesh.problem
    goal, points = problem.residuals[0], unitary_group.rvs(3, 4, random_state=0)[:, :2].copy()
    nothing = np.empty((4, 0, 2)), np.empty((4, 0))
    at = Samples(np.full(4, 10.0), points, *nothing, np.zeros(4, int), problem.dynamics)
    for own, default in zip(
        goal.squared_residual(at), Goal.squared_residual(goal, at), strict=True
    ):
        assert_allclose(own, default, atol=1e-9)


@pytest.mark.slow
def test_a_gate_on_two_qubits_in_any_basis_against_many_starts():
    one = np.eye(2)
    controls = np.array([np.kron(*pair) / 2 for a in (X, Y) for pair in ((a, one), (one, a))])
    target, turn = unitary_group.rvs(4, 2, random_state=3)

    def cost(u, **options):
        device = {
            "drift": u @ np.kron(Z, Z) @ u.conj().T / 2,
            "controls": u @ controls @ u.conj().T,
        }
        return gate_spline([7], [u @ target @ u.conj().T], **device, **AT_REST, **options).cost

    lowest = cost(np.eye(4), solver=MultiStart(16))
    assert [cost(np.eye(4)), cost(turn)] == approx([lowest] * 2, rel=1e-4)
    assert cost(np.eye(4), solver=LOCAL) > 1.1 * lowest


def test_a_first_minimum_that_slides_to_a_lower_one_under_looser_targets():
    targets = [[0.9 + 0.09j, -0.41 - 0.14j], [0.14 - 0.53j, -0.49 - 0.68j]]
    case = {"initial": [1, 0], "times": [3.87, 10.38], "targets": targets} | AT_REST
    case |= {"drift": 0.12 * Z, "controls": [X / 2, Y / 2]}
    found = quantum_spline(**case)
    assert found.cost == approx(quantum_spline(**case, solver=MultiStart(16)).cost, rel=1e-4)
    assert found.cost < 0.5 * quantum_spline(**case, solver=LOCAL).cost


@pytest.mark.slow
def test_a_gate_on_two_transmons_ends_far_below_its_first_minimum():
    a, b = np.kron(LOWERING, np.eye(3)), np.kron(np.eye(3), LOWERING)
    anharmonic = a.T @ a.T @ a @ a + b.T @ b.T @ b @ b
    drift = 2 * np.pi * (0.1 * b.T @ b - 0.1 * anharmonic + 0.03 * (a.T @ b + b.T @ a))
    controls = [part for c in (a, b) for part in ((c + c.T) / 2, 0.5j * (c.T - c))]
    case = {"drift": drift, "controls": controls, "subspace": [0, 1, 3, 4]} | AT_REST
    case |= {"times": [20], "gates": [np.diag([1, 1, 1, -1])]}
    case |= {"up_to": [np.kron(Z, np.eye(2)), np.kron(np.eye(2), Z)]}
    assert gate_spline(**case).cost < 0.7 * gate_spline(**case, solver=LOCAL).cost


@pytest.mark.parametrize("linear_solver", ["dense", "bfgs"])
def test_a_search_bears_a_line_that_is_undefined_for_strong_pulses(linear_solver):
    line, plan = Drive(2, lambda t, y: np.arctanh(2 * y) / 2), Plan(linear_solver=linear_solver)
    case = {"subspace": [0, 1], "drive": line, "infidelity": 1e-3} | TRANSMON
    local, found = (
        gate_spline([14], [X], **case, solver=Newton(plan=plan, search=search))
        for search in (False, True)
    )
    assert found.cost <= 1.001 * local.cost


def test_the_update_is_bfgs_in_the_same_bits_wherever_its_arrays_lie():
    rng, n, found = np.random.default_rng(0), 37, []
    step, gradient = rng.normal(size=(2, 1, n))
    change = 3 * step + rng.normal(size=n)
    for offset in range(8):
        inverse = np.zeros(n * n + 8)[offset : offset + n * n].reshape(1, n, n)
        inverse[:] = np.eye(n)
        for _ in range(2):
            way = _core.update_inverses(inverse, step, change, gradient)
        found.append(np.append(inverse, way))
    assert (found == found[0]).all()
    assert_allclose(inverse[0] @ change[0], step[0], atol=1e-12)
    assert_allclose(way[0], -inverse[0] @ gradient[0], atol=1e-12)
