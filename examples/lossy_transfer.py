"""From level 0 to level 2 by way of level 1, which decays to level 3."""

import matplotlib.pyplot as plt
import numpy as np

from lieopt_quantum import plot, quantum_spline

levels = np.eye(4)
couplings = [np.outer(levels[i], levels[i + 1]) for i in (0, 1)]
transfer = {"controls": [(c + c.T) / 2 for c in couplings], "end": "rest", "sigma": 0.05}
decay = [np.sqrt(0.5) * np.outer(levels[3], levels[1])]

pulse = quantum_spline(levels[0], [5], [levels[2]], **transfer, dissipators=decay)
print(pulse)
print(f"fidelity {pulse.fidelities[0]:.4f}; lost {pulse.state(5)[3, 3].real:.4f}")
assert pulse.verify()
assert pulse.cost < 66.405

figure, axes = plt.subplots(2, sharex=True, figsize=(7, 5.5), layout="constrained")
plot.amplitudes(pulse, axes[0]).set(xlabel="", title="Transfer through a lossy level")
names = ["pump, 0 to 1", "Stokes, 1 to 2"]
axes[0].legend(axes[0].lines[:2], names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
plot.populations(pulse, axes[1])
figure.savefig("lossy_transfer.png", dpi=110)
print("Drew lossy_transfer.png")
