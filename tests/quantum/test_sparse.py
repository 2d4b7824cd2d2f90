"""Fidelity goals without propagators, against Newton's method on them and other simulations."""

import tracemalloc

import numpy as np
import pytest
from models import CNOT, HADAMARD, REST, X, Y, Z, chain, lower, transmon
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal, sparse
from scipy.linalg import expm

import lieopt
from lieopt import ConvergenceError, Limit, Newton, Operators, Plan
from lieopt_quantum import Drive, Expectation, Noise, gate_spline, quantum_spline

QUBIT = {"drift": 0.2 * Z, "controls": [X / 2, Y / 2]} | REST
GATE = {"times": [12], "gates": [HADAMARD], "infidelity": 1e-3} | transmon()
STATES = {
    "initial": [1, 0],
    "times": [3, 6],
    "targets": [[1, 1], [0, 1]],
    "infidelity": 1e-3,
} | QUBIT
BATCH = [{"drift": 0.2 * Z, "weight": 2}, {"drift": 0.22 * Z}]
CASES = {
    "waypoints": STATES,
    "bounds": STATES | {"bounds": [(-0.6, 0.6)] * 2},
    "limits": STATES | {"limits": [Limit("amplitude", 0.75), Limit("slew", 2)]},
    "power": STATES | {"limits": [Limit("power", 1.84), Limit("amplitude", 0.75)]},
    "duration": GATE | {"time_cost": 0.01},
    "too short": STATES | {"times": [0.5, 1], "bounds": [(-0.6, 0.6)] * 2, "time_cost": 0.1},
    "free times": STATES | {"free_times": True, "times": [2, 6]},
    "timed line": STATES
    | {"drive": Drive(2, None, signal.lti([3], [1, 3]), 1), "time_cost": 0.1, "free_times": True},
    "timed drift": STATES | {"drift": lambda t: 0.2 * np.cos(t) * Z, "time_cost": 0.02},
    "varying": STATES | {"drift": lambda t: 0.2 * np.cos(t) * Z},
    "mean": STATES | {"ensemble": BATCH, "infidelity": 1e-2},
    "worst": STATES | {"ensemble": BATCH, "infidelity": 1e-2, "worst": True},
    "decay": STATES | {"dissipators": [0.03 * lower(2)], "infidelity": 1e-2},
    "expectation": STATES | {"targets": [Expectation(X), Expectation(-Z)]},
    "noise": STATES | {"noise": [Noise(Z / 2, rms=0.01)], "infidelity": 2e-3},
    "penalty": GATE | {"penalty": np.diag([0, 0, 1])},
    "phases": GATE
    | {"up_to": [Z], "ensemble": [{}, {"controls": 1.01 * np.array(GATE["controls"])}]},
    "line": GATE | {"drive": Drive(2, lambda t, y: np.tanh(y), signal.lti([3], [1, 3]), 1)},
}


def solved(case, linear_solver=None, **options):
    solver = Newton(
        plan=Plan(linear_solver=linear_solver), search=False, **options.pop("newton", {})
    )
    return (gate_spline if "gates" in case else quantum_spline)(**case, solver=solver, **options)


def oscillator(levels):
    """A coherent state, whose least energy has a closed form."""
    a = sparse.diags_array(np.sqrt(np.arange(1, levels)), offsets=1)
    target = np.cumprod(np.append(1, 1.5 / np.sqrt(np.arange(1, levels))))
    ends = {"initial": np.eye(1, levels)[0], "times": [2], "targets": [target], "infidelity": 1e-4}
    return ends | {"controls": [a + a.T, 1j * (a.T - a)], "drive": Drive(2)} | REST


@pytest.mark.parametrize("name", CASES)
def test_both_models_have_the_same_minimum(name):
    found = solved(CASES[name], "bfgs")
    assert found.verify().passed
    assert found.cost == approx(solved(CASES[name], "dense", guess=found).cost, rel=2e-3)
    counted = found.members if CASES[name].get("worst") else [found]
    assert min(each.fidelities.min() for each in counted) >= 1 - CASES[name]["infidelity"]


