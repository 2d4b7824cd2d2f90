"""Residuals that are sampled so densely that the curve follows their trend, and not each one."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Residual, Samples, variances
from lieopt.support.arrays import Array


class Signal(Residual):
    """A wrapper of a residual `term` with σ > 0, whose instants get no breaks in the mesh.

    Attributes:
        has_delay: Whether the samples were taken a constant delay before `times`. The delay is the
            last parameter.
        delayed: Whether the delay is being estimated, and not held at its first value.
        walk: For each leading parameter, the q of its random walk, whose spread grows as q√t.
        values: The term's `summable`, if it has one: a row for each sample, such that the residual
            is a smooth function of the curve minus that row.
        precision: 1/σ, `(q, 1)` or `(q, e)`.
    """

    def __init__(
        self, term: Residual, has_delay: bool = False, walk: Any = (), is_held: bool = False
    ) -> None:
        self.term, self.walk, self.times, self.sigma = term, walk, term.times, term.sigma
        self.has_delay, self.delayed = has_delay, has_delay and not is_held
        self.depth, self.use_point = term.depth, term.use_point
        self.parameters = term.parameters + has_delay
        self.values: Array | None = getattr(term, "summable", None)
        self.precision = 1 / np.sqrt(variances(term.sigma, len(term.times)))

    def __call__(self, at: Samples) -> Array:
        return self.term(replace(at, parameters=at.parameters[:, : self.term.parameters]))

    def delay(self, parameters: Array) -> float:
        return float(parameters[-1]) if self.has_delay else 0.0

    def __str__(self) -> str:
        return str(self.term)
