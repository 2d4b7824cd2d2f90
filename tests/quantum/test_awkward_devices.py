"""Devices that are stated in unusual ways, or whose options meet."""

import subprocess
import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest
from helpers import ROOT
from models import REST, X, Y, Z, lower, propagators, rydberg_cz
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.linalg import expm

import lieopt
from lieopt_quantum import gate_spline, plot, quantum_spline
from lieopt_quantum.evolutions import simulation

G = expm(-1j * np.pi * X / 4)
QUBIT = {"controls": [X / 2, Y / 2]} | REST
FLIP = {"initial": [1, 0], "times": [2], "targets": [[0, 1]]} | QUBIT
DRIFTS = [detuning * Z / 2 for detuning in (-0.1, 0, 0.1)]


@pytest.fixture(scope="module", params=[[], [0.02 * lower(2)]], ids=["closed", "open"])
def robust(request):
    ensemble = [{"drift": drift} for drift in DRIFTS]
    options = {"up_to": [Z / 2], "ensemble": ensemble, "dissipators": request.param}
    return gate_spline([10], [G], **QUBIT, sigma=0.01, **options), options


def test_one_phase_serves_all_the_members(robust):
    pulse, options = robust
    aim = expm(0.5j * pulse.phases[0, 0] * Z) @ G
    flows = [propagators(lambda t, h=h: pulse.hamiltonian(t) + h, 2, [10])[0] for h in DRIFTS]
    played = [abs(np.vdot(aim, flow)) ** 2 / 4 for flow in flows]
    lost = 3e-3 if options["dissipators"] else 1e-8
    assert [member.fidelities[0] for member in pulse.members] == approx(played, abs=lost)
    assert min(played) > 0.999
    assert all(np.array_equal(member.phases, pulse.phases) for member in pulse.members)
    misses = [8 * (1 - np.sqrt(member.fidelities[0])) for member in pulse.members]
    assert pulse.cost == approx(pulse.energy + np.mean(misses) / 2e-4, rel=1e-6)
    assert pulse.sample(100).fidelities == approx(pulse.fidelities, abs=1e-5)


def test_the_shared_phase_is_kept_and_serves_in_a_guess(robust, tmp_path):
    pulse, options = robust
    lieopt.save(tmp_path / "pulse", pulse)
    assert_array_equal((loaded := lieopt.load(tmp_path / "pulse")).phases, pulse.phases)
    again = gate_spline([10], [G], **QUBIT, sigma=0.01, **options, guess=loaded)
    assert again.cost == approx(pulse.cost, rel=1e-6)
    assert again.iterations <= 5


def test_verify_does_not_choose_a_phase_of_its_own(monkeypatch):
    pulse = gate_spline([10], [G], **QUBIT, up_to=[Z / 2])
    assert pulse.verify()
    wrong = gate_spline([10], [G], **QUBIT, up_to=[Z / 2])
    monkeypatch.setattr(wrong._evolution, "phases", lambda: pulse.phases + 0.2)
    assert wrong.verify().fidelities == approx(np.cos(0.1) ** 2)


@pytest.mark.parametrize("duration", [1.2e-8, 0.004, 0.012, 0.05])
def test_a_sigma_in_the_wrong_unit_is_pointed_out(duration):
    with pytest.warns(UserWarning, match=r"Its unit is time\^1.5"):
        gate_spline([duration], [G], **QUBIT, sigma=0.01)
    with warnings.catch_warnings(action="error"):
        gate_spline([duration], [G], **QUBIT, sigma=0.01 * duration**1.5)


@pytest.mark.parametrize("name", ["drift", "controls", "ensemble", "varying", "start"])
def test_a_mean_level_hides_no_loss(name):
    lossy = np.diag([0, 1 - 0.1j]) + 1e7 * np.eye(2)
    options = {
        "drift": {"drift": lossy},
        "controls": {"controls": [X, lossy]},
        "ensemble": {"ensemble": [{"drift": lossy}]},
        "varying": {"drift": lambda t: lossy},
        "start": {"controls": None, "start": lossy},
    }[name]
    with pytest.raises(ValueError, match=r"must be Hermitian; got a defect of 0\.2"):
        quantum_spline(**FLIP | options)


