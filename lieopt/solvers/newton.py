"""The default solver."""

from dataclasses import dataclass
from typing import Any

from lieopt.problems.control import standard_form
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.linear import LinearDynamics
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path
from lieopt.solvers.base import Solver
from lieopt.solvers.condensed.formulation import Condensed, condensed_form
from lieopt.solvers.formulation import Formulation, Outcome, Start
from lieopt.solvers.monitor import Callback, Monitor, Status, as_callback, counter
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution, exact_misses, reported
from lieopt.solvers.sqp.formulation import WholePath
from lieopt.support.checks import as_count
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError

_FORMULATIONS: dict[type, type[Formulation]] = {GroupDynamics: WholePath, LinearDynamics: Condensed}
_MUCH_NEARER = 10
_SAME = 1e-6  # minima whose costs are closer than this, relative, are not told apart


@dataclass(frozen=True)
class Newton(Solver):
    """The default solver: the whole path at once, to a local minimum and never a saddle.

    It starts from the geodesics between the targets. Where a chain of other ways looks smoother
    and lies elsewhere, it starts from that too, and keeps the lower minimum.

    Args:
        max_iterations: The most Newton steps to take, over all meshes and starts.
        callback: Called with an `Iteration` after each step. If it returns true, the solve ends
            with a `ConvergenceError` that carries the curve so far.
    """

    max_iterations: int = 1000
    callback: Callback = None

    def __post_init__(self) -> None:
        as_count("max_iterations", self.max_iterations)
        as_callback(self.callback)

    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """As `Solver.minimise`."""
        with counter(progress, "Newton", "steps") as tick:
            monitor = Monitor(self.max_iterations, self.callback, tick)
            return descend(formulation_of(problem, scheme), scheme, guess, monitor)


def formulation_of(problem: Any, scheme: Scheme) -> Formulation:
    form = condensed_form(problem, scheme) or standard_form(problem)
    return _FORMULATIONS[type(form.dynamics)](form)


def descend(
    formulation: Formulation, scheme: Scheme, guess: Path | None, monitor: Monitor
) -> Solution:
    """The lowest minimum from `guess` or from the default starts; or raise the nearest miss."""
    outcomes: list[Outcome] = []
    starts = formulation.starts(scheme, monitor, outcomes) if guess is None else [Start(guess)]
    for start in starts:
        try:
            outcomes.append(attempt(formulation, scheme, start, monitor))
        except STEP_TOO_LONG:  # the start itself cannot be evaluated
            if not outcomes:
                raise
        if monitor.halt or outcomes[-1].status is Status.GAP:
            break
    minima = [outcome.solution for outcome in outcomes if outcome.failure is None]
    if minima and outcomes[-1].status is not Status.STOPPED:
        return reported(lowest(minima, _SAME), monitor.history)
    # What is out of reach is known better than what an exhausted retry says.
    misses = [exact_misses(outcome.solution).max() for outcome in outcomes]
    telling = [
        (round(miss, 2), outcome)
        for miss, outcome in zip(misses, outcomes, strict=True)
        if outcome.status is outcomes[0].status or miss < misses[0] / _MUCH_NEARER
    ]
    _, nearest = min(telling, key=lambda pair: pair[0])
    failure = (outcomes[-1] if monitor.stopped else nearest).failure
    raise ConvergenceError(str(failure), reported(nearest.solution, monitor.history))


def attempt(formulation: Formulation, scheme: Scheme, start: Start, monitor: Monitor) -> Outcome:
    refinement = Refinement(formulation.descent(scheme, start), monitor)
    try:
        return Outcome(refinement.solve(), refinement.status)
    except ConvergenceError as error:
        return Outcome(error.result, refinement.status, str(error))


def lowest(solutions: list[Solution], tol: float) -> Solution:
    """The first whose cost is the lowest to within `tol`, so that rounding does not decide."""
    least = min(solution.cost for solution in solutions)
    return next(solution for solution in solutions if solution.cost <= least + tol * abs(least))
