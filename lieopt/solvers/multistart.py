"""A search for the lowest minimum."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Path, Scheme
from lieopt.solvers.base import Solver, counter
from lieopt.solvers.guesses import Routes
from lieopt.solvers.newton import Newton, lowest
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Minimum, Solution
from lieopt.solvers.splicing import Candidate, best_splice
from lieopt.support.checks import as_count
from lieopt.support.errors import ConvergenceError
from lieopt.support.threads import one_thread
from lieopt.support.workers import run_all

_COARSE = Magnus(1e-4)
_SAME = 5e-4  # costs on the coarse mesh that are closer than this, relative, are one minimum
_FINALISTS = 3


@dataclass(frozen=True)
class MultiStart(Solver):
    """The lowest minimum that a search finds. It is never worse than `Newton`.

    Starts differ in their way round, extra turns, spin, branch and looseness. They are screened
    on a coarse mesh, their best stretches are spliced together, and only the best are refined.

    Args:
        starts: How many to try. The first is `Newton`'s own.
        seed: The same seed gives the same result, for any workers.
        workers: A number of processes, or any `concurrent.futures.Executor`.
    """

    starts: int = 32
    seed: int = 0
    workers: int | Executor = 1

    def __post_init__(self) -> None:
        as_count("starts", self.starts)
        as_count("seed", self.seed, least=0)
        if not isinstance(self.workers, Executor):
            as_count("workers", self.workers)

    def _solve(
        self, problem: Problem, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        finished, failure = [], None
        with counter(progress, "MultiStart", "starts", self.starts) as tick:
            try:  # first, so that bad input is refused, and workers inherit loaded kernels
                finished.append(Newton()._solve(problem, scheme, guess, False))
            except ConvergenceError as error:
                failure = error
            own = [_screen(problem, finished[0]._trajectory)] if finished else []
            tick()
            with one_thread():
                task = partial(_try_start, problem, self.seed)
                screened = own + run_all(task, range(1, self.starts), self.workers, tick)
        candidates = [candidate for candidate in screened if candidate is not None]
        candidates += _improve(problem, candidates)
        groups = _distinct([candidate.solution for candidate in candidates])
        for best, *_ in groups[:_FINALISTS]:
            if best.cost <= groups[0][0].cost + 0.01 * abs(groups[0][0].cost) or not finished:
                with suppress(ConvergenceError):
                    finished.append(Newton()._solve(problem, scheme, best._trajectory, False))
        if not finished:
            assert failure is not None
            raise ConvergenceError(
                f"none of {self.starts} starts converged; the first: {failure}", failure.result
            )
        winner = lowest(finished, 1e-9)
        minima = tuple(Minimum(group[0].cost, len(group)) for group in groups)
        return replace(winner, minima=minima or (Minimum(winner.cost, 1),))


def _try_start(problem: Problem, seed: int, index: int) -> Candidate | None:
    rng = np.random.default_rng([seed, index])
    if index <= 2:  # the geodesics as they are, and from loose to tight
        return _screen(problem, Routes(problem).shortest(), 0.0 if index == 1 else 3.0)
    looseness = 10 ** rng.uniform(-3, 0) if index % 4 == 0 else None
    return _screen(problem, Routes(problem, winding=True).random(rng), looseness)


def _screen(problem: Problem, path: Path, looseness: float | None = None) -> Candidate | None:
    run = Refinement(problem, _COARSE, limit=200)
    try:
        with one_thread():
            return Candidate.of(run.solve(path, looseness), run.descent)
    except (ConvergenceError, ValueError, np.linalg.LinAlgError):
        return None


def _improve(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """New minima from the best stretches of the old ones, for as long as that helps."""
    found: list[Candidate] = []
    while candidates and (path := best_splice(problem, candidates + found)) is not None:
        least = min(candidate.solution.cost for candidate in candidates + found)
        spliced = _screen(problem, path)
        if spliced is None or spliced.solution.cost >= least - 1e-5 * abs(least):
            break
        found.append(spliced)
    return found


def _distinct(solutions: list[Solution]) -> list[list[Solution]]:
    groups: list[list[Solution]] = []
    scale = 1e-12 * max((abs(solution.cost) for solution in solutions), default=0.0)
    for solution in sorted(solutions, key=lambda solution: solution.cost):
        if groups and solution.cost - groups[-1][0].cost <= _SAME * abs(solution.cost) + scale:
            groups[-1].append(solution)
        else:
            groups.append([solution])
    return groups
