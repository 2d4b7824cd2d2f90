"""Pulses behind a line, against closed forms, `lsim` and QuTiP."""

import pickle

import numpy as np
import pytest
from models import HADAMARD, REST, X, Y, Z, propagators, transmon
from numpy.testing import assert_allclose
from pytest import approx
from scipy import signal
from scipy.integrate import cumulative_trapezoid, simpson
from scipy.interpolate import CubicSpline

import lieopt
from lieopt_quantum import Drive, gate_spline, quantum_spline

FLIP = {"initial": [1, 0], "times": [1], "targets": [[0, 1]], "controls": [X / 2]} | REST
LAG = signal.lti([1], [0.2, 1])
SLEW = lieopt.Limit("slew", 60)
BESSEL = signal.lti(*signal.bessel(3, 1.2, analog=True, norm="mag"))


def compressed(t, y):
    return np.tanh(y) * (1 + 0.1 * np.cos(t))[:, None]


@pytest.fixture(scope="module")
def gate():
    drive = Drive(2, compressed, [BESSEL, signal.lti([0.7, 0.3], [1, 0.3])], settle=3)
    return gate_spline([14], [HADAMARD], **transmon() | REST, drive=drive, sigma=0.01), drive


def sent(drive, t, u, **options):
    pairs = zip(drive.response, u.T, strict=True)
    return compressed(t, np.transpose([signal.lsim(*pair, t, **options)[1] for pair in pairs]))


def fidelity(coefficients):
    device = transmon()

    def hamiltonian(t):
        return device["drift"] + np.tensordot(coefficients(t), device["controls"], 1)

    return abs(np.vdot(HADAMARD, propagators(hamiltonian, 3, [14])[-1][:2, :2]) / 2) ** 2


@pytest.mark.parametrize("unit", [1, 1e-6, 1e7])
def test_a_squared_signal_is_half_a_sine(unit):
    pulse = quantum_spline(**FLIP, drive=Drive(1, lambda t, y: (y / unit) ** 2))
    assert pulse.cost == approx(np.pi**3 / 2 * unit**2, rel=1e-6)
    assert pulse.delivered(0.25) == approx(np.pi, rel=1e-4)


@pytest.mark.parametrize(("tau", "settle"), [(0.2, 0), (0.2, 0.3), (1e-3, 0)])
def test_behind_a_lag_the_signal_is_the_areas_weight_integrated_twice(tau, settle):
    t = np.linspace(0, 1 - settle, 40_001)
    weight = 1 - np.exp((t - 1) / tau)
    u = -cumulative_trapezoid(cumulative_trapezoid(weight, t, initial=0), t, initial=0)
    known = np.pi**2 / (2 * simpson(weight * (u - t / t[-1] * u[-1]), x=t))
    drive = Drive(1, response=signal.lti([1], [tau, 1]), settle=settle)
    assert quantum_spline(**FLIP, drive=drive).cost == approx(known, rel=2e-6)


def test_signals_that_act_only_as_a_product():
    drive, tent = Drive(2, lambda t, y: y[:, :1] * y[:, 1:]), np.outer([0, 1, 0], [2, 3])
    pulse = quantum_spline(**FLIP, drive=drive, guess=([0, 0.5, 1], tent))
    assert pulse.cost == approx(np.pi**3, rel=1e-6)


def test_a_mixer_in_the_laboratory_needs_only_the_envelope():
    def mixer(t, y):
        return (y[:, 0] * np.cos(400 * t) + y[:, 1] * np.sin(400 * t))[:, None]

    pulse = quantum_spline(
        **FLIP | {"controls": [X]}, drift=200 * Z, drive=Drive(2, mixer), sigma=1e-3
    )
    assert pulse.energy == approx(6 * np.pi**2, rel=1e-3)
    assert len(pulse.solution.breaks) < 10


def test_what_arrives_is_what_lsim_finds(gate):
    (pulse, drive), t = gate, np.linspace(0, 14, 14_001)
    arrived = sent(drive, t, pulse.amplitudes(t))
    assert not pulse.amplitudes(t[t >= 11]).any()
    assert_allclose(pulse.delivered(t), arrived, atol=1e-7)
    assert pulse.fidelities == approx(fidelity(CubicSpline(t, arrived)), abs=1e-9)
    assert pulse.energy == approx(simpson((pulse.amplitudes(t, 1) ** 2).sum(1), x=t) / 2, rel=1e-3)
    assert pulse.verify(1e-9)
    assert_allclose(pulse.unitary(14), propagators(pulse.hamiltonian, 3, [14])[-1], atol=1e-7)
    with pytest.raises(ValueError, match="derivative must be 0"):
        pulse.hamiltonian(1.0, 1)


def test_held_samples_pass_the_line(gate):
    (pulse, drive), t = gate, np.linspace(0, 14, 56_001)
    waveform = pulse.sample(0.5)
    held = waveform.amplitudes[waveform.times.searchsorted(t, "right") - 1]
    arrived = sent(drive, t, held, interp=False)
    found = fidelity(lambda s: [np.interp(s, t, each) for each in arrived.T])
    assert waveform.fidelities == approx(found, abs=2e-6)
    assert 1 - found > 1e-4


