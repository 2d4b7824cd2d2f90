"""Where a point of the body is, such as a GPS antenna."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from lieopt.groups.rigid import homogeneous
from lieopt.problems.losses import Loss
from lieopt.problems.terms.base import Samples, variances
from lieopt.splines.charts import ChartView, SplitPoseChart
from lieopt.splines.sensors.base import Sensor, SensorResidual, in_rows
from lieopt.splines.sensors.mounting import Mounting
from lieopt.splines.spaces import PoseSpace, Space
from lieopt.support.arrays import Array, apply, frozen
from lieopt.support.checks import as_numbers, set_fields


@dataclass(frozen=True, eq=False, repr=False)
class Positions(Sensor):
    """Positions y of a point of the body, which add Σ‖p + R·lever − y‖²/(2σ²). They need `SE(n)`.

    Attributes:
        positions: The measured positions y in the world's frame, `(q, n)`.
        lever: The measured point in the body's frame; by default the origin. `True` estimates it,
            for `Curve.mountings`.
        loss: `Huber()` or `Cauchy()`, against outliers. The other options are those of `Rates`.
    """

    times: Any
    positions: Any
    _: KW_ONLY
    sigma: Any
    lever: Any = None
    delay: bool | float = False
    loss: Loss | None = None
    bias: ClassVar[bool] = False  # type: ignore[misc]
    """Always false, since a bias could not be told from the curve's position."""

    def __post_init__(self) -> None:
        self._check("positions")
        if self.positions.ndim != 2:
            raise ValueError(f"positions must have shape (q, n); got {self.positions.shape}")
        lever: Any
        if self.lever is None or isinstance(self.lever, bool | np.bool_):
            lever = bool(self.lever) or None
        elif (lever := frozen(as_numbers("lever", self.lever))).shape != self.positions.shape[1:]:
            raise ValueError(
                "lever must be True, or a vector like each of the positions; got shape "
                f"{lever.shape}"
            )
        set_fields(self, lever=lever)


class PositionResidual(SensorResidual):
    """The residual p + R·lever − y of `Positions`.

    The engine's η moves a pose g to g·exp(−η), but in a split chart η translates in world axes.
    """

    causes = "a wrong lever arm, another frame or unit, or a delay that is not estimated"
    mounting: Mounting

    def __init__(self, sensor: Positions, name: str, space: Space, view: ChartView) -> None:
        n, given = sensor.positions.shape[1], sensor.lever
        if not isinstance(space, PoseSpace) or space.n != n:
            raise ValueError(
                f"{name}, as Positions of {n} numbers, needs space=SE({n}); got {space.source!r}"
            )
        given = homogeneous(np.eye(n), given) if isinstance(given, np.ndarray) else given
        mounting = Mounting(f"{name}.lever", given, n, feels_turn=False, feels_shift=True)
        super().__init__(name, sensor, view, sensor.positions, mounting)
        self.summable = self.measured

    def miss(self, at: Samples) -> Array:
        poses = self.chart.point_of(at.point)
        arms = apply(poses[:, :-1, :-1], self.mounting.lever(at.parameters))
        return np.asarray(poses[:, :-1, -1] - self.measured[at.index] + arms)

    def slopes(self, at: Samples) -> Array:
        turns = self.chart.point_of(at.point)[:, :-1, :-1]
        lever = self.mounting.lever(at.parameters)[0]
        is_split = isinstance(self.chart, SplitPoseChart)
        shifts = np.broadcast_to(np.eye(self.entries), turns.shape) if is_split else turns
        on_turn = turns @ (self.mounting.group.basis @ lever).T
        return np.concatenate([-on_turn, -shifts, turns[..., : self.mounting.count]], axis=-1)


def antennas_among(measurements: Any, space: Space) -> list[Positions]:
    """The `Positions` that suit the space. Any others are refused later."""
    if not (isinstance(space, PoseSpace) and isinstance(measurements, list | tuple)):
        return []
    antennas = [each for each in measurements if isinstance(each, Positions)]
    return [each for each in antennas if each.positions.shape[1] == space.n]


def near_the_fixes(poses: Array, sigma: Array, antenna: Positions) -> Array:
    """The poses, with the antenna's first fix in each coordinate that no pose gives.

    A curve is measured from its first pose, and would lose digits far from it.
    """
    n, count = antenna.positions.shape[1], len(antenna.times)
    is_free = np.isinf(variances(sigma, len(poses))[:, -n:]).all(0)
    first = np.isfinite(in_rows(antenna.sigma, count)).argmax(0)
    poses = poses.copy()
    poses[:, :n, n] = np.where(is_free, antenna.positions[first, np.arange(n)], poses[:, :n, n])
    return poses
