"""Fidelity goals: long chains, three devices beside a plain GRAPE, and the price of noise."""

import sys
from functools import partial
from itertools import product

import numpy as np
from common import in_new_process, timed
from devices import CNOT, Case, X, Y, Z, chain, drives, lower, solve, transmons
from peers.with_grape import grape
from scipy import sparse

from lieopt_quantum import Noise


def ghz(count: int) -> Case:
    def on(operator: np.ndarray, site: int) -> sparse.csr_array:
        left, right = (
            sparse.eye_array(2**site),
            sparse.eye_array(2**count // (2**site * len(operator))),
        )
        return sparse.kron(sparse.kron(left, operator), right, "csr")

    ends = np.zeros((2, 2**count))
    ends[:, 0], ends[1, -1] = 1, 1
    return {
        "times": [2 * count],
        "drift": sum(on(np.kron(Z, Z) / 2, site) for site in range(count - 1)),
        "controls": [on(axis / 2, site) for site in range(count) for axis in (X, Y)],
        "initial": ends[0],
        "targets": ends[1:],
        "infidelity": 1e-3,
    }


def cat(levels: int = 20, alpha: float = 1.5) -> Case:
    a, b = np.kron(lower(levels), np.eye(2)), np.kron(np.eye(levels), lower(2))
    even = np.cumprod(np.append(1, alpha / np.sqrt(np.arange(1, levels)))) * (
        1 - np.arange(levels) % 2
    )
    ends = {
        "initial": np.eye(2 * levels)[0],
        "targets": [np.kron(even, [1, 0]) / np.linalg.norm(even)],
    }
    return ends | {"times": [1], "drift": -14 * a.T @ a @ b.T @ b, "controls": drives(a, b)}


def chains() -> None:
    print("| GHZ, qubits | local, s | GB | ∫tr(Ḣ²) | infidelity, by DOP853 |")
    for count in 8, 10, 12:
        code = (
            "from large_devices import *; from common import peak_memory\n"
            f"seconds, pulse = timed(lambda: solve(ghz({count}), search=False), most=1)\n"
            "print(f'{seconds:.1f} | {peak_memory():.2f} | {pulse.cost:.4g} |', end=' ')\n"
            "print(f'{1 - pulse.verify().fidelities[0]:.2e}')"
        )
        print(f"| {count} | {in_new_process(code).strip()} |", flush=True)


def beside_grape() -> None:
    """GRAPE takes the fastest of six settings that meet the goal. They are picked beforehand."""
    print("| device | lieopt, s | ∫tr(Ḣ²) | local, s | ∫tr(Ḣ²) | GRAPE, s | ∫tr(Ḣ²) |")
    cases = {
        "CNOT, 2 transmons": transmons(CNOT),
        "GHZ, 6 qubits": chain(6, 12),
        "cat state": cat(),
    }
    for name, device in cases.items():
        case = device | {"infidelity": 1e-3}
        ours = (timed(partial(solve, case, search)) for search in (True, False))
        trials = [timed(partial(grape, case, *each)) for each in product((12, 24, 48), (5, 15))]
        seconds, (amplitudes, _) = min(
            (each for each in trials if each[1][1] <= 1e-3), key=lambda each: each[0]
        )
        jumps = np.tensordot(np.diff(amplitudes, axis=0, prepend=0, append=0), case["controls"], 1)
        roughness = (abs(jumps) ** 2).sum() * len(amplitudes) / case["times"][0]
        row = " | ".join(f"{each:.2f} | {pulse.cost:.4g}" for each, pulse in ours)
        print(f"| {name} | {row} | {seconds:.2f} | {roughness:.4g} |", flush=True)


def noise() -> None:
    """1/f dephasing at 100 frequencies. The goal is a tenth of the plain gate's error under it."""
    print("| gate | plain, s | with noise, s | local | with noise |")
    frequencies = np.geomspace(1e-4, 0.1, 100)
    spectrum, a = 1e-6 / frequencies, lower(3)
    qubit = {"times": [20], "gates": [X], "controls": drives(lower(2))}
    transmon = qubit | {
        "drift": -0.7 * a.T @ a.T @ a @ a,
        "controls": drives(a),
        "subspace": [0, 1],
    }
    for name, case, operator in ("X, qubit", qubit, Z / 2), ("X, transmon", transmon, a.T @ a):
        weights = solve(case).filter_function(operator, frequencies)
        goal = case | {"infidelity": np.trapezoid(spectrum * weights, frequencies) / (10 * np.pi)}
        noisy = goal | {"noise": [Noise(operator, spectrum, frequencies)]}
        runs = (partial(solve, each, search) for search in (True, False) for each in (goal, noisy))
        print(f"| {name} | {' | '.join(f'{timed(run)[0]:.3f}' for run in runs)} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["chains", "beside_grape", "noise"]:
        {"chains": chains, "beside_grape": beside_grape, "noise": noise}[part]()
