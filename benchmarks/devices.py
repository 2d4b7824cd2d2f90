"""Gates and states on device models: beside GRAPE, with the laboratory options, and by size.

GRAPE (qutip-qtrl) stops at an infidelity of 1e-8. It takes the fastest of several slot counts
and first pulses that get there, which are picked beforehand. It has no subspace and no free
phases, so it sits out the transmons. Roughness is ∫tr(Ḣ²) from differences of its slots, with
the jumps from and to zero at the ends.
"""

import sys
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
from common import Array, in_new_process, timed

from lieopt import Newton
from lieopt_quantum import Pulse, gate_spline, quantum_spline

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
HADAMARD, CNOT, TOFFOLI = (X + Z) / 2**0.5, np.eye(4)[[0, 1, 3, 2]], np.eye(8)[[*range(6), 7, 6]]
Case = dict[str, Any]


def on(operator: Array, site: int, count: int) -> Array:
    return reduce(np.kron, [operator if i == site else np.eye(len(operator)) for i in range(count)])


def lower(levels: int) -> Array:
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def drives(*modes: Array) -> list[Array]:
    return [part for a in modes for part in ((a + a.T) / 2, 1j * (a.T - a) / 2)]


def chain(count: int, duration: float, gate: Array | None = None) -> Case:
    """An Ising chain, for a gate or else for the GHZ state."""
    drift = sum(on(Z, i, count) @ on(Z, i + 1, count) for i in range(count - 1)) / 2
    modes, levels = (on(lower(2), i, count) for i in range(count)), np.eye(2**count)
    ghz = {"initial": levels[0], "targets": [(levels[0] + levels[-1]) / 2**0.5]}
    device = {"times": [duration], "drift": drift, "controls": drives(*modes)}
    return device | (ghz if gate is None else {"gates": [gate]})


def transmon(gate: Array, duration: float, levels: int) -> Case:
    a = lower(levels)
    drift = -0.2 * np.pi * a.T @ a.T @ a @ a
    return {
        "times": [duration],
        "gates": [gate],
        "subspace": [0, 1],
        "drift": drift,
        "controls": drives(a),
    }


def transmons(gate: Array) -> Case:
    a, b = (on(lower(3), i, 2) for i in range(2))
    drift = 0.1 * (b.T @ b - a.T @ a.T @ a @ a - b.T @ b.T @ b @ b) + 0.03 * (a.T @ b + b.T @ a)
    device = {"drift": 2 * np.pi * drift, "controls": drives(a, b), "subspace": [0, 1, 3, 4]}
    return device | {"times": [20], "gates": [gate]}


def robust(gate: Array, members: list[Case]) -> Case:
    qubit = {"times": [10], "gates": [gate], "subspace": [0, 1], "controls": drives(lower(2))}
    return qubit | {"ensemble": members, "sigma": 0.01}


def detuned(count: int) -> Case:
    return robust(X, [{"drift": scale * Z / 2} for scale in np.linspace(0.9, 1.1, count)])


def lossy_transfer() -> Case:
    e = np.eye(4)
    controls = [(np.outer(e[i], e[i + 1]) + np.outer(e[i + 1], e[i])) / 2 for i in (0, 1)]
    decay = {"dissipators": [0.5**0.5 * np.outer(e[3], e[1])], "sigma": 0.05}
    return decay | {"initial": e[0], "times": [5], "targets": [e[2]], "controls": controls}


EXACT = {
    "CNOT, 2 qubits": chain(2, 4, CNOT),
    **{f"GHZ, {count} qubits": chain(count, 2 * count) for count in (3, 4, 5)},
    "Toffoli, 3 qubits": chain(3, 12, TOFFOLI),
    "X, 5-level transmon": transmon(X, 10, 5),
    "CNOT, 2 transmons": transmons(CNOT),
    "CZ, 2 transmons": transmons(np.diag([1, 1, 1, -1])) | {"up_to": [on(Z, 0, 2), on(Z, 1, 2)]},
}
FIRST, SECOND = (np.eye(4) + 0.6 * on(Z, site, 2) for site in (0, 1))
SOFT = {
    "5 detunings": detuned(5),
    "50 detunings": detuned(50),
    "3 drive strengths": robust(
        HADAMARD, [{"controls": drives(s * lower(2))} for s in (0.9, 1, 1.1)]
    ),
    "leakage penalty": transmon(X, 10, 4) | {"penalty": np.diag([0, 0, 20, 20]), "sigma": 0.01},
    "bounds": transmon(X, 10, 4) | {"bounds": [(-0.4, 0.4)] * 2, "sigma": 0.01},
    "lossy transfer": lossy_transfer(),
    "gate under decay": transmon(HADAMARD, 12, 3)
    | {"dissipators": [0.02 * lower(3), np.diag([0, 0.03, 0.06])], "sigma": 0.02},
    "mixed pair": chain(2, 6) | {"initial": FIRST, "targets": [SECOND], "sigma": 0.02},
}


