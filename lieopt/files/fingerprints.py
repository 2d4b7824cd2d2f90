"""A few values of each function in a problem, by which `load` recognises the user's own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.linear import LinearProblem
from lieopt.problems.operators import Operators
from lieopt.problems.terms.base import Residual
from lieopt.schemes.pieces import Trajectory
from lieopt.support.arrays import Array, generic, largest
from lieopt.transcription.scan import along

_INSTANTS = 64  # samples: one for each piece of a usual mesh, and a few kilobytes at most
_GOLDEN = (5**0.5 - 1) / 2  # its multiples shift the samples, so that no period aliases them
_ALIKE = 1e-6  # the tolerance, relative to the largest value; single precision is no better
_ROUNDING = 1e-12  # what another processor may make of a value that should be 0


def fingerprint(result: Any) -> dict[str, Any]:
    """Sample times and the values there. The times follow the mesh, fine where functions vary."""
    breaks = result.to_arguments()[0].breaks
    places = (np.arange(_INSTANTS) + np.arange(1, _INSTANTS + 1) * _GOLDEN % 1) / _INSTANTS
    t = np.interp(places, np.linspace(0, 1, len(breaks)), breaks)
    return {"times": t, "values": [values for _, values in _named_values(result, t)]}


def require_fingerprint(result: Any, stored: dict[str, Any]) -> None:
    """Refuse a rebuilt result whose functions are not those that it was solved with."""
    found = _named_values(result, stored["times"])
    for (name, new), old in zip(found, stored["values"], strict=False):
        tolerance = _ALIKE * largest(old[np.isfinite(old)]) + _ROUNDING
        if new.shape != old.shape or not np.allclose(new, old, 0, tolerance, equal_nan=True):
            raise ValueError(
                f"{name} has other values than when the result was saved. Give the same "
                "functions as then, and lists whole and in their order"
            )
    if len(found) != len(stored["values"]):
        raise ValueError("it was saved with other terms. Give lists whole and in their order")


def _named_values(result: Any, t: Array) -> list[tuple[str, Array]]:
    path = result.to_arguments()[0].path
    problem = path.mesh.problem.source
    jet = np.stack([path.amplitudes(t, k) for k in range(problem.lagrangian.order)], axis=1)
    with np.errstate(all="ignore"):
        found = [("the Lagrangian", problem.lagrangian(jet)), *_dynamics(path, t)]
        found += [pair for term in problem.terms for pair in _term(term, path, t)]
    if hasattr(result, "varying_operators"):
        found += [
            ("a drift, a dissipator or an Objective", _mixed(each))
            for each in result.varying_operators(t)
        ]
    return [(name, np.asarray(values)) for name, values in found]


def _dynamics(path: Trajectory, t: Array) -> Iterator[tuple[str, Array]]:
    """Samples of the dynamics. One combination of each matrix's entries keeps the file small."""
    problem = path.mesh.problem.source
    if not isinstance(problem, LinearProblem):
        yield "the group or the retraction", _mixed(path.element(t))
        return
    weights = path.mesh.problem.dynamics.drift_weights(t)
    yield "a drift or a dissipator", weights @ _mixed(problem.drift).T
    yield "a control or its coefficient", path.delivered(t) @ _mixed(problem.controls).T


def _mixed(matrices: Array | Operators) -> Array:
    left, right = generic(2, matrices.shape[-1])
    if isinstance(matrices, Operators):
        return np.asarray(matrices.entries @ (left[matrices.rows] * right[matrices.columns]))
    return np.asarray(matrices @ right @ left)


def _term(term: Any, path: Trajectory, t: Array) -> Iterator[tuple[str, Array]]:
    """Samples of a term. One at fixed times sees the path elsewhere, as at its own it may be 0."""
    at = along(path, term, t)
    at = replace(at, parameters=generic(len(at.t), term.parameters) * largest(path.parameters))
    if term.times is not None:
        rows = np.linspace(len(term.times) - 1, 0, len(at.t)).round().astype(int)
        at = replace(at, t=np.asarray(term.times, float)[rows], index=rows)
        yield str(term), at.t
        if isinstance(term, Residual):
            sigma = np.asarray(term.sigma, float)
            yield str(term), sigma[rows] if sigma.ndim else sigma
    yield str(term), term(at)