def test_two_thousand_levels_take_no_square_array(tmp_path):
    tracemalloc.start()
    pulse = solved(oscillator(2000))
    assert pulse.verify().passed
    lieopt.save(tmp_path / "pulse.npz", pulse)
    assert_allclose(lieopt.load(tmp_path / "pulse.npz").state(1.0), pulse.state(1.0), atol=1e-12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pulse.plan.linear_solver == "bfgs"
    assert pulse.cost == approx(6 * (1.5 - np.sqrt(-np.log(1 - 1e-4))) ** 2 / 8, rel=1e-3)
    assert peak < 16 * 2000**2


def test_a_guess_that_meets_the_goal_is_never_made_worse():
    case = {"times": [6], "gates": [CNOT], "infidelity": 1e-5} | chain(2)
    tight = solved(case, "bfgs")
    loose = solved(case | {"infidelity": 1e-2}, "bfgs", guess=tight)
    assert loose.cost < tight.cost
    assert solved(case, "bfgs", guess=tight).cost <= tight.cost * (1 + 1e-3)


def test_a_weak_pulse_does_not_come_to_rest_before_it_finds_a_resonance():
    """Rest is a minimum of the infidelity of a swap of levels 0 and 2, which needs two tones."""
    a, number = lower(4), np.arange(4)
    device = {"drift": np.diag(-0.69 * number * (number - 1)), "subspace": [0, 1, 2]} | REST
    goal = {"times": [100], "gates": [np.eye(3)[::-1]], "infidelity": 1e-4}
    limits = [Limit("amplitude", 0.05)]
    pulse = solved(goal | device, "bfgs", controls=[a + a.T, 1j * (a - a.T)], limits=limits)
    assert pulse.verify().passed
    assert min(step.cost for step in pulse.history) > 1e-8 * pulse.cost


def test_a_goal_that_a_bounded_pulse_meets_is_reached_past_the_traps():
    """The first start ends at an infidelity of 5 %."""
    rng, duration = np.random.default_rng(13), 9.0
    a, q = np.kron(lower(8), np.eye(3)), np.kron(np.eye(8), lower(3))
    drift = 0.4 * a.T @ a @ q.T @ q - 1.2 * q.T @ q.T @ q @ q + 0.3 * (q.T @ q - a.T @ a)
    controls = np.array([each for b in (a, q) for each in (b + b.T, 1j * (b.T - b))]) / 2
    t, state = (np.arange(400) + 0.5) * duration / 400, np.eye(24)[0]
    known = np.sin(np.outer(t, np.pi / duration * np.arange(1, 5))) @ rng.normal(0, 0.4, (4, 4))
    for u in known:
        state = expm(-1j * (t[1] - t[0]) * (drift + np.tensordot(u, controls, 1))) @ state
    goal = {"initial": np.eye(24)[0], "times": [duration], "targets": [state], "infidelity": 1e-4}
    bounds = np.outer(1.2 * abs(known).max(0), [-1, 1])
    pulse = solved(goal | REST, "bfgs", drift=drift, controls=list(controls), bounds=bounds)
    assert pulse.verify().passed
    assert pulse.fidelities[0] >= 1 - 1e-4


def test_a_solve_shows_its_infidelity_and_can_be_stopped():
    with pytest.raises(ConvergenceError) as stopped:
        solved(GATE, "bfgs", newton={"callback": lambda step: step.infidelity < 0.05})
    result = stopped.value.result
    assert 1 - result.fidelities[0] == approx(result.history[-1].infidelity, abs=1e-3)
    with pytest.raises(ConvergenceError, match="max_time") as stopped:
        solved(GATE, "bfgs", newton={"max_time": 1e-9})
    assert stopped.value.result.verify().passed


def test_operators_act_as_their_matrices():
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(3, 6, 6, 2)) @ [1, 1j] * (rng.random((3, 6, 6)) < 0.3)
    stack = Operators.stack(Operators.of(sparse.csr_array(each)) for each in matrices)
    vectors = rng.normal(size=(2, 6)) + 0j
    assert_allclose(stack.apply(vectors), vectors @ matrices.mT, atol=1e-14)
    assert_allclose(stack[1].toarray(), matrices[1])


def test_an_oscillator_takes_the_duration_of_the_closed_form():
    """Its least energy falls as 1/T³, so time takes three quarters of the cost."""
    fixed, timed = solved(oscillator(60)), solved(oscillator(60), time_cost=3e3)
    best = 2 * (3 * fixed.cost / (2 * 3e3)) ** 0.25
    assert timed.plan.linear_solver == "bfgs"
    assert timed.cost == approx(4 / 3 * 3e3 * best, rel=1e-3)
    assert timed.times[0] == approx(best, rel=0.02)


def test_a_duration_that_nothing_bounds_is_refused():
    with pytest.raises(ConvergenceError, match="chooses no duration") as caught:
        solved(STATES | {"times": [1], "targets": [[1, 0]], "time_cost": 1}, "bfgs")
    assert caught.value.status is lieopt.Status.UNBOUNDED


def test_a_tight_tol_does_not_refuse_a_goal_that_the_default_meets():
    """A weak pulse never finds the resonance of this flux gate, which is 0.45 GHz away."""
    a, b = np.kron(lower(3), np.eye(3)), np.kron(np.eye(3), lower(3))
    anharmonic = a.T @ a.T @ a @ a + b.T @ b.T @ b @ b
    drift = 2 * np.pi * (0.7 * a.T @ a - 0.125 * anharmonic + 0.015 * (a.T @ b + b.T @ a))
    case = {"times": [60], "gates": [np.diag([1, 1, 1, -1])], "subspace": [0, 1, 3, 4]} | REST
    case |= {"drift": drift, "controls": [a.T @ a], "bounds": [(-3.8, 0)], "infidelity": 3e-3}
    case |= {"up_to": [np.kron(Z, np.eye(2)), np.kron(np.eye(2), Z)]}
    tight = solved(case, scheme=lieopt.Magnus(1e-6))
    assert tight.plan.linear_solver == "dense"
    assert tight.cost == approx(solved(case).cost, rel=1e-3)
