"""The evolution of a pulse that was solved as a linear problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Solution
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.members import Member, linear_dynamics
from lieopt_quantum.evolutions import master_equation
from lieopt_quantum.evolutions.base import Evolution, integral, speeds_of
from lieopt_quantum.goals.shared_phases import SharedPhases
from lieopt_quantum.goals.targets import GateTargets, Targets
from lieopt_quantum.goals.vectors import Aligned
from lieopt_quantum.groups.symmetries import Phases
from lieopt_quantum.support.checks import Array, mean_level

_PARTS = 8  # of a piece, in which a rule of 8 nodes integrates a smooth map of its signals


@dataclass(eq=False)
class LinearEvolution(Evolution):
    """Functions of time are those of the device `shown`; figures are means over the `ensemble`."""

    solution: Solution
    device: Device
    targets: Targets
    shown: Member
    ensemble: tuple[Member, ...] | None
    is_open: bool
    dims: list[int] | None
    whole: "LinearEvolution | None" = None
    """For one member, the ensemble's."""

    def __post_init__(self) -> None:
        self._counted = self.ensemble or (self.shown,)
        self.times, self.size = self.solution.problem.times, len(self.shown.drift)
        self.is_gate = isinstance(self.targets, GateTargets)

    def members(self) -> tuple[Evolution, ...]:
        members = self.ensemble or ()
        return tuple(replace(self, shown=each, ensemble=None, whole=self) for each in members)

    def nominal(self) -> Member:
        return self.shown

    def pace(self) -> Any:
        return self._own.problem.pace

    def nominal_and_worst(self) -> tuple[Array, Array]:
        """The fidelities of the device `shown`, and the least among the ensemble's, each `(j,)`."""
        own = self.solution.problem.goal.initial @ self._flows(self.times, False).mT
        reached = np.concatenate([own[:, None], self._reached], axis=1)
        found = master_equation.fidelities_of(reached, self.aimed_at, self.is_open)
        return found[:, 0], found[:, 1:].min(1)

    def hamiltonian(self, t: ArrayLike, derivative: int, extrapolate: bool) -> Array:
        amplitudes = self.delivered(t, derivative, extrapolate)
        return self.shown.hamiltonian(np.asarray(t, float), amplitudes, derivative)

    def unitary(self, t: ArrayLike, extrapolate: bool) -> Array:
        if self.is_open:
            way = "verify()" if self.is_gate else "state(t)"
            raise TypeError(f"a pulse with dissipators has no unitary; use {way} or hamiltonian(t)")
        breaks = self.solution.breaks
        if self.shown.varying is not None:
            breaks = np.union1d(breaks, self.shown.varying.breaks)
        if self.device.engine_line is not None:  # the coefficients are no polynomials
            steps = self.device.engine_line.steps(float(breaks[-1])) + _PARTS * len(breaks)
            breaks = np.union1d(breaks, np.linspace(0, breaks[-1], steps))
        if (pace := self.pace()) is not None:
            breaks = np.union1d(breaks, pace.grid())
        flows = self._flows(t, extrapolate)
        phases = integral(self._mean_level, breaks, t)
        return np.asarray(flows * np.exp(-1j * phases)[..., None, None])

    def state(self, t: ArrayLike, extrapolate: bool) -> Array:
        if self.targets.is_plain and not self.is_open:
            return np.asarray(self.unitary(t, extrapolate) @ self.targets.initial[0])
        return self.density(t, self.targets.initial, extrapolate)

    def density(self, t: ArrayLike, rows: Array, extrapolate: bool = False) -> Array:
        flows, first = self._flows(t, extrapolate), rows.T @ rows.conj()
        if self.is_open:
            return np.asarray(flows @ first.ravel()).reshape(*np.shape(t), *first.shape)
        return np.asarray(flows @ first @ flows.conj().mT)

    def fidelities(self) -> Array:
        found = master_equation.fidelities_of(self._reached, self.aimed_at, self.is_open)
        return np.asarray(found.mean(1))

    def misses(self) -> Array:
        if self._is_whole:
            return self.solution.distances
        return np.asarray(self._goal.distances_of(self._reached[:, 0], np.arange(len(self.times))))

    def phases(self) -> Array:
        if self.whole is not None:
            return self.whole.phases()
        if not isinstance(self.targets, GateTargets) or not (count := len(self.targets.charges)):
            return super().phases()
        goal = self.solution.problem.goal
        if isinstance(goal, SharedPhases) and len(self.solution.parameters):
            return goal.amounts(self.solution.parameters)
        goal = self.targets.goal(self.times, 0.0, self.is_open)
        if not isinstance(symmetry := goal.symmetry, Phases):
            return np.zeros((len(self.times), count))
        reached = self._reached[:, 0]
        if len(self._counted) > 1:  # a file of format 1 has no shared phases
            reached = goal.initial @ self._flows(self.times, False).mT
        return symmetry.amounts(symmetry.best(reached, goal.targets))[:, :count]

    def distances(self, t: Array) -> Array:
        rows = self._goal.initial @ self._flows(t, False).mT
        each = [self._goal.distances_of(rows, np.full(len(t), j)) for j in range(len(self.times))]
        return np.array(each).T

    def resimulated(self) -> Array:
        return np.asarray(self.simulated(self._counted).mean(1))

    def played(self, starts: Array, amplitudes: Array, times: Array) -> Array:
        parts = self._counted, self.aimed_at, starts, amplitudes, times, self.device
        return np.asarray(master_equation.held_fidelities(*parts).mean(1))

    def parts(self) -> tuple[list[Array], Callable[[float], Array]]:
        shown = self.shown
        return [*shown.controls, shown.drift, *shown.varying_operators], self._weights

    def speeds(self, t: Array) -> Array:
        roots = self.targets.initial
        if self.is_open:  # the state's own columns are not at hand, so any state counts
            return speeds_of(self.hamiltonian(t, 0, False), np.eye(self.size))
        return speeds_of(self.hamiltonian(t, 0, False), self._flows(t, False) @ roots.T)

    @property
    def _is_whole(self) -> bool:
        return len(self._counted) == len(self.solution.problem.drift)

    @cached_property
    def _goal(self) -> Aligned:
        return self.aimed_at.goal(self.times, 0.0, self.is_open)

    @cached_property
    def _reached(self) -> Array:
        """The goal's rows at the targets' times, `(j, members, k, n)`."""
        initial = self.solution.problem.goal.initial
        if self._is_whole:
            return np.asarray(initial @ self.solution.element(self.times).mT)
        return np.asarray(initial @ self._flows(self.times, False).mT)[:, None]

    @cached_property
    def _own(self) -> Solution:
        """The solution, for the device `shown` alone."""
        if self._is_whole and self._counted == (self.shown,):
            return self.solution
        dynamics = linear_dynamics(self.device, [self.shown], self.is_open)
        return self.solution.applied_to(replace(self.solution.problem, **dynamics))

    def _flows(self, t: ArrayLike, extrapolate: bool) -> Array:
        return self._own.element(t, extrapolate=extrapolate)[..., 0, :, :]

    def _weights(self, t: float) -> Array:
        drift = self.shown.varying
        varying = np.empty(0) if drift is None else drift.weights(np.asarray(t))
        return np.concatenate([self.delivered(t, extrapolate=True), [1.0], varying])

    def _mean_level(self, t: Array) -> Array:
        shown = self.shown
        level = self.delivered(t, extrapolate=True) @ mean_level(shown.controls)
        if shown.varying is not None:
            level = level + shown.varying.weights(t) @ mean_level(shown.varying.operators)
        return np.asarray(level + mean_level(shown.drift))
