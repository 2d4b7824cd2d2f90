"""What terms add their derivatives to."""

from collections.abc import Callable

import numpy as np

from lieopt.support.arrays import Array


class Stages:
    """A quadratic function of each stage's z = (η, parameters, coefficients).

    A stage is a node and the piece after it; the last node has none. A Hessian comes in two
    parts: a convex one, which is positive semidefinite, and the curvature that remains.

    Attributes:
        gradients: In each z. `node_gradient` and `gradient` are views of its first and last part.
        parameter_stiffness: The convex Hessian's diagonal in the parameters, over all stages.
        hessians: Functions that add to both parts of the Hessian of a span of pieces, so that
            those of a long path need never be held at once.
    """

    def __init__(self, shape: tuple[int, ...], rank: int, parameters: int) -> None:
        count, size, m = shape
        self.rank, self.states = rank, rank + parameters
        self.gradients = np.zeros((count + 1, self.states + size * m))
        self.node_gradient = self.gradients[:, :rank]
        self.gradient = self.gradients[:-1, self.states :].reshape(shape)
        self.node_convex = np.zeros((count + 1, rank, rank))
        self.node_curvature = np.zeros(self.node_convex.shape)
        self.parameter_stiffness = np.zeros(parameters)
        self.hessians: list[Callable[[slice, Array, Array], None]] = []
