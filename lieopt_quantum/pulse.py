"""The result of a quantum spline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Spline
from lieopt_quantum import simulation
from lieopt_quantum.checks import Array, require_memory
from lieopt_quantum.device import Device, mean_level
from lieopt_quantum.export import as_qobjevo, warn_if_idle

_GAUSS = np.polynomial.legendre.leggauss(7)


@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Spline):
    """A time-dependent Hamiltonian with its evolution. It is immutable and picklable.

    Every function of time takes a scalar or an array `t` and puts its shape first. With
    `extrapolate=True` the Hamiltonian is constant beyond the ends.
    """

    _device: Device
    _frame: Array | None
    """Orthonormal columns that span the space in which the problem was solved."""
    _initial: Array | None
    """ψ₀ in that space, or `None` for gates."""
    _levels: tuple[float, float]
    """The multiple of the identity that the ends add to H, at the first and the last time."""
    _dims: list[int] | None

    @property
    def times(self) -> Array:
        """The times of the targets, `(j,)`."""
        return self._solution.problem.times

    @property
    def fidelities(self) -> Array:
        """|⟨ψ|φ⟩|², or |tr U†G|²/n² for gates, under the exact flow of `hamiltonian`, `(j,)`."""
        unitaries = self._solution.flow(self.times)
        return simulation.fidelities(unitaries @ self._start, self._goals)

    def hamiltonian(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """H(t) or a derivative of it, `(*t.shape, n, n)`."""
        self._require_matrices("hamiltonian", t)
        return self._embed(self._small_hamiltonian(t, derivative, extrapolate))

    def unitary(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """U(t), with U̇ = −iHU and U(0) = 1, `(*t.shape, n, n)`."""
        self._require_matrices("unitary", t)
        small = self._small_unitary(t, extrapolate)
        if self._frame is None:
            return small
        return self._embed(small - np.eye(small.shape[-1])) + np.eye(len(self._frame))

    def state(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """U(t)ψ₀, of unit norm, `(*t.shape, n)`."""
        if self._initial is None:
            raise TypeError("a gate spline has no state; use unitary(t) @ your_state")
        require_memory(f"state at {np.size(t):,} times", 16.0 * np.size(t) * self._size)
        states = self._small_unitary(t, extrapolate) @ self._initial
        return np.asarray(states if self._frame is None else states @ self._frame.T)

    def amplitudes(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """The controls' amplitudes u(t) or a derivative of them, `(*t.shape, controls)`."""
        if self._device.controls is None:
            raise TypeError("a pulse without controls has no amplitudes; use hamiltonian(t)")
        return (
            self._solution.amplitudes(t, derivative, extrapolate=extrapolate) / self._device.lengths
        )

    def verify(self, tol: float = 1e-6) -> simulation.Verification:
        """Re-simulate `hamiltonian` with SciPy's DOP853, which shares nothing with the solver.

        Args:
            tol: How far the fidelities may be from the reported ones.
        """
        reached = simulation.integrate(
            lambda t: self._small_hamiltonian(t, 0, True),
            self._solution.breaks,
            self.times,
            self._start,
        )
        return simulation.Verification._of(
            simulation.fidelities(reached, self._goals), self.fidelities, tol
        )

    def sample(self, rate: float) -> simulation.Waveform:
        """The table for a waveform generator that holds each sample for 1/`rate`.

        Each sample is the amplitude at the middle of its period.
        """
        starts, middles = simulation.sample_times(rate, self.times[-1], self._start.size)
        amplitudes = self.amplitudes(middles)
        reached = simulation.hold(
            self._small_hamiltonian(middles, 0, False), starts, self.times, self._start
        )
        return simulation.Waveform(starts, amplitudes, simulation.fidelities(reached, self._goals))

    def to_qutip(self) -> Any:
        """H(t) as a QuTiP `QobjEvo`, with the inputs' `dims`. It is constant beyond the ends.

        An adaptive integrator can step over a pulse that idles before it acts. Such a pulse gives
        a warning with the `max_step` to set. So that `sesolve` cannot leap from an idle start to
        beyond the end even without it, those pulses gain a global phase there.
        """
        return self._export(self._embed, self._size, self._dims)

    def _export(self, embed: Any, size: int, dims: list[int] | None) -> Any:
        operators = self._device.operators()
        require_memory("to_qutip", 16.0 * len(operators) * size**2)
        warn_if_idle(*self._top_speeds())
        return as_qobjevo(
            [embed(operator) for operator in operators], self._weights, self._solution.breaks, dims
        )

    def _top_speeds(self) -> tuple[Array, Array]:
        """0 and the distinct times, and about how fast the state moves at most between them."""
        knots, breaks = np.union1d(0.0, self.times), self._solution.breaks
        t = breaks[:-1, None] + np.diff(breaks)[:, None] * [0.2, 0.5, 0.8]
        states = self._solution.element(t) @ self._start
        pushed = self._small_hamiltonian(t, 0, False) @ states
        energies = (states.conj() * pushed).sum((-2, -1), keepdims=True) / self._start.shape[1]
        speeds = np.linalg.norm(pushed - energies * states, axis=(-2, -1)).max(1)
        return knots, np.maximum.reduceat(speeds, np.searchsorted(breaks, knots[:-1]))

    def _weights(self, t: float) -> Array:
        """What multiplies each of the device's `operators` in H(t)."""
        last = 1.0 if self._device.controls is not None else self._mean_level(np.asarray(t))
        return np.append(self._solution.amplitudes(t, extrapolate=True), last)

    @property
    def _size(self) -> int:
        return len(self._device.drift if self._frame is None else self._frame)

    @property
    def _start(self) -> Array:
        """What U acts on, as columns."""
        return self._device.group.identity if self._initial is None else self._initial[:, None]

    @property
    def _goals(self) -> Array:
        return self._solution.problem.targets.reshape(-1, *self._start.shape)

    def _require_matrices(self, name: str, t: ArrayLike) -> None:
        what = f"a dense {name} of {self._size:,} levels at {np.size(t):,} times"
        require_memory(what, 16.0 * np.size(t) * self._size**2)

    def _embed(self, matrices: Array) -> Array:
        return matrices if self._frame is None else self._frame @ matrices @ self._frame.conj().T

    def _small_hamiltonian(self, t: ArrayLike, derivative: int, extrapolate: bool) -> Array:
        device = self._device
        if device.controls is not None:
            added = np.tensordot(
                self.amplitudes(t, derivative, extrapolate=extrapolate), device.controls, 1
            )
            return added if derivative else added + device.drift
        traceless = 1j * device.group.hat(
            self._solution.amplitudes(t, derivative, extrapolate=extrapolate)
        )
        level = self._mean_level(np.asarray(t, float), derivative)
        return np.asarray(traceless + level[..., None, None] * device.group.identity)

    def _mean_level(self, t: Array, derivative: int = 0) -> Array:
        """tr H / n, or a derivative of it where there are no controls."""
        device, end, (first, last) = self._device, self.times[-1], self._levels
        if derivative:
            return np.asarray((derivative == 1) * (t >= 0) * (t <= end) * (last - first) / end)
        level = mean_level(device.drift) + np.interp(t, [0, end], [first, last])
        if device.controls is not None:
            level = level + self.amplitudes(t, extrapolate=True) @ mean_level(device.controls)
        return np.asarray(level)

    def _small_unitary(self, t: ArrayLike, extrapolate: bool) -> Array:
        special = self._solution.element(t, extrapolate=extrapolate)
        times, breaks = np.asarray(t, float), self._solution.breaks

        def integral(start: Array, stop: Array) -> Array:
            half = (stop - start)[..., None] / 2
            return np.asarray(
                half * self._mean_level(start[..., None] + half * (1 + _GAUSS[0])) @ _GAUSS[1]
            )

        before = np.searchsorted(breaks[1:], times, side="right")
        phases = np.append(0, integral(breaks[:-1], breaks[1:]).cumsum())[before]
        phases = phases + integral(breaks[before], times)
        return np.asarray(special * np.exp(-1j * phases)[..., None, None])

    def __repr__(self) -> str:
        kind = "gates" if self._initial is None else "targets"
        return f"Pulse({self._size} levels, {len(self.times)} {kind}, {self._summary()})"
