"""The iteration: model, linear solve, line search, continuation (Nocedal and Wright, 18.4)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lieopt.linalg import krylov, riccati
from lieopt.linalg.base import LinearSolver
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.descent import SHARE, Descent, Errors, lands
from lieopt.solvers.monitor import Iteration, Monitor, Status
from lieopt.solvers.solution import Solution, solution_of
from lieopt.solvers.sqp.continuation import TIGHT, Continuation
from lieopt.solvers.sqp.line_search import LineSearch, Move
from lieopt.support.arrays import Array, between, is_zero, largest
from lieopt.support.errors import DomainError
from lieopt.transcription.accuracy import piece_errors
from lieopt.transcription.constraints import barrier_margin, barrier_tol
from lieopt.transcription.iterate import Iterate, Step, Unknowns
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting

_MOST_RELAXED = 0.1  # a target's stiffness is then about that of the curve around it
_MET = 1e-6  # a guess that misses by less needs no relaxation
_NEARLY_DONE = 1e-4  # the relative fall in cost below which damping is dropped fast
_SADDLE = 1e-6  # that below which negative curvature is looked for
_NEARLY_STATIONARY = 0.01  # that below which the constraints are tightened
_ALL_ROUNDING = 1e-7  # of the cost that counts as zero
_CLOSING = 1e-3  # of `tol`, that closing the last defects may add to the cost


class SQP(Descent):
    """Sequential quadratic programming on one mesh, from a `path`.

    Args:
        relaxation: That of the targets at first; by default as much as `path` misses them.
        gap: The barrier's first share of the cost.
        error: The estimate on the mesh before this one.
    """

    mesh: Mesh

    def __init__(
        self, mesh: Mesh, path: Path, relaxation: float | None, gap: float, error: float = np.inf
    ) -> None:
        self.mesh, self.tol, self.adaptive = mesh, mesh.tol, isinstance(mesh, ExactMesh)
        self._start = path, relaxation, gap
        self.program = program = MultipleShooting(mesh)
        self.iterate = program.sample(path, barrier_margin(gap))
        tol = barrier_tol(program.constraints, self.tol, error) if self.adaptive else self.tol
        self.final = tol == self.tol
        relaxation = self._balanced_relaxation() if relaxation is None else relaxation
        self.continuation = Continuation(program, self.iterate, tol, relaxation, gap)
        self.search, self.costates = LineSearch(program), np.zeros(self.iterate.defects.shape)
        self._informed = False  # whether the multipliers come from an earlier step
        self._promise = np.inf  # the relative fall in cost that the last step predicted
        self._length = 0.0
        self._layout = None if krylov.suits(program) else riccati.Layout(program)
        self._solver: Callable[[Model], LinearSolver] = (
            partial(krylov.Krylov, krylov.Whitening(program))
            if self._layout is None
            else partial(riccati.Riccati, self._layout)
        )

    @property
    def tried_hard(self) -> bool:
        return self.continuation.nearest is not None

    def run(self, monitor: Monitor) -> Status:
        while (status := monitor.halt) is None:
            self._length = 0.0
            status = self._iterate()
            violation = max(largest(self.iterate.defects), self.violation())
            monitor.record(Iteration(self.iterate.cost, violation, self._length, self.mesh.count))
            if status is not None:
                break
        return status

    def violation(self) -> float:
        return self.program.constraints.violation(self.iterate.residuals[:-1])

    def errors(self) -> Errors:
        program, iterate, scale = self.program, self.iterate, self.program.scale(self.iterate)
        work = program.constraints.work(iterate.residuals) + np.vdot(self.costates, iterate.defects)
        multipliers = [penalty.multipliers for penalty in program.constraints.penalties[:-1]]
        noise = program.noise([self.costates, *multipliers], self.continuation.size)
        pieces = piece_errors(program, iterate, self.costates)
        return Errors(pieces / scale, self.continuation.gap, abs(work) / scale, noise / scale)

    def refined(self, excess: Array, error: float, status: Status) -> "SQP":
        assert isinstance(self.mesh, ExactMesh)
        path, stage = self.program.trajectory(self.iterate), self.continuation
        relaxation = TIGHT if status is Status.OUT_OF_REACH else stage.relaxation
        mesh = self.mesh.refined(path.coefficients, excess)
        try:
            fine = SQP(mesh, path, relaxation, stage.gap, error)
        except DomainError:  # between the old samples, the path has left a term's domain
            return SQP(mesh, *self._start)
        fine.inherit(self)
        fine._start = self._start
        return fine

    def inherit(self, coarse: "SQP") -> None:
        """Take the multipliers from a coarser mesh of the same problem."""
        group, mesh, old, d = self.mesh.group, self.mesh, coarse.mesh, self.mesh.group.dim
        self.program.constraints.inherit(coarse.program.constraints, len(mesh.problem.residuals))
        # Between targets the costate is carried by the flow.
        pieces = np.searchsorted(old.breaks[1:], mesh.breaks[1:])
        self.costates[:, :d] = coarse.costates[pieces, :d]
        if (new := old.breaks[pieces + 1] > mesh.breaks[1:]).any():
            pieces = pieces[new]
            s = (mesh.breaks[1:][new] - old.breaks[pieces]) / old.lengths[pieces]
            here = old.from_reference(coarse.iterate.unknowns.coefficients, pieces, s)
            onward = group.inverse(here @ coarse.iterate.flow.exit[pieces])
            self.costates[new, :d] = group.conjugate_dual(onward, self.costates[new, :d])
        self._informed = self.program.boundary.linear

    def trajectory(self) -> Trajectory:
        return self.program.trajectory(self.iterate)

    def solutions(self, status: Status) -> list[Solution]:
        # Pulling ever harder at a target that is out of reach can tear the curve apart.
        nearest = self.continuation.nearest
        earlier = [nearest] if nearest and status is not Status.CONVERGED else []
        return [self._solution(iterate, status) for iterate in (self.iterate, *earlier)]

    def _solution(self, iterate: Iterate, status: Status) -> Solution:
        program = self.program
        apart = not is_zero(iterate.defects[:, : self.mesh.group.dim])
        if apart and (self.mesh.dynamics.tracks_points or status is Status.OUT_OF_REACH):
            # Nodes that only stand for points, or that the pieces miss, would mislead.
            iterate = program.joined(iterate)
        residuals = iterate.residuals[:-1]
        if status is Status.CONVERGED:
            residuals = program.constraints.converged(residuals)
        path = program.trajectory(iterate)
        return solution_of(path, iterate.energy, iterate.integrals, residuals)

    @np.errstate(all="ignore")  # a wild trial step is just refused
    def _iterate(self) -> Status | None:
        program, iterate, stage, search = self.program, self.iterate, self.continuation, self.search
        cost = program.scale(iterate)
        search.loosen(self._promise <= _NEARLY_DONE)
        try:
            solver = self._solver_at(iterate)
            move = search.propose(solver, self._informed, stage.size, cost)
        except np.linalg.LinAlgError:
            return None if stage.soften() else Status.STALLED
        self._promise = (-move.slope - move.slack) / cost
        settled = self._informed and self._is_settled(cost)
        semidefinite = search.regularisation.is_semidefinite
        convex = solver.certifies and semidefinite
        suspect = settled or (not semidefinite and self._promise <= _SADDLE)
        if self._informed and suspect and not convex and self._escape(solver, move, cost):
            return None
        del solver  # the largest arrays of all, which the line search does not need

        fraction = self._move(move)
        if not fraction and not settled:
            return stage.stuck(iterate)
        if 0 < fraction < 1 and search.is_damped and not convex:
            settled = False  # a Gauss–Newton step that was cut short is no sign of a minimum
        exact = self._informed and convex and fraction == 1
        self.costates = between(self.costates, move.step.costates, fraction)
        stage.follow(iterate, move.step, fraction)
        self._informed = True
        if not settled and self.mesh.is_coarse(self.iterate.unknowns.coefficients):
            return Status.COARSE
        if settled and exact and not stage.gap:
            self._close(cost)
        settled = settled or (exact and self._has_landed(move.step))
        # Targets that stay far away inflate the cost, and must not make the rest look finished.
        movable = min(1.0, 10 * abs(iterate.energy) / cost + 1e-3)
        near = self._promise <= (SHARE * stage.gap or _NEARLY_STATIONARY) * movable
        return stage.tighten(self.iterate, settled) if settled or near else None

    def _move(self, move: Move) -> float:
        """Search along the move. Returns the fraction of it that was taken, or 0."""
        found = self.search.search(self.iterate, move, self._solver_at)
        self.iterate, fraction = found or (self.iterate, 0.0)
        self._length = fraction * largest(self.mesh.basis.means @ move.step.change.coefficients)
        return fraction

    def _solver_at(self, iterate: Iterate) -> LinearSolver:
        return self._solver(Model(self.program, iterate, self.costates))

    def _is_settled(self, cost: float) -> bool:
        if self._promise <= SHARE * self.continuation.tol and not self.search.is_damped:
            return True
        # A sum of squares that is all rounding cannot be lowered, whatever the model promises.
        spent = self._is_least_squares and self.program.value(self.iterate) <= _ALL_ROUNDING * cost
        return spent and self.continuation.is_closed(self.iterate)

    def _has_landed(self, step: Step) -> bool:
        stage, search = self.continuation, self.search
        turn = max(largest(step.change.nodes), self._length)
        if not lands(self._promise, turn, SHARE * stage.tol):
            return False
        altered = not is_zero(search.regularisation.levels) or search.is_damped or stage.gap
        return self._is_least_squares and not altered and stage.is_closed(self.iterate)

    def _close(self, cost: float) -> None:
        """Close the last defects without another step, if that costs next to nothing."""
        before, stage = self.iterate, self.continuation
        if self.program.constraints.capped or (closed := self._closed()) is None:
            return
        # What the costates do not account for is the price of having no feedforward.
        rise = closed.cost - before.cost - np.vdot(self.costates, before.defects)
        if abs(rise) <= _CLOSING * stage.tol * cost and stage.is_closed(closed):
            self.iterate = closed

    def _closed(self) -> Iterate | None:
        if self.mesh.dynamics.tracks_points:  # as the solution will be anyway
            return self.program.joined(self.iterate)
        if self._layout is None or self.continuation.is_closed(self.iterate):
            return None
        change = self._layout.closing(self.iterate)
        return None if change is None else self.program.advance(self.iterate, change, 1.0)

    @property
    def _is_least_squares(self) -> bool:
        return self.program.problem.least_squares

    def _escape(self, solver: LinearSolver, move: Move, cost: float) -> bool:
        """Leave a saddle along negative curvature, if that lowers the cost."""
        if (way := solver.negative_curvature()) is None:
            return False
        size = max(largest(way.nodes), largest(self.mesh.basis.jets[:, 0] @ way.coefficients))
        uphill = solver.model.slope(move.step._replace(change=way)) > 1e-6 * size * cost
        fall = 10 * move.slack + 1e-3 * self.continuation.tol * cost  # well clear of noise
        lengths = [1.0]
        if largest(self.mesh.group.angle(self.mesh.dynamics.steer(way.coefficients))) < 1e-3 * size:
            # A translation has no natural unit, so the curve's own size is tried too.
            lengths.append(largest(self.iterate.unknowns.coefficients[:, 0]))
        for length in lengths:
            change = Unknowns(*(part * (-length if uphill else length) / size for part in way))
            if self._move(Move(move.step._replace(change=change), 1.0, 1.0, 0.0, -fall)):
                return True
        return False

    def _balanced_relaxation(self) -> float:
        """The relaxation at which the guess's misses cost about as much as its energy."""
        program, iterate = self.program, self.iterate
        if (misses := program.constraints.squared_misses(iterate.residuals)) < _MET**2:
            return 0.0
        jumps = program.defect_weights @ (iterate.defects[:, program.group.dim :] ** 2).sum(1)
        energy = float(abs(iterate.energy) + 10 * jumps) / program.scales.stiffness
        return min(_MOST_RELAXED, misses / (20 * energy + 1e-300))