def test_qutip_gets_what_arrives(gate):
    pytest.importorskip("qutip")
    assert_allclose(gate[0].to_qutip()(12.0).full(), gate[0].hamiltonian(12.0), atol=1e-12)


def test_saving_and_pickling(gate, tmp_path):
    (pulse, drive), path, t = gate, tmp_path / "pulse.npz", np.linspace(0, 14, 9)
    lieopt.save(path, pulse)
    with pytest.raises(ValueError, match="your own in drive"):
        lieopt.load(path)
    copies = [lieopt.load(path, coefficients=compressed), lieopt.load(path, drive=drive)]
    for copy in (*copies, pickle.loads(pickle.dumps(pulse))):
        assert_allclose(copy.unitary(t), pulse.unitary(t), atol=1e-13)


@pytest.mark.parametrize("given", [0.5, 40])
def test_the_line_settles_for_as_long_at_any_duration(given):
    options = {"drive": Drive(1, lambda t, y: 2 * y, settle=0.4), "bounds": [(0, 1)]}
    pulse = quantum_spline(**FLIP | {"times": [given]}, **options, time_cost=np.inf)
    assert pulse.cost == approx(np.pi / 2 + 0.4, rel=1e-3)
    priced = quantum_spline(**FLIP | {"times": [given]}, drive=Drive(1, settle=0.4), time_cost=3)
    assert priced.times == approx((6 * np.pi**2) ** 0.25 + 0.4, rel=1e-4)


def test_signals_come_to_rest_before_the_line_settles():
    free = {name: value for name, value in FLIP.items() if name != "end"}
    drive = Drive(1, settle=0.5)
    assert quantum_spline(**free, drive=drive).cost == approx(6 * np.pi**2 * 8)
    assert quantum_spline(**free, drive=drive, end="free").cost == approx(1.5 * np.pi**2 * 8)
    assert quantum_spline(**free, drive=Drive(1)).cost == approx(1.5 * np.pi**2)
    first = quantum_spline(**free | {"start": None}, drive=drive, order=1)
    assert first.cost == approx(np.pi**2)
    table = gate_spline([1], [X], controls=[X / 2], drive=drive, limits=[SLEW]).sample(100)
    assert abs(np.diff(table.amplitudes[:, 0])).max() * 100 == approx(SLEW.high, rel=1e-4)


FILTERS = {
    "a zero and eight poles": (
        [-2],
        [*signal.butter(7, 6, analog=True, output="zpk")[1], -1],
        6**7 / 2,
    ),
    "bessel": signal.bessel(6, 9, analog=True, output="zpk"),
    "elliptic": signal.ellip(6, 1, 40, 9, analog=True, output="zpk"),
    "a bias tee": ([0], [-0.01, -9], 9),
    "an inverter": ([], [], -2),
}


def best_cost(zeros, poles, gain, duration):
    """That of a flip. The area's weight is the step response, here by partial fractions."""
    t, poles = np.linspace(0, duration, 40_001), np.array([0, *poles], complex)
    weight = sum(
        gain * np.prod(pole - np.array(zeros)) / np.prod(pole - np.delete(poles, index))
        * np.exp(pole * (duration - t))
        for index, pole in enumerate(poles)
    ).real  # fmt: skip
    u = -cumulative_trapezoid(cumulative_trapezoid(weight, t, initial=0), t, initial=0)
    return np.pi**2 / (2 * simpson(weight * (u - t / t[-1] * u[-1]), x=t))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_in_any_unit_of_time(name, unit):
    zeros, poles, gain = FILTERS[name]
    scaled = signal.lti(*signal.lp2lp_zpk(zeros, poles, gain, unit))
    pulse = quantum_spline(**FLIP | {"times": [2 / unit]}, drive=Drive(1, response=scaled))
    assert pulse.cost / unit**3 == approx(best_cost(zeros, poles, gain, 2), rel=2e-6)
    assert pulse.verify(1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["to_tf", "to_ss"])
def test_a_filter_in_another_form_at_gigahertz(form, tmp_path):
    response = getattr(signal.lti(*signal.bessel(6, 1e9, analog=True)), form)()
    pulse = quantum_spline(**FLIP | {"times": [18e-9]}, drive=Drive(1, response=response))
    assert pulse.cost / (1e9 / 9) ** 3 == approx(best_cost(*FILTERS["bessel"], 2), rel=2e-6)
    lieopt.save(tmp_path / "pulse", pulse)
    assert pulse.verify(1e-9)
    assert lieopt.load(tmp_path / "pulse").verify(1e-9)


