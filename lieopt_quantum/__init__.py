"""Quantum splines: the Hamiltonian that changes least while it steers a state past targets."""

from lieopt_quantum.fubini_study import FubiniStudy
from lieopt_quantum.pulse import Pulse
from lieopt_quantum.simulation import Verification, Waveform
from lieopt_quantum.splines import gate_spline, quantum_spline
from lieopt_quantum.unitary import SU
