"""The iteration: an augmented Lagrangian in a trust region (Nocedal and Wright, 4.1 and 17.4)."""

import math
import warnings

import numpy as np

from lieopt.linalg.trust_region import TrustRegion
from lieopt.schemes.linear import ROUNDING, LinearMesh, LinearTrajectory
from lieopt.schemes.pieces import Path
from lieopt.solvers.condensed import meshes
from lieopt.solvers.condensed.tightening import Tightening, movable
from lieopt.solvers.descent import SHARE, Descent, Errors, lands
from lieopt.solvers.monitor import Iteration, Monitor, Status
from lieopt.solvers.refinement import BOUNDED
from lieopt.solvers.solution import Solution, solution_of
from lieopt.support.arrays import Array, is_zero, largest, magnitude
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.support.threads import one_thread
from lieopt.transcription.condensed import CondensedProgram, Point
from lieopt.transcription.condensing import CondensedModel
from lieopt.transcription.constraints import barrier_margin, barrier_tol

_FIRST_RADIUS = 6.0  # in the energy of a radian; a half turn from rest to rest is 11
_POOR, _GOOD = 0.25, 0.7  # of the promised fall; their algorithm 4.1
_EXACT = 0.99  # to which a Newton step is corrected, since that is cheaper than another step
_SHRINK, _GROW = 0.35, 2.0
_CORRECTIONS = 5  # of second order, to follow the curved valley of a stiff penalty; their 15.6
_CLOSINGS = 2  # each gains two digits or more
_PROGRESS = 0.2  # of what is lost to the valley's bend, that a correction must win back
_TRIALS = 14  # radii, after which no step will do
_ROUGH = 1e-7  # the accuracy of the flows while the targets are far
_COARSE = 0.003  # an error of the mesh that could lead a continuation astray
_JOINS = 1.5  # on the gain of two more degrees, for what the smooth joins hold back besides
_FLOW_SHARE = 0.01  # of `tol`, for the error of the flow
_LEAST_TURN = 1e-7  # radians; the energy of a smaller one counts as zero
_DEGENERATE = (
    "the targets are met only to a few times tol, since the controls all but cannot move what "
    "remains. See distances and error_estimate; a small sigma > 0 states a better-posed problem"
)


