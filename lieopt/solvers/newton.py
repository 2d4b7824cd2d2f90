"""The default solver."""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path
from lieopt.solvers.admission import require_admitted
from lieopt.solvers.base import Solver
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import Callback, Monitor, as_callback, counter
from lieopt.solvers.multiple_shooting.formulation import WholePath
from lieopt.solvers.plan import SINGLE, Plan, is_large, make_plan
from lieopt.solvers.search import lower_minimum
from lieopt.solvers.single_shooting.formulation import AmplitudesAlone
from lieopt.solvers.single_shooting.tolerances import Polishing, WithinTolerance, has_tolerance
from lieopt.solvers.solution import Solution, exact_misses, reported
from lieopt.solvers.sparse_shooting.formulation import Sparse
from lieopt.solvers.timed.formulation import Timed
from lieopt.solvers.timed.simplex import Simplex
from lieopt.support.checks import as_count, as_numbers, require_kind
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, Status

_MUCH_NEARER = 10  # a retry that ends otherwise is reported only if it misses this many times less
_SAME = 1e-6  # minima whose costs are closer than this, relative, are not told apart


@dataclass(frozen=True)
class Newton(Solver):
    """The default solver: the whole path at once, to a minimum and never a saddle.

    Without a guess it starts from the shortest geodesics between the targets, or a random pulse.

    Args:
        max_iterations: The most steps to take, over all meshes and starts. By default it is 1,000,
            or 30,000 of the cheap steps of `"bfgs"`.
        callback: Called with an `Iteration` after each step. If it returns true, the solve ends
            with a `ConvergenceError` that carries the curve so far.
        plan: Any choices of formulation and linear solver that are not left to the solver.
        search: Whether to screen rival starts of a small problem, and keep the lowest minimum. By
            default a pulse is searched for, and a curve goes the short way round between its
            points. The rivals' steps count in no limit, callback or history.
        max_time: Seconds, after which no further step is begun. If a minimum has been found by
            then, it is the result. If not, the `ConvergenceError` carries the curve so far.
    """

    max_iterations: int | None = None
    callback: Callback = None
    plan: Plan = Plan()
    search: bool | None = None
    max_time: float | None = None

    def __post_init__(self) -> None:
        if self.max_iterations is not None:
            as_count("max_iterations", self.max_iterations)
        if self.max_time is not None:
            seconds = as_numbers("max_time", self.max_time)
            if seconds.ndim or seconds <= 0:
                raise ValueError(
                    f"max_time must be a number of seconds above 0; got {self.max_time}"
                )
        as_callback(self.callback)
        if self.search is not None:
            require_kind("search", self.search, bool, "False")
        require_kind("plan", self.plan, Plan, "Plan(linear_solver='riccati')")

    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """Solve the problem from `guess` or the default starts; see `Solver.minimise`."""
        started = time.monotonic()
        with counter(progress, "Newton", "steps") as tick:
            formulation = formulation_of(problem, scheme, self.plan)
            limit = self.max_iterations or formulation.most_iterations
            monitor = Monitor.of(problem, limit, self.callback, tick)
            monitor.deadline = started + (self.max_time or monitor.deadline)
            search = formulation.problem.dynamics.is_steered if self.search is None else self.search
            found = (searched if search else descend)(formulation, scheme, guess, monitor)
            return checked(formulation, found)


def formulation_of(problem: Any, scheme: Scheme, forced: Plan) -> Formulation:
    plan, form = make_plan(problem, scheme, forced)
    require_admitted(form)
    if plan.linear_solver == "bfgs":
        return (Simplex if form.timing else Sparse)(form, plan)
    if has_tolerance(form) and form.timing is None and is_large(form):
        return Polishing(form, plan)
    single = WithinTolerance if has_tolerance(form) else AmplitudesAlone
    fixed = (single if plan.formulation == SINGLE else WholePath)(form, plan)
    return fixed if form.timing is None else Timed(fixed, descend)


def descend(
    formulation: Formulation, scheme: Scheme, guess: Path | None, monitor: Monitor
) -> Solution:
    """The lowest minimum from `guess` or from the default starts; or else the nearest miss."""
    found: list[Solution] = []
    for start in formulation.starts(monitor, found) if guess is None else [Start(guess)]:
        try:
            found.append(formulation.solve(scheme, start, monitor))
        except STEP_TOO_LONG:  # the start itself cannot be evaluated
            if not found:
                raise
        if found[-1].status in (Status.STOPPED, Status.OUT_OF_ITERATIONS) or monitor.halt:
            break
    if minima := [solution for solution in found if solution.status.solved]:
        best = lowest(minima, _SAME)
    else:  # An infeasibility says more than a retry that has run out of iterations.
        first = exact_misses(found[0]).max()
        telling = [
            each
            for each in found
            if each.status is found[0].status or exact_misses(each).max() < first / _MUCH_NEARER
        ]
        best = min(telling, key=lambda each: round(exact_misses(each).max(), 2))
    if found[-1].status is Status.STOPPED and (monitor.stopped or not minima):
        best = replace(best, status=Status.STOPPED, message=found[-1].message)
    return reported(best, monitor.history, plan=formulation.plan)


def searched(
    formulation: Formulation, scheme: Scheme, guess: Path | None, monitor: Monitor
) -> Solution:
    """The result of `descend`; or, without a guess, any lower minimum from rival starts."""
    if formulation.resumes and guess is None:
        first = descend(formulation, formulation.screening, None, monitor)
        if not first.status.solved:
            return first
        winner = lower_minimum(formulation, first, monitor) or first
        return descend(formulation, scheme, winner.path, monitor)
    first = descend(formulation, scheme, guess, monitor)
    if guess is None and first.status.solved and isinstance(scheme, Magnus) and not monitor.halt:
        with suppress(*STEP_TOO_LONG):
            if (lower := lower_minimum(formulation, first, monitor)) is not None:
                found = descend(formulation, scheme, lower.path, monitor)
                if monitor.stopped or (found.status.solved and found.cost < first.cost):
                    return found
    return first


def checked(formulation: Formulation, solution: Solution) -> Solution:
    """The solution, if it is a minimum; otherwise raise. Warn if targets are only nearly met."""
    if not solution.status.solved:
        raise failure(formulation, solution, solution.message)
    if solution.status is Status.ACCEPTABLE and solution.history[-1].violation > _SAME:
        warnings.warn(
            "the targets are met only to a few times tol, since the controls all but cannot move "
            f"what remains: {solution.message}. A small sigma > 0 states a better-posed problem",
            stacklevel=1,
        )
    return solution


def failure(formulation: Formulation, solution: Solution, message: str) -> ConvergenceError:
    """The error for a failed solve. It says whether an infeasibility is proved or only local."""
    if solution.status is not Status.INFEASIBLE:
        return ConvergenceError(message, solution, solution.status)
    if is_proved := formulation.problem.is_convex:
        message += ". This is proved: the problem is convex, so no other start can do better"
    else:
        message += ". This verdict is local: it holds near the starts that were tried"
    return ConvergenceError(message, solution, solution.status, is_proved)


def lowest(solutions: list[Solution], tol: float) -> Solution:
    """The first solution within `tol` of the lowest cost, so that rounding does not decide."""
    least = min(solution.cost for solution in solutions)
    return next(solution for solution in solutions if solution.cost <= least + tol * abs(least))
