"""A cheap local model of a retraction whose differentials are numerical."""

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.retractions.base import Retraction, units_near
from lieopt.support.arrays import Array, apply, norm

# The central second difference of sixth order, whose middle term cancels in a mixed derivative
_STEPS = 2.0**-7 * np.array([1, 2, 3])
_WEIGHTS = np.array([3 / 2, -3 / 20, 1 / 90]) / _STEPS[0] ** 2


class LocalModel(Retraction):
    """A model of τ near a stack of points `(..., points, d)`, while they move little.

    It is exact at the points. Away from them it has the curvature of the exponential at 0, as every
    retraction of second order has. Its methods may be given only the leading points of each row.
    """

    def __init__(self, group: LieGroup, retraction: Retraction, shape: tuple[int, ...]) -> None:
        self.retraction = retraction
        self._points, self._excess = np.zeros((2, *shape))
        self._values: Array = np.broadcast_to(group.identity, (*shape[:-1], *group.identity.shape))
        self._axes: Array = np.broadcast_to(np.eye(group.dim), (*shape, group.dim))

    def expand(self, group: LieGroup, x: Array) -> None:
        """Make the model's value and differential exact at `x`, but not its `curvature`."""
        self._points, self._values = x, self.retraction(group, x)
        self._axes = self.retraction.spatial(group, x[..., None, :], np.eye(group.dim))

    def expand_curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> None:
        """Make `curvature` exact at these arguments, after `expand`.

        The mixed derivative of τ along y and an axis is a difference of two pure ones. That takes
        a third of the calls of τ that differences of differences would.
        """
        units = units_near(group, x, y)[..., None]
        size = np.maximum(norm(y / units[..., 0]), 1e-300)[..., None, None]
        unit, axes = y[..., None, :] / size, self._near(x)[1]
        diagonals = np.array([unit + units * np.eye(group.dim), unit - units * np.eye(group.dim)])
        steps = np.multiply.outer([1, -1], _STEPS)
        values = self.retraction(group, x[..., None, :] + np.multiply.outer(steps, diagonals))
        mixed = np.tensordot(_WEIGHTS, (values[:, :, 0] - values[:, :, 1]).sum(0), 1) / 4
        mixed = mixed / units[..., None]
        back = group.inverse(self._values[..., : x.shape[-2], None, :, :])
        slopes = group.vee(mixed @ back - group.hat(unit @ axes) @ group.hat(axes)) * size
        self._excess = apply(slopes, mu) + group.bracket_dual(y, mu) / 2

    def __call__(self, group: LieGroup, x: Array) -> Array:
        offset, axes = self._near(x)
        return np.asarray(
            group.exp(apply(axes.mT, offset)) @ self._values[..., : x.shape[-2], :, :]
        )

    def spatial(self, group: LieGroup, x: Array, y: Array) -> Array:
        offset, axes = self._near(x)
        return np.asarray(apply(axes.mT, y) + group.bracket(offset, y) / 2)

    def spatial_dual(self, group: LieGroup, x: Array, mu: Array) -> Array:
        offset, axes = self._near(x)
        return np.asarray(apply(axes, mu) + group.bracket_dual(offset, mu) / 2)

    def curvature(self, group: LieGroup, x: Array, mu: Array, y: Array) -> Array:
        return np.asarray(self._excess[..., : x.shape[-2], :] - group.bracket_dual(y, mu) / 2)

    def _near(self, x: Array) -> tuple[Array, Array]:
        return x - self._points[..., : x.shape[-2], :], self._axes[..., : x.shape[-2], :, :]
