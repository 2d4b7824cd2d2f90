"""Small device models, and QuTiP-free simulations of them."""

from functools import reduce

import numpy as np
from scipy.integrate import solve_ivp

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
HADAMARD, CNOT = (X + Z) / np.sqrt(2), np.eye(4)[[0, 1, 3, 2]]
REST = {"start": "rest", "end": "rest"}


def on(operator, site, count):
    return reduce(np.kron, [operator if i == site else np.eye(len(operator)) for i in range(count)])


def lower(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def quadratures(a):
    return [(a + a.T) / 2, 1j * (a.T - a) / 2]


def chain(qubits):
    drift = sum(on(Z, i, qubits) @ on(Z, i + 1, qubits) for i in range(qubits - 1)) / 2
    controls = [on(pauli, i, qubits) / 2 for i in range(qubits) for pauli in (X, Y)]
    return {"drift": drift, "controls": controls} | REST


def transmon(levels=3, anharmonicity=0.22):
    a = lower(levels)
    drift = -np.pi * anharmonicity * a.T @ a.T @ a @ a
    return {"drift": drift, "controls": quadratures(a), "subspace": [0, 1]} | REST


def propagators(hamiltonian, n, times):
    def slope(t, flat):
        return (-1j * hamiltonian(t) @ flat.reshape(n, n)).ravel()

    first = np.eye(n, dtype=complex).ravel()
    found = solve_ivp(slope, [0, times[-1]], first, "DOP853", times, rtol=1e-11, atol=1e-12)
    return found.y.T.reshape(-1, n, n)


def rydberg_cz(**options):
    """Two blockaded atoms, with the laser's amplitude and detuning as the controls."""
    up = np.zeros((7, 7))
    up[4, 1], up[5, 2], up[6, 3] = 1, 1, np.sqrt(2)
    return {
        "gates": [np.diag([1, 1, 1, -1])],
        "subspace": [0, 1, 2, 3],
        "up_to": [np.diag([0, 0, 1, 1]), np.diag([0, 1, 0, 1])],
        "controls": [(up + up.T) / 2, np.diag([0, 0, 0, 0, 1, 1, 1])],
        "start": "free",
    } | options
