"""The iteration: an augmented Lagrangian in a trust region (Nocedal and Wright, 4.1 and 17.4)."""

import math
from functools import partial

import numpy as np

from lieopt.linalg.trust_region import TrustRegion
from lieopt.problems.linear import LinearForm
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.pieces import Path
from lieopt.solvers.continuation import MISS, SHARE, Progress, own_scale
from lieopt.solvers.descent import Descent, Errors, needs_no_successor
from lieopt.solvers.monitor import COARSE, Monitor, Stop
from lieopt.solvers.refinement import BOUNDED
from lieopt.solvers.single_shooting import meshes
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import EPS, Array, is_zero, largest, norm
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.support.parallel import one_thread
from lieopt.transcription.accuracy import piece_errors
from lieopt.transcription.dense_model import DenseModel
from lieopt.transcription.dense_timed_model import DenseTimedModel
from lieopt.transcription.single_shooting import Point, SingleShooting

# The trust region
_FIRST_RADIUS = 6.0  # in the energy of a radian; a half turn from rest to rest is 11
_POOR, _GOOD = 0.25, 0.7  # of the predicted fall; their algorithm 4.1
_SHRINK, _GROW = 0.35, 2.0
_TRIALS = 14  # radii, after which no step will do

# Second-order corrections, which follow the curved valley of a stiff penalty; their 15.6
_CORRECTIONS = 5  # without them a sixth of the yardstick's gates fail
_EXACT = 0.99  # to which a Newton step is corrected, since that is cheaper than another step
_PROGRESS = 0.2  # of what is lost to the valley's bend, that a correction must win back
_CLOSINGS = 2  # each gains two digits or more

# The first relaxation, for a random pulse
_MOST_RELAXED = 1e-3  # a target is then far stiffer than a plain turn, and rest is no minimum
_BALANCE = 3000  # by which its misses outweigh its energy; at 20, four qubits take twice as long

# A miss is about the relaxation times the pull; one that would need more pull is due to decay.
_LOSSY = 1e4
_FLOOR = SingleShooting.firmest / 1e3  # the relaxation of an equality
_ARRIVED = 3e-5  # a relative fall
_BLUR = 0.5  # the rounding of a Hessian in which the energy's is 1
_LAGGING = 1e-5  # a miss there from which shifts alone go in circles

# Accuracy
_COARSE = 0.003  # an error of the mesh that could lead a continuation astray
_JOINS = 1.5  # on the gain of two more degrees, for what the smooth joins hold back besides
_FLOW_SHARE = 0.01  # of `tol`, for the error of the flow


