"""Limits on what a curve or a pulse does, and the inequality that holds one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples
from lieopt.support.arrays import Array, apply, frozen, largest, norm
from lieopt.support.checks import as_array, as_count, as_frame, require, set_fields
from lieopt.support.errors import UndefinedError

_ALIKE = 1e-11  # a relative difference that is only the rounding of a chart


@dataclass(frozen=True, eq=False)
class Limit:
    """A limit that holds at every instant, for the `limits` of a curve or a pulse.

    On a named vector, one number as `high` limits its Euclidean norm. An array gives a box, whose
    `low` is −`high` unless it is given. The value of a function or an operator is limited only on
    the sides that are given. A coordinate whose two sides are equal is held at that value.

    Attributes:
        of: For curves `"velocity"`, `"acceleration"`, `"jerk"`, `"torque"`, or a function
            f(t, points) of stacks that returns `(q,)` or `(q, r)`. For pulses `"amplitude"`,
            `"slew"`, `"power"` for ∫‖u‖² dt, or a Hermitian operator, for its expectation.
        high: The upper limit: one number, or one for each of `axes`. An entry may be infinite.
        low: The lower limit, in the same form as `high`.
        axes: The coordinates that count; by default all.
        frame: The frame of a curve's vector or jet, `"body"` or `"spatial"`.
        derivatives: With k > 0, the function is f(t, points, jet). The jet holds the velocity and
            its first k − 1 derivatives, `(q, k, d)`.
    """

    of: Any
    high: Any = None
    _: KW_ONLY
    low: Any = None
    axes: Any = None
    frame: str = "body"
    derivatives: int = 0

    def __post_init__(self) -> None:
        as_frame(self.frame)
        if as_count("derivatives", self.derivatives, least=0) and not callable(self.of):
            raise ValueError(
                f"derivatives must be 0 unless a function is limited; got {self.of!r:.60}"
            )
        if hasattr(self.of, "full") or isinstance(self.of, list | tuple | np.ndarray):
            operator = self.of.full() if hasattr(self.of, "full") else self.of
            set_fields(self, of=frozen(np.array(as_array("of", operator))))
        for name in "high", "low":
            if (side := getattr(self, name)) is not None:
                set_fields(self, **{name: _as_side(name, side)})
        if all(side is None or np.isinf(side).all() for side in (self.low, self.high)):
            raise ValueError("high or low must have a finite entry; got none")
        if self.axes is not None:
            axes = [as_count("axes", axis, least=0) for axis in np.ravel(self.axes).tolist()]
            if not axes or len(set(axes)) < len(axes):
                raise ValueError(f"axes must be one or more distinct indices; got {axes}")
            set_fields(self, axes=tuple(axes))
        if isinstance(self.of, str) and self.low is None:
            is_wide = self.high >= 0 if self.high.ndim else self.high > 0
            require("high", is_wide, "above 0, unless low is given", self.high)


def _as_side(name: str, value: Any) -> Array:
    side = as_array(name, value)
    if side.dtype.kind not in "iuf" or side.ndim > 1:
        raise TypeError(f"{name} must be a real number or a list of them; got {value!r:.60}")
    require(name, ~np.isnan(side), "a number", side)
    return frozen(side.astype(float))


class Limited(Inequality, ABC):
    """The inequality of a `Limit`. A subclass defines the `quantity` that is limited.

    Its values are scaled so that relaxing the limit by one unit lowers them by about 1.

    Args:
        name: The limit's name in messages, such as `"limits[0]"`.
        limit: What the quantity must keep to.
        size: The number of the quantity's coordinates.

    Attributes:
        sides: The upper limit of each of the `outward` values, `(e,)`.
    """

    def __init__(self, name: str, limit: Limit, size: int) -> None:
        named = isinstance(limit.of, str)
        self._name = f"{name} on the {limit.of}" if named else name
        self._axes = list(range(size) if limit.axes is None else limit.axes)
        if max(self._axes) >= size:
            raise ValueError(f"{name}.axes must be below {size}; got {self._axes}")
        count = len(self._axes)
        for side in limit.low, limit.high:
            if side is not None and side.shape not in ((), (count,)):
                raise ValueError(f"{name} must have 1 or {count} numbers a side; got {len(side)}")
        self._is_symmetric = named and limit.low is None
        self._radius = float(limit.high) if self._is_symmetric and not limit.high.ndim else 0.0
        high = np.full(count, np.inf if limit.high is None else limit.high)
        low = np.full(count, -np.inf if limit.low is None else limit.low)
        sides = np.column_stack([-high if self._is_symmetric else low, high])
        require(
            name,
            (sides[:, 0] <= sides[:, 1]) & (low < np.inf) & (high > -np.inf),
            "a limit with low ≤ high",
            sides,
        )
        rows, columns = np.nonzero(np.isfinite(sides))
        self.held_sides = (sides[:, 0] == sides[:, 1])[rows[:1] if self._radius else rows]
        self._is_counted = np.isin(np.arange(size), self._axes)
        self._signs = 2.0 * columns - 1
        self._normals = self._signs[:, None] * np.eye(size)[self._axes][rows]
        self.sides = (
            np.array([self._radius]) if self._radius else self._signs * sides[rows, columns]
        )
        is_speed = named and limit.of in ("velocity", "amplitude")
        self.touches_rest = is_speed and not self.sides[~self.held_sides].all()

    @abstractmethod
    def quantity(self, at: Samples) -> Array:
        """The values of the limited quantity, `(q, size)`."""

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        """The quantity's Jacobian and weighted Hessian; by default from central differences."""
        return at.differentiate(self.quantity, weights)

    def outward(self, at: Samples) -> Array:
        """The quantity's norm, or its coordinate towards each side, `(q, e)`; at most `sides`."""
        return self._outward(self.quantity(at))

    def _outward(self, values: Array) -> Array:
        return norm(values[:, self._axes])[:, None] if self._radius else values @ self._normals.T

    def reading(self, at: Samples) -> tuple[Array, Array]:
        """For each sample, the value nearest to or furthest past its limit, and its excess."""
        outward = self.outward(at)
        worst = np.lexsort([outward, outward - self.sides])[:, -1]
        nearest = outward[np.arange(len(worst)), worst]
        signs = 1.0 if self._is_symmetric else self._signs[worst]
        return signs * nearest, nearest - self.sides[worst]

    def _is_alike(self, first: Array, second: Array) -> bool:
        """Whether the limit cannot tell two stacks of the quantity apart."""
        a, b = self._outward(first), self._outward(second)
        return largest(a - b) <= _ALIKE * largest(a)

    def user_time(self, offset: float) -> float:
        """The time at an `offset` from the start, as the result's functions take it."""
        return offset

    def __call__(self, at: Samples) -> Array:
        values = self.quantity(at)
        if not largest(values) < np.inf:
            row = np.isfinite(values).all(1).argmin()
            time = self.user_time(float(at.t[row]))
            raise UndefinedError(f"{self} must be finite; got {values[row]} at t = {time:.9g}")
        if not self._radius:
            return np.asarray(values @ self._normals.T - self.sides)
        squares = (values * values) @ self._is_counted[:, None]
        return np.asarray((squares / self._radius - self._radius) / 2)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        outer = self._normals
        if self._radius:
            outer = (self.quantity(at) * self._is_counted)[:, None] / self._radius
        jacobian, hessian = self.quantity_derivatives(at, apply(outer.mT, weights))
        if self._radius:
            own = jacobian[: None if jacobian.strides[0] else 1, self._axes]  # often all are one
            hessian = hessian + weights[..., None] / self._radius * (own.mT @ own)
        return outer @ jacobian, hessian

    def __str__(self) -> str:
        return self._name
