"""Multiple shooting as a formulation, for dynamics on a group."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.problem import GroupProblem, Problem
from lieopt.problems.terms.ends import FIRST
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme, first_mesh
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.formulation import Formulation, Outcome, Start
from lieopt.solvers.guesses.homotopy import easier_problems
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.guesses.splicing import best_splice
from lieopt.solvers.guesses.unrolling import turns_its_frames, unrolled
from lieopt.solvers.guesses.windows import by_windows
from lieopt.solvers.monitor import Monitor, Status
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution
from lieopt.solvers.sqp.iteration import SQP
from lieopt.support.checks import require_memory
from lieopt.support.errors import ConvergenceError
from lieopt.transcription.constraints import COLD_GAP, WARM_GAP

_RETRIES = (0.3, 0.7, 1.0, 1.5, 0.5, 2.0)  # strengths of random pulses, after a stranded start
_ROUGH = Magnus(1e-5)  # on the way to a hard problem; any looser, and defects mislead refinement
_STAGE_STEPS = 50  # iterations on each of those
_ANTIPODAL, _DISTANT = 3.0, 1.0  # radians
_IDLE = 1e-4  # the energy's share of the cost, of a pulse that hardly tried
_WINDOW_STEPS = 30  # iterations for one window of a first guess
_LEAST_MATRICES = 30  # that a step holds, each from the algebra to the point's coordinates
_LOWER = 1e-5  # by which a splice must lower the cost, relative


class WholePath(Formulation):
    """The amplitudes and the elements at the breaks are unknowns: the work is linear in those."""

    problem: GroupProblem

    def __init__(self, problem: GroupProblem) -> None:
        super().__init__(problem)
        rank, d = problem.dynamics.rank, problem.dynamics.group.dim
        require_memory(f"a Newton step in {rank:,} dimensions", 8.0 * _LEAST_MATRICES * rank * d)

    def descent(self, scheme: Scheme, start: Start) -> SQP:
        mesh = first_mesh(scheme, self.problem, start.path)
        # A minimum that was at least as tight needs no continuation, and might not survive it.
        if isinstance(start.path, Trajectory) and self._is_as_tight(start.path):
            return SQP(mesh, start.path, 0.0, WARM_GAP)
        return SQP(mesh, start.path, start.relaxation, COLD_GAP)

    def starts(self, scheme: Scheme, monitor: Monitor, outcomes: list[Outcome]) -> Iterator[Start]:
        problem, dynamics = self.problem, self.problem.dynamics
        # A given first velocity keeps fast spins about the point from aliasing the data.
        spins = dynamics.tracks_points and dynamics.controls is None and FIRST in problem.fixed
        routes = Routes(problem, winding=spins)
        best, *rivals = routes.contenders()
        easier = easier_problems(problem, routes.ways[:, 0])
        yield Start(self._approach(self._first_guess(routes, best.chain()), easier, monitor))
        if self._is_stranded(outcomes[0]):
            # A target can be out of reach from one start and not from another.
            for seed, strength in enumerate(_RETRIES):
                yield Start(routes.pulse(np.random.default_rng(seed), strength))
                if not self._is_stranded(outcomes[-1]):
                    break
            return
        for rival in rivals:
            minima = [outcome.solution for outcome in outcomes if outcome.failure is None]
            if all(routes.may_beat(rival, minimum) for minimum in minima):
                yield Start(self._approach(rival.chain(), easier, monitor))

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        if index <= 2:  # the geodesics as they are, and from loose to tight
            return Start(Routes(self.problem).shortest(), 0.0 if index == 1 else 3.0)
        relaxation = 10 ** rng.uniform(-3, 0) if index % 4 == 0 else None
        return Start(Routes(self.problem, winding=True).random(rng), relaxation)

    def recombine(
        self, minima: list[Solution], solve: Callable[[Start], Solution | None]
    ) -> list[Solution]:
        found: list[Solution] = []
        while minima and (path := best_splice(self.problem, minima + found)) is not None:
            least = min(solution.cost for solution in minima + found)
            spliced = solve(Start(path))
            if spliced is None or spliced.cost >= least - _LOWER * abs(least):
                break
            found.append(spliced)
        return found

    def _first_guess(self, routes: Routes, chain: Path) -> Path:
        if not (routes.passable and turns_its_frames(self.problem)):
            return chain

        def solve(window: Problem) -> Solution | None:
            part = WholePath(standard_form(window))
            ways = Routes(part.problem)
            start = Start(part._first_guess(ways, ways.default()))
            with suppress(ConvergenceError):
                return Refinement(part.descent(Magnus(), start), Monitor(_WINDOW_STEPS)).solve()
            return None

        return by_windows(self.problem, solve) or unrolled(self.problem, chain)

    def _approach(self, guess: Path, easier: list[Problem], monitor: Monitor) -> Path:
        """Where `guess` leads through the `easier` problems. They leave half of the iterations."""
        limit = monitor.limit
        each = min(_STAGE_STEPS, (limit - len(monitor.history)) // (2 * len(easier) or 1))
        for problem in easier:
            descent = WholePath(standard_form(problem)).descent(_ROUGH, Start(guess))
            monitor.limit = len(monitor.history) + each
            try:
                guess = Refinement(descent, monitor).solve().path
            except ConvergenceError as error:
                guess = error.result.path
        monitor.limit = limit
        return guess

    def _is_stranded(self, outcome: Outcome) -> bool:
        """Whether a target was out of reach, or was left far away by a pulse that hardly tried."""
        if outcome.failure is not None:
            return outcome.status is Status.OUT_OF_REACH
        solution, farthest = outcome.solution, outcome.solution.distances.max()
        idle = farthest > _DISTANT and solution.energy < _IDLE * solution.cost
        return self.problem.dynamics.underactuated and (farthest > _ANTIPODAL or idle)

    def _is_as_tight(self, path: Trajectory) -> bool:
        old, new = path.mesh.problem.waypoints, self.problem.waypoints
        return (
            old is not None
            and np.array_equal(old.times, new.times)
            and np.array_equal(old.targets, new.targets)
            and bool((old.variance <= new.variance).all())
        )
