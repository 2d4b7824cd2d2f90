"""Limits on pulses."""

import numpy as np
import pytest
from models import HADAMARD, REST, X, Y, Z, lower, transmon
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import simpson

import lieopt
from lieopt import Limit
from lieopt_quantum import gate_spline, quantum_spline

FLIP = {"initial": [1, 0], "times": [1], "targets": [[0, 1]]} | REST
T = np.linspace(0, 1, 2001)


@pytest.mark.parametrize("ensemble", [None, [{}]])
def test_a_circle_on_a_flip_is_a_largest_speed(ensemble, tmp_path):
    """The controls turn the state at 3 and at 1 times their amplitudes, so the first serves."""
    high = 1.2 * np.pi / 3
    limits = [Limit("amplitude", high)]
    pulse = quantum_spline(**FLIP, controls=[1.5 * X, Y / 2], limits=limits, ensemble=ensemble)
    assert pulse.cost == approx(np.pi**2 * 4 * 1.2**2 / (4.5 * (1 - 1 / 1.2)), rel=5e-5)
    assert np.linalg.norm(pulse.amplitudes(T), axis=1).max() <= high
    lieopt.save(tmp_path / "pulse", pulse)
    assert lieopt.load(tmp_path / "pulse").limits == pulse.limits


def test_a_slew_rate():
    pulse = quantum_spline(**FLIP, controls=[X / 2], limits=[Limit("slew", 4.6 * np.pi)])
    energy = 4.6**2 * (1 / 2 - 2 * np.sqrt(3 * (1 / 4 - 1 / 4.6)) / 3)
    assert pulse.cost == approx(np.pi**2 * energy, rel=5e-5)
    assert pulse.limits[0].peak == approx(abs(pulse.amplitudes(T, 1)).max(), rel=1e-6)


def test_leakage_in_each_column_of_a_gate():
    def leakage(pulse):
        return (abs(pulse.unitary(8 * T)[:, 2, :2]) ** 2).max()

    case = {"times": [8], "gates": [HADAMARD], "sigma": 0.02} | transmon(3)
    high = 0.8 * leakage(gate_spline(**case))
    pulse = gate_spline(**case, limits=[Limit(np.diag([0, 0, 1]), high)])
    assert leakage(pulse) == approx(high, abs=2e-6)
    assert pulse.limits[0].peak == approx(high, abs=1e-6)


@pytest.mark.slow
def test_a_population_under_decay():
    case = FLIP | {"controls": [X / 2], "sigma": 0.05, "dissipators": [0.3 * lower(2)]}
    pulse = quantum_spline(**case, limits=[Limit(Z, low=-0.5)])
    assert np.trace(Z @ pulse.state(T), axis1=1, axis2=2).real.min() == approx(-0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": [Limit("amplitude", 1)]}, "need controls"),
        ({"limits": [Limit("velocity", 1)]}, "must be of 'amplitude'"),
        ({"limits": [Limit(lower(2), 1)]}, r"limits\[0\] must be Hermitian"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        quantum_spline(**FLIP, **options)


def test_the_power():
    """On one axis the best pulse is then 1 − cosh(k(t − ½))/cosh(k/2), scaled to the area π."""
    shape = 1 - np.cosh(6 * (T - 0.5)) / np.cosh(3)
    u = np.pi * shape / simpson(shape, x=T)
    pulse = quantum_spline(**FLIP, controls=[X / 2], limits=[Limit("power", simpson(u**2, x=T))])
    assert_allclose(pulse.amplitudes(T)[:, 0] ** 2, u**2, atol=2e-3)
    assert 1 - 2e-5 <= pulse.limits[0].peak / simpson(u**2, x=T) <= 1  # the barrier leaves a gap
    assert pulse.limits[0].multiplier == approx(6**2 / 2, rel=1e-2)


@pytest.mark.parametrize(
    ("limits", "options", "least"),
    [
        ([Limit("amplitude", 1)], {"drift": 0.7 * Z, "start": "free", "end": "free"}, np.pi),
        ([Limit("amplitude", 1), Limit("slew", 2)], {"ensemble": [{}]}, np.pi + 0.5),
        ([Limit("power", 2)], {"start": "free", "end": "free"}, np.pi**2 / 2),
    ],
)
def test_the_quickest_flip(limits, options, least, tmp_path):
    pulse = quantum_spline(
        **FLIP | options, controls=[X / 2, Y / 2], limits=limits, time_cost=np.inf
    )
    assert least * (1 - 1e-6) <= pulse.cost == pulse.times[-1] <= 1.001 * least
    assert pulse.verify()
    lieopt.save(tmp_path / "pulse", pulse)
    assert lieopt.load(tmp_path / "pulse").cost == pulse.cost


def test_the_least_time_under_a_power_needs_no_fine_mesh():
    """The duration is that on 288 pieces, where the estimated error is 5e-6."""
    limits = [Limit("amplitude", 0.375104), Limit("power", 0.413776)]
    device = {"drift": 0.43475 * Z, "controls": [X / 2, Y / 2], "start": "rest", "end": "rest"}
    target = [0.359453 - 0.327532j, -0.72843 - 0.482604j]
    pulse = quantum_spline([1, 0], [5], [target], limits=limits, time_cost=np.inf, **device)
    assert pulse.cost == approx(10.9235, rel=1e-3)
    assert max(step.pieces for step in pulse.history) < 100


def test_a_target_that_breaks_a_limit():
    with pytest.raises(lieopt.ConvergenceError, match=r"target 0 breaks it by 0\.2"):
        quantum_spline(**FLIP, limits=[Limit(np.diag([0, 1]), 0.8)])
