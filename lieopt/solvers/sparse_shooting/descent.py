"""Sparse shooting on one mesh, and on to the next."""

import numpy as np

from lieopt.linalg.quasi_newton import QuasiNewton
from lieopt.problems.linear import LinearForm
from lieopt.schemes.pieces import Path
from lieopt.solvers.descent import Descent, Errors
from lieopt.solvers.monitor import Monitor, Stop
from lieopt.solvers.plan import GOAL_TOL
from lieopt.solvers.sparse_shooting.meshes import even_mesh
from lieopt.support.arrays import Array
from lieopt.support.errors import Status
from lieopt.transcription.sparse_shooting import FINE_FLOW, Point, SparseShooting

_FINER = 1.5  # the factor on the number of pieces, from one mesh to the next
# The ratio of the remaining error to a mesh's gain, if the error is of fourth order in a piece.
_LEFT = 1 / (_FINER**4 - 1)
_NEW_DETAIL = 3e-4  # of the energy; after a mesh that adds less detail, the next gains under 1e-3
_LOOSEST = 1 / 80  # the largest first relaxation; at 1/30 GHZ states stall; 1/200 ends 10 % higher


class OnDiagonals(Descent[SparseShooting]):
    """The descent of sparse shooting from a `path`, perhaps continuing a `coarse` descent."""

    nearer = 0.5  # in a trap within bounds, each doubling of the mesh gains a quarter, without end

    def __init__(
        self,
        program: SparseShooting,
        tol: float,
        path: Path,
        relaxation: float | None,
        gap: float,
        coarse: "OnDiagonals | None" = None,
    ) -> None:
        point = program.first_point(path, 0 if coarse is None else coarse.program.flow.steps)
        self.solver, self._before = QuasiNewton(program), np.inf
        self._coarser = None if coarse is None else coarse.program.splines
        if relaxation is None:
            relaxation = self._first_relaxation(point, point.residuals[-1])
        error = np.inf if coarse is None else 0.0
        super().__init__(self.solver, point, min(tol, GOAL_TOL), relaxation, gap, error)
        self.tol = tol  # a looser `tol` only spares meshes: slow steps can hide a large gain
        if coarse is not None:
            self.inherit(coarse)
            self.solver.inherit(coarse.solver)
            self._before = np.inf if coarse.duals.is_relaxed else coarse.iterate.integrals

    def run(self, monitor: Monitor) -> Stop:
        while (stop := super().run(monitor)).status.solved:
            flow = self.program.flow
            self.optimiser.iterate = self.program.resolved(self.iterate.y)
            if self.program.flow is flow:
                break
        return stop

    def errors(self) -> Errors:
        """The remaining error, extrapolated from the gain over the previous mesh."""
        gain = min(abs(self._before - self.iterate.integrals) / self.scale, 1.0)
        count = self.program.mesh.count
        return Errors(np.full(count, _LEFT * gain / count), 0.0, 0.0)

    def refined(
        self, problem: LinearForm, excess: Array, error: float, stop: Stop
    ) -> "OnDiagonals":
        if stop.status is Status.INFEASIBLE:
            return self.continued(2, self.tol)
        # A gain that the last mesh could have had came from further steps, which are cheaper here.
        is_resolved = stop.status.solved and self._new_detail() < _NEW_DETAIL * self.scale
        return self.continued(1 if is_resolved else _FINER, self.tol)

    def continued(self, factor: float = _FINER, tol: float = GOAL_TOL) -> "OnDiagonals":
        """The descent that continues this one on `factor` times as many pieces."""
        program, problem = self.program, self.program.problem
        mesh = even_mesh(problem, factor * np.diff(program.mesh.breaks.searchsorted(problem.knots)))
        fine = SparseShooting(mesh, program.diagonals, FINE_FLOW, is_pooled=False)
        path = program.trajectory(self.iterate)
        relaxation = self.duals.relaxation * self.duals.is_relaxed
        return OnDiagonals(fine, tol, path, relaxation, self.optimiser.barrier.gap, self)

    def _new_detail(self) -> float:
        """The energy of the part of the pulse that the last mesh cannot represent."""
        if self._coarser is None:
            return np.inf
        return self.solver.energy_beyond(self._coarser, self.iterate.y)

    def _first_relaxation(self, iterate: Point, squared_misses: Array) -> float:
        """About the guess's miss: a penalty leaves a miss of about its relaxation."""
        return float(np.clip(squared_misses.max(), 0.0, _LOOSEST))
