"""Schrödinger's or Lindblad's equation for several members, owing nothing to the solver."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drift import VaryingDrift
from lieopt_quantum.devices.members import Member, decay, generators
from lieopt_quantum.evolutions import simulation
from lieopt_quantum.evolutions.delivery import Signals, delivery
from lieopt_quantum.goals.targets import Targets
from lieopt_quantum.support.checks import Array, traceless


def simulated_fidelities(
    members: Sequence[Member],
    targets: Targets,
    amplitudes: Signals,
    breaks: Array,
    times: Array,
    device: Device,
) -> Array:
    """Those of each member, `(j, members)`, for amplitudes that are smooth between `breaks`.

    What depends on time is asked of the user's own functions, and not of their fits.
    """
    is_open = any(member.is_open for member in members)
    n = len(members[0].drift)
    initial = targets.goal(times, 0.0, is_open).initial
    events = np.union1d(breaks, times)
    coefficients = delivery(device, amplitudes, events)
    drifts = {member.varying for member in members if member.varying is not None}
    decaying = {each for member in members for each in member.varying_dissipators}
    scanned: list[Signals] = [partial(_rates, each, each in decaying) for each in drifts | decaying]
    if device.line is not None and device.line.coefficients is not None:
        sizes = abs(members[0].controls).max((1, 2))
        scanned.append(lambda t: coefficients(t) * sizes)
    marks = [simulation.landmarks(each, events[-1]) for each in scanned]
    events = np.unique(np.concatenate([events, *marks]))

    def slope(t: float, rows: Array) -> Array:
        u, slopes = coefficients(np.array([t]))[0], []
        given = {each: each.given(t) for each in drifts | decaying}
        for member, own in zip(members, rows, strict=True):
            drift = member.drift if member.varying is None else given[member.varying]
            hamiltonian = traceless(drift + np.tensordot(u, member.controls, 1))
            if is_open:
                now = [*member.dissipators, *(given[each] for each in member.varying_dissipators)]
                slopes.append(_lindblad(hamiltonian, now, own.reshape(-1, n, n)))
            else:
                slopes.append(-1j * own @ hamiltonian.T)
        return np.array(slopes)

    reached = simulation.integrate(slope, events, times, np.array([initial] * len(members)))
    return fidelities_of(reached, targets, is_open)


def held_fidelities(
    members: Sequence[Member],
    targets: Targets,
    starts: Array,
    amplitudes: Array,
    times: Array,
    device: Device,
) -> Array:
    """The same, if each row of amplitudes is held from its start."""
    if device.line is not None or any(member.fits for member in members):

        def held(t: Array) -> Array:
            return np.asarray(amplitudes[np.searchsorted(starts, t, side="right") - 1])

        return simulated_fidelities(members, targets, held, starts, times, device)
    is_open, reached = any(member.is_open for member in members), []
    initial = targets.goal(times, 0.0, is_open).initial
    for member in members:
        steps = generators(member.hamiltonian(starts, amplitudes), is_open)
        steps += decay(member.dissipators) if is_open else 0
        reached.append(simulation.hold(steps, starts, times, initial.T).mT)
    return fidelities_of(np.stack(reached, axis=1), targets, is_open)


def fidelities_of(reached: Array, targets: Targets, is_open: bool) -> Array:
    """From rows `(j, members, k, n)` to `(j, members)`."""
    count, members = reached.shape[:2]
    goal = targets.goal(np.arange(count), 0.0, is_open)
    index = np.arange(count).repeat(members)
    found = goal.fidelities(reached.reshape(-1, *reached.shape[2:]), index)
    return np.clip(found, 0.0, 1.0).reshape(count, members)


def _rates(varying: VaryingDrift, is_dissipator: bool, t: Array) -> Array:
    """One mixture of the operator's entries at each time; of a dissipator, its square."""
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
