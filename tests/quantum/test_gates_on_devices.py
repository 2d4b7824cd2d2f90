"""Few controls and many levels: gates on a subspace, free phases, and what cannot be reached."""

import pickle

import numpy as np
import pytest
from models import (
    CNOT,
    HADAMARD,
    REST,
    X,
    Y,
    Z,
    chain,
    lower,
    on,
    propagators,
    quadratures,
    transmon,
)
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm
from scipy.sparse import csr_array

from lieopt import ConvergenceError, Euler, Magnus, MultiStart, Newton, Plan, Problem
from lieopt_quantum import gate_spline, quantum_spline


def reached(pulse, n):
    return propagators(pulse.hamiltonian, n, pulse.times)


def test_a_gate_on_two_of_three_levels():
    pulse = gate_spline([20], [HADAMARD], **transmon())
    assert pulse.cost <= 0.0767
    (unitary,) = reached(pulse, 3)
    assert abs(np.vdot(HADAMARD, unitary[:2, :2])) == approx(2, abs=1e-9)
    assert_allclose(pulse.unitary(20), unitary, atol=1e-7)
    assert pulse.verify()
    assert pulse.sample(20).fidelities == approx(1, abs=1e-6)
    assert pickle.loads(pickle.dumps(pulse)).fidelities == approx(1, abs=1e-10)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
def test_the_estimate_bounds_the_error_of_a_gate(tol):
    pulse = gate_spline([20], [HADAMARD], **transmon(), scheme=Magnus(tol))
    exact = gate_spline([20], [HADAMARD], **transmon(), scheme=Magnus(1e-11), guess=pulse)
    assert abs(pulse.cost / exact.cost - 1) - 1e-11 <= pulse.error_estimate <= tol


def test_an_isometry_is_the_same_as_levels_in_another_basis():
    device, turn = transmon(), expm(1j * (quadratures(lower(3))[0] + np.diag([0, 1, 3])))
    turned = {
        "drift": turn @ device["drift"] @ turn.conj().T,
        "controls": [csr_array(turn @ each @ turn.conj().T) for each in device["controls"]],
        "subspace": turn[:, :2],
    }
    costs = [gate_spline([12], [X], **device | more).cost for more in ({}, turned)]
    assert costs[0] == approx(costs[1], rel=1e-6)


@pytest.mark.parametrize("charge", [Z, Z / 2, np.diag([0, 0.7])], ids=["Z", "Z/2", "odd"])
def test_a_virtual_rotation_is_free_and_comes_after_the_gate(charge):
    """Any half turn about a level axis then serves for X, and σy alone makes one."""
    pulse = gate_spline([1], [X], controls=[Y / 2], up_to=[charge], **REST)
    assert pulse.cost == approx(6 * np.pi**2, rel=1e-6)
    wanted = expm(1j * pulse.phases[0, 0] * charge) @ X
    assert abs(np.vdot(wanted, reached(pulse, 2)[0])) == approx(2, abs=1e-9)


def test_a_toffoli_gate():
    toffoli = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]
    pulse = gate_spline([12], [toffoli], **chain(3))
    assert pulse.cost < 152.7  # the highest of twelve minima that another method found
    assert abs(np.vdot(toffoli, reached(pulse, 8)[0])) == approx(8, abs=1e-8)


def test_a_ghz_state_although_the_gradient_vanishes_at_rest():
    levels = np.eye(16)
    pulse = quantum_spline(levels[0], [8], [levels[0] + levels[-1]], **chain(4))
    assert pulse.cost == approx(9.7466106, rel=2e-6)
    assert isinstance(pulse.solution.problem, Problem)
    assert_allclose(pulse.unitary(8), reached(pulse, 16)[0], atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 0.05},
        {"sigma": [0, 0.1], "end": "free"},
        {"order": 3, "start": [0.1, 0.2]},
        {"order": 1, "start": "free", "end": "free", "sigma": 0.1},
        {"bounds": [(-0.8, 0.8), (-0.2, None)]},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["states", "gates"])
def test_both_formulations_have_the_same_minima(kind, options):
    device = {"drift": 0.3 * Z, "controls": [X / 2, Y / 2]} | REST | options

    def solve(**more):
        if kind == "gates":
            return gate_spline([6, 12], [HADAMARD, X], **device, **more)
        return quantum_spline([1, 0], [3, 6], [[1, 1j], [0, 1]], **device, **more)

    single = solve(solver=Newton(plan=Plan("single shooting")))
    whole = solve(guess=single)
    assert type(whole.solution.path) is not type(single.solution.path)
    assert single.cost == approx(
        whole.cost, rel=single.error_estimate + whole.error_estimate + 1e-6
    )


def test_a_search_finds_a_lower_branch():
    assert gate_spline([4], [CNOT], **chain(2), solver=MultiStart(16)).cost < 124.6756


@pytest.mark.parametrize("gate", [False, True])
def test_local_controls_provably_entangle_nothing(gate):
    device = chain(2) | {"drift": on(Z, 0, 2)}
    with pytest.raises(
        ConvergenceError, match=r"best fidelity found is 0\.(5|49).* Lie algebra of dimension 6"
    ):
        gate_spline([3], [CNOT], **device) if gate else quantum_spline(
            [1, 0, 0, 0], [3], [[1, 0, 0, 1]], **device
        )


def test_a_target_that_needs_more_time_is_not_blamed_on_the_algebra():
    with pytest.raises(ConvergenceError, match="out of reach") as caught:
        gate_spline([1], [CNOT], **chain(2), bounds=[(-1, 1)] * 4)
    assert "Lie algebra" not in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subspace": [0, 0]}, r"subspace\[1\] must not repeat"),
        ({"subspace": [0, 3]}, r"subspace\[1\] must be a level from 0 to 2"),
        ({"subspace": [0, -1]}, r"subspace\[1\] must be at least 0"),
        ({"subspace": np.ones((3, 2))}, "subspace must be an isometry"),
        ({"subspace": np.eye(3)[:2]}, "column for each state"),
        ({"subspace": [0, 1, 2]}, r"gates\[0\] must have shape \(3, 3\)"),
        ({"subspace": None}, r"subspace=\[0, 1\]"),
        ({"up_to": [X]}, r"up_to\[0\] must be diagonal"),
        ({"up_to": [np.eye(3)]}, r"up_to\[0\] must be a diagonal matrix of the gates' shape"),
        ({"scheme": Euler(10)}, r"scheme must be Magnus\(\) with subspace"),
        ({"start": "geodesic"}, "start must not be 'geodesic' with subspace"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        gate_spline([20], [X], **transmon() | changes)


def test_exact_gates_at_one_time_must_be_equal():
    with pytest.raises(ValueError, match="targets 0 and 1 have the same time"):
        gate_spline([15, 15], [X, Y], **transmon())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the targets are met only to a few times tol")
def test_a_miss_that_the_controls_all_but_cannot_move_ends_the_solve():
    """The last 1e-6 of a GHZ state on six qubits lies along such directions."""
    first, last = np.eye(64)[[0, -1]]
    solver = Newton(300, search=False)
    pulse = quantum_spline(first, [12], [first + last], solver=solver, **chain(6))
    assert 1 - pulse.verify().fidelities[0] < 1e-10
