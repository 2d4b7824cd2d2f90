"""The model of single shooting, with the targets' times as its last unknowns.

There are few of them, so their derivatives are differences: these hold for any drift and any term.
"""

from itertools import combinations

import numpy as np

from lieopt.support.arrays import Array
from lieopt.transcription.dense_gradient import DenseGradient
from lieopt.transcription.dense_model import DenseModel
from lieopt.transcription.single_shooting import Point
from lieopt.transcription.timed_model import NUDGE

_WIDER = 4  # than `NUDGE`, since this flow keeps two digits fewer


class DenseTimedModel(DenseModel):
    def __init__(self, point: Point) -> None:
        super().__init__(point)
        program, self._fixed = self.program, len(self.gradient)
        nudge = _WIDER * NUDGE / program.time_unit
        axes = nudge * np.eye(len(point.y))[self._fixed :]
        ahead, behind = ([program.evaluate(point.y + e * axis) for axis in axes] for e in (1, -1))
        self._columns = [
            np.stack(
                [a.residuals[i] - b.residuals[i] for a, b in zip(ahead, behind, strict=True)], -1
            )
            / (2 * nudge)
            for i in range(len(point.residuals))
        ]
        rises, falls = (np.array([*map(self._rise, side)]) for side in (ahead, behind))
        bends = np.diag(rises + falls)
        for a, b in combinations(range(len(axes)), 2):
            both = self._rise(program.evaluate(point.y + axes[a] + axes[b]))
            bends[a, b] = bends[b, a] = both - rises[a] - rises[b]
        cross = np.array([DenseGradient(each).slope - self.slope for each in ahead]) / nudge
        rows = np.hstack([cross, bends / nudge**2])

        pairs = list(zip(program.constraints.parts, point.residuals, self._columns, strict=True))
        for k in range(len(axes)):
            rows[k] += self.pull([own[..., k] / part.compliance(v) for part, v, own in pairs])
        lags = [part.gradient(values) - part.multipliers for part, values, _ in pairs]
        slopes = (rises - falls) / (2 * nudge) + self._on_times(lags)
        self.gradient = np.concatenate([self.gradient, slopes])
        self.hessian = np.block([[self.hessian, rows[:, : self._fixed].T], [rows]])

    def changes(self, step: Array) -> list[Array]:
        pairs = zip(super().changes(step[: self._fixed]), self._columns, strict=True)
        return [change + columns @ step[self._fixed :] for change, columns in pairs]

    def pull(self, weights: list[Array]) -> Array:
        return np.concatenate([super().pull(weights), self._on_times(weights)])

    def _on_times(self, weights: list[Array]) -> Array:
        pairs = zip(weights, self._columns, strict=True)
        return np.asarray(sum(np.tensordot(each, columns, 2) for each, columns in pairs))

    def _rise(self, other: Point) -> float:
        """That of the Lagrangian."""
        program, point = self.program, self.point
        rows = zip(program.constraints.parts, other.residuals, point.residuals, strict=True)
        work = sum(float((part.multipliers * (new - old)).sum()) for part, new, old in rows)
        return program.beside_penalties(other) - program.beside_penalties(point) + work
