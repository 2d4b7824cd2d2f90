"""Residuals at so many instants that the curve follows their trend, and not each one."""

from dataclasses import replace

import numpy as np

from lieopt.problems.terms.base import Residual, Samples, variances
from lieopt.support.arrays import Array


class Signal(Residual):
    """Another term with σ > 0, whose instants get no breaks in the mesh.

    Attributes:
        delayed: Whether the samples were taken a constant time before `times`. That is the last
            parameter.
        precision: 1/σ, `(q, 1)` or `(q, e)`.
    """

    def __init__(self, term: Residual, delayed: bool = False) -> None:
        self.term, self.delayed, self.times, self.sigma = term, delayed, term.times, term.sigma
        self.depth, self.use_point = term.depth, term.use_point
        self.parameters = term.parameters + delayed
        self.precision = 1 / np.sqrt(variances(term.sigma, len(term.times)))

    def __call__(self, at: Samples) -> Array:
        return self.term(replace(at, parameters=at.parameters[:, : self.term.parameters]))

    def delay(self, parameters: Array) -> float:
        return float(parameters[-1]) if self.delayed else 0.0

    def __str__(self) -> str:
        return str(self.term)
