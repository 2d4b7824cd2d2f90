"""Splines along the coherent states of many particles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import ConvergenceError, Operators, Solution, Solver, Spline
from lieopt.extending import Array
from lieopt_quantum.evolutions.simulation import Verification, verdict
from lieopt_quantum.groups.symmetric import (
    occupations,
    single_states,
    symmetric_hamiltonian,
    veronese,
)
from lieopt_quantum.groups.unitary import eigenphases
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.pulses.splines import quantum_spline
from lieopt_quantum.pulses.waveform import Waveform
from lieopt_quantum.support import checks


@dataclass(frozen=True, eq=False, repr=False)
class CoherentPulse(Spline):
    """A `Pulse` on each of k particles, seen in their symmetric subspace of N dimensions.

    Attributes:
        single_particle: The pulse of one particle. The cost and the distances are its own.
        particles: The number k of particles.
    """

    single_particle: Pulse
    particles: int
    _dims: list[int] | None

    @property
    def times(self) -> Array:
        """The times of the targets, `(j,)`."""
        return self.single_particle.times

    @property
    def fidelities(self) -> Array:
        """The fidelity |⟨ψ|φ⟩|² of the many-particle state to each target, `(j,)`."""
        return self.single_particle.fidelities**self.particles

    @property
    def cost(self) -> float:
        """The cost of the single-particle pulse."""
        return self.single_particle.cost

    def hamiltonian(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """H(t) or a derivative of it, `(*t.shape, N, N)`."""
        return self._lift(self.single_particle.hamiltonian(t, derivative, extrapolate=extrapolate))

    def unitary(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """The propagator U(t) on the symmetric subspace, `(*t.shape, N, N)`."""
        phases, vectors = eigenphases(self.single_particle.unitary(t, extrapolate=extrapolate))
        values, axes = np.linalg.eigh(
            self._lift(vectors * phases[..., None, :] @ vectors.mT.conj())
        )
        return np.asarray(axes * np.exp(1j * values)[..., None, :] @ axes.mT.conj())

    def state(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """The coherent state at `t`, `(*t.shape, N)`."""
        return veronese(self.single_particle.state(t, extrapolate=extrapolate), self.particles)

    def amplitudes(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """The controls' amplitudes or a derivative of them, `(*t.shape, controls)`."""
        return self.single_particle.amplitudes(t, derivative, extrapolate=extrapolate)

    def verify(self, tol: float = 1e-6) -> Verification:
        """Re-simulate the pulse as `Pulse.verify` does, and compare many-particle fidelities."""
        simulated = self.single_particle.verify().fidelities ** self.particles
        return verdict(simulated, self.fidelities, tol)

    def sample(self, rate: float, granularity: int = 1) -> Waveform:
        """The generator's table, as `Pulse.sample` gives it, with many-particle fidelities."""
        waveform = self.single_particle.sample(rate, granularity)
        return waveform._replace(fidelities=waveform.fidelities**self.particles)

    def to_qutip(self) -> Any:
        """H(t) as a QuTiP `QobjEvo` on the symmetric subspace."""
        single = evolution_of(self.single_particle)
        size = len(occupations(single.size, self.particles))
        return single.export(lambda H: Operators.of(self._lift(H.toarray())), size, self._dims)

    def to_arguments(self) -> tuple[Solution, dict[str, Any]]:
        """For `lieopt.save`: the solution, and the arguments that state its problem."""
        solution, arguments = self.single_particle.to_arguments()
        return solution, arguments | {"particles": self.particles, "lifted_dims": self._dims}

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any], solver: Solver) -> CoherentPulse:
        """For `lieopt.load`: the pulse that `solver` finds for the saved `arguments`."""
        particles, dims = arguments.pop("particles"), arguments.pop("lifted_dims")
        single = Pulse.from_arguments(arguments, solver)
        return cls(single.solution, single, particles, dims)

    def _lift(self, matrices: Array) -> Array:
        return symmetric_hamiltonian(matrices, self.particles)

    def __repr__(self) -> str:
        return f"CoherentPulse({self.particles} particles of {self.single_particle!r})"


def coherent_spline(
    initial: Any, times: ArrayLike, targets: Any, *, particles: int, **options: Any
) -> CoherentPulse:
    """A quantum spline that keeps k particles in a coherent state all the way.

    Args:
        initial: A coherent state in the symmetric subspace, `(N,)`, as `veronese` gives.
        times: When to pass the targets, `(j,)`.
        targets: One coherent state for each time, `(j, N)`.
        particles: The number k of particles.
        **options: The keywords of `quantum_spline`, for the single-particle problem.

    Examples:
        >>> up, right = veronese([[1, 0], [1, 1]], 1000)
        >>> pulse = coherent_spline(up, [1, 2], [right, up], particles=1000)
        >>> pulse.state(0.5).shape, pulse.fidelities.round(9)
        ((1001,), array([1., 1.]))
    """
    named = {"initial": initial} | checks.numbered("targets", checks.as_list("targets", targets))
    size = len(checks.as_state("initial", initial))
    states = {name: checks.as_state(name, value, size) for name, value in named.items()}
    singles = [single_states(name, state, particles) for name, state in states.items()]
    for name in ("ensemble", "dissipators"):
        if options.get(name) is not None:
            raise ValueError(f"{name} has no meaning for a state that stays coherent; got one")
    if options.get("noise"):
        raise ValueError("noise must be judged on one particle, with quantum_spline; got some")
    if isinstance(guess := options.get("guess"), CoherentPulse):
        options["guess"] = guess.single_particle

    def lifted(pulse: Pulse) -> CoherentPulse:
        dims = checks.common_dims(checks.dims_of(named))
        return CoherentPulse(pulse.solution, pulse, particles, dims)

    try:
        return lifted(quantum_spline(singles[0], times, singles[1:], **options))
    except ConvergenceError as error:
        error.result = error.result and lifted(error.result)
        raise
