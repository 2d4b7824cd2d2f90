"""The goal of lowering a `Score`."""

from typing import Any

import numpy as np

from lieopt import Goal, Samples, Shortfalls
from lieopt.extending import Array
from lieopt_quantum.goals.scores import Score
from lieopt_quantum.goals.vectors import reals, squared_angle

# The floor of a score: it is known no better, and its root is not differentiable at 0.
_FAINT = 1e-16
# Beyond this score a parabola continues the squared distance, which is not differentiable at a
# score of 1. An objective may exceed 1.
_FAR = 0.99


class Scored(Goal):
    """A goal whose residual is the root of a score, scaled to be the distance for small misses.

    The distance is 2 arccos √F, as for a state. For a gate on k `levels` its square is 4k(1 − √F).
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
        hessian = self._squared_scale / 2 * self.score.hessians(at.point) - jacobian.mT @ jacobian
        return jacobian, weights[..., None] / root * hessian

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
        _, first, second = self._squared_distance(residual)
        rise = 2 * residual / self._squared_scale
        hessian = second * rise**2 + 2 * first / self._squared_scale - 2
        return first * rise - 2 * residual, hessian[..., None]

    def fidelities(self, vectors: Array, index: Array) -> Array:
        return 1 - self.score.values(vectors)

    def distances_of(self, vectors: Array, index: Array) -> Array:
        return np.asarray(np.sqrt(self._squared_distance(self.residual(vectors, index))[0][:, 0]))

    def _root(self, values: Array) -> Array:
        return np.asarray(np.sqrt(self._squared_scale * np.maximum(values, _FAINT))[:, None])

    def _squared_distance(self, residual: Array) -> tuple[Array, Array, Array]:
        """The squared distance, and its first two derivatives in the score."""
        score = residual**2 / self._squared_scale
        beyond = np.maximum(score - _FAR, 0.0)
        root = np.sqrt(1 - (score - beyond))
        deficit = (score - beyond) / (1 + root)
        value = 4 * self._levels * deficit
        slope = 4.0 * self._levels + 0 * deficit
        curvature = 0 * deficit
        if not self._levels:
            value, slope, curvature = squared_angle(deficit)
        first, second = slope / (2 * root), (curvature + slope / root) / (4 * root**2)
        return value + beyond * (first + beyond * second / 2), first + beyond * second, second
