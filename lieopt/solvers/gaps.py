"""Gaps in the data that a curve cannot be followed across.

A curve keeps its speed into a gap. So a minimiser may turn thousands of times in a long one, and
Newton's method adds those turns a few radians at a time.
"""

from typing import NamedTuple

import numpy as np

from lieopt.schemes.pieces import Trajectory
from lieopt.schemes.trajectory import GroupTrajectory

_GAP = 100  # an interval is a gap from this many times the median length
_TURN_PER_ITERATION = 5.0  # radians; measured as 4 to 7, on gaps of 400 to 4,000 radians


class Gap(NamedTuple):
    """A gap in the data, and how much further a curve would turn in it at its ends' speed."""

    start: float
    length: float
    turn: float

    @property
    def iterations(self) -> float:
        """About how many iterations it takes to add the missing turn."""
        return self.turn / _TURN_PER_ITERATION

    def __str__(self) -> str:
        return (
            f"the curve would have to turn by about {self.turn:.2g} rad within the gap of "
            f"{self.length:.6g} that begins {self.start:.6g} after the first time. Fit the "
            "stretches on either side of it apart, or check that their times are right"
        )


def unfinished_gap(path: Trajectory) -> Gap | None:
    """The longest interval of a curve on a group, if it is far longer than the median."""
    mesh, knots = path.mesh, path.mesh.problem.kinks()
    lengths = np.diff(knots)
    index = int(lengths.argmax())
    if not isinstance(path, GroupTrajectory) or lengths[index] < _GAP * np.quantile(lengths, 0.5):
        return None
    dynamics, ends = path.mesh.dynamics, knots[index : index + 2]
    speed = dynamics.group.angle(dynamics.steer(path.amplitudes(ends))).max()
    steps = mesh.basis.means @ path.coefficients[slice(*np.searchsorted(mesh.breaks, ends))]
    turned = dynamics.group.angle(dynamics.steer(steps)).sum()
    return Gap(float(ends[0]), float(lengths[index]), float(speed * lengths[index] - turned))
