"""From a guess to a solution: descents on ever finer meshes, until the error is small enough."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.magnus import ExactMesh, Magnus
from lieopt.schemes.mesh import Mesh, Path, Scheme
from lieopt.schemes.trajectory import Trajectory
from lieopt.solvers.accuracy import piece_errors
from lieopt.solvers.continuation import FAR, Continuation, Status
from lieopt.solvers.descent import Descent
from lieopt.solvers.objective import Iterate, Objective, slackness
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, largest
from lieopt.support.errors import ConvergenceError

_FIXED_STEP_TOL = 1e-10
_LOOSEST = 0.1  # a target's stiffness is then about that of the curve around it
_RUNGS = (0.1, 1.0, 10.0)  # of slackness, on the way to a huge σ


class Refinement:
    """Solves one problem, from any number of guesses, within one budget of iterations."""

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

    def approach(self, guess: Path) -> Path:
        """`guess`; or under a huge σ, the minimum that it leads to as σ grows in steps.

        Such a σ leaves a free curve to slide along a narrow valley of geodesics. Firmer targets
        carry it most of the way while the valley is still wide.
        """
        problem = self.problem
        if problem.initial is not None or (slack := slackness(problem)) < 3 * _RUNGS[-1]:
            return guess
        for rung in _RUNGS:
            firmer = replace(problem, sigma=problem.sigma * rung / slack)
            run = Refinement(firmer, self.scheme, (self.limit - self.iterations) // 3, self._count)
            with suppress(ConvergenceError):
                guess = run.solve(guess)._trajectory
        return guess

    def solve(self, guess: Path, looseness: float | None = None) -> Solution:
        """Descend from `guess`, with the targets loosened at first if it misses them."""
        self._error, self._closest, self._stalls = np.inf, np.inf, 0
        self._near_misses: list[tuple[Objective, Iterate]] = []
        # A minimum that was at least as tight needs no continuation, and might not survive it.
        warm = isinstance(guess, Trajectory) and _is_as_tight(guess.mesh.problem, self.problem)
        self._descend(
            self.scheme._mesh(self.problem, guess),
            guess,
            0.0 if warm else looseness,
            1e-3 if warm else 0.1,
        )
        while isinstance(mesh := self.descent.objective.mesh, ExactMesh):
            if (excess := self._excess()) is None:
                break
            coarse, stage = self.descent, self.descent.stage
            path = coarse.objective.trajectory(coarse.iterate)
            looseness = 1e-4 if self.status is Status.OUT_OF_REACH else stage.looseness
            self._descend(
                mesh.refined(path.coefficients, excess), path, looseness, stage.gap, coarse
            )
        solution = self._solution(self.descent.objective, self.descent.iterate)
        if self.status is Status.CONVERGED:
            return solution
        # Pulling ever harder at a target that is out of reach can tear the curve apart.
        earlier = [self._solution(*miss) for miss in self._near_misses]
        solution = min([solution, *earlier], key=lambda tried: exact_misses(tried).max())
        raise ConvergenceError(self._explain(solution), solution)

    def _descend(
        self,
        mesh: Mesh,
        path: Path,
        looseness: float | None,
        gap: float,
        coarse: Descent | None = None,
    ) -> None:
        objective, tol = Objective(mesh), self.tol
        if objective.barrier is not None and isinstance(mesh, ExactMesh):
            # A barrier is hard to widen again, so it narrows only as far as the mesh deserves.
            tol = max(tol, min(1e-3, self._error / 100))
        iterate = objective.sample(path, margin=0.02 if gap > 0.01 else 1e-3 * gap)
        if looseness is None:
            looseness = _balanced_looseness(objective, iterate)
        self.descent = Descent(
            objective, iterate, Continuation(objective, iterate, tol, looseness, gap)
        )
        del iterate  # so that the descent can let go of it
        if coarse:
            self.descent.inherit(coarse)
        self.status = self.descent.run(self.limit - self.iterations, self._count)
        if self.descent.stage.nearest:
            self._near_misses.append((objective, self.descent.stage.nearest))

    def _count(self) -> None:
        self.iterations += 1
        self._tick()

    def _excess(self) -> Array | None:
        """Each piece's error over its share of the tolerance, or `None` if it is time to stop."""
        descent, objective, iterate = self.descent, self.descent.objective, self.descent.iterate
        count = objective.mesh.count
        if self.status is Status.COARSE:
            return np.zeros(count)
        if self.status is Status.OUT_OF_REACH:
            # It may be the mesh that lacks the freedom; give up once more does not help.
            closest, self._closest = self._closest, objective.targets.violation(iterate.residual)
            return np.full(count, 2.0) if self._closest < 0.8 * closest else None
        if self.status is Status.STALLED:
            self._stalls += 1  # quadrature on too coarse a mesh can spoil the gradient
            return np.full(count, 2.0) if self._stalls <= 2 else None
        if self.status is not Status.CONVERGED:
            return None
        scale = objective.scale(iterate)
        errors = piece_errors(descent) / scale
        # Stopping the iteration leaves an error too, beyond what rounding alone would show.
        unfinished = abs(objective.unmet(iterate) + np.vdot(descent.costates, iterate.defects))
        noise = objective.noise(descent.costates, objective.targets.forces, descent.stage.size)
        rest = float(errors.sum()) + descent.stage.gap + 1e-15
        self._error = rest + max(unfinished - noise, 0.0) / scale
        # Rounding at its worst is far above the usual noise, and no finer mesh would lower it.
        curable = rest + max(unfinished - 50 * noise, 0.0) / scale
        allowed = self.tol * (1 if self.problem.bounds is None else 20)
        if curable <= allowed and descent.stage.tol == self.tol:
            return None
        return errors * (3 * count / max(allowed, 3 * descent.stage.gap))

    def _solution(self, objective: Objective, iterate: Iterate) -> Solution:
        problem, residual = self.problem, iterate.residual
        converged = self.status is Status.CONVERGED
        if problem._tracks_points or self.status is Status.OUT_OF_REACH:
            # Nodes that only stand for points, or that the pieces miss, would mislead.
            iterate = objective.joined(iterate)
            residual = problem.mismatch.residual(
                iterate.nodes[objective.mesh.target_nodes], problem.targets
            )
        if converged and (targets := objective.targets).capped:
            # Under a tiny σ rounding would swamp the distance, which the force gives exactly.
            tiny = (targets.variance > 0) & (targets.variance < targets.give)
            residual = np.where(tiny, targets.variance * targets.forces, residual)
        error = self._error if converged else np.inf
        return Solution._of(
            objective.trajectory(iterate), iterate.energy, residual, error, self.iterations
        )

    def _explain(self, solution: Solution) -> str:
        misses = exact_misses(solution)
        target = f"target {misses.argmax()}"
        nearest = f"the best curve found comes within a distance of {misses.max():.4g}"
        if self.status is Status.OUT_OF_REACH:
            return (
                f"{target} is out of reach: {nearest}. Try sigma > 0, more time, wider bounds, "
                "more controls or steps, or solver=MultiStart()"
            )
        missed = self._near_misses and misses.max() > FAR
        return (
            f"Newton did not converge in {self.iterations} iterations: {self.status.value}"
            + (f", and {target} may be beyond reach: {nearest}" if missed else "")
            + ". Try a larger sigma or tol, guess=error.result, Newton(max_iterations=...) or "
            "solver=MultiStart()"
        )


def exact_misses(solution: Solution) -> Array:
    """The distances to the exact targets, or to all if none is exact."""
    exact = (solution.problem._variance == 0).any(1)
    return np.asarray(solution.distances * (exact if exact.any() else 1))


def _is_as_tight(earlier: Problem, problem: Problem) -> bool:
    same = np.array_equal(earlier.times, problem.times) and np.array_equal(
        earlier.targets, problem.targets
    )
    return same and bool((earlier._variance <= problem._variance).all())


def _balanced_looseness(objective: Objective, iterate: Iterate) -> float:
    """The looseness at which the guess's misses cost about as much as its energy."""
    if largest(iterate.residual) < 1e-6:
        return 0.0
    jumps = objective.springs @ (iterate.defects[:, objective.group.dim :] ** 2).sum(1)
    energy = float(abs(iterate.energy) + 10 * jumps) / objective.stiffness
    return min(_LOOSEST, float((iterate.residual**2).sum()) / (20 * energy + 1e-300))
