"""The interface of a formulation: for one kind of dynamics, its descent and its first guesses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.control import ControlProblem
from lieopt.problems.linear import on_vectors
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.descent import Descent
from lieopt.solvers.guesses.pulses import coarse_survey
from lieopt.solvers.interior.barrier import COLD_GAP, WARM_GAP
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.plan import SINGLE, Plan
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution
from lieopt.support.errors import Status

_IDLE = 1e-4  # the energy's share of the cost, of a pulse that has stayed at rest
_DISTANT = 0.01  # radians
_FIRST_RIVAL = 3  # the starts of a search before this one are not random
_FEWEST_RIVALS, _MOST_RIVALS = 8, 96
_HITS, _TIED = 4, 1e-3  # starts that must end at the lowest cost, to within so much of it


class Start(NamedTuple):
    """A first guess."""

    path: Path
    relaxation: float | None = None
    """The targets' variance at first, times their stiffness; by default as the guess needs."""
    duration: float | None = None
    """The path's, where that is free and is not the problem's own."""


class Formulation(ABC):
    """The choice of unknowns for a problem."""

    most_iterations = 1000
    screening = Magnus(1e-4)
    """The scheme on which a search tries its starts."""
    resumes = False
    """Whether it loses nothing by a restart from its result, so that only a winner is refined."""

    def __init__(self, problem: ControlProblem[Any], plan: Plan) -> None:
        self.problem, self.plan = problem, plan

    def solve(self, scheme: Scheme, start: Start, monitor: Monitor) -> Solution:
        """Where a start leads. The result's status says whether that is a minimum."""
        return Refinement(self.descent(scheme, start), monitor).solve()

    @abstractmethod
    def descent(self, scheme: Scheme, start: Start) -> Descent[Any]:
        """The iteration on the first mesh."""

    @abstractmethod
    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        """The default start, and others for as long as what has been `found` calls for them."""

    @abstractmethod
    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        """Start number `index` of a search."""

    def gap(self, guess: Path) -> float:
        """The barrier's first. It is narrow if the guess is a result with as many limits."""
        known = guess.mesh.problem.limits if isinstance(guess, Trajectory) else None
        return COLD_GAP if known is None or len(known) < len(self.problem.limits) else WARM_GAP

    def rivals(self, minima: list[Solution], seconds: float) -> Iterator[Start]:
        """Starts that may end below the `minima`, which grow as those are tried.

        By default they are a coarse model's, which gets about so many `seconds`. Where that leaves
        doubt they are random, until so many have ended at the lowest that a lower one is unlikely.
        """
        source = self.problem.source
        linear = self.problem if self.plan.formulation == SINGLE else on_vectors(source)
        if linear and (survey := coarse_survey(linear, minima, seconds)):
            yield from map(Start, survey.offers())
            if survey.is_conclusive:
                return
        for index in range(_FIRST_RIVAL, _FIRST_RIVAL + _MOST_RIVALS):
            least = min(each.cost for each in minima)
            hits = sum(each.cost <= least + _TIED * abs(least) for each in minima)
            if hits >= _HITS and index >= _FIRST_RIVAL + _FEWEST_RIVALS:
                return
            yield self.random_start(np.random.default_rng(index), index)

    def effort(self, minimum: Solution) -> float:
        """About the seconds of one compiled iteration near it; infinity forbids a search."""
        return np.inf

    def recombine(
        self, minima: list[Solution], solve: Callable[[Start], Solution | None]
    ) -> list[Solution]:
        """Lower minima, made from parts of the given ones."""
        return []


def needs_restart(solution: Solution) -> bool:
    """Whether a target was out of reach, or was left far away by a pulse that stayed at rest."""
    if not solution.status.solved:
        return solution.status is Status.INFEASIBLE
    return bool(solution.distances.max() > _DISTANT and solution.energy < _IDLE * solution.cost)
