"""Known positions of a body, and the accelerations that they show."""

from typing import NamedTuple

import numpy as np

from lieopt.splines.sensors.positions import PositionResidual
from lieopt.support.arrays import Array, apply

# The share of the usual force that the noise of three fixes may add to their second difference.
_FORCE_ERROR = 0.1


class Fixes(NamedTuple):
    """Positions, with a variance for each coordinate."""

    times: Array
    positions: Array
    variance: Array

    @classmethod
    def of(cls, antenna: PositionResidual) -> "Fixes":
        return cls(antenna.times, antenna.measured, antenna.sigma**2 + 0 * antenna.measured)


def merged(parts: list[Fixes]) -> Fixes:
    whole = Fixes(*map(np.concatenate, zip(*parts, strict=True)))
    return Fixes(*(each[whole.times.argsort(kind="stable")] for each in whole))


class SecondDifferences(NamedTuple):
    """Triples of fixes, and the weights that give their second differences."""

    rows: Array
    times: Array
    weights: Array

    @classmethod
    def of(cls, fixes: Fixes, force: float) -> "SecondDifferences | None":
        """Triples so wide that noise is small beside the usual `force`; `None` without 3 fixes."""
        rows = np.flatnonzero(fixes.variance.max(1) < np.inf)
        rows = rows[np.unique(fixes.times[rows], return_index=True)[1]]
        if len(rows) < 3:
            return None
        noise = np.median(fixes.variance[rows].max(1))
        span = np.sqrt(np.sqrt(6 * noise) / (_FORCE_ERROR * force + 1e-300))
        lag = round(span / np.median(np.diff(fixes.times[rows])))
        lag = int(np.clip(lag, 1, (len(rows) - 1) // 2))
        triples = rows[np.arange(len(rows) - 2 * lag)[:, None] + lag * np.arange(3)]
        before, after = np.diff(fixes.times[triples]).T
        weights = np.stack([1 / before, -1 / before - 1 / after, 1 / after], 1)
        return cls(triples, fixes.times[triples], weights * (2 / (before + after))[:, None])

    def of_values(self, values: Array) -> Array:
        return apply(values.mT, self.weights)
