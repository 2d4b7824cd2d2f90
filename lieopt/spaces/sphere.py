"""The sphere of unit vectors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.spaces.base import SymmetricSpace
from lieopt.support.arrays import Array, apply, norm
from lieopt.support.checks import ROUNDED, as_count, require

rotations = lru_cache(maxsize=8)(SO)


@dataclass(frozen=True)
class Sphere(SymmetricSpace):
    """Unit vectors of n + 1 numbers, `(j, n + 1)`. Velocities are their plain derivatives."""

    n: int

    def __post_init__(self) -> None:
        as_count("n", self.n)

    @property
    def group(self) -> SO:  # type: ignore[override]
        """SO(n + 1)."""
        return rotations(self.n + 1)

    @property
    def base_point(self) -> Array:  # type: ignore[override]
        """The unit vector along the last axis."""
        return np.append(np.zeros(self.n), 1.0)

    def act(self, g: Array, points: Array) -> Array:
        """The rotated vectors."""
        return apply(g, points)

    def project(self, points: Array, name: str = "points") -> Array:
        """The vectors divided by their lengths, which must be near 1."""
        lengths = norm(points)
        require(name, abs(lengths - 1) <= ROUNDED, "a unit vector", lengths, "a length of ")
        return np.asarray(points / lengths[:, None])
