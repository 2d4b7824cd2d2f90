"""A method as the list of points that the core visits in a step."""

from collections.abc import Iterable

import numpy as np

from lieopt.odes.tableaus import Butcher
from lieopt.support.arrays import Array

_CUBIC = 3  # the degree that the two ends of a step and their slopes determine
# The distance from an interpolant's last inner node to the step's end, in spacings of the nodes.
# Symmetric nodes would make the interpolation singular.
_SKEW = 1.3


class Program:
    """Point 0 is the step's start. Each later one is its parent, moved along earlier slopes.

    `core/odes/stages.hpp` says what the lists mean. Times and weights are in units of the step.

    Attributes:
        result: The point at which the step ends.
        checks: Points of lower accuracy, whose distances from `result` estimate the error.
        stop: The number of points that a step needs. The others serve its dense output.
        dense: The weights of the slopes in θ, for each power of the step's fraction.
    """

    def __init__(self, corrected: bool) -> None:
        self.corrected = corrected
        self.nodes, self.parents, self.evaluated = [0.0], [0], [1]
        self.rows: list[list[float]] = [[]]
        self.result, self.stop, self.dense = 0, 1, np.empty((0, 0))
        self.checks: list[int] = []

    def add(
        self, parent: int, slopes: list[int], weights: Iterable[float], evaluated: bool = True
    ) -> int:
        """Add a point, and return its number."""
        row = [0.0] * len(self.nodes)
        for slope, weight in zip(slopes, weights, strict=False):
            row[slope] += float(weight)
        self.nodes.append(self.nodes[parent] + sum(row))
        self.parents.append(parent)
        self.rows.append(row)
        self.evaluated.append(int(evaluated))
        return len(row)

    def add_stages(self, tableau: Butcher, start: int, length: float = 1.0) -> list[int]:
        """Add a step's stages and return their numbers. The slope at `start` is the velocity."""
        slopes = [start]
        for row in tableau.rows[1:]:
            slopes.append(self.add(start, slopes, length * row))
        return slopes

    def add_dense_output(self, tableau: Butcher, slopes: list[int]) -> None:
        """Add the continuous extension of a whole step. The last of `slopes` is at its end."""
        if tableau.dense is not None:
            for row in tableau.dense[0]:
                slopes = [*slopes, self.add(0, slopes, row)]
            self.dense = tableau.dense[1] @ np.eye(len(self.nodes))[slopes]
            return
        # Each round takes new slopes on the last interpolant, and gains an order (bootstrapping).
        end, nodes, inner = slopes[-1], np.empty(0), []
        for degree in range(_CUBIC, max(tableau.order, _CUBIC + 1)):
            if degree > _CUBIC:
                nodes = np.arange(1, degree - 2) / (degree - 3 + _SKEW)
                table = nodes[:, None] ** np.arange(1, degree) @ self.dense
                inner = [self.add(0, [*range(len(row))], row) for row in table]
            self.dense = self._interpolant(end, nodes, inner)

    def _interpolant(self, end: int, nodes: Array, inner: list[int]) -> Array:
        """θ through the point `end`, with the slopes there, at 0 and at the `inner` points."""
        powers, axes = np.arange(1, len(nodes) + _CUBIC + 1), np.eye(len(self.nodes))
        slopes = powers * np.array([0.0, 1.0, *nodes])[:, None] ** (powers - 1)
        given = np.vstack([self.rows[end] @ axes[:end], axes[[0, end, *inner]]])
        return np.linalg.solve(np.vstack([np.ones(len(powers)), slopes]), given)
