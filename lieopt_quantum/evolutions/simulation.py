"""Schrödinger's or Lindblad's equation, solved independently of the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from lieopt import Operators
from lieopt.extending import Array, require_memory
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drift import VaryingDrift
from lieopt_quantum.devices.generators import decay, generators
from lieopt_quantum.devices.members import Member
from lieopt_quantum.evolutions.delivery import Signals, delivery
from lieopt_quantum.support.checks import traceless
from lieopt_quantum.support.operators import largest_entry, without_trace

_SCANNED = 10_007  # the samples in a scan of a function; a prime, so that they are not the solver's
# The order of the differences that reveal a feature. A function of 100 turns then shows none.
_DIFFERENCE = 8
_FELT = 1e-9  # a difference marks a feature if, over one sample, it exceeds this many radians
# Samples between the breaks at a feature. DOP853's stages then lie closer than the samples.
_APART = 3
_STEPS = 100  # the fewest steps; they see a feature that is too broad to show in the differences
_INSET = 1e-12  # a jump at a break may lie this share of the duration to either side of it
_MOST_HELD = 64  # up to this many coordinates, exponentiating a sample costs less than integrating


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


def verdict(simulated: Array, reported: Array, tol: float) -> Verification:
    difference = float(abs(simulated - reported).max())
    return Verification(bool(difference <= tol), simulated, difference)


def simulated_fidelities(
    members: Sequence[Member], amplitudes: Signals, breaks: Array, times: Array, device: Device
) -> Array:
    """The fidelities `(j, members)` reached by amplitudes that are smooth between `breaks`.

    What depends on time is taken from the user's own functions, and not from their fits.
    """
    is_open, n = any(member.is_open for member in members), device.size
    events = np.union1d(breaks, times)
    coefficients = delivery(device, amplitudes, events)
    drifts = {member.varying for member in members if member.varying is not None}
    decaying = {each for member in members for each in member.varying_dissipators}
    scanned: list[Signals] = [partial(_rates, each, each in decaying) for each in drifts | decaying]
    if device.line is not None and device.line.coefficients is not None:
        scanned.append(lambda t: coefficients(t) * largest_entry(members[0].controls))
    marks = [_landmarks(each, events[-1]) for each in scanned]
    events = np.unique(np.concatenate([events, *marks]))
    stacks = (Operators.stack([each.drift, *each.controls]) for each in members)
    operators = without_trace(Operators.stack(stacks))
    jumps = [[each.toarray() for each in member.dissipators] for member in members]

    def slope(t: float, rows: Array) -> Array:
        hamiltonians = operators.weighted(np.append(1.0, coefficients(np.array([t]))))
        given = {each: each.given(t) for each in drifts | decaying}
        if not (is_open or drifts):
            return -1j * hamiltonians.apply(rows)
        slopes = []
        for member, hamiltonian, steady, own in zip(
            members, hamiltonians.toarray(), jumps, rows, strict=True
        ):
            if member.varying is not None:
                hamiltonian[:] += traceless(given[member.varying])
            if is_open:
                now = [*steady, *(given[each] for each in member.varying_dissipators)]
                slopes.append(_lindblad(hamiltonian, now, own.reshape(-1, n, n)))
            else:
                slopes.append(-1j * own @ hamiltonian.T)
        return np.array(slopes)

    starts = np.array([member.targets.starts(is_open) for member in members])
    return fidelities_of(members, integrate(slope, events, times, starts), is_open)


def held_fidelities(
    members: Sequence[Member], starts: Array, amplitudes: Array, times: Array, device: Device
) -> Array:
    """The fidelities `(j, members)` if each row of amplitudes is held from its start time."""
    from scipy.linalg import expm

    def held(t: Array) -> Array:
        return np.asarray(amplitudes[np.searchsorted(starts, t, side="right") - 1])

    is_open, reached = any(member.is_open for member in members), []
    size = device.size ** (1 + is_open)
    if device.line is not None or any(member.fits for member in members) or size > _MOST_HELD:
        return simulated_fidelities(members, held, starts, times, device)
    require_memory(f"{len(starts):,} samples", 64.0 * len(starts) * size**2)
    events = np.union1d(starts, times)
    for member in members:
        weights = member.weights(events[:-1], held(events[:-1]))
        rates = generators(member.operators, is_open).weighted(weights)
        if is_open:
            rates += decay(member.dissipators, device.size)
        path = [member.targets.starts(is_open)]
        for step in expm(rates.toarray() * np.diff(events)[:, None, None]):
            path.append(path[-1] @ step.T)
        reached.append(np.array(path)[events.searchsorted(times)])
    return fidelities_of(members, np.stack(reached, axis=1), is_open)


def fidelities_of(members: Sequence[Member], reached: Array, is_open: bool) -> Array:
    """The fidelities `(j, members)` of the rows `reached`, `(j, members, k, n)`."""
    pairs = zip(members, reached.swapaxes(0, 1), strict=True)
    return np.array([member.targets.fidelities(own, is_open) for member, own in pairs]).T


def _rates(varying: VaryingDrift, is_dissipator: bool, t: Array) -> Array:
    """A fixed mixture of the operator's entries at each time, squared for a dissipator."""
    n = varying.operators.shape[-1]
    mixture = np.exp(1j * np.arange(n * n) ** 2)
    rates = np.array([varying.given(each).ravel() @ mixture for each in t.tolist()])
    return rates**2 if is_dissipator else rates


def _lindblad(hamiltonian: Array, dissipators: list[Array], rho: Array) -> Array:
    slope = -1j * (hamiltonian @ rho - rho @ hamiltonian)
    for jump in dissipators:
        loss = jump.conj().T @ jump
        slope += jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2
    return np.asarray(slope)


def _landmarks(function: Callable[[Array], Array], duration: float) -> Array:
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
