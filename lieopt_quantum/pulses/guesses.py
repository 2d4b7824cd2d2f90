"""An earlier pulse as the start of a new solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt_quantum.devices.device import Device
from lieopt_quantum.evolutions.base import Evolution
from lieopt_quantum.evolutions.group import GroupEvolution
from lieopt_quantum.goals.shared_phases import SharedPhases
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.support.checks import Array


def transferred(guess: Pulse, problem: Any, device: Device, frame: Array | None) -> Any:
    """The engine's guess, on `device` within `frame`."""
    if not isinstance(guess, Pulse):
        raise TypeError(f"guess must be an earlier Pulse; got {guess!r:.60}")
    earlier, size = evolution_of(guess), len(device.drift if frame is None else frame)
    if earlier.size != size:
        raise ValueError(f"guess must have {size} levels; got {earlier.size}")
    old, old_frame = earlier.device, getattr(earlier, "frame", None)
    pairs: list[Any] = [(frame, old_frame), (device.controls, old.controls)]
    alike = all(np.array_equal(*pair) for pair in pairs)
    alike = alike and (device.controls is None or np.array_equal(device.free, old.free))
    if alike and isinstance(earlier, GroupEvolution):
        return guess.solution
    overlap = np.eye(size) if old_frame is None else old_frame
    overlap = overlap if frame is None else frame.conj().T @ overlap
    parameters, goal = np.empty(0), getattr(problem, "goal", None)
    if isinstance(goal, SharedPhases) and guess.phases.shape == goal.shape:
        parameters = goal.parameters_for(guess.phases)
    return _Transferred(earlier, device, overlap, alike, parameters)


@dataclass(frozen=True)
class _Transferred:
    """A pulse, projected into another space or onto other controls unless they are `alike`."""

    pulse: Evolution
    device: Device
    overlap: Array
    alike: bool
    parameters: Array

    def element(self, t: Array) -> Array:
        group = self.device.group
        if self.pulse.is_open:
            return np.array([group.identity] * len(t))
        if isinstance(self.pulse, GroupEvolution):
            unitary = self.pulse.solution.element(t, extrapolate=True)
        else:
            unitary = self.pulse.unitary(t, True)
        change = self.overlap @ (unitary - np.eye(unitary.shape[-1])) @ self.overlap.conj().T
        return group.project(group.identity + change)

    def amplitudes(self, t: Array) -> Array:
        pulse = self.pulse
        if self.alike:
            return pulse.solution.amplitudes(t, extrapolate=True)
        within = pulse.small_hamiltonian if isinstance(pulse, GroupEvolution) else pulse.hamiltonian
        hamiltonian = self.overlap @ within(t, 0, True) @ self.overlap.conj().T
        return self.device.nearest(self.device.coordinates(hamiltonian))
