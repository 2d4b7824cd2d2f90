"""Pictures of a pulse. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the `plot` extra. For a `CoherentPulse`, draw its `single_particle`. All but the spheres
and `sweep` take three keywords for their labels, and pass any others to Matplotlib's `plot`:

- `names`, one for each control, level or other curve;
- `unit`, the unit of the vertical axis, such as `"rad/ns"`;
- `time_unit`, such as `"ns"`.
"""

from lieopt_quantum.plot.controls import amplitudes, delivered, hamiltonian, limits
from lieopt_quantum.plot.qubit import axis, field_strength, orbit
from lieopt_quantum.plot.spectra import filter_function, spectrum
from lieopt_quantum.plot.states import distances, leakage, populations, sweep

__all__ = [
    "amplitudes",
    "axis",
    "delivered",
    "distances",
    "field_strength",
    "filter_function",
    "hamiltonian",
    "leakage",
    "limits",
    "orbit",
    "populations",
    "spectrum",
    "sweep",
]
