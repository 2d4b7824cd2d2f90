"""Multiple shooting as a formulation, for dynamics on a group."""

from collections.abc import Callable, Iterator

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.problem import GroupProblem, Problem
from lieopt.problems.terms.ends import FIRST
from lieopt.schemes.exact import ExactMesh, graded
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Mesh, Scheme, first_mesh
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.formulation import Formulation, Start, needs_restart
from lieopt.solvers.guesses.clearing import cleared
from lieopt.solvers.guesses.cubic import NearlyFlatCubic, is_plain_interpolation
from lieopt.solvers.guesses.homotopy import easier_problems
from lieopt.solvers.guesses.rivals import rival_chains
from lieopt.solvers.guesses.routes import LongChain, Routes
from lieopt.solvers.guesses.splicing import best_splice
from lieopt.solvers.guesses.unrolling import turns_its_frames, unrolled
from lieopt.solvers.guesses.windows import by_windows
from lieopt.solvers.interior.barrier import COLD_GAP
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.multiple_shooting.descent import OnStages
from lieopt.solvers.plan import Plan
from lieopt.solvers.solution import Solution
from lieopt.support.checks import require_memory
from lieopt.support.errors import Status
from lieopt.transcription.multiple_shooting import MultipleShooting

_RETRIES = (0.3, 0.7, 1.0, 1.5, 0.5, 2.0)  # strengths of random pulses, for a restart
_ROUGH = Magnus(1e-5)  # for the easier problems; any looser, and defects mislead refinement
_STAGE_STEPS = 50  # the most iterations for each easier problem
_ANTIPODAL = 3.0  # radians; a target that is missed by more is nearly opposite the curve
_WINDOW_STEPS = 30  # iterations for one window of a first guess
_LEAST_MATRICES = 30  # held in a step, each from the algebra to the point's coordinates
_SUSPECT = 4.0  # standard deviations of a signal's misses, at which a first mesh is cut
_OVERHEAD, _PER_ENTRY = 1.5e-3, 2e-8  # seconds of an iteration, and for an entry of a Hessian
_LOWER = 1e-5  # the relative decrease in the cost that a splice must bring


