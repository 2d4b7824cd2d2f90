"""Refusal, before any solve, of inequalities that the given data already break."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem
from lieopt.problems.linear import LinearDynamics
from lieopt.problems.terms.base import Inequality, Samples
from lieopt.problems.terms.ends import FIRST
from lieopt.problems.terms.limit import Limited
from lieopt.solvers.guesses.routes import Routes
from lieopt.support.arrays import is_equal, largest
from lieopt.support.errors import ConvergenceError, Status
from lieopt.transcription.program import values_of

_ROUNDING = 1e-7  # relative to the values, so that data which lie on a limit are admitted


def require_admitted(problem: ControlProblem[Any]) -> None:
    for term in problem.inequalities:
        if term.times is not None or term.parameters or term.budget is not None:
            continue
        for names, at in _given(problem, term):
            values = values_of(term, at)
            excess, size = values.max(1), largest(values_of(term, replace(at, jet=0 * at.jet)))
            if isinstance(term, Limited):
                readings, excess = term.reading(at)
                size = max(size, largest(readings))
            if problem.timing and not is_equal(values, values_of(term, replace(at, t=at.t / 2))):
                continue  # at other times it may hold
            if excess[row := excess.argmax()] > _ROUNDING * size:
                raise ConvergenceError(
                    f"{term} cannot be met: {names[row]} breaks it by {excess[row]:.4g}",
                    status=Status.INFEASIBLE,
                    proved=True,
                )


def _given(problem: ControlProblem[Any], term: Inequality) -> Iterator[tuple[list[str], Samples]]:
    """The samples at which the data fix all that the term reads, with a name for each."""
    dynamics, aimed = problem.dynamics, problem.timing and problem.timing.aimed is not None

    def samples(t: Any, points: Any, jet: Any) -> Samples:
        t = np.asarray(t, float)
        jet = np.reshape(jet, (len(t), term.depth, dynamics.width))
        return Samples(t, points, jet, np.empty((len(t), 0)), slice(None), dynamics)

    if term.depth == 1 and not term.use_point:
        for side, value in problem.fixed.items():
            if not (aimed and side == FIRST):
                name = "the start" if side == FIRST else "the end"
                yield [name], samples(problem.knots[[side]], None, value)
        if dynamics.settle:
            idle = samples(problem.knots[-1:], None, np.zeros(dynamics.width))
            yield ["the 0 that is played while the line settles"], idle
    elif not term.depth and isinstance(dynamics, LinearDynamics):
        yield (
            ["the initial state"] * dynamics.members,
            samples([0] * dynamics.members, dynamics.starts, []),
        )
    elif not term.depth and isinstance(term, Limited):  # which reads only what a target fixes
        routes = Routes(problem, every_point=True)
        exact = np.flatnonzero(~problem.waypoints.variance.any(1))
        if len(t := problem.waypoints.times[exact]):
            points = routes.shortest().element(problem.knots)[problem.knots.searchsorted(t)]
            yield [f"target {index}" for index in exact], samples(t, points, [])
