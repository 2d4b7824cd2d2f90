"""The evolution of a pulse under a linear equation: on any device, and without propagators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import LinearProblem, Operators, Solution
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.generators import goal_of, linear_dynamics
from lieopt_quantum.devices.members import Member
from lieopt_quantum.devices.noise import Bath
from lieopt_quantum.evolutions.base import Evolution, integral, speeds_of
from lieopt_quantum.evolutions.simulation import fidelities_of
from lieopt_quantum.goals.noisy import deviations
from lieopt_quantum.goals.shared_phases import SharedPhases
from lieopt_quantum.goals.targets import GateTargets
from lieopt_quantum.groups.symmetries import Phases
from lieopt_quantum.support.operators import level_of

# The parts into which a piece is cut, so that 8 Gauss nodes integrate a smooth map of its signals.
_PARTS = 8


@dataclass(eq=False)
class LinearEvolution(Evolution):
    """The evolution that the solution of a linear equation describes.

    Functions of time are those of the device `shown`. Figures are means over the `ensemble`.

    Attributes:
        is_solved_for: Whether the solution was found for these devices, and is not just replayed.
        whole: The evolution of the whole ensemble, if this is that of one member.
    """

    solution: Solution
    device: Device
    shown: Member
    ensemble: tuple[Member, ...] | None
    is_open: bool
    dims: list[int] | None
    bath: Bath | None
    is_solved_for: bool = True
    whole: "LinearEvolution | None" = None

    def __post_init__(self) -> None:
        self._counted, self.targets = self.ensemble or (self.shown,), self.shown.targets
        self.times, self.size = self.solution.problem.times, self.device.size
        self.is_gate = isinstance(self.targets, GateTargets)
        weights = np.array([member.weight for member in self._counted])
        self._shares = weights / weights.sum()

    def members(self) -> tuple[Evolution, ...]:
        own: dict[str, Any] = {"ensemble": None, "is_solved_for": False, "whole": self}
        return tuple(replace(self, shown=each, **own) for each in self.ensemble or ())

    def nominal(self) -> Member:
        return self.shown

    def pace(self) -> Any:
        return self._own.problem.pace

    def nominal_and_worst(self) -> tuple[Array, Array]:
        """The fidelities of the device `shown`, and the least among the ensemble's, each `(j,)`."""
        found = self._fidelities([self.shown], self._own.vectors(self.times))
        return found[:, 0], self._fidelities(self._counted, self._reached).min(1)

    def hamiltonian(self, t: ArrayLike, derivative: int, extrapolate: bool) -> Array:
        amplitudes = self.delivered(t, derivative, extrapolate)
        weights = self.shown.weights(np.asarray(t, float), amplitudes, derivative)
        return self.shown.operators.weighted(weights).toarray()

    def unitary(self, t: ArrayLike, extrapolate: bool) -> Array:
        if self.is_open:
            way = "verify()" if self.is_gate else "state(t)"
            raise TypeError(f"a pulse with dissipators has no unitary; use {way} or hamiltonian(t)")
        flows = self._own.element(t, extrapolate=extrapolate)[..., 0, :, :]
        return np.asarray(flows * self._global_phase(t)[..., None, None])

    def state(self, t: ArrayLike, extrapolate: bool) -> Array:
        if self.is_open or len(self.targets.initial) > 1:
            return self.density(t, self.targets.initial, extrapolate)
        states = self._own.vectors(t, extrapolate=extrapolate)[..., 0, 0, :]
        return np.asarray(states * self._global_phase(t)[..., None])

    def carried(self, t: ArrayLike, rows: Array, extrapolate: bool = False) -> Array:
        return self._own.vectors(t, rows, extrapolate=extrapolate)[..., 0, :, :]

    def density(self, t: ArrayLike, rows: Array, extrapolate: bool = False) -> Array:
        if not self.is_open:
            return super().density(t, rows, extrapolate)
        flat = self.carried(t, (rows.T @ rows.conj()).reshape(1, -1), extrapolate)
        return flat.reshape(*np.shape(t), self.size, self.size)

    def fidelities(self) -> Array:
        return np.asarray(self._fidelities(self._counted, self._reached) @ self._shares)

    def noise_infidelities(self) -> Array:
        if self.bath is None:
            return super().noise_infidelities()
        if self.is_open:
            raise TypeError(
                "a pulse with dissipators has no noise_infidelities, which need a unitary"
            )
        noisy = self.solution if self.is_solved_for else self._driving(self.bath)
        each = abs(deviations(noisy.vectors(self.times[-1]), self.size)) ** 2
        return np.bincount(self.bath.owners, self._shares @ each.sum((2, 3)))

    def misses(self) -> Array:
        if self.is_solved_for:
            return self.solution.distances
        return self.distances(self.times).diagonal().copy()

    def phases(self) -> Array:
        if self.whole is not None:
            return self.whole.phases()
        if not isinstance(self.targets, GateTargets) or not (count := len(self.targets.charges)):
            return super().phases()
        if self.ensemble and len(self.solution.parameters):
            shared = goal_of(self.ensemble, self.times, 0.0, self.is_open, None)
            assert isinstance(shared, SharedPhases)
            return shared.amounts(self.solution.parameters)
        goal = self.targets.aligned(self.times, 0.0, self.is_open)
        if not isinstance(symmetry := goal.symmetry, Phases):
            return np.zeros((len(self.times), count))
        # The ensemble of a file of format 1 has no shared phases, so the nominal device's serve.
        reached = self._reached if len(self._counted) == 1 else self._own.vectors(self.times)
        return symmetry.amounts(symmetry.best(reached[:, 0], goal.targets))[:, :count]

    def distances(self, t: Array) -> Array:
        return self.aimed(self.shown).targets.distances(self._own.vectors(t)[:, 0], self.is_open)

    def resimulated(self) -> Array:
        return np.asarray(self.simulated(self._counted) @ self._shares)

    def parts(self) -> tuple[list[Operators], Callable[[float], Array]]:
        return [*self.shown.operators], self._weights

    def speeds(self, t: Array) -> Array:
        if self.is_open:  # the state's own columns are not at hand, so any state counts
            return speeds_of(self.hamiltonian(t, 0, False), np.eye(self.size))
        rows = self._own.vectors(t)[..., 0, :, :]
        pushed = self.shown.operators.weighted(self._weights(t)).apply(rows)
        return speeds_of(pushed.mT, rows.mT)

    @cached_property
    def _reached(self) -> Array:
        """The goal's rows at the targets' times, `(j, members, k, n)`."""
        vectors = (self.solution if self.is_solved_for else self._own).vectors(self.times)
        return vectors[..., : self.size ** (1 + self.is_open)]

    @cached_property
    def _own(self) -> Solution:
        """The solution, for the device `shown` alone and without noise."""
        is_same = self.is_solved_for and self._counted == (self.shown,) and self.bath is None
        return self.solution if is_same else self._driving(None)

    def _driving(self, bath: Bath | None) -> Solution:
        goal = goal_of([self.shown], self.times, 0.0, self.is_open, bath)
        dynamics = linear_dynamics(self.device, [self.shown], self.is_open, bath)
        return self.solution.applied_to(
            LinearProblem(goal, self.solution.problem.lagrangian, **dynamics)
        )

    def _fidelities(self, members: Sequence[Member], reached: Array) -> Array:
        return fidelities_of([*map(self.aimed, members)], reached, self.is_open)

    def _weights(self, t: ArrayLike) -> Array:
        return self.shown.weights(np.asarray(t, float), self.delivered(t, extrapolate=True))

    def _global_phase(self, t: ArrayLike) -> Array:
        """The factor that the mean level of H gives, which the engine leaves out."""
        breaks = self.solution.breaks
        if self.shown.varying is not None:
            breaks = np.union1d(breaks, self.shown.varying.breaks)
        if self.device.engine_line is not None:  # the coefficients are no polynomials
            steps = self.device.engine_line.steps(float(breaks[-1])) + _PARTS * len(breaks)
            breaks = np.union1d(breaks, np.linspace(0, breaks[-1], steps))
        if (pace := self.pace()) is not None:
            breaks = np.union1d(breaks, pace.grid())
        levels = level_of(self.shown.operators)
        return np.asarray(np.exp(-1j * integral(lambda s: self._weights(s) @ levels, breaks, t)))
