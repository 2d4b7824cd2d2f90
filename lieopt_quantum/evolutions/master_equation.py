"""Schrödinger's or Lindblad's equation for several members, independently of the solver."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lieopt import Operators
from lieopt.extending import Array, require_memory
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drift import VaryingDrift
from lieopt_quantum.devices.generators import decay, generators
from lieopt_quantum.devices.members import Member
from lieopt_quantum.evolutions import simulation
from lieopt_quantum.evolutions.delivery import Signals, delivery
from lieopt_quantum.support.checks import traceless
from lieopt_quantum.support.operators import largest_entry, without_trace

_MOST_HELD = 64  # up to this many coordinates, exponentiating a sample costs less than integrating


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
    marks = [simulation.landmarks(each, events[-1]) for each in scanned]
    events = np.unique(np.concatenate([events, *marks]))
    operators = without_trace(
        Operators.stack(Operators.stack([each.drift, *each.controls]) for each in members)
    )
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
    return fidelities_of(members, simulation.integrate(slope, events, times, starts), is_open)


def held_fidelities(
    members: Sequence[Member], starts: Array, amplitudes: Array, times: Array, device: Device
) -> Array:
    """The fidelities `(j, members)` if each row of amplitudes is held from its start time."""
    is_open, reached = any(member.is_open for member in members), []
    size = device.size ** (1 + is_open)
    if device.line is not None or any(member.fits for member in members) or size > _MOST_HELD:

        def held(t: Array) -> Array:
            return np.asarray(amplitudes[np.searchsorted(starts, t, side="right") - 1])

        return simulated_fidelities(members, held, starts, times, device)
    require_memory(f"{len(starts):,} samples", 64.0 * len(starts) * size**2)
    for member in members:
        steps = generators(member.operators, is_open).weighted(member.weights(starts, amplitudes))
        if is_open:
            steps += decay(member.dissipators, device.size)
        reached.append(
            simulation.hold(steps.toarray(), starts, times, member.targets.starts(is_open).T).mT
        )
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
