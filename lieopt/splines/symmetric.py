"""The charts of symmetric spaces."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from lieopt.groups.base import LieGroup
from lieopt.problems.cosets import CosetMismatch
from lieopt.problems.manifolds import SphereMismatch
from lieopt.spaces.base import SymmetricSpace
from lieopt.spaces.sphere import Sphere
from lieopt.splines.charts import Chart
from lieopt.support.arrays import Array, norm, real_rows
from lieopt.support.checks import require

# The first point is the origin if no target relative to it has a larger condition number.
_NEAR = 1e3
_LIMIT = 1e9  # the largest condition number; it leaves a little more than the default tol of 1e-6
_NODES = 10  # interpolation nodes for a derivative of the action, beyond the derivative's order
# The half-width of the interpolation in radians, within which it is exact to rounding.
_WINDOW = 1 / 16


class SymmetricChart(Chart):
    """The chart of a symmetric space, which lifts its curves to horizontal curves in the group.

    Plain derivatives of the amplitudes are then the space's covariant derivatives.

    Attributes:
        origin: The point that the identity stands for.
        frame: A group element that takes the base point to `origin`.
    """

    controls: Array

    def __init__(self, space: SymmetricSpace, points: Array) -> None:
        self.space, self.mismatch = space, (mismatch := CosetMismatch(space))
        self.controls, self.size = mismatch.cartan.horizontal, real_rows(points[:1]).size
        self.base = np.asarray(space.base_point, points.dtype)
        self.origin = np.array(points[0])
        if _conditions(targets := self.targets(points)).max() > _NEAR:
            self.origin = self._middle(points, targets)
            _require_within_reach(space.group, self.targets(points))
        self.frame = space.lift(self.origin[None])[0]

    def targets(self, points: Array) -> Array:
        return self.space.relative(self.origin, points)

    def point(self, g: Array) -> Array:
        return self.space.act(self.frame @ g, self.base)

    def velocity(self, series: list[Array], frame: str) -> Array:
        if frame != "spatial":
            raise ValueError(f"frame has no meaning on {self.space!r}; got {frame!r}")
        return self._derivative(series)

    def structure(self) -> Array:
        return np.zeros((len(self.controls),) * 3)

    def _derivative(self, series: list[Array]) -> Array:
        """The point's last derivative that the series of g determines.

        It interpolates the action along that series, which is exact where it is quadratic in g.
        """
        order, group = len(series) - 1, self.group
        here, back = self.frame @ series[0], group.inverse(series[0])
        terms = [back @ term for term in series[1:]]
        rates = np.max([abs(t).max((-2, -1)) ** (1 / k) for k, t in enumerate(terms, 1)], axis=0)
        rates = np.asarray(rates / _WINDOW)
        unit = np.where(rates > 0, rates, 1.0)[..., None, None]
        terms = [here @ (term / unit**k) for k, term in enumerate(terms, 1)]
        start = self.space.act(here, self.base)
        total = np.zeros_like(start)
        for node, weight in zip(*_stencil(order), strict=True):
            moved = here + sum(term * node**k for k, term in enumerate(terms, 1))
            total += weight * (self.space.act(moved, self.base) - start)
        return np.asarray(total * rates.reshape(rates.shape + (1,) * self.base.ndim) ** order)

    def _middle(self, points: Array, targets: Array) -> Array:
        """The midpoint of two points that are about the farthest apart."""
        space = self.space
        end = points[norm(space.log(targets)).argmax()]
        ways = space.log(space.relative(end, points))
        half = space.group.exp(ways[[norm(ways).argmax()]] / 2)
        return np.array(space.project(space.act(space.lift(end[None]) @ half, self.base))[0])


class SphereChart(SymmetricChart):
    """The chart of a sphere, in closed form. Its mismatch also chooses a way between antipodes."""

    def __init__(self, space: Sphere, origin: Array) -> None:
        self.space = space
        self.size = len(origin)
        self.mismatch = SphereMismatch(space.group)
        self.frame = np.linalg.svd(origin[None])[2][::-1].T.copy()
        self.frame[:, -1] = origin
        self.controls = np.eye(space.group.dim)[space.group.basis[:, -1].any(-1)]

    def targets(self, points: Array) -> Array:
        return np.asarray(points @ self.frame)

    def point(self, g: Array) -> Array:
        return np.asarray(g[..., -1] @ self.frame.T)

    def _derivative(self, series: list[Array]) -> Array:
        return self.point(series[-1]) * math.factorial(len(series) - 1)


@cache
def _stencil(order: int) -> tuple[Array, Array]:
    """Chebyshev nodes in [−1, 1], and the weights of a derivative at 0."""
    nodes = chebyshev.chebpts1(order + _NODES)
    slopes = chebyshev.chebval(0.0, chebyshev.chebder(np.eye(len(nodes)), order))
    return nodes, np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1).T, slopes)


def _conditions(elements: Array) -> Array:
    """Each element's condition number, with 1 counted among its singular values."""
    sizes = np.linalg.svd(elements, compute_uv=False)
    return np.asarray(np.maximum(sizes[:, 0], 1) / sizes[:, -1].clip(1e-100, 1))


def _require_within_reach(group: LieGroup, elements: Array) -> None:
    """Refuse points whose `elements`, relative to their middle, leave a solve too few digits."""
    limit = f"by an element whose condition number is below {_LIMIT:.0e}, the limit of rounding"
    found = _conditions(elements)
    wanted = f"joined to the middle of the points {limit} (fit shorter stretches)"
    require("points", found <= _LIMIT, wanted, found)
    found = np.append(1.0, _conditions(group.inverse(elements[:-1]) @ elements[1:]))
    wanted = f"joined to the point before it {limit} (add a point between them)"
    require("points", found <= _LIMIT, wanted, found)
