"""An X gate that withstands 1/f dephasing, beside the plain one. Times are in ns."""

import matplotlib.pyplot as plt
import numpy as np

from lieopt import Newton
from lieopt_quantum import Noise, gate_spline, plot

x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
gate = {"times": [40], "gates": [2 * x], "controls": [x, y], "end": "rest"}
gate["solver"] = Newton(search=False)
frequencies = np.geomspace(1e-5, 0.1, 100)
spectrum = 3e-6 / frequencies

plain = gate_spline(**gate)
error = np.trapezoid(spectrum * plain.filter_function(z, frequencies), frequencies) / np.pi
robust = gate_spline(**gate, noise=[Noise(z, spectrum, frequencies)], infidelity=error / 10)
print(f"the noise's infidelity: plain {error:.1e}, robust {robust.noise_infidelities[0]:.1e}")
assert robust.noise_infidelities[0] <= error / 10

figure, axes = plt.subplot_mosaic("psf;rsf", figsize=(12, 4.2), layout="constrained")
labels = {"names": ["I", "Q"], "time_unit": "ns"}
for name, pulse in {"plain": plain, "robust": robust}.items():
    plot.amplitudes(pulse, axes[name[0]], unit="rad/ns", **labels).set(title=name)
    plot.filter_function(pulse, z, axes["f"], label=name, unit="ns²", time_unit="ns")
plot.spectrum(robust, axes["s"], unit="rad", **labels).set(title="robust")
axes["f"].axvspan(axes["f"].get_xlim()[0], frequencies[-1], color="0.93", label="the noise")
axes["f"].set(ylim=(1e-3, 1e3))
axes["f"].legend(loc="lower left")
figure.savefig("noisy_gate.png", dpi=110)
print("Drew noisy_gate.png")
