"""The iteration: model, linear solve, line search, continuation (Nocedal and Wright, 18.4)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lieopt.linalg import krylov, riccati
from lieopt.linalg.base import LinearSolver
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Path
from lieopt.solvers.continuation import SHARE, Progress
from lieopt.solvers.descent import Descent, Errors, needs_no_successor
from lieopt.solvers.monitor import COARSE, Stop
from lieopt.solvers.solution import Solution
from lieopt.solvers.sqp.line_search import LineSearch, Move
from lieopt.solvers.sqp.valley import INSIGNIFICANT, Valley
from lieopt.support.arrays import Array, between, is_zero, largest, norm
from lieopt.support.errors import DomainError, Status
from lieopt.transcription.accuracy import piece_errors
from lieopt.transcription.iterate import Iterate, Step, Unknowns
from lieopt.transcription.model import Model, bubble_slopes
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.timed_model import TimedModel

_MOST_RELAXED = 0.1  # a target's stiffness is then about that of the curve around it
_BALANCE = 20  # by which the misses of a chain of geodesics outweigh its energy at first
_FIRM = 1e-4  # the relaxation with which a finer mesh takes up a target that was out of reach
_NEARLY_DONE = 1e-4  # the relative fall in cost below which damping is dropped fast
_SADDLE = 1e-6  # that below which negative curvature is looked for
_DUE = 0.5  # the same in a barrier's gap: a saddle is hard to leave once that has narrowed
_MARGIN = 0.3  # the least first slack, in the gap; about that of an active limit
_ALL_ROUNDING = 1e-7  # of the cost that counts as zero
# Where rounding spoils a factorisation: the factors on the floors and the ridge, and how often
_SOFTER, _RIDGE_GROWTH, _MOST_SOFTENINGS = 30, 1e3, 3
_HELD = 1e15  # times the weakest stiffness: a ridge under which the first state cannot move


class SQP(Descent[MultipleShooting]):
    """Sequential quadratic programming on one mesh, from a `path`.

    `linear_solver` is that of the `Plan`. The other arguments are those of `Descent`.
    """

    iterate: Iterate

    def __init__(
        self,
        mesh: Mesh,
        linear_solver: str | None,
        path: Path,
        relaxation: float | None,
        gap: float,
        error: float = np.inf,
    ) -> None:
        self.adaptive = isinstance(mesh, ExactMesh)
        program = MultipleShooting(mesh)
        self._linear_solver, self.start = linear_solver, (path, relaxation, gap)
        error = error if self.adaptive else 0.0
        super().__init__(program, program.sample(path), mesh.tol, relaxation, gap, error)
        for barrier, values in self.program.slacks(self.iterate):
            barrier.start(values, _MARGIN * self.continuation.gap)
        self.search, self.costates = LineSearch(program), np.zeros(self.iterate.defects.shape)
        self._has_multipliers, self._softenings = False, 0
        self._valley = Valley(mesh.problem)
        self._fall = np.inf  # the relative fall in cost that the last step predicted
        self._solver: Callable[[Model], LinearSolver] = (
            partial(krylov.Krylov, krylov.Whitening(program))
            if linear_solver == "krylov"
            else partial(riccati.Riccati, riccati.StageLayout(program))
        )

    @property
    def mesh(self) -> Mesh:
        return self.program.mesh

    def errors(self) -> Errors:
        program, iterate, scale = self.program, self.iterate, self.program.scale(self.iterate)
        work = program.constraints.work(iterate.residuals) + np.vdot(self.costates, iterate.defects)
        noise = program.noise(self.costates, self.continuation.extent)
        pieces = piece_errors(program, iterate, bubble_slopes(program, iterate, self.costates))
        forgone = INSIGNIFICANT * self._valley.is_entered
        return Errors(pieces / scale, abs(work) / scale, noise / scale, forgone / scale)

    def refined(self, problem: GroupProblem, excess: Array, error: float, stop: Stop) -> "SQP":
        assert isinstance(self.mesh, ExactMesh)
        path, stage = self.program.trajectory(self.iterate), self.continuation
        mesh = self.mesh.of(problem).refined(path.coefficients, excess)
        again = stop.status is Status.INFEASIBLE
        try:
            fine = SQP(
                mesh,
                self._linear_solver,
                path,
                _FIRM if again else stage.relaxation,
                stage.gap,
                error,
            )
        except DomainError:  # between the old samples, the path has left a term's domain
            return SQP(mesh, self._linear_solver, *self.start)
        fine._inherit(self)
        if again and stage.gap:
            fine.continuation.last_miss = np.inf
        return fine

    def solution(self, iterate: Iterate, solved: bool) -> Solution:
        apart = not is_zero(iterate.defects[:, : self.mesh.group.dim])
        missed = not solved and self.continuation.nearest is not None
        if apart and (self.mesh.dynamics.tracks_points or missed):
            # Nodes that only stand for points, or that the pieces miss, would mislead.
            iterate = self.program.joined(iterate)
        return super().solution(iterate, solved)

    def _inherit(self, coarse: "SQP") -> None:
        """Take the multipliers from a coarser mesh of the same problem."""
        group, mesh, old, d = self.mesh.group, self.mesh, coarse.mesh, self.mesh.group.dim
        self.continuation.inherit(coarse.continuation)
        # Between targets the costate is carried by the flow.
        pieces = np.searchsorted(old.breaks[1:], mesh.breaks[1:])
        self.costates[:, :d] = mesh.problem.dearer_than(old.problem) * coarse.costates[pieces, :d]
        if (new := old.breaks[pieces + 1] > mesh.breaks[1:]).any():
            pieces = pieces[new]
            s = (mesh.breaks[1:][new] - old.breaks[pieces]) / old.lengths[pieces]
            here = old.from_reference(coarse.iterate.coefficients, pieces, s)
            onward = group.inverse(here @ coarse.iterate.flow.exit[pieces])
            self.costates[new, :d] = group.conjugate_dual(onward, self.costates[new, :d])
        self._has_multipliers, self.start = self.program.boundary.linear, coarse.start

    def _first_relaxation(self, squared_misses: Array) -> float:
        jumps = (self.iterate.defects[:, self.mesh.group.dim :] ** 2).sum(1)
        energy = abs(self.iterate.energy) + 10 * float(self.program.defect_weights @ jumps)
        energy /= self.program.scales.stiffness
        return min(_MOST_RELAXED, float(squared_misses.sum()) / (_BALANCE * energy + 1e-300))

    def _defect(self) -> float:
        return largest(self.iterate.defects)

    def _step(self) -> Stop | None:
        iterate, stage, search = self.iterate, self.continuation, self.search
        cost, informed = self.program.scale(iterate), self._has_multipliers
        search.loosen(self._fall <= _NEARLY_DONE)
        try:
            solver = self._solver_at(iterate)
            move = search.propose(solver, informed, stage.extent, cost)
        except np.linalg.LinAlgError:
            return self._soften()
        self._fall = (-move.slope - move.slack) / cost
        self._valley.follow(cost, self._fall)
        if self._valley.is_entered:
            self.program.ridge = min(
                _RIDGE_GROWTH * self.program.ridge, _HELD * self.program.weakest
            )
        settled = informed and self._is_settled(cost)
        semidefinite = search.regularisation.is_semidefinite
        convex = solver.certifies and semidefinite
        suspect = settled or (not semidefinite and self._fall <= max(_SADDLE, _DUE * stage.gap))
        if informed and suspect and not convex and self._escape(solver, move, cost):
            return None
        del solver  # the largest arrays of all, which the line search does not need
        fraction = self._move(move)
        if not fraction and not settled:
            fall = f"a predicted fall of {self._fall:.1e}, above {SHARE * stage.tol:.1e}"
            return stage.stuck(iterate, f"no step lowers the cost, for {fall}")
        if 0 < fraction < 1 and search.is_damped and not convex:
            settled = False  # a Gauss–Newton step that was cut short is no sign of a minimum
        exact = informed and convex and fraction == 1
        self.costates = between(self.costates, move.step.costates, fraction)
        stage.follow(iterate, move.step.multipliers, fraction, whole=fraction == 1)
        self._has_multipliers = True
        if not settled and self.mesh.is_coarse(self.iterate.coefficients):
            return COARSE
        settled = settled or (exact and self._is_last(move.step))
        newton = informed and semidefinite and fraction == 1 and not search.is_damped
        progress = Progress(self._fall * cost, cost, newton, settled)
        stop = (
            stage.tighten(self.iterate, progress) if stage.is_due(self.iterate, progress) else None
        )
        if (
            stop
            and stop.status.solved
            and not stage.is_rough
            and not (settled and self._is_closed(self.iterate))
        ):
            return None
        return stop

    def _move(self, move: Move) -> float:
        """Search along the move. Returns the fraction of it that was taken, or 0."""
        found = self.search.search(self.iterate, move, self._solver_at)
        self.iterate, fraction = found or (self.iterate, 0.0)
        if fraction and any(term.delayed for term, _ in self.program.problem.signals):
            self.iterate = self.program.anchored(self.iterate.unknowns)
        self.step_length = fraction * largest(self.mesh.basis.means @ move.step.change.coefficients)
        return fraction

    def _solver_at(self, iterate: Iterate) -> LinearSolver:
        model = Model if self.program.problem.timing is None else TimedModel
        return self._solver(model(iterate.program, iterate, self.costates))

    def _soften(self) -> Stop | None:
        """Raise the floors, where rounding has spoilt the linear solve."""
        self._softenings += 1
        if self._softenings > _MOST_SOFTENINGS:
            return Stop(Status.STALLED, "rounding leaves even Gauss–Newton's system indefinite")
        self.program.ridge *= _RIDGE_GROWTH
        for penalty in self.program.constraints.equalities.values():
            penalty.scale_floor(_SOFTER)
        return None

    def _is_settled(self, cost: float) -> bool:
        if self._fall <= SHARE * self.continuation.tol and not self.search.is_damped:
            return True
        # A sum of squares that is all rounding cannot be lowered, whatever the model predicts.
        spent = self.program.value(self.iterate) <= _ALL_ROUNDING * cost
        return spent and self.program.problem.least_squares and self._is_closed(self.iterate)

    def _is_last(self, step: Step) -> bool:
        stage, search = self.continuation, self.search
        turn = max(largest(step.change.nodes), self.step_length)
        if not needs_no_successor(self._fall, turn, SHARE * stage.tol):
            return False
        altered = not is_zero(search.regularisation.levels) or search.is_damped or stage.gap
        return self.program.problem.least_squares and not altered and self._is_closed(self.iterate)

    def _is_closed(self, iterate: Iterate) -> bool:
        """Whether the pieces meet, one by one and taken together."""
        stage, defects = self.continuation, norm(iterate.defects) / self.continuation.extent
        pairs = self.program.slacks(iterate)
        lags = (largest((values - barrier.seen) / barrier.unit) for barrier, values in pairs)
        if not largest(defects) <= stage.allowed or max(lags, default=0.0) > SHARE * stage.tol:
            return False
        if (defects - self.program.rounding).sum() <= SHARE * stage.tol:
            return True
        # That sum is only a bound on the drift: along a long curve the defects mostly cancel.
        return self.program.drift(iterate) <= SHARE * stage.tol * stage.extent

    def _escape(self, solver: LinearSolver, move: Move, cost: float) -> bool:
        """Leave a saddle along negative curvature, if that lowers the cost."""
        if (way := solver.negative_curvature()) is None:
            return False
        size = max(largest(way.nodes), largest(self.mesh.basis.jets[:, 0] @ way.coefficients))
        if way.times.size:
            size = max(size, 2 * largest(self.program.knots.stretches(way.times)))
        uphill = solver.model.slope(move.step._replace(change=way)) > 1e-6 * size * cost
        fall = 10 * move.slack + 1e-3 * self.continuation.tol * cost  # well clear of noise
        lengths = [1.0]
        if largest(self.mesh.group.angle(self.mesh.dynamics.steer(way.coefficients))) < 1e-3 * size:
            # A translation has no natural unit, so the curve's own size is tried too.
            lengths.append(largest(self.iterate.coefficients[:, 0]))
        for length in lengths:
            change = Unknowns(*(part * (-length if uphill else length) / size for part in way))
            if self._move(Move(move.step._replace(change=change), 1.0, 1.0, 0.0, -fall)):
                for barrier, values in self.program.slacks(self.iterate):
                    barrier.seen = values
                return True
        return False
