"""A Hadamard gate that tolerates a wrong drive strength, beside the plain one."""

import matplotlib.pyplot as plt
import numpy as np

from lieopt_quantum import gate_spline, plot

x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
gate = {"times": [10], "gates": [(x + z) / np.sqrt(2)], "controls": [x / 2, y / 2], "end": "rest"}


def driven(strength):
    return {"controls": [strength * x / 2, strength * y / 2]}


ensemble = [driven(strength) for strength in np.linspace(0.9, 1.1, 5)]
plain, robust = gate_spline(**gate), gate_spline(**gate, ensemble=ensemble, sigma=0.003)
worst = max(1 - member.fidelities[0] for member in robust.members)
print(f"energies: plain {plain.energy:.2f}, robust {robust.energy:.2f}; worst member {worst:.0e}")
assert worst < 1e-4

figure, axes = plt.subplot_mosaic("ps;rs", figsize=(10, 4.5), layout="constrained")
for name, pulse in {"plain": plain, "robust": robust}.items():
    plot.amplitudes(pulse, axes[name[0]]).set(title=name)
    plot.sweep(pulse, np.linspace(0.8, 1.2, 81), driven, axes["s"], label=name)
axes["s"].axvspan(0.9, 1.1, color="0.93", zorder=0, label="the ensemble")
axes["s"].set(xlabel="drive strength", ylim=(1e-7, 1))
axes["s"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
figure.savefig("robust_gate.png", dpi=110)
print("Drew robust_gate.png")
