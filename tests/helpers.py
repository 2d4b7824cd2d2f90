"""Data and oracles for the tests. The oracles use SciPy only."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import lieopt
from lieopt_quantum import quantum_spline

ROOT = Path(__file__).parent.parent
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ZERO, ONE, PLUS = np.array([[1, 0], [0, 1], [2**-0.5, 2**-0.5]])
AT_REST = {"start": "rest", "end": "rest"}
LOCAL = lieopt.Newton(search=False)
HEISENBERG = [np.outer(*np.eye(3)[pair]) for pair in ([0, 1], [1, 2], [0, 2])]
SL2 = [[[1, 0], [0, -1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]]]


def load(kind):
    def complex_arrays(entry):
        return np.array(entry["re"]) + 1j * np.array(entry["im"]) if "re" in entry else entry

    text = (ROOT / "tests" / "cases" / f"{kind}.json").read_text()
    return json.loads(text, object_hook=complex_arrays)


def each_case(kind):
    cases = load(kind)
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))


def solve_case(case, **options):
    given = {key: case[key] for key in ("sigma", "drift", "controls") if key in case}
    return quantum_spline(case["initial"], case["times"], case["targets"], **given | options)


def random_states(seed, levels, count, sigma=0.02, real=False, stride=1):
    """Targets about a radian apart, at uneven times."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(count + 1, levels, 2)) @ [1, 0 if real else 1j]
    states = [noise[0] / np.linalg.norm(noise[0])]
    for push in noise[1:]:
        push = push - np.vdot(states[-1], push) * states[-1]
        moved = states[-1] + stride * rng.uniform(0.3, 0.7) * push / np.linalg.norm(push)
        states.append(moved / np.linalg.norm(moved))
    times = rng.uniform(0.15, 0.25, count).cumsum()
    return {"initial": states[0], "times": times, "targets": np.array(states[1:]), "sigma": sigma}


def random_elements(group, seed, count=6, step=0.6):
    rng = np.random.default_rng(seed)
    points = [group.exp(rng.normal(size=group.dim))]
    for x in rng.normal(size=(count - 1, group.dim)):
        points.append(points[-1] @ group.exp(step * x * np.sqrt(2 / group.dim)))
    return rng.uniform(0.6, 1.4, count).cumsum(), np.array(points)


def rotations(seed=0, count=6, step=0.6):
    return random_elements(lieopt.SO(3), seed, count, step)


def angle_between(first, second):
    return (Rotation.from_matrix(first) * Rotation.from_matrix(second).inv()).magnitude()


def distance(first, second):
    first, second = first / np.linalg.norm(first), second / np.linalg.norm(second)
    overlap = np.vdot(first, second)
    return 2 * np.arctan2(np.linalg.norm(second - overlap * first), abs(overlap))


def flow(generator, knots, start):
    """y at the knots after the first, where y' = generator(t) y."""
    path = [np.asarray(start, np.result_type(generator(knots[0]), start))]
    for span in pairwise(knots):
        step = solve_ivp(
            lambda t, y: (generator(t) @ y.reshape(path[0].shape)).ravel(),
            span, path[-1].ravel(), "DOP853", rtol=1e-12, atol=1e-13,
        )  # fmt: skip
        path.append(step.y[:, -1].reshape(path[0].shape))
    return np.array(path[1:])


def schroedinger(pulse, start):
    return flow(lambda t: -1j * pulse.hamiltonian(t), [0, *pulse.times], start)


def integral(function, knots, parts=50):
    x, w = np.polynomial.legendre.leggauss(8)
    edges = np.interp(np.arange((len(knots) - 1) * parts + 1) / parts, range(len(knots)), knots)
    half = np.diff(edges)[:, None] / 2
    return (half * w * function(edges[:-1, None] + half * (1 + x))).sum()


def slope(function, t, step=1e-3):
    near, far = (function(t + k * step) - function(t - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def true_cost(pulse, initial, targets, sigma, **_):
    """The cost of `pulse.hamiltonian`, by an independent simulation."""
    misses = np.array(list(map(distance, schroedinger(pulse, initial), targets)))
    assert sigma or misses.max() < 1e-6

    def power(t):
        rate = slope(lambda s: pulse.hamiltonian(s, extrapolate=True), t, 1e-6)
        return (abs(rate) ** 2).sum((-2, -1)) - abs(np.trace(rate, 0, -2, -1)) ** 2 / len(initial)

    return integral(power, [0, *pulse.times]) + (sigma and misses @ misses / (2 * sigma**2))


def grid(times, count=41):
    return np.linspace(times[0], times[-1], count)


def poses(turns, positions):
    matrices = np.tile(np.eye(4), (len(positions), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = turns, positions
    return matrices


def directions(seed=0, count=6):
    times, turns = rotations(seed, count)
    return times, turns[:, :, 0]
