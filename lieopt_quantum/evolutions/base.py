"""The base class of evolutions: a solution, read as what its pulse does to the system."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Operators, Solution
from lieopt.extending import Array, require_memory
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.members import Member
from lieopt_quantum.devices.noise import Bath
from lieopt_quantum.evolutions import simulation
from lieopt_quantum.evolutions.export import as_qobjevo, warn_if_missable
from lieopt_quantum.goals.targets import Targets


class Evolution(ABC):
    """A solution, read as a Hamiltonian and its flow. The methods are those of `Pulse`.

    Attributes:
        size: The number of levels.
        dims: The subsystems' sizes, if QuTiP objects named them.
        is_gate: Whether the targets are gates, and not states.
        is_open: Whether there are dissipators.
        bath: The further levels that carry the noise, if there is any.
        ensemble: Any devices over which the figures are means.
    """

    solution: Solution
    device: Device
    times: Array
    size: int
    dims: list[int] | None
    targets: Targets
    is_gate: bool
    is_open: bool
    bath: Bath | None
    ensemble: tuple[Member, ...] | None

    @abstractmethod
    def hamiltonian(self, t: ArrayLike, derivative: int, extrapolate: bool) -> Array: ...

    @abstractmethod
    def unitary(self, t: ArrayLike, extrapolate: bool) -> Array: ...

    @abstractmethod
    def state(self, t: ArrayLike, extrapolate: bool) -> Array: ...

    @abstractmethod
    def fidelities(self) -> Array: ...

    @abstractmethod
    def distances(self, t: Array) -> Array:
        """The distance to each target at each time, `(len(t), j)`."""

    @abstractmethod
    def resimulated(self) -> Array:
        """The fidelities by an integrator that shares nothing with the solver."""

    @abstractmethod
    def parts(self) -> tuple[list[Operators], Callable[[float], Array]]:
        """Operators, and the function that gives their weights in H(t)."""

    @abstractmethod
    def speeds(self, t: Array) -> Array:
        """The speed of the state at the times `t`, apart from its global phase."""

    def members(self) -> tuple["Evolution", ...]:
        return ()

    def nominal(self) -> Member:
        """The device whose evolution this is. It must have controls."""
        assert self.device.controls is not None
        return Member(self.device.drift, self.device.controls, self.targets)

    def pace(self) -> Any:
        """The `Pace` of a drift, dissipator or drive's map that depends on time, if one does."""
        return None

    def misses(self) -> Array:
        """The distances at the targets' times."""
        return self.solution.distances

    def phases(self) -> Array:
        return np.empty((len(self.times), 0))

    def noise_infidelities(self) -> Array:
        return np.empty(0)

    def aimed(self, member: Member) -> Member:
        """The `member`, with the free phases of its targets fixed at the reported `phases`."""
        return replace(member, targets=member.targets.at_phases(self._reported_phases))

    @cached_property
    def _reported_phases(self) -> Array:
        return self.phases()

    def carried(self, t: ArrayLike, rows: Array, extrapolate: bool = False) -> Array:
        """The initial `rows` evolved to `t`, up to a global phase: `(*t.shape, k, n)`."""
        return np.asarray(rows @ self.unitary(t, extrapolate).mT)

    def density(self, t: ArrayLike, rows: Array, extrapolate: bool = False) -> Array:
        """The density matrix at `t` that starts as the sum of the projectors of `rows`."""
        self.require_matrices("density matrix", t)
        carried = self.carried(t, rows, extrapolate)
        return np.asarray(carried.mT @ carried.conj())

    def populations(self, t: Array, rows: Array) -> Array:
        """The levels' populations at `t`, in the state that starts as `rows`."""
        if self.is_open:
            return np.asarray(self.density(t, rows).diagonal(0, 1, 2).real)
        return np.asarray((abs(self.carried(t, rows)) ** 2).sum(1))

    def expectations(self, t: Array, rows: Array, operator: Array) -> Array:
        """The expectation of `operator` at `t`, in the state that starts as `rows`."""
        if self.is_open:
            return np.asarray(np.einsum("ij,tji->t", operator, self.density(t, rows)).real)
        carried = self.carried(t, rows)
        return np.asarray(np.vecdot(carried, carried @ operator.T).sum(1).real)

    def simulated(self, members: Sequence[Member]) -> Array:
        """The fidelities `(j, members)` that the amplitudes reach on any devices."""
        amplitudes = partial(self.amplitudes, extrapolate=True)
        return simulation.simulated_fidelities(
            [*map(self.aimed, members)], amplitudes, self.solution.breaks, self.times, self.device
        )

    def played(self, starts: Array, amplitudes: Array, times: Array) -> Array:
        """The fidelities at `times` if each row of amplitudes is held from its start time."""
        members = [*map(self.aimed, self.ensemble or [self.nominal()])]
        found = simulation.held_fidelities(members, starts, amplitudes, times, self.device)
        return np.asarray(np.average(found, 1, [member.weight for member in members]))

    def amplitudes(self, t: ArrayLike, derivative: int = 0, extrapolate: bool = False) -> Array:
        if self.device.controls is None:
            raise TypeError("a pulse without controls has no amplitudes; use hamiltonian(t)")
        found = self.solution.amplitudes(t, derivative, extrapolate=extrapolate)
        return self.device.amplitudes(found, derivative)

    def delivered(self, t: ArrayLike, derivative: int = 0, extrapolate: bool = False) -> Array:
        if self.device.line is None:
            return self.amplitudes(t, derivative, extrapolate)
        if derivative:
            raise ValueError(
                f"derivative must be 0 with a drive, whose signals have amplitudes(t, derivative); "
                f"got {derivative}"
            )
        return self.solution.delivered(t, extrapolate=extrapolate) / float(self.device.lengths[0])

    def export(
        self, lift: Callable[[Operators], Operators], size: int, dims: list[int] | None
    ) -> Any:
        """H(t) for QuTiP, with each operator lifted into `size` levels."""
        if size > self.device.size:
            require_memory("to_qutip", 16.0 * (self.solution.amplitudes(0.0).size + 1) * size**2)
        breaks = self.solution.breaks
        warn_if_missable(np.union1d(0.0, self.times), breaks, self.pace(), self.speeds)
        operators, weights = self.parts()
        return as_qobjevo([lift(operator) for operator in operators], weights, breaks, dims)

    def require_matrices(self, name: str, t: ArrayLike) -> None:
        what = f"a dense {name} of {self.size:,} levels at {np.size(t):,} times"
        require_memory(what, 16.0 * np.size(t) * self.size**2)


def integral(function: Callable[[Array], Array], breaks: Array, t: ArrayLike) -> Array:
    """The integral from 0 to each `t` of a function that is polynomial except at `breaks`."""
    times, (points, weights) = np.asarray(t, float), np.polynomial.legendre.leggauss(8)

    def between(start: Array, stop: Array) -> Array:
        half = (stop - start)[..., None] / 2
        return np.asarray(half * function(start[..., None] + half * (1 + points)) @ weights)

    before = np.searchsorted(breaks[1:], times, side="right")
    whole = np.append(0, between(breaks[:-1], breaks[1:]).cumsum())
    return np.asarray(whole[before] + between(breaks[before], times))


def speeds_of(pushed: Array, columns: Array) -> Array:
    """How fast orthonormal `columns` move, apart from a common phase. `pushed` is H·columns."""
    energies = (columns.conj() * pushed).sum((-2, -1), keepdims=True) / columns.shape[-1]
    return np.asarray(np.linalg.norm(pushed - energies * columns, axis=(-2, -1)))
