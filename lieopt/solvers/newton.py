"""The default solver."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Path, Scheme
from lieopt.solvers.base import Solver, counter
from lieopt.solvers.continuation import Status
from lieopt.solvers.guesses import Routes
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution
from lieopt.support.checks import as_count
from lieopt.support.errors import ConvergenceError

_RETRIES = 4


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
            try:
                best = run.solve(routes.default())
            except ConvergenceError as error:
                best = _retry(run, routes, error)
            if (other := routes.rival(best._trajectory)) is not None:
                with suppress(ConvergenceError):
                    if (second := run.solve(other)).cost < best.cost - run.tol * abs(best.cost):
                        best = second
            return replace(best, iterations=run.iterations)


def _retry(run: Refinement, routes: Routes, nearest: ConvergenceError) -> Solution:
    """A target can be out of reach from one start and not from another."""
    for seed in range(_RETRIES if run.status is Status.OUT_OF_REACH else 0):
        try:
            return run.solve(
                Routes(routes.problem, winding=True).random(np.random.default_rng(seed))
            )
        except ConvergenceError as error:
            closer = error.result.distances.max() < 0.99 * nearest.result.distances.max()
            nearest = error if closer and run.status is Status.OUT_OF_REACH else nearest
    raise nearest