class WholePath(Formulation):
    """Multiple shooting: the amplitudes and the elements at the breaks are the unknowns."""

    problem: GroupProblem

    def __init__(self, problem: GroupProblem, plan: Plan) -> None:
        super().__init__(problem, plan)
        rank, d = problem.dynamics.rank, problem.dynamics.group.dim
        require_memory(f"a Newton step in {rank:,} dimensions", 8.0 * _LEAST_MATRICES * rank * d)

    def descent(self, scheme: Scheme, start: Start) -> OnStages:
        mesh, solver = first_mesh(scheme, self.problem, start.path), self.plan.linear_solver
        if self.problem.signals and not isinstance(start.path, Trajectory):
            mesh = _following(mesh, start.path)
        # A minimum that was at least as tight needs no continuation, and might not survive it.
        if isinstance(start.path, Trajectory) and self._is_as_tight(start.path):
            return OnStages(mesh, solver, start.path, 0.0, self.gap(start.path))
        if not (isinstance(start.path, LongChain) and is_plain_interpolation(mesh)):
            return OnStages(mesh, solver, start.path, start.relaxation, COLD_GAP)
        cubic = NearlyFlatCubic(mesh, start.path.levels)
        descent = OnStages(mesh, solver, cubic, None, COLD_GAP)
        descent.duals.start_from(*cubic.duals())
        return descent

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        problem, dynamics = self.problem, self.problem.dynamics
        # A given first velocity keeps fast spins about the point from aliasing the data.
        spins = dynamics.tracks_points and dynamics.controls is None and FIRST in problem.fixed
        routes = Routes(problem, winding=spins)
        best, *rivals = routes.contenders()
        easier = easier_problems(problem, routes.ways[:, 0])
        yield Start(self._approach(self._first_guess(routes, best.chain()), easier, monitor)[0])
        stuck, is_infeasible = found[0].path, found[0].status is Status.INFEASIBLE
        if is_infeasible and (pushed := cleared(problem, stuck)) is not stuck:
            yield Start(pushed)  # it has slipped into an obstacle
        if self._needs_restart(found[-1]):
            # A target can be out of reach from one start and not from another.
            for seed, strength in enumerate(self._retries()):
                yield Start(cleared(problem, routes.pulse(np.random.default_rng(seed), strength)))
                if not self._needs_restart(found[-1]):
                    break
            return
        for rival in rivals:
            if all(routes.may_beat(rival, each) for each in found if each.status.solved):
                path, least = self._approach(rival.chain(), easier, monitor)
                if all(least < each.cost for each in found if each.status.solved):
                    yield Start(path)

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        if index <= 2:  # the geodesics as they are, and from loose to tight
            return Start(Routes(self.problem).shortest(), 0.0 if index == 1 else 3.0)
        relaxation = 10 ** rng.uniform(-3, 0) if index % 4 == 0 else None
        return Start(Routes(self.problem, winding=True).random(rng), relaxation)

    def rivals(self, minima: list[Solution], monitor: Monitor) -> Iterator[Start]:
        if self.problem.dynamics.underactuated:
            return super().rivals(minima, monitor)
        return map(Start, rival_chains(self.problem, minima))

    def effort(self, minimum: Solution) -> float:
        mesh = minimum.path.mesh
        size = mesh.basis.size * self.problem.dynamics.width
        return _OVERHEAD + _PER_ENTRY * mesh.count * size**2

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
            part = WholePath(standard_form(window), self.plan)
            ways = Routes(part.problem)
            start = Start(part._first_guess(ways, ways.default()))
            found = part.solve(Magnus(), start, Monitor(_WINDOW_STEPS))
            return found if found.status.solved else None

        return by_windows(self.problem, solve) or unrolled(self.problem, chain)

    def _approach(self, guess: Path, easier: list[Problem], monitor: Monitor) -> tuple[Path, float]:
        """The path that `guess` leads to through the `easier` problems, and a lower bound.

        The bound is on the true problem's cost from that path. The easier problems take at most
        half of the remaining iterations.
        """
        left, least = monitor.limit - len(monitor.history), -np.inf
        each = min(_STAGE_STEPS, left // (2 * len(easier) or 1))
        for problem in easier:
            stage = WholePath(standard_form(problem), self.plan)
            with monitor.at_most(each):
                found = stage.solve(_ROUGH, Start(guess), monitor)
            guess = found.path
            if len(easier) == 1 and found.status.solved:  # it only lacks the inequalities
                least = found.cost
        return cleared(self.problem, guess), least

    def _retries(self) -> tuple[float, ...]:
        """The restarts' strengths: fewer with inequalities, the usual cause of infeasibility."""
        terms = self.problem.inequalities
        if not terms:
            return _RETRIES
        other_ways = self.problem.dynamics.underactuated or any(not term.depth for term in terms)
        return _RETRIES[::3] if other_ways else ()

    def _needs_restart(self, solution: Solution) -> bool:
        if not solution.status.solved:
            return needs_restart(solution)
        stuck = needs_restart(solution) or solution.distances.max() > _ANTIPODAL
        return self.problem.dynamics.underactuated and bool(stuck)

    def _is_as_tight(self, path: Trajectory) -> bool:
        old, new = path.mesh.problem.waypoints, self.problem.waypoints
        return (
            old is not None
            and np.array_equal(old.times, new.times)
            and np.array_equal(old.targets, new.targets)
            and bool((old.variance <= new.variance).all())
        )


def _following(mesh: Mesh, guess: Path) -> Mesh:
    """The mesh, cut until it can follow the signals. That spares solving on coarser ones."""
    while True:
        program = MultipleShooting(mesh)
        if not (cut := program.unresolved(program.sample(guess), _SUSPECT)).any():
            return mesh
        breaks = graded(mesh.problem, mesh.breaks, 1 + cut)
        mesh = ExactMesh(mesh.problem, breaks, mesh.basis.size, mesh.tol)
