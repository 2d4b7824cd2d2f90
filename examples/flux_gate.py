"""A CZ gate between two transmons, by a flux pulse behind a low-pass filter. Times are in ns."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

from lieopt_quantum import Drive, gate_spline, plot

lower, one, z = np.diag(np.sqrt([1, 2]), 1), np.eye(3), np.diag([1, -1])
a, b = np.kron(lower, one), np.kron(one, lower)
anharmonic = -0.11 * (a.T @ a.T @ a @ a + b.T @ b.T @ b @ b)


def drift(gap):
    return 2 * np.pi * (gap * a.T @ a + anharmonic + 0.02 * (a.T @ b + b.T @ a))


def shift(t, flux):
    """The first transmon's frequency goes as the root of the cosine of its flux, biased at 0.2."""
    return 2 * np.pi * 5.2 * (np.sqrt(abs(np.cos(0.2 + flux))) - np.sqrt(np.cos(0.2)))


wire = signal.lti(*signal.bessel(2, 2 * np.pi * 0.1, analog=True, norm="mag"))
pulse = gate_spline(
    [36],
    [np.diag([1, 1, 1, -1])],
    subspace=[0, 1, 3, 4],
    up_to=[np.kron(z, np.eye(2)), np.kron(np.eye(2), z)],
    drift=drift(0.45),
    controls=[a.T @ a],
    drive=Drive(1, shift, wire, settle=6),
    end="rest",
    infidelity=1e-4,
    guess=([0, 5, 25, 30], [0, 0.27, 0.27, 0]),  # a plateau where |11⟩ meets |20⟩
)

print(f"infidelity, re-simulated: {1 - pulse.verify().fidelities[0]:.2e}")
print(f"at 1 GS/s: {1 - pulse.sample(1).fidelities[0]:.2e}")
assert pulse.verify().fidelities[0] > 1 - 1.0001e-4

figure, axes = plt.subplots(4, figsize=(7, 9), layout="constrained")
plot.amplitudes(pulse, axes[0]).set(xlabel="", ylabel="flux sent (rad)", title="CZ gate")
plot.delivered(pulse, axes[1], color="C2").set(xlabel="", ylabel="shift (rad/ns)")
plot.populations(pulse, axes[2], initial=np.eye(9)[4], subsystem=0, dims=[3, 3])
axes[2].set(xlabel="time (ns)", ylabel="first transmon, from $|11\\rangle$")
plot.sweep(
    pulse, np.linspace(-0.4, 0.4, 9), lambda error: {"drift": drift(0.45 + error / 1000)}, axes[3]
)
axes[3].set(xlabel="error in the gap (MHz)")
figure.savefig("flux_gate.png", dpi=100)
print("Drew flux_gate.png")
