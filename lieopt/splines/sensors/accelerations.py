"""What an accelerometer measures."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.problems.losses import Loss
from lieopt.problems.manifolds import linear_derivatives
from lieopt.problems.terms.base import Samples
from lieopt.splines.charts import SplitPoseChart, first_rotation
from lieopt.splines.sensors.base import Sensor, SensorResidual, no_curvature, residual_of
from lieopt.splines.spaces import PoseSpace, Space
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array, apply, frozen, is_zero, times_table
from lieopt.support.checks import as_numbers


@dataclass(frozen=True, eq=False, repr=False)
class Accelerations(Sensor):
    """Specific forces f in the body's frame, which add Σ‖Rᵀ(p̈ − gravity) + b − f‖²/(2σ²).

    They need `SE(n)` and `order=3`.

    Attributes:
        forces: `(q, n)`. At rest they point up.
        gravity: In the world's frame, such as `[0, 0, -9.81]`.
        loss: As in `Rates`, and so are the other options.
    """

    times: Any
    forces: Any
    _: KW_ONLY
    sigma: Any
    gravity: Any
    bias: bool = False
    delay: bool | float = False
    loss: Loss | None = None

    def __post_init__(self) -> None:
        self._check("forces")
        gravity = as_numbers("gravity", self.gravity)
        if self.forces.ndim != 2 or gravity.shape != self.forces.shape[1:]:
            raise ValueError(
                "gravity must be a vector like each of the forces, such as [0, 0, -9.81]; got "
                f"shapes {gravity.shape} and {self.forces.shape}"
            )
        vars(self)["gravity"] = frozen(gravity)


class ForceResidual(SensorResidual):
    """The engine's rotation is h = RᵀR₀, and its amplitudes are −(ω, ṗ), or else −(ω, Rᵀṗ)."""

    depth = 2
    causes = (
        "an origin or axes other than the body's, a wrong gravity, the opposite sign, another "
        "unit, saturation, or a bias or a delay that drifts or is not estimated"
    )

    def __init__(self, sensor: Accelerations, name: str, space: Space, view: ChartView) -> None:
        if not isinstance(space, PoseSpace):
            raise ValueError(f"{name}, as Accelerations, needs space=SE(n); got {space.source!r}")
        super().__init__(name, sensor, view, as_numbers(f"{name}.forces", sensor.forces))
        self.n, self.first = len(space.group.identity) - 1, first_rotation(view.chart)
        if self.entries != self.n:
            raise ValueError(
                f"{name}.forces must have {self.n} coordinates in {space.source!r}; got shape "
                f"{sensor.forces.shape}"
            )
        self.gravity, self.turns = sensor.gravity, SO(self.n).basis
        self.split = isinstance(view.chart, SplitPoseChart)

    def miss(self, at: Samples) -> Array:
        forces, k = self._turned(at), len(self.turns)
        if not self.split:
            swept = np.einsum("qi,iab,qb->qa", at.jet[:, 0, :k], self.turns, at.jet[:, 0, k:])
            forces += swept - at.jet[:, 1, k:]
        return np.asarray(forces - self.measured[at.index])

    def miss_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        n, k, turned = self.n, len(self.turns), self._turned(at)
        d, table = k + n, self.turns.transpose(2, 1, 0).reshape(n, -1)
        eta, omega, v, v_dot = slice(k), slice(d, d + k), slice(d + k, 2 * d), slice(-n, None)
        jacobian = np.zeros((len(weights), n, 3 * d))
        jacobian[..., eta] = times_table(turned, table).reshape(-1, n, k)
        if self.split:
            jacobian[..., v_dot] = times_table(at.point[:, :n, :n], -self.first.T)
        else:
            jacobian[..., v_dot] = -np.eye(n)
            jacobian[..., omega] = times_table(at.jet[:, 0, k:], table).reshape(-1, n, k)
            jacobian[..., v] = np.tensordot(at.jet[:, 0, :k], self.turns, 1)
        if is_zero(weights):
            return jacobian, no_curvature(jacobian)
        half, pulls = (
            np.zeros((len(weights), 3 * d, 3 * d)),
            np.tensordot(weights, self.turns, (1, 1)),
        )
        half[:, eta, eta] = linear_derivatives(self.turns, turned, weights)[1] / 2
        if self.split:
            half[:, eta, v_dot] = pulls @ jacobian[..., v_dot]
        else:
            half[:, omega, v] = pulls
        return jacobian, half + half.mT

    def _turned(self, at: Samples) -> Array:
        """The part of the force that is fixed in the world, in the body's frame."""
        pull = self.gravity + self.split * at.jet[:, 1, -self.n :]
        return apply(at.point[:, : self.n, : self.n], pull @ -self.first)


residual_of.register(Accelerations, ForceResidual)
