"""How near a solution comes to each of its limits."""

from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.limit import Limited
from lieopt.schemes.pieces import Trajectory, subdivide
from lieopt.support.arrays import Array

_SAMPLES, _ZOOMS = 32, 4  # in each piece, and then around the worst; the time is good to 1e-6 of it


class Peak(NamedTuple):
    """Where a result comes nearest to a `Limit`."""

    peak: float
    """The norm, or the coordinate that is nearest to its side; its size, in a symmetric box."""
    time: float
    """When. Dates count in seconds since the first."""
    multiplier: float
    """The fall in the cost for each unit by which the limit is relaxed."""


def peak_of(term: Limited, path: Trajectory, multipliers: Array) -> Peak:
    breaks = path.mesh.breaks
    t = subdivide(breaks, np.full(len(breaks) - 1, _SAMPLES))
    for _ in range(1 + _ZOOMS):
        at = _samples(term, path, t)
        values, excess = term.reading(at)
        row = int(excess.argmax())
        index = row * len(t) // len(excess)
        around = np.linspace(t[max(index - 1, 0)], t[min(index + 1, len(t) - 1)], _SAMPLES)
        t = np.union1d(around, t[index])
    return Peak(float(values[row]), term.user_time(float(at.t[row])), float(multipliers.sum()))


def _samples(term: Limited, path: Trajectory, t: Array) -> Samples:
    dynamics = path.mesh.problem.dynamics
    points = path.points(t) if term.use_point else None
    members = 1 if points is None else len(points) // len(t)
    jet = np.empty((len(t), term.depth, dynamics.width))
    for derivative in range(term.depth):
        jet[:, derivative] = path.amplitudes(t, derivative)
    t = t.repeat(members)
    return Samples(t, points, jet.repeat(members, 0), np.empty((len(t), 0)), slice(None), dynamics)
