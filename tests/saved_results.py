"""One result of each kind. `python saved_results.py` writes those that the format lacks."""

from pathlib import Path

import numpy as np
from models import CNOT, HADAMARD, REST, X, Y, Z, chain, lower, quadratures, transmon
from rigs import Rig
from scipy.signal import lti
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

import lieopt
from lieopt.schemes.exact import ExactMesh
from lieopt_quantum import (
    SU,
    Drive,
    Expectation,
    Noise,
    Objective,
    coherent_spline,
    gate_spline,
    quantum_spline,
    veronese,
)

FOLDER = Path(__file__).parent / "compatibility"
STATES = [1, 0], [1, 2], [[1, 1], [1, 1j]]
QUBIT = {"drift": 0.3 * Z, "controls": [X / 2, Y / 2]} | REST


def wobble(t):
    return np.cos(3 * t) * Z / 2


def saturate(t, y):
    return 3 * np.tanh(y / 3)


LACK = [Objective(lambda state: abs(state[0]) ** 2)]
NOISE = [Noise(Z, [2e-4, 1e-4, 0], [0, 0.3, 1]), Noise(0, rms=0.01)]
PULSES = {
    "states": lambda: quantum_spline(*STATES, sigma=0.05, solver=lieopt.MultiStart(3)),
    "span": lambda: quantum_spline(
        [1, 0, 0, 2, 0], [1, 2], [[1, 1, 0, 1j, 0], [2, 1, 0, 2 + 1j, 0]]
    ),
    "shooting": lambda: quantum_spline(
        *STATES, sigma=0.3, scheme=lieopt.Euler(20, lieopt.Pade(4)), solver=lieopt.Shooting()
    ),
    "galerkin": lambda: quantum_spline(*STATES, scheme=lieopt.Galerkin(6, 6)),
    "bounded": lambda: quantum_spline(
        [1, 0], [4], [[0, 1]], **QUBIT, bounds=[(-1, 1), (None, 0.5)]
    ),
    "gate": lambda: gate_spline([4], [CNOT], **chain(2)),
    "subspace": lambda: gate_spline(
        [15], [HADAMARD], **transmon(), up_to=[Z], penalty=np.diag([0, 0, 1])
    ),
    "open": lambda: quantum_spline(
        np.diag([3, 1]), [2], [[0, 1]], **QUBIT, sigma=0.1, dissipators=[0.2 * lower(2)]
    ),
    "member": lambda: gate_spline(
        [5], [X], **QUBIT, sigma=0.1, ensemble=[{}, {"drift": 0.4 * Z}]
    ).members[1],
    "varying": lambda: quantum_spline(*STATES, **QUBIT | {"drift": wobble}),
    "duration": lambda: quantum_spline(
        [1, 0], [1], [[0, 1]], controls=[X / 2], end="rest", time_cost=3
    ),
    "coherent": lambda: coherent_spline(
        veronese([1, 0], 3), [1], [veronese([1, 1], 3)], particles=3
    ),
    "quickest": lambda: quantum_spline(
        [1, 0], [1], [[0, 1]], **QUBIT, limits=[lieopt.Limit("amplitude", 1)], time_cost=np.inf
    ),
    "filtered": lambda: quantum_spline(
        [1, 0], [6], [[0, 1]], **QUBIT, drive=Drive(2, None, lti([4], [1, 4]), 1), infidelity=1e-4
    ),
    "saturated": lambda: quantum_spline([1, 0], [6], [[0, 1]], **QUBIT, drive=Drive(2, saturate)),
    "observable": lambda: quantum_spline([1, 0], [3], [Expectation(X)], **QUBIT, infidelity=1e-3),
    "objective": lambda: quantum_spline([1, 0], [3], LACK, **QUBIT, sigma=0.05),
    "noisy": lambda: gate_spline([5], [X], **QUBIT, sigma=0.05, noise=NOISE),
    "selective": lambda: quantum_spline(
        [1, 0],
        [6],
        [[0, 1]],
        **QUBIT,
        sigma=0.05,
        ensemble=[{"weight": 2}, {"drift": 2 * Z, "targets": [[1, 0]]}],
    ),
    "replayed": lambda: gate_spline([5], [X], **QUBIT).on(dissipators=[0.1 * lower(2)]),
    "sparse": lambda: quantum_spline(
        np.eye(30)[0],
        [2],
        [Expectation(np.diag(np.arange(30) > 0))],
        infidelity=0.1,
        end="rest",
        controls=[csr_array(each) for each in quadratures(lower(30))],
    ),
    "worst": lambda: gate_spline(
        [5], [X], **QUBIT, infidelity=1e-2, worst=True, ensemble=[{}, {"drift": 0.32 * Z}]
    ),
}
TIMES = np.arange(12) / 4
TURNS = Rotation.from_rotvec(
    np.sin(np.outer(TIMES, [1, 2, 0.7]) + np.sin(40 * TIMES)[:, None] / 50)
)
DIRECTIONS = TURNS.apply([0, 0, 1])
POSES = np.tile(np.eye(4), (12, 1, 1))
POSES[:, :3, :3], POSES[:, :3, 3] = TURNS.as_matrix(), 5 * DIRECTIONS
TENSORS = POSES[:, :3, :3] * [1, 2, 3] @ POSES[:, :3, :3].mT
DIRTY = np.ma.masked_array(TURNS.as_matrix())
DIRTY[3], DIRTY[7] = np.ma.masked, np.diag([1, -1, -1])
SL2 = lieopt.MatrixGroup([[[0, -1], [1, 0]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])


def hill(t, points):
    return np.exp(-(points**2))


def height(t, points, jet):
    return points[:, 2:, 2]


CEILING = [lieopt.Limit(lambda t, points: points[:, 0], 0.9)]
TILT = [lieopt.Measurement(TIMES, DIRECTIONS[:, 2:], height, sigma=0.05, bias=True)]
ANTENNA = lieopt.Positions(TIMES, POSES[:, :3] @ [0.2, 0, 0.5, 1], sigma=0.1, lever=True)


def unit(**options):
    """What an inertial unit and a compass read along a curve through some of the poses."""
    motion = lieopt.spline(TIMES[::3], POSES[::3], space=lieopt.SE(3), order=3)
    t, gravity = np.linspace(0.1, 2.1, 60), np.array([0, 0, -9.8])
    turns, rates = motion(t)[:, :3, :3], motion.velocity(t, frame="body")
    forces = motion.velocity(t, 1, frame="body")[:, 3:] + np.cross(rates[:, :3], rates[:, 3:])
    sensors = [
        lieopt.Rates(t + 0.01, rates[:, :3], sigma=0.05, delay=True, loss=lieopt.Huber()),
        lieopt.Accelerations(t, forces - gravity @ turns, sigma=0.1, gravity=gravity, bias=True),
        lieopt.Directions(t[::6], turns[::6, 0], [1, 0, 0], sigma=0.05),
    ]
    options |= {"order": 3, "sigma": 0.05, "measurements": sensors}
    return fit(POSES[::3], lieopt.SE(3), TIMES[::3], **options)()


def fit(points, space, times=TIMES, **options):
    return lambda: lieopt.spline(
        times[: len(points[0] if isinstance(points, tuple) else points)],
        points,
        space=space,
        **options,
    )


CURVES = {
    "scipy": lambda: lieopt.RotationSpline(TIMES, TURNS),
    "numbers": fit(np.sin(TIMES), lieopt.Euclidean(1), penalty=hill, order=3, start=1.0),
    "dates": fit(TURNS, lieopt.SO(3), np.datetime64("2020-01-01") + np.arange(12), sigma="auto"),
    "dirty": fit(DIRTY, lieopt.SO(3), sigma="auto", loss=lieopt.Cauchy(), nan_policy="omit"),
    "rates": fit(
        TURNS,
        lieopt.SO(3),
        sigma=0.1,
        rates=lieopt.Rates(TIMES[:-1] + 0.1, DIRECTIONS[1:], sigma=1, bias=True),
    ),
    "poses": fit(POSES, lieopt.SE(3), sigma={"rotation": 0.1, "position": 0}),
    "twist": fit(POSES[:4], lieopt.SE(3), lagrangian=lieopt.Quadratic(2, np.diag(range(1, 7)))),
    "inertia": fit(TURNS[:4], lieopt.SO(3), metric=np.diag([1, 2, 3]), scheme=lieopt.Verlet(12)),
    "closed": fit(DIRECTIONS[[0, 2, 5, 0]], lieopt.Sphere(2), periodic=True),
    "product": fit((TURNS, DIRECTIONS), lieopt.Product(lieopt.SO(3), lieopt.Euclidean(3))),
    "basis": fit(SL2.exp(DIRECTIONS[:4] / 2), SL2),
    "unitary": fit(SU(2).exp(DIRECTIONS[:4]), SU(2)),
    "tensors": fit(TENSORS[:4], lieopt.SPD(3), sigma=0.1),
    "subspaces": fit(POSES[:4, :3, :2], lieopt.Grassmann(3, 2)),
    "hyperbolic": fit(np.c_[np.full(4, 2**0.5), DIRECTIONS[:4]], lieopt.Hyperbolic(3)),
    "slew": fit(
        TURNS[::11], lieopt.SO(3), limits=[lieopt.Limit("torque", [1, 2, 3])], time_cost=9, **REST
    ),
    "free": fit(DIRECTIONS[::3], lieopt.Euclidean(3), free_times=True),
    "ceiling": fit(np.array([[0.0], [0.85], [0.85], [0]]), lieopt.Euclidean(1), limits=CEILING),
    "partial": fit(POSES[:4], lieopt.SE(3), sigma=[[0, 0.1, 0.1, 0, 0.1, 1]]),
    "unit": unit,
    "rig": lambda: Rig(0, 4, 50, pace=4).fit(),
    "antenna": fit(POSES, lieopt.SE(3), sigma=0.1, measurements=[ANTENNA]),
    "parts": fit(POSES, lieopt.SE(3), sigma="auto"),
    "model": fit(TURNS, lieopt.SO(3), sigma=0.1, measurements=TILT),
}
RESULTS = PULSES | CURVES
OWN = {"varying": {"drift": wobble}, "numbers": {"penalty": hill}}
OWN |= {"saturated": {"coefficients": saturate}, "ceiling": {"limits": CEILING}}
OWN |= {"model": {"measurements": TILT}, "objective": {"objectives": LACK}}


def values(result):
    """All that a result reports, as one array."""
    if isinstance(result, lieopt.RotationSpline):
        return np.append(result(result.times[:-1] + 0.1).as_quat(), values(result.curve))
    t = (
        result.times[-1] - (result.times[-1] - result.times[0]) // 3
        if result.times.dtype.kind != "f"
        else np.linspace(0.1, 0.9, 3) * result.times[-1]
    )
    parts = [
        result.cost,
        result.energy,
        result.distances,
        [step[:4] for step in result.history],
        result.minima,
    ]
    parts += [result.error_estimate, result.terminal_residual or 0]
    if isinstance(result, lieopt.Curve):
        points = result(t)
        parts += [*(points if isinstance(points, tuple) else [points]), result.velocity(t)]
        parts += (
            [result.covariance(t, noise=0.1)]
            if isinstance(result.solution.path.mesh, ExactMesh)
            else []
        )
        parts += [result.sigma, result.weights, 0 if result.bias is None else result.bias]
    else:
        parts += [result.hamiltonian(t), result.fidelities, result.solution.element(t)]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    folder = FOLDER / f"format-{lieopt.files.results.FORMAT}"
    folder.mkdir(exist_ok=True)
    index = folder / "values.npz"
    known = dict(np.load(index)) if index.exists() else {}
    for name in RESULTS.keys() - known.keys():
        lieopt.save(folder / f"{name}.npz", result := RESULTS[name]())
        known[name] = values(result)
    np.savez(index, **known)
