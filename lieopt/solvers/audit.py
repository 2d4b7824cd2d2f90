"""The verdict on a finished path: whether it keeps its inequalities, whoever found it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples, local_units, some_of
from lieopt.problems.terms.within import Within
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.peaks import total_of
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, Status
from lieopt.transcription.program import values_of
from lieopt.transcription.scan import THOROUGH, along, summits

_SHARE = 0.1  # of `tol`; a solver meets its samples ten times as closely


class Breaches(NamedTuple):
    """Where an inequality's values are above 0, by how much, and by how much they may be."""

    times: Array
    excesses: Array
    allowed: Array


def require_kept(solution: Solution, scheme: Scheme) -> None:
    """Raise unless each inequality holds."""
    if found := _broken(solution.path, scheme):
        adaptive = isinstance(scheme, Magnus)
        advice = "a guess= that keeps it" if adaptive else "more steps, or scheme=Magnus()"
        message = f"{found}. Try {advice}"
        raise ConvergenceError(message, replace(solution, status=Status.STALLED, message=message))


@contextmanager
def naming_broken_limits(scheme: Scheme) -> Iterator[None]:
    """Around a solve. If it gives up without a verdict, its error names what is still broken."""
    try:
        yield
    except ConvergenceError as error:
        unexplained = error.status in (Status.STALLED, Status.OUT_OF_ITERATIONS)
        if unexplained and isinstance(error.result, Solution):
            with suppress(*STEP_TOO_LONG):
                if found := _broken(error.result.path, scheme):
                    error.args = (f"{error}. So far {found}",)
        raise


def _broken(path: Trajectory, scheme: Scheme) -> str:
    """What to say of the first inequality that does not hold, if there is one."""
    tol = max(getattr(scheme, "tol", 0.0), Magnus.tol)  # below that, rounding could decide
    for term in path.mesh.problem.inequalities:
        if isinstance(term, Within):  # it may hold only in the mean, and the goal reports it
            continue
        times, excesses, allowed = breaches(path, term, tol)
        if (beyond := ~(excesses <= allowed)).any():
            worst = np.where(beyond, excesses, 0).argmax()
            return (
                f"the best curve found breaks {term} by {excesses[worst]:.4g}, "
                f"{times[worst]:.6g} after the first time"
            )
    return ""


def breaches(path: Trajectory, term: Inequality, tol: float, instants: int = THOROUGH) -> Breaches:
    """Those of one inequality.

    An excess is allowed if a change of the path by a share of `tol` would undo it. The slope is
    taken at the breach itself, so a small obstacle is not judged by the values far from it.
    """
    if term.budget is not None:
        excess, allowed = total_of(term, path) - term.budget, tol * (term.unit or abs(term.budget))
        return Breaches(path.mesh.breaks[-1:], np.array([excess]), np.array([allowed]))
    if (times := term.times) is None:
        found = summits(path, term, partial(values_of, term), instants)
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
        slopes, bends = term.derivatives(some_of(at, rows), weights)
        allowed = (abs(slopes[np.arange(len(rows)), columns]) + abs(bends) @ step) @ step
    return Breaches(at.t[rows], values[rows, columns], allowed)


def _units(path: Trajectory, term: Inequality, at: Samples) -> Array:
    """A typical change of what the term reads, from the whole path and not from one instant."""
    middles = path.mesh.breaks[:-1] + path.mesh.lengths / 2
    return local_units(along(path, term, np.union1d(middles, at.t)))
