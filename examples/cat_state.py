"""A cat state in a cavity of 32 levels, by way of a qubit. Times are in µs."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.linalg import expm

from lieopt import Newton
from lieopt_quantum import Drive, plot, quantum_spline

LEVELS, ALPHA, SHIFT, DURATION = 32, 1.7, 2 * np.pi * 2.2, 1.0
lowering = sparse.diags_array(np.sqrt(np.arange(1, LEVELS)), offsets=1)
a, b = sparse.kron(lowering, np.eye(2)), sparse.kron(sparse.eye_array(LEVELS), np.eye(2, k=1))
coherent = np.cumprod(np.append(1, ALPHA / np.sqrt(np.arange(1, LEVELS))))
cat = np.kron(coherent * (np.arange(LEVELS) % 2 == 0), [1, 0])

pulse = quantum_spline(
    np.eye(2 * LEVELS)[0],
    [DURATION],
    [cat],
    drift=-SHIFT * a.T @ a @ b.T @ b,
    controls=[a + a.T, 1j * (a.T - a), b + b.T, 1j * (b.T - b)],
    drive=Drive(4),
    end="rest",
    infidelity=1e-3,
    solver=Newton(search=False),
)
print(pulse, pulse.verify())
assert pulse.verify().fidelities[0] > 0.999 - 1e-6

# The Wigner function is the parity of the displaced state, which needs more levels.
roomy = np.diag(np.sqrt(np.arange(1, 4 * LEVELS)), 1)
state = np.pad(pulse.state(DURATION).reshape(LEVELS, 2), [(0, 3 * LEVELS), (0, 0)])
grid = np.linspace(-3.2, 3.2, 81)
along, across = (
    np.array([expm(step * generator) for step in grid])
    for generator in (roomy - roomy.T, -1j * (roomy + roomy.T))
)
displaced = across[:, None] @ (along @ state)
wigner = 2 / np.pi * (abs(displaced) ** 2).sum(-1) @ (-1) ** np.arange(4 * LEVELS)

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained", width_ratios=[3, 3, 2])
names = ["cavity I", "cavity Q", "qubit I", "qubit Q"]
plot.amplitudes(pulse, axes[0], names=names, unit="rad/µs", time_unit="µs")
plot.populations(pulse, axes[1], subsystem=0, dims=[LEVELS, 2], time_unit="µs")
image = axes[2].pcolormesh(grid, grid, wigner, cmap="RdBu_r", vmin=-2 / np.pi, vmax=2 / np.pi)
axes[2].set(xlabel="Re α", ylabel="Im α", aspect="equal")
figure.colorbar(image, label="Wigner function", shrink=0.8)
figure.savefig("cat_state.png", dpi=110)
print("Drew cat_state.png")
