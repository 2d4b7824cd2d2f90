"""Potentials and applied forces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lieopt.groups.base import LieGroup, translations
from lieopt.integration.scales import Axis, fitting_scales
from lieopt.support.arrays import Array, dagger, largest
from lieopt.support.checks import as_array
from lieopt.support.differences import STENCIL, stencil_slope

# A move, as a share of V's scale, that shows how V varies even where its gradient vanishes.
_STRIDE = 2.0**-4
_NOISY = 1e-6  # the relative rounding of a force beyond which the steps hardly converge
# A given gradient may err by this share of V's variation: more than an interpolated table errs,
# and less than a wrong sign or factor causes.
_WRONG = 0.05

Field = Callable[[Array, Array], Array]
"""A function of times `(q,)` and elements `(q, n, n)`."""
Force = Callable[[Array, Array, Array], Array]
"""A function of times `(q,)`, elements `(q, n, n)` and velocities `(q, d)`."""


@dataclass(frozen=True)
class Potential:
    """A potential V(t, g) with its exact gradient, for `integrate`.

    A plain function serves as a potential too. Its gradient then comes from central
    differences, whose steps suit the scale on which V varies. They are good to about 1e-12.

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
        """The potential's values, `(q,)`."""
        return self.value(t, g)


@dataclass(frozen=True, eq=False)
class Loads:
    """A potential and a force, either of which may be `None`, in the body frame if `mirrored`.

    Attributes:
        scales: For each coordinate, the scale on which a potential without a gradient varies.
    """

    group: LieGroup
    potential: Field | None
    force: Force | None
    mirrored: bool
    scales: Array

    def __post_init__(self) -> None:
        for name, of in ("potential", "t and g"), ("force", "t, g and ξ"):
            if not ((given := getattr(self, name)) is None or callable(given)):
                raise TypeError(f"{name} must be a function of {of}; got {given!r:.60}")

    @property
    def gradient(self) -> Field | None:
        return self.potential.gradient if isinstance(self.potential, Potential) else None

    @property
    def differenced(self) -> bool:
        return self.potential is not None and self.gradient is None

    @property
    def steps(self) -> Array:
        """The shorter step of the differences along each axis."""
        return np.asarray(STENCIL[0] * self.scales)

    @cached_property
    def nudges(self) -> Array:
        """The moves by which the potential is `differenced`."""
        if not self.differenced:
            return self.group.identity[None][:0]
        return self.group.exp(np.kron(STENCIL[:, None], np.diag(self.scales)))

    def fitted(self, t: Array, g: Array, units: Array) -> Loads:
        """The loads with scales that suit the samples `t` and `g`; `self` if its own already do."""
        if not self.differenced:
            return self

        def moved(steps: Array) -> Array:
            return self._beside(t, g, self.group.exp(steps))

        scales = fitting_scales(moved, map(Axis, units, self.scales, ~translations(self.group)))
        return self if (scales == self.scales).all() else replace(self, scales=scales)

    def __call__(self, t: Array, g: Array, xi: Array) -> Array:
        """The total force `(..., d)`, for times `(...)`. It and ξ are in a `System`'s frame."""
        group, sign = self.group, -1 if self.mirrored else 1
        points = g.reshape(-1, *group.identity.shape)
        slopes, forces = self.parts(t.ravel(), points, sign * xi.reshape(-1, group.dim))
        if slopes is not None:
            back = dagger(points)
            forces = forces - group.hat_dual(back @ slopes if self.mirrored else slopes @ back)
        return np.asarray(sign * forces).reshape(xi.shape)

    def parts(self, t: Array, g: Array, xi: Array) -> tuple[Array | None, Array]:
        """V's given gradient in the entries of g, and all other forces, in the user's frame."""
        slopes, forces = None, np.zeros(xi.shape)
        if self.differenced:
            forces -= self._differences(t, g)
        elif self.gradient is not None:
            slopes = as_array("potential.gradient", self.gradient(t.copy(), g.copy()))
            if slopes.shape not in (g.shape, g.shape[1:]):
                raise ValueError(
                    f"potential.gradient must return shape {g.shape}; got {slopes.shape}"
                )
        if self.force is not None:
            applied = as_array("force", self.force(t.copy(), g.copy(), xi.copy()))
            if applied.shape not in (xi.shape, xi.shape[1:]) or applied.dtype.kind not in "iuf":
                raise ValueError(
                    f"force must return real numbers of shape {xi.shape}, a row for each element; "
                    f"got {applied.dtype} of shape {applied.shape}"
                )
            forces += applied
        return slopes, forces

    def energy(self, t: Array, g: Array) -> Array:
        """V at times `(q,)`."""
        return 0 * t if self.potential is None else self._values(t.copy(), g.copy())

    def require_finite(self, t: float, g: Array, xi: Array) -> None:
        """Refuse a potential or a force that already fails at the starts."""
        # A function written for single elements could pass on a stack of 1, n or d by accident.
        rows = np.arange(max(len(g), self.group.dim + len(self.group.identity))) % len(g)
        times = np.full(len(rows), t)
        energy, forces = self.energy(times, g[rows]), self(times, g[rows], xi[rows])
        for row in np.flatnonzero(~np.isfinite(energy + forces.sum(1)))[:1]:
            names = [name for name in ("potential", "force") if getattr(self, name) is not None]
            raise ValueError(
                f"{' and '.join(names)} must be finite at the start; got {energy[row]}, with the "
                f"force {forces[row]}"
            )

    def require_smooth(self, t: float, g: Array, inertial: Array) -> None:
        """Refuse differences whose rounding matters beside V's force and the `inertial` one."""
        if not self.differenced:
            return
        (value,), variation = self._variation(np.array([t]), g[None], _STRIDE)
        work = max(variation, largest(inertial * self.scales))
        if np.spacing(abs(value)) / STENCIL[0] > _NOISY * work > 0:
            raise ValueError(
                f"potential must have digits to spare for differences; got {value:.6g} in "
                f"{value.dtype}, where it varies by about {work:.1e}. Subtract its constant "
                "part, use float64, or give Potential(value, gradient)"
            )

    def require_gradient(self, t: Array, g: Array, units: Array) -> None:
        """Refuse a gradient that is wrong at most samples. At a kink, differences err instead."""
        if not isinstance(self.potential, Potential):
            return
        given, rest = replace(self, force=None), np.zeros((len(t), self.group.dim))
        plain = replace(given, potential=self.potential.value, scales=units).fitted(t, g, units)
        values, variation = plain._variation(t, g, STENCIL[0])  # noqa: SLF001
        stated, found = given(t, g, rest), plain(t, g, rest)
        errors = abs((stated - found) * plain.scales).max(1)
        rounding = largest(np.spacing(values)) / STENCIL[0]
        if variation and np.median(errors) > _WRONG * variation + rounding / _WRONG:
            row, sign = errors.argmax(), -1 if self.mirrored else 1
            raise ValueError(
                f"potential.gradient must hold the derivatives of potential.value; at t = "
                f"{t[row]:.6g} it gives the force {sign * stated[row]}, where differences give "
                f"{sign * found[row]}"
            )

    def _variation(self, t: Array, g: Array, stride: float) -> tuple[Array, float]:
        """V, and about how much it changes over one of its `scales`, from a `stride`."""
        moves = self.group.exp(stride * np.kron([[1], [-1]], np.diag(self.scales)))
        values = self.energy(t, g)
        return values, largest(self._beside(t, g, moves) - values) / stride

    def _differences(self, t: Array, g: Array) -> Array:
        values = self._beside(t, g, self.nudges).reshape(len(STENCIL), self.group.dim, -1)
        return np.asarray(stencil_slope(values).T / self.scales)

    def _beside(self, t: Array, g: Array, moves: Array) -> Array:
        """V at each element after each of the moves, `(moves, q)`."""
        n = g.shape[-1]
        # A row of tall products is far quicker than a stack of small ones.
        if self.mirrored:
            moved = g.reshape(-1, n) @ moves
        else:
            moved = (g.mT.reshape(-1, n) @ moves.mT).reshape(-1, n, n).mT
        return self._values(np.tile(t, len(moves)), moved.reshape(-1, n, n)).reshape(len(moves), -1)

    def _values(self, t: Array, g: Array) -> Array:
        assert self.potential is not None
        values = as_array("potential", self.potential(t, g))
        if values.shape != t.shape or values.dtype.kind not in "iuf":
            raise ValueError(
                f"potential must return real numbers of shape {t.shape}, one for each element; "
                f"got {values.dtype} of shape {values.shape}"
            )
        return values
