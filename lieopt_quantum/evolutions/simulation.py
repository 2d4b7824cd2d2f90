"""Simulations that are independent of the solver: an ODE integrator, and a sampled pulse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lieopt.extending import Array

_SCANNED = 10_007  # the samples in a scan of a function; a prime, so that they are not the solver's
# The order of the differences that reveal a feature. A function of 100 turns then shows none.
_DIFFERENCE = 8
_FELT = 1e-9  # a difference marks a feature if, over one sample, it exceeds this many radians
# Samples between the breaks at a feature. DOP853's stages then lie closer than the samples.
_APART = 3
_STEPS = 100  # the fewest steps; they see a feature that is too broad to show in the differences
_INSET = 1e-12  # a jump at a break may lie this share of the duration to either side of it


@dataclass(frozen=True, eq=False)
class Verification:
    """The verdict of `Pulse.verify`. It is true if the check passed.

    Attributes:
        passed: Whether `gap` is within the tolerance.
        fidelities: The re-simulated fidelities, `(j,)`.
        gap: The largest difference between the re-simulated and the reported fidelities.
    """

    passed: bool
    fidelities: Array
    gap: float

    def __bool__(self) -> bool:
        return self.passed


def fidelities(reached: Array, goals: Array) -> Array:
    """The squared mean overlap of matching columns, for stacks `(j, n, columns)`."""
    overlaps = (goals.conj() * reached).sum((1, 2)) / goals.shape[2]
    return np.asarray(np.minimum(abs(overlaps) ** 2, 1.0))


def verdict(simulated: Array, reported: Array, tol: float) -> Verification:
    difference = float(abs(simulated - reported).max())
    return Verification(bool(difference <= tol), simulated, difference)


def landmarks(function: Callable[[Array], Array], duration: float) -> Array:
    """Breaks that make an integrator meet each feature of `function`, down to 1e-4 of the duration.

    The function takes times `(q,)` to rates `(q, …)`.
    """
    t = np.linspace(0, duration, _SCANNED)
    differences = abs(np.diff(function(t).reshape(len(t), -1), _DIFFERENCE, axis=0)).max(1)
    near = np.convolve(differences * t[1] > _FELT, np.ones(_DIFFERENCE + 1, bool))
    return np.union1d(t[::_APART][near[::_APART]], np.linspace(0, duration, _STEPS + 1))


# In the far tail of a Gaussian SciPy's error estimate underflows to 0/0, and it just steps again.
@np.errstate(invalid="ignore")
def integrate(
    slope: Callable[[float, Array], Array], breaks: Array, times: Array, start: Array
) -> Array:
    """Solve ẏ = slope(t, y) for y at `times`. It restarts at each break, to miss no feature."""
    from scipy.integrate import solve_ivp

    inset = _INSET * breaks[-1]

    def flat_slope(elapsed: float, flat: Array, first: float, last: float) -> Array:
        t = min(max(first + elapsed, first + inset), last - inset)
        return slope(t, flat.reshape(start.shape)).ravel()

    path = [start.astype(complex).ravel()]
    for first, last in pairwise(breaks):
        # Time counts from the break, which leaves digits for the tiny steps across a jump.
        leg = solve_ivp(
            flat_slope, (0, last - first), path[-1], "DOP853", args=(first, last),
            first_step=last - first, rtol=1e-11, atol=1e-12,
        )  # fmt: skip
        if not leg.success:
            t = first + leg.t[-1]
            raise RuntimeError(f"the re-simulation failed at t = {t:g}: {leg.message}")
        path.append(leg.y[:, -1])
    return np.array(path).reshape(-1, *start.shape)[np.searchsorted(breaks, times)]


def hold(generators: Array, starts: Array, times: Array, start: Array) -> Array:
    """The columns `start`, evolved to `times` by generators that are held from their `starts`."""
    from scipy.linalg import expm

    events = np.union1d(starts, times)
    held = generators[np.searchsorted(starts, events[:-1], side="right") - 1]
    path = [start]
    for step in expm(held * np.diff(events)[:, None, None]):
        path.append(step @ path[-1])
    return np.array(path)[np.searchsorted(events, times)]
