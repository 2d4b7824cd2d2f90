import json

import numpy as np
import pytest
from helpers import (
    AT_REST,
    LOCAL,
    ONE,
    PLUS,
    ZERO,
    X,
    Y,
    Z,
    distance,
    flow,
    load,
    random_states,
    schroedinger,
    solve_case,
    true_cost,
)
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm
from scipy.stats import unitary_group

import lieopt
from lieopt import ConvergenceError, Euler, Magnus
from lieopt_quantum import gate_spline, quantum_spline, symmetric_hamiltonian
from lieopt_quantum.evolutions import simulation

PI = np.pi
T = np.linspace(0, 1, 20001)
CNOT = np.eye(4)[[0, 1, 3, 2]]


def flip(**options):
    return quantum_spline(ZERO, [1], [ONE], **{"controls": [X / 2]} | options)


def test_the_signs():
    pulse = quantum_spline(ZERO, [1], [[1, -1j]], controls=[X / 2], start=[PI / 2])
    assert_allclose(pulse.amplitudes(T), PI / 2)
    assert_allclose(pulse.state(1), np.array([1, -1j]) / np.sqrt(2), atol=1e-12)


def test_closed_forms_with_one_control():
    assert_allclose(abs(flip(**AT_REST).amplitudes(T)[:, 0]), 6 * PI * T * (1 - T), atol=1e-8)
    assert flip(**AT_REST).cost == approx(6 * PI**2)
    assert flip().cost == approx(1.5 * PI**2)
    there_and_back = quantum_spline(ZERO, [1, 2], [[1, -1j], ZERO], controls=[X / 2], start="free")
    assert there_and_back.cost == approx(0.75 * PI**2)


@pytest.mark.parametrize("bounds", [(-1.2 * PI, 1.2 * PI), (0, 1.2 * PI), (-1.2 * PI, 0)])
def test_a_bound_holds_at_every_instant(bounds):
    pulse = flip(bounds=[bounds], **AT_REST)
    assert pulse.cost == approx(7.68 * PI**2, rel=1e-4)
    assert abs(pulse.cost / (7.68 * PI**2) - 1) <= pulse.error_estimate <= 1e-4
    assert bounds[0] <= pulse.amplitudes(T).min() <= pulse.amplitudes(T).max() <= bounds[1]
    assert distance(schroedinger(pulse, ZERO)[0], ONE) < 1e-6


def test_idle_and_one_sided_bounds():
    assert flip(bounds=[(-np.inf, 100)], **AT_REST).cost == approx(6 * PI**2, rel=1e-6)


def test_targets_out_of_reach():
    weak = {"bounds": [(-0.9 * PI, 0.9 * PI)], **AT_REST}
    with pytest.raises(ConvergenceError, match="out of reach") as caught:
        flip(**weak)
    assert 0.1 * PI < caught.value.result.distances[0] < 0.13 * PI
    assert 0.95 < flip(sigma=0.01, **weak).fidelities[0] <= 0.9756
    with pytest.raises(ConvergenceError, match=r"out of reach.*3\.14"):
        flip(controls=[Z])
    assert flip(controls=[Z], sigma=0.1).distances == approx([PI])


@pytest.mark.parametrize("sigma", [0, 0.001])
@pytest.mark.parametrize("levels", [3, 5])
def test_a_flat_minimum_at_the_zero_pulse_is_left(levels, sigma):
    """A spin's overlap with its opposite starts as a high power of the angle."""
    Jx, states = symmetric_hamiltonian(X / 2, levels - 1), np.eye(levels)
    pulse = quantum_spline(states[0], [1], states[-1:], controls=[Jx], end="rest", sigma=sigma)
    assert pulse.cost == approx(PI**2 * (levels**3 - levels), rel=1e-4)


def test_the_detuned_qubit_needs_no_search():
    case = load("controls")["detuned-qubit"]
    assert solve_case(case).cost == approx(case["cost"], rel=1e-6)


def test_controls_may_have_traces_and_overlap():
    case = random_states(0, 2, 3) | {"drift": Z, "times": [1, 2, 3]}
    plain = solve_case(case, controls=[X, Y])
    mixed = solve_case(case, controls=[1e6 * (X + np.eye(2)), X + Y - 3 * np.eye(2)], guess=plain)
    assert mixed.cost == approx(plain.cost, rel=1e-6)
    assert mixed.cost == approx(true_cost(mixed, **case), rel=1e-6)
    assert_allclose(mixed.state(mixed.times), schroedinger(mixed, case["initial"]), atol=1e-8)


def test_order_one_counts_the_drift():
    assert flip(drift=X / 4, order=1).cost == approx(PI**2 / 2)


