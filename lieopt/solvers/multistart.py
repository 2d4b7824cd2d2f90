"""A search for the lowest minimum."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path
from lieopt.solvers.base import Solver
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import STOPPED, Callback, Monitor, as_callback, counter
from lieopt.solvers.newton import checked, failure, formulation_of, lowest, searched
from lieopt.solvers.plan import Plan
from lieopt.solvers.search import SAME, screened
from lieopt.solvers.solution import Minimum, Solution
from lieopt.support.checks import as_count, require_kind
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError
from lieopt.support.parallel import mapping, one_thread

_FINALISTS = 3  # the most coarse minima that are refined
_CLOSE = 0.01  # a coarse minimum this near the lowest, relative, may be the lower on a fine mesh
_PATIENCE = 0.2  # the share of the iteration limit after which a start is dropped


@dataclass(frozen=True)
class MultiStart(Solver):
    """The lowest minimum that a search finds. It is never worse than `Newton`.

    Starts differ in their way round, extra turns, spin, branch and relaxation. They are screened
    on a coarse mesh, their best stretches are spliced together, and only the best are refined.

    Args:
        starts: The number of starts to try. The first is `Newton`'s own.
        seed: The same seed gives the same result, for any workers.
        workers: A number of processes, or any `concurrent.futures.Executor`.
        callback: Called with an `Iteration`; a true result ends the search. It sees every step of
            the first start and of the finalists, and the last step of each other start.
        plan: Any choices of formulation and linear solver that are not left to the solver.
    """

    starts: int = 32
    seed: int = 0
    workers: int | Executor = 1
    callback: Callback = None
    plan: Plan = Plan()

    def __post_init__(self) -> None:
        as_count("starts", self.starts)
        as_count("seed", self.seed, least=0)
        as_callback(self.callback)
        require_kind("plan", self.plan, Plan, "Plan(linear_solver='riccati')")
        if not isinstance(self.workers, Executor):
            as_count("workers", self.workers)

    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """The lowest minimum from all starts, with the arguments of `Solver.minimise`."""
        formulation = formulation_of(problem, scheme, self.plan)
        ends: list[Solution] = []

        def finish(path: Path | None) -> None:
            monitor = Monitor.of(problem, formulation.most_iterations, self.callback)
            try:
                ends.append(searched(formulation, scheme, path, monitor))
            except STEP_TOO_LONG:
                if not ends:
                    raise
            if monitor.stopped:
                raise _stopped(_solved(ends) or ends)

        with counter(progress, "MultiStart", "starts", self.starts) as tick:
            finish(guess)  # first, so that bad input is refused
            coarse = [_screen(formulation, Start(solution.path)) for solution in _solved(ends)]
            tick(None)
            with one_thread(), mapping(self.workers) as each:
                for end in each(partial(_try_start, formulation, self.seed), range(1, self.starts)):
                    coarse.append(end)
                    tick(None)
                    if end and self.callback and self.callback(end.history[-1]):
                        raise _stopped([*_solved(ends), end])
        found = [solution for solution in coarse if solution is not None]
        groups = _distinct(found + formulation.recombine(found, partial(_screen, formulation)))
        for best, *_ in groups[:_FINALISTS]:
            if best.cost <= groups[0][0].cost + _CLOSE * abs(groups[0][0].cost) or not _solved(
                ends
            ):
                finish(best.path)
        if not _solved(ends):
            message = f"none of {self.starts} starts converged; the first: {ends[0].message}"
            raise failure(formulation, ends[0], message)
        winner = lowest(_solved(ends), 1e-9)
        minima = tuple(Minimum(group[0].cost, len(group)) for group in groups)
        return checked(formulation, replace(winner, minima=minima or (Minimum(winner.cost, 1),)))


def _solved(solutions: list[Solution]) -> list[Solution]:
    return [solution for solution in solutions if solution.status.solved]


def _stopped(solutions: list[Solution]) -> ConvergenceError:
    message = f"the search is unfinished: {STOPPED.reason}"
    best = replace(lowest(solutions, 0), status=STOPPED.status, message=message)
    return ConvergenceError(message, best, STOPPED.status)


def _try_start(formulation: Formulation, seed: int, index: int) -> Solution | None:
    rng = np.random.default_rng([seed, index])
    return _screen(formulation, formulation.random_start(rng, index))


def _screen(formulation: Formulation, start: Start) -> Solution | None:
    return screened(formulation, start, Monitor(_PATIENCE * formulation.most_iterations))


def _distinct(solutions: list[Solution]) -> list[list[Solution]]:
    groups: list[list[Solution]] = []
    scale = 1e-12 * max((abs(solution.cost) for solution in solutions), default=0.0)
    for solution in sorted(solutions, key=lambda solution: solution.cost):
        if groups and solution.cost - groups[-1][0].cost <= SAME * abs(solution.cost) + scale:
            groups[-1].append(solution)
        else:
            groups.append([solution])
    return groups
