"""Sparse shooting on one mesh, and on to the next."""

import numpy as np

from lieopt.linalg.quasi_newton import QuasiNewton
from lieopt.problems.linear import LinearForm
from lieopt.schemes.basis import make_basis
from lieopt.schemes.diagonals import Diagonals
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.magnus import BOUNDED_BASIS
from lieopt.schemes.pieces import Path, subdivide
from lieopt.solvers.descent import Descent, Errors
from lieopt.solvers.monitor import Monitor, Stop
from lieopt.solvers.plan import GOAL_TOL
from lieopt.support.arrays import Array
from lieopt.support.errors import Status
from lieopt.support.parallel import one_thread
from lieopt.transcription.sparse_shooting import Point, SparseShooting

ROUGH_FLOW, _FINE_FLOW = 2e-2, 1e-3  # errors, over the distance: on the first mesh, and later
_FINER = 1.5  # times the pieces, on each next mesh
_LEFT = 1 / (_FINER**4 - 1)  # of a mesh's gain, if the error falls as the fourth power of a piece


def even_mesh(problem: LinearForm, counts: Array) -> LinearMesh:
    """So many pieces between each two knots."""
    basis = make_basis(BOUNDED_BASIS + problem.order - 2, problem.joins, problem.order)
    return LinearMesh(problem, subdivide(problem.knots, np.ceil(counts).astype(int)), basis)


class OnDiagonals(Descent[SparseShooting]):
    """The descent from a `path`, or from where a `coarse` one has ended."""

    def __init__(
        self,
        mesh: LinearMesh,
        diagonals: Diagonals,
        tol: float,
        path: Path,
        gap: float,
        coarse: "OnDiagonals | None" = None,
        error: float = np.inf,
    ) -> None:
        program = SparseShooting(mesh, diagonals, _FINE_FLOW if coarse else ROUGH_FLOW, not coarse)
        y = program.splines.nearest(path.amplitudes(program.splines.times))
        point = program.first_point(y, None if coarse is None else coarse.program.sweeps.steps)
        self.solver, self._before = QuasiNewton(program), np.inf
        relaxation = None if coarse is None else coarse.duals.relaxation * coarse.duals.is_relaxed
        if relaxation is None:
            relaxation = self._first_relaxation(point, point.residuals[-1])
        super().__init__(self.solver, point, min(tol, GOAL_TOL), relaxation, gap, error)
        self.tol = tol  # a rougher one only spares meshes, since slow steps can hide a long way
        if coarse is not None:
            self.inherit(coarse)
            self.solver.inherit(coarse.solver)
            self._before = np.inf if coarse.duals.is_relaxed else coarse.iterate.energy

    @one_thread()
    def run(self, monitor: Monitor) -> Stop:
        while (stop := super().run(monitor)).status.solved:
            steps, self.optimiser.iterate = self.program.sweeps.steps, self._resolved()
            if self.program.sweeps.steps is steps:
                break
        return stop

    def errors(self) -> Errors:
        """The gain over the last mesh tells what is left."""
        gain = min(abs(self._before - self.iterate.energy) / self.scale, 1.0)
        return Errors(
            np.full(self.program.mesh.count, _LEFT * gain / self.program.mesh.count), 0, 0
        )

    def refined(
        self, problem: LinearForm, excess: Array, error: float, stop: Stop
    ) -> "OnDiagonals":
        program = self.program
        counts = np.diff(program.mesh.breaks.searchsorted(problem.knots))
        mesh = even_mesh(problem, counts * (2 if stop.status is Status.INFEASIBLE else _FINER))
        start = program.trajectory(self.iterate), self.optimiser.barrier.gap
        return OnDiagonals(mesh, program.diagonals, self.tol, *start, self, 0.0)

    def _resolved(self) -> Point:
        return self.program.resolved(self.iterate.y)

    def _first_relaxation(self, iterate: Point, squared_misses: Array) -> float:
        return iterate.program.first_relaxation * bool(squared_misses.max() > 0)