@pytest.mark.slow
def test_a_drift_of_a_hundred_turns():
    options = {"drift": 100 * PI * Z, "controls": [X / 2, Y / 2]}
    pulse = quantum_spline(ZERO, [1], [PLUS], **options)
    assert distance(schroedinger(pulse, ZERO)[0], PLUS) < 1e-6
    finer = quantum_spline(ZERO, [1], [PLUS], **options, scheme=Magnus(1e-9), guess=pulse)
    assert pulse.cost == approx(finer.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": [[0, 1], [0, 0]]}, "drift must be Hermitian; got a defect of 1"),
        ({"controls": [X, 1j * Y]}, r"controls\[1\] must be Hermitian"),
        ({"controls": [X, Y, X - Y + np.eye(2)]}, r"controls\[2\] must have a traceless part"),
        ({"controls": [np.eye(2)]}, r"controls\[0\] must have a traceless part"),
        ({"controls": [np.eye(3)]}, r"controls\[0\] must have shape"),
        ({"bounds": [(1, 2)]}, "admit the start"),
        ({"bounds": [(1, -1)]}, "low < high"),
        ({"bounds": [(-1, 1)] * 2}, "per control"),
        ({"start": [1, 2]}, "one amplitude per control"),
        ({"start": "geodesic", "controls": [Z]}, "within reach"),
    ],
)
def test_bad_devices_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        flip(**options)


@pytest.mark.parametrize(
    ("gate", "cost"),
    [
        (X, 6),
        (Z, 6),
        (1j * X, 6),
        (np.exp(0.3j) * X, 6),
        (CNOT, 9),
        (-CNOT, 9),
        (np.exp(2j) * CNOT, 9),
    ],
)
def test_gates_at_rest(gate, cost):
    pulse = gate_spline([1], [gate], **AT_REST)
    assert pulse.cost == approx(cost * PI**2)
    assert abs(np.trace(gate.conj().T @ schroedinger(pulse, np.eye(len(gate)))[0])) == approx(
        len(gate)
    )


def test_gates_ignore_their_phases():
    gates = unitary_group.rvs(3, 3, random_state=1)
    first, second = (
        gate_spline([1, 2, 3], gates * phases[:, None, None])
        for phases in (np.ones(3), 1j ** np.arange(3))
    )
    assert_allclose(first.hamiltonian(1.3), second.hamiltonian(1.3), atol=1e-8)
    assert first.verify().fidelities == approx(1)
    assert gate_spline([1, 2], [X, np.eye(2)]).cost < 1e-20


def test_a_bounded_gate_on_a_transmon():
    a = np.diag([1, np.sqrt(2)], 1)
    pulse = gate_spline(
        [20],
        [np.eye(3)[[1, 0, 2]]],
        drift=np.diag([0, 0, -2]),
        controls=[(a + a.T) / 2, 1j * (a.T - a) / 2],
        bounds=[(-0.6, 0.6)] * 2,
        end="rest",
    )
    assert abs(pulse.amplitudes(20 * T)).max() <= 0.6
    assert pulse.verify().fidelities == approx(1, abs=1e-9)


def test_gate_errors():
    with pytest.raises(ValueError, match="limit is 16 GiB"):
        gate_spline([1], [np.eye(128)])
    with pytest.raises(ValueError, match=r"gates\[0\] must be unitary; got a defect of 1"):
        gate_spline([1], [2 * X])
    with pytest.raises(TypeError, match="no state"):
        gate_spline([1], [X]).state(0)
    with pytest.raises(TypeError, match="no amplitudes"):
        gate_spline([1], [X]).amplitudes(0)


def test_fidelities_are_those_of_the_pulse_even_for_a_coarse_scheme():
    case = random_states(0, 2, 3)
    pulse = solve_case(case, scheme=Euler(9))
    reached = flow(lambda t: -1j * pulse.hamiltonian(t), pulse._solution.breaks, case["initial"])
    reached = reached[np.searchsorted(pulse._solution.breaks[1:], pulse.times)]
    assert pulse.fidelities == approx(abs(np.vecdot(reached, case["targets"])) ** 2, abs=1e-9)
    assert abs(pulse.fidelities - np.cos(pulse.distances / 2) ** 2).max() > 1e-3


def test_verify_catches_a_pulse_that_is_not_what_was_solved():
    pulse = flip(**AT_REST)
    assert pulse.verify()
    vars(pulse._evolution.device)["drift"] = lieopt.Operators.of(0.1 * Z)
    assert not pulse.verify()


