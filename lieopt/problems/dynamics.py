"""How amplitudes move a point."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from lieopt.problems.line import Line
from lieopt.problems.mismatch import Mismatch
from lieopt.support.arrays import Array, running_product, times_table


class Dynamics(ABC):
    """A differential equation for a point, driven by amplitudes u."""

    width: int
    """m, the number of amplitudes."""
    rank: int
    """The number of local coordinates of a point."""
    line: Line | None = None
    """The responses and the map between the amplitudes and the controls, if there are any."""
    is_steered = True
    """Whether a given first point is steered, as by a pulse. If not, a curve is fitted."""

    @property
    def settle(self) -> float:
        """How long before the last time the amplitudes end."""
        return 0.0 if self.line is None else self.line.settle

    @abstractmethod
    def displace(self, points: Array, steps: Array) -> Array:
        """Each of `points`, moved by its row of `steps` in local coordinates."""

    def displaced(self, points: Array, steps: Array) -> Array:
        """All the `points`, moved by the first of the `steps`, then by the second, and so on."""
        return self.displace(np.concatenate([points] * len(steps)), steps.repeat(len(points), 0))

    def units(self, length: float) -> Array:
        """The scale of each local coordinate: a radian for angles, `length` for translations."""
        return np.ones(self.rank)

    def require_fits(self, element: Callable[..., Array], amplitudes: Callable[..., Array]) -> None:
        """Refuse a guess whose functions of time have the wrong shapes."""
        if (got := amplitudes(np.zeros(1)).shape[1:]) != (self.width,):
            raise ValueError(f"guess must have amplitudes of shape {(self.width,)}; got {got}")


class GroupDynamics(Dynamics):
    """ġ = (drift + u·controls) g, from `initial` or from a free element.

    The local coordinates are η in exp(η)g. Where the action has `tangents`, only the point g·x₀
    matters, and η lies along those.
    """

    def __init__(
        self,
        action: Mismatch,
        initial: Array | None = None,
        drift: Array | None = None,
        controls: Array | None = None,
    ) -> None:
        self.action, self.group = action, action.group
        self.initial, self.drift, self.controls = initial, drift, controls
        self.width = self.group.dim if controls is None else len(controls)
        tangents = action.tangents(self.group.identity[None])
        self.tracks_points = tangents is not None
        self.rank = self.group.dim if tangents is None else tangents.shape[1]
        self.nonholonomic = self.width < self.group.dim
        """Whether some directions are reached only through brackets."""
        self.is_steered = initial is not None
        self.underactuated = self.nonholonomic and self.is_steered
        """Whether a given first element must be steered with fewer controls than dimensions."""

    def displace(self, points: Array, steps: Array) -> Array:
        if (tangents := self.action.tangents(points)) is not None:
            steps = (steps[:, None] @ tangents)[:, 0]
        return np.asarray(self.group.exp(steps) @ points)

    def require_fits(self, element: Callable[..., Array], amplitudes: Callable[..., Array]) -> None:
        if (got := element(np.zeros(1)).shape[1:]) != (wanted := self.group.identity.shape):
            raise ValueError(f"guess must have elements of shape {wanted}; got {got}")
        super().require_fits(element, amplitudes)

    def displaced(self, points: Array, steps: Array) -> Array:
        if self.tracks_points:
            return super().displaced(points, steps)
        return np.asarray(self.group.exp(steps)[:, None] @ points).reshape(-1, *points.shape[1:])

    def units(self, length: float) -> Array:
        if self.tracks_points:
            return np.ones(self.rank)
        return np.where(self.group.angle(np.eye(self.rank)) > 1e-6, 1.0, length)

    def steer(self, amplitudes: Array) -> Array:
        """The velocity u·controls, without the drift."""
        return amplitudes if self.controls is None else times_table(amplitudes, self.controls)

    def steer_dual(self, mu: Array) -> Array:
        return mu if self.controls is None else times_table(mu, self.controls.T)

    def nearest_amplitudes(self, x: Array) -> Array:
        return x if self.controls is None else times_table(x, np.linalg.pinv(self.controls))

    def velocity(self, amplitudes: Array, duration: Array | float = 1.0) -> Array:
        """The velocity ξ from the amplitudes u; or ξ·duration from u·duration."""
        steered = self.steer(amplitudes)
        return steered if self.drift is None else steered + duration * self.drift

    def follow(self, first: Array, steps: Array) -> Array:
        """`first`, and the elements that exp of each step in turn leads to."""
        return running_product(np.concatenate([first[None], self.group.exp(steps)]))
