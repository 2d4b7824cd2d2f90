"""Fidelity goals, guesses of any kind, and decay that varies or that a tiny σ fights."""

import numpy as np
import pytest
from helpers import LOCAL
from models import HADAMARD, REST, X, Y, Z, lower, quadratures, transmon
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal

import lieopt
from lieopt import Newton
from lieopt_quantum import Drive, gate_spline, quantum_spline

FLIP = {"initial": [1, 0], "times": [1], "targets": [[0, 1]], "controls": [X / 2]} | REST
QUBIT = FLIP | {"controls": [X / 2, Y / 2]}


def short(infidelity):
    """The turn that comes so near to a flip."""
    return np.pi - 2 * np.arcsin(np.sqrt(infidelity))


@pytest.mark.parametrize("infidelity", [0.3, 1e-3, 1e-6, 1e-10])
def test_a_flip_stops_short(infidelity, tmp_path):
    pulse = quantum_spline(**FLIP, infidelity=infidelity)
    gate = gate_spline([1], [X], **REST, infidelity=infidelity)
    for each in pulse, gate:
        assert each.cost == each.energy == approx(6 * short(infidelity) ** 2, rel=2e-5)
        assert 1 - each.fidelities <= infidelity
    lieopt.save(tmp_path / "pulse.npz", pulse)
    assert lieopt.load(tmp_path / "pulse.npz").fidelities == pulse.fidelities


def test_each_target_has_its_own():
    there_and_back = FLIP | {"times": [1, 2], "targets": [[0, 1], [1, 0]]}
    pulse = quantum_spline(**there_and_back, infidelity=[1e-2, 1e-4], solver=LOCAL)
    assert 1 - pulse.fidelities == approx([1e-2, 1e-4], rel=1e-2)


def test_a_goal_that_rest_meets_costs_nothing():
    assert quantum_spline(**FLIP | {"targets": [[1, 0.01]]}, infidelity=1e-3).cost < 1e-8


def test_the_weakest_member_decides_only_if_asked():
    batch = {"ensemble": [{"controls": [scale * X / 2]} for scale in (0.99, 1, 1.01)]}
    worst = quantum_spline(**FLIP, **batch, infidelity=1e-3, worst=True)
    assert worst.cost == approx(6 * (short(1e-3) / 0.99) ** 2, rel=2e-5)
    mean = quantum_spline(**FLIP, **batch, infidelity=1e-3)
    assert 1 - mean.fidelities == approx(1e-3, rel=1e-3)
    assert 1 - mean.members[0].fidelities > 1.5e-3


def test_a_wide_batch_gets_a_composite_pulse():
    batch = [{"controls": [scale * X / 2, scale * Y / 2]} for scale in (0.95, 1, 1.05)]
    pulse = quantum_spline(**QUBIT, ensemble=batch, infidelity=1e-4, worst=True)
    assert max(1 - each.verify().fidelities for each in pulse.members) == approx(1e-4, rel=1e-2)


def test_a_composite_pulse_that_meets_the_goal_is_not_left_for_a_trap():
    """A plain pulse comes within 1.27 times the tolerance, and no nearer."""

    def mixed(t, y):
        return (y.view(complex) * np.exp(0.304428j * t[:, None]) / 0.0105273).view(float)

    line = Drive(2, lambda t, y: mixed(t, y.copy()), signal.lti([15.6679], [1, 5.59784, 15.6679]))
    batch = [{"controls": [scale * X, scale * Y]} for scale in (0.499025, 0.5, 0.500975)]
    device = {"drift": 0.14933 * Z, "controls": [X / 2, Y / 2], "ensemble": batch, "drive": line}
    goal = {"infidelity": 1.097e-6, "start": "rest", "end": "rest", "solver": Newton(search=False)}
    target = [0.6544 + 0.34022j, 0.50139 + 0.45234j]
    pulse = quantum_spline([1, 0], [10.6318], [target], **device, **goal)
    assert pulse.verify().passed
    assert np.mean([1 - each.fidelities[0] for each in pulse.members]) <= 1.001 * 1.097e-6


def test_members_share_their_virtual_z():
    batch = [{"drift": transmon(3, each)["drift"]} for each in (0.21, 0.23)]
    options = {"up_to": [Z], "ensemble": batch, "infidelity": 1e-4, "worst": True}
    pulse = gate_spline([12], [HADAMARD], **transmon() | REST, **options)
    assert max(1 - each.verify().fidelities for each in pulse.members) == approx(1e-4, rel=1e-2)


def test_the_quickest_flip_stops_short():
    pulse = quantum_spline(**FLIP, infidelity=1e-2, bounds=[(-2, 2)], time_cost=np.inf)
    assert pulse.cost == approx(short(1e-2) / 2, rel=1e-3)