class TrustRegionNewton(Descent):
    """Newton's method on one mesh, from a `path`.

    Args:
        relaxation: That of the targets at first; by default as much as `path` misses them.
        gap: The barrier's first share of the cost.
        error: The estimate on the mesh before this one.
    """

    mesh: LinearMesh
    adaptive = tried_hard = True

    def __init__(
        self,
        mesh: LinearMesh,
        tol: float,
        path: Path,
        relaxation: float | None,
        gap: float,
        error: float = np.inf,
    ) -> None:
        self.mesh, self.tol, self.program = mesh, tol, CondensedProgram(mesh)
        y = self.program.fit(path, barrier_margin(gap))
        self._keep_pace(mesh.weights(self.program.coefficients(y)))
        self.point = self.program.evaluate(y)
        tol = barrier_tol(self.program.constraints, tol, error)
        self.final = tol == self.tol
        self.tightening = Tightening(self.program, self.point, tol, relaxation, gap, self._scale())
        self.radius = max(math.sqrt(y @ y) / 2, _FIRST_RADIUS * math.sqrt(self.program.stiffness))
        self._shift, self._length, self._informed = 0.0, 0.0, False
        self._landed = False  # whether the last step needs no other to confirm it
        self._rounding = 0.0  # the noise in the cost, in this iteration
        self._model: CondensedModel | None = None

    # NumPy and SciPy each bring a BLAS, and their idle threads would take turns to block the other.
    @one_thread()
    def run(self, monitor: Monitor) -> Status:
        while (status := monitor.halt) is None:
            self._length = 0.0
            status = self._iterate()
            point, program = self.point, self.program
            cost = point.integrals
            if not is_zero(program.penalty.variance):
                cost += program.true_excess(point) + program.penalty.cost(point.residual)
            miss = program.constraints.miss([point.residual])
            monitor.record(Iteration(cost, miss, self._length, self.mesh.count))
            if status is not None:
                break
        return status

    def violation(self) -> float:
        return self.program.constraints.violation([self.point.residual])

    def errors(self) -> Errors:
        penalty, scale = self.program.penalty, self._scale()
        work, noise = abs(penalty.work(self.point.residual)) / scale, self._noise() / scale
        if self.tightening.is_degenerate:  # no finer mesh would lower it, yet it is to be reported
            noise = max(noise, work / 10)
        return Errors(self._piece_errors() / scale, self.tightening.gap, work, noise)

    def refined(self, excess: Array, error: float, status: Status) -> "TrustRegionNewton":
        if status is Status.COARSE:
            excess = (
                self._lack() / movable(self.point, self._scale()) * (3 * self.mesh.count / _COARSE)
            )
        elif status is Status.OUT_OF_REACH and self.program.constraints.barrier is not None:
            errors = self._piece_errors()  # under bounds it is the switches that lack freedom
            excess = errors / (errors.mean() + 1e-300)
        mesh, stage = meshes.refined(self.mesh, self.point.weights, excess), self.tightening
        path = self.trajectory()
        fine = TrustRegionNewton(mesh, self.tol, path, stage.relaxation, stage.gap, error)
        fine.program.constraints.inherit(self.program.constraints, 1)
        fine.tightening.inherit(stage)
        fine.inherit(self.radius)
        return fine

    def inherit(self, radius: float) -> None:
        self.radius, self._informed = max(radius, self.radius / 10), True

    def trajectory(self) -> LinearTrajectory:
        parameters = self.program.parameters(self.point.y)
        return LinearTrajectory(self.mesh, self.point.coefficients, parameters)

    def solutions(self, status: Status) -> list[Solution]:
        self.program.accuracy = ROUNDING
        if status is not Status.CONVERGED:  # a failure too must report the misses of the true flow
            self._keep_pace(self.point.weights)
            self.point = self.program.evaluate(self.point.y)
            for _ in range(_TRIALS):
                if self._is_resolved():
                    break
        point, program = self.point, self.program
        residual = point.residual
        if status is Status.CONVERGED:
            residual = program.penalty.converged(residual)
            if self.tightening.is_degenerate and self.violation() > self.tol:
                warnings.warn(_DEGENERATE, stacklevel=1)
        path = self.trajectory()
        integrals = point.integrals + program.true_excess(point)
        return [solution_of(path, point.energy, integrals, [residual])]

    @np.errstate(all="ignore")  # a wild trial step is just refused
    def _iterate(self) -> Status | None:
        program, penalty, stage = self.program, self.program.penalty, self.tightening
        accuracy = _ROUGH if stage.is_far else ROUNDING
        if self._keep_pace(self.point.weights) or accuracy < program.accuracy:
            program.accuracy = accuracy
            self.point = program.evaluate(self.point.y)
        program.accuracy = accuracy
        if not self._informed:
            penalty.multipliers = stage.first_multipliers(self.point)
        self._model = None  # so that two are never held at once
        model = self._model = CondensedModel(program, self.point, penalty.multipliers)
        region = TrustRegion(model.hessian, model.gradient, self._shift / 2)
        scale, informed, self._rounding = self._scale(), self._informed, self._noise()
        negligible = SHARE * stage.tol * scale
        try:
            fall = self._move(model, region, negligible)
        except np.linalg.LinAlgError:
            fall = None
        self._shift, self._informed = 0.0 if region.is_newton else region.shift, True
        if fall is None:
            return stage.stuck(self.point)
        settled = informed and fall <= negligible + self._rounding
        settled &= region.is_unconfined
        if informed and self._landed:
            settled |= penalty.relaxed or self._close(model, region, negligible)
        if not (settled or stage.is_near(self.point, fall, scale, region.is_newton)):
            return None
        if stage.is_far and self._lack().sum() > _COARSE * movable(self.point, self._scale()):
            return Status.COARSE
        status = stage.tighten(self.point, settled, region.is_newton, fall, scale)
        if status is Status.CONVERGED and self._piece_errors().sum() <= BOUNDED * self.tol * scale:
            return status if self._is_resolved() else None
        return status  # to be refined, if it has converged

    def _move(self, model: CondensedModel, region: TrustRegion, negligible: float) -> float | None:
        """Take a step, in as small a region as it must be. Returns the fall that it promised."""
        program, before, noise = self.program, self.point, self._rounding
        merit, barrier = program.merit(before), program.constraints.barrier
        self._landed = False
        for _ in range(_TRIALS):
            whole = region.step(self.radius, negligible)
            promise, fraction = region.fall(whole), self._room(before, whole)
            fall = promise if fraction == 1 else region.fall(fraction * whole)
            length = fraction * math.sqrt(whole @ whole)
            trial, gain = self._corrected(model, region, fraction * whole, merit - fall, fall)
            done = promise <= negligible and region.is_unconfined
            if gain < _POOR and fall > noise and not done:
                self.radius = _SHRINK * length
            elif gain > _GOOD and not region.is_newton:
                self.radius = max(self.radius, _GROW * length)
            if trial is not None and gain * fall > -noise:
                change = trial.coefficients - before.coefficients
                predicted = before.residual + (model.jacobian @ whole).reshape(trial.residual.shape)
                self.tightening.follow(predicted, fraction, region.is_unconfined)
                if barrier is not None:
                    barrier.update(before.coefficients, change)
                exact = region.is_newton and gain > _EXACT and barrier is None
                self._landed = exact and self._is_short(whole, negligible)
                self.point, self._length = trial, largest(self.mesh.basis.means @ change)
                return promise
            if done:
                return promise
        return None

    def _corrected(
        self, model: CondensedModel, region: TrustRegion, step: Array, hoped: float, fall: float
    ) -> tuple[Point | None, float]:
        """The best point on the way back into the valley, and its share of the promised fall."""
        program, before, best, gain, total = self.program, self.point, None, -np.inf, step
        images, misfits = [], []
        for count in range(1 + _CORRECTIONS):
            try:
                trial = program.evaluate(before.y + total)
            except STEP_TOO_LONG:
                break
            found = 1 - (program.merit(trial) - hoped) / (fall or 1.0)
            progress = found - gain
            if progress > 0:
                best, gain = trial, found
            good = gain > (_EXACT if region.is_newton else _GOOD) or fall <= self._rounding
            if good or count == _CORRECTIONS:
                break
            if not progress > _PROGRESS * (1 - gain):
                break
            linear = (model.jacobian @ total).reshape(trial.residual.shape)
            bend = (trial.residual - before.residual - linear) / program.penalty.effective
            images.append(step - region.solve(bend.ravel() @ model.jacobian))
            misfits.append(images[-1] - total)
            change = _anderson(images, misfits) - total
            if change @ change > step @ step:
                break
            total = total + self._room(trial, change) * change
        return best, gain

    def _close(self, model: CondensedModel, region: TrustRegion, negligible: float) -> bool:
        """Take out what a last step left of the misses, with the same factorisation.

        False if that does not serve, and another iteration must follow.
        """
        program, penalty = self.program, self.program.penalty
        for count in range(1 + _CLOSINGS):
            lag = penalty.gradient((point := self.point).residual) - penalty.multipliers
            step = -region.solve(slope := lag.ravel() @ model.jacobian)
            if -slope.dot(step) <= SHARE * negligible and not self.tightening.misses(point):
                return True
            if count == _CLOSINGS or step.dot(step) > negligible:
                break
            if not program.merit(closer := program.evaluate(point.y + step)) < program.merit(point):
                break
            predicted = point.residual + (model.jacobian @ step).reshape(point.residual.shape)
            self.tightening.follow(predicted, 1.0, True)
            self.point = closer
        return False

    def _is_short(self, step: Array, negligible: float) -> bool:
        """Whether a Newton step leaves next to nothing, whatever stiff targets promised."""
        if (energy := float(step.dot(step))) <= negligible:
            return True
        turn = largest(self.mesh.basis.means @ self.program.modes.change(step))
        return self.program.problem.least_squares and lands(energy, turn, negligible)

    def _room(self, point: Point, step: Array) -> float:
        """The fraction of a step that the bounds allow."""
        if (barrier := self.program.constraints.barrier) is None:
            return 1.0
        return barrier.longest_step(point.coefficients, self.program.modes.change(step))

    def _keep_pace(self, weights: Array) -> bool:
        """Cross the pieces in more steps, if the amplitudes have outgrown them."""
        steps = self.mesh.steps_needed(weights, meshes.STEP_TURN)
        if outgrown := steps > self.mesh.steps:
            self.mesh = self.program.mesh = self.mesh.with_steps(steps)
        return bool(outgrown)

    def _is_resolved(self) -> bool:
        """Whether more steps would leave the flow as it is. If not, take them from now on."""
        program, point, coarse = self.program, self.point, self.mesh
        program.mesh = coarse.with_steps(math.ceil(1.5 * coarse.steps))
        fine = program.evaluate(point.y)
        drift = largest(fine.reached.point - point.reached.point)
        change = abs(program.value(fine) - program.value(point)) if program.soft.all() else 0.0
        resolved = drift <= max(_FLOW_SHARE * self.tol, self.tightening.rounding)
        if resolved and change <= SHARE * self.tol * self._scale() + 10 * self._noise():
            program.mesh = coarse
            return True
        self.mesh, self.point = program.mesh, fine
        return False

    def _piece_errors(self) -> Array:
        """How far each piece keeps the cost above the continuous minimum."""
        program, coefficients = self.program, self.point.coefficients
        if (barrier := program.constraints.barrier) is None:
            return _JOINS * self._lack()
        errors, idle = barrier.errors(coefficients)
        return np.asarray(errors + program.energy.gains(coefficients, self._bubble_slopes() * idle))

    def _lack(self) -> Array:
        """What the degrees beyond the basis would gain, which holds away from a minimum too."""
        if self.program.constraints.barrier is not None:  # the bounds would pass for a lack
            return np.zeros(self.mesh.count)
        return self.program.energy.gains(self.point.coefficients, self._bubble_slopes()[:, -2:])

    def _bubble_slopes(self) -> Array:
        assert self._model is not None
        model = self._model
        slopes = self.program.energy.slopes(model.point.coefficients, self.mesh.basis.bubbles)
        return np.asarray(slopes + model.mesh.quadrature.bubbles @ model.density)

    def _scale(self) -> float:
        """What errors are relative to: the cost, unless that is negligible."""
        turn = max(1.0, largest(self.point.coefficients[:, 0]))
        return (
            abs(self.program.value(self.point)) + (_LEAST_TURN * turn) ** 2 * self.program.stiffness
        )

    def _noise(self) -> float:
        """The change in cost that the flow's rounding alone would cause."""
        penalty, error = self.program.penalty, self.program.accuracy
        pull = magnitude(penalty.multipliers) + abs(self.point.integrals)
        noise = error * (pull + error * penalty.stiffness * self.program.dynamics.rank)
        if self.program.any_soft:  # an excess cancels
            noise += 1e-15 * float(((self.point.excess != 0) / penalty.effective[:, 0]).sum())
        return noise


def _anderson(images: list[Array], misfits: list[Array]) -> Array:
    """The mix of a fixed-point iteration's images whose misfit is least (Walker and Ni, 2011)."""
    if len(images) == 1:
        return images[0]
    older = np.array(misfits[:-1]) - misfits[-1]
    gram = older @ older.T
    shares = np.linalg.solve(gram + 1e-12 * np.diag(gram.diagonal()), older @ misfits[-1])
    return np.asarray(images[-1] - shares @ (np.array(images[:-1]) - images[-1]))
