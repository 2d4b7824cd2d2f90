import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers import (
    AT_REST,
    ONE,
    PLUS,
    ZERO,
    X,
    Z,
    distance,
    each_case,
    load,
    random_states,
    schroedinger,
    solve_case,
    true_cost,
)
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import unitary_group

from lieopt import ConvergenceError, Euler, Magnus, Newton, Plan
from lieopt.solvers.guesses.routes import Contender, Routes
from lieopt_quantum import quantum_spline

QUBIT = load("states")["qubit-sigma-0.04"]


@each_case("states")
def test_reference_costs(case, monkeypatch):
    pulse = solve_case(case)
    assert pulse.cost <= case["cost"] * (1 + 1e-6)
    assert pulse.cost == approx(true_cost(pulse, **case), rel=1e-6)
    # A reference is the minimum that the geodesics lead to, and another can be lower.
    monkeypatch.setattr(Routes, "contenders", lambda routes: [Contender(routes.default)])
    assert solve_case(case).cost == approx(case["cost"], rel=1e-6)
    assert solve_case(case, scheme=Magnus(1e-10)).cost == approx(case["cost"], rel=2e-9)


@each_case("states")
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_the_error_estimate_is_honest(case, tol):
    pulse, exact = (solve_case(case, scheme=Magnus(value)) for value in (tol, 1e-12))
    error = abs(pulse.cost / exact.cost - 1)
    assert error <= 2 * pulse.error_estimate + 1e-12
    assert pulse.error_estimate <= tol


@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_the_unitary_is_the_flow_of_the_hamiltonian(tol):
    pulse = solve_case(random_states(0, 3, 4), scheme=Magnus(tol))
    assert_allclose(pulse.unitary(pulse.times), schroedinger(pulse, np.eye(3)), rtol=0, atol=tol)


def paper_residuals(case, tol):
    """Those of equation (10), the node conditions (9), the terminal conditions and the lemma."""
    pulse, tiny = solve_case(case, scheme=Magnus(tol)), 1e-12
    H, times = pulse.hamiltonian, pulse.times
    t = np.linspace(0.01, 0.99, 40) * times[-1]
    scale = abs(H(t, 2)).max()
    cubic = H(t, 3) + 1j * (H(t) @ H(t, 2) - H(t, 2) @ H(t))
    kicks = []
    for psi, phi in zip(pulse.state(times), case["targets"], strict=True):
        D, outer = distance(psi, phi), np.vdot(psi, phi) * np.outer(psi, phi.conj())
        kicks.append(D * (outer - outer.conj().T) / np.sin(D) / case["sigma"] ** 2)
    jumps = 1j * (H(times + tiny, 2, extrapolate=True) - H(times - tiny, 2))
    bends = H(times + tiny, 1, extrapolate=True) - H(times - tiny, 1)
    assert abs(bends).max() < 1e-8 * scale
    outside = np.eye(len(case["initial"])) - np.einsum(
        "ti,tj->tij", pulse.state(t), pulse.state(t).conj()
    )
    lemma = outside @ H(t, 2) @ outside
    errors = (
        cubic / abs(H(t, 3)).max(),
        (jumps - kicks)[:-1] / scale,
        (jumps - kicks)[-1] / scale,
        lemma / scale,
    )
    return np.array([abs(error).max() for error in errors])


@pytest.mark.parametrize("name", ["qubit-sigma-0.04", "qutrit"])
def test_the_papers_equations_hold_ever_better_as_tol_falls(name):
    coarse, middle, fine = (
        paper_residuals(load("states")[name], tol) for tol in (1e-3, 1e-6, 1e-11)
    )
    assert (middle < coarse / 3).all()
    assert (fine < middle / 3).all()
    # High derivatives converge as √tol, times powers of the degree.
    assert (fine < [1e-3, 2e-4, 1e-4, 1e-4]).all()


@pytest.mark.parametrize(
    ("targets", "cost"),
    [([PLUS, ZERO], 4.94878), ([PLUS, ZERO, PLUS, ZERO], 5.44292)]
    + [([np.exp(1j * phase) * ONE, PLUS], 2.11229) for phase in (0, 1, np.pi / 2, np.pi)],
)
def test_textbook_states(targets, cost):
    pulse = quantum_spline(ZERO, np.arange(len(targets)) + 1, targets, sigma=0.01)
    assert pulse.cost == approx(cost, abs=1e-5)


