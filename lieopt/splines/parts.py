"""The parts of a space that have units of their own, such as a pose's rotation and position."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lieopt.groups.rigid import SE
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.manifolds import PoseMismatch
from lieopt.splines.charts import Chart, ProductChart
from lieopt.splines.spaces import Product
from lieopt.support.arrays import Array

_ROUNDING = 1e-6  # the angle in radians that `LieGroup.angle` may report for a unit translation


class Parts(NamedTuple):
    """For each coordinate, the index of the part that it belongs to."""

    amplitudes: Array
    point: Array
    """The part of each coordinate of η in exp(η)g."""
    misses: Array
    """The part of each entry of a point's residual."""
    has_twists: bool
    """Whether some pose is steered in its own frame, so that turning it changes how it moves."""

    @classmethod
    def of(cls, chart: Chart) -> "Parts":
        leaves = list(_leaves(chart))
        sizes = np.array([size for leaf in leaves for size in _sizes(leaf)])
        amplitudes, point, misses = (np.arange(len(sizes)).repeat(column) for column in sizes.T)
        return cls(amplitudes, point, misses, has_twists=len(sizes) > len(leaves))

    @property
    def widths(self) -> Array:
        """The number of amplitudes in each part."""
        return np.bincount(self.amplitudes)

    @property
    def firsts(self) -> Array:
        """Where each part begins among the `misses`."""
        return np.unique(self.misses, return_index=True)[1]

    def turn(self, dynamics: GroupDynamics) -> Array:
        """Whether each part rotates, and so is measured in radians, or only translates."""
        angles = dynamics.group.angle(dynamics.steer(np.eye(dynamics.width)))
        return np.asarray(self.means(angles) > _ROUNDING)

    def means(self, values: Array) -> Array:
        """Each part's mean of values that have the amplitudes on their last axis."""
        return np.asarray(values @ np.eye(len(self.widths))[self.amplitudes] / self.widths)


class NoiseLevels(NamedTuple):
    """The noise levels chosen from the data, one number for each part; `None` where stated."""

    sigma: Array | None = None
    """The points' σ."""
    weights: Array | None = None
    """The factors on the energy."""
    noise: Array | None = None
    """The noise in a coordinate of the points, where their misses understate it; otherwise 0."""


def named(space: Any, values: Iterator[float]) -> Any:
    """A number for each part as users see them: a dictionary on SE(n), a tuple on a product."""
    if isinstance(space, Product):
        return tuple(named(factor, values) for factor in space.factors)
    if isinstance(space, SE):
        return {"rotation": next(values), "position": next(values)}
    return next(values)


def _leaves(chart: Chart) -> Iterator[Chart]:
    if isinstance(chart, ProductChart):
        yield from (leaf for factor in chart.factors for leaf in _leaves(factor))
    else:
        yield chart


def _sizes(leaf: Chart) -> list[tuple[int, int, int]]:
    """Each part's number of amplitudes, of coordinates of η, and of entries in a residual."""
    mismatch, group = leaf.mismatch, leaf.group
    if isinstance(mismatch, PoseMismatch):
        turns = mismatch.turning.group.dim
        return [(size, size, size) for size in (turns, group.dim - turns)]
    if leaf.controls is None:
        return [(group.dim, group.dim, group.dim)]
    one = group.identity[None]
    return [(len(leaf.controls), group.dim, mismatch.residual(one, mismatch.act(one)).size)]
