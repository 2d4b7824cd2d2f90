"""Noise on a device, against closed forms and sampled noise."""

import numpy as np
import pytest
from helpers import LOCAL
from models import REST, X, Y, Z, lower
from numpy.testing import assert_allclose
from pytest import approx

from lieopt_quantum import Noise, gate_spline, quantum_spline

QUBIT = {"controls": [X / 2, Y / 2], "solver": LOCAL} | REST
FREQUENCIES = np.geomspace(1e-3, 0.3, 30)
DEPHASING = Noise(Z / 2, 2e-5 / FREQUENCIES, FREQUENCIES)


def test_free_decay_and_a_spin_echo_have_their_filter_functions():
    """Cywiński, Lutchyn, Nave and Das Sarma (2008), table I. The flip takes 1e-4 of the time."""
    omega, device = np.linspace(0.3, 20, 30), {"controls": [X / 2], "order": 1}
    idle = gate_spline([1], [np.eye(2)], **device)
    echo = gate_spline([0.49995, 0.50005, 1], [np.eye(2), X, X], **device)
    assert_allclose(idle.filter_function(Z / 2, omega), (np.sin(omega / 2) / omega) ** 2, atol=1e-9)
    assert_allclose(
        echo.filter_function(Z / 2, omega), 4 * np.sin(omega / 4) ** 4 / omega**2, atol=1e-5
    )


def test_the_reported_infidelity_is_the_mean_over_sampled_noise():
    variances = np.trapezoid(np.diag(DEPHASING.spectrum), FREQUENCIES) / np.pi
    goal = variances @ gate_spline([20], [X], **QUBIT).filter_function(Z / 2, FREQUENCIES) / 3
    pulse = gate_spline([20], [X], **QUBIT, noise=[DEPHASING], infidelity=goal)
    rng, count = np.random.default_rng(0), 1500
    lines = rng.normal(size=(count, len(FREQUENCIES), 2)) @ [1, 1j] * np.sqrt(variances)
    lines = np.vstack([lines, -lines])  # the pair cancels what is odd in the noise

    def generator(t):
        beta = (np.exp(1j * t[..., None] * FREQUENCIES) @ lines.T).real
        return -1j * (pulse.hamiltonian(t)[..., None, :, :] + beta[..., None, None] * Z / 2)

    u, edges = np.eye(2), np.linspace(0, 20, 401)
    for h in generator((edges[1:] + edges[:-1]) / 2) * edges[1]:
        angle = np.linalg.norm(h[:, 0], axis=1)[:, None, None]
        u = (np.cos(angle) * np.eye(2) + np.sinc(angle / np.pi) * h) @ u
    misses = 1 - abs(np.einsum("ij,qij->q", X, u) / 2) ** 2
    expected = 1 - pulse.fidelities[0] + pulse.noise_infidelities[0]
    assert 0.98 * goal < expected <= goal
    assert abs(misses.mean() - expected) < 3 * misses.std() / count**0.5 < 0.15 * expected


def test_constant_errors_of_a_detuning_and_of_a_gain():
    flip = {
        "initial": [1, 0],
        "times": [10],
        "targets": [[0, 1]],
        "controls": [X / 2, Y / 2],
    } | REST
    pulse = quantum_spline(**flip, noise=[Noise(Z / 2, rms=0.01)], infidelity=1e-8)
    misses = [1 - pulse.on(drift=each * Z / 2).fidelities[0] for each in (0.02, 0.04)]
    assert np.log2(misses[1] / misses[0]) > 3.5
    rough = quantum_spline(**flip | {"controls": [X / 2]}, noise=[Noise(0, rms=0.01)], sigma=1e-3)
    assert rough.noise_infidelities[0] == approx((0.01 * np.pi / 2) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dissipators": [lower(2)], "sigma": 0.1}, "dissipators"),
        ({}, "sigma|infidelity"),
        ({"noise": [Noise(2, rms=1)], "sigma": 0.1}, "control"),
        ({"noise": [Noise(np.eye(3), rms=1)], "sigma": 0.1}, "shape"),
    ],
)
def test_noise_that_cannot_be_served_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gate_spline([20], [X], **QUBIT | {"noise": [DEPHASING]} | options)


@pytest.mark.parametrize(
    ("spectrum", "frequencies"),
    [([1, 1], [1, 0]), ([1, 1], [-1, 1]), ([1, -1], [0, 1]), ([1], [0, 1])],
)
def test_a_wrong_spectrum_is_refused(spectrum, frequencies):
    with pytest.raises(ValueError, match=r"spectrum|frequencies"):
        Noise(Z, spectrum, frequencies)
