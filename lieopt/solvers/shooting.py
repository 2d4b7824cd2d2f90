"""The paper's solver: descent on the initial values."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lieopt.integration.state import Phase
from lieopt.problems.problem import End, Problem
from lieopt.retractions.functions import Exp
from lieopt.schemes.fixed import FixedStep
from lieopt.schemes.mesh import Scheme, first_mesh
from lieopt.schemes.pieces import Path
from lieopt.schemes.trajectory import GroupTrajectory
from lieopt.solvers.adjoint import Course, Shot
from lieopt.solvers.base import Solver
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.monitor import STOPPED, Callback, Iteration, Monitor, as_callback, counter
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, frozen, largest, norm, spans
from lieopt.support.checks import require_kind
from lieopt.support.differences import jacobian
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, Status
from lieopt.transcription.scales import Scales

_TOLERANCE, _STAGE_TOLERANCE = 1e-8, 1e-4
_RELAXATION = 100.0  # the first variance times the stiffness: the targets then hardly act
_STAGE = 0.4  # each stage multiplies the variance by this
_MOST_STEPS = 300  # of BFGS in one stage
_MULTIPLIER_UPDATES, _END_STIFFNESS = 3, 100  # for a fixed end; each update gains about 100-fold
_REFUSED = 1e100  # the cost of a shot that fails, since SciPy's line search cannot take infinity
_UNSTABLE = (
    "it is unstable over many targets, at a small sigma, or where paths diverge fast. "
    "Use solver=Newton()"
)
_FAILURES = (ConvergenceError, *STEP_TOO_LONG)


@dataclass(frozen=True)
class Shooting(Solver):
    """The paper's solver: BFGS on the initial values, with the adjoint gradient.

    It lowers σ in steps, searches the initial momentum only in the complement of the
    stabiliser, and has converged when the terminal conditions hold to 1e-8. It needs
    a fixed-step scheme and σ > 0, takes no bounds and no period, and suits only a few targets.

    Args:
        callback: Called with an `Iteration` after each step. If it returns true, the solve ends.
    """

    callback: Callback = None

    def __post_init__(self) -> None:
        as_callback(self.callback)

    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """Solve the problem for its initial values; see `Solver.minimise`."""
        require_kind("problem", problem, Problem, "Problem(...), for Shooting")
        needs = {
            "a fixed-step scheme, such as Verlet(100)": isinstance(scheme, FixedStep),
            "sigma > 0": np.all(problem.sigma),
            "a problem without bounds": problem.bounds is None,
            "a problem without a period": not problem.periodic,
        }
        for need in (need for need, met in needs.items() if not met):
            raise ValueError(f"Shooting needs {need}; use solver=Newton() otherwise")
        assert isinstance(scheme, FixedStep)
        with counter(progress, "Shooting", "steps") as tick, np.errstate(all="ignore"):
            aim = _Aim(Course(problem, scheme), scheme, guess, Monitor(np.inf, self.callback, tick))
            variance, relaxation = aim.course.variance, _RELAXATION if guess is None else 0.0
            while relaxation > aim.stiffness * variance.min():
                aim.descend(np.maximum(variance, relaxation / aim.stiffness), _STAGE_TOLERANCE)
                relaxation *= _STAGE
            aim.descend(variance, _TOLERANCE)
            try:
                solution = aim.solution(residual := aim.polish())
            except _FAILURES as error:
                raise ConvergenceError(f"Shooting found no path ({error}): {_UNSTABLE}") from error
        if not residual <= _TOLERANCE:
            message = f"Shooting met the terminal conditions only to {residual:.1e}: {_UNSTABLE}"
            raise ConvergenceError(message, solution)
        return solution


class _Aim:
    """The unknown initial values, as one vector in which each entry is about an angle."""

    def __init__(
        self, course: Course, scheme: Scheme, guess: Path | None, monitor: Monitor
    ) -> None:
        problem, form = course.problem, course.form
        path = Routes(form).shortest() if guess is None else guess
        self.problem, self.course, self.monitor = problem, course, monitor
        self.mesh = first_mesh(scheme, form, path)
        self.stiffness = Scales(self.mesh).stiffness
        self.dt = np.diff(form.knots).mean()  # the mean interval between knots
        self.origin = path.element(np.zeros(1))[0] if problem.initial is None else problem.initial
        d, rows, m = problem.group.dim, form.order - 1, form.dynamics.width
        tangents = problem.mismatch.tangents(self.origin[None])
        axes = np.eye(d) if tangents is None else tangents[0]
        # Of each conjugate pair one is given, or zero by the natural condition, and one is sought.
        self.turns = axes if problem.initial is None else axes[:0]
        self.pushes = axes * self.stiffness if problem.initial is not None else axes[:0]
        self.given = (np.arange(rows) == 0)[:, None] & (problem.start is not None)
        self.units = self.dt ** np.arange(1, rows + 1)[:, None]
        self.parts = spans([len(self.turns), len(self.pushes), rows * m])
        self.x = np.zeros(self.parts[-1].stop)
        self.multiplier = np.zeros(m)
        self._take_from(path, warm=guess is not None)

    def start(self, x: Array) -> Phase:
        turn, push, pairs = (x[part] for part in self.parts)
        element = self.problem.group.exp(turn @ self.turns) @ self.origin
        pairs = pairs.reshape(len(self.units), self.mesh.dynamics.width)
        jet = np.where(self.given, 0.0, pairs / self.units)
        conjugates = np.where(self.given, pairs * self.units * self.stiffness, 0.0)
        momentum = push @ self.pushes
        if self.problem.start is not None:
            jet[0], slopes = self._end(self.problem.start, element)
            if self.problem.initial is None:
                momentum = -conjugates[0] @ slopes
        return Phase(element, momentum, jet, conjugates)

    def descend(self, variance: Array, tolerance: float) -> None:
        from scipy.optimize import minimize

        def record(intermediate_result: Any) -> None:
            step = largest(intermediate_result.x - self.x)
            self.x = intermediate_result.x.copy()
            cost = intermediate_result.fun * self.stiffness
            self.monitor.record(Iteration(cost, 0.0, step, self.mesh.count))
            if self.monitor.stopped:
                message = f"Shooting did not converge: {STOPPED.reason}"
                reached = replace(
                    self.solution(largest(self._terminal(self.x))), status=STOPPED.status
                )
                raise ConvergenceError(message, reached, STOPPED.status)

        for _ in range(1 if self.problem.end is None else _MULTIPLIER_UPDATES):
            options = {"gtol": tolerance, "maxiter": _MOST_STEPS}
            self.x = minimize(
                self._cost, self.x, (variance,), "BFGS", True, callback=record, options=options
            ).x
            if self.problem.end is not None:
                self.multiplier = self._end_force(Shot(self.course, self.start(self.x), variance))[
                    0
                ]

    def polish(self) -> float:
        """Solve the terminal conditions directly, since rounding hides any further decrease."""
        from scipy.optimize import least_squares

        best = self._terminal(self.x)
        if _TOLERANCE / 100 < largest(best) < 0.01:
            with suppress(*_FAILURES):
                fit = least_squares(
                    self._terminal, self.x, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=20
                )
                self.x, best = fit.x, fit.fun
        return largest(best)

    def solution(self, residual: float) -> Solution:
        shot = Shot(self.course, self.start(self.x), self.course.variance)
        mesh, basis = self.mesh, self.mesh.basis
        rows = np.vstack([np.eye(basis.joins, basis.size), basis.jets[:, -1]])
        units = mesh.units[:, np.minimum(np.arange(basis.size), basis.joins), None]
        coefficients = np.linalg.solve(rows, shot.unknowns * units)
        references = mesh.flow(coefficients).entry @ shot.path.element[:-1]
        path = GroupTrajectory(mesh, coefficients, references)
        status = Status.CONVERGED if residual <= _TOLERANCE else Status.STALLED
        message = f"the terminal conditions hold to {residual:.1e}, for a tolerance of {_TOLERANCE}"
        figures = shot.cost, shot.energy, frozen(norm(shot.residual)), tuple(self.monitor.history)
        return Solution(path, *figures, terminal_residual=residual, status=status, message=message)

    def _cost(self, x: Array, variance: Array) -> tuple[float, Array]:
        try:
            shot = Shot(self.course, self.start(x), variance)
        except _FAILURES:
            return _REFUSED, np.zeros(len(x))
        cost = shot.cost
        on_element = np.zeros(1)
        on_jet = np.zeros(shot.path.jet[0].shape)
        if self.problem.end is not None:
            on_jet[0], miss, slopes = self._end_force(shot)
            cost = cost + (self.multiplier + on_jet[0]) @ miss / 2
            on_element = -on_jet[0] @ slopes
        gradient = shot.gradient(on_element, on_jet)
        if callable(self.problem.start):
            flat = np.concatenate(
                [gradient.momentum, gradient.jet.ravel(), gradient.conjugates.ravel()]
            )
            chained = flat @ jacobian(
                lambda steps: np.array([self._flat_start(x + s) for s in steps]), len(x)
            )
        else:
            pairs = np.where(
                self.given,
                gradient.conjugates * self.units * self.stiffness,
                gradient.jet / self.units,
            )
            chained = np.concatenate(
                [np.zeros(len(self.turns)), self.pushes @ gradient.momentum, pairs.ravel()]
            )
        if len(self.turns):
            turn = x[self.parts[0]] @ self.turns
            chained[self.parts[0]] += self.turns @ Exp().spatial_dual(
                self.problem.group, turn, gradient.element
            )
        return float(cost) / self.stiffness, chained / self.stiffness

    def _flat_start(self, x: Array) -> Array:
        return np.concatenate([part.ravel() for part in self.start(x)[1:]])

    def _end(self, end: End, element: Array) -> tuple[Array, Array]:
        """The amplitudes that an end condition prescribes, and their Jacobian in the element."""
        group = self.problem.group
        if callable(end):
            return end(element), jacobian(lambda steps: end(group.exp(steps) @ element), group.dim)
        assert end is not None
        return end, np.zeros((len(end), group.dim))

    def _end_force(self, shot: Shot) -> tuple[Array, Array, Array]:
        """A fixed last velocity's next multiplier, its miss, and its Jacobian in the element."""
        wanted, slopes = self._end(self.problem.end, shot.path.element[-1])
        miss = shot.path.jet[-1, 0] - wanted
        return self.multiplier + _END_STIFFNESS * self.stiffness * self.dt**2 * miss, miss, slopes

    def _terminal(self, x: Array) -> Array:
        """The residual of the terminal conditions, relative to the momenta along the path."""
        shot = Shot(self.course, self.start(x), self.course.variance)
        momentum, conjugates = shot.last_momentum, shot.path.conjugates / self.units
        scale = max(largest(shot.path.momentum), largest(conjugates), 1e-3 * self.stiffness)
        last = conjugates[-1].copy()
        if self.problem.end is not None:
            _, miss, slopes = self._end_force(shot)
            momentum = momentum + shot.path.conjugates[-1, 0] @ slopes
            last[0] = miss * self.dt * self.stiffness
        return np.asarray(np.concatenate([momentum, last.ravel()]) / scale)

    def _take_from(self, path: Path, warm: bool) -> None:
        problem, group, first = self.problem, self.problem.group, self.mesh.fit(path)[0]
        values = [self.mesh.basis.values(np.zeros(1), j)[0] for j in range(self.mesh.basis.order)]
        jet = values @ first / self.mesh.units[0, :, None]
        conjugates = problem.lagrangian.gradient(jet)[1:] / (self.units * self.stiffness)
        self.x[self.parts[2]] = np.where(self.given, conjugates, jet[:-1] * self.units).ravel()
        if warm and len(self.pushes):
            # The first momentum is the one that the jumps at the targets bring to zero.
            shot = Shot(self.course, self.start(self.x), self.course.variance)
            elements = path.element(self.course.form.knots)
            kicks = np.array([shot.kick(j, g) for j, g in enumerate(elements)])
            momentum = -group.conjugate_dual(elements @ group.inverse(self.origin), kicks).sum(0)
            self.x[self.parts[1]] = self.pushes @ momentum / self.stiffness**2
        elif not warm:
            self.x += 1e-3 * np.random.default_rng(0).normal(size=len(self.x))  # to break symmetry
