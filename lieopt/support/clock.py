"""Times as users give them, turned into offsets from the first without losing a digit."""

from dataclasses import dataclass
from datetime import UTC
from typing import Any, Self

import numpy as np

from lieopt.support.arrays import EPS, Array, frozen
from lieopt.support.checks import as_array, as_numbers, require


@dataclass(frozen=True, eq=False)
class Clock:
    """The time range of a curve, and the conversion of times to offsets. Dates count in seconds."""

    first: Array
    last: Array

    @classmethod
    def read(cls, times: object, origin: float | None = None) -> tuple[Self, Array, Array]:
        """Check `times`; return their clock, a copy of them, and their offsets."""
        stamps = _as_stamps("times", times)
        if stamps.ndim != 1 or not len(stamps):
            raise ValueError(f"times must be a list of one or more; got shape {stamps.shape}")
        ordered = np.append(True, stamps[1:] >= stamps[:-1])
        require("times", ordered, "no earlier than the time before it", stamps)
        if origin is not None and stamps.dtype.kind in "mM":
            raise TypeError(f"times must be numbers, counted from {origin}; got {stamps.dtype}")
        clock = cls(np.array(stamps[0] if origin is None else origin), np.array(stamps[-1]))
        return clock, frozen(stamps), clock._since_first(stamps)

    def offsets(self, t: object, extrapolate: bool = False, name: str = "t") -> Array:
        """The offset of each `t` from the first time. Unless extrapolating, it must be in range."""
        stamps = _as_stamps(name, t)
        offsets = self._since_first(stamps, name)
        if extrapolate:
            return offsets
        span = float(self._since_first(self.last))
        slack = 1e-12 * span
        if stamps.dtype.kind == "f":
            slack += 4 * EPS * max(abs(float(self.first)), abs(float(self.last)))
        inside = (offsets >= -slack) & (offsets <= span + slack)
        wanted = f"between {self.first} and {self.last}" + ", unless extrapolate=True" * (
            name == "t"
        )
        require(name, inside, wanted, stamps)
        return np.asarray(np.clip(offsets, 0.0, span))

    def stamps(self, offsets: Array) -> Array:
        """The times at `offsets`: dates to the nanosecond, or integers if floats are coarser."""
        if self.first.dtype.kind in "mM":
            return frozen(self.first + np.round(1e9 * offsets).astype("m8[ns]"))
        if self.first.dtype.kind in "iu" and np.spacing(abs(float(self.first))) > 1:
            return frozen(self.first + np.round(offsets).astype(self.first.dtype))
        return frozen(self.first + offsets)

    def _since_first(self, stamps: Array, name: str = "t") -> Array:
        if not stamps.size:
            return np.zeros(stamps.shape)
        kinds = {stamps.dtype.kind, self.first.dtype.kind}
        if kinds & set("mM") and len(kinds) > 1:
            raise TypeError(
                f"{name} must be of the same kind as times, {self.first.dtype}; got {stamps.dtype}"
            )
        (high, low), (first_high, first_low) = _split(stamps), _split(self.first)
        return np.asarray((high - first_high) + (low - first_low))


def _split(stamps: Array) -> tuple[Array, Array]:
    """Each time as a sum of two floats, since one would lose the digits of a large integer."""
    if stamps.dtype.kind == "f":
        return stamps, np.zeros(())
    if stamps.dtype.kind in "mM":
        seconds = stamps.astype(f"{stamps.dtype.kind}8[s]")
        return seconds.astype(float), (stamps - seconds) / np.timedelta64(1, "s")
    low = stamps % 2048
    return (stamps - low).astype(float), low.astype(float)


def _as_stamps(name: str, value: object) -> Array:
    stamps = as_array(name, value)
    if stamps.dtype.kind == "O" and stamps.size and hasattr(stamps.flat[0], "year"):
        value = list(map(_in_utc, stamps.flat))
        stamps = np.array(value, "datetime64").reshape(stamps.shape)
    if stamps.dtype.kind in "mM":
        require(name, ~np.isnat(stamps), "a time", stamps)
        if stamps.dtype.kind == "M" and isinstance(value, list | tuple):
            # NumPy gives a list its finest unit, and wraps round the dates that do not fit in that.
            seconds = np.array(value, "M8[s]").reshape(stamps.shape)
            wanted = f"within the range of {stamps.dtype}, the finest unit in the list"
            require(name, seconds == stamps.astype("M8[s]"), wanted, seconds)
        unit, _ = np.datetime_data(np.result_type(stamps.dtype, f"{stamps.dtype.kind}8[s]"))
        return stamps.astype(f"{stamps.dtype.kind}8[{unit}]")
    if stamps.dtype.kind in "iu":
        return stamps.astype(f"{stamps.dtype.kind}8")
    return as_numbers(name, stamps)


def _in_utc(date: Any) -> Any:
    """A Python or pandas date in UTC, in a form that NumPy converts without losing digits."""
    if getattr(date, "tzinfo", None):
        date = date.astimezone(UTC).replace(tzinfo=None)
    return getattr(date, "asm8", date)
