"""The targets' times as unknowns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import as_array, as_numbers, require_kind, set_fields

# A least duration has only three digits, so `tol` may rise by this factor, up to this value.
_LOOSER, _FOR_DURATION = 10, 1e-5


@dataclass(frozen=True, eq=False)
class Timing:
    """Which of a problem's times are to be chosen, for its `timing`.

    Time 0 is fixed, and a term's instants keep their places between the targets. The solution's
    `problem` has the times that were chosen.

    Attributes:
        time_cost: λ > 0 stretches all times, and adds λ times the last to the cost. With infinity
            the cost is the least duration that the inequalities allow, to 0.1 %.
        free_times: Whether the inner times move too, keeping their order.
        aimed: The part of the problem's `start` that aims at the first target, and so is inversely
            proportional to its time, `(m,)`.
    """

    time_cost: float | None = None
    free_times: bool = False
    aimed: Array | None = None

    def __post_init__(self) -> None:
        if self.time_cost is not None:
            price = as_array("time_cost", self.time_cost)
            if price.dtype.kind not in "iuf":
                raise TypeError(f"time_cost must be a real number; got {self.time_cost!r:.60}")
            if price.ndim or not price > 0:
                raise ValueError(f"time_cost must be one number above 0; got {self.time_cost}")
            set_fields(self, time_cost=float(price))
        if not isinstance(self.free_times, bool | np.bool_):
            raise TypeError(f"free_times must be True or False; got {self.free_times!r:.60}")
        if self.aimed is not None:
            set_fields(self, aimed=frozen(as_numbers("aimed", self.aimed)))


def as_timing(timing: Any, times: Array, start: Any) -> Timing | None:
    """A problem's `timing`, checked; `None` if it leaves no time free."""
    if timing is None:
        return None
    require_kind("timing", timing, Timing, "Timing(time_cost=1.0)")
    if timing.aimed is not None and np.shape(start) != timing.aimed.shape:
        raise ValueError(f"timing.aimed must be part of a given start; got start={start!r:.60}")
    inner = timing.free_times and len(np.union1d(0.0, times)) > 2
    return Timing(timing.time_cost, inner, timing.aimed) if inner or timing.time_cost else None


def working_tol(timing: Timing | None, tol: float) -> float:
    """The tolerance to which a solve works, when it is asked for `tol`."""
    if timing is None or timing.time_cost != np.inf:
        return tol
    return max(tol, min(_LOOSER * tol, _FOR_DURATION))
