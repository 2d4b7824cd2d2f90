"""Which column of a pose file holds what: by its header, or else by its numbers."""

from dataclasses import dataclass, field

import numpy as np

from lieopt.files.clocks import NANOSECOND, TimeColumn, running_clock
from lieopt.files.headers import Header, read_header
from lieopt.files.tables import Table
from lieopt.support.arrays import Array
from lieopt.support.checks import ROUNDED

_MOST_SECONDS = 1e11  # Unix time reaches this in the year 5138
_LONGEST_STEP = 1e5  # as seconds this step is over a day; as nanoseconds it is the step at 10 kHz
_EUROC_WIDTH = 17  # EuRoC's columns: the time, the pose, a velocity and two biases
_MATRIX_WIDTHS = (12, 13, 16, 17)
FORMATS = {"tum": "8 columns", "euroc": "8 columns or more", "kitti": "12 columns, 13, 16 or 17"}
"""For each format, its number of columns in words."""


@dataclass(frozen=True)
class Layout:
    """The columns of a pose file. A quaternion's are in the order xyzw, a matrix's row by row.

    Attributes:
        last_row: The columns of a 4×4 pose's last row, which must hold 0 0 0 1.
        whole: Whether the times are whole nanoseconds.
    """

    clock: TimeColumn | None
    position: list[int]
    rotation: list[int]
    last_row: list[int] = field(default_factory=list)
    whole: bool = False


def _usual(format: str, columns: list[int]) -> Layout:
    """A format's layout within the `columns`. An odd number of KITTI's begin with a time."""
    if format == "tum":
        return Layout(TimeColumn(columns[0]), columns[1:4], columns[4:8])
    if format == "euroc":
        clock = TimeColumn(columns[0], NANOSECOND)
        return Layout(clock, columns[1:4], [*columns[5:8], columns[4]], whole=True)
    entries = np.reshape(columns[len(columns) % 2 :], (-1, 4))
    return Layout(
        TimeColumn(columns[0]) if len(columns) % 2 else None,
        entries[:3, 3].tolist(),
        entries[:3, :3].ravel().tolist(),
        entries[3:].ravel().tolist(),
    )


def as_format(format: str) -> str:
    """A checked name of a format."""
    if not isinstance(format, str) or format not in FORMATS:
        raise ValueError(f"format must be 'tum', 'euroc' or 'kitti'; got {format!r:.60}")
    return format


def could_be_seconds(times: Array) -> bool:
    """False for times that are more likely counted in a finer unit."""
    steps = np.diff(times.astype(float))
    sparse = len(steps) and (times % 1 == 0).all() and np.median(steps) >= _LONGEST_STEP
    return not (sparse or abs(times.astype(float)).max() >= _MOST_SECONDS)


def rotation_defects(matrices: Array) -> Array:
    """How far each 3×3 matrix is from a rotation. A reflection is off by 2."""
    with np.errstate(all="ignore"):
        stretch = abs(matrices.mT @ matrices - np.eye(3)).max((1, 2))
        return np.asarray(np.maximum(stretch, abs(np.linalg.det(matrices) - 1)))


def layout_of(table: Table, format: str | None) -> Layout:
    """The header's layout if it names the whole pose; otherwise one that does not contradict it."""
    header = read_header(table)
    if header and header.width == table.width and header.position and header.rotation:
        return _named(table, header, format)
    columns = table.filled_columns()
    if table.width == _EUROC_WIDTH and columns[:8] == list(range(8)):  # the rest is ignored
        columns = list(range(table.width))
    layout = _usual(_format_of(table, columns, header, format), columns)
    if header and not _agrees(header, layout, table):
        wanted = "name each part of the pose once, or agree with"
        raise ValueError(
            f"the header of {table.path} must {wanted} the columns of {format or 'a known format'};"
            f" got {header.line[:120]!r} above {table.width} columns"
        )
    return layout