def solve(case: Case, search: bool = True) -> Pulse:
    front = gate_spline if "gates" in case else quantum_spline
    return front(**case, end="rest", solver=Newton(search=search))


def both(case: Case) -> str:
    """The time and the cost, with the search and without."""
    runs = (timed(partial(solve, case, search)) for search in (True, False))
    return " | ".join(f"{seconds:.3f} | {pulse.cost:.4g}" for seconds, pulse in runs)


def grape(case: Case, slots: int, shape: str) -> Any:
    from qutip import Qobj
    from qutip_qtrl.pulseoptim import optimize_pulse_unitary

    np.random.seed(0)  # noqa: NPY002  qutip-qtrl draws from the global generator
    ends = (
        [np.eye(len(case["drift"])), *case["gates"]]
        if "gates" in case
        else [case["initial"], *case["targets"]]
    )
    return optimize_pulse_unitary(
        Qobj(case["drift"]), [*map(Qobj, case["controls"])], *map(Qobj, ends), slots,
        case["times"][0], fid_err_targ=0.5e-8, min_grad=1e-14, max_iter=2000, max_wall_time=8,
        init_pulse_type=shape,
        phase_option="PSU", method_params={"accuracy_factor": 1, "max_metric_corr": 30},
    )  # fmt: skip


def beside_grape(case: Case) -> str:
    if "subspace" in case:
        return "| |"
    trials = {
        run: timed(run, most=1)
        for slots, shape in product((20, 50), ("RND", "RNDFOURIER"))
        for run in [partial(grape, case, slots, shape)]
    }
    reached = {run: seconds for run, (seconds, result) in trials.items() if result.fid_err < 1e-8}
    if not reached:
        best = min(result.fid_err for _, result in trials.values())
        return f"stops at {2 * best:.0e} | |"
    seconds, result = timed(min(reached, key=reached.__getitem__))
    jumps = np.tensordot(
        np.diff(result.final_amps, axis=0, prepend=0, append=0), case["controls"], 1
    )
    roughness = (abs(jumps) ** 2).sum() * len(result.final_amps) / case["times"][0]
    return f"{seconds:.3f} | {roughness:,.0f} |"


def growth(counts: list[int]) -> None:
    print("| GHZ, qubits | s | GB | cost | infidelity |")
    for count in counts:
        code = (
            "import warnings; from devices import *; from common import peak_memory\n"
            "warnings.simplefilter('ignore'); solve(chain(3, 6)); solve(chain(3, 6))\n"
            f"seconds, pulse = timed(lambda: solve(chain({count}, {2 * count})), most=1)\n"
            "print(f'{seconds:.1f} | {peak_memory():.2f} | {pulse.cost:.5g} |', end=' ')\n"
            "print(f'{pulse.distances[0] ** 2 / 4:.0e}')"
        )
        print(f"| {count} | {in_new_process(code).strip()} |", flush=True)


if __name__ == "__main__":
    solve(EXACT["CNOT, 2 qubits"])  # the first call fills the caches
    print("| problem | lieopt, s | cost | local, s | cost | GRAPE, s | ∫tr(Ḣ²) |")
    for name, case in EXACT.items():
        print(f"| {name} | {both(case)} | {beside_grape(case)}", flush=True)
    for name, case in SOFT.items():
        print(f"| {name} | {both(case)} |", flush=True)
    growth([int(count) for count in sys.argv[1:]] or [6, 7])