@pytest.mark.slow
def test_a_narrow_band_pass_of_high_order():
    band = signal.butter(12, [0.95, 1.05], "bandpass", analog=True, output="zpk")
    drive = Drive(1, response=signal.lti(*band))
    pulse = quantum_spline(**FLIP | {"times": [300]}, drift=Z / 2, drive=drive, sigma=1)
    # The transform is damped, so that what outlasts its window does not wrap round.
    t, damping = np.arange(2**16) / 32, 0.01
    s = damping + 2j * np.pi * np.fft.rfftfreq(len(t), t[1])
    passed = band[2] * np.prod(s[:, None] - band[0], 1) / np.prod(s[:, None] - band[1], 1)
    sent = np.fft.rfft(pulse.amplitudes(t.clip(0, 300))[:, 0] * np.exp(-damping * t))
    arrived = (np.fft.irfft(passed * sent) * np.exp(damping * t))[t <= 300]
    assert_allclose(pulse.delivered(t[t <= 300])[:, 0], arrived, atol=1e-7)
    assert pulse.verify(1e-8)
    assert pulse.fidelities > 0.999


def test_verify_does_not_trust_the_matrices_of_the_filter(monkeypatch):
    monkeypatch.setattr("lieopt_quantum.devices.drive.matrices_of", lambda _: ([[-5]], [5], [2], 0))
    verdict = quantum_spline(**FLIP, drive=Drive(1, response=LAG)).verify()
    assert verdict.fidelities == approx(0.5)


def test_limits_hold_for_the_signals():
    limit = lieopt.Limit("amplitude", 5.0)
    pulse = quantum_spline(**FLIP, drive=Drive(1, response=LAG, settle=0.1), limits=[limit])
    assert pulse.amplitudes(np.linspace(0, 1, 9999)).max() == approx(5, rel=1e-5)
    above = {"limits": [lieopt.Limit("amplitude", low=1, high=9)], "start": "free", "end": "free"}
    with pytest.raises(lieopt.ConvergenceError, match="while the line settles breaks it by 1"):
        quantum_spline(**FLIP | above, drive=Drive(1, settle=0.1))
    assert pulse.verify()


@pytest.mark.parametrize(
    ("drive", "changes", "message"),
    [
        ({"inputs": 0}, {}, "inputs must be at least 1"),
        ({"inputs": 2}, {}, "one coefficient for each of 1 controls"),
        ({"inputs": 10**5}, {}, "the limit is 16 GiB"),
        ({"inputs": 10**5, "response": LAG}, {}, "the limit is 16 GiB"),
        ({"coefficients": lambda t, y: y.astype(np.float32)}, {}, "double precision"),
        ({"coefficients": lambda t, y: y * np.cos(1e6 * t)[:, None]}, {}, "turns of a carrier"),
        ({"response": signal.lti([[1], [2]], [1, 1])}, {}, "one output"),
        ({"response": signal.lti([], [-1 + 1j], 1)}, {}, "conjugate"),
        ({"settle": -1}, {}, "settle must be one number"),
        ({"settle": 1}, {}, "less than the last time"),
        ({"settle": 0.1}, {"bounds": [(1, 9)], "start": "free", "end": "free"}, "admit 0"),
        ({"response": signal.lti([1], [1, -1])}, {}, "must be stable"),
        ({"response": signal.lti([1, 0, 0], [1, 1])}, {}, "more zeros than poles"),
        ({"response": signal.lti([1e9], [1, 1e9])}, {}, "check the unit of time"),
        ({"response": signal.dlti([1], [1, 0.5])}, {}, "in continuous time"),
        ({"response": ([1], [1, 1])}, {}, "must be a scipy.signal.lti"),
        ({"response": [LAG, LAG]}, {}, "one response for each"),
        ({"coefficients": 3}, {}, "must be a function"),
        ({"coefficients": lambda t, y: y[:, 0]}, {}, "must have shape"),
        ({"coefficients": lambda t, y: 1j * y}, {}, "must be real"),
        ({"coefficients": lambda t, y: 0 * y}, {}, "got no change"),
        ({"coefficients": lambda t, y: 1 / y}, {}, "must be finite"),
        ({"coefficients": lambda t, y: y * (t * 500 % 1)[:, None]}, {}, "smooth in t"),
        ({}, {"controls": None}, "drive needs controls"),
        ({}, {"start": "geodesic"}, "with a drive"),
        ({"inputs": 2}, {"controls": [X, Y], "bounds": [(0, 0), (-9, 9)]}, "low < high"),
    ],
)
def test_bad_input(drive, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quantum_spline(**FLIP | changes, drive=Drive(**{"inputs": 1} | drive))


def test_a_line_and_a_tolerance_in_the_engine():
    class Reach(lieopt.Goal):
        initial, times = np.array([[1.0]]), [1.0]

        def __call__(self, at):
            return at.point[:, 0].real - np.e

    line, growth = lieopt.Line(1, [([[0]], [1], [1], 0)]), np.ones((1, 1, 1, 1))
    parts = Reach(), lieopt.Quadratic(1), 0 * growth, growth
    found = lieopt.solve(lieopt.LinearProblem(*parts, line=line, tolerance=0.01))
    assert found.cost == approx(1.5 * np.log(np.e - 0.1) ** 2, rel=2e-5)