def test_a_step_on_many_levels_holds_no_dense_hessian():
    case = random_states(0, 13, 12)
    tracemalloc.start()
    with pytest.raises(ConvergenceError) as caught:
        solve_case(case, solver=Newton(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * caught.value.result.solution.path.coefficients.size**2 / 10


@pytest.mark.parametrize("levels", [2, 5])
def test_newton_leaves_the_saddle_of_real_data(levels):
    zero, plus = np.pad([ZERO, PLUS], [(0, 0), (0, levels - 2)])
    problem = {
        "initial": zero,
        "times": [1, 2, 3, 4],
        "targets": [plus, zero, plus, zero],
        "sigma": 0.01,
    }
    planar = {"controls": [np.pad(1j * X @ Z, (0, levels - 2))], "start": "geodesic"}
    real = solve_case(
        problem, **planar, solver=Newton(plan=Plan("multiple shooting"), search=False)
    )
    assert real.cost == approx(35.905, abs=1e-3)
    assert solve_case(problem, guess=real).cost == approx(5.44292, abs=1e-5)


@pytest.mark.slow
def test_the_matrix_free_solve_leaves_saddles_and_agrees_with_the_direct_one():
    case = random_states(3, 6, 6, real=True)
    skew = [
        1j * (np.outer(a, b) - np.outer(b, a))
        for i, a in enumerate(np.eye(6))
        for b in np.eye(6)[:i]
    ]
    real = solve_case(case, controls=skew, start="geodesic")
    options = [
        {"guess": real},
        {"sigma": 0, **AT_REST},
        {"order": 3},
        {"start": "free"},
        {"order": 1},
    ]
    matrix_free, direct = (
        [
            solve_case(case, **option, solver=Newton(plan=Plan(None, name))).cost
            for option in options
        ]
        for name in ("krylov", "riccati")
    )
    assert matrix_free == approx(direct, rel=2e-6)


@pytest.mark.parametrize("tol", [1e-6, 1e-12])
def test_the_matrix_free_solve_meets_exact_targets_and_ends(tol):
    case = random_states(467, 6, 6, sigma=0)
    pulse = solve_case(case, **AT_REST, scheme=Magnus(tol))
    assert pulse.distances.max() < max(1e-3 * tol, 1e-12)
    assert abs(pulse.hamiltonian(case["times"][-1])).max() < 1e-9


def test_curves_that_cost_nothing():
    still = quantum_spline(PLUS, [1, 2], [1j * PLUS, -3 * PLUS])
    assert still.cost < 1e-20
    assert abs(still.hamiltonian([0, 1.5])).max() < 1e-12
    one = quantum_spline(ZERO, [2], [PLUS])
    assert one.cost < 1e-20
    assert_allclose(one.hamiltonian([0, 1, 2]), [1j * X @ Z * np.pi / 8] * 3, atol=1e-12)
    turns = [quantum_spline(ZERO, [1, 2], [phase * ONE, ZERO]) for phase in (1, 1, 1j)]
    assert turns[0].cost < 1e-20
    assert_allclose(
        [turn.hamiltonian(0.7) for turn in turns], [turns[0].hamiltonian(0)] * 3, atol=1e-9
    )


def test_an_orthogonal_first_target_is_passed_towards_the_next_that_decides():
    for times, targets in (([2, 3], [ONE, [1, 1j]]), ([2, 4, 5], [ONE, ZERO, [1, 1j]])):
        assert quantum_spline(ZERO, times, targets).cost < 1e-20


def test_a_target_may_repeat_the_state_before_it():
    case = {"initial": ZERO, "times": [1, 2, 3], "targets": [ZERO, PLUS, PLUS], "sigma": 0.0}
    assert solve_case(case).cost == approx(true_cost(solve_case(case), **case), rel=1e-6)


@pytest.mark.parametrize("levels", [2, 3, 50])
def test_rest_to_rest(levels):
    case = random_states(1, levels, 1, sigma=0)
    D, T = distance(case["initial"], case["targets"][0]), case["times"][0]
    assert solve_case(case, **AT_REST).cost == approx(6 * D**2 / T**3, rel=1e-9)


def test_other_orders():
    case = random_states(2, 3, 4, sigma=0)
    steps = np.array(list(map(distance, [case["initial"], *case["targets"]], case["targets"])))
    gaps = np.diff(case["times"], prepend=0)
    assert solve_case(case, order=1).cost == approx((steps**2 / gaps).sum() / 2, rel=1e-9)
    # Velocities fixed and accelerations free: θ = D(3s² − 2s³ + …) with the least ∫θ‴²
    assert quantum_spline(ZERO, [1], [PLUS], order=3, **AT_REST).cost == approx(
        60 * (np.pi / 2) ** 2, rel=1e-9
    )


def test_the_span_of_the_states_loses_nothing():
    case = random_states(4, 7, 3)
    reduced, whole = solve_case(case), solve_case(case, drift=np.zeros((7, 7)))
    assert reduced.cost == approx(whole.cost, rel=1e-7)
    assert_allclose(reduced.unitary(0.3), whole.unitary(0.3), atol=1e-4)
    assert_allclose(reduced.state(case["times"]), schroedinger(reduced, case["initial"]), atol=1e-8)
    assert solve_case(case, guess=whole).iterations <= reduced.iterations


def test_a_million_levels():
    small = random_states(5, 4, 3)
    big = small | {key: np.repeat(small[key], 2**18, axis=-1) for key in ("initial", "targets")}
    pulse = solve_case(big)
    assert pulse.cost == approx(solve_case(small).cost, rel=1e-7)
    assert distance(pulse.state(big["times"][0]), big["targets"][0]) == approx(pulse.distances[0])
    with pytest.raises(ValueError, match="limit is 16 GiB"):
        pulse.hamiltonian(0.1)


def test_a_trace_is_kept_as_a_phase():
    start = X + 0.7 * np.eye(2)
    pulse = quantum_spline(
        ZERO, [1, 2], [PLUS, ONE], drift=Z + 2 * np.eye(2), start=start, end="rest"
    )
    assert_allclose(pulse.hamiltonian([0, 2]), [start, Z + 2 * np.eye(2)], atol=1e-9)
    assert_allclose(pulse.state([1, 2]), schroedinger(pulse, ZERO), atol=1e-9)


def test_any_form_of_the_states_gives_the_same_pulse():
    initial, times, targets = QUBIT["initial"], QUBIT["times"], QUBIT["targets"]
    expected = solve_case(QUBIT).hamiltonian(0.5)
    frozen = np.repeat(targets, 2, axis=0)[::2]
    frozen.flags.writeable = False
    forms = [
        (1e-200j * initial, targets * np.exp(1j * np.arange(5))[:, None] * 1e200),
        (initial[:, None], [target[:, None] for target in targets]),
        (np.outer(initial, initial.conj()), tuple(targets.tolist())),
        (initial, frozen),
    ]
    for first, rest in forms:
        assert_allclose(
            quantum_spline(first, times, rest, sigma=0.04).hamiltonian(0.5), expected, atol=1e-9
        )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(scale):
    plain, scaled = (
        solve_case(QUBIT | {"times": np.multiply(QUBIT["times"], s)}, sigma=0) for s in (1, scale)
    )
    assert_allclose(scaled.state(0.37 * scale), plain.state(0.37), atol=1e-8)
    assert scaled.iterations == approx(plain.iterations, abs=1)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("times", [[1, 1.0001, 2, 3], [1, 1.0001, 1.0002, 2, 3], [1e-4, 1, 2, 3]])
def test_very_uneven_gaps(times, order):
    source = quantum_spline(ZERO, [1, 2, 3], [PLUS, [1, 1j], [1, 2]], order=order)
    pulse = quantum_spline(
        ZERO, times, source.state(times), order=order, start=source.hamiltonian(0)
    )
    assert pulse.cost <= source.cost * (1 + 1e-6)
    assert pulse.distances.max() < 1e-9


def test_repeated_times():
    twice = quantum_spline(ZERO, [1, 2, 2], [PLUS, ONE, ONE], sigma=0.1 * np.sqrt([1, 2, 2]))
    assert twice.cost == approx(quantum_spline(ZERO, [1, 2], [PLUS, ONE], sigma=0.1).cost, abs=1e-9)
    exact = quantum_spline(ZERO, [1, 1, 2], [PLUS, -PLUS, ZERO])
    assert exact.cost == approx(quantum_spline(ZERO, [1, 2], [PLUS, ZERO]).cost, rel=1e-7)
    with pytest.raises(ValueError, match="points 0 and 1"):
        quantum_spline(ZERO, [1, 1], [PLUS, ONE])


def test_one_sigma_per_target():
    pulse = solve_case(QUBIT, sigma=[0.1, 0, 0.1, 0.2, 0])
    assert pulse.distances[[1, 4]].max() < 1e-9
    assert pulse.cost == approx(
        pulse.energy + (pulse.distances[[0, 2, 3]] ** 2 / [0.02, 0.02, 0.08]).sum()
    )
    assert solve_case(QUBIT, sigma=1e-12).cost == approx(
        load("states")["qubit-exact"]["cost"], rel=1e-6
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": [0, 0]}, "initial must be a state of non-zero norm"),
        ({"initial": np.diag([1, -1])}, "initial must be a density matrix"),
        ({"targets": [PLUS, [1, np.nan]]}, r"targets\[1\]\[1\] must be finite; got"),
        ({"targets": [PLUS]}, "one entry per time, 2; got 1"),
        ({"targets": [PLUS, [1, 0, 0]]}, r"targets\[1\] must be a vector of 2"),
        ({"times": [], "targets": []}, "one or more"),
        ({"times": [2, 1]}, r"times\[1\] must be"),
        ({"times": [0, 1]}, r"times\[0\] must be above 0"),
        ({"times": [1, np.inf]}, "finite"),
        ({"sigma": [0.1, -1]}, r"sigma\[1\] must be at least 0; got -1"),
        ({"sigma": [0.1] * 3}, "sigma must be one number or 2"),
        ({"start": "slow"}, "start must be 'geodesic'"),
        ({"end": "geodesic"}, "end must be 'free'"),
        ({"order": 1, "start": "rest"}, "start must be free for order 1"),
        ({"order": 0}, "order must be at least 1"),
        ({"bounds": [(-1, 1)]}, "bounds need controls"),
        ({"solver": Newton}, "solver must be a Solver"),
        ({"guess": 3}, "guess must be an earlier Pulse"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quantum_spline(**{"initial": ZERO, "times": [1, 2], "targets": [PLUS, ONE]} | change)


def test_impossible_requests_state_the_limit():
    with pytest.raises(ValueError, match="1e-12"):
        Magnus(1e-17)
    with pytest.raises(ValueError, match="limit is 16 GiB"):
        Euler(10**9)


def test_functions_of_time():
    pulse = solve_case(QUBIT)
    for shape in ((), (0,), (2, 3)):
        t = np.random.default_rng(0).random(shape)
        assert pulse.hamiltonian(t).shape == pulse.unitary(t).shape == (*shape, 2, 2)
        assert_allclose(
            pulse.state(t).ravel(), np.ravel([pulse.state(s) for s in np.ravel(t)]), atol=1e-14
        )
    with pytest.raises(ValueError, match=r"t\[1\] must be between"):
        pulse.state([0.5, 1.001])
    assert_allclose(pulse.state(1 + 1e-15), pulse.state(1))
    assert_allclose(pulse.hamiltonian(3, extrapolate=True), pulse.hamiltonian(1))


def test_results_are_immutable_and_picklable():
    pulse = solve_case(QUBIT)
    copy = pickle.loads(pickle.dumps(pulse))
    assert_allclose(copy.state(0.3), pulse.state(0.3), rtol=0, atol=0)
    assert "cost=271.48" in repr(copy)
    with pytest.raises(AttributeError):
        pulse.cost = 0
    for array in (pulse.distances, pulse.times, copy.distances, copy.times):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_an_unfinished_solve_raises_with_a_result_to_go_on_from():
    with pytest.raises(ConvergenceError, match="iteration limit") as caught:
        solve_case(QUBIT, solver=Newton(max_iterations=2))
    best = pickle.loads(pickle.dumps(caught.value)).result
    assert solve_case(QUBIT, guess=best).cost == approx(QUBIT["cost"], rel=1e-6)


def test_progress_is_shown_only_on_request(capsys):
    solve_case(QUBIT)
    capsys.readouterr()
    solve_case(QUBIT)
    assert capsys.readouterr() == ("", "")
    solve_case(QUBIT, progress=True)
    assert "Newton" in capsys.readouterr().err


def test_a_long_flat_valley_is_followed_to_its_end():
    case = random_states(325, 3, 2, sigma=0.05)
    pulse = solve_case(case, order=3)
    finer = solve_case(case, order=3, scheme=Magnus(1e-9), guess=pulse)
    assert pulse.cost == approx(finer.cost, rel=1e-6)
    assert pulse.verify()


def test_a_change_of_basis_changes_nothing():
    case, basis = random_states(6, 4, 5), unitary_group.rvs(4, random_state=0)
    turned = case | {key: case[key] @ basis.T for key in ("initial", "targets")}
    expected = basis @ solve_case(case).hamiltonian(0.3) @ basis.conj().T
    assert_allclose(solve_case(turned).hamiltonian(0.3), expected, atol=1e-5)


def test_optional_packages_load_only_when_used():
    code = """if True:
        import sys, lieopt, lieopt_quantum
        assert not {"sympy", "numba", "matplotlib", "qutip", "tqdm", "scipy"} & set(sys.modules)
        sys.modules.update(qutip=None, matplotlib=None)
        pulse = lieopt_quantum.quantum_spline([1, 0], [1], [[1, 1]])
        for use in (pulse.to_qutip, lambda: lieopt_quantum.plot.orbit(pulse)):
            try: use()
            except ImportError as error: print(error)
    """
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "lieopt[qutip]" in output
    assert "lieopt[plot]" in output
