"""A gate behind a filter beside JAX, a carrier by its turns, a large batch and a large cavity."""

from functools import partial
from itertools import product

import numpy as np
from common import Array, timed
from devices import Case, X, Y, Z, drives, lower, solve, transmon
from peers.filtered_gate import Peer
from scipy import signal

from lieopt_quantum import Drive

CLOSE = 1e-5  # the peer gets the coarsest mesh on which its cost is this near to ours


def race(sigma: float) -> None:
    wire = signal.lti(*signal.bessel(2, 2 * np.pi * 0.15, analog=True, norm="mag"))
    case = transmon(X, 16, 4) | {"sigma": sigma, "drive": Drive(2, response=wire, settle=4)}
    solve(case)
    seconds, pulse = timed(partial(solve, case))
    local, _ = timed(partial(solve, case, search=False))
    for steps, degree in product((30, 60, 120, 240), (8, 12, 16, 24)):
        peer = Peer(case, degree, steps)
        if abs((least := peer.solve(0.0)) / pulse.cost - 1) < CLOSE:
            break
    theirs, cost = timed(partial(peer.solve, least))
    print(
        f"σ = {sigma}: {seconds:.3f} s, local {local:.3f} s, cost {pulse.cost:.7g}; JAX with "
        f"{degree} modes and {steps} steps {theirs:.3f} s, cost {cost:.7g}"
    )


def carrier(turns: int) -> Case:
    def mixer(t: Array, y: Array) -> Array:
        return ((y @ [1, 1j]) * np.exp(-2j * np.pi * turns * t)).real[:, None]

    device = {"drift": np.pi * turns * Z, "controls": [X], "drive": Drive(2, mixer)}
    return device | {"initial": [1, 0], "times": [1], "targets": [[1, 1j]], "sigma": 1e-3}


def batch() -> Case:
    """A broadband inversion."""
    members = [
        {"drift": offset * Z / 2, "controls": [scale * X / 2, scale * Y / 2]}
        for offset, scale in product(np.linspace(-1, 1, 21), (0.9, 1, 1.1))
    ]
    device = {"controls": [X / 2, Y / 2], "bounds": [(-1, 1)] * 2, "ensemble": members}
    return device | {"initial": [1, 0], "times": [20], "targets": [[0, 1]], "sigma": 0.01}


def cavity(levels: int) -> Case:
    """Two photons, by way of a qubit whose dispersive shift is the unit of frequency."""
    a, q, basis = (
        np.kron(lower(levels), np.eye(2)),
        np.kron(np.eye(levels), lower(2)),
        np.eye(2 * levels),
    )
    device = {"drift": -a.T @ a @ q.T @ q, "controls": drives(a, q), "drive": Drive(4)}
    return device | {"initial": basis[0], "times": [14], "targets": basis[[4]], "sigma": 0.01}


def report(name: str, case: Case) -> object:
    seconds, pulse = timed(partial(solve, case), most=3)
    print(
        f"{name}: {seconds:.2f} s, {pulse.iterations} iterations, cost {pulse.cost:.6g}, "
        f"infidelity {1 - pulse.fidelities[0]:.1e}",
        flush=True,
    )
    return pulse


if __name__ == "__main__":
    race(0.01)
    race(0.001)
    for turns in 100, 1000:
        report(f"a carrier of {turns:,} turns", carrier(turns))
    report("63 members within bounds", batch())
    small = report("a cavity of 12 levels", cavity(12))
    report("40 levels, from that", cavity(40) | {"guess": small})
