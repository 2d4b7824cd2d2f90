"""The audit of any solver's result: its inequalities hold, and its cost is the true one."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples, local_units, some_of
from lieopt.problems.terms.within import Within
from lieopt.problems.timing import Timing, working_tol
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.peaks import total_of
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, Status
from lieopt.transcription.accuracy import finer_integrals
from lieopt.transcription.program import LEAST_TURN, values_of
from lieopt.transcription.scan import THOROUGH, along, summits
from lieopt.transcription.sites import Sites

_SHARE = 0.1  # of `tol`, for a breach; a solver meets its samples ten times as closely
# The share of the cost that a fixed mesh may miss. With more, no digit of the cost is right.
_MOST_MISSED = 0.5


class Breaches(NamedTuple):
    """Where an inequality may be broken: its excess over 0, and the excess that is allowed."""

    times: Array
    excesses: Array
    allowed: Array


def require_sound(
    solution: Solution, scheme: Scheme, timing: Timing | None, is_scanned: bool
) -> None:
    """Raise unless each inequality holds, and a fixed mesh has resolved each term of the cost.

    A path `is_scanned` if its refinement has already searched it for narrow breaches.
    """
    adaptive, tol = isinstance(scheme, Magnus), working_tol(timing, _tol(scheme))
    if found := broken(solution.path, tol, 0 if is_scanned else THOROUGH) or (
        not adaptive and _overlooked(solution)
    ):
        advice = "a guess= that keeps it" if adaptive else "more steps, or scheme=Magnus()"
        message = f"{found}. Try {advice}"
        raise ConvergenceError(message, replace(solution, status=Status.STALLED, message=message))


def _overlooked(solution: Solution) -> str:
    """A message about a cost term that a fixed mesh all but misses; empty if there is none."""
    path, mesh = solution.path, solution.path.mesh
    total = abs(solution.cost) + LEAST_TURN**2 * mesh.problem.stiffness()
    for cost in mesh.problem.costs:
        if cost.times is None and not cost.smooth:
            sites = Sites.of(mesh, cost, (mesh.basis.points, mesh.basis.weights))
            counted = sites.weights @ values_of(cost, along(path, cost, sites.times))
            true = finer_integrals(path, cost, total, thorough=True)[0].sum()
            if not abs(true - counted) <= _MOST_MISSED * total:
                return f"{cost} adds {true:.4g} along the curve, but {counted:.4g} at its steps"
    return ""


@contextmanager
def naming_broken_limits(scheme: Scheme) -> Iterator[None]:
    """A context in which a solve that stalls or runs out of steps names any broken inequality."""
    try:
        yield
    except ConvergenceError as error:
        unexplained = error.status in (Status.STALLED, Status.OUT_OF_ITERATIONS)
        if unexplained and isinstance(error.result, Solution):
            with suppress(*STEP_TOO_LONG):
                if found := broken(error.result.path, _tol(scheme)):
                    error.args = (f"{error}. So far {found}",)
        raise


def _tol(scheme: Scheme) -> float:
    """The scheme's `tol`, but at least the default, below which rounding could decide an audit."""
    return max(getattr(scheme, "tol", 0.0), Magnus.tol)


def broken(path: Trajectory, tol: float, instants: int = THOROUGH) -> str:
    """A message about the first inequality that does not hold; empty if all hold."""
    for term in path.mesh.problem.inequalities:
        if isinstance(term, Within):  # it may hold only in the mean, and the goal reports it
            continue
        times, excesses, allowed = breaches(path, term, tol, instants)
        if (beyond := ~(excesses <= allowed)).any():
            worst = np.where(beyond, excesses, 0).argmax()
            return (
                f"the best curve found breaks {term} by {excesses[worst]:.4g}, "
                f"{times[worst]:.6g} after the first time"
            )
    return ""


def breaches(path: Trajectory, term: Inequality, tol: float, instants: int = THOROUGH) -> Breaches:
    """The times at which the path exceeds one inequality, with the excesses and their allowances.

    An excess is allowed if a change of the path by a share of `tol` would undo it. The slope is
    taken at the breach itself, so a small obstacle is not judged by the values far from it.
    """
    if term.budget is not None:
        excess, size = total_of(term, path) - term.budget, term.unit or abs(term.budget)
        return Breaches(path.mesh.breaks[-1:], np.array([excess]), np.array([tol * size]))
    if (times := term.times) is None:
        found = summits(path, term, partial(values_of, term), instants, above=0.0)
        times = np.unique(found.times[found.heights > 0])
    if not len(times := np.asarray(times, float)):
        return Breaches(times, times, times)
    at = along(path, term, times)
    at = replace(at, index=np.arange(len(times)).repeat(len(at.t) // len(times)))
    values = values_of(term, at)
    rows, columns = np.nonzero(~(values <= 0))
    allowed = np.full(len(rows), _SHARE * tol * (term.unit or 0.0))
    if term.unit is None and len(rows) and np.isfinite(values[rows, columns]).all():
        step, weights = _SHARE * tol * _units(path, term, at), np.eye(values.shape[1])[columns]
        slopes, hessians = term.derivatives(some_of(at, rows), weights)
        allowed = (abs(slopes[np.arange(len(rows)), columns]) + abs(hessians) @ step) @ step
    return Breaches(at.t[rows], values[rows, columns], allowed)


def _units(path: Trajectory, term: Inequality, at: Samples) -> Array:
    """A typical change of what the term reads, from the whole path and not from one instant."""
    middles = path.mesh.breaks[:-1] + path.mesh.lengths / 2
    return local_units(along(path, term, np.union1d(middles, at.t)))
