"""Potentials, and the forces that they exert."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.support.arrays import Array, dagger, largest
from lieopt.support.checks import as_array
from lieopt.support.differences import STENCIL, stencil_slope

_STRIDE = 2.0**-4  # a move that shows how V varies, also where its gradient vanishes
_NOISY = 1e-6  # the relative rounding of a force beyond which the steps hardly converge

Field = Callable[[Array, Array], Array]
"""A function of times `(q,)` and elements `(q, n, n)`."""


@dataclass(frozen=True)
class Potential:
    """A potential V(t, g) with its exact gradient, for `integrate`.

    A plain function serves as a potential too. Its gradient then comes from central
    differences, good to about 1e-12 of V where V varies on a scale of 1.

    Attributes:
        value: V, from times `(q,)` and elements `(q, n, n)` to `(q,)`.
        gradient: The derivatives of V in the entries of g, `(q, n, n)`, or `(n, n)` if they
            are constant. In a complex group it is the G with dV = Re tr(G† dg).
    """

    value: Field
    gradient: Field

    def __post_init__(self) -> None:
        for name in "value", "gradient":
            if not callable(part := getattr(self, name)):
                raise TypeError(f"{name} must be a function of t and g; got {part!r:.60}")

    def __call__(self, t: Array, g: Array) -> Array:
        """V, `(q,)`."""
        return self.value(t, g)


class Force:
    """A potential as the steppers see it: if `mirrored`, they hold g⁻¹ in place of g."""

    def __init__(self, group: LieGroup, potential: Field, mirrored: bool) -> None:
        if not callable(potential):
            raise TypeError(f"potential must be a function of t and g; got {potential!r:.60}")
        self.group, self.potential, self.mirrored = group, potential, mirrored
        self.gradient = potential.gradient if isinstance(potential, Potential) else None
        if self.gradient is None:
            moves = STENCIL[:, None, None] * np.eye(group.dim)
            self._nudges = group.exp(-moves if mirrored else moves)

    def __call__(self, t: Array, g: Array) -> Array:
        """The momenta F with F·η = −dV along exp(η)g, `(..., d)`, for times `(...)`."""
        group, one = self.group, self.group.identity
        times, points = t.flatten(), self._points(g.reshape(-1, *one.shape))
        if self.gradient is None:
            forces = -self._differences(times, points)
        else:
            slopes = as_array("potential.gradient", self.gradient(times, points.copy()))
            if slopes.shape not in (points.shape, one.shape):
                raise ValueError(
                    f"potential.gradient must return shape {points.shape}; got {slopes.shape}"
                )
            back = dagger(points)
            forces = group.hat_dual(back @ slopes if self.mirrored else -slopes @ back)
        return forces.reshape(*t.shape, group.dim)

    def energy(self, t: Array, g: Array) -> Array:
        """V at times `(q,)`."""
        return self._values(t.copy(), self._points(g).copy())

    def require_finite(self, t: float, g: Array) -> None:
        """Refuse a potential that fails at the start already."""
        times = np.full(2, t)  # a stack of one would pass for a single element too easily
        elements = np.array([g, g])
        energy, force = self.energy(times, elements)[0], self(times, elements)[0]
        if not (np.isfinite(energy) and np.isfinite(force).all()):
            raise ValueError(
                f"potential must be finite at the start; got {energy}, with the force {force}"
            )

    def require_smooth(self, t: float, g: Array, inertial: float) -> None:
        """Refuse differences whose rounding is felt beside the force, or an `inertial` one."""
        if self.gradient is not None:
            return
        moves = _STRIDE * np.vstack([np.eye(self.group.dim), -np.eye(self.group.dim)])
        points = np.concatenate([g[None], self.group.exp(moves) @ g])
        values = self.energy(np.full(len(points), t), points)
        rounding = np.spacing(abs(values[0])) / STENCIL[0]
        scale = max(largest(values - values[0]) / _STRIDE, inertial)
        if rounding > _NOISY * scale > 0:
            raise ValueError(
                f"potential must have digits to spare for differences; got {values[0]:.6g} in "
                f"{values.dtype}, where the forces are about {scale:.1e}. Subtract its constant "
                "part, use float64, or give Potential(value, gradient)"
            )

    def _points(self, g: Array) -> Array:
        return self.group.inverse(g) if self.mirrored else g

    def _differences(self, t: Array, g: Array) -> Array:
        n = g.shape[-1]
        nudges = self._nudges.reshape(-1, n, n)
        # A row of tall products is far quicker than a stack of small ones.
        if self.mirrored:
            moved = g.reshape(-1, n) @ nudges
        else:
            moved = (g.mT.reshape(-1, n) @ nudges.mT).reshape(-1, n, n).mT
        values = self._values(np.tile(t, len(nudges)), moved.reshape(-1, n, n))
        return stencil_slope(values.reshape(len(STENCIL), self.group.dim, -1)).T

    def _values(self, t: Array, g: Array) -> Array:
        values = as_array("potential", self.potential(t, g))
        if values.shape != t.shape or values.dtype.kind not in "iuf":
            raise ValueError(
                f"potential must return real numbers of shape {t.shape}, one for each element; "
                f"got {values.dtype} of shape {values.shape}"
            )
        return values
