"""A differential equation as the core sees it: on a group, beside a vector of further numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt import _core
from lieopt.groups.base import LieGroup
from lieopt.groups.compiled import algebra_of
from lieopt.integration.charts import charts_of
from lieopt.odes.programs import Program
from lieopt.retractions.base import Retraction
from lieopt.support.arrays import Array

# The core inverts dτ as a matrix, and beyond these sizes NumPy's series or closed forms are faster.
_MOST_ROWS, _MOST_AXES = 16, 40


class Equation:
    """ġ = ξg, or gξ in the `body` frame, and ż = η.

    A point is a row of real numbers: the entries of g, and then the `extras` of z.

    Args:
        field: From t, g and any z to the coordinates of ξ, followed by η.

    Attributes:
        evaluations: The number of evaluations of the field so far.
    """

    def __init__(
        self,
        group: LieGroup,
        extras: int,
        field: Callable[..., Array],
        body: bool,
        retraction: Retraction,
    ) -> None:
        self.group, self.extras, self.field, self.body = group, extras, field, body
        self.retraction, one = retraction, group.identity
        self.n, self.parts, self.dim = len(one), 1 + np.iscomplexobj(one), group.dim
        self.evaluations, self._theta = 0, np.empty(0)
        is_small = self.n <= _MOST_ROWS and self.dim <= _MOST_AXES
        self._charts = charts_of(group, retraction, may_warp=False) if is_small else []

    def stages(self, program: Program) -> _core.Stages:
        """A method's program, compiled for this equation."""
        algebra = algebra_of(self.group) if self._charts else None
        return _core.Stages(program, self, algebra, self._charts)

    def point(self, g: Array, z: Array) -> Array:
        return np.append(np.asarray(g, self.group.identity.dtype).ravel().view(float), z)

    def parts_of(self, points: Array) -> tuple[Array, Array]:
        """The elements and the vectors of a stack of points."""
        one, size = self.group.identity, self.parts * self.n**2
        g = points[..., :size].copy().view(one.dtype).reshape(*points.shape[:-1], *one.shape)
        return g, points[..., size:].copy()

    def velocity(self, t: float, point: Array) -> Array:
        self.evaluations += 1
        return self.field(t, *self.parts_of(point)[: 1 + bool(self.extras)])

    def moved(self, points: Array, steps: Array) -> tuple[Array, Array]:
        """The elements and the vectors of the points, after each has been moved by its step."""
        (g, z), turn = self.parts_of(points), self.retraction(self.group, steps[..., : self.dim])
        return g @ turn if self.body else turn @ g, z + steps[..., self.dim :]

    def move(self, theta: Array, g: Array) -> Any:
        """g moved by τ(θ). The core calls this where none of its charts reaches θ."""
        self._theta = theta
        try:
            turn = self.retraction(self.group, theta)
        except np.linalg.LinAlgError:  # the step is too long for τ, and will be refused
            return g * np.nan
        return g @ turn if self.body else turn @ g

    def correct(self, xi: Array) -> Array:
        """For the core: the rate of the θ of the last `move` that gives this velocity."""
        undo = self.retraction.body_inverse if self.body else self.retraction.spatial_inverse
        try:
            return undo(self.group, self._theta, xi)
        except np.linalg.LinAlgError:
            return xi * np.nan
