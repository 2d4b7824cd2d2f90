"""A search for the lowest minimum."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lieopt import kernels
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path
from lieopt.solvers.base import Solver
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import Callback, Monitor, as_callback, counter
from lieopt.solvers.newton import Newton, attempt, descend, formulation_of, lowest
from lieopt.solvers.solution import Minimum, Solution
from lieopt.support.checks import as_count
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError
from lieopt.support.threads import one_thread
from lieopt.support.workers import run_all

_COARSE = Magnus(1e-4)
_SAME = 5e-4  # costs on the coarse mesh that are closer than this, relative, are one minimum
_FINALISTS = 3
_CLOSE = 0.01  # a coarse minimum this near the lowest may be the lower one on a fine mesh
_PATIENCE = 200  # iterations; a start that needs more is dropped


@dataclass(frozen=True)
class MultiStart(Solver):
    """The lowest minimum that a search finds. It is never worse than `Newton`.

    Starts differ in their way round, extra turns, spin, branch and relaxation. They are screened
    on a coarse mesh, their best stretches are spliced together, and only the best are refined.

    Args:
        starts: How many to try. The first is `Newton`'s own.
        seed: The same seed gives the same result, for any workers.
        workers: A number of processes, or any `concurrent.futures.Executor`.
        callback: As for `Newton`. It sees every step of the first start and of the finalists,
            and the last step of each other start.
    """

    starts: int = 32
    seed: int = 0
    workers: int | Executor = 1
    callback: Callback = None

    def __post_init__(self) -> None:
        as_count("starts", self.starts)
        as_count("seed", self.seed, least=0)
        as_callback(self.callback)
        if not isinstance(self.workers, Executor):
            as_count("workers", self.workers)

    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """As `Solver.minimise`."""
        kernels.settle()
        formulation, finished = formulation_of(problem, scheme), []
        failures: list[ConvergenceError] = []

        def finish(path: Path | None) -> None:
            monitor = Monitor(Newton.max_iterations, self.callback)
            try:
                finished.append(descend(formulation, scheme, path, monitor))
            except ConvergenceError as error:
                failures.append(error)
            except STEP_TOO_LONG:
                if not (finished or failures):
                    raise
            if monitor.stopped:
                raise _stopped(finished or [failures[-1].result])

        with counter(progress, "MultiStart", "starts", self.starts) as tick:
            finish(guess)  # first, so that bad input is refused, and workers inherit loaded kernels
            own = [_screen(formulation, Start(solution.path)) for solution in finished]
            tick()

            def report(found: Solution | None) -> None:
                tick()
                if found and self.callback and self.callback(found.history[-1]):
                    raise _stopped([*finished, found])

            with one_thread():
                task = partial(_try_start, formulation, self.seed)
                screened = own + run_all(task, range(1, self.starts), self.workers, report)
        found = [solution for solution in screened if solution is not None]
        groups = _distinct(found + formulation.recombine(found, partial(_screen, formulation)))
        for best, *_ in groups[:_FINALISTS]:
            if best.cost <= groups[0][0].cost + _CLOSE * abs(groups[0][0].cost) or not finished:
                finish(best.path)
        if not finished:
            message = f"none of {self.starts} starts converged; the first: {failures[0]}"
            raise ConvergenceError(message, failures[0].result)
        winner = lowest(finished, 1e-9)
        minima = tuple(Minimum(group[0].cost, len(group)) for group in groups)
        return replace(winner, minima=minima or (Minimum(winner.cost, 1),))


def _stopped(solutions: list[Solution]) -> ConvergenceError:
    return ConvergenceError(
        "the search is unfinished: the callback stopped it", lowest(solutions, 0)
    )


def _try_start(formulation: Formulation, seed: int, index: int) -> Solution | None:
    kernels.settle()  # so that the result is the same in every process
    return _screen(
        formulation, formulation.random_start(np.random.default_rng([seed, index]), index)
    )


def _screen(formulation: Formulation, start: Start) -> Solution | None:
    try:
        with one_thread():
            outcome = attempt(formulation, _COARSE, start, Monitor(_PATIENCE))
    except STEP_TOO_LONG:
        return None
    return outcome.solution if outcome.failure is None else None


def _distinct(solutions: list[Solution]) -> list[list[Solution]]:
    groups: list[list[Solution]] = []
    scale = 1e-12 * max((abs(solution.cost) for solution in solutions), default=0.0)
    for solution in sorted(solutions, key=lambda solution: solution.cost):
        if groups and solution.cost - groups[-1][0].cost <= _SAME * abs(solution.cost) + scale:
            groups[-1].append(solution)
        else:
            groups.append([solution])
    return groups
