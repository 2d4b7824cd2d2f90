"""Known directions as the body sees them: a compass, a Sun sensor, or where an axis must point."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.problems.losses import Loss
from lieopt.problems.manifolds import SphereMismatch
from lieopt.problems.terms.base import Samples
from lieopt.splines.charts import ChartView, first_rotation
from lieopt.splines.sensors.base import Sensor, SensorResidual, as_tolerances, in_rows
from lieopt.splines.sensors.mounting import Mounting
from lieopt.splines.spaces import Space
from lieopt.support.arrays import Array, frozen, norm
from lieopt.support.checks import as_array, as_numbers, require, set_fields
from lieopt.support.clock import Clock


@dataclass(frozen=True, eq=False, repr=False)
class Directions(Sensor):
    """Pairs of directions with R·seen = reference, which add Σ angle²/(2σ²).

    They need `SO(n)` or `SE(n)`.

    Attributes:
        seen: The direction in the sensor's frame, which is the body's without a `mounting`: one
            vector, or `(q, n)`. Its length does not matter.
        reference: The direction in the world's frame: one vector, or `(q, n)`.
        sigma: In radians: one number, or one for each time. 0 is exact; infinity omits a sample.
        mounting: The rotation from the sensor's axes to the body's, as in `Rates`.
        loss: `Huber()` or `Cauchy()`, against outliers. The other options are those of `Rates`.
    """

    times: Any
    seen: Any
    reference: Any
    _: KW_ONLY
    sigma: Any
    mounting: Any = None
    delay: bool | float = False
    loss: Loss | None = None
    bias: ClassVar[bool] = False  # type: ignore[misc]
    """Always false, since a direction has no bias."""

    def __post_init__(self) -> None:
        times, width = Clock.read(self.times)[1], np.shape(self.seen)[-1:]
        axes = width[0] if width and np.shape(self.sigma) != times.shape else 1
        sigma = in_rows(as_tolerances(self.sigma, len(times), axes), len(times))
        if (sigma != sigma[:, :1]).any():
            raise ValueError("sigma must be one angle for each time; got one for each axis")
        for name in "seen", "reference":
            given = as_array(name, getattr(self, name))
            if not width or given.shape not in (width, (len(times), *width)):
                raise ValueError(
                    f"{name} must be one vector, or one for each of {len(times)} times, and both "
                    f"of one size; got shape {given.shape}"
                )
            if given.ndim == 2 and given.dtype.kind in "iuf":
                given = np.where(sigma[:, :1] < np.inf, given, 1.0)
            vectors = as_numbers(name, given)
            require(name, norm(vectors) > 0, "a direction, of a length above 0", norm(vectors))
            set_fields(self, **{name: frozen(vectors)})
        set_fields(self, times=times, sigma=frozen(sigma[:, 0].copy()))
        self._check_options()


class DirectionResidual(SensorResidual):
    """The residual of `Directions` on the sphere, in a body frame whose pole is the seen vector."""

    mounting: Mounting
    causes = (
        "axes that are turned against its mounting, a reference that is wrong or disturbed, or a "
        "delay that is not estimated"
    )

    def __init__(self, sensor: Directions, name: str, space: Space, view: ChartView) -> None:
        if (n := space.n) != sensor.seen.shape[-1]:
            size = sensor.seen.shape[-1]
            raise ValueError(
                f"{name}, as Directions of {size} numbers, needs space=SO({size}) or SE({size}); "
                f"got {space.source!r}"
            )
        self.seen, self.reference = (
            np.broadcast_to(each / norm(each)[..., None], (len(sensor.times), n))
            for each in (sensor.seen, sensor.reference)
        )
        mounting = Mounting(f"{name}.mounting", sensor.mounting, n)
        super().__init__(name, sensor, view, self.seen, mounting)
        self.n, self.entries, self.sphere = n, n - 1, SphereMismatch(SO(n))
        self.targets, self.frames = self.reference @ first_rotation(view.chart), _to_pole(self.seen)

    def miss(self, at: Samples) -> Array:
        return self.sphere.residual(self._elements(at), self.targets[at.index])

    def slopes(self, at: Samples) -> Array:
        unweighted = np.zeros((len(at.t), self.entries))
        slopes = self.sphere.derivatives(self._elements(at), self.targets[at.index], unweighted)[0]
        return np.asarray(slopes @ self._chain(at))

    def weighted_hessians(self, at: Samples, weights: Array, slopes: Array) -> Array:
        if self.mounting.count:
            return super().weighted_hessians(at, weights, slopes)
        hessian = self.sphere.derivatives(self._elements(at), self.targets[at.index], weights)[1]
        return np.asarray((chain := self._chain(at)).mT @ hessian @ chain)

    def _chain(self, at: Samples) -> Array:
        """The Jacobian of the turn of the `_elements`, in η and the mounting's unknowns."""
        group, mounting = self.sphere.group, self.mounting
        turns = group.adjoint(mounting.rotation(at.parameters)[0].T) @ np.eye(
            group.dim, self.chart.size
        )
        if mounting.count:
            turns = np.hstack([turns, -mounting.turn_slopes(at.parameters[0]).T])
        return np.asarray(group.adjoint(self.frames[at.index]) @ turns)

    def _elements(self, at: Samples) -> Array:
        turned = self.mounting.rotation(at.parameters).mT @ at.point[:, : self.n, : self.n]
        return np.asarray(self.frames[at.index] @ turned)


def _to_pole(vectors: Array) -> Array:
    """Rotations that take unit vectors to the last axis: Householder reflections, sign-flipped."""
    signs = np.where(vectors[:, -1] < 0, -1.0, 1.0)
    normals = vectors.copy()
    normals[:, -1] += signs
    frames = np.eye(vectors.shape[1]) - normals[..., None] * normals[:, None] / abs(
        normals[:, -1:, None]
    )
    frames[:, -1] *= -signs[:, None]
    frames[:, 0] *= signs[:, None]
    return np.asarray(frames)
