"""The quickest CZ gate between two blockaded Rydberg atoms under one laser.

Jandura and Pupillo (Quantum 6, 712, 2022) find the duration 7.612/Ω.
"""

import matplotlib.pyplot as plt
import numpy as np

import lieopt
from lieopt_quantum import gate_spline, plot

# The levels are 00, 01, 10 and 11, and what the laser takes the last three to.
up = np.diag([0, 1, 1, np.sqrt(2)], -3)
pulse = gate_spline(
    [1],
    [np.diag([1, 1, 1, -1])],
    subspace=[0, 1, 2, 3],
    up_to=[np.diag([0, 0, 1, 1]), np.diag([0, 1, 0, 1])],
    controls=[(up + up.T) / 2, 1j * (up - up.T) / 2],
    start="free",
    limits=[lieopt.Limit("amplitude", 1.0)],
    time_cost=np.inf,
)

print(f"duration: {pulse.cost:.3f}/Ω")
print(f"infidelity, re-simulated: {1 - pulse.verify().fidelities[0]:.0e}")
assert abs(pulse.cost / 7.612 - 1) < 1e-3

figure, axes = plt.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
plot.amplitudes(pulse, axes[0]).set(xlabel="", ylabel="amplitude (Ω)", title="CZ gate")
t = np.linspace(0, pulse.cost, 500)
phase = np.unwrap(np.angle(pulse.amplitudes(t) @ [1, 1j]))
axes[1].plot(t, phase - phase[0], color="C2")
axes[1].set(ylabel="the laser's phase (rad)")
plot.leakage(pulse, axes[2], color="C3").set(xlabel="time (1/Ω)", ylabel="Rydberg population")
figure.savefig("rydberg_gate.png", dpi=100)
print("Drew rydberg_gate.png")
