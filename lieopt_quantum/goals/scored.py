"""The goal of lowering a `Score`."""

from typing import Any

import numpy as np

from lieopt import Goal, Samples, Shortfalls
from lieopt.extending import Array
from lieopt_quantum.goals.scores import Score
from lieopt_quantum.goals.vectors import reals, squared_angle

_FAINT = 1e-16  # a score is known no better, and its root has no slope at 0
_FAR = 0.99  # the distance has no slope at 1, which an objective may pass; a parabola goes on here


class Scored(Goal):
    """The residual is the root of the score, scaled so that it is the distance for small misses.

    The distance is the same function of F as that of a state; or with `levels`, of a gate on them.
    """

    def __init__(
        self, score: Score, initial: Array, times: Array, sigma: Any, levels: int = 0
    ) -> None:
        self.score, self.initial, self.times, self.sigma = score, initial, times, sigma
        self._levels, self._squared_scale = levels, 2 * levels or 4

    def __call__(self, at: Samples) -> Array:
        return self.residual(at.point, at.index)

    def residual(self, vectors: Array, index: Any) -> Array:
        return self._root(self.score.values(vectors))

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        root, slopes = self(at)[..., None], reals(self.score.slopes(at.point))[:, None]
        jacobian = self._squared_scale * slopes / (2 * root)
        if not weights.any():
            return jacobian, np.zeros((len(root), *2 * slopes.shape[2:]))
        bends = self._squared_scale / 2 * self.score.hessians(at.point) - jacobian.mT @ jacobian
        return jacobian, weights[..., None] / root * bends

    def shortfalls(self, at: Samples, shares: Array, phases: Array | None) -> Shortfalls:
        values = self.score.values(at.point)
        return Shortfalls(self._root(values), values, self.score.slopes(at.point))

    def shortfall(self, residual: Array, index: Array) -> Array:
        return np.asarray(residual[:, 0] ** 2 / self._squared_scale)

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return 2 * residual / self._squared_scale, np.full((1, 1, 1), 2 / self._squared_scale)

    def excess(self, residual: Array, index: Array) -> Array:
        return np.asarray(self._squared_distance(residual)[0] - residual**2)[:, 0]

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        (_, first, second), rise = (
            self._squared_distance(residual),
            2 * residual / self._squared_scale,
        )
        hessian = second * rise**2 + 2 * first / self._squared_scale - 2
        return first * rise - 2 * residual, hessian[..., None]

    def fidelities(self, vectors: Array, index: Array) -> Array:
        return 1 - self.score.values(vectors)

    def distances_of(self, vectors: Array, index: Array) -> Array:
        return np.asarray(np.sqrt(self._squared_distance(self.residual(vectors, index))[0][:, 0]))

    def _root(self, values: Array) -> Array:
        return np.asarray(np.sqrt(self._squared_scale * np.maximum(values, _FAINT))[:, None])

    def _squared_distance(self, residual: Array) -> tuple[Array, Array, Array]:
        """Its value and two derivatives, as a function of the score."""
        score = residual**2 / self._squared_scale
        beyond = np.maximum(score - _FAR, 0.0)
        root = np.sqrt(1 - (score - beyond))
        gap = (score - beyond) / (1 + root)
        value, slope, bend = 4 * self._levels * gap, 4.0 * self._levels + 0 * gap, 0 * gap
        if not self._levels:
            value, slope, bend = squared_angle(gap)
        first, second = slope / (2 * root), (bend + slope / root) / (4 * root**2)
        return value + beyond * (first + beyond * second / 2), first + beyond * second, second
