"""Simulations that owe nothing to the solver: an ODE integrator, and a sampled pulse."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lieopt_quantum.checks import Array, as_real, require_memory


@dataclass(frozen=True, eq=False)
class Verification:
    """The verdict of `Pulse.verify`. It is true if the check passed.

    Attributes:
        passed: Whether `gap` is within the tolerance.
        fidelities: The re-simulated fidelities, `(j,)`.
        gap: Their largest difference from the reported ones.
    """

    passed: bool
    fidelities: Array
    gap: float

    @classmethod
    def _of(cls, simulated: Array, reported: Array, tol: float) -> "Verification":
        gap = float(abs(simulated - reported).max())
        return cls(bool(gap <= tol), simulated, gap)

    def __bool__(self) -> bool:
        return self.passed


class Waveform(NamedTuple):
    """A sampled pulse, from `Pulse.sample`."""

    times: Array
    """When each sample starts to be held, `(samples,)`."""
    amplitudes: Array
    """The samples, `(samples, controls)`."""
    fidelities: Array
    """What this staircase achieves at each target, `(j,)`."""


def fidelities(reached: Array, goals: Array) -> Array:
    """The squared mean overlap of matching columns, for stacks `(j, n, columns)`."""
    overlaps = (goals.conj() * reached).sum((1, 2)) / goals.shape[2]
    return np.asarray(np.minimum(abs(overlaps) ** 2, 1.0))


def integrate(
    hamiltonian: Callable[[float], Array], breaks: Array, times: Array, start: Array
) -> Array:
    """The columns `start` at `times`, restarting at each break so that no feature is missed."""
    from scipy.integrate import solve_ivp

    def slope(t: float, flat: Array) -> Array:
        return np.asarray(-1j * hamiltonian(t) @ flat.reshape(start.shape)).ravel()

    path = [start.astype(complex).ravel()]
    for first, last in pairwise(breaks):
        inside = (first, np.nextafter(last, first))
        leg = solve_ivp(slope, inside, path[-1], "DOP853", rtol=1e-11, atol=1e-12)
        if not leg.success:
            raise RuntimeError(f"the re-simulation failed at t = {leg.t[-1]:g}: {leg.message}")
        path.append(leg.y[:, -1])
    return np.array(path).reshape(-1, *start.shape)[np.searchsorted(breaks, times)]


def sample_times(rate: float, duration: float, numbers: int) -> tuple[Array, Array]:
    """The starts and middles of the periods that cover `duration`."""
    if as_real("rate", rate).ndim or rate <= 0:
        raise ValueError(f"rate must be one number above 0; got {rate}")
    count = max(1.0, np.ceil(duration * rate - 1e-9))
    require_memory(f"{count:,.0f} samples", 64.0 * count * numbers**2)
    starts = np.arange(count) / rate
    return starts, (starts + np.append(starts[1:], duration)) / 2


def hold(hamiltonians: Array, starts: Array, times: Array, start: Array) -> Array:
    """The columns `start` at `times`, under Hamiltonians that are each held from their start."""
    from scipy.linalg import expm

    events = np.union1d(starts, times)
    held = hamiltonians[np.searchsorted(starts, events[:-1], side="right") - 1]
    path = [start]
    for step in expm(-1j * held * np.diff(events)[:, None, None]):
        path.append(step @ path[-1])
    return np.array(path)[np.searchsorted(events, times)]
