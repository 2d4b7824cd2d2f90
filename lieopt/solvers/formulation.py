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
from lieopt.solvers.guesses.survey import Offer, survey
from lieopt.solvers.interior.barrier import COLD_GAP, WARM_GAP
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.plan import SINGLE, Plan
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution
from lieopt.support.errors import Status

_IDLE = 1e-4  # a pulse whose energy is a smaller share of the cost has stayed at rest
_DISTANT = 0.01  # radians, beyond which a target counts as left far away
_FIRST_RIVAL = 3  # the starts of a search before this one are not random
_HITS = 4  # random starts that must end at the lowest cost
_SURVEY = 0.18  # the share of a search's budget that a survey may take


class Start(NamedTuple):
    """A first guess."""

    path: Path
    relaxation: float | None = None
    """The targets' variance at first, times their stiffness; by default as the guess needs."""
    duration: float | None = None
    """The path's duration, if the duration is free and differs from the problem's."""


class Formulation(ABC):
    """The choice of unknowns for a problem."""

    most_iterations = 1000
    screening = Magnus(1e-4)
    """The scheme on which a search tries its starts."""
    budget = 4.0
    """The seconds for a search, as `effort` estimates them."""
    fewest_rivals, most_rivals = 8, 96
    """The range of the number of random starts in a search."""
    tie = 1e-3
    """The relative margin within which two starts of a search have come to the same cost."""
    resumes = False
    """Whether a restart from a result loses nothing, so that a search refines only its winner."""

    def __init__(self, problem: ControlProblem[Any], plan: Plan) -> None:
        self.problem, self.plan = problem, plan

    def solve(self, scheme: Scheme, start: Start, monitor: Monitor) -> Solution:
        """The solution that a start leads to. Its status says whether it is a minimum."""
        return Refinement(self.descent(scheme, start), monitor).solve()

    @abstractmethod
    def descent(self, scheme: Scheme, start: Start) -> Descent[Any]:
        """The iteration on the first mesh."""

    @abstractmethod
    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        """The default start, then further starts while the solutions `found` call for them."""

    @abstractmethod
    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        """Start number `index` of a search."""

    def gap(self, guess: Path) -> float:
        """The first duality gap: small if the guess is a result with at least as many limits."""
        known = guess.mesh.problem.limits if isinstance(guess, Trajectory) else None
        return COLD_GAP if known is None or len(known) < len(self.problem.limits) else WARM_GAP

    def rivals(self, minima: list[Solution], monitor: Monitor) -> Iterator[Start]:
        """Starts that may end below the `minima`, a list that grows as the starts are tried.

        They come from a `survey`. Where that does not serve, they are random, and go on until
        several have ended at the lowest cost.
        """
        source = self.problem.source
        linear = self.problem if self.plan.formulation == SINGLE else on_vectors(source)
        first, seconds = minima[0], _SURVEY * self.budget
        if linear and (offers := survey(linear, first.path, first.cost, seconds, monitor)):
            for offer in offers:
                if offer.cost < min(each.cost for each in minima):
                    yield self.offered(offer)
            return
        for index in range(_FIRST_RIVAL, _FIRST_RIVAL + self.most_rivals):
            least = min(each.cost for each in minima)
            hits = sum(each.cost <= least + self.tie * abs(least) for each in minima)
            if hits >= _HITS and index >= _FIRST_RIVAL + self.fewest_rivals:
                return
            yield self.random_start(np.random.default_rng(index), index)

    def offered(self, offer: Offer) -> Start:
        """The start from a pulse that a survey offers."""
        return Start(offer.path, offer.relaxation)

    def effort(self, minimum: Solution) -> float:
        """The estimated seconds of one iteration near the minimum; infinity forbids a search."""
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
