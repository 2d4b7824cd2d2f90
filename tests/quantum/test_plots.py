"""The plots of leakage, populations and sweeps draw the right numbers."""

import numpy as np
import pytest
from models import REST, X, Y, lower, propagators, transmon
from numpy.testing import assert_allclose

from lieopt import Limit
from lieopt_quantum import gate_spline, plot, quantum_spline

pyplot = pytest.importorskip("matplotlib.pyplot")
FLIP = {"initial": [1, 0], "times": [1], "targets": [[0, 1]], "controls": [X / 2]} | REST


def teardown_module():
    pyplot.close("all")


def test_leakage_is_the_mean_population_outside_the_subspace():
    pulse = gate_spline([10], [X], **transmon())
    t, drawn = plot.leakage(pulse).lines[0].get_data()
    outside = abs(propagators(pulse.hamiltonian, 3, t)[:, 2, :2]) ** 2
    assert_allclose(drawn, outside.mean(1), atol=1e-8)
    with pytest.raises(ValueError, match="must be a gate"):
        plot.leakage(quantum_spline(**FLIP))


def test_a_sweep_of_the_drive_strength():
    strengths = np.array([0.5, 0.9, 1.2])
    ax = plot.sweep(quantum_spline(**FLIP), strengths, lambda s: {"controls": [s * X / 2]})
    assert_allclose(ax.lines[0].get_ydata(), np.cos(strengths * np.pi / 2) ** 2, atol=1e-8)


def test_the_other_plots_take_an_open_system():
    pulse = quantum_spline(**FLIP, dissipators=[0.5 * lower(2)], sigma=0.05)
    excited = pulse.fidelities[0]
    assert plot.populations(pulse).lines[1].get_ydata()[-1] == pytest.approx(excited)
    assert plot.orbit(pulse).lines[0].get_data_3d()[2][-1] == pytest.approx(1 - 2 * excited)
    assert plot.distances(pulse).lines[0].get_ydata()[[0, -1]] == pytest.approx(
        [np.pi, *pulse.distances]
    )


def test_limits_are_drawn():
    limits = [Limit("amplitude", 4.0), Limit("power", 20.0), Limit(np.diag([0, 1]), 0.6)]
    pulse = quantum_spline([1, 0], [1], [[1, 1]], controls=[X / 2, Y / 2], limits=limits)
    *_, norm, low, high = plot.amplitudes(pulse).lines
    assert (low.get_ydata()[0], high.get_ydata()[0]) == (-4, 4)
    assert norm.get_ydata().max() == pytest.approx(pulse.limits[0].peak, rel=1e-4)
    assert plot.populations(pulse).lines[-1].get_ydata()[0] == 0.6
    for line, limit, found in zip(plot.limits(pulse).lines, limits, pulse.limits, strict=False):
        assert line.get_ydata().max() == pytest.approx(found.peak / limit.high, rel=1e-4)
