"""An X gate on a three-level transmon, in nanoseconds and in the frame of its drive."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

from lieopt_quantum import Pulse, gate_spline, plot

duration, anharmonicity, limit = 16, -2 * np.pi * 0.3, 2 * np.pi * 0.042  # ns, rad/ns, rad/ns
lower = np.diag([1, np.sqrt(2)], 1)
drift = np.diag([0, 0, anharmonicity])
quadratures = [(lower + lower.T) / 2, 1j * (lower.T - lower) / 2]


def x_gate(phase: float) -> Pulse:
    """The pulse for an X gate that shifts the third level's phase by so much beyond its drift."""
    third = np.exp(1j * (phase - anharmonicity * duration))
    gate = [[0, -1j, 0], [-1j, 0, 0], [0, 0, third]]
    bounds = [(-limit, limit)] * 2
    return gate_spline(
        [duration], [gate], drift=drift, controls=quadratures, bounds=bounds, end="rest"
    )


# That phase does not matter to the qubit, so take the one that gives the smoothest pulse.
pulse = x_gate(minimize_scalar(lambda phase: x_gate(phase).cost, bounds=(0, 0.6)).x)

t = np.linspace(0, duration, 801)
leakage = (abs(pulse.unitary(t)[:, 2, :2]) ** 2).mean(1)
print(pulse)
print(f"leakage: at most {leakage.max():.1e}, at the end {leakage[-1]:.0e}")
print(f"infidelity, re-simulated: {1 - pulse.verify().fidelities[0]:.0e}")
print(f"infidelity, sampled at 2.4 GS/s: {1 - pulse.sample(2.4).fidelities[0]:.0e}")

figure, axes = plt.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
plot.amplitudes(pulse, axes[0]).set(xlabel="", ylabel="amplitude (rad/ns)", title="X gate")
plot.populations(pulse, axes[1]).set(xlabel="")
axes[2].plot(t, 100 * leakage, color="C2")
axes[2].set(xlabel="time (ns)", ylabel="mean leakage (%)")
figure.savefig("transmon_gate.png", dpi=110)
print("Drew transmon_gate.png")
