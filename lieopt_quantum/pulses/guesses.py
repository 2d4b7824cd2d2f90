"""An earlier pulse, a function or a table as the start of a new solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt import Operators
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.evolutions.base import Evolution
from lieopt_quantum.evolutions.group import GroupEvolution
from lieopt_quantum.goals.noisy import Noisy
from lieopt_quantum.goals.shared_phases import SharedPhases
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.support.checks import as_real

# The midpoint steps that give a guess its elements. The solve closes the defects that remain.
_STEPS = 2000


def transferred(guess: Any, problem: Any, device: Device, frame: Array | None) -> Any:
    """The user's `guess` in the form that the engine takes, on `device` and within `frame`."""
    if isinstance(guess, Pulse):
        return _from_pulse(guess, problem, device, frame)
    is_table = isinstance(guess, tuple | list) and len(guess) == 2
    if not (is_table or (callable(guess) and not hasattr(guess, "isoper"))):
        raise TypeError(
            "guess must be an earlier Pulse, a function of times or a pair (times, amplitudes); "
            f"got {guess!r:.60}"
        )
    if device.controls is None:
        raise ValueError(
            "guess must be an earlier Pulse where there are no controls; got amplitudes"
        )
    return _Played(_interpolated(*guess) if is_table else guess, device, np.empty(0))


def _interpolated(times: Any, amplitudes: Any) -> Callable[[Array], Array]:
    """Straight lines between the samples, which never overshoot a bound."""
    t, table = as_real("guess[0]", times), as_real("guess[1]", amplitudes)
    if t.ndim != 1 or not len(t) or (np.diff(t) < 0).any():
        raise ValueError(f"guess[0] must be one or more times, in order; got {times!r:.60}")
    if table.ndim > 2 or table.shape[:1] != t.shape:
        raise ValueError(f"guess[1] must have a row for each of {len(t)} times; got {table.shape}")
    return lambda s: np.column_stack([np.interp(s, t, u) for u in table.reshape(len(t), -1).T])


def _from_pulse(guess: Pulse, problem: Any, device: Device, frame: Array | None) -> Any:
    earlier, size = evolution_of(guess), device.size if frame is None else len(frame)
    old, old_frame = earlier.device, getattr(earlier, "frame", None)
    stretch = _stretch(guess.times, problem.times)
    parameters, goal = np.empty(0), getattr(problem, "goal", None)
    shared = goal.goal if isinstance(goal, Noisy) else goal
    if isinstance(shared, SharedPhases) and guess.phases.shape == shared.shape:
        parameters = shared.parameters_for(guess.phases)
    alike = np.array_equal(frame, old_frame) and _is_same(device.controls, old.controls)  # type: ignore[arg-type]
    alike = alike and (device.controls is None or np.array_equal(device.free, old.free))
    driven = device.line is not None or old.line is not None
    steered = device.controls is not None and old.controls is not None
    if earlier.size != size or driven or (steered and alike and stretch != 1):
        if not steered or old.count != device.count:
            raise ValueError(
                f"guess must have as many amplitudes, or else {size} levels and no drive; got "
                f"{earlier.size} levels and {0 if old.controls is None else old.count} amplitudes"
            )
        return _Played(
            lambda t: earlier.amplitudes(t / stretch, 0, True) / stretch, device, parameters
        )
    known = guess.solution.parameters
    is_same_goal = goal is not None and known.shape == parameters.shape
    is_same_goal = is_same_goal and np.allclose(known, parameters)
    if alike and stretch == 1 and (is_same_goal or isinstance(earlier, GroupEvolution)):
        return guess.solution  # so that its mesh is kept
    overlap = np.eye(size) if old_frame is None else old_frame
    overlap = overlap if frame is None else frame.conj().T @ overlap
    return _Transferred(earlier, device, overlap, alike, parameters, stretch)


def _is_same(first: Operators | None, second: Operators | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and not (first - second).entries.any()


def _stretch(old: Array, new: Array) -> float:
    """The ratio of the durations, if all the times are in that ratio; otherwise 1."""
    ratio = float(new[-1] / old[-1])
    is_stretch = len(old) == len(new) and np.allclose(ratio * old, new, rtol=1e-9, atol=0)
    return ratio if is_stretch and abs(ratio - 1) > 1e-9 else 1.0


@dataclass(frozen=True)
class _Played:
    """A guess from a function that gives the user's amplitudes at any times."""

    function: Callable[[Array], Any]
    device: Device
    parameters: Array

    def amplitudes(self, t: Array) -> Array:
        found, shape = as_real("guess(t)", self.function(t.copy())), (len(t), self.device.count)
        if found.shape != shape and (*found.shape, 1) != shape:
            raise ValueError(
                f"guess must give amplitudes of shape {shape} for times of shape {t.shape}; "
                f"got {found.shape}"
            )
        return np.asarray(found.reshape(shape)[:, self.device.free] * self.device.lengths)

    def element(self, t: Array) -> Array:
        group, grid = self.device.group, np.union1d(t, np.linspace(0, t.max(), _STEPS))
        path = [group.identity]
        if len(grid) > 1:
            velocity = self.device.velocity(self.amplitudes((grid[1:] + grid[:-1]) / 2))
            for step in group.exp(np.diff(grid)[:, None] * velocity):
                path.append(step @ path[-1])
        return np.array(path)[grid.searchsorted(t)]


@dataclass(frozen=True)
class _Transferred:
    """A guess from an earlier pulse, projected onto the new space and controls unless `alike`."""

    pulse: Evolution
    device: Device
    overlap: Array
    alike: bool
    parameters: Array
    stretch: float

    def element(self, t: Array) -> Array:
        group, t = self.device.group, t / self.stretch
        if self.pulse.is_open:
            return np.array([group.identity] * len(t))
        if isinstance(self.pulse, GroupEvolution):
            unitary = self.pulse.solution.element(t, extrapolate=True)
        else:
            unitary = self.pulse.unitary(t, True)
        change = self.overlap @ (unitary - np.eye(unitary.shape[-1])) @ self.overlap.conj().T
        return group.project(group.identity + change)

    def amplitudes(self, t: Array) -> Array:
        pulse, t = self.pulse, t / self.stretch
        if self.alike:
            return pulse.solution.amplitudes(t, extrapolate=True) / self.stretch
        within = pulse.small_hamiltonian if isinstance(pulse, GroupEvolution) else pulse.hamiltonian
        hamiltonian = self.overlap @ within(t, 0, True) @ self.overlap.conj().T
        return self.device.nearest(self.device.coordinates(hamiltonian) / self.stretch)
