"""Observables and the user's own objectives as targets, and members with their own."""

import numpy as np
import pytest
from helpers import LOCAL
from models import REST, X, Y, Z, lower, propagators
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize_scalar

from lieopt_quantum import Expectation, Objective, gate_spline, quantum_spline

QUBIT = {"controls": [X / 2, Y / 2], "solver": LOCAL} | REST
FLIP = {"initial": [1, 0], "times": [1]} | QUBIT


def ground(state):
    return abs(state[0]) ** 2


def ground_slope(state):
    return 2 * state * [1, 0]


KINDS = [Expectation(np.diag([2, 7])), Objective(ground), Objective(ground, ground_slope)]


@pytest.mark.parametrize("target", KINDS, ids=["expectation", "differences", "gradient"])
@pytest.mark.parametrize("goal", [{"infidelity": 0.01}, {"sigma": 0.1}, {}], ids=str)
def test_each_kind_turns_a_qubit_as_the_closed_form_says(target, goal):
    """A turn by θ from rest to rest costs 6θ²."""
    angle = np.pi - 2 * np.arcsin(goal.get("infidelity", 0) ** 0.5)
    cost = 6 * angle**2
    if "sigma" in goal:
        cost = minimize_scalar(lambda x: 6 * x**2 + (np.pi - x) ** 2 / 0.02).fun
    pulse = quantum_spline(**FLIP, targets=[target], **goal)
    assert pulse.cost == approx(cost, rel=1e-4)
    assert pulse.verify().passed


def test_a_projector_asks_for_any_state_in_its_subspace():
    a = lower(3)
    device = QUBIT | {"controls": [a + a.T, 1j * (a.T - a)], "drift": np.diag([0, 0, -1.0])}
    pulse = quantum_spline(
        [1, 0, 0], [3], [Expectation(np.diag([0, 1, 1]))], infidelity=1e-3, **device
    )
    assert ground(propagators(pulse.hamiltonian, 3, [3])[0][:, 0]) == approx(1e-3, rel=1e-3)


def test_an_objective_takes_the_density_matrix_under_decay():
    stated = FLIP | {"dissipators": [0.1 * lower(2)], "infidelity": 0.02}
    own = quantum_spline(targets=[Objective(lambda rho: rho[0, 0].real)], **stated)
    assert own.cost == approx(quantum_spline(targets=[[0, 1]], **stated).cost, rel=1e-3)


def test_any_gate_that_exchanges_the_levels():
    pulse = gate_spline([1], [Objective(lambda u: abs(u[0, 0]) ** 2)], infidelity=1e-4, **QUBIT)
    assert pulse.cost == approx(6 * (np.pi - 2 * np.arcsin(0.01)) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (Objective(ground, lambda state: state * [1, 0]), "gradient"),
        (Objective(lambda state: ground(state) - 2), "at least 0"),
        (Objective(lambda state: state[0].real ** 2), "phase"),
        (Expectation(lower(2)), "Hermitian"),
        (Expectation(np.eye(2)), "identity|eigenvalues"),
        (Expectation(np.eye(3)), "shape"),
    ],
)
def test_a_wrong_objective_is_refused(target, message):
    with pytest.raises(ValueError, match=message):
        quantum_spline(**FLIP, targets=[target], infidelity=0.01)


def test_a_weight_counts_as_so_many_members():
    off, stated = {"drift": 0.5 * Z}, FLIP | {"targets": [[0, 1]], "sigma": 0.05}
    twice = quantum_spline(**stated, ensemble=[{}, off, off])
    weighted = quantum_spline(**stated, ensemble=[{}, off | {"weight": 2}])
    assert weighted.cost == approx(twice.cost, rel=1e-6)
    assert_allclose(weighted.fidelities, twice.fidelities, atol=1e-6)


def test_members_go_from_their_own_starts_to_their_own_targets():
    own = {"initial": [1, 1], "targets": [[1, -1]]}
    pulse = quantum_spline(
        **FLIP, targets=[[0, 1]], ensemble=[{}, own], infidelity=1e-6, worst=True
    )
    assert abs(np.vdot(Y, propagators(pulse.hamiltonian, 2, [1])[0])) / 2 > 1 - 1e-5


def test_a_pulse_is_judged_on_another_device():
    pulse = quantum_spline(**FLIP, targets=[[0, 1]])
    weak = pulse.on(controls=[0.45 * X, 0.45 * Y])
    assert weak.fidelities[0] == approx(np.sin(0.45 * np.pi) ** 2)
    assert weak.verify().passed
    assert weak.cost == pulse.cost
    assert pulse.on(dissipators=[0.1 * lower(2)]).state(1).shape == (2, 2)
    with pytest.raises(ValueError, match="one operator for each nominal control"):
        pulse.on(controls=[X])