class TrustRegionNewton(Descent[SingleShooting]):
    """Newton's method on one mesh, from a `path`. The other arguments are those of `Descent`."""

    iterate: Point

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
        y = program.fit(path)
        _keep_pace(program, mesh.weights(program.coefficients(y)))
        super().__init__(program, program.evaluate(y), tol, relaxation, gap, error)
        self.radius = max(math.sqrt(y @ y) / 2, _FIRST_RADIUS * math.sqrt(self.program.stiffness))
        self._shift, self._has_multipliers = 0.0, False
        self._is_last = False  # whether the last step needs no other to confirm it
        self._stiffer = 1.0  # the equalities, than the program's own
        self._noise = 0.0  # in the cost, in this iteration
        self._model: DenseModel | None = None

    # NumPy and SciPy each bring a BLAS, and their idle threads would take turns to block the other.
    @one_thread()
    def run(self, monitor: Monitor) -> Stop:
        return super().run(monitor)

    def errors(self) -> Errors:
        program, scale = self.program, self.program.scale(self.iterate)
        work = abs(program.constraints.work(self.iterate.residuals)) / scale
        noise = program.noise(self.iterate) / scale
        if self.continuation.violation(self.iterate) > self.continuation.allowed:
            noise = max(noise, work / 10)  # no finer mesh would lower it, yet it is to be reported
        return Errors(self._piece_errors() / scale, work, noise)

    def refined(
        self, problem: LinearForm, excess: Array, error: float, stop: Stop
    ) -> "TrustRegionNewton":
        program, stage = self.program, self.continuation
        if stop is COARSE:
            scale = own_scale(self.iterate, program.scale(self.iterate))
            excess = self._truncation_errors() / scale * (3 * program.mesh.count / _COARSE)
        mesh = meshes.refined(program.mesh.of(problem), self.iterate.weights, excess)
        path = program.trajectory(self.iterate)
        fine = TrustRegionNewton(mesh, self.tol, path, stage.relaxation, stage.gap, error)
        fine._stiffer = self._stiffer
        fine.program.constraints.penalties[0].floor /= self._stiffer
        fine.program.constraints.relax(stage.relaxation)
        fine._soften(program.soft)
        fine.continuation.inherit(stage)
        fine.radius, fine._has_multipliers = max(self.radius, fine.radius / 10), True
        return fine

    def solution(self, iterate: Point, solved: bool) -> Solution:
        if not solved:  # a failure too must report the misses of the true flow
            _keep_pace(self.program, self.program.mesh.weights(iterate.coefficients))
            iterate, before = self.program.evaluate(iterate.y), None
            for _ in range(_TRIALS):
                if (iterate := self._resolved(before := iterate)) is before:
                    break
        return super().solution(iterate, solved)

    def _first_relaxation(self, squared_misses: Array) -> float:
        miss = math.sqrt(squared_misses.reshape(-1, self.program.copies[0]).mean(1).max())
        energy = abs(self.iterate.energy) / self.program.stiffness
        return min(_MOST_RELAXED, miss * min(miss, 1.0) / (_BALANCE * energy + 1e-300))

    def _step(self) -> Stop | None:
        program, constraints, stage = self.program, self.program.constraints, self.continuation
        if _keep_pace(self.program, self.iterate.weights):
            self.iterate = program.evaluate(self.iterate.y)
        for barrier, values in constraints.with_barriers(self.iterate.residuals):
            barrier.centre(values)
        if not (informed := self._has_multipliers):
            for penalty, residual in zip(
                constraints.penalties, self.iterate.residuals, strict=False
            ):
                # A stiff penalty says nothing of them before a step has been taken.
                plausible = penalty.relaxed or not penalty.capped
                penalty.multipliers = penalty.gradient(residual) * plausible
        self._model = None  # so that two are never held at once
        model = self._model = (DenseTimedModel if program.problem.timing else DenseModel)(
            self.iterate
        )
        scale, self._noise = program.scale(self.iterate), program.noise(self.iterate)
        negligible = SHARE * stage.tol * scale
        # Where misses dwarf the energy, a shift counts only if a long step would feel it.
        reach = abs(self.iterate.energy) + (2 * _FIRST_RADIUS) ** 2 * program.stiffness
        region = TrustRegion(model.hessian, model.gradient, self._shift / 2, negligible / reach)
        try:
            fall = self._move(model, region, negligible)
        except np.linalg.LinAlgError:
            fall = None
        self._shift, self._has_multipliers = 0.0 if region.is_newton else region.shift, True
        if fall is None:
            reason = f"no step lowers the cost, down to a trust region of {self.radius:.1e}"
            return stage.stuck(self.iterate, reason)
        settled = informed and fall <= negligible + self._noise and region.is_unconfined
        if informed and self._is_last:
            settled |= constraints.relaxed or self._close(model, region, negligible)
        if self._stiffen(model.hessian):
            return None
        progress = Progress(fall, scale, region.is_newton, settled)
        # The stiffer the equalities, the narrower the valley: its length is best crossed now.
        travels = self._stiffer > 1 and constraints.relaxed and fall > _ARRIVED * scale
        if (travels and not region.is_unconfined) or not stage.is_due(self.iterate, progress):
            return None
        if stage.is_far and self._truncation_errors().sum() > _COARSE * own_scale(
            self.iterate, scale
        ):
            return COARSE
        if self._soften(norm(self.iterate.residuals[0]) > _LOSSY * max(stage.relaxation, _FLOOR)):
            return None
        stop = stage.tighten(self.iterate, progress)
        if stop and stop.status.solved and self._piece_errors().sum() <= BOUNDED * self.tol * scale:
            coarse = self.iterate
            self.iterate = self._resolved(coarse)
            return stop if self.iterate is coarse else None
        return stop

    def _stiffen(self, hessian: Array) -> bool:
        """Stiffen equalities that pull too hard to hold, as far as rounding leaves room."""
        program, goal = self.program, self.program.constraints.penalties[0]
        if goal.relaxed or not goal.capped or self._stiffer > 1:
            return False
        lag = min(map(goal.miss, (goal.floor * goal.multipliers, self.iterate.residuals[0])))
        if not max(_LAGGING, BOUNDED * self.tol) < lag < MISS:
            return False
        if (dearer := _BLUR / (EPS * float(np.linalg.norm(hessian)))) <= 1:
            return False
        self._stiffer, self.continuation.relaxation = dearer, _FLOOR
        goal.floor, goal.shift = goal.floor / dearer, 0 * goal.shift
        program.constraints.relax(_FLOOR)
        return True

    def _soften(self, far: Array) -> bool:
        """A tiny σ is held as an equality is, but for the `far` targets that decay keeps away."""
        program = self.program
        positive = program.constraints.penalties[0].variance.all(1)
        if is_zero(program.dynamics.decay_rates) or is_zero(far := far & positive & ~program.soft):
            return False
        program.soften(far)
        program.constraints.relax(self.continuation.relaxation)
        self.iterate = program.evaluate(self.iterate.y)
        return True

    def _move(self, model: DenseModel, region: TrustRegion, negligible: float) -> float | None:
        """Take a step, in as small a region as it must be. Returns the fall that it predicted."""
        program, before, constraints = self.program, self.iterate, self.program.constraints
        merit, self._is_last = program.merit(before), False
        for _ in range(_TRIALS):
            whole = region.step(self.radius, negligible)
            multipliers = constraints.predicted(before.residuals, model.changes(whole))
            fraction = constraints.longest_step(before.residuals, multipliers)
            predicted = region.fall(whole)
            if region.is_swamped and predicted <= negligible:
                return predicted  # it would spend energy on the flow's own error
            fall = predicted if fraction == 1 else region.fall(fraction * whole)
            length = fraction * math.sqrt(whole @ whole)
            trial, gain = self._corrected(model, region, fraction * whole, merit - fall, fall)
            done = predicted <= negligible and region.is_unconfined
            if gain < _POOR and fall > self._noise and not done:
                self.radius = _SHRINK * length
            elif gain > _GOOD and not region.is_newton:
                self.radius = max(self.radius, _GROW * length)
            if trial is not None and gain * fall > -self._noise:
                whole_step = region.is_unconfined and fraction == 1
                self.continuation.follow(before, multipliers, fraction, whole_step)
                exact = region.is_newton and gain > _EXACT and not constraints.barriers
                self._is_last = exact and self._is_short(whole, negligible)
                change = program.mesh.basis.means @ (trial.coefficients - before.coefficients)
                self.iterate, self.step_length = trial, largest(change)
                return predicted
            if done:
                return predicted
        return None

    def _corrected(
        self, model: DenseModel, region: TrustRegion, step: Array, expected: float, fall: float
    ) -> tuple[Point | None, float]:
        """The best point on the way back into the valley, and its share of the predicted fall."""
        program, before = self.program, self.iterate
        best, gain, total = None, -np.inf, step
        images, misfits, planned = [], [], partial(model.changes, step)
        for count in range(1 + _CORRECTIONS):
            try:
                trial = program.evaluate(before.y + total)
            except STEP_TOO_LONG:
                break
            found = 1 - (program.merit(trial) - expected) / (fall or 1.0)
            progress = found - gain
            if progress > 0:
                best, gain = trial, found
            good = gain > (_EXACT if region.is_newton else _GOOD) or fall <= self._noise
            if good or count == _CORRECTIONS or not progress > _PROGRESS * (1 - gain):
                break
            bends = program.bends(before, trial, model.changes(total), planned)
            images.append(step - region.solve(model.pull(bends)))
            misfits.append(images[-1] - total)
            change = _anderson(images, misfits) - total
            if change @ change > step @ step:
                break
            total = total + change
        return best, gain

    def _close(self, model: DenseModel, region: TrustRegion, negligible: float) -> bool:
        """Take out what a last step left of the misses, with the same factorisation.

        False if that does not serve, and another iteration must follow.
        """
        program, constraints = self.program, self.program.constraints
        for count in range(1 + _CLOSINGS):
            point, pairs = self.iterate, zip(constraints.parts, self.iterate.residuals, strict=True)
            slope = model.pull([part.gradient(own) - part.multipliers for part, own in pairs])
            step = -region.solve(slope)
            met = constraints.miss(point.residuals) <= self.continuation.allowed
            if -slope.dot(step) <= SHARE * negligible and met:
                return True
            if count == _CLOSINGS or step.dot(step) > negligible:
                break
            if not program.merit(closer := program.evaluate(point.y + step)) < program.merit(point):
                break
            multipliers = constraints.predicted(point.residuals, model.changes(step))
            self.continuation.follow(point, multipliers, 1.0, whole=True)
            self.iterate = closer
        return False

    def _is_short(self, step: Array, negligible: float) -> bool:
        """Whether a Newton step leaves next to nothing, whatever stiff targets predicted."""
        if (energy := float(step.dot(step))) <= negligible:
            return True
        turn = largest(self.program.mesh.basis.means @ self.program.modes.change(step))
        return self.program.problem.least_squares and needs_no_successor(energy, turn, negligible)

    def _resolved(self, point: Point) -> Point:
        """`point`, if more steps would leave its flow as it is. Else take them from now on."""
        program, steps = self.program, math.ceil(1.5 * self.program.mesh.steps)
        fine = program.with_steps(steps).evaluate(point.y)
        drift = largest(fine.samples[0].point - point.samples[0].point)
        change = abs(program.value(fine) - program.value(point)) if program.soft.all() else 0.0
        allowed = SHARE * self.tol * program.scale(point) + 10 * program.noise(point)
        if drift > max(_FLOW_SHARE * self.tol, program.rounding) or change > allowed:
            program.cross_in(steps)
            return fine
        return point

    def _piece_errors(self) -> Array:
        """How far each piece keeps the cost above the continuous minimum."""
        assert self._model is not None
        slopes = self._model.bubble_slopes()
        if not self.program.problem.has_limits:
            slopes = math.sqrt(_JOINS) * slopes[:, -2:]
        return piece_errors(self.program, self.iterate, slopes)

    def _truncation_errors(self) -> Array:
        """What the degrees beyond the basis would gain, which holds away from a minimum too."""
        assert self._model is not None
        if self.program.problem.has_limits:  # the inequalities would pass for such an error
            return np.zeros(self.program.mesh.count)
        slopes = self._model.bubble_slopes()[:, -2:]
        return self.program.energy.gains(self.iterate.coefficients, slopes)


def _keep_pace(program: SingleShooting, weights: Array) -> bool:
    """Cross the pieces in more steps, if the amplitudes have outgrown them."""
    mesh = program.mesh
    if outgrown := (steps := mesh.steps_needed(weights, meshes.STEP_TURN)) > mesh.steps:
        program.cross_in(steps)
    return bool(outgrown)


def _anderson(images: list[Array], misfits: list[Array]) -> Array:
    """The mix of a fixed-point iteration's images whose misfit is least (Walker and Ni, 2011)."""
    if len(images) == 1:
        return images[0]
    older = np.array(misfits[:-1]) - misfits[-1]
    gram = older @ older.T
    shares = np.linalg.solve(gram + 1e-12 * np.diag(gram.diagonal()), older @ misfits[-1])
    return np.asarray(images[-1] - shares @ (np.array(images[:-1]) - images[-1]))
