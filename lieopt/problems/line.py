"""A control line: the linear responses and the map between the amplitudes and the controls."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.pace import Pace, pace_of
from lieopt.support.arrays import Array, frozen, largest
from lieopt.support.checks import as_array, as_count, as_numbers, set_fields
from lieopt.support.errors import DomainError

_POLE_TURN = 6.0  # the radians or e-foldings of a pole per step; transients then err by 1e-8
_MOST_STEPS = 2000  # the most steps for a pole; a faster pole's transients are negligible
_FASTEST = 1e5  # the largest pole times the duration that `_MOST_STEPS` steps still damp
_PROBES = 10_001  # instants at which a map's mean size is sampled, so that no feature is missed


class Response(NamedTuple):
    """The linear system ẋ = Ax + Bu, y = Cx + Du from x = 0, for the inputs in `signals`."""

    signals: list[int]
    A: Array
    B: Array
    C: Array
    D: float


@dataclass(frozen=True, eq=False)
class Line:
    """A control line: amplitudes u pass linear responses, and a map turns y into coefficients.

    Attributes:
        inputs: The number of amplitudes.
        responses: For each amplitude, the matrices (A, B, C, D) of ẋ = Ax + Bu and y = Cx + Du,
            which starts from x = 0. By default y = u.
        coefficients: The map f(t, y) of the responses' outputs y, from `(q,)` and `(q, inputs)` to
            `(q, controls)`. It must be smooth in y. By default it returns y.
        settle: The amplitudes end this long before the last time, and are then 0.
    """

    inputs: int
    responses: Sequence[Sequence[Any]] | None = None
    coefficients: Callable[[Array, Array], Array] | None = None
    settle: float = 0.0

    def __post_init__(self) -> None:
        as_count("inputs", self.inputs)
        if not (self.coefficients is None or callable(self.coefficients)):
            raise TypeError(
                f"coefficients must be a function f(t, y); got {self.coefficients!r:.60}"
            )
        if (settle := as_numbers("settle", self.settle)).ndim or settle < 0:
            raise ValueError(f"settle must be one number, at least 0; got {self.settle}")
        set_fields(self, settle=float(settle))
        if self.responses is not None:
            if len(self.responses) != self.inputs:
                raise ValueError(
                    f"there must be one response for each of {self.inputs} inputs; "
                    f"got {len(self.responses)}"
                )
            set_fields(self, responses=tuple(map(_as_response, self.responses)))

    @cached_property
    def filters(self) -> list[Response]:
        """The distinct responses, balanced."""
        from scipy.linalg import matrix_balance

        found: dict[bytes, Response] = {}
        for signal, (A, B, C, D) in enumerate(self.responses or ()):
            key = np.concatenate([A.ravel(), B, C, [D]]).tobytes()
            if key not in found:
                with np.errstate(invalid="ignore"):  # SciPy also casts the scales to integers
                    balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)
                found[key] = Response([], balanced, B / scales, C * scales, D)
            found[key].signals.append(signal)
        return list(found.values())

    def deliver(self, t: Array, y: Array) -> Array:
        """The controls' coefficients `(q, controls)` for the outputs `y`; not always finite."""
        if self.coefficients is None:
            return y
        try:
            with np.errstate(all="ignore"):
                found = as_array("coefficients(t, y)", self.coefficients(t.copy(), y.copy()))
        except (ValueError, TypeError, IndexError) as error:
            error.add_note(f"coefficients(t, y) got stacks: t of shape {t.shape}, y of {y.shape}")
            raise
        if found.ndim != 2 or len(found) != len(t):
            raise ValueError(
                f"coefficients(t, y) must have shape ({len(t)}, controls) for y of shape "
                f"{y.shape}; got {found.shape}"
            )
        if found.dtype.kind not in "biuf":
            raise ValueError(f"coefficients(t, y) must be real numbers; got {found.dtype}")
        return found.astype(float, copy=False)

    def steps(self, duration: float) -> int:
        """The number of equal steps, of eight Gauss nodes each, that resolve the responses."""
        poles = [largest(abs(np.linalg.eigvals(each.A))) for each in self.filters]
        if (turn := max(poles, default=0.0) * duration) > _FASTEST:
            raise DomainError(
                f"a response must have no pole beyond {_FASTEST:g} over the duration; got one at "
                f"{turn / duration:.3g}. Leave it out, or check the unit of time"
            )
        return min(math.ceil(turn / _POLE_TURN), _MOST_STEPS)

    def pace(self, duration: float) -> Pace:
        """The `Pace` of the map's own dependence on time, such as a carrier or a gate."""
        return pace_of(self.steady(duration), duration)

    def steady(self, duration: float) -> Callable[[Array], Array]:
        """The coefficients under constant signals, as a function of time that turns one radian."""
        signals = np.cos(np.arange(self.inputs) / 2) ** 2 / duration

        def delivered(t: Array) -> Array:
            return self.deliver(t, np.tile(signals, (len(t), 1)))

        turn = duration * largest(abs(delivered(np.linspace(0, duration, _PROBES))).mean(0))
        return lambda t: delivered(t) / (turn or 1.0)


def _as_response(matrices: Sequence[Any]) -> tuple[Array, Array, Array, float]:
    A, B, C, D = (as_numbers("a response", each) for each in matrices)
    r = B.size
    if D.size != 1 or A.shape != (r, r) or C.size != r:
        raise ValueError(
            f"a response must have one input and one output; got A, B, C and D of shapes "
            f"{A.shape}, {B.shape}, {C.shape} and {D.shape}"
        )
    poles = np.linalg.eigvals(A)
    if (poles.real > 1e-6 * abs(poles).max(initial=0.0)).any():
        raise ValueError(
            f"a response must be stable; got a pole at {poles[poles.real.argmax()]:.4g}"
        )
    return frozen(A), frozen(B.ravel()), frozen(C.ravel()), float(D.item())
