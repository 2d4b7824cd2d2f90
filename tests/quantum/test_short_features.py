"""Devices that change briefly, against closed forms and simulations that are told where to look."""

import json
import pickle

import numpy as np
import pytest
from helpers import LOCAL, flow
from models import REST, X, Y, Z, lower
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import quad

import lieopt
from lieopt_quantum import Drive, quantum_spline

FLIP = {"initial": [1, 0], "times": [1], "targets": [[0, 1]], "controls": [X / 2]} | REST
AT = 0.61803


def gaussian(t, width, at=AT):
    return np.exp(-(((t - at) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


KICKS = {
    "square": lambda t: 1e4 * (AT <= t < AT + 1e-4),
    "smooth": lambda t: gaussian(t, 2e-5),
    "broad": lambda t: gaussian(t, 2e-3),
    "steep edges": lambda t: 5e3 * (np.tanh((t - AT) * 1e6) - np.tanh((t - AT - 1e-4) * 1e6)),
    "on a carrier": lambda t: gaussian(t, 2e-5) + 50 * np.sin(200 * np.pi * t),
    "at the start": lambda t: 1e4 * (t < 1e-4),
}


@pytest.mark.parametrize("kick", KICKS.values(), ids=list(KICKS))
def test_a_kick_along_the_control_takes_over_its_radian(kick):
    pulse = quantum_spline(**FLIP, drift=lambda t: kick(t) * X / 2)
    assert pulse.cost == approx(6 * (np.pi - 1) ** 2, rel=1e-6)
    assert pulse.verify(1e-8)


@pytest.mark.parametrize("kick", KICKS.values(), ids=list(KICKS))
def test_so_does_a_kick_in_the_coefficients(kick):
    pulse = quantum_spline(**FLIP, drive=Drive(1, lambda t, y: y + np.vectorize(kick)(t)[:, None]))
    assert pulse.cost == approx(6 * (np.pi - 1) ** 2, rel=1e-6)
    assert pulse.verify(1e-8)


@pytest.mark.parametrize("shape", [np.floor, lambda s: abs(s % 2 - 1)], ids=["jumps", "kinks"])
def test_a_jump_or_a_kink_gets_a_break_and_few_steps(shape):
    line = lieopt.Line(1, coefficients=lambda t, y: y * (1 + shape(9.7 * t))[:, None])
    edges, counts = line.pace(1.0)
    assert abs(edges[:, None] - np.arange(1, 10) / 9.7).min(0).max() < 1e-4
    assert counts.sum() < 20


def test_a_faint_kick_on_a_strong_carrier():
    def weight(t):
        return 1e-4 * gaussian(t, 3e-5) + 2000 * np.sin(200 * np.pi * t)

    pulse = quantum_spline(**FLIP, drift=lambda t: weight(t) * X / 2)
    assert pulse.cost == approx(6 * (np.pi - 1e-4) ** 2, rel=1e-6)


def test_a_kick_that_a_longer_duration_would_reach():
    pulse = quantum_spline(**FLIP, drift=lambda t: gaussian(t, 1e-3, 2.0) * X / 2, time_cost=3)
    assert pulse.times == approx((6 * (np.pi - 1) ** 2) ** 0.25, rel=1e-3)
    assert pulse.verify().fidelities == approx(1, abs=1e-8)


@pytest.mark.parametrize("name", ["drift", "drive"])
@pytest.mark.parametrize("kick", ["square", "smooth", "broad"])
def test_a_kick_stays_in_place_while_the_duration_is_chosen(kick, name):
    device = {
        "drift": lambda t: KICKS[kick](t) * X / 2,
        "drive": Drive(1, lambda t, y: y + np.vectorize(KICKS[kick])(t)[:, None]),
    }
    pulse = quantum_spline(**FLIP, **{name: device[name]}, time_cost=30, solver=LOCAL)
    assert pulse.cost == approx(40 * (0.6 * (np.pi - 1) ** 2) ** 0.25, rel=1e-6)
    assert pulse.verify().fidelities == approx(1, abs=1e-8)


def test_a_burst_of_decay():
    on, length, rate = 6180.0, 8.0, 0.25
    burst = [lower(2), lambda t: np.sqrt(rate) * (on <= t < on + length)]
    pulse = quantum_spline(**FLIP | {"times": [1e4]}, dissipators=[burst], sigma=1e4)

    def bloch(rate):
        """The generator of (y, z, 1), where z = 1 is the ground state."""
        return lambda t: np.array(
            [[-rate / 2, -(u := pulse.amplitudes(t)[0]), 0], [u, -rate, rate], [0, 0, 0]]
        )

    state = np.array([0, 1.0, 1])
    for span, own in ((0, on), 0), ((on, on + length), rate), ((on + length, 1e4), 0):
        (state,) = flow(bloch(own), span, state)
    assert pulse.fidelities == approx((1 - state[1]) / 2, abs=1e-7)
    assert pulse.verify(1e-7)


@pytest.mark.parametrize("width", [1 / 300, 1e-3, 2e-5])
def test_a_notch_in_the_coefficients(width):
    def passed(t):
        return 1 - np.exp(-(((t - AT) / width) ** 2))

    pulse = quantum_spline(**FLIP, drive=Drive(1, lambda t, y: y * passed(t)[:, None]))
    marks = AT + width * np.array([-8, 0, 8])
    area = quad(lambda t: pulse.amplitudes(t)[0] * passed(t), 0, 1, points=marks)[0]
    assert abs(area) == approx(np.pi, abs=1e-6)
    assert pulse.verify(1e-9)


@pytest.mark.parametrize("width", [5.0, 0.5, 0.01])
def test_signals_that_pass_only_a_short_gate(width):
    """They are a tent with its peak in the gate, and the turn is the area that passes."""

    def gate(t):
        return np.exp(-(((t - 130) / width) ** 2))

    drive = Drive(1, lambda t, y: y * gate(t)[:, None])
    pulse = quantum_spline(**FLIP | {"times": [200]}, drive=drive)
    area = width * np.sqrt(np.pi)
    # The mean of |s − t| over the gate, twice, is by how much the tent is rounded off.
    reach = area**2 * (130 * 70 / 200 - width / np.sqrt(2 * np.pi))
    assert pulse.cost == approx(np.pi**2 / (2 * reach), rel=1e-5)
    assert pulse.verify(1e-9)


@pytest.mark.parametrize(
    "device",
    [
        {"drive": Drive(1, lambda t, y: y * gaussian(t, 4, 130)[:, None])},
        {"drive": Drive(1, lambda t, y: y * gaussian(t, 0.5, 130)[:, None])},
        {"drift": lambda t: gaussian(t, 0.02, 130) * X / 2},
    ],
    ids=["broad gate", "short gate", "kick"],
)
def test_qutip_plays_it_with_the_options_in_the_warning(device):
    qutip = pytest.importorskip("qutip")
    pulse = quantum_spline(**FLIP | {"times": [200]}, **device)
    with pytest.warns(UserWarning, match="max_step") as caught:
        hamiltonian = pulse.to_qutip()
    options = json.loads(str(caught[0].message).partition("options=")[2])
    final = qutip.sesolve(hamiltonian, qutip.basis(2, 0), [0, 200], options=options).states[-1]
    assert abs(final[1, 0]) ** 2 == approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["drift", "dissipators", "drive"])
def test_verify_asks_the_users_own_functions(name):
    """A feature that appears only after the solve is in no fit and on no mesh."""
    strength = [0.0]

    def kick(t):
        return strength[0] * 1e4 * (abs(t - AT) < 0.5e-4)

    device = {
        "drift": lambda t: kick(t) * X / 2,
        "dissipators": [[Z, lambda t: np.sqrt(kick(t))]],
        "drive": Drive(1, lambda t, y: y + kick(t)[:, None]),
    }
    pulse = quantum_spline(**FLIP, **{name: device[name]})
    assert pulse.verify()
    strength[0], before = 1.0, np.pi * AT**2 * (3 - 2 * AT)
    dephased = 1 - np.sin(before) ** 2 * (1 - np.exp(-2)) / 2
    verdict = pulse.verify()
    assert not verdict
    known = dephased if name == "dissipators" else np.cos(0.5) ** 2
    assert verdict.fidelities == approx(known, abs=1e-6)


def test_a_pickled_pulse_needs_no_function_that_pickles():
    pulse = quantum_spline(**FLIP, drift=lambda t: KICKS["square"](t) * Y / 2, sigma=0.1)
    assert pickle.loads(pickle.dumps(pulse)).verify().fidelities == approx(pulse.fidelities)


@pytest.mark.filterwarnings("ignore:the nominal device")
@pytest.mark.parametrize("kick", ["square", "smooth"])
def test_a_kick_that_only_the_nominal_device_has(kick):
    pulse = quantum_spline(
        **FLIP, drift=lambda t: KICKS[kick](t) * X / 2, ensemble=[{"drift": None}]
    )
    assert abs(pulse.state(1)[1]) == approx(np.cos(0.5), abs=1e-7)


def test_a_modulation_of_the_engine_is_scanned_too():
    class Reach(lieopt.Goal):
        initial, times = np.array([[1.0]]), [1.0]

        def __call__(self, at):
            return at.point[:, 0].real - np.exp(3)

    growth = np.ones((1, 1, 1, 1))
    problem = lieopt.LinearProblem(
        Reach(), lieopt.Quadratic(1), growth, growth, modulation=lambda t: gaussian(t, 2e-5)
    )
    assert_allclose(lieopt.solve(problem).amplitudes([0.1, 0.9]), 2, rtol=1e-6)
