"""What an accelerometer measures."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.problems.losses import Loss
from lieopt.problems.manifolds import linear_derivatives
from lieopt.problems.terms.base import Samples
from lieopt.splines.charts import ChartView, SplitPoseChart, first_rotation
from lieopt.splines.sensors.base import Sensor, SensorResidual
from lieopt.splines.sensors.mounting import Mounting
from lieopt.splines.spaces import PoseSpace, Space
from lieopt.support.arrays import Array, apply, frozen, times_table
from lieopt.support.checks import as_numbers, set_fields


@dataclass(frozen=True, eq=False, repr=False)
class Accelerations(Sensor):
    """Specific forces f in the body's frame, which add Σ‖Rᵀ(p̈ − gravity) + b − f‖²/(2σ²).

    They need `SE(n)` and `order=3`. With a `mounting`, R and p are the sensor's own.

    Attributes:
        forces: The measured specific forces f, `(q, n)`. At rest they point up.
        gravity: The acceleration of gravity in the world's frame, such as `[0, 0, -9.81]`.
        mounting: The sensor's pose in the body, as in `Rates`. `True` estimates it.
        loss: `Huber()` or `Cauchy()`, against outliers. The other options are those of `Rates`.
    """

    times: Any
    forces: Any
    _: KW_ONLY
    sigma: Any
    gravity: Any
    mounting: Any = None
    bias: bool = False
    bias_walk: Any = 0.0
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
        set_fields(self, gravity=frozen(gravity))


class ForceResidual(SensorResidual):
    """The residual Rᵀ(p̈ − gravity) + b − f of `Accelerations`.

    The engine's rotation is h = RᵀR₀. Its amplitudes are −(ω, ṗ) in a split chart, else −(ω, Rᵀṗ).
    """

    depth = 2
    mounting: Mounting
    causes = (
        "an origin or axes other than its mounting's, a wrong gravity, the opposite sign, another "
        "unit, saturation, or a bias or a delay that drifts or is not estimated"
    )

    def __init__(self, sensor: Accelerations, name: str, space: Space, view: ChartView) -> None:
        if not isinstance(space, PoseSpace):
            raise ValueError(f"{name}, as Accelerations, needs space=SE(n); got {space.source!r}")
        self.n, self.first = space.n, first_rotation(view.chart)
        mounting = Mounting(f"{name}.mounting", sensor.mounting, self.n, feels_shift=True)
        super().__init__(name, sensor, view, as_numbers(f"{name}.forces", sensor.forces), mounting)
        if self.entries != self.n:
            raise ValueError(
                f"{name}.forces must have {self.n} coordinates in {space.source!r}; got shape "
                f"{sensor.forces.shape}"
            )
        self.summable = self.measured
        self.gravity, self.turns = sensor.gravity, SO(self.n).basis
        self.split = isinstance(view.chart, SplitPoseChart)

    def miss(self, at: Samples) -> Array:
        seen = self.mounting.seen(self._forces(at), at.parameters)
        return np.asarray(seen - self.measured[at.index])

    def slopes(self, at: Samples) -> Array:
        n, k, mounting, jet = self.n, len(self.turns), self.mounting, at.jet
        d, shifts = k + n, mounting.count - mounting.turns
        slopes = np.zeros((len(at.t), n, 3 * d + shifts))
        eta, _, omega, v, omega_dot, v_dot, on_lever = np.split(slopes, np.cumsum([k, n] * 3), -1)
        eta[:] = self._swept(self._turned(at))
        if self.split:
            v_dot[:] = times_table(at.point[:, :n, :n], -self.first.T)
        else:
            v_dot[:], omega[:], v[:] = -np.eye(n), self._swept(jet[:, 0, k:]), self._hat(jet[:, 0])
        if mounting.is_plain:
            return slopes
        lever, spin = mounting.lever(at.parameters)[:1], self._hat(jet[:, 0])
        omega += self._swept(spin @ lever[0]) + times_table(spin, self._swept(lever)[0])
        omega_dot[:], on_lever[:] = -self._swept(lever), self._on_lever(at)[..., :shifts]
        seen = mounting.seen(self._forces(at), at.parameters)
        return mounting.seen_slopes(seen, slopes, at.parameters)

    def weighted_hessians(self, at: Samples, weights: Array, slopes: Array) -> Array:
        if not self.mounting.is_plain:
            return super().weighted_hessians(at, weights, slopes)
        k, d = len(self.turns), slopes.shape[-1] // 3
        half = np.zeros((len(weights), 3 * d, 3 * d))
        cotangents = np.tensordot(weights, self.turns, (1, 1))
        half[:, :k, :k] = linear_derivatives(self.turns, self._turned(at), weights)[1] / 2
        if self.split:
            half[:, :k, -self.n :] = cotangents @ slopes[..., -self.n :]
        else:
            half[:, d : d + k, d + k : 2 * d] = cotangents
        return np.asarray(half + half.mT)

    def _forces(self, at: Samples) -> Array:
        """The specific force at the sensor's place, in the body's axes."""
        forces, k = self._turned(at), len(self.turns)
        if not self.split:
            forces += apply(self._hat(at.jet[:, 0]), at.jet[:, 0, k:]) - at.jet[:, 1, k:]
        if not self.mounting.is_plain:
            forces += np.einsum(
                "qab,qb->qa", self._on_lever(at), self.mounting.lever(at.parameters)
            )
        return forces

    def _on_lever(self, at: Samples) -> Array:
        """The matrix that takes a lever arm to its centripetal and tangential acceleration."""
        spin = self._hat(at.jet[:, 0])
        return np.asarray(spin @ spin - self._hat(at.jet[:, 1]))

    def _hat(self, amplitudes: Array) -> Array:
        return np.tensordot(amplitudes[:, : len(self.turns)], self.turns, 1)

    def _swept(self, vectors: Array) -> Array:
        """How a turn about each axis moves the vectors, `(q, n, k)`."""
        return np.tensordot(vectors, self.turns.transpose(2, 1, 0), 1)

    def _turned(self, at: Samples) -> Array:
        """The part of the force that is fixed in the world, in the body's frame."""
        in_world = self.gravity + self.split * at.jet[:, 1, -self.n :]
        return apply(at.point[:, : self.n, : self.n], in_world @ -self.first)