def test_a_sampled_pulse_reports_its_own_fidelities():
    table = flip(**AT_REST).sample(4)
    assert_allclose(table.times, [0, 0.25, 0.5, 0.75])
    assert table.fidelities == approx([np.sin(table.amplitudes.sum() / 8) ** 2])
    assert table.fidelities[0] < 0.999 < flip(**AT_REST).sample(100.3).fidelities[0]


@pytest.mark.parametrize("seed", [13, 36])
@pytest.mark.slow
def test_the_nearest_miss_is_reported_and_not_the_last(seed):
    case = random_states(seed, 2, 3, stride=2) | {"times": [1, 2, 3], "drift": 0.3 * Z}
    with pytest.raises(ConvergenceError, match="out of reach") as caught:
        solve_case(case, controls=[X / 2], sigma=0)
    nearest, soft = (
        caught.value.result,
        solve_case(case, controls=[X / 2], sigma=0.01, solver=LOCAL),
    )
    # Only the drift changes the angle from the control's axis, by at most 0.6 in each interval.
    angles = [distance(PLUS, state) for state in (case["initial"], *case["targets"])]
    least = (abs(np.diff(angles)).max() - 0.6) / 2
    assert 0 < least <= nearest.distances.max() <= soft.distances.max()
    reached = schroedinger(nearest, case["initial"])
    assert nearest.distances == approx(list(map(distance, reached, case["targets"])), abs=1e-5)


@pytest.mark.parametrize("seed", [551, 586, 3826])
def test_a_cost_of_zero_is_accepted_at_the_finest_tol(seed):
    gate = unitary_group.rvs(2 + seed % 3, 2, random_state=seed)[0]
    pulse = gate_spline([1], [gate], scheme=Magnus(1e-12))
    assert pulse.cost < 1e-18
    assert pulse.iterations < 10


class TestQutip:
    @pytest.fixture
    def qutip(self):
        return pytest.importorskip("qutip")

    def simulated(self, qutip, pulse, initial, targets, **options):
        options |= {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6}
        states = qutip.sesolve(pulse.to_qutip(), initial, [0, *pulse.times], options=options).states
        return [
            abs(state.overlap(target)) ** 2
            for state, target in zip(states[1:], targets, strict=True)
        ]

    def test_dims_are_kept(self, qutip):
        one, x, y, z = qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
        initial, bell = qutip.basis([2, 2], [0, 0]), qutip.bell_state("00")
        device = {"drift": z & z, "controls": [x & one, y & one, one & x, one & y], "sigma": 0.05}
        for options in (device, {"start": (x & z) + 1}, {}):
            pulse = quantum_spline(initial, [1, 2], [bell, initial], **options)
            assert pulse.to_qutip().dims == [[2, 2], [2, 2]]
            for t in (0, 0.77, 2, 5):
                assert_allclose(
                    pulse.to_qutip()(t).full(), pulse.hamiltonian(t, extrapolate=True), atol=1e-9
                )
            assert self.simulated(qutip, pulse, initial, [bell, initial]) == approx(
                pulse.fidelities, abs=1e-6
            )
        assert qutip.mesolve(pulse.to_qutip(), initial, [0, 2], [0.1 * (x & one)]).states[
            -1
        ].tr() == approx(1)
        with pytest.raises(ValueError, match="must have the dims of initial"):
            quantum_spline(initial, [1], [qutip.basis(4, 1)])

    @pytest.mark.filterwarnings("ignore:this pulse idles")
    @pytest.mark.parametrize("end", ["rest", "free"])
    @pytest.mark.parametrize("times", [[100, 101], np.arange(1, 31), np.arange(1, 201)], ids=len)
    def test_a_pulse_that_idles_first(self, qutip, times, end):
        targets = [qutip.basis(2, 0)] * (len(times) - 1) + [qutip.basis(2, 1)]
        pulse = quantum_spline(targets[0], times, targets, controls=[qutip.sigmax()], end=end)
        assert self.simulated(qutip, pulse, targets[0], targets) == approx(
            pulse.fidelities, abs=1e-6
        )

    @pytest.mark.parametrize("scale", [1e-9, 1e9])
    def test_any_unit_of_time(self, qutip, scale):
        initial, targets = qutip.basis(2, 0), [qutip.Qobj(PLUS), qutip.Qobj([1, 1j]).unit()]
        pulse = quantum_spline(initial, [scale, 3 * scale], targets, sigma=0.1 * scale**1.5)
        assert self.simulated(qutip, pulse, initial, targets) == approx(pulse.fidelities, abs=1e-6)

    @pytest.mark.parametrize("mixed", [False, True], ids=["sesolve", "mesolve"])
    @pytest.mark.parametrize("idle", [10, 5000])
    def test_the_options_in_the_warning_carry_a_solver_across_an_idle(self, qutip, idle, mixed):
        zero, one, times = qutip.basis(2, 0), qutip.basis(2, 1), [idle, idle + 1, 2 * idle]
        pulse = quantum_spline(zero, times, [zero, one, one], controls=[qutip.sigmax()], order=1)
        with pytest.warns(UserWarning, match="idles from t = 0") as caught:
            hamiltonian = pulse.to_qutip()
        assert caught[0].filename == __file__
        options = json.loads(str(caught[0].message).partition("options=")[2])
        start = zero.proj() if mixed else zero
        final = qutip.mesolve(hamiltonian, start, [0, times[-1]], options=options).states[-1]
        assert qutip.expect(one.proj(), final) == approx(1, abs=1e-4)

    @pytest.mark.filterwarnings("error")
    def test_no_warning_without_an_idle_before_the_action(self, qutip):
        for targets in [ZERO, ZERO], [ONE, ONE], [PLUS, ONE]:
            pulse = quantum_spline(ZERO, [1, 9], targets, controls=[X, Y], order=1)
            assert_allclose(pulse.to_qutip()(0.5).full(), pulse.hamiltonian(0.5), atol=1e-12)

    def test_a_tiny_drift_is_kept(self, qutip):
        initial, targets = qutip.basis(2, 0), [qutip.Qobj(PLUS)]
        pulse = quantum_spline(initial, [1e13], targets, drift=Z / 1e13, controls=[X, Y])
        assert self.simulated(qutip, pulse, initial, targets) == approx([1], abs=1e-6)

    def test_another_coefficient_style_does_not_matter(self, qutip):
        pulse = quantum_spline(ZERO, [1], [PLUS])
        with qutip.CoreOptions(function_coefficient_style="dict"):
            assert_allclose(pulse.to_qutip()(0.5).full(), pulse.hamiltonian(0.5), atol=1e-12)

    def test_superoperators_are_refused(self, qutip):
        with pytest.raises(ValueError, match="drift must be a ket or an operator"):
            quantum_spline([1, 0, 0, 0], [1], [[0, 1, 0, 0]], drift=qutip.spre(qutip.sigmax()))


