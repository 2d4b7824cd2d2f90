"""The default solver's search, and what it says of a poor result."""

import numpy as np
import pytest
from helpers import AT_REST, LOCAL, ONE, ZERO, X, Y, Z, integral, poses, rotations, true_cost
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.stats import unitary_group

from lieopt import SE, SO, Euclidean, Limit, Newton, spline
from lieopt_quantum import gate_spline, quantum_spline


def random_qubit(seed):
    states = np.random.default_rng(seed).normal(size=(7, 2, 2)) @ [1, 1j]
    return {"initial": states[0], "times": range(1, 7), "targets": states[1:], "sigma": 0.02}


def test_a_lower_minimum_is_a_true_one_and_a_guess_keeps_its_basin():
    case = random_qubit(9)
    local, searched = quantum_spline(**case, solver=LOCAL), quantum_spline(**case)
    assert searched.cost < 0.9 * local.cost
    assert searched.cost == approx(true_cost(searched, **case), rel=1e-6)
    assert quantum_spline(**case, guess=local).cost == approx(local.cost)


@pytest.mark.parametrize("ends", ["natural", "clamped", "periodic"])
@pytest.mark.parametrize("seed", range(4))
def test_the_windings_on_a_circle_against_all_of_them(seed, ends):
    rng = np.random.default_rng(seed)
    times, steps = np.append(0, rng.uniform(0.3, 1.7, 4).cumsum()), rng.uniform(-3, 3, 4)
    if periodic := ends == "periodic":
        steps[-1] = np.angle(np.exp(-1j * steps[:-1].sum()))

    def energy(turns):
        angles = np.append(0, (steps + 2 * np.pi * turns).cumsum())
        angles -= periodic * angles[-1] * times / times[-1]
        angles[-1] *= not periodic
        curve = CubicSpline(times, angles, bc_type=ends)
        return integral(lambda t: curve(t, 2) ** 2 / 2, times, 1)

    windings = np.array(list(np.ndindex(3, 3, 3, 3))) - 1
    lowest = min(energy(turns) for turns in windings if not turns.all())
    points = SO(2).exp(np.append(0, steps.cumsum())[:, None])
    options = AT_REST if ends == "clamped" else {"periodic": periodic}
    assert spline(times, points, space=SO(2), solver=Newton(search=True), **options).cost == approx(
        lowest, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_basis_does_not_matter(seed):
    case, turn = random_qubit(seed), unitary_group.rvs(2, random_state=seed)
    turned = case | {"initial": turn @ case["initial"], "targets": case["targets"] @ turn.T}
    assert quantum_spline(**turned).cost == approx(quantum_spline(**case).cost, rel=1e-5)
    gates = unitary_group.rvs(2, 4, random_state=seed)
    costs = [gate_spline(range(1, 5), u @ gates @ u.conj().T).cost for u in (turn, np.eye(2))]
    assert costs[0] == approx(costs[1], rel=1e-5)


@pytest.mark.slow
def test_an_ensemble_does_not_stop_at_a_fidelity_of_a_half():
    members = [{"drift": detuning * Z / 2} for detuning in (-0.15, 0, 0.15)]
    options = {"controls": [X / 2, Y / 2], "sigma": 0.01, "ensemble": members} | AT_REST
    assert gate_spline([15], [(X + Z) / 2**0.5], **options).cost == approx(1.67026, rel=1e-5)


@pytest.mark.parametrize("step", [1, 100])
def test_a_body_with_its_centre_of_mass_elsewhere_takes_few_steps(step):
    times, turns = rotations(3)
    positions = step * np.random.default_rng(3).normal(size=(6, 3)).cumsum(0)
    shift = np.block(
        [[np.eye(3), np.zeros((3, 3))], [np.cross([0.3, -0.2, 0.5], np.eye(3)), np.eye(3)]]
    )
    metric = shift.T @ np.diag([1, 2, 2.5, 3, 3, 3]) @ shift
    curve = spline(times, poses(turns, positions), space=SE(3), metric=metric)
    assert curve.iterations < 30
    assert_allclose(curve(times), poses(turns, positions), atol=1e-7 * step)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"controls": [X / 2, Y / 2], "bounds": [(-0.5, 0.5)] * 2}, "the bounds or limits"),
        ({"controls": [X / 2], "dissipators": [10 * np.outer(ZERO, ONE)]}, "decay"),
    ],
)
def test_a_poor_pulse_names_the_cause(options, cause):
    with pytest.warns(UserWarning, match=f"fidelity of only.*{cause}"):
        pulse = quantum_spline(ZERO, [1], [ONE], sigma=0.01, **options, **AT_REST)
    assert pulse.fidelities[0] < 0.75


@pytest.mark.filterwarnings("error")
def test_a_curve_that_its_limits_hold_back():
    options = {"space": Euclidean(1), "sigma": 0.001} | AT_REST
    with pytest.warns(UserWarning, match="limits are the likely cause"):
        spline([0, 1], [0, 1], limits=[Limit("velocity", 0.2)], **options)
    for points in [0, 1], [0, 0]:
        curve = spline([0, 1], points, limits=[Limit("velocity", 1.3)], **options)
        assert curve.distances.max() < 1e-3