@pytest.mark.parametrize("options", [{}, {"controls": None}, {"penalty": np.diag([0, 0.1])}])
def test_a_mean_level_costs_verify_no_steps(options, monkeypatch):
    calls, integrate = [], simulation.integrate

    def counted(slope, *arguments):
        return integrate(lambda t, y: calls.append(t) or slope(t, y), *arguments)

    monkeypatch.setattr(simulation, "integrate", counted)
    assert quantum_spline(**FLIP | options, drift=1e4 * np.eye(2)).verify()
    assert 0 < len(calls) < 1000


def test_a_mean_level_makes_no_control_dependent():
    pulse = quantum_spline(**FLIP | {"controls": [X / 2 + 1e8 * np.eye(2)]})
    assert pulse.cost == approx(6 * np.pi**2 / 8)


def test_single_precision_decides_no_rank():
    a, b = np.float32(0.1) * X + np.float32(0.7) * Z, np.float32(0.3) * Y
    with pytest.raises(ValueError, match=r"controls\[2\] must have a traceless part"):
        quantum_spline(**FLIP | {"controls": np.array([a, b, a / 3 + b / 7], np.complex64)})


def test_a_bounded_rydberg_gate_ends_in_a_pulse_or_a_reason():
    case = rydberg_cz(bounds=[(0, 1), (None, None)])
    pulse = gate_spline([7.7], **case)
    assert pulse.verify().fidelities == approx(1, abs=1e-8)


def test_numbers_of_any_type_are_stored(tmp_path):
    sympy = pytest.importorskip("sympy")
    controls = [[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]]
    drift = sympy.Matrix([[0, sympy.I / 7], [-sympy.I / 7, 1]])
    pulse = quantum_spline(**FLIP | {"controls": controls}, drift=drift, sigma=Fraction(1, 50))
    lieopt.save(tmp_path / "pulse", pulse)
    assert_array_equal(lieopt.load(tmp_path / "pulse").hamiltonian(0.7), pulse.hamiltonian(0.7))


def test_states_with_few_excitations_keep_their_dims(tmp_path):
    qutip = pytest.importorskip("qutip")
    pytest.importorskip("matplotlib")
    first, last = (qutip.enr_fock([2, 2, 2], 1, state) for state in ([1, 0, 0], [0, 0, 1]))
    lieopt.save(tmp_path / "pulse", quantum_spline(first, [1], [last]))
    pulse = lieopt.load(tmp_path / "pulse")
    reached = qutip.sesolve(pulse.to_qutip(), first, [0, 1]).states[-1]
    assert abs(last.overlap(reached)) == approx(1, abs=1e-5)
    labels = [text.get_text()[2:5] for text in plot.populations(pulse).get_legend().get_texts()]
    assert labels == ["000", "001", "010", "100"]
    assert abs(pulse.state(0)[labels.index("100")]) == approx(1)


def test_qutips_short_forms():
    qutip = pytest.importorskip("qutip")
    decay, soft = 0.1 * qutip.destroy(2), FLIP | {"sigma": 0.1}
    listed = quantum_spline(**soft, dissipators=[decay])
    for alone in decay, decay.full():
        assert quantum_spline(**soft, dissipators=alone).cost == listed.cost
    function = quantum_spline(**FLIP, drift=lambda t: 0.2 * Z + np.cos(t) * X)
    for kind in qutip.Qobj, np.array:
        pulse = quantum_spline(**FLIP, drift=[kind(0.2 * Z), [kind(X), lambda t: np.cos(t)]])
        assert_allclose(pulse.hamiltonian(0.7), function.hamiltonian(0.7), atol=1e-6)


def list_forms(kind):
    """Each is the keywords in QuTiP's forms, and the same as plain operators and functions."""
    x, z, jump = kind(X / 2), kind(Z / 2), kind(lower(2))
    return [
        ({"dissipators": [[jump, 0.1]]}, {"dissipators": [0.1 * lower(2)]}),
        ({"dissipators": [jump, 0.1j]}, {"dissipators": [0.1 * lower(2)]}),
        (
            {"dissipators": [0.2 * z, lambda t: t / 9 * jump]},
            {"dissipators": [lambda t: t / 9 * lower(2), 0.1 * Z]},
        ),
        ({"drift": [z, [z, 0.5]]}, {"drift": 0.75 * Z}),
        ({"drift": [z, x]}, {"drift": (Z + X) / 2}),
        ({"drift": [[z, np.poly1d([0.3])]]}, {"drift": 0.15 * Z}),
        ({"drift": [z, x, lambda t: t * z]}, {"drift": lambda t: (Z + X + t * Z) / 2}),
        ({"drift": [x, lambda t: t * z]}, {"drift": lambda t: (X + t * Z) / 2}),
        (
            {"ensemble": [{}, {"drift": [z, [x, 0.2]]}]},
            {"ensemble": [{}, {"drift": Z / 2 + X / 10}]},
        ),
    ]


