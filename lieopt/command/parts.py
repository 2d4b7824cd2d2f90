"""The rotation and the position of a fit, whether they were fitted apart or together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.splines.curve import Curve
from lieopt.support.arrays import Array, apply, norm


@dataclass(frozen=True, eq=False)
class Part:
    """The rotation or the position of a fit. Turns are in the body's frame, shifts in the world's.

    Attributes:
        name: `"rotation"` or `"position"`.
        points: The rotations or the positions of the poses that were read.
    """

    name: str
    curve: Curve
    points: Array
    sigma: float

    def __call__(self, t: Array) -> Array:
        found = self.curve(t)
        return np.asarray(found if found.shape[-1] == 3 else part_of(self.name, found))

    def velocity(self, t: Array) -> Array:
        found = self.curve.velocity(t, frame="body")
        if self.name == "rotation" or found.shape[1] == 3:
            return found[:, :3]
        return apply(self.curve(t)[:, :3, :3], found[:, 3:])

    def deviations(self, t: Array) -> Array:
        found = self.curve.covariance(t, frame="body")
        if self.name == "position" and found.shape[1] > 3:
            turns = self.curve(t)[:, :3, :3]
            found = turns @ found[:, 3:, 3:] @ turns.mT
        return np.asarray(np.sqrt(np.maximum(found.diagonal(0, 1, 2)[:, :3], 0)))

    @cached_property
    def misses(self) -> Array:
        """The points less the curve; NaN where one is missing."""
        seen, misses = np.isfinite(self.curve.distances), np.full((len(self.points), 3), np.nan)
        fitted, points = self(self.curve.times[seen]), self.points[seen]
        misses[seen] = SO(3).log(fitted.mT @ points) if self.name == "rotation" else points - fitted
        return misses

    @property
    def median_miss(self) -> float:
        return float(np.nanmedian(norm(self.misses)))


def part_of(name: str, poses: Array) -> Array:
    return poses[:, :3, :3] if name == "rotation" else poses[:, :3, 3]
