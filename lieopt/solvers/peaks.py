"""How near a solution comes to each of its limits."""

from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.limit import Limited
from lieopt.schemes.pieces import Trajectory, subdivide
from lieopt.support.arrays import Array
from lieopt.support.tableau import gauss
from lieopt.transcription.accuracy import along
from lieopt.transcription.sites import Total

_SAMPLES, _ZOOMS = 32, 4  # in each piece, and then around the worst; the time is good to 1e-6 of it


class Peak(NamedTuple):
    """Where a result comes nearest to a `Limit`."""

    peak: float
    """The norm, or the coordinate that is nearest to its side; its size, in a symmetric box.

    For the power it is the integral, which is complete at the last time.
    """
    time: float
    """When. Dates count in seconds since the first."""
    multiplier: float
    """The fall in the cost for each unit by which the limit is relaxed."""


def peak_of(term: Limited, path: Trajectory, multipliers: Array) -> Peak:
    breaks = path.mesh.breaks
    if term.budget is not None:
        sites = Total(path.mesh, term, gauss(path.mesh.basis.size))
        total = sites.combine(term(along(path, term, sites.times))).max()
        return Peak(float(total), term.user_time(float(breaks[-1])), float(multipliers.sum()))
    t = subdivide(breaks, np.full(len(breaks) - 1, _SAMPLES))
    for _ in range(1 + _ZOOMS):
        at = along(path, term, t)
        values, excess = term.reading(at)
        row = int(excess.argmax())
        index = row * len(t) // len(excess)
        around = np.linspace(t[max(index - 1, 0)], t[min(index + 1, len(t) - 1)], _SAMPLES)
        t = np.union1d(around, t[index])
    return Peak(float(values[row]), term.user_time(float(at.t[row])), float(multipliers.sum()))
