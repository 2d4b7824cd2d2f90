"""The plots of leakage, populations and sweeps draw the right numbers."""

import numpy as np
import pytest
from models import REST, X, Y, lower, propagators, transmon
from numpy.testing import assert_allclose

from lieopt import Limit
from lieopt_quantum import Drive, gate_spline, plot, quantum_spline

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
    *_, norm, high = plot.amplitudes(pulse).lines
    assert (high.get_ydata()[0], high.get_color()) == (4, norm.get_color())
    assert norm.get_ydata().max() == pytest.approx(pulse.limits[0].peak, rel=1e-4)
    assert plot.populations(pulse).lines[-1].get_ydata()[0] == 0.6
    for line, limit, found in zip(plot.limits(pulse).lines, limits, pulse.limits, strict=False):
        assert line.get_ydata().max() == pytest.approx(found.peak / limit.high, rel=1e-4)


def test_populations_of_a_subsystem_and_of_many_levels():
    qubit, cavity = np.array([0.6, 0.8]), np.arange(12.0) / np.linalg.norm(np.arange(12))
    pulse = quantum_spline(np.eye(24)[0], [1], [np.kron(cavity, qubit)])
    for subsystem, state in enumerate([cavity, qubit]):
        ax = plot.populations(pulse, subsystem=subsystem, dims=[12, 2])
        assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx(state**2, abs=1e-8)
    names = [text.get_text() for text in plot.populations(pulse, dims=[12, 2]).get_legend().texts]
    assert (len(names), names[0], names[-1]) == (10, r"$|0,0\rangle$", r"$|11,1\rangle$")
    with pytest.raises(ValueError, match="subsystem must be below 1"):
        plot.populations(pulse, subsystem=1)
    with pytest.raises(ValueError, match="dims must make up 24"):
        plot.populations(pulse, dims=[3, 3])


def test_what_a_drive_delivers():
    pulse = quantum_spline(**FLIP, drive=Drive(len(FLIP["controls"]), lambda t, y: 3 * y))
    signal, arrived = (
        draw(pulse).lines[0].get_ydata() for draw in (plot.amplitudes, plot.delivered)
    )
    assert arrived == pytest.approx(3 * signal)


def test_a_lower_limit_shows_the_member_nearest_to_it():
    ensemble = [{"controls": [gain * X / 2]} for gain in (0.8, 1.2)]
    floor = Limit(np.diag([1, 0]), low=0.6)
    case = FLIP | {"targets": [[0, 1]], "ensemble": ensemble, "limits": [floor], "sigma": 0.05}
    line = plot.limits(quantum_spline(**case)).lines[0]
    assert line.get_ydata().min() == pytest.approx(1, abs=1e-3)
