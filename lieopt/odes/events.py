"""The zeros of functions along a solution."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lieopt.support.arrays import EPS


class Event:
    """A user's function of t and y, with SciPy's attributes `terminal` and `direction`.

    Attributes:
        last: The number of the zero that ends the solution, counted from 1; or 0 if none does.
    """

    def __init__(self, name: str, function: Any, arguments: tuple[Any, ...]) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function of t and y; got {function!r:.60}")
        self.name, self.function, self.arguments = name, function, arguments
        self.direction = getattr(function, "direction", 0)
        terminal = getattr(function, "terminal", None) or 0
        if not isinstance(terminal, int | np.integer | np.bool_) or terminal < 0:
            raise ValueError(f"{name}.terminal must be a boolean or a count; got {terminal!r:.60}")
        self.last, self.value = int(terminal), math.nan
        self.times: list[float] = []
        self.points: list[Any] = []

    def __call__(self, t: float, y: Any) -> float:
        value = np.asarray(self.function(t, y, *self.arguments))
        if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
            raise ValueError(
                f"{self.name} must return one finite real number; got {value!r:.60} at t = {t:.9g}"
            )
        return float(value.item())

    def has_crossed(self, t: float, y: Any, is_first: bool) -> bool:
        """Whether the event has a zero in this step. Only the first step may begin with one."""
        before, self.value = self.value, self(t, y)
        if before == 0 and not is_first:
            return False
        rises, falls = before <= 0 <= self.value, before >= 0 >= self.value
        return before != self.value and (
            (rises and self.direction >= 0) or (falls and self.direction <= 0)
        )

    def zero(self, along: Callable[[float], Any], start: float, stop: float) -> float:
        """The time of the zero in a step. The value at `stop` is the step's, not `along`'s."""
        from scipy.optimize import brentq

        def value(t: float) -> float:
            return self.value if t == stop else self(t, along(t))

        return float(brentq(value, start, stop, xtol=4 * EPS * abs(stop - start), rtol=4 * EPS))


def as_events(events: Any, arguments: tuple[Any, ...]) -> list[Event]:
    if events is None:
        return []
    if callable(events) or not isinstance(events, Iterable):
        return [Event("events", events, arguments)]
    return [Event(f"events[{k}]", each, arguments) for k, each in enumerate(events)]
