"""Refusing a cost that jumps with the point.

No derivative shows a jump, so a curve across one would pass for a minimum.
"""

from dataclasses import replace

import numpy as np

from lieopt.problems.terms.base import Cost
from lieopt.schemes.pieces import Trajectory, subdivide
from lieopt.support.arrays import Array, largest
from lieopt.transcription.program import values_of
from lieopt.transcription.scan import along

_SAMPLES = 8  # in each piece
_STEEPEST = 8  # pairs of neighbouring samples between which a jump is looked for
_HALVINGS = 30  # of the time between two samples; a change that outlasts them is a jump
_JUMP = 0.01  # of the larger of the peak value and the mean rate; less hardly moves a minimum


def require_continuous(path: Trajectory, cost: Cost, summits: Array, total: float) -> None:
    """Refuse a cost that jumps on a path of about this `total` cost, also near `summits`."""
    mesh = path.mesh
    t = np.union1d(subdivide(mesh.breaks, np.full(mesh.count, _SAMPLES)), summits)
    values = values_of(cost, along(path, cost, t)).reshape(len(t), -1).mean(1)
    least = _JUMP * max(largest(values), total / t[-1])
    rows = np.argsort(abs(np.diff(values)))[-_STEEPEST:]
    early, late, now = t[rows], t[rows + 1], along(path, cost, t[rows])

    def at_points_of(times: Array) -> Array:
        """The cost at the points of other `times`, with t held, since it may jump in t."""
        moved = replace(now, point=path.points(times))
        return np.asarray(values_of(cost, moved).reshape(len(rows), -1).mean(1))

    low, high = values[rows], at_points_of(late)
    for _ in range(_HALVINGS):
        if not (abs(high - low) > least).any():
            return
        found = at_points_of(middle := (early + late) / 2)
        onward = abs(high - found) > abs(found - low)
        early, late = np.where(onward, [middle, late], [early, middle])
        low, high = np.where(onward, [found, high], [low, found])
    for index in np.flatnonzero(abs(high - low) > least)[:1]:
        raise ValueError(
            f"{cost} must be continuous in the point; got a jump of {abs(high - low)[index]:.3g}, "
            f"{early[index]:.6g} after the first time. Use a smooth rise, such as "
            "maximum(0, depth)²"
        )
