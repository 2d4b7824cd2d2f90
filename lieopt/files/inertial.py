"""Reading the file of an inertial unit."""

import re
from typing import NamedTuple

import numpy as np

from lieopt.files.atomic import PathLike, as_path
from lieopt.files.headers import NANOSECOND, TimeColumn, clocks_among, ways_to_split, words_of
from lieopt.files.layouts import could_be_seconds
from lieopt.files.reading import read_times
from lieopt.files.tables import Table, read_table
from lieopt.support.arrays import Array

STANDARD_GRAVITY = 9.80665  # m/s²
_EUROC_WIDTH = 7
_PREFIX = r"(field|imu\d*|data|raw|sensor|body)*"
_GYROSCOPE = re.compile(
    _PREFIX
    + r"(w|wrss|g|gy|gyr|gyro|gyros|gyroscope|omega|(ang|angular|rot|rotation)?(vel|velocity"
    r"|rate)(?<!^vel)(?<!^velocity))(raw|body)?"
)
_ACCELEROMETER = re.compile(
    _PREFIX + r"(lin|linear|specific)?(a|arss|f|force|acc|accl|accel|acceleration|accelerometer)"
    r"(raw|body)?"
)
_DEGREES = re.compile(r"deg|dps|°", re.IGNORECASE)
_IN_G = re.compile(r"[\[(_ ](m?)g[\])]?$", re.IGNORECASE)


class Inertial(NamedTuple):
    """An inertial unit's samples, in order."""

    times: Array
    """Nanoseconds as `timedelta64`, or else seconds."""
    rates: Array
    """In rad/s."""
    forces: Array | None
    """In m/s², if the file has them."""


class _Columns(NamedTuple):
    clock: TimeColumn
    vectors: list[int]
    """The rates' three, and then any forces'."""
    units: list[float]


def read_inertial(path: PathLike, omit_nan: bool = False) -> Inertial:
    """Read EuRoC's seven columns, or those that a header names."""
    table = read_table(as_path("path", path), padded=omit_nan)
    clock, columns, units = _named(table) or _unnamed(table)
    if omit_nan and not (table := table.only(~table.missing(columns))).cells:
        raise ValueError(f"{path} must have a sample that is not missing; got none")
    values = table.numbers(columns) * units
    times = read_times(table, clock, whole=clock.unit == NANOSECOND and clock.fraction is None)
    for row in np.flatnonzero(times[1:] < times[:-1])[:1] + 1:
        raise table.error(row, f"a time no earlier than {times[row - 1]}", times[row])
    times = times.astype("m8[ns]") if times.dtype.kind == "i" else times * (clock.unit or 1.0)
    return Inertial(times, values[:, :3], values[:, 3:] if len(columns) > 3 else None)


def _named(table: Table) -> _Columns | None:
    for line in reversed(table.preamble):
        for names in ways_to_split(line, table):
            rates, forces = (_triple(names, kind, line) for kind in (_GYROSCOPE, _ACCELEROMETER))
            if len(names) != table.width or not (rates or forces):
                continue
            others = [column for column in range(table.width) if column not in rates + forces]
            clocks = [each for each in clocks_among(line, names) if each.column in others]
            if not rates or not (clocks or len(others) == 1):
                raise ValueError(
                    f"{table.path} must name the time and a gyroscope's three columns, as "
                    f"'t wx wy wz ax ay az' does; got {line[:120]!r}"
                )
            units = [np.pi / 180 if _DEGREES.search(names[column]) else 1.0 for column in rates]
            for match in (_IN_G.search(names[column]) for column in forces):
                units.append(STANDARD_GRAVITY * (1e-3 if match[1] else 1) if match else 1.0)
            return _Columns(clocks[0] if clocks else TimeColumn(others[0]), rates + forces, units)
    return None


def _triple(names: list[str], quantity: re.Pattern[str], line: str) -> list[int]:
    """The columns of its x, y and z; none if the names do not mention it."""
    found = []
    for column, name in enumerate(names):
        words = words_of(re.sub(r"[\[(][^\])]{2,}[\])]|[\[(]g[\])]", "", name))
        stems = {"".join(words[:k]) + word[:-1]: word[-1] for k, word in enumerate(words)}
        if words[1:] and words[0] in "xyz":
            stems = {"".join(words[1:]): words[0]}
        found += [
            (a, column) for stem, a in stems.items() if a in "xyz" and quantity.fullmatch(stem)
        ]
    if found and [axis for axis, _ in sorted(found)] != list("xyz"):
        named = ", ".join(names[column] for _, column in found)
        raise ValueError(f"a header must name x, y and z once; got {named} in {line[:120]!r}")
    return [column for _, column in sorted(found)]


def _unnamed(table: Table) -> _Columns:
    """Only nanoseconds mark a file as EuRoC's; others often put the accelerometer first."""
    if table.width != _EUROC_WIDTH or could_be_seconds(table.numbers([0])[:, 0]):
        raise ValueError(
            f"{table.path} must have a header such as 't wx wy wz ax ay az', or EuRoC's "
            f"{_EUROC_WIDTH} columns with nanoseconds first; got {table.width} columns without one"
        )
    return _Columns(TimeColumn(0, NANOSECOND), list(range(1, _EUROC_WIDTH)), [1.0] * 6)
