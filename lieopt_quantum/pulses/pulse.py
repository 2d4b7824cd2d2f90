"""The result of a quantum spline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Limit, Solution, Solver, Spline, solve
from lieopt.extending import Array, frozen
from lieopt_quantum.devices.members import operators_of
from lieopt_quantum.evolutions import simulation
from lieopt_quantum.evolutions.base import Evolution
from lieopt_quantum.evolutions.filter_function import filter_function
from lieopt_quantum.evolutions.linear import LinearEvolution
from lieopt_quantum.goals.scores import Own
from lieopt_quantum.pulses.records import plain
from lieopt_quantum.pulses.tasks import Task
from lieopt_quantum.pulses.waveform import Waveform, sample_times
from lieopt_quantum.support import checks


@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Spline):
    """A time-dependent Hamiltonian with its evolution. It is immutable and picklable.

    Every function of time takes a scalar or an array `t` and puts its shape first. With
    `extrapolate=True` the Hamiltonian is constant beyond the ends.
    """

    _evolution: Evolution
    _arguments: dict[str, Any]
    _time_cost: float = 0.0
    _member: int | None = None
    _replaced: dict[str, Any] | None = None

    @property
    def times(self) -> Array:
        """The times of the targets, `(j,)`."""
        return frozen(self._evolution.times)

    @property
    def cost(self) -> float:
        """The minimised cost.

        It sums `energy`, distance²/(2σ²) for each target with σ > 0, and the terms of `penalty` and
        `time_cost`.
        """
        return super().cost + self._time_cost * float(self.times[-1])

    @property
    def distances(self) -> Array:
        """The distance to each target, `(j,)`; for an ensemble, the members' root mean square.

        The miss that `noise` is expected to add is included, except in `members` and after `on`.
        """
        return self._evolution.misses()

    @property
    def fidelities(self) -> Array:
        """The fidelity to each target under the exact flow of `hamiltonian`, `(j,)`.

        For states it is Uhlmann's, |⟨ψ|φ⟩|² if they are pure. For gates it is the process fidelity,
        |tr U†G|²/k² in a closed system. For an ensemble it is the members' mean.
        """
        return self._evolution.fidelities()

    @property
    def noise_infidelities(self) -> Array:
        """For each `Noise`, the mean infidelity that it adds at the last time, to second order.

        `fidelities` do not include it. For an ensemble it is the members' mean.
        """
        return self._evolution.noise_infidelities()

    @property
    def phases(self) -> Array:
        """The coefficients a of `up_to` at which each gate is reached, `(j, len(up_to))`."""
        return self._evolution.phases()

    @property
    def members(self) -> tuple[Pulse, ...]:
        """This pulse on each member of the `ensemble`. Each keeps the whole ensemble's cost."""
        members = enumerate(self._evolution.members())
        return tuple(replace(self, _evolution=each, _member=index) for index, each in members)

    def hamiltonian(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """H(t) or a derivative of it, `(*t.shape, n, n)`."""
        self._evolution.require_matrices("hamiltonian", t)
        return self._evolution.hamiltonian(t, derivative, extrapolate)

    def unitary(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """U(t), with U̇ = −iHU and U(0) = 1, `(*t.shape, n, n)`."""
        self._evolution.require_matrices("unitary", t)
        return self._evolution.unitary(t, extrapolate)

    def state(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """The state U(t)ψ₀, of unit norm, `(*t.shape, n)`.

        With dissipators or a mixed state it is a density matrix, `(*t.shape, n, n)`.
        """
        if self._evolution.is_gate:
            way = "unitary(t) @ your_state"
            if self._evolution.is_open:
                way = "to_qutip() and qutip.mesolve on your state"
            raise TypeError(f"a gate spline has no state; use {way}")
        return self._evolution.state(t, extrapolate)

    def amplitudes(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """The amplitudes u(t) or a derivative, `(*t.shape, controls)`; or a `drive`'s signals."""
        return self._evolution.amplitudes(t, derivative, extrapolate)

    def delivered(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """The controls' coefficients in H, `(*t.shape, controls)`: what a `drive` makes of u."""
        return self._evolution.delivered(t, 0, extrapolate)

    def filter_function(self, operator: Any, frequencies: ArrayLike) -> Array:
        """F(ω), such that a `Noise` of spectrum S on `operator` adds the infidelity ∫S·F dω/π.

        For a gate on all n levels and a traceless B it is ‖∫e^{iωt}U†BU dt‖²/n.

        Args:
            operator: The noisy operator B, or the index of a control whose gain is noisy.
            frequencies: The angular frequencies ω, of any shape.
        """
        return filter_function(
            self._evolution, operator, checks.as_real("frequencies", frequencies)
        )

    def on(self, *, drift: Any = None, controls: Any = None, dissipators: Any = None) -> Pulse:
        """This pulse's amplitudes on a device with the given parts replaced. It solves nothing.

        The `fidelities`, `distances`, `phases` and all functions of time are the new device's. The
        `cost`, the `energy` and the `limits` stay those of the solve. Of an ensemble it takes the
        nominal device, so use `members` for the others.
        """
        old = self._evolution
        given = {"drift": drift, "controls": controls, "dissipators": dissipators}
        self.amplitudes(0.0)  # without controls there is nothing to replay
        changes = {key: checks.listed(value) for key, value in given.items() if value is not None}
        shown = old.nominal().changed("", changes, float(self.times[-1]))
        named = checks.dims_of(operators_of("", changes))
        dims = checks.common_dims(({"the pulse": old.dims} if old.dims else {}) | named)
        parts = old.device, shown, None, shown.is_open, dims, old.bath
        evolution = LinearEvolution(old.solution, *parts, is_solved_for=False)
        return replace(
            self, _evolution=evolution, _replaced=(self._replaced or {}) | plain(changes)
        )

    def verify(self, tol: float = 1e-6) -> simulation.Verification:
        """Re-simulate `hamiltonian` with SciPy's DOP853, which shares nothing with the solver.

        It calls your own drift, dissipators and coefficients, and sends the signals of a `drive`
        through your own filters. Features down to 1e-4 of the duration are found.

        Args:
            tol: How far the fidelities may be from the reported ones.
        """
        return simulation.verdict(self._evolution.resimulated(), self.fidelities, tol)

    def sample(self, rate: float, granularity: int = 1) -> Waveform:
        """The table for a waveform generator that holds each sample for 1/`rate`.

        Each sample is the amplitude at the middle of its period. If the pulse ends within the
        last period, that sample is scaled to the same area, and the last target is judged when
        the table has been played. The held samples of a `drive` pass its line.

        Args:
            rate: The number of samples in a unit of time.
            granularity: Zeros follow the pulse, up to a multiple of this many samples. The device
                goes on evolving while they play, and the fidelities include that.
        """
        evolution, end = self._evolution, self.times[-1]
        starts, shares = sample_times(rate, end, granularity)
        middles = np.minimum(starts + shares / (2 * rate), end)
        amplitudes = self.amplitudes(middles) * shares[:, None]
        if (bounds := evolution.device.bounds) is not None:
            amplitudes = np.clip(amplitudes, *bounds.T)
        times = np.where(self.times == end, max(end, len(starts) / rate), self.times)
        return Waveform(starts, amplitudes, evolution.played(starts, amplitudes, times))

    def to_qutip(self) -> Any:
        """H(t) as a QuTiP `QobjEvo`, with the inputs' `dims`. It is constant beyond the ends.

        Any dissipators go to `mesolve` beside it.

        An adaptive integrator can step over a pulse that idles before it acts, or over a short
        feature of the device. Such a pulse gives a warning with the `max_step` to set. So that
        `sesolve` cannot leap from an idle start to beyond the end even without it, those pulses
        gain a global phase there.
        """
        return self._evolution.export(lambda each: each, self._evolution.size, self._evolution.dims)

    def to_arguments(self) -> tuple[Solution, dict[str, Any]]:
        """For `lieopt.save`: the solution, and the arguments that state its problem."""
        own = {"time_cost": self._time_cost, "member": self._member, "on": self._replaced}
        return self.solution, self._arguments | own

    def varying_operators(self, t: Array) -> list[Array]:
        """For `lieopt.save`: values of your functions that the engine's problem does not show."""
        evolution = self._evolution
        fits = [] if evolution.device.controls is None else evolution.nominal().fits
        found = [fit(t) for fit in fits]
        for each in evolution.members() or [evolution]:
            targets = each.targets
            goals = (targets.scored(j, self.times, 0.0, each.is_open) for j in targets.objectives)
            own = [(goal.score, goal.initial) for goal in goals if isinstance(goal.score, Own)]
            found += [score.values(score.probes(first))[:, None, None] for score, first in own]
        return found

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any], solver: Solver) -> Pulse:
        """For `lieopt.load`: the pulse that `solver` finds for the saved `arguments`."""
        price = arguments.pop("time_cost")
        member, replaced = arguments.pop("member"), arguments.pop("on", None)
        task = Task.from_arguments(arguments)
        setup = task.setup()
        solution = solve(setup.problem, scheme=task.scheme, solver=solver)
        pulse = Pulse(solution, setup.evolution(solution), task.arguments(setup), price)
        pulse = pulse if member is None else pulse.members[member]
        return pulse if replaced is None else pulse.on(**replaced)

    def __repr__(self) -> str:
        kind = "gates" if self._evolution.is_gate else "targets"
        return f"Pulse({self._evolution.size} levels, {len(self.times)} {kind}, {self._summary()})"


def evolution_of(pulse: Pulse) -> Evolution:
    return pulse._evolution  # noqa: SLF001


def limits_of(pulse: Pulse) -> list[Limit]:
    return list(pulse.to_arguments()[1]["limits"])
