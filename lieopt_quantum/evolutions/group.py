"""The evolution of a pulse that was solved as a curve in SU(n)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Operators, Solution
from lieopt.extending import Array, require_memory
from lieopt_quantum.devices.device import Device
from lieopt_quantum.evolutions import simulation
from lieopt_quantum.evolutions.base import Evolution, integral, speeds_of
from lieopt_quantum.goals.targets import GateTargets, Targets
from lieopt_quantum.support.checks import traceless
from lieopt_quantum.support.operators import level_of


@dataclass(eq=False)
class GroupEvolution(Evolution):
    """The evolution that a curve in SU(n) describes.

    Attributes:
        frame: Orthonormal columns that span the space in which the problem was solved.
        levels: The multiples of the identity that the given ends add to H, at 0 and at the end.
    """

    solution: Solution
    device: Device
    targets: Targets
    frame: Array | None
    levels: tuple[float, float]
    dims: list[int] | None

    def __post_init__(self) -> None:
        self.times, self.is_open = self.solution.problem.times, False
        self.bath = self.ensemble = None
        self.is_gate, rows = isinstance(self.targets, GateTargets), self.targets.initial
        self.size = self.device.size if self.frame is None else len(self.frame)
        self._start = (rows if self.frame is None else rows @ self.frame.conj()).T
        self._goals = self.solution.problem.targets.reshape(-1, *self._start.shape)

    def hamiltonian(self, t: ArrayLike, derivative: int, extrapolate: bool) -> Array:
        return self._embed(self.small_hamiltonian(t, derivative, extrapolate))

    def unitary(self, t: ArrayLike, extrapolate: bool) -> Array:
        small = self._small_unitary(t, extrapolate)
        if self.frame is None:
            return small
        return self._embed(small - np.eye(small.shape[-1])) + np.eye(len(self.frame))

    def state(self, t: ArrayLike, extrapolate: bool) -> Array:
        require_memory(f"state at {np.size(t):,} times", 16.0 * np.size(t) * self.size)
        states = (self._small_unitary(t, extrapolate) @ self._start)[..., 0]
        return np.asarray(states if self.frame is None else states @ self.frame.T)

    def fidelities(self) -> Array:
        return _fidelities(self.solution.flow(self.times) @ self._start, self._goals)

    def distances(self, t: Array) -> Array:
        problem, elements = self.solution.problem, self.solution.element(t)
        residuals = [
            problem.mismatch.residual(elements, np.array([y] * len(t))) for y in problem.targets
        ]
        return np.asarray(np.linalg.norm(residuals, axis=-1).T)

    def resimulated(self) -> Array:
        def slope(t: float, columns: Array) -> Array:
            return np.asarray(-1j * traceless(self.small_hamiltonian(t, 0, True)) @ columns)

        reached = simulation.integrate(slope, self.solution.breaks, self.times, self._start)
        reached = reached if self.frame is None else self.frame @ reached
        return _fidelities(reached, self.targets.rows.mT)

    def parts(self) -> tuple[list[Operators], Callable[[float], Array]]:
        operators = self.device.operators()
        if self.frame is not None:
            operators = [Operators.of(self._embed(each.toarray())) for each in operators]
        return operators, self._weights

    def speeds(self, t: Array) -> Array:
        columns = self.solution.element(t) @ self._start
        return speeds_of(self.small_hamiltonian(t, 0, False) @ columns, columns)

    def small_hamiltonian(self, t: ArrayLike, derivative: int, extrapolate: bool) -> Array:
        """H or a derivative of it, in the basis of the `frame`."""
        device = self.device
        if device.controls is not None:
            return device.hamiltonian(self.amplitudes(t, derivative, extrapolate), derivative)
        coordinates = self.solution.amplitudes(t, derivative, extrapolate=extrapolate)
        level = self._mean_level(np.asarray(t, float), derivative)[..., None, None]
        return np.asarray(1j * device.group.hat(coordinates) + level * device.group.identity)

    def _weights(self, t: float) -> Array:
        """What multiplies each of the device's `operators` in H(t)."""
        last = 1.0 if self.device.controls is not None else self._mean_level(np.asarray(t))
        return np.append(self.solution.amplitudes(t, extrapolate=True), last)

    def _embed(self, matrices: Array) -> Array:
        return matrices if self.frame is None else self.frame @ matrices @ self.frame.conj().T

    def _mean_level(self, t: Array, derivative: int = 0) -> Array:
        """The mean level tr H / n. Its derivatives are valid only without controls."""
        device, end, (first, last) = self.device, self.times[-1], self.levels
        if derivative:
            return np.asarray((derivative == 1) * (t >= 0) * (t <= end) * (last - first) / end)
        level = level_of(device.drift) + np.interp(t, [0, end], [first, last])
        if device.controls is not None:
            level = level + self.amplitudes(t, extrapolate=True) @ level_of(device.controls)
        return np.asarray(level)

    def _small_unitary(self, t: ArrayLike, extrapolate: bool) -> Array:
        special = self.solution.element(t, extrapolate=extrapolate)
        phases = integral(self._mean_level, self.solution.breaks, t)
        return np.asarray(special * np.exp(-1j * phases)[..., None, None])


def _fidelities(reached: Array, goals: Array) -> Array:
    """The squared mean overlap of matching columns, for stacks `(j, n, columns)`."""
    overlaps = (goals.conj() * reached).sum((1, 2)) / goals.shape[2]
    return np.asarray(np.minimum(abs(overlaps) ** 2, 1.0))
