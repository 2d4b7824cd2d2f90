"""How a step departs from Newton's, stage by stage.

Each stage has its own regularisation, so trouble in one stretch of a path does not slow the rest.
"""

import numpy as np

from lieopt.support.arrays import Array, is_zero

SHARES = np.array([1.0, 0.999, 0.9, 0.7, 0.5, 0.3, 0.15, 0.0])
"""The share of the curvature that a step uses, by level: from Newton down to Gauss–Newton."""

GAUSS_NEWTON = len(SHARES) - 1
SEMIDEFINITE = 1
"""The last level at which a positive-definite Hessian still shows a minimum."""


class Regularisation:
    """The discount on the curvature at each node, and the damping of each piece.

    Attributes:
        levels: For each node, an index into `SHARES`. A linear solver raises them as it must.
        damping: For each piece, the Levenberg–Marquardt weight on the change of its amplitudes.
    """

    def __init__(self, count: int, level: int = 0) -> None:
        self.levels, self.damping = np.full(count + 1, level), np.zeros(count)

    @property
    def shares(self) -> Array:
        return np.asarray(SHARES[self.levels])

    @property
    def is_semidefinite(self) -> bool:
        """Whether a positive-definite model rules out negative curvature."""
        return is_zero(self.levels > SEMIDEFINITE)

    def discount(self, nodes: slice) -> bool:
        """Use less of the curvature at some nodes. False if none is left there."""
        left = self.levels[nodes].min() < GAUSS_NEWTON
        self.levels[nodes] = np.minimum(self.levels[nodes] + 1, GAUSS_NEWTON)
        return bool(left)
