"""The duration and the inner times of a pulse as unknowns."""

import numpy as np
import pytest
from models import X, Y, Z
from pytest import approx

from lieopt import Euler, Newton, Plan, Shooting
from lieopt_quantum import gate_spline, quantum_spline

WALK = {"initial": [1, 0], "times": np.array([1, 2.5]), "targets": [[1, 1], [1, 1j]]}
DRIVEN = WALK | {"controls": [X / 2, Y / 2], "sigma": 0.05}
CASES = {
    "geodesic": WALK | {"sigma": 0.1},
    "aimed past a drift": WALK | {"controls": [X, Y, Z], "drift": 0.2 * Z, "start": "geodesic"},
    "given ends": DRIVEN | {"start": [0.2, 0.3], "end": [0.4, 0], "drift": 0.1 * Z},
    "single shooting": DRIVEN | {"end": [0.4, 0], "solver": Newton(plan=Plan("single shooting"))},
    "jump": DRIVEN | {"drift": lambda t: 0.4 * Z * (t > 1.7)},
    "moving end": WALK | {"drift": lambda t: 0.2 * np.cos(t) * Z, "end": 0.2 * X},
    "shooting": WALK | {"sigma": 0.3, "scheme": Euler(12), "solver": Shooting()},
}


@pytest.mark.parametrize("name", CASES)
def test_no_duration_nearby_is_better(name):
    """The cost at fixed times is a parabola about the one that was chosen."""
    case = CASES[name]
    pulse = quantum_spline(**case, time_cost=2)
    below, at, above = (
        quantum_spline(**case | {"times": s * pulse.times}, guess=pulse).cost
        + 2 * s * pulse.times[-1]
        for s in (0.997, 1, 1.003)
    )
    assert pulse.cost == approx(at, rel=1e-6)
    assert abs(above - below) < 0.05 * (above + below - 2 * at)


def test_both_formulations_free_the_same_times():
    plans = [Newton(plan=Plan(name)) for name in ("multiple shooting", "single shooting")]
    options = DRIVEN | {"drift": 0.1 * Z, "end": [0.4, 0], "free_times": True}
    guess = quantum_spline(**options | {"free_times": False}, solver=plans[1])
    first, second = (quantum_spline(**options, solver=plan, guess=guess) for plan in plans)
    assert first.times[-1] == 2.5
    assert first.times == approx(second.times, rel=1e-3)
    assert first.cost == approx(second.cost, rel=2e-6)


@pytest.mark.parametrize("given", [5, 12])
def test_the_rydberg_gate_from_any_duration(given):
    """Jandura and Pupillo's least duration is 7.612, to the digits that they give."""
    up = np.diag([0, 1, 1, np.sqrt(2)], -3)
    pulse = gate_spline(
        [given], [np.diag([1, 1, 1, -1])], subspace=[0, 1, 2, 3], start="free", time_cost=1e5,
        up_to=[np.diag([0, 0, 1, 1]), np.diag([0, 1, 0, 1])],
        drift=(up + up.T) / 2, controls=[np.diag([0, 0, 0, 0, 1, 1, 1])],
    )  # fmt: skip
    assert pulse.times[-1] == approx(7.6114, abs=1e-4)
