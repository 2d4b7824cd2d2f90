"""Single shooting as a formulation: for few controls, and for flows that are not a group's."""

from collections.abc import Iterator

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.formulation import Formulation, Start, needs_restart
from lieopt.solvers.guesses.harmonics import Harmonics
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.single_shooting import meshes
from lieopt.solvers.single_shooting.descent import OnAmplitudes
from lieopt.solvers.solution import Solution

# The strengths of first pulses, in radians between targets
_AT_REST = 1e-6  # it only breaks a tie
_FIRST = 3.0  # at 1, one in twenty of the yardstick's pulses ends in a higher minimum
_GENTLE = 1.0
_STRONGEST = 14.0  # in a search: enough to reach any branch of a phase
_FAINT, _LOOSE = 0.3, 0.3  # a strength and a relaxation at which the targets are hardly felt
# Strengths and relaxations of restarts, whose targets are too firm to let a pulse return to rest.
_RETRIES = ((9.0, 1e-7), (18.0, 1e-8))
_LARGE = 64  # coordinates, beyond which a retry must be stronger still to get away from rest
_SECONDS = 1.2e-3, 3e-8, 1e-6  # of an iteration: fixed, per Hessian entry, and per flow entry
_HARMONICS = 3  # for each target; with 1, as many pulses end higher as lower


class AmplitudesAlone(Formulation):
    """Single shooting, whose only unknowns are the amplitudes. It carries only needed vectors."""

    problem: LinearForm

    def descent(self, scheme: Scheme, start: Start) -> OnAmplitudes:
        assert isinstance(scheme, Magnus)
        mesh = meshes.first_mesh(self.problem, start.path)
        return OnAmplitudes(mesh, scheme.tol, start.path, start.relaxation, self.gap(start.path))

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        if self.problem.dynamics.is_fully_actuated:
            # With all controls a descent can leave rest, which unlike a random pulse needs no
            # basis.
            yield Start(self._pulse(np.random.default_rng(0), _AT_REST))
            if found[0].status.solved and not needs_restart(found[0]):
                return
        if len(self.problem.residuals[0].times) > 1:
            # Loose targets let the pulse choose its way round to each, before they pin it down.
            yield Start(self._pulse(np.random.default_rng(0), _FAINT), _LOOSE)
        if (line := self.problem.dynamics.line) is not None and line.coefficients is not None:
            # A line's map may be far steeper for a strong pulse, and overshoot by whole turns.
            yield Start(self._pulse(np.random.default_rng(0), _GENTLE))
        yield Start(self._pulse(np.random.default_rng(0), _FIRST))
        large = max(1.0, self.problem.dynamics.size / _LARGE)
        for seed, (strength, relaxation) in enumerate(_RETRIES, 1):
            if all(map(needs_restart, found)):
                pulse = self._pulse(np.random.default_rng(seed), strength * large)
                yield Start(pulse, relaxation / large**3)

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        relaxation = _LOOSE * 10 ** rng.uniform(-3, 0) if index % 3 == 1 else None
        return Start(self._pulse(rng, _STRONGEST * rng.uniform(0.2, 1) ** 2), relaxation)

    def effort(self, minimum: Solution) -> float:
        mesh, dynamics = minimum.path.mesh, self.problem.dynamics
        assert isinstance(mesh, LinearMesh)
        unknowns = mesh.count * (mesh.basis.size - mesh.basis.joins) * dynamics.width
        flow = mesh.count * mesh.steps * dynamics.members * dynamics.size**2
        return float(np.dot(_SECONDS, [1, unknowns**2, flow]))

    def _pulse(self, rng: np.random.Generator, strength: float) -> Harmonics:
        """Random amplitudes that turn by about `strength` radians between targets."""
        times, m = np.unique(self.problem.residuals[0].times), self.problem.dynamics.width
        harmonics = np.arange(_HARMONICS * len(times))[:, None] / len(times)
        weights = rng.normal(size=(len(harmonics), m)) / (1 + harmonics)
        fixed = list(self.problem.fixed.values()) or [np.zeros(m)]
        reach = np.outer([-1, 1], np.full(m, _STRONGEST * len(times) / times[-1]))
        middle = self.problem.clip(reach).mean(0)  # a pulse on its bound is at a false minimum
        ends = np.array([fixed[0], fixed[-1]]) + middle
        stop = times[-1] - self.problem.dynamics.settle
        weights *= strength * np.sqrt(len(times)) / stop
        return Harmonics(stop, ends, weights, self.problem.clip)
