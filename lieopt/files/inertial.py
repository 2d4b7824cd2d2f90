"""Reading the file of an inertial unit."""

import re
from typing import NamedTuple

import numpy as np

from lieopt.files.bags import INERTIAL, table_of
from lieopt.files.clocks import (
    NANOSECOND,
    TimeColumn,
    clocks_among,
    in_order,
    read_times,
    running_clock,
)
from lieopt.files.layouts import could_be_seconds
from lieopt.files.names import Groups, complete, groups_of, numbered, only, ways_to_split, words_of
from lieopt.files.paths import PathLike
from lieopt.files.tables import Table
from lieopt.support.arrays import Array

STANDARD_GRAVITY = 9.80665  # m/s²
_EUROC_WIDTH = 7
_EXAMPLE = "'t wx wy wz ax ay az'"
_PREFIX = r"(field|imu\d*|data|raw|sensor|body)*"
_QUALIFIER = r"(raw|body|b|imu|(un)?cal(ib|ibrated)?|filt(ered)?|meas(ured)?)*"
_PER_SECOND = r"(p|per)?(s|sec|second)"
_NO_SENSOR = re.compile(  # vectors that loggers write beside the two sensors'
    r"mag|compass|pos|vel|euler|angle|orient|rot|quat|grav|bias|offset|cov|var|std|sigma|err|clip"
    r"|^([hmbpqv]|[mb]?[uv]t)?$"
)


class _Sensor(NamedTuple):
    """The patterns of a sensor's names, and for each of its units the size in rad/s or m/s²."""

    name: str
    stems: str
    units: dict[str, float]

    def size(self, stem: tuple[str, ...]) -> float | None:
        """The size of the stem's unit, or `None` if the stem does not name this sensor."""
        for unit, size in {"": 1.0, **self.units}.items():
            pattern = rf"{_PREFIX}({self.stems})\d?{_QUALIFIER}({unit}){_QUALIFIER}"
            if re.fullmatch(pattern, "".join(stem)):
                return size
        return None


_GYROSCOPE = _Sensor(
    "gyroscope",
    r"w|wrss|g|gy|gyr|gyro|gyros|gyroscope|omega|rate|(ang|angular|rot|rotation)(vel|velocity|rate)",
    {
        rf"{prefix}({angle})({_PER_SECOND}1?)?": share * size
        for prefix, share in [("", 1.0), ("(m|milli)", 1e-3)]
        for angle, size in [("rad|radians?", 1.0), ("deg|degrees?|dps", np.pi / 180)]
    }
    | {"rpm": np.pi / 30},
)
_ACCELEROMETER = _Sensor(
    "accelerometer",
    r"(lin|linear|specific)?(a|arss|f|force|acc|accl|accel|acceleration|accelerometer)",
    {
        rf"{length}{_PER_SECOND}(2|s|sq)": size
        for length, size in [("m", 1.0), ("cm", 1e-2), ("mm", 1e-3), ("ft", 0.3048)]
    }
    | {"g": STANDARD_GRAVITY, "(m|milli)g": 1e-3 * STANDARD_GRAVITY},
)
_KALIBR = _ACCELEROMETER._replace(stems="alpha")  # elsewhere alpha is an angular acceleration


class Inertial(NamedTuple):
    """An inertial unit's samples, in order."""

    times: Array
    """Nanoseconds as `timedelta64`, or else seconds."""
    rates: Array
    """The gyroscope's angular velocities, in rad/s."""
    forces: Array | None
    """The accelerometer's specific forces in m/s², if the file has them."""


class _Vector(NamedTuple):
    """A sensor's three columns, the size of their unit, and the rows in which it gave nothing."""

    columns: list[int]
    unit: float = 1.0
    silent: Array = np.zeros(1, bool)


