"""Which column of a table holds the time, and the times in it."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from lieopt.files.names import words_of
from lieopt.files.tables import Table
from lieopt.support.arrays import Array

NANOSECOND = 1e-9
_SECONDS_PER = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milli(secs?|seconds?|s)": 1e-3,
    r"us|usecs?|micro(secs?|seconds?|s)": 1e-6,
    r"ns|nsecs?|nano(secs?|seconds?|s)": NANOSECOND,
}
_TIME = re.compile(rf"(t|ts|time|stamp|timestamp)({'|'.join(_SECONDS_PER)})?")
_EXACT_FLOATS = 2**53  # above this, floats skip whole numbers


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, the seconds in its unit if that is named, and a column of fractions."""

    column: int
    unit: float | None = None
    fraction: "TimeColumn | None" = None


def clocks_among(line: str, names: list[str]) -> list[TimeColumn]:
    """The columns named as times. A message's own stamp comes before ROS's time of receipt."""
    from_rostopic = line.startswith("%time,field")
    stamps, times = [], []
    for column, name in enumerate(names):
        words = words_of(name)
        unit = _unit(words)
        bare = [word for word in words if _unit([word]) is None]
        if _TIME.fullmatch("".join(words)) or (unit and not bare):
            times.append(TimeColumn(column, NANOSECOND if from_rostopic else unit))
        elif bare and bare[-1] in ("stamp", "timestamp", "time", "tv"):
            stamps.append(TimeColumn(column, NANOSECOND if from_rostopic else unit))
    own = [clock for clock in stamps if "stamp" in words_of(names[clock.column])]
    return own + times + [clock for clock in stamps if clock not in own]


def _unit(words: list[str]) -> float | None:
    """The seconds in the unit with which a name ends."""
    last = words[-1] if words else ""
    if (match := _TIME.fullmatch(last)) and last != "ts":
        last = match[2] or ""
    return next((size for name, size in _SECONDS_PER.items() if re.fullmatch(name, last)), None)


def running_clock(table: Table, clocks: list[TimeColumn]) -> TimeColumn:
    """The first of the `clocks` that is not 0 throughout, as an unset stamp would be."""
    if len(clocks) > 1:
        coarse, fine = sorted(clocks[:2], key=lambda clock: -(clock.unit or 1.0))
        if (coarse.unit or 1.0) == 1 > (fine.unit or 1.0):
            clocks = [*_joined(table, coarse, fine), *clocks]
    for clock in clocks:
        columns = [each.column for each in (clock, clock.fraction) if each is not None]
        if np.nan_to_num(table.values(columns)).any():
            return clock
    return clocks[0]


def _joined(table: Table, coarse: TimeColumn, fine: TimeColumn) -> list[TimeColumn]:
    """Two columns as seconds and a fraction; if each is a whole time, `fine` if it repeats less."""
    seconds, rest = (table.values([coarse.column, fine.column]) * [1.0, fine.unit]).T
    doubled = seconds.any() and (seconds == np.floor(rest)).all()
    if not (doubled or ((seconds % 1 > 0) | (rest > 1)).any()):
        return [TimeColumn(coarse.column, 1.0, fine)]
    return [fine] if len(np.unique(rest)) > len(np.unique(seconds)) else []


def read_times(table: Table, clock: TimeColumn, whole: bool) -> Array:
    """The times: int64 nanoseconds if they are `whole` or a float would round them; else floats."""
    times = table.numbers([clock.column])[:, 0]
    texts = [row[clock.column] for row in table.cells]
    if (fraction := clock.fraction) is not None:
        parts = table.numbers([fraction.column])[:, 0]
        if fraction.unit != NANOSECOND:
            return np.asarray(times + parts * fraction.unit)
        counts = (int(time) * 10**9 + round(part) for time, part in zip(times, parts, strict=True))
        return _nanoseconds(table, list(map(str, counts)))
    for row in np.flatnonzero(np.diff(times) == 0) + 1:
        if "E+" in texts[row]:  # a spreadsheet's spelling, in which it keeps six digits
            wanted = "a time with all its digits"
            raise table.error(row, wanted, f"{texts[row]} twice, as a spreadsheet rounds it")
    return _nanoseconds(table, texts) if whole or abs(times).max() >= _EXACT_FLOATS else times


def in_order(table: Table, times: Array, unit: float | None) -> Array:
    """A table's times, which must not go back: as `timedelta64` if whole, or else in seconds."""
    for row in np.flatnonzero(times[1:] < times[:-1])[:1] + 1:
        wanted = f"a time no earlier than the one before it, {times[row - 1]}"
        raise table.error(row, wanted, times[row])
    return times.astype("m8[ns]") if times.dtype.kind == "i" else times * (unit or 1.0)


def _nanoseconds(table: Table, texts: list[str]) -> Array:
    exact = [Decimal(text) for text in texts]
    for row, time in enumerate(exact):
        if time != int(time) or abs(int(time)) > np.iinfo(np.int64).max:
            raise table.error(row, "a time in whole nanoseconds, below 2⁶³", texts[row])
    return np.array([int(time) for time in exact], np.int64)
