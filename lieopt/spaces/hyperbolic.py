"""Hyperbolic space, as a hyperboloid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lieopt.groups.lorentz import Isometries, Lorentz, Spin
from lieopt.spaces.base import SymmetricSpace
from lieopt.support.arrays import Array, norm
from lieopt.support.checks import ROUNDED, as_count, require

_SINGLE = 1e-6  # the relative error of coordinates that were once in single precision
_FARTHEST = 25.0  # the largest distance from the apex; there, rounding moves a point by 1e-5
_LARGEST_SPIN = 7  # the largest n with spinors of size 8; larger ones would cost too much


@lru_cache(maxsize=8)
def _isometries(n: int) -> Isometries:
    return Spin(n) if n <= _LARGEST_SPIN else Lorentz(n)


@dataclass(frozen=True)
class Hyperbolic(SymmetricSpace):
    """Vectors `(j, n + 1)` with x₀² − x₁² − … = 1 and x₀ > 0, under Minkowski's metric.

    The distance is arcosh(x₀y₀ − x₁y₁ − …).

    Examples:
        >>> from lieopt import spline
        >>> ends = [[5 / 3, -4 / 3, 0], [5 / 3, 4 / 3, 0]]
        >>> abs(spline([0, 2], ends, space=Hyperbolic(2))(1).round(9))
        array([1., 0., 0.])
    """

    n: int

    def __post_init__(self) -> None:
        as_count("n", self.n)

    @property
    def group(self) -> Isometries:  # type: ignore[override]
        """SO(1, n); up to n = 7 its double cover, whose matrices keep more digits."""
        return _isometries(self.n)

    @property
    def base_point(self) -> Array:  # type: ignore[override]
        """The apex, (1, 0, …)."""
        return np.append(1.0, np.zeros(self.n))

    def act(self, g: Array, points: Array) -> Array:
        """The Lorentz transformations of the vectors."""
        return self.group.move(g, points)

    def project(self, points: Array, name: str = "points") -> Array:
        """The points with x₀ computed from the other coordinates."""
        projected = _over(points[:, 1:])
        defects, heights = abs(points - projected)[:, 0], projected[:, 0]
        near = defects <= ROUNDED + _SINGLE * heights
        require(name, near, "on the hyperboloid x₀ = √(1 + x₁² + …)", defects, "a defect of ")
        distances = np.arccosh(heights)
        wanted = f"within {_FARTHEST:g} of (1, 0, …), the limit of its coordinates' digits"
        require(name, distances <= _FARTHEST, wanted, distances, "a distance of ")
        return projected

    def lift(self, points: Array) -> Array:
        """The pure boosts that take the apex to each of `points`."""
        return self.group.boost(points)

    def log(self, g: Array) -> Array:
        """The rapidities `(j, d)` of the pure boosts that take the apex where `g` does."""
        across = self.act(g, self.base_point)[:, 1:]
        sinh = np.maximum(norm(across), 1e-100)[:, None]
        return np.pad(across * (np.arcsinh(sinh) / sinh), [(0, 0), (0, self.group.dim - self.n)])

    def relative(self, origin: Array, points: Array) -> Array:
        """Lifts of `points` relative to `origin`, computed in light-cone coordinates.

        The boost from `origin` only scales those coordinates, so no digits cancel.
        """
        if not (sinh := float(norm(origin[1:]))):
            return self.lift(points)
        axis, stretch = origin[1:] / sinh, origin[0] + sinh
        along = points[:, 1:] @ axis
        across = points[:, 1:] - along[:, None] * axis
        large = points[:, 0] + abs(along)
        small = (1 + norm(across) ** 2) / large
        ahead, behind = np.where(along > 0, [large, small], [small, large])
        return self.lift(_over(across + np.outer(ahead / stretch - behind * stretch, axis) / 2))


def _over(spatial: Array) -> Array:
    """The points of the hyperboloid whose coordinates x₁, …, xₙ are `spatial`."""
    return np.column_stack([np.hypot(1, norm(spatial)), spatial])
