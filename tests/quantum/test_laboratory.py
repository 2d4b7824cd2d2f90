"""Ensembles, penalties, decay, mixed states, varying drifts and the choice of duration."""

import numpy as np
import pytest
from models import HADAMARD, REST, X, Y, Z, chain, lower, on, propagators, transmon
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import simpson
from scipy.optimize import minimize_scalar

from lieopt import ConvergenceError
from lieopt_quantum import gate_spline, quantum_spline

FLIP = {"initial": [1, 0], "times": [1], "targets": [[0, 1]], "controls": [X / 2]} | REST
TIGHT = {"atol": 1e-12, "rtol": 1e-10, "max_step": 0.05, "nsteps": 10**6}


def test_an_ensemble_of_drive_strengths_has_a_closed_form():
    """Each member misses by |sθ − π|, and the area θ costs 6θ²."""
    strengths, sigma = np.array([0.8, 1.0, 1.3]), 0.05
    ensemble = [{"controls": [s * X / 2]} for s in strengths]
    pulse = quantum_spline(**FLIP, ensemble=ensemble, sigma=sigma)
    area = np.pi * strengths.mean() / ((strengths**2).mean() + 12 * sigma**2)
    misses = abs(strengths * area - np.pi)
    assert pulse.cost == approx(6 * area**2 + (misses**2).mean() / (2 * sigma**2), rel=1e-7)
    assert [each.distances[0] for each in pulse.members] == approx(misses, abs=1e-6)
    assert pulse.fidelities == approx((np.cos(misses / 2) ** 2).mean(), abs=1e-7)
    assert abs(pulse.state(1)[1]) == approx(np.sin(area / 2), abs=1e-6)
    assert pulse.verify()


def test_a_penalty_is_the_mean_over_the_columns_and_lowers_the_leakage():
    penalty, t = np.diag([0, 0, 20.0]), np.linspace(0, 10, 401)
    pulses = [gate_spline([10], [X], **transmon(), penalty=each) for each in (penalty, None)]
    flows = [propagators(pulse.hamiltonian, 3, t) for pulse in pulses]
    running = [simpson(20 * (abs(flow[:, 2, :2]) ** 2).mean(1), x=t) for flow in flows]
    assert pulses[0].cost == approx(pulses[0].energy + running[0], rel=1e-7)
    assert pulses[0].cost < pulses[1].cost + running[1] - 0.01


@pytest.mark.parametrize("rate", [0.3, 100.0])
def test_decay_agrees_with_mesolve(rate):
    qutip = pytest.importorskip("qutip")
    decay = [np.sqrt(rate) * qutip.destroy(2)]
    pulse = quantum_spline(**FLIP, dissipators=decay, sigma=0.02)
    final = qutip.mesolve(pulse.to_qutip(), qutip.basis(2, 0), [0, 1], decay, options=TIGHT).states[
        -1
    ]
    assert_allclose(pulse.state(1), final.full(), atol=1e-8)
    distance = 2 * np.arccos(np.sqrt(final[1, 1].real))
    assert pulse.cost == approx(pulse.energy + distance**2 / (2 * 0.02**2), rel=1e-6)
    assert pulse.verify()
    assert pulse.sample(400).fidelities == approx(pulse.fidelities, abs=1e-3)
    with pytest.raises(TypeError, match="no unitary"):
        pulse.unitary(1)


def test_depolarising_has_a_closed_form():
    """The Bloch vector shrinks to a length that no pulse changes."""
    length, sigma = np.exp(-0.4), 0.05
    pulse = quantum_spline(
        **FLIP, dissipators=[np.sqrt(0.1) * each for each in (X, Y, Z)], sigma=sigma
    )

    def cost(area):
        return 6 * area**2 + np.arccos(length * -np.cos(area)) ** 2 / (2 * sigma**2)

    assert pulse.cost == approx(minimize_scalar(cost, bounds=(1, 4)).fun, rel=1e-7)


def test_decay_can_put_a_target_out_of_reach():
    depolarising = [np.sqrt(0.1) * each for each in (X, Y, Z)]
    with pytest.raises(
        ConvergenceError, match=r"out of reach.*best fidelity found is 0\.8351.*decay"
    ):
        quantum_spline(**FLIP, dissipators=depolarising)


def test_the_options_combine():
    qutip = pytest.importorskip("qutip")
    device, decay = transmon(), [0.02 * lower(3)]
    ensemble = [{"drift": device["drift"] + shift * np.diag([0, 1, 2])} for shift in (-0.02, 0.02)]
    more = {
        "up_to": [Z],
        "penalty": np.diag([0, 0, 1.0]),
        "bounds": [(-0.3, 0.3)] * 2,
        "sigma": 0.05,
    }
    pulse = gate_spline(
        [10, 20], [HADAMARD, X], **device, **more, ensemble=ensemble, dissipators=decay
    )
    member = pulse.members[0]
    channel = qutip.propagator(member.to_qutip(), 20, [qutip.Qobj(decay[0])], options=TIGHT).full()
    wanted = np.pad(np.diag(np.exp(1j * member.phases[1] * [1, -1])) @ X, (0, 1))
    fidelity = np.vdot(np.kron(wanted.conj(), wanted), channel).real / 4
    assert member.fidelities[1] == approx(fidelity, abs=1e-7)
    assert member.distances[1] ** 2 == approx(8 * (1 - np.sqrt(fidelity)), abs=1e-6)
    assert pulse.verify()


