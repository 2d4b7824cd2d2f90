"""The default solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.magnus import ExactMesh, Magnus
from lieopt.schemes.mesh import Mesh, Path, Scheme
from lieopt.solvers.accuracy import piece_errors
from lieopt.solvers.base import Solver, counter
from lieopt.solvers.descent import Descent, Status
from lieopt.solvers.guesses import first_guess, random_guess
from lieopt.solvers.objective import Iterate, Objective
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, largest
from lieopt.support.checks import as_count
from lieopt.support.errors import ConvergenceError

_FIXED_STEP_TOL = 1e-10
_MOST_MESHES = 40
_RETRIES = 4
_LOOSEST = 0.1  # a target's stiffness is then about that of the curve around it


@dataclass(frozen=True)
class Newton(Solver):
    """The default solver: the whole path at once, to a local minimum and never a saddle.

    Args:
        max_iterations: The most Newton steps to take, over all meshes.
    """

    max_iterations: int = 1000

    def __post_init__(self) -> None:
        as_count("max_iterations", self.max_iterations)

    def _solve(
        self, problem: Problem, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        with counter(progress, "Newton", "steps") as tick:
            run = NewtonRun(problem, scheme, self.max_iterations, tick)
            try:
                return run.solve(first_guess(problem) if guess is None else guess)
            except ConvergenceError as error:
                if run.status is not Status.OUT_OF_REACH or guess is not None:
                    raise
                nearest = error
            # A target can be out of reach from one start and not from another.
            for seed in range(_RETRIES):
                try:
                    return run.solve(random_guess(problem, np.random.default_rng(seed)))
                except ConvergenceError as error:
                    closer = error.result.distances.max() < 0.99 * nearest.result.distances.max()
                    nearest = error if closer and run.status is Status.OUT_OF_REACH else nearest
            raise nearest


class NewtonRun:
    """One solve: descents on ever finer meshes, until the error is small enough."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        limit: int,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        self.problem, self.scheme, self.limit, self._tick = problem, scheme, limit, tick
        self.tol = scheme.tol if isinstance(scheme, Magnus) else _FIXED_STEP_TOL
        self.iterations, self.status = 0, Status.EXHAUSTED

    def solve(self, guess: Path, looseness: float | None = None) -> Solution:
        """Descend from `guess`, with the targets loosened at first if it misses them."""
        status = self.descend(self.scheme._mesh(self.problem, guess), guess, looseness)
        error, closest = np.inf, np.inf
        for _ in range(_MOST_MESHES):
            objective, iterate = self.descent.objective, self.descent.iterate
            if not isinstance(mesh := objective.mesh, ExactMesh):
                break
            excess, looseness = np.zeros(mesh.count), self.descent.looseness
            if status is Status.CONVERGED:
                errors = piece_errors(self.descent) / self._scale()
                error = float(errors.sum()) + self._unfinished()
                allowed = self.tol * (1 if self.problem.bounds is None else 10)
                if error <= allowed:
                    break
                excess = errors * (2 * mesh.count / allowed)
                excess[excess.argmax()] = max(excess.max(), 2)
            elif status is Status.OUT_OF_REACH:
                # It may be the mesh that lacks the freedom; give up once more does not help.
                missed = objective.targets.violation(iterate.residual)
                if missed > 0.8 * closest:
                    break
                closest, looseness, excess = missed, 1e-4, excess + 2
            elif status is not Status.COARSE:
                break
            finer = mesh.refined(iterate.coefficients, excess)
            status = self.descend(finer, objective.trajectory(iterate), looseness, warm=True)
        else:
            status = Status.EXHAUSTED
        self.status = status
        solution = self.solution(error if status is Status.CONVERGED else np.inf)
        if status is not Status.CONVERGED:
            raise ConvergenceError(self._explain(status, solution), solution)
        return solution

    def descend(
        self, mesh: Mesh, path: Path, looseness: float | None, warm: bool = False
    ) -> Status:
        """Run Newton's iteration on one mesh."""
        objective = Objective(mesh)
        iterate = objective.sample(path, margin=1e-4 if warm else 0.02)
        if looseness is None:
            looseness = _balanced_looseness(objective, iterate)
        earlier = self.descent if warm else None
        self.descent = Descent(objective, iterate, self.tol, looseness)
        self.descent.open_barrier(max(earlier.gap, 1e-3) if earlier else 0.1)
        if earlier:
            self.descent.inherit(earlier)
        return self.descent.run(self.limit - self.iterations, self._count)

    def solution(self, error: float) -> Solution:
        objective, iterate = self.descent.objective, self.descent.iterate
        # Nodes that only stand for points hold no usable elements, so those are integrated anew.
        joined = self.problem.mismatch.tangents(iterate.nodes[:1]) is not None
        trajectory, nodes = objective.trajectory(iterate), iterate.nodes
        residual = iterate.residual
        if joined:
            trajectory, nodes = objective.joined(iterate)
            residual = self.problem.mismatch.residual(
                nodes[objective.mesh.target_nodes], self.problem.targets
            )
        if error < np.inf and objective.targets.capped:
            # Under a tiny σ rounding would swamp the distance, which the force gives exactly.
            variance, targets = self.problem._variance, objective.targets
            tiny = (variance > 0) & (variance < targets.give)
            residual = np.where(tiny, variance * targets.forces, residual)
        energy = float(iterate.energies.sum())
        return Solution._of(trajectory, energy, residual, error, self.iterations)

    def _count(self) -> None:
        self.iterations += 1
        self._tick()

    def _scale(self) -> float:
        objective, iterate = self.descent.objective, self.descent.iterate
        cost = iterate.energies.sum() + self.problem._penalties(iterate.residual).sum()
        return float(abs(cost)) + objective.cost_floor(iterate)

    def _unfinished(self) -> float:
        """The relative error that stopping the iteration leaves."""
        return min(self.descent.unmet() / self._scale(), 0.5 * self.tol) + self.descent.gap + 1e-15

    def _explain(self, status: Status, solution: Solution) -> str:
        if status is Status.OUT_OF_REACH:
            exact: Array = (self.problem._variance == 0).any(1)
            worst = int(np.argmax(solution.distances * (exact if exact.any() else 1)))
            return (
                f"target {worst} is out of reach: the best curve found comes within a "
                f"distance of {solution.distances[worst]:.4g}. Try sigma > 0, more time, wider "
                "bounds, more controls or steps, or solver=MultiStart()"
            )
        return (
            f"Newton did not converge in {self.iterations} iterations: {status.value}. Try a larger "
            "sigma or tol, guess=error.result, Newton(max_iterations=...) or solver=MultiStart()"
        )


def _balanced_looseness(objective: Objective, iterate: Iterate) -> float:
    """The looseness at which the guess's misses cost about as much as its energy."""
    if largest(iterate.residual) < 1e-6:
        return 0.0
    energy = float(iterate.energies.sum()) / objective.stiffness
    return min(_LOOSEST, float((iterate.residual**2).sum()) / (20 * abs(energy) + 1e-300))
