"""Schrödinger's or Lindblad's equation for several members, owing nothing to the solver."""

from collections.abc import Callable, Sequence

import numpy as np

from lieopt import Line
from lieopt_quantum.devices.members import Member, decay, generators
from lieopt_quantum.evolutions import simulation
from lieopt_quantum.evolutions.delivery import delivery
from lieopt_quantum.goals.targets import Targets
from lieopt_quantum.support.checks import Array, traceless


def simulated_fidelities(
    members: Sequence[Member],
    targets: Targets,
    amplitudes: Callable[[float], Array],
    breaks: Array,
    times: Array,
    line: Line | None,
) -> Array:
    """Those of each member, `(j, members)`, for amplitudes that are smooth between `breaks`."""
    is_open = any(member.is_open for member in members)
    n = len(members[0].drift)
    initial = targets.goal(times, 0.0, is_open).initial
    jumps = [each.jumps for member in members for each in member.fits]
    events = np.unique(np.concatenate([breaks, times, *jumps]))
    coefficients = delivery(line, amplitudes, events)

    def slope(t: float, rows: Array) -> Array:
        u, slopes = coefficients(t), []
        for member, own in zip(members, rows, strict=True):
            hamiltonian = traceless(member.hamiltonian(np.asarray(t), u))
            if is_open:
                now = [
                    *member.dissipators,
                    *(each(np.asarray(t)) for each in member.varying_dissipators),
                ]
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
    line: Line | None,
) -> Array:
    """The same, if each row of amplitudes is held from its start."""
    if line is not None or any(member.fits for member in members):

        def held(t: float) -> Array:
            return np.asarray(amplitudes[np.searchsorted(starts, t, side="right") - 1])

        return simulated_fidelities(members, targets, held, starts, times, line)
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


def _lindblad(hamiltonian: Array, dissipators: list[Array], rho: Array) -> Array:
    slope = -1j * (hamiltonian @ rho - rho @ hamiltonian)
    for jump in dissipators:
        loss = jump.conj().T @ jump
        slope += jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2
    return np.asarray(slope)
