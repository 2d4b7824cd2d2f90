"""Quantum splines: the Hamiltonian that changes least while it steers a state past targets.

The names in `__all__`, and those of `plot` and `symbolic`, are public. Everything else is private.
"""

from lieopt_quantum import plot
from lieopt_quantum.devices.drive import Drive
from lieopt_quantum.devices.noise import Noise
from lieopt_quantum.evolutions.simulation import Verification
from lieopt_quantum.goals.fubini_study import FubiniStudy
from lieopt_quantum.goals.objectives import Expectation, Objective
from lieopt_quantum.groups.symmetric import inverse_veronese, symmetric_hamiltonian, veronese
from lieopt_quantum.groups.unitary import SU
from lieopt_quantum.pulses.coherent import CoherentPulse, coherent_spline
from lieopt_quantum.pulses.pulse import Pulse
from lieopt_quantum.pulses.splines import gate_spline, quantum_spline
from lieopt_quantum.pulses.waveform import Waveform

__all__ = [
    "SU",
    "CoherentPulse",
    "Drive",
    "Expectation",
    "FubiniStudy",
    "Noise",
    "Objective",
    "Pulse",
    "Verification",
    "Waveform",
    "coherent_spline",
    "gate_spline",
    "inverse_veronese",
    "plot",
    "quantum_spline",
    "symmetric_hamiltonian",
    "veronese",
]
