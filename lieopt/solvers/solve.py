"""The one call that solves a problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import InversePath, Path, Trajectory
from lieopt.solvers.audit import naming_broken_limits, require_sound
from lieopt.solvers.base import Solver
from lieopt.solvers.multistart import MultiStart
from lieopt.solvers.newton import Newton
from lieopt.solvers.plan import default_scheme
from lieopt.solvers.recorded import Recorded
from lieopt.solvers.solution import Solution, reported
from lieopt.support.checks import require_kind
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, input_errors
from lieopt.support.parallel import cores_kept_free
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
        scheme: The discretisation; `Magnus()` by default.
        solver: The solver; `Newton()` by default.
        guess: Where to start: an earlier solution, or any object whose `element(t)` and
            `amplitudes(t)` give `(k, n, n)` and `(k, m)` for times `(k,)`.
        progress: Whether to show a progress bar.

    Raises:
        ConvergenceError: If the tolerance is not reached, or the result breaks an inequality.
    """
    scheme = default_scheme(problem) if scheme is None else scheme
    solver = Newton() if solver is None else solver
    require_kind("scheme", scheme, Scheme, "Magnus() or Euler(100)")
    require_kind("solver", solver, Solver, "Newton()")
    path = guess.path if isinstance(guess, Solution) else guess
    if path is not None:
        _check_guess(problem, path)
        if not isinstance(path, Trajectory) and getattr(problem, "frame", None) == "body":
            path = InversePath(problem.group, path)
    timing = getattr(problem, "timing", None)
    with input_errors(), cores_kept_free(len(problem.times)):
        with naming_broken_limits(scheme):
            solution = _minimise(problem, scheme, solver, path, progress)
        require_kind("a solver's result", solution, Solution, "NonlinearProgram.solution()")
        if not isinstance(solver, Recorded):  # a saved result opens as it was
            is_refined = type(solver) in (Newton, MultiStart) and isinstance(scheme, Magnus)
            require_sound(solution, scheme, timing, is_refined)
    if isinstance(scheme, Magnus) or np.isfinite(solution.error_estimate):
        return solution
    if timing is None:
        return reported(solution, solution.history, distance_from_continuum)
    paid = timing.time_cost * float(solution.breaks[-1])
    return reported(solution, solution.history, distance_from_continuum(solution, paid))


def _minimise(
    problem: Any, scheme: Scheme, solver: Solver, path: Path | None, progress: bool
) -> Solution:
    """Run the solver. One that cannot move free times gets the times that `Newton` finds."""
    if (timing := getattr(problem, "timing", None)) is None:
        return solver.minimise(problem, scheme, path, progress)
    if not isinstance(scheme, Magnus) and (timing.free_times or timing.time_cost == np.inf):
        raise ValueError(
            f"scheme must be Magnus() with free_times or time_cost=inf; got {scheme!r}"
        )
    if isinstance(solver, Newton | MultiStart):
        return solver.minimise(problem, scheme, path, progress)
    if timing.time_cost == np.inf:
        raise ValueError(f"solver must be Newton or MultiStart with time_cost=inf; got {solver!r}")
    timed = Newton().minimise(problem, scheme, path, progress)
    found = solver.minimise(timed.problem, scheme, timed.path, progress)
    return replace(found, cost=found.cost + (timing.time_cost or 0) * float(timed.breaks[-1]))


def distance_from_continuum(solution: Solution, paid: float = 0.0) -> float:
    """The relative error of a fixed mesh's cost, against the nearby continuous minimum.

    `paid` is the part of the solution's cost that is the price of its duration.
    """
    try:
        exact = Newton().minimise(solution.problem, _REFERENCE, solution.path, False)
    except (ConvergenceError, *STEP_TOO_LONG):
        return np.inf
    # Where the exact cost is negligible, only the scheme's cost can serve as the scale.
    scale = abs(exact.cost) if abs(exact.cost) > 1e-6 * abs(solution.cost) else abs(solution.cost)
    negligible = LEAST_TURN**2 * exact.path.mesh.problem.stiffness()
    return exact.error_estimate + abs(solution.cost - paid - exact.cost) / max(
        scale + paid, negligible
    )


def _check_guess(problem: Any, path: Path) -> None:
    if not (hasattr(path, "element") and hasattr(path, "amplitudes")):
        raise TypeError(f"guess must be an earlier result; got {path!r:.60}")
    standard_form(problem).dynamics.require_fits(path.element, path.amplitudes)
