"""Multiple shooting on one mesh, and on to the next."""

from typing import Any

import numpy as np

from lieopt.linalg.krylov import Krylov
from lieopt.linalg.riccati import Riccati
from lieopt.linalg.valley import INSIGNIFICANT
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Path
from lieopt.solvers.descent import Descent, Errors
from lieopt.solvers.interior.iteration import FIRM
from lieopt.solvers.monitor import Stop
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, is_zero
from lieopt.support.errors import DomainError, Status
from lieopt.transcription.accuracy import piece_errors
from lieopt.transcription.bubbles import bubble_slopes
from lieopt.transcription.iterate import Iterate
from lieopt.transcription.multiple_shooting import MultipleShooting

_MOST_RELAXED = 0.1  # the cap on the first relaxation; a target is then about as stiff as the curve
_UNSEEN = 0.005  # a piece's negligible error in χ²/2: a move by a tenth of a standard deviation
_BALANCE = 20  # the factor by which a chain of geodesics' misses outweigh its energy at first


class OnStages(Descent[MultipleShooting]):
    """The descent of multiple shooting from a `path`, on one mesh.

    `linear_solver` is that of the `Plan`. The other arguments are those of `Descent`.
    """

    def __init__(
        self,
        mesh: Mesh,
        linear_solver: str | None,
        path: Path,
        relaxation: float | None,
        gap: float,
        error: float = np.inf,
    ) -> None:
        self.adaptive, program = isinstance(mesh, ExactMesh), MultipleShooting(mesh)
        self._linear_solver, self.start = linear_solver, (path, relaxation, gap)
        iterate = program.sample(path)
        self.solver = (Krylov if linear_solver == "krylov" else Riccati)(program)
        super().__init__(
            self.solver, iterate, mesh.tol, relaxation, gap, error if self.adaptive else 0.0
        )

    @property
    def mesh(self) -> Mesh:
        return self.program.mesh

    def errors(self) -> Errors:
        iterate, duals, scale = self.iterate, self.duals, self.scale
        work = duals.work(iterate.values) + np.vdot(duals.costates, iterate.defects)
        pieces = piece_errors(iterate, duals, bubble_slopes(iterate, duals))
        if self.program.streams:  # the cost is then half of a χ², whose small changes mean nothing
            pieces = np.where(pieces > _UNSEEN, pieces, 0.0)
        noise = self.program.noise(iterate, duals)
        forgone = INSIGNIFICANT * self.solver.valley.is_entered
        return Errors(pieces / scale, abs(work) / scale, noise / scale, forgone / scale)

    def refined(self, problem: GroupProblem, excess: Array, error: float, stop: Stop) -> "OnStages":
        assert isinstance(self.mesh, ExactMesh)
        path, gap = self.program.trajectory(self.iterate), self.optimiser.barrier.gap
        mesh = self.mesh.of(problem).refined(path.coefficients, excess)
        is_again = stop.status is Status.INFEASIBLE
        relaxation = FIRM if is_again else self.duals.relaxation * self.duals.is_relaxed
        try:
            fine = OnStages(mesh, self._linear_solver, path, relaxation, gap, error)
        except DomainError:  # between the old samples, the path has left a term's domain
            return OnStages(mesh, self._linear_solver, *self.start)
        fine.inherit(self)
        if is_again and gap:
            fine.optimiser.restoration.last_miss = np.inf
        return fine

    def solution(self, iterate: Iterate, solved: bool) -> Solution:
        is_missed = not solved and self.optimiser.restoration.nearest is not None
        if self.mesh.dynamics.tracks_points or is_missed:
            # Nodes that only stand for points, or that the pieces miss, would mislead.
            is_apart = not is_zero(iterate.defects[:, : self.mesh.group.dim])
            iterate = iterate.program.joined(iterate) if is_apart else iterate
        return super().solution(iterate, solved)

    def inherit(self, coarse: Any) -> None:
        super().inherit(coarse)
        group, mesh, old, d = self.mesh.group, self.mesh, coarse.mesh, self.mesh.group.dim
        # Between targets the costate is carried by the flow.
        pieces, costates = np.searchsorted(old.breaks[1:-1], mesh.breaks[1:]), self.duals.costates
        carried = slice(d + mesh.problem.carried)
        costates[:, carried] = (
            mesh.problem.dearer_than(old.problem) * coarse.duals.costates[pieces, carried]
        )
        if (new := old.breaks[pieces + 1] > mesh.breaks[1:]).any():
            pieces = pieces[new]
            s = (mesh.breaks[1:][new] - old.breaks[pieces]) / old.lengths[pieces]
            here = old.from_reference(coarse.iterate.coefficients, pieces, s)
            onward = group.inverse(here @ coarse.iterate.flow.exit[pieces])
            costates[new, :d] = group.conjugate_dual(onward, costates[new, :d])
        self.duals.has_stepped &= self.program.boundary.linear
        self.start = coarse.start

    def _first_relaxation(self, iterate: Iterate, squared_misses: Array) -> float:
        program = iterate.program
        jumps = (iterate.defects[:, program.group.dim :] ** 2).sum(1)
        energy = (
            abs(iterate.energy) + 10 * float(program.scales.defect_weights @ jumps)
        ) / program.stiffness
        return min(_MOST_RELAXED, float(squared_misses.sum()) / (_BALANCE * energy + 1e-300))
