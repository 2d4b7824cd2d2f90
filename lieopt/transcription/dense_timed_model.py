"""The model of single shooting, with the targets' times as its last unknowns.

There are few times, so their derivatives are finite differences, which suit any drift and term.
"""

from itertools import combinations

import numpy as np

from lieopt.support.arrays import Array
from lieopt.transcription.dense_gradient import DenseGradient
from lieopt.transcription.dense_model import DenseModel
from lieopt.transcription.duals import Duals
from lieopt.transcription.single_shooting import Point

_NUDGE = 2.0**-14  # of an interval: gradients are then good to 1e-8, and Hessians to 1e-5


class DenseTimedModel(DenseModel):
    def __init__(self, point: Point, duals: Duals) -> None:
        super().__init__(point, duals)
        program, self._fixed = self.program, len(self.gradient)
        nudge = _NUDGE / program.time_unit
        axes = nudge * np.eye(len(point.y))[self._fixed :]
        ahead, behind = ([program.evaluate(point.y + e * axis) for axis in axes] for e in (1, -1))
        pairs = zip(ahead, behind, strict=True)
        self._columns = np.column_stack([a.values - b.values for a, b in pairs]) / (2 * nudge)
        above, below = (np.array([*map(self._rise, side)]) for side in (ahead, behind))
        curvature = np.diag(above + below)
        for a, b in combinations(range(len(axes)), 2):
            both = self._rise(program.evaluate(point.y + axes[a] + axes[b]))
            curvature[a, b] = curvature[b, a] = both - above[a] - above[b]
        cross = np.array([DenseGradient(each, duals).slope - self.slope for each in ahead]) / nudge
        rows = np.hstack([cross, curvature / nudge**2])

        rows += [self.pull_back(column / self.compliances) for column in self._columns.T]
        slopes = (above - below) / (2 * nudge) + (
            self.estimates - duals.multipliers
        ) @ self._columns
        self.gradient = np.concatenate([self.gradient, slopes])
        self.hessian = np.block([[self.hessian, rows[:, : self._fixed].T], [rows]])

    def changes(self, step: Array) -> Array:
        on_times = self._columns @ step[self._fixed :]
        return np.asarray(super().changes(step[: self._fixed]) + on_times)

    def pull_back(self, estimates: Array) -> Array:
        return np.concatenate([super().pull_back(estimates), estimates @ self._columns])

    def _rise(self, other: Point) -> float:
        """The increase of the Lagrangian from the model's point to the `other`."""
        objective, duals = self.program.objective, self.duals
        work = float(duals.multipliers @ (other.values - self.point.values))
        return objective(other, duals) - objective(self.point, duals) + work
