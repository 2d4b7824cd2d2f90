"""Condensing as a formulation: for few controls, and for flows that are not a group's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lieopt import kernels
from lieopt.problems.linear import LinearForm, on_vectors
from lieopt.problems.problem import Problem
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.condensed import meshes
from lieopt.solvers.condensed.iteration import TrustRegionNewton
from lieopt.solvers.formulation import Formulation, Outcome, Start
from lieopt.solvers.monitor import Monitor, Status
from lieopt.support.arrays import Array
from lieopt.transcription.constraints import COLD_GAP, WARM_GAP

_LARGEST_WHOLE = 8  # a group's dimension up to which its geodesics make the better first guesses
_MOST_UNKNOWNS = 800  # beyond this, and beyond the group's dimension squared, stages are faster
_MOST_TARGETS = 24  # the work is cubic in them, where multiple shooting's is linear
_FIRST = 3.0  # radians, of the first pulse: at rest the gradient often vanishes, by symmetry
_AT_REST = 1e-6  # radians, of a pulse that only breaks a tie
_FAINT, _LOOSE = 0.3, 0.3  # a pulse and a relaxation at which the targets are hardly felt
# After a stranded start: stronger pulses, under targets too firm to let them fall back to rest
_RETRIES = ((9.0, 1e-7), (18.0, 1e-8))
_STRONGEST = 14.0  # radians, of a search's pulses: enough to land on any branch of a phase
_LARGE = 64  # coordinates, beyond which a retry must be stronger still to get away from rest
_SMALL = 3  # coordinates, beyond which the flows are several times faster in Numba
_HARMONICS = 3  # for each target
_IDLE, _DISTANT = (
    1e-4,
    0.01,
)  # the energy's share of the cost, and a miss, of a pulse that hardly tried


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Amplitudes that are a sum of sines, and vanish at the ends."""

    duration: float
    weights: Array

    def amplitudes(self, t: Array) -> Array:
        angles = np.outer(t, np.pi / self.duration * np.arange(1, len(self.weights) + 1))
        return np.asarray(np.sin(angles) @ self.weights)

    def element(self, t: Array) -> Array:
        raise NotImplementedError("a condensed solve reads only the amplitudes")


class Condensed(Formulation):
    """The amplitudes are the only unknowns, and only the vectors that matter are carried."""

    problem: LinearForm

    def descent(self, scheme: Scheme, start: Start) -> TrustRegionNewton:
        if not isinstance(scheme, Magnus):
            raise ValueError(f"scheme must be Magnus() for a LinearProblem; got {scheme!r}")
        if self.problem.dynamics.size > _SMALL:
            kernels.settle()
        mesh = meshes.first_mesh(self.problem, start.path)
        gap = WARM_GAP if isinstance(start.path, Trajectory) else COLD_GAP
        return TrustRegionNewton(mesh, scheme.tol, start.path, start.relaxation, gap)

    def starts(self, scheme: Scheme, monitor: Monitor, outcomes: list[Outcome]) -> Iterator[Start]:
        if self.problem.dynamics.is_fully_actuated:
            # From rest the way is open, and unlike a random pulse rest depends on no basis.
            yield Start(self._pulse(np.random.default_rng(0), _AT_REST))
            if outcomes[0].failure is None and not self._is_stranded(outcomes[0]):
                return
        if len(self.problem.residuals[0].times) > 1:
            # Loose targets let the pulse choose its way round to each, before they pin it down.
            yield Start(self._pulse(np.random.default_rng(0), _FAINT), _LOOSE)
        yield Start(self._pulse(np.random.default_rng(0), _FIRST))
        large = max(1.0, self.problem.dynamics.size / _LARGE)
        for seed, (strength, relaxation) in enumerate(_RETRIES, 1):
            if all(map(self._is_stranded, outcomes)):
                yield Start(
                    self._pulse(np.random.default_rng(seed), strength * large),
                    relaxation / large**3,
                )

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        relaxation = _LOOSE * 10 ** rng.uniform(-3, 0) if index % 3 == 1 else None
        return Start(self._pulse(rng, _STRONGEST * rng.uniform(0.2, 1) ** 2), relaxation)

    def _pulse(self, rng: np.random.Generator, strength: float) -> Harmonics:
        """Random amplitudes that turn by about `strength` radians between targets."""
        times, m = np.unique(self.problem.residuals[0].times), self.problem.dynamics.width
        harmonics = np.arange(_HARMONICS * len(times))[:, None] / len(times)
        weights = rng.normal(size=(len(harmonics), m)) / (1 + harmonics)
        return Harmonics(times[-1], weights * strength * np.sqrt(len(times)) / times[-1])

    def _is_stranded(self, outcome: Outcome) -> bool:
        """Whether a target was out of reach, or was left far away by a pulse that hardly tried."""
        if outcome.failure is not None:
            return outcome.status is Status.OUT_OF_REACH
        solution = outcome.solution
        return solution.distances.max() > _DISTANT and solution.energy < _IDLE * solution.cost


def condensed_form(problem: object, scheme: Scheme) -> LinearForm | None:
    """A problem on a group as a linear one, where that is possible and the faster way."""
    if not (isinstance(problem, Problem) and isinstance(scheme, Magnus)):
        return None
    if problem.controls is None or len(problem.times) > _MOST_TARGETS:
        return None
    dim = problem.group.dim
    if dim <= max(_LARGEST_WHOLE, len(problem.controls)) or (form := on_vectors(problem)) is None:
        return None
    return form if meshes.first_unknowns(form) <= max(_MOST_UNKNOWNS, dim**2) else None
