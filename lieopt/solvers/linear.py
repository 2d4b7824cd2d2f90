"""The interface of the linear solve inside a Newton step."""

from abc import ABC, abstractmethod

import numpy as np

from lieopt.solvers.model import Model
from lieopt.solvers.objective import Step
from lieopt.support.arrays import Array

TRUST = np.array([1.0, 0.999, 0.9, 0.7, 0.5, 0.3, 0.15, 0.0])
"""How much of the curvature a step uses, by rung of doubt: from Newton down to Gauss–Newton."""

GAUSS_NEWTON = len(TRUST) - 1
SEMIDEFINITE = 1
"""The last rung at which a positive-definite Hessian still shows a minimum."""


class LinearSolver(ABC):
    """Minimises a `Model` subject to its linearised dynamics."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def step(self, doubt: Array, damping: Array) -> Step:
        """The step, after raising the nodes' rungs in `doubt` until the model is convex.

        `damping` is each piece's Levenberg weight on the change of its amplitudes.

        Raises `LinAlgError` if rounding keeps even Gauss–Newton from being so.
        """

    @abstractmethod
    def way_down(self) -> Step | None:
        """A direction of negative curvature, if there is one. Its multipliers mean nothing."""

    def is_convex(self, doubt: Array) -> bool:
        """Whether the last `step` has already ruled out negative curvature."""
        return False