@pytest.mark.parametrize("index", range(len(list_forms(np.array))))
@pytest.mark.parametrize("in_qutip", [False, True])
def test_lists_are_read_as_qutip_reads_them(in_qutip, index, tmp_path):
    listed, plain = list_forms(pytest.importorskip("qutip").Qobj if in_qutip else np.array)[index]
    pulse = quantum_spline(**FLIP, sigma=0.1, **listed)
    assert pulse.cost == approx(quantum_spline(**FLIP, sigma=0.1, **plain).cost, rel=1e-5)
    lieopt.save(tmp_path / "pulse", pulse)
    own = listed if "lambda" in repr(listed) or "poly1d" in repr(listed) else {}
    assert lieopt.load(tmp_path / "pulse", **own).fidelities == approx(pulse.fidelities, abs=1e-12)


def test_a_qobjevo_after_another_dissipator_is_no_coefficient():
    qutip = pytest.importorskip("qutip")
    varying = qutip.QobjEvo([qutip.destroy(2), lambda t: 0.2 * np.cos(t)])
    for first in 0.1 * qutip.sigmaz(), [qutip.sigmaz(), lambda t: 0.1 * t]:
        pulse = quantum_spline(**FLIP, sigma=0.1, dissipators=[first, varying])
        played = qutip.mesolve(pulse.to_qutip(), qutip.basis(2, 0), [0, 2], [first, varying])
        assert pulse.fidelities == approx(played.states[-1][1, 1].real, abs=1e-5)


@pytest.mark.parametrize("key", ["drift", "controls", "dissipators", "function"])
def test_a_member_must_have_the_dims_of_the_device(key):
    qutip = pytest.importorskip("qutip")
    own, other = qutip.sigmax() & qutip.qeye(3), qutip.qeye(3) & qutip.sigmax()
    member = {"drift": other, "controls": [other], "dissipators": [[other, lambda t: t]]}
    member = {"drift": lambda t: t * other} if key == "function" else {key: member[key]}
    with pytest.raises(ValueError, match=r"ensemble\[1\].* must have the dims .* got \[3, 2\]"):
        quantum_spline(np.eye(6)[0], [1], [np.eye(6)[3]], controls=[own], ensemble=[{}, member])


def test_a_nominal_device_that_was_left_out_and_misses():
    long, apart = FLIP | {"times": [20], "sigma": 0.01}, [{"drift": s * Z / 4} for s in (-1, 1)]
    with pytest.warns(UserWarning, match="nominal device is not in the ensemble") as caught:
        pulse = quantum_spline(**long, ensemble=apart)
    assert caught[0].filename == __file__
    reached = abs(propagators(pulse.hamiltonian, 2, [20])[0][1, 0]) ** 2
    assert float(str(caught[0].message).split("fidelity of ")[1].split(",")[0]) == approx(
        reached, abs=1e-3
    )
    with warnings.catch_warnings(action="error"):
        quantum_spline(**long, ensemble=[*apart, {}])
        quantum_spline(**long, ensemble=[{"drift": s * Z / 200} for s in (-1, 1)])


@pytest.mark.parametrize("options", [{}, {"penalty": np.eye(256)}, "controls"])
def test_a_gate_on_too_many_levels_is_refused(options):
    a = lower(256)
    options = {"controls": [a + a.T, a.T @ a]} if options == "controls" else options
    with pytest.raises(ValueError, match="the limit is 16 GiB"):
        gate_spline([1], [np.roll(np.eye(256), 1, 0)], **options)


def test_a_search_in_a_thread_that_outlives_the_main_one():
    script = """
import threading, lieopt, lieopt_quantum
def search():
    threading.main_thread().join()
    solver = lieopt.MultiStart(2)
    case = [1, 0], [1, 2], [[1, 1], [1, 0]]
    pulse = lieopt_quantum.quantum_spline(*case, sigma=0.01, solver=solver)
    print(round(pulse.cost, 5))
threading.Thread(target=search).start()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout == "4.94878\n", run.stderr