def _named(table: Table, header: Header, format: str | None) -> Layout:
    clock = _clock(table, header, format)
    rotation, unit = header.rotation, None if clock is None else clock.unit
    own = "kitti" if len(rotation) == 9 else "euroc" if rotation[3] < rotation[0] else "tum"
    if format not in (None, own) or (format == "euroc" and unit not in (None, NANOSECOND)):
        raise ValueError(
            f"format must agree with the header of {table.path}, {header.line[:120]!r}, "
            f"or be None; got {format!r}"
        )
    whole = unit == NANOSECOND if format is None else format == "euroc"
    return Layout(clock, header.position, rotation, whole=whole)


def _clock(table: Table, header: Header, format: str | None) -> TimeColumn | None:
    """The first named time that is not all 0; or else the only column outside the pose."""
    if header.clocks:
        return running_clock(table, header.clocks)
    others = [c for c in table.filled_columns() if c not in header.position + header.rotation]
    if len(header.rotation) == 9 and np.array_equal(table.values(others)[0], [0, 0, 0, 1]):
        others = []
    if len(others) > 1 and not (format and others[0] == 0):
        raise ValueError(
            f"the header of {table.path} must name the time, as 'time' or 'timestamp' does; "
            f"got {header.line[:120]!r}"
        )
    return TimeColumn(others[0]) if others else None


def _format_of(table: Table, columns: list[int], header: Header | None, format: str | None) -> str:
    """The format that the numbers in the `columns` fit."""
    width = len(columns)
    if format is not None:
        fits = {"tum": width == 8, "euroc": width >= 8, "kitti": width in _MATRIX_WIDTHS}
        if not fits[format]:
            raise table.error(0, f"{FORMATS[format]} for the format {format!r}", width)
        return format
    if width == _EUROC_WIDTH and not _holds_matrices(table, _usual("kitti", columns)):
        return "euroc"
    if width in _MATRIX_WIDTHS:
        return "kitti"
    if width != 8:
        wanted = (
            "8 columns (TUM), 8 or 17 (EuRoC), those of a 3×4 or 4×4 matrix (KITTI), or a header "
            "that names each"
        )
        raise table.error(0, wanted, width)
    mentioned = header is not None and header.mentions_rotation
    if header and mentioned and header.rotation != columns[4:]:
        doubt = f"its header, {header.line[:120]!r}, does not name each column as qx, qy, qz, qw do"
    elif not mentioned and not could_be_seconds(table.numbers(columns[:1])[:, 0]):
        doubt = "it has no header, and times in nanoseconds come with either order"
    else:
        return "tum"
    raise ValueError(
        f"the order of the quaternions in {table.path} cannot be told: {doubt}. "
        "Pass format='tum' for x y z w, or format='euroc' for w x y z"
    )


def _holds_matrices(table: Table, layout: Layout) -> bool:
    """Whether most rows hold a rotation block or 0 0 0 1. Such rows could pass for EuRoC's."""
    blocks = table.values(layout.rotation).reshape(-1, 3, 3)
    orthonormal = abs(blocks.mT @ blocks - np.eye(3)).max((1, 2)) <= ROUNDED
    closed = (table.values(layout.last_row) == [0, 0, 0, 1]).all(1)
    present = np.nan_to_num(blocks).any((1, 2))
    return bool(2 * (orthonormal | closed).sum() > present.sum())


def _agrees(header: Header, layout: Layout, table: Table) -> bool:
    """Whether the parts that a header does name lie where the layout has them."""
    if header.width != table.width:  # only the order within the quaternion can be compared
        if len(header.rotation) != 4:
            return True
        return np.array_equal(np.argsort(header.rotation), np.argsort(layout.rotation))
    times = [clock.column for clock in header.clocks]
    return (
        header.position in ([], layout.position)
        and header.rotation in ([], layout.rotation)
        and (not times or (layout.clock is not None and layout.clock.column in times))
    )
