"""A scan for the durations worth a solve, where the feasible ones need not form one interval.

The smoothest path at a duration is cheap. Its strain is the factor by which it is too fast for the
limits. A path that rides its limits is not much faster, so a large strain rules a duration out.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

HOPEFUL = 2.0  # the most strain worth a solve; a step from rest to rest has 1.5, or 1.9 at order 3
_SPACING = 2**0.5  # the grid's ratio; the strain's dip around a body's coasting time is wider
_NARROWEST = 1e-6  # of a duration; only a body that coasts exactly has a narrower interval


def hopeful_durations(strain: Callable[[float], float], low: float, high: float) -> Iterator[float]:
    """Rising durations of small strain in [`low`, `high`): grid points and local minima."""
    from scipy.optimize import minimize_scalar

    at = cache(lambda logarithm: strain(float(np.exp(logarithm))))
    count = int(np.ceil(np.log(high / low) / np.log(_SPACING) - 1e-9))
    grid = np.log([*(low * _SPACING ** np.arange(count)), high]).tolist()
    for before, here, after in zip([None, *grid], grid, grid[1:], strict=False):
        if at(here) <= HOPEFUL:
            yield float(np.exp(here))
        elif before is not None and at(here) < min(at(before), at(after)) < np.inf:
            dip = minimize_scalar(at, bounds=(before, after), options={"xatol": _NARROWEST})
            if dip.fun <= HOPEFUL:
                yield float(np.exp(dip.x))