def test_a_goal_out_of_reach_says_how_near_it_came():
    with pytest.raises(
        lieopt.ConvergenceError, match=r"infidelity of 0\.0\d+, where 0\.001"
    ) as caught:
        quantum_spline(**FLIP, infidelity=1e-3, bounds=[(-2.8, 2.8)])
    assert caught.value.status is lieopt.Status.INFEASIBLE
    assert caught.value.result.fidelities == approx(np.sin(1.4) ** 2, abs=2e-3)


def test_under_depolarisation_the_goal_leaves_less_for_the_miss():
    decay = [np.sqrt(1e-4) * each for each in (X, Y, Z)]
    left = 0.5 - (0.5 - 1e-3) * np.exp(4e-4)
    pulse = quantum_spline(**FLIP, dissipators=decay, infidelity=1e-3)
    assert pulse.cost == approx(6 * short(left) ** 2, rel=2e-5)


@pytest.mark.parametrize("sigma", [1e-5, 1e-8])
def test_a_tiny_sigma_under_decay(sigma):
    pulse = quantum_spline(**FLIP, dissipators=[0.1 * each for each in (X, Y, Z)], sigma=sigma)
    distance = 2 * np.arccos(np.sqrt((1 + np.exp(-0.04)) / 2))
    assert pulse.cost == approx(6 * np.pi**2 + distance**2 / (2 * sigma**2), rel=1e-6)


def test_a_guess_chooses_the_minimum():
    def thrice(t):
        return 1.5 * np.pi**2 * np.sin(np.pi * t)[:, None]

    t = np.linspace(0, 1, 20)
    for guess in thrice, (t, thrice(t)), (t, thrice(t)[:, 0]):
        pulse = quantum_spline(**FLIP, guess=guess)
        assert pulse.cost == approx(54 * np.pi**2, rel=1e-6)
    slower = quantum_spline(**FLIP | {"times": [5]}, guess=pulse)
    assert slower.cost == approx(54 * np.pi**2 / 125, rel=1e-6)


def test_a_pulse_is_polished_at_more_levels():
    def oscillator(levels):
        a, basis = lower(levels), np.eye(levels)
        device = {"drift": -a.T @ a.T @ a @ a, "controls": quadratures(a), "sigma": 0.01}
        return {"initial": basis[0], "times": [5], "targets": basis[[2]]} | device | REST

    small = quantum_spline(**oscillator(6))
    large = quantum_spline(**oscillator(9), guess=small)
    assert large.iterations <= 5
    t = np.linspace(0, 5, 50)
    assert_allclose(large.amplitudes(t), small.amplitudes(t), atol=0.01)


def test_a_depolarisation_that_varies_acts_by_its_integral(tmp_path):
    decay = [[0.2 * each, lambda t: t * np.exp(3j * t)] for each in (X, Y, Z)]
    pulse = quantum_spline(**FLIP, dissipators=decay, sigma=1e-3)
    assert pulse.fidelities == approx((1 + np.exp(-0.16 / 3)) / 2, abs=1e-7)
    assert pulse.verify(1e-9)
    lieopt.save(tmp_path / "pulse.npz", pulse)
    assert lieopt.load(tmp_path / "pulse.npz", dissipators=decay).fidelities == pulse.fidelities


def test_dissipators_in_qutips_forms():
    qutip = pytest.importorskip("qutip")
    turning = [0.3 * qutip.destroy(2), [0.2 * qutip.sigmaz(), lambda t: np.sin(3 * t)]]
    jumps = [
        qutip.QobjEvo(turning),
        [qutip.sigmax(), lambda t: 0.1 * (t > 0.4)],
        0.1 * qutip.sigmay(),
    ]
    pulse = quantum_spline(**QUBIT, dissipators=jumps, sigma=0.02)
    options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**5}
    found = qutip.mesolve(pulse.to_qutip(), qutip.basis(2, 0), [0, 1], jumps, options=options)
    assert_allclose(pulse.state(1.0), found.final_state.full(), atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infidelity": 0}, "at least 1e-12"),
        ({"infidelity": 1}, "below 1"),
        ({"infidelity": [0.1, 0.1]}, "one per target"),
        ({"infidelity": 0.1, "sigma": 0.1}, "got both"),
        ({"infidelity": 0.1, "worst": True}, "both infidelity and ensemble"),
        ({"worst": "yes"}, "True or False"),
        ({"guess": lambda t: np.ones((len(t), 2))}, "amplitudes of shape"),
        ({"guess": lambda t: np.nan * t}, "must be finite"),
        ({"guess": ([1, 0], [0, 0])}, "in order"),
        ({"guess": ([0, 1], [0, 0, 0])}, "a row for each"),
        ({"guess": np.sin, "controls": None}, "no controls"),
        ({"dissipators": [[np.eye(3), np.sin]], "sigma": 0.1}, "must have shape"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quantum_spline(**FLIP | changes)