@pytest.mark.parametrize("dissipators", [None, [0.2 * on(lower(2), 0, 2)]], ids=["closed", "open"])
def test_mixed_states_have_uhlmanns_fidelity(dissipators):
    initial, target = (3 * (np.eye(4) + 0.6 * on(Z, site, 2)) for site in (0, 1))
    pulse = quantum_spline(initial, [6], [target], **chain(2), sigma=0.02, dissipators=dissipators)
    overlap = np.sqrt(np.linalg.eigvals(target / 12 @ pulse.state(6))).sum().real
    assert pulse.fidelities == approx(overlap**2, abs=1e-9)
    assert pulse.cost == approx(pulse.energy + 2 * np.arccos(overlap) ** 2 / 0.02**2, rel=1e-6)
    assert dissipators or pulse.cost == approx(5.1652124, rel=1e-6)
    assert pulse.verify()


def test_a_closed_system_keeps_its_spectrum():
    turned = FLIP | {"initial": np.diag([0.8, 0.2]), "targets": [np.diag([0.2, 0.8])]}
    assert quantum_spline(**turned).cost == approx(6 * np.pi**2, rel=1e-6)
    with pytest.raises(ConvergenceError, match="eigenvalues are not those of initial"):
        quantum_spline(**turned | {"targets": [np.diag([0.1, 0.9])]})


@pytest.mark.parametrize(
    ("weight", "area"),
    [
        (np.cos, np.sin(1)),
        (lambda t: 2.0 * (0.3 < t < 1 / np.e), 2 / np.e - 0.6),
        (lambda t: abs(t - 0.3), 0.29),
    ],
    ids=["smooth", "jumps", "kink"],
)
def test_a_drift_along_the_control_takes_over_its_area(weight, area):
    pulse = quantum_spline(**FLIP, drift=lambda t: weight(t) * X / 2)
    assert pulse.cost == approx(6 * (np.pi - area) ** 2, rel=1e-7)
    assert_allclose(
        pulse.hamiltonian(0.33), (weight(0.33) + pulse.amplitudes(0.33)) * X / 2, atol=1e-9
    )
    assert pulse.verify()


@pytest.mark.parametrize("controls", [[X / 2, Y / 2], None], ids=["controls", "none"])
def test_a_qobjevo_as_the_drift(controls):
    qutip = pytest.importorskip("qutip")
    drift = qutip.QobjEvo([[qutip.sigmaz() / 2 + 1, lambda t: np.cos(3 * t)]])
    pulse = quantum_spline([1, 0], [2], [[1, 1j]], drift=drift, controls=controls)
    final = qutip.sesolve(pulse.to_qutip(), qutip.basis(2, 0), [0, 2], options=TIGHT).states[-1]
    assert_allclose(pulse.state(2), final.full()[:, 0], atol=1e-7)
    assert abs(np.vdot([1, 1j], final.full())) ** 2 == approx(2, abs=1e-8)


@pytest.mark.parametrize("given", [0.01, 50])
def test_time_cost_chooses_the_duration(given):
    pulse = quantum_spline(**FLIP | {"times": [given]}, time_cost=3)
    best = (18 * np.pi**2 / 3) ** 0.25
    assert pulse.times == approx(best, rel=1e-4)
    assert pulse.cost == approx(6 * np.pi**2 / best**3 + 3 * best, rel=1e-7)


@pytest.mark.slow
def test_time_cost_under_a_bound_from_a_time_that_is_too_short():
    pulse = quantum_spline(**FLIP, bounds=[(-1, 1)], time_cost=20)
    best = np.pi + np.sqrt(8 / (9 * 20))
    assert pulse.times == approx(best, rel=1e-3)
    assert pulse.cost == approx(8 / (9 * (best - np.pi)) + 20 * best, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"penalty": Z}, "penalty must be positive semidefinite"),
        ({"initial": np.diag([1, -0.2])}, "initial must be a density matrix"),
        ({"ensemble": [{}, {"drift": np.eye(3)}]}, r"ensemble\[1\]\['drift'\] must have shape"),
        ({"ensemble": [{"controls": [X, Y]}]}, "one operator for each nominal control"),
        ({"ensemble": [{"dirft": Z}]}, "must have only the keys .* got 'dirft'"),
        ({"ensemble": [{}], "controls": None}, "ensemble needs controls"),
        ({"dissipators": [np.eye(3)]}, r"dissipators\[0\] must have shape"),
        ({"drift": lambda t: Z * (1j if t > 0.5 else 1)}, r"drift\(0\.50.*\) must be Hermitian"),
        ({"drift": lambda t: Z * np.sign(np.sin(2000 * t))}, "drift must be smooth but for"),
        ({"time_cost": 0}, "time_cost must be one number above 0"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        quantum_spline(**FLIP | changes)


def test_an_ensemble_of_one_has_a_member():
    assert len(quantum_spline(**FLIP, ensemble=[{}]).members) == 1


def test_a_task_that_costs_nothing_has_no_best_duration():
    with pytest.raises(ConvergenceError, match="chooses no duration"):
        quantum_spline([1, 0], [1], [[0, 1]], time_cost=5)


@pytest.mark.parametrize("first", [1.0, 2.3, 2.5, 2.9])
def test_a_late_kick_in_the_drift_leaves_the_best_duration_found(first):
    """A kick along the only control turns by 1 rad, so after it the cost is 6(π − 1)²/T³ + 2T."""
    last = first + 0.1
    device = {"controls": [X / 2], "drift": lambda t: 5 * X * (first < t < last), "end": "rest"}
    best = max(last, (9 * (np.pi - 1) ** 2) ** 0.25)
    try:
        pulse = quantum_spline([1, 0], [1], [[0, 1]], time_cost=2, **device)
    except ConvergenceError as error:
        assert best == last  # only a minimum on the kink may go unconfirmed
        pulse = error.result
    assert pulse.cost == approx(6 * (np.pi - 1) ** 2 / best**3 + 2 * best, rel=1e-4)
