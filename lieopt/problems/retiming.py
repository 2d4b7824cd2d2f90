"""A problem restated with its targets at other times."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem, standard_form
from lieopt.problems.linear import LinearDynamics, LinearProblem, on_vectors
from lieopt.support.arrays import Array
from lieopt.support.checks import changed


def at_times(problem: Any, anchors: Array, **changes: Any) -> Any:
    """A copy of a public problem with its times moved to `anchors`, which start at 0.

    The terms' instants move in proportion, and `changes` replace further fields.
    """
    old = np.union1d(0.0, problem.times)

    def moved(term: Any) -> Any:
        if term.times is None:
            return term
        return changed(term, times=np.interp(term.times, old, anchors))

    given = {"terms": problem.terms, "timing": problem.timing} | changes
    given["terms"] = list(map(moved, given["terms"]))
    if isinstance(problem, LinearProblem):
        given["goal"] = moved(problem.goal)
    else:
        given["times"] = np.interp(problem.times, old, anchors)
    if problem.timing is not None and (aimed := problem.timing.aimed) is not None:
        pace = old[1] / anchors[1]
        given["start"] = problem.start + aimed * (pace - 1)
        given["timing"] = given["timing"] and replace(given["timing"], aimed=aimed * pace)
    return replace(problem, **given)


def restated(form: ControlProblem[Any], anchors: Array, **changes: Any) -> ControlProblem[Any]:
    """A standard form with its times moved to `anchors`, and the same kind of dynamics."""
    source = at_times(form.source, anchors, **changes)
    linear = on_vectors(source) if isinstance(form.dynamics, LinearDynamics) else None
    return linear or standard_form(source)


def stretches_of(problem: ControlProblem[Any]) -> Array:
    """The matrix from the unknowns of time to the logarithm of each interval's stretch."""
    if (timing := problem.timing) is None:
        return np.empty((0, 0))
    count = len(problem.anchors) - 1
    if not timing.free_times:
        return np.ones((count, 1))
    axes = np.linalg.qr(np.ones((count, 1)), "complete").Q
    return np.asarray(axes if timing.time_cost else axes[:, 1:])