def test_a_failed_simulation_gives_no_verdict():
    with np.errstate(all="ignore"), pytest.raises(RuntimeError, match="re-simulation failed"):
        simulation.integrate(
            lambda t, y: y * (np.nan if t > 0.5 else 1), np.arange(2.0), np.ones(1), np.eye(2)
        )


def test_a_table_is_judged_as_it_is_played():
    table = quantum_spline(ZERO, [10.1], [ONE], controls=[X / 2]).sample(rate=1)
    assert len(table.times) == 11
    assert table.fidelities == approx([np.sin(table.amplitudes.sum() / 2) ** 2], abs=1e-12)
    assert table.fidelities[0] > 0.9999
    table = quantum_spline(ZERO, [2.5], [PLUS], drift=Z, controls=[X, Y]).sample(rate=2.1)
    state = ZERO
    for a, b in table.amplitudes:
        state = expm(-1j * (Z + a * X + b * Y) / 2.1) @ state
    assert table.fidelities == approx([abs(PLUS @ state) ** 2])


def test_none_is_no_bound_and_equal_bounds_hold_a_control():
    pulse = flip(bounds=[(0, None)], **AT_REST)
    assert_allclose(pulse.amplitudes(T)[:, 0], 6 * PI * T * (1 - T), atol=1e-2)
    assert pulse.cost == approx(6 * PI**2, rel=1e-4)
    pulse = flip(controls=[Y / 2, X / 2], bounds=[(0, 0), (None, None)], **AT_REST)
    assert not pulse.amplitudes(T)[:, 0].any()
    assert pulse.cost == approx(6 * PI**2, rel=1e-4)
    held = flip(controls=[Z, X, Y], bounds=[(1, 1), *[(None, None)] * 2], start=[1, 0, 0])
    assert held.cost == approx(flip(drift=Z, controls=[X, Y]).cost, rel=1e-4)
    assert (held.amplitudes(T)[:, 0] == 1).all()
    assert held.verify().fidelities == approx(1)
    with pytest.raises(ValueError, match="leave some control free"):
        flip(bounds=[(0, 0)])


def test_a_sigma_in_the_wrong_unit_is_pointed_out():
    with pytest.warns(UserWarning, match=r"unit is time\^1.5: try sigma=3e-14") as caught:
        idle = quantum_spline(ZERO, [20e-9], [PLUS], controls=[X, Y], sigma=0.01)
    assert caught[0].filename == __file__
    assert idle.fidelities == approx([0.5])
    assert quantum_spline(ZERO, [20e-9], [PLUS], controls=[X, Y], sigma=3e-14).fidelities > 0.999
