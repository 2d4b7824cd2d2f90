"""Squeeze the collective spin of 20 atoms further than twisting alone can."""

import matplotlib.pyplot as plt
import numpy as np

from lieopt import Newton
from lieopt_quantum import Expectation, plot, quantum_spline

ATOMS, DURATION, VARIANCE = 20, 0.5, 0.4
m = np.arange(ATOMS + 1) - ATOMS / 2
raising = np.diag(np.sqrt(ATOMS / 2 * (ATOMS / 2 + 1) - m[1:] * m[:-1]), -1)
jx, jy, jz = (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)
along_x = np.linalg.eigh(jx)[1][:, -1]

# The eigenvalues of Jz² run from 0 to (N/2)², so 1 − F is ⟨Jz²⟩ over that.
pulse = quantum_spline(
    along_x,
    [DURATION],
    [Expectation(-jz @ jz)],
    drift=jz @ jz,
    controls=[jx],
    end="rest",
    infidelity=VARIANCE / (ATOMS / 2) ** 2,
    solver=Newton(search=False),
)
t = np.linspace(0, DURATION, 200)


def least_variances(states):
    """Across the mean spin, in the best direction."""
    pushed = np.stack([states @ jy.T, states @ jz.T], 1)
    return np.linalg.eigvalsh((pushed.conj() @ pushed.mT).real)[:, 0]


driven = least_variances(pulse.state(t))
twisted = least_variances(np.exp(-1j * np.outer(t, m**2)) * along_x)
print(f"variances: {ATOMS / 4} at first, {twisted.min():.2f} by twisting, {driven[-1]:.2f} driven")
assert driven[-1] <= VARIANCE < twisted.min()

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
plot.amplitudes(pulse, axes[0], names=["Ω"], unit="χ", time_unit="1/χ")
axes[1].semilogy(t, np.c_[driven, twisted], label=["driven", "twisting alone"])
axes[1].set(xlabel="time (1/χ)", ylabel="least variance across the mean spin")
axes[1].legend()
axes[2].bar(m - 0.2, abs(pulse.state(DURATION)) ** 2, 0.4, label="at the end")
axes[2].bar(m + 0.2, along_x**2, 0.4, color="0.6", label="at first")
axes[2].set(xlabel="$J_z$", ylabel="probability")
axes[2].legend()
figure.savefig("spin_squeezing.png", dpi=110)
print("Drew spin_squeezing.png")
