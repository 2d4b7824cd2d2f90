"""Reading a term all along a path, and finding its summits (local maxima) between the samples.

A grid shows each summit's flanks, however narrow its top is, as it does for the distance from a
small obstacle. So every local maximum on the grid is followed up, and not only the highest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lieopt.problems.linear import LinearDynamics
from lieopt.problems.terms.base import Samples, Term
from lieopt.schemes.pieces import Trajectory, subdivide
from lieopt.support.arrays import Array, chunks

# Instants over the whole duration. On a small group the thorough grid takes about as long as five
# Newton steps, so the meshes on the way get the quick one.
QUICK, THOROUGH = 2**13, 2**16
_IN_EACH_PIECE = 24  # the least instants; several for each turning point of the highest degree
_FOLLOWED = 16  # instants of the grid for each summit that is followed; more summits are noise
_ZOOM, _ZOOMS = 8, 8  # the magnification and number of zooms; they end at 1e-12 of the duration
_LEVEL = 1e-10  # of a summit's height; neighbours within this leave nothing to find


class Summits(NamedTuple):
    """Local maxima, each of one column of a function's values."""

    times: Array
    columns: Array
    heights: Array


def along(path: Trajectory, term: Term, t: Array) -> Samples:
    """What a term reads of a path at any times, for each member."""
    problem = path.mesh.problem
    points = path.points(t) if term.use_point else None
    members = 1 if points is None else len(points) // len(t)
    jet = np.empty((len(t), term.depth, problem.dynamics.width))
    for derivative in range(term.depth):
        jet[:, derivative] = path.amplitudes(t, derivative)
    owned = (own for each, own in zip(problem.sampled, problem.own, strict=True) if each is term)
    parameters = np.tile(path.parameters[next(owned, slice(0))], (len(t) * members, 1))
    t, jet = t.repeat(members), jet.repeat(members, 0)
    at = Samples(t, points, jet, parameters, slice(None), problem.dynamics)
    return replace(at, _length=float(abs(path.coefficients[:, 0]).mean()) or 1.0)


def summits(
    path: Trajectory,
    term: Term,
    read: Callable[[Samples], Array],
    instants: int = THOROUGH,
    above: float = -np.inf,
) -> Summits:
    """The local maxima of `read` of a term's samples. Each member has columns of its own.

    For a smooth term, maxima that cannot come `above` a height are found only roughly.
    """
    size = path.points(np.zeros(1)).size if term.use_point else path.coefficients[0].size

    def heights(t: Array) -> Array:
        runs = [t[span] for span in chunks(len(t), size)]
        with np.errstate(all="ignore"):
            found = np.concatenate([read(along(path, term, run)) for run in runs])
        return np.where(np.isnan(found), np.inf, found).reshape(len(t), -1)

    return _summits(heights, _grid(path, term, instants), above if term.smooth else -np.inf)


def _grid(path: Trajectory, term: Term, instants: int) -> Array:
    mesh = path.mesh
    if term.smooth or getattr(term, "convex", False):
        instants = 0
    elif isinstance(mesh.problem.dynamics, LinearDynamics):
        instants = QUICK  # each instant takes a step of the flow
    counts = np.ceil(instants * mesh.lengths / mesh.breaks[-1]).astype(int)
    return subdivide(mesh.breaks, counts.clip(_IN_EACH_PIECE))


@np.errstate(invalid="ignore", over="ignore")
def _summits(heights: Callable[[Array], Array], grid: Array, above: float) -> Summits:
    values = heights(grid)
    is_top = np.ones(values.shape, bool)
    is_top[1:] = values[1:] > values[:-1]
    is_top[:-1] &= values[:-1] >= values[1:]
    rows, columns = np.nonzero(is_top)
    found = Summits(grid[rows], columns, values[rows, columns])
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, len(grid) - 1)
    early, late = grid[before], grid[after]
    drops = found.heights - np.minimum(values[before, columns], values[after, columns])
    going = np.flatnonzero(drops > np.maximum(_LEVEL * abs(found.heights), above - found.heights))
    going = going[np.argsort(-(found.heights + drops)[going])[: max(len(grid), QUICK) // _FOLLOWED]]
    for _ in range(_ZOOMS):
        if not len(going):
            break
        # The best time so far is among the new ones, so that no summit is lost again.
        sides = np.linspace(found.times[going], [early[going], late[going]], _ZOOM + 1)
        t, each = np.concatenate([sides[:0:-1, 0], sides[:, 1]]), np.arange(len(going))
        values = heights(t.ravel()).reshape(*t.shape, -1)[:, each, columns[going]]
        best = values.argmax(0)
        before, after = np.maximum(best - 1, 0), np.minimum(best + 1, len(t) - 1)
        found.times[going], found.heights[going] = t[best, each], values[best, each]
        early[going], late[going] = t[before, each], t[after, each]
        tops = values[best, each]
        drops = tops - np.minimum(values[before, each], values[after, each])
        going = going[drops > np.maximum(_LEVEL * abs(tops), above - tops)]
    return found
