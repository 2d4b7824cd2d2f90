"""The one call that solves a problem."""

from typing import Any

import numpy as np

from lieopt import kernels
from lieopt.problems.control import standard_form
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import InversePath, Path, Trajectory
from lieopt.solvers.base import Solver
from lieopt.solvers.newton import Newton
from lieopt.solvers.solution import Solution, reported
from lieopt.support.checks import require_kind
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, input_errors
from lieopt.transcription.program import LEAST_TURN

_REFERENCE = Magnus(1e-8)


def solve(
    problem: Any,
    *,
    scheme: Scheme | None = None,
    solver: Solver | None = None,
    guess: Solution | Path | None = None,
    progress: bool = False,
) -> Solution:
    """Solve a `Problem`. This is the entry for plug-ins; `spline` is built on it.

    Args:
        problem: What to minimise: a `Problem` or a `LinearProblem`.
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
    require_kind("scheme", scheme, Scheme, "Magnus() or Euler(100)")
    require_kind("solver", solver, Solver, "Newton()")
    path = guess.path if isinstance(guess, Solution) else guess
    if path is not None:
        _check_guess(problem, path)
        if not isinstance(path, Trajectory) and getattr(problem, "frame", None) == "body":
            path = InversePath(problem.group, path)
    with kernels.pinned(kernels.usable()), input_errors():
        solution = solver.minimise(problem, scheme, path, progress)
    require_kind("a solver's result", solution, Solution, "NonlinearProgram.solution()")
    if isinstance(scheme, Magnus) or np.isfinite(solution.error_estimate):
        return solution
    return reported(solution, solution.history, distance_from_continuum)


def distance_from_continuum(solution: Solution) -> float:
    """The error on a fixed mesh, measured against the continuous minimum beside it."""
    try:
        exact = Newton().minimise(solution.problem, _REFERENCE, solution.path, False)
    except (ConvergenceError, *STEP_TOO_LONG):
        return np.inf
    # Where the exact cost is nothing beside the scheme's, only the latter can serve as the scale.
    scale = abs(exact.cost) if abs(exact.cost) > 1e-6 * abs(solution.cost) else abs(solution.cost)
    negligible = LEAST_TURN**2 * exact.path.mesh.problem.stiffness()
    return exact.error_estimate + abs(solution.cost - exact.cost) / max(scale, negligible)


def _check_guess(problem: Any, path: Path) -> None:
    if not (hasattr(path, "element") and hasattr(path, "amplitudes")):
        raise TypeError(f"guess must be an earlier result; got {path!r:.60}")
    standard_form(problem).dynamics.require_fits(path.element, path.amplitudes)
