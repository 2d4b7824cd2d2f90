"""The default solver."""

from dataclasses import dataclass, replace

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Path, Scheme
from lieopt.solvers.base import Solver, counter
from lieopt.solvers.continuation import Status
from lieopt.solvers.guesses import Routes
from lieopt.solvers.refinement import Refinement, exact_misses
from lieopt.solvers.solution import Solution
from lieopt.support.checks import as_count
from lieopt.support.errors import ConvergenceError

_RETRIES = (0.3, 0.7, 1.0, 1.5, 0.5, 2.0)
"""The strengths of the random pulses to try when the default start is stranded."""


@dataclass(frozen=True)
class Newton(Solver):
    """The default solver: the whole path at once, to a local minimum and never a saddle.

    It starts from the geodesics between the targets. Where a chain of other ways looks smoother
    and lies elsewhere, it starts from that too, and keeps the lower minimum.

    Args:
        max_iterations: The most Newton steps to take, over all meshes and starts.
    """

    max_iterations: int = 1000

    def __post_init__(self) -> None:
        as_count("max_iterations", self.max_iterations)

    def _solve(
        self, problem: Problem, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        with counter(progress, "Newton", "steps") as tick:
            run = Refinement(problem, scheme, self.max_iterations, tick)
            if guess is not None:
                return run.solve(guess)
            routes = Routes(problem)
            outcomes = [_attempt(run, routes.default())]
            if _is_stranded(run, outcomes[0]):
                # A target can be out of reach from one start and not from another.
                for seed, strength in enumerate(_RETRIES):
                    outcome = _attempt(run, routes.pulse(np.random.default_rng(seed), strength))
                    stranded = _is_stranded(run, outcome)
                    if stranded or isinstance(outcome, Solution):
                        outcomes.append(outcome)
                    if not stranded:
                        break
            elif isinstance(outcomes[0], Solution) and (
                other := routes.rival(outcomes[0]._trajectory)
            ):
                outcomes.append(_attempt(run, other))
        return replace(_best(outcomes, run.tol), iterations=run.iterations)


def _attempt(run: Refinement, guess: Path) -> Solution | ConvergenceError:
    try:
        return run.solve(run.approach(guess))
    except ConvergenceError as error:
        return error


def _is_stranded(run: Refinement, outcome: Solution | ConvergenceError) -> bool:
    """Whether a target was out of reach, or was left far away by a pulse that hardly tried."""
    if isinstance(outcome, ConvergenceError):
        return run.status is Status.OUT_OF_REACH
    farthest = outcome.distances.max()
    return run.problem._few_controls and (
        farthest > 3 or (farthest > 1 and outcome.energy < 1e-4 * outcome.cost)
    )


def _best(outcomes: list[Solution | ConvergenceError], tol: float) -> Solution:
    """The lowest minimum, and of equals the first. If there is none, raise the nearest miss."""
    if solutions := [outcome for outcome in outcomes if isinstance(outcome, Solution)]:
        return lowest(solutions, tol)
    errors = [outcome for outcome in outcomes if isinstance(outcome, ConvergenceError)]
    raise min(errors, key=lambda error: round(exact_misses(error.result).max(), 2))


def lowest(solutions: list[Solution], tol: float) -> Solution:
    """The first whose cost is the lowest to within `tol`, so that rounding does not decide."""
    least = min(solution.cost for solution in solutions)
    return next(solution for solution in solutions if solution.cost <= least + tol * abs(least))
