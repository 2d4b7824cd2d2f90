"""How near a solution comes to each of its limits."""

from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import Inequality
from lieopt.problems.terms.limit import Limited
from lieopt.schemes.pieces import Trajectory
from lieopt.support.arrays import Array
from lieopt.support.tableau import gauss
from lieopt.transcription.program import values_of
from lieopt.transcription.scan import along, summits
from lieopt.transcription.sites import Total

_NODES = 4  # Gauss nodes per coefficient; one is exact for a power, but not for rougher terms


class Peak(NamedTuple):
    """Where a result comes nearest to a `Limit`."""

    peak: float
    """The peak of the norm, or of the coordinate that comes nearest to its bound.

    In a symmetric box it is that coordinate's absolute value. For the power it is the integral,
    which is complete at the last time.
    """
    time: float
    """The time of the peak. Dates count in seconds since the first."""
    multiplier: float
    """The decrease in the cost for each unit by which the limit is relaxed."""


def peak_of(term: Limited, path: Trajectory, multipliers: Array) -> Peak:
    if term.budget is not None:
        peak, time = total_of(term, path), path.mesh.breaks[-1]
    else:
        found = summits(path, term, term.outward)
        sides = term.sides[found.columns % len(term.sides)]
        # Beside a very distant side, rounding makes all the differences equal.
        time = found.times[np.lexsort([found.heights, found.heights - sides])[-1]]
        readings, excesses = term.reading(along(path, term, np.array([time])))
        peak = readings[np.lexsort([abs(readings), excesses])[-1]]
    return Peak(float(peak), term.user_time(float(time)), float(abs(multipliers).sum()))


def total_of(term: Inequality, path: Trajectory) -> float:
    """The largest integral along the path of the values of an inequality with a `budget`."""
    sites = Total.of(path.mesh, term, gauss(_NODES * path.mesh.basis.size))
    return float(sites.combine(values_of(term, along(path, term, sites.times))).max())
