"""The one call that solves a problem."""

from dataclasses import replace

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Path, Scheme
from lieopt.solvers.base import Solver
from lieopt.solvers.newton import Newton
from lieopt.solvers.objective import Objective
from lieopt.solvers.solution import Solution
from lieopt.support.checks import require_kind
from lieopt.support.errors import ConvergenceError


def solve(
    problem: Problem,
    *,
    scheme: Scheme | None = None,
    solver: Solver | None = None,
    guess: Solution | Path | None = None,
    progress: bool = False,
) -> Solution:
    """Solve a `Problem`. This is the entry for plug-ins; `spline` is built on it.

    Args:
        problem: What to minimise.
        scheme: `Magnus()` by default.
        solver: `Newton()` by default.
        guess: Where to start: an earlier solution, or any object whose `element(t)` and
            `amplitudes(t)` give `(k, n, n)` and `(k, m)` for times `(k,)`.
        progress: Whether to show a progress bar.

    Raises:
        ConvergenceError: If the tolerance is not reached.
    """
    scheme = Magnus() if scheme is None else scheme
    solver = Newton() if solver is None else solver
    require_kind("problem", problem, Problem, "Problem(...)")
    require_kind("scheme", scheme, Scheme, "Magnus() or Euler(100)")
    require_kind("solver", solver, Solver, "Newton()")
    path = guess._trajectory if isinstance(guess, Solution) else guess
    if path is not None:
        _check_guess(problem, path)
    solution = solver._solve(problem, scheme, path, progress)
    if isinstance(scheme, Magnus):
        return solution
    return replace(solution, error_estimate=_distance_from_continuum(solution))


def _distance_from_continuum(solution: Solution) -> float:
    """A fixed-step scheme's error, measured against the continuous minimum beside it."""
    try:
        exact = Newton()._solve(solution.problem, Magnus(1e-8), solution._trajectory, False)
    except ConvergenceError:
        return np.inf
    # Where the exact cost is nothing beside the scheme's, only the latter can serve as the scale.
    scale = abs(exact.cost) if abs(exact.cost) > 1e-6 * abs(solution.cost) else abs(solution.cost)
    negligible = 1e-14 * Objective(exact._trajectory.mesh).stiffness
    return exact.error_estimate + abs(solution.cost - exact.cost) / max(scale, negligible)


def _check_guess(problem: Problem, path: Path) -> None:
    if not (hasattr(path, "element") and hasattr(path, "amplitudes")):
        raise TypeError(f"guess must be an earlier result; got {path!r:.60}")
    wanted = problem.group.identity.shape, (problem._width,)
    got = path.element(np.zeros(1)).shape[1:], path.amplitudes(np.zeros(1)).shape[1:]
    if got != wanted:
        raise ValueError(f"guess must have elements and amplitudes of shapes {wanted}; got {got}")
