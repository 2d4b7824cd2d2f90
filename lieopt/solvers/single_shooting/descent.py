"""Single shooting on one mesh, and on to the next."""

import math

import numpy as np

from lieopt.linalg.dense import Cholesky
from lieopt.problems.linear import LinearForm
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.pieces import Path
from lieopt.solvers.descent import Descent, Errors
from lieopt.solvers.interior.iteration import SHARE
from lieopt.solvers.monitor import COARSE, Monitor, Stop
from lieopt.solvers.refinement import BOUNDED
from lieopt.solvers.single_shooting import meshes
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, largest
from lieopt.support.parallel import one_thread
from lieopt.transcription.accuracy import piece_errors
from lieopt.transcription.single_shooting import STEP_TURN, Point, SingleShooting

# The first relaxation for a random pulse: its cap, and the balance that sets it.
_MOST_RELAXED = 1e-3  # a target is then far stiffer than a plain turn, and rest is no minimum
_BALANCE = 3000  # the pulse's misses over its energy; at 20, four qubits take twice as long

_JOINS = 1.5  # the factor on the gain of two more degrees, for what the smooth joins hold back
_FLOW_SHARE = 0.01  # of `tol`, for the error of the flow
_MORE_STEPS, _MOST_TIMES = 1.5, 14  # the factor on an inaccurate flow's steps, and its most uses


class OnAmplitudes(Descent[SingleShooting]):
    """The descent of single shooting from a `path`, on one mesh. See `Descent` for arguments."""

    def __init__(
        self,
        mesh: LinearMesh,
        tol: float,
        path: Path,
        relaxation: float | None,
        gap: float,
        error: float = np.inf,
    ) -> None:
        program = SingleShooting(mesh)
        point = _keeping_pace(program, program.fit(path))
        self.solver, self._steps = Cholesky(point), 0
        super().__init__(self.solver, point, tol, relaxation, gap, error)
        # A firm row says nothing of its multiplier before a step has been taken.
        own, duals = self.duals.rows.residuals, self.duals
        if duals.is_relaxed or not duals.is_capped:
            duals.multipliers[own] = duals.estimates_and_compliances(point.values)[0][own]

    # NumPy and SciPy each bring a BLAS, and their idle threads would take turns to block the other.
    @one_thread()
    def run(self, monitor: Monitor) -> Stop:
        stop = super().run(monitor)
        if not stop.status.solved or self._piece_errors().sum() > BOUNDED * self.tol * self.scale:
            return stop
        if (finer := self._resolved(self.iterate)) is self.iterate:
            return stop
        self._steps = finer.program.mesh.steps
        return COARSE

    def errors(self) -> Errors:
        scale, values = self.scale, self.iterate.values
        work = abs(self.duals.work(values)) / scale
        noise = self.program.noise(self.iterate, self.duals) / scale
        if self.duals.violation(values) > self.optimiser.allowed:
            noise = max(noise, work / 10)  # no finer mesh would lower it, yet it is to be reported
        return Errors(self._piece_errors() / scale, work, noise)

    def refined(
        self, problem: LinearForm, excess: Array, error: float, stop: Stop
    ) -> "OnAmplitudes":
        program, duals = self.program, self.duals
        mesh = meshes.refined(program.mesh.of(problem), self.iterate.weights, excess)
        if mesh.count == program.mesh.count:
            mesh = mesh.with_steps(max(mesh.steps, program.mesh.steps, self._steps))
        start = program.trajectory(self.iterate), duals.relaxation * duals.is_relaxed
        fine = OnAmplitudes(mesh, self.tol, *start, self.optimiser.barrier.gap, error)
        own = duals.rows.residuals
        floors = np.ones(len(fine.duals.floor))
        floors[own] = duals.floor[own] / duals.rows.floor[own]
        fine.duals.scale_floors(floors)
        fine.inherit(self)
        fine.solver.radius = max(self.solver.radius, fine.solver.radius / 10)
        return fine

    def solution(self, iterate: Point, solved: bool) -> Solution:
        found = iterate
        if not solved:  # a failure too must report the misses of the true flow
            found = _keeping_pace(self.solver.program, iterate.y)
            for _ in range(_MOST_TIMES):
                if (found := self._resolved(before := found)) is before:
                    break
        if len(found.values) != len(iterate.values):  # a term has more samples than multipliers
            own = self.duals.rows.residuals
            values = np.append(found.values[own], iterate.values[own.stop :])
            found = found._replace(values=values, samples=iterate.samples)
        return super().solution(found, solved)

    def _first_relaxation(self, iterate: Point, squared_misses: Array) -> float:
        program = iterate.program
        miss = math.sqrt(squared_misses.reshape(-1, program.copies[0]).mean(1).max())
        energy = abs(iterate.energy) / program.stiffness
        return min(_MOST_RELAXED, miss * min(miss, 1.0) / (_BALANCE * energy + 1e-300))

    def _resolved(self, point: Point) -> Point:
        """`point`, if more steps would not change its flow; or else the point on more steps."""
        program, duals = point.program, self.duals
        steps = math.ceil(_MORE_STEPS * program.mesh.steps)
        fine = self.solver.program.with_steps(steps).evaluate(point.y)
        drift, change = largest(fine.samples[0].point - point.samples[0].point), 0.0
        if not duals.is_capped:
            change = program.cost(fine, duals, fine.values) - program.cost(
                point, duals, point.values
            )
        allowed = SHARE * self.tol * self.scale + 10 * program.noise(point, duals)
        is_rough = drift > max(_FLOW_SHARE * self.tol, program.rounding) or abs(change) > allowed
        return fine if is_rough else point

    def _piece_errors(self) -> Array:
        """How far each piece keeps the cost above the continuous minimum."""
        slopes = self.solver.model.bubble_slopes()
        if not self.program.problem.limits:
            slopes = math.sqrt(_JOINS) * slopes[:, -2:]
        return piece_errors(self.iterate, self.duals, slopes)


def _keeping_pace(program: SingleShooting, y: Array) -> Point:
    """The point for the unknowns `y`, evaluated on as many steps as its amplitudes need."""
    mesh = program.mesh
    steps = mesh.steps_needed(mesh.weights(program.coefficients(y)), STEP_TURN)
    return (program.with_steps(steps) if steps > mesh.steps else program).evaluate(y)
