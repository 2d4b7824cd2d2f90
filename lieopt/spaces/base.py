"""The interface of a symmetric space."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.spaces.cartan import Cartan
from lieopt.support.arrays import Array, largest, norm, real_rows
from lieopt.support.checks import ROUNDED, as_numbers, require, require_kind
from lieopt.support.errors import DomainError

_STEP = 0.35  # the longest Newton step, in radians, that does not overshoot at negative curvature
_MOST_STEPS = 300  # enough Newton steps for any point that double precision resolves
_CONVERGED = 1e-9  # a step of this many radians is the last; taking it squares the error
# A point that is still this far away when the steps end is at a cut locus, or off the space.
_STUCK = 0.5
_KICK = 0.1  # the size, in radians, of the step that moves a stuck iteration off the cut locus


class SymmetricSpace(ABC):
    """A Riemannian symmetric space G/K: the orbit of a base point under a group.

    K is what fixes the base point. The group's basis counts as orthonormal, and the directions
    orthogonal to K are the tangents, so the length of the basis sets the unit of distance.
    Points are real or complex arrays of one shape, and velocities are their plain derivatives.

    A subclass sets `group` and `base_point`, and defines `act`. The rest has defaults by Newton's
    method, which it may replace with closed forms. `lieopt.testing.check_space` checks it.

    Examples:
        >>> from lieopt import SO, spline
        >>> class Circle(SymmetricSpace):
        ...     group, base_point = SO(2), np.array([1.0, 0.0])
        ...
        ...     def act(self, g, points):
        ...         return (g @ points[..., None])[..., 0]
        >>> spline([0, 3], [[1, 0], [0, 1]], space=Circle())(1).round(3)
        array([0.866, 0.5  ])
    """

    group: LieGroup
    """G, the Lie group that acts on the space."""
    base_point: Array
    """The point of which the space is the orbit. Its stabiliser is K."""

    @abstractmethod
    def act(self, g: Array, points: Array) -> Array:
        """The images of `points` under the elements `g`, `(..., n, n)`. Leading axes broadcast."""

    def project(self, points: Array, name: str = "points") -> Array:
        """The stack `points`, moved onto the space; a `ValueError` about `name` if one is far."""
        x, defects = self._normal_coordinates(points)
        wanted = f"a point of {self!r}, or within {ROUNDED} of one"
        require(name, defects <= ROUNDED, wanted, defects, "a defect of ")
        return self._orbit(self.group.exp(x))

    def lift(self, points: Array) -> Array:
        """Elements `(j, n, n)` that take the base point to each of `points`."""
        return self.group.exp(self._logarithms(points))

    def log(self, g: Array) -> Array:
        """The shortest x, `(j, d)`, such that exp(x) takes the base point where `g` does."""
        return self._logarithms(self._orbit(g))

    def relative(self, origin: Array, points: Array) -> Array:
        """The elements lift(origin)⁻¹ lift(points), `(j, n, n)`, for the one point `origin`.

        Override it if that product loses digits of the points to cancellation.
        """
        return np.asarray(self.group.inverse(self.lift(origin[None])) @ self.lift(points))

    def _orbit(self, g: Array) -> Array:
        return self.act(g, np.asarray(self.base_point) + 0.0)

    @cached_property
    def _cartan(self) -> Cartan:
        return decompose(self)

    def _logarithms(self, points: Array) -> Array:
        x, defects = self._normal_coordinates(points)
        if not (defects <= ROUNDED).all():
            raise DomainError(
                f"Newton's method found no geodesic to a point of {self!r}; for points so far "
                f"apart, define its lift and log"
            )
        return x

    def _normal_coordinates(self, points: Array) -> tuple[Array, Array]:
        """The x with exp(x)·base nearest to `points`, and the misses, seen from the base point."""
        cartan, group, base = self._cartan, self.group, self._orbit(self.group.identity[None])
        horizontal = cartan.horizontal
        radian = 1 / largest(group.hat(horizontal))
        extent = max(largest(base), radian / largest(cartan.reading))
        kick = np.cos(np.arange(len(horizontal)))  # any direction that shares no symmetry
        x, defects = np.zeros((len(points), len(horizontal))), np.zeros(len(points))
        active = np.arange(len(points))

        def shortened(steps: Array) -> Array:
            return np.asarray(
                steps / np.maximum(1, group.angle(steps @ horizontal) / _STEP)[:, None]
            )

        for _ in range(_MOST_STEPS):
            with np.errstate(all="ignore"):  # a point off the space may run away
                misses = real_rows(
                    self.act(group.exp(-x[active] @ horizontal), points[active]) - base
                )
            defects[active] = abs(misses).max(1, initial=0.0) / extent
            finite = np.isfinite(defects[active])
            active, moves = active[finite], misses[finite] @ cartan.reading
            settled = norm(moves) <= _CONVERGED * radian
            stuck = settled & (defects[active] > _STUCK) & ~x[active].any(1)
            moves[stuck] = _KICK * radian * kick
            x[active] += shortened(cartan.step(x[active], shortened(moves)))
            if not len(active := active[stuck | ~settled]):
                break
        return x @ horizontal, defects

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def require_parts(space: SymmetricSpace) -> None:
    """Refuse a space that lacks a valid `group` or `base_point`."""
    require_kind("space.group", getattr(space, "group", None), LieGroup, "SO(3)")
    as_numbers("space.base_point", getattr(space, "base_point", None), complex)


def is_linear(space: SymmetricSpace) -> bool:
    """Whether the action is linear in the point."""
    group, base = space.group, np.asarray(space.base_point) + 0.0
    g = group.exp(np.cos(np.arange(group.dim)) / np.linalg.norm(group.basis))
    once = space.act(g, base)
    with np.errstate(all="ignore"):  # the sum is off the space
        defect = space.act(g, base + once) - once - space.act(g, once)
    return largest(defect) <= _CONVERGED * largest(once)


def decompose(space: SymmetricSpace) -> Cartan:
    """The space's Cartan decomposition; a `ValueError` if the space is not symmetric."""
    base = np.asarray(space.base_point) + 0.0
    cartan = Cartan(space.group, lambda g: space.act(g, base))
    for name, defect in cartan.flaws().items():
        raise ValueError(
            f"space must be symmetric in its group's basis, so that {name}; got a defect of "
            f"{defect:.3g} in {space!r}"
        )
    return cartan
