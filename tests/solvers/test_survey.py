"""The coarse model on which many pulses descend at once, and what the search gains by it."""

import numpy as np
import pytest
from helpers import AT_REST, LOCAL, X, Y, Z
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import rosen, rosen_der
from scipy.stats import unitary_group

from lieopt import Goal, MultiStart, Samples, _core
from lieopt.linalg.bfgs import descend_each
from lieopt.schemes.splitting import split
from lieopt.transcription.coarse import CoarseModel
from lieopt_quantum import gate_spline, quantum_spline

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
]


def gate(**options):
    return gate_spline([10], [X], subspace=[0, 1], sigma=0.05, solver=LOCAL, **TRANSMON, **options)


def test_each_start_descends_to_the_minimum_of_rosenbrocks_function():
    starts = np.random.default_rng(0).uniform(-2, 2, (20, 3))
    ends = descend_each(lambda y: (rosen(y.T), rosen_der(y.T).T), starts, 0.5, 1e-14, 300)
    assert_allclose(ends, 1, atol=1e-5)


def test_the_splitting_has_order_two():
    dynamics = gate().solution.path.mesh.dynamics
    amplitudes = np.random.default_rng(0).normal(size=(2, 3))
    drift = dynamics.operators[0, : dynamics.drifts].toarray().sum(0)
    flows = expm(drift + np.einsum("ap,aij->pij", amplitudes, dynamics.controls[0]))
    errors = []
    for slices in 16, 32:
        flow, order = split(dynamics, np.linspace(0, 1, slices + 1), np.array([slices]))
        ends = flow.carry(np.tile(amplitudes.T / slices, slices)[:, order])[:, 0, 0]
        errors.append(abs(ends.mT - flows @ dynamics.initial.T).max())
    assert errors[0] / errors[1] == approx(4, rel=0.02)


def test_the_compiled_factors_are_those_of_a_plain_loop():
    rng, ends = np.random.default_rng(0), np.array([1, 1, 4])
    links, exits = rng.normal(size=(5, 2, 6, 6)) / 2, rng.normal(size=(3, 2, 6, 6))
    initial, rates = rng.normal(size=(2, 6)).view(complex), rng.normal(size=(5, 2, 3))
    angles = rng.normal(size=(11, 5)) * 10.0 ** np.linspace(-2, 1, 11)[:, None]

    def plain(angles):
        x, found = initial, []
        for link, rate, angle in zip(links, rates, angles.T, strict=True):
            turns = np.exp(1j * angle[:, None, None, None] * rate[:, None])
            found.append(x := (x.view(float) @ link.mT).view(complex) * turns)
        return (np.stack(found, 1)[:, ends].view(float) @ exits.mT).view(complex)

    flow = _core.Splitting(initial, links, rates, exits, ends)
    assert_allclose(flow.carry(angles), plain(angles), atol=1e-8)
    gradients, way = rng.normal(size=(11, 3, 2, 2, 6)), rng.normal(size=angles.shape)
    changes = (plain(angles + 1e-6 * way) - plain(angles - 1e-6 * way)).view(float) / 2e-6
    slopes = np.vecdot(flow.pull_back(gradients.view(complex)), way)
    assert_allclose(slopes, (gradients * changes).sum((1, 2, 3, 4)), atol=1e-5)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "".join(options))
def test_the_model_has_the_true_cost_and_its_own_gradient(options):
    pulse = gate(**options)
    path, rng = pulse.solution.path, np.random.default_rng(1)
    model = CoarseModel(path.mesh, np.array([200]))
    y = model.fit(path)
    cost = model.cost(y[None], model.variance)[0][0]
    if "dissipators" in options:  # it lacks the goal's excess, which is the loss of purity
        assert pulse.energy < cost < pulse.cost
    else:
        assert cost == approx(pulse.cost, rel=2e-3)
    y, way = y + 0.1 * rng.normal(size=len(y)), rng.normal(size=len(y))
    costs, gradients = model.cost(y + np.outer([-1e-6, 0, 1e-6], way), model.variance)
    assert gradients[1] @ way == approx((costs[2] - costs[0]) / 2e-6, rel=1e-6)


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
def test_random_rivals_follow_where_the_model_does_not_converge():
    a, b = np.kron(LOWERING, np.eye(3)), np.kron(np.eye(3), LOWERING)
    anharmonic = a.T @ a.T @ a @ a + b.T @ b.T @ b @ b
    drift = 2 * np.pi * (0.1 * b.T @ b - 0.1 * anharmonic + 0.03 * (a.T @ b + b.T @ a))
    controls = [part for c in (a, b) for part in ((c + c.T) / 2, 0.5j * (c.T - c))]
    case = {"drift": drift, "controls": controls, "subspace": [0, 1, 3, 4]} | AT_REST
    case |= {"times": [20], "gates": [np.diag([1, 1, 1, -1])]}
    case |= {"up_to": [np.kron(Z, np.eye(2)), np.kron(np.eye(2), Z)]}
    assert gate_spline(**case).cost < 0.7 * gate_spline(**case, solver=LOCAL).cost