def read_inertial(path: PathLike, omit_nan: bool = False, topic: str | None = None) -> Inertial:
    """Read EuRoC's seven columns, or those that a header names, or a topic of a bag."""
    table = table_of(path, topic, INERTIAL, "--imu-topic", padded=omit_nan)
    clock, vectors = _named(table) or _unnamed(table)
    columns = [column for vector in vectors for column in vector.columns]
    silent = np.any([np.resize(vector.silent, len(table.cells)) for vector in vectors], axis=0)
    if omit_nan and not (table := table.only(~(silent | table.missing(columns)))).cells:
        raise ValueError(f"{path} must have a sample that is not missing; got none")
    for row in np.flatnonzero(silent & (not omit_nan))[:1]:
        raise table.error(row, "a sample of each sensor", "a covariance of -1, which marks none")
    rates, *forces = (table.numbers(vector.columns) * vector.unit for vector in vectors)
    times = read_times(table, clock, whole=clock.unit == NANOSECOND)
    return Inertial(in_order(table, times, clock.unit), rates, forces[0] if forces else None)


def _named(table: Table) -> tuple[TimeColumn, list[_Vector]] | None:
    """The time and the sensors by the last header that names them; `None` without a header."""
    headers = [
        (line, names, groups_of([words_of(name) for name in names]))
        for line in reversed(table.preamble)
        for names in ways_to_split(line, table)
        if len(names) == table.width
    ]
    for line, names, groups in headers:
        rates = _vector(table, _GYROSCOPE, groups, line)
        if rates is None or rates.silent.all():
            continue
        forces = _vector(table, _ACCELEROMETER, groups, line)
        forces = forces or _vector(table, _KALIBR, groups, line)
        if forces is None:
            _require_known_vectors(table, groups, line)
        used = rates.columns + (forces.columns if forces else [])
        others = [column for column in range(table.width) if column not in used]
        clocks = [each for each in clocks_among(line, names) if each.column in others]
        if clocks or len(others) == 1:
            vectors = [rates] if forces is None or forces.silent.all() else [rates, forces]
            return running_clock(table, clocks or [TimeColumn(others[0])]), vectors
    for line, names, groups in headers:
        if _triples(groups) or clocks_among(line, names):
            raise ValueError(
                f"{table.path} must have a header that names the time and a gyroscope's three "
                f"columns, as {_EXAMPLE} does, in a known unit such as rad/s or deg/s and with a "
                f"covariance other than -1; got {line[:120]!r}"
            )
    return None


def _triples(groups: Groups) -> dict[tuple[str, ...], list[int]]:
    return complete(groups, "xyz") | numbered(groups)


def _vector(table: Table, sensor: _Sensor, groups: Groups, line: str) -> _Vector | None:
    triples = _triples(groups)
    for stem, parts in groups.items():
        if stem not in triples and len(dict(parts).keys() & set("xyz")) > 1 and sensor.size(stem):
            raise ValueError(
                f"a header must name the {sensor.name}'s x, y and z once, in one unit; "
                f"got {line[:120]!r}"
            )
    found = {stem: columns for stem, columns in triples.items() if sensor.size(stem)}
    if (own := only(found, sensor.name, line)) is None:
        return None
    vector = _Vector(found[own], sensor.size(own) or 1.0)
    # ROS marks a quantity that was not measured by −1 as the first entry of its covariance.
    if (first := dict(groups.get((*own, "covariance"), ())).get("0")) is not None:
        return vector._replace(silent=table.values([first])[:, 0] == -1)
    return vector


def _require_known_vectors(table: Table, groups: Groups, line: str) -> None:
    """Refuse an unknown vector, since it may be an accelerometer under another name or unit."""
    for stem in _triples(groups):
        if not (_GYROSCOPE.size(stem) or _NO_SENSOR.search("".join(stem))):
            raise ValueError(
                f"{table.path} must name an accelerometer as {_EXAMPLE} does, in a known unit such "
                f"as m/s^2 or g; got the unknown vector {'_'.join(stem)!r} in {line[:120]!r}. "
                "Rename its columns, or remove them"
            )


def _unnamed(table: Table) -> tuple[TimeColumn, list[_Vector]]:
    """EuRoC's columns, if times are in nanoseconds. Others often put the accelerometer first."""
    if table.width != _EUROC_WIDTH or could_be_seconds(table.numbers([0])[:, 0]):
        raise ValueError(
            f"{table.path} must have a header such as {_EXAMPLE}, or EuRoC's "
            f"{_EUROC_WIDTH} columns with nanoseconds first; got {table.width} columns without one"
        )
    return TimeColumn(0, NANOSECOND), [_Vector([1, 2, 3]), _Vector([4, 5, 6])]
