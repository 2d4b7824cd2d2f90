"""The dense model against differences of the values that it is the model of."""

import numpy as np
import pytest
from helpers import slope
from models import HADAMARD, X, Y, Z, chain, lower, on, transmon
from numpy.testing import assert_allclose
from scipy import signal

from lieopt import ConvergenceError, Limit, Newton
from lieopt.linalg.trust_region import TrustRegion
from lieopt.transcription.dense_model import DenseModel
from lieopt.transcription.duals import Duals
from lieopt.transcription.single_shooting import SingleShooting
from lieopt_quantum import Drive, gate_spline, quantum_spline

DECAY = [0.5 * lower(3), 0.3 * np.diag([0, 1, 2])]
QUBIT = {"drift": Z / 2, "controls": [X / 2, Y / 2]}
MIXED = {"initial": np.eye(4) + 0.6 * on(Z, 0, 2), "targets": [np.eye(4) + 0.5 * on(X, 1, 2)] * 2}
LINE = Drive(
    3,
    lambda t, y: np.sin(y[:, :2] + t[:, None]) + y[:, 1:] * y[:, :1] / 4,
    [signal.lti([4], [1, 3, 4]), signal.lti([0.5, 2], [1, 2]), signal.lti([4], [1, 3, 4])],
    0.4,
)
GOAL = {"infidelity": [0.3, 0.1], "sigma": 0}
CASES = {
    "line": transmon() | {"gates": [HADAMARD, X], "drive": LINE, "penalty": np.diag([0, 1, 9.0])},
    "line, members and a limit": QUBIT
    | {
        "initial": [1, 0],
        "targets": [[1, 1], [1, 2j]],
        "drive": LINE,
        "ensemble": [{}, {"drift": Z}],
    }
    | {"limits": [Limit(np.diag([0, 1]), 0.9)]},
    "mean infidelity": transmon()
    | {"gates": [HADAMARD, X], "up_to": [Z], "ensemble": [{}, {"drift": np.diag([0, 0.1, 1])}]}
    | GOAL,
    "open infidelity": chain(2) | MIXED | {"dissipators": [[on(lower(2), 0, 2), np.sin]]} | GOAL,
    "states": QUBIT
    | {"initial": [1, 0], "targets": [[1, 1], [1, 2j]], "order": 1, "ensemble": [{}]},
    "whole gates": chain(2) | {"gates": [np.kron(HADAMARD, X), np.eye(4)[[0, 1, 3, 2]]]},
    "subspace": transmon() | {"gates": [HADAMARD, X], "penalty": np.diag([0, 1, 9.0])},
    "phases": transmon() | {"gates": [HADAMARD, X], "up_to": [Z], "bounds": [(-3, 3)] * 2},
    "mixed": chain(2) | MIXED,
    "mixed and open": chain(2) | MIXED | {"dissipators": [0.4 * on(lower(2), 0, 2)]},
    "process": transmon()
    | {"gates": [HADAMARD, X], "up_to": [Z], "dissipators": DECAY, "penalty": np.diag([0, 0, 1.0])},
    "ensemble": QUBIT
    | {
        "gates": [HADAMARD, X],
        "penalty": np.eye(2) + X,
        "ensemble": [{"weight": 3}, {"drift": lambda t: t * Z}],
    },
}


@pytest.mark.parametrize("name", CASES)
def test_first_and_second_derivatives(name):
    solve = gate_spline if "gates" in CASES[name] else quantum_spline
    with pytest.raises(ConvergenceError) as caught:
        solve(times=[1, 2.5], solver=Newton(1), **{"sigma": [0.1, 0.2]} | CASES[name])
    path = caught.value.result.solution.path
    program = SingleShooting(path.mesh.with_steps(4))
    y, rng = program.fit(path), np.random.default_rng(1)
    point = program.evaluate(y + rng.normal(size=y.shape) / 3)
    duals = Duals(program.rows(point), point)
    duals.multipliers = 1 + rng.random(len(point.values))
    model, direction = DenseModel(point, duals), rng.normal(size=y.shape) / 10

    def lagrangian(s, multipliers):
        moved = program.evaluate(point.y + s * direction)
        return program.objective(moved, duals) + multipliers @ moved.values

    found = slope(lambda s: lagrangian(s, model.estimates), 0.0)
    assert_allclose(model.gradient @ direction, found, rtol=1e-7)
    changes = slope(lambda s: program.evaluate(point.y + s * direction).values, 0.0)
    assert_allclose(model.changes(direction), changes, atol=1e-8)
    found = slope(lambda s: slope(lambda r: lagrangian(r, duals.multipliers), s), 0.0)
    changes = model.changes(direction)
    bend = direction @ model.hessian @ direction - changes @ (changes / model.compliances)
    assert_allclose(bend, found, rtol=1e-5)


@pytest.mark.parametrize("lowest", [-3.0, 0.5])
@pytest.mark.parametrize("slope_along_lowest", [0.0, 1.0])
@pytest.mark.parametrize("radius", [0.1, 30.0])
def test_the_trust_region_step_is_nearly_the_best_of_its_length(lowest, slope_along_lowest, radius):
    values, gradient = np.array([lowest, 2.0]), np.array([slope_along_lowest, 1.0])
    region = TrustRegion(np.diag(values), gradient)
    step = region.step(radius)
    angles, lengths = np.meshgrid(np.linspace(0, 2 * np.pi, 721), np.linspace(0, 0.7 * radius, 400))
    others = np.stack([np.cos(angles), np.sin(angles)], -1) * lengths[..., None]
    assert np.linalg.norm(step) <= 1.2 * radius
    assert region.decrease(step) >= -0.9 * (others @ gradient + others**2 @ values / 2).min()
