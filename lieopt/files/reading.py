"""Reading a trajectory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lieopt.files.bags import POSES, is_bag, table_of
from lieopt.files.clocks import TimeColumn, read_times
from lieopt.files.layouts import as_format, layout_of, rotation_defects
from lieopt.files.paths import PathLike, as_path
from lieopt.files.tables import Table, read_table
from lieopt.groups.rigid import homogeneous
from lieopt.support.arrays import Array
from lieopt.support.checks import ROUNDED


class Recording(NamedTuple):
    """A file's poses, and what else it showed."""

    times: Array
    poses: Array
    format: str
    """The format that was named, or else the one nearest to the file's columns."""
    table: Table
    timetable: Table
    """The table that has the times."""
    unit: float | None
    """The seconds in the unit of times that are floats; `None` if they are only a count."""


def read_poses(
    path: PathLike,
    format: str | None = None,
    *,
    times: PathLike | None = None,
    nan_policy: str = "raise",
    topic: str | None = None,
) -> tuple[Array, Array]:
    """Read a trajectory in the format of the TUM, EuRoC or KITTI data set, or from a bag.

    Args:
        path: A text file. Titles, a header, comments, blank lines, any usual separator and
            decimal commas are all understood. With the extra `ros` it may also be a ROS 1 or ROS 2
            bag, or an MCAP file.
        format: `"tum"`, `"euroc"` or `"kitti"`. By default it is told from the file: by
            the names in its header, or else by its numbers.
        times: For KITTI, the file with one time for each pose. Without it they are 0, 1, 2, …
        nan_policy: `"raise"`; or `"omit"`, under which a row with a NaN, an empty cell or only
            zeros for its rotation gives a pose of NaNs, which `spline` can omit in turn.
        topic: The topic of a bag to read, if several hold poses.

    Returns:
        The times `(m,)` in the file's unit, and the poses `(m, 4, 4)`, both in the file's order.
        Nanoseconds are int64, and seconds are floats. A bag's times are its headers' stamps in
        nanoseconds, and its poses are in their order.

    Raises:
        ValueError: If a line is not a pose, or the order of the quaternions cannot be told.
    """
    return read_recording(path, format, times, nan_policy, "nan_policy='omit'", topic)[:2]


def read_recording(
    path: PathLike,
    format: str | None,
    times: PathLike | None,
    nan_policy: str,
    remedy: str,
    topic: str | None = None,
) -> Recording:
    """Read a file's poses, with their lines and unit. Errors on missing poses suggest `remedy`."""
    format = None if format is None else as_format(format)
    if not isinstance(nan_policy, str) or nan_policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be 'raise' or 'omit'; got {nan_policy!r:.60}")
    if is_bag(path) and not (format is None and times is None):
        raise ValueError(f"format and times must be None, since {path} is a bag")
    table = table_of(path, topic, POSES, "topic", padded=nan_policy == "omit")
    layout = layout_of(table, format)
    absent = table.missing(layout.position + layout.rotation)
    present = table.only(~absent)
    if absent.any() and nan_policy == "raise":
        try:
            table.numbers(layout.position + layout.rotation)
        except ValueError as error:
            raise ValueError(f"{error}. To bridge missing poses, pass {remedy}") from None
    if nan_policy == "omit" and present.cells:  # trackers write zeros when they lose a body
        absent[~absent] = ~present.numbers(layout.rotation).any(1)
        present = table.only(~absent)
    if not present.cells:
        raise ValueError(f"{path} must have a pose that is not missing; got none")
    if layout.last_row:
        _require_last_row(present, layout.last_row)
    poses = np.full((len(absent), 4, 4), np.nan)
    poses[~absent] = homogeneous(
        _rotations(present, layout.rotation, remedy), present.numbers(layout.position)
    )
    if layout.clock is not None:
        if times is not None:
            raise ValueError(f"times must be None, since {path} has its own; got {times!r:.60}")
        stamps = read_times(table, layout.clock, layout.whole)
        nearest = "euroc" if stamps.dtype.kind == "i" and not layout.clock.fraction else "tum"
        nearest = "bag" if is_bag(path) else nearest
        return Recording(stamps, poses, format or nearest, table, table, layout.clock.unit or 1.0)
    nearest = "kitti" if len(layout.rotation) == 9 else "tum"
    if times is None:
        return Recording(np.arange(len(poses), dtype=float), poses, nearest, table, table, None)
    clock = read_table(as_path("times", times))
    if (len(clock.cells), clock.width) != (len(poses), 1):
        raise ValueError(
            f"times must name a file with one time on each of {len(poses)} lines; "
            f"got {len(clock.cells)} lines of {clock.width} in {times}"
        )
    return Recording(read_times(clock, TimeColumn(0), False), poses, nearest, table, clock, 1.0)


def _require_last_row(table: Table, columns: list[int]) -> None:
    values = table.numbers(columns)
    for row in np.flatnonzero(abs(values - [0, 0, 0, 1]).max(1) > ROUNDED)[:1]:
        wanted = f"0 0 0 1{table.where(columns)}, a pose's last row"
        raise table.error(row, wanted, " ".join(f"{value:g}" for value in values[row]))


def _rotations(table: Table, columns: list[int], remedy: str) -> Array:
    from scipy.spatial.transform import Rotation

    values = table.numbers(columns)
    if is_matrix := len(columns) == 9:
        sizes = defects = rotation_defects(values.reshape(-1, 3, 3))
    else:
        defects = abs((sizes := np.hypot.reduce(values, axis=1)) - 1)
    for row in np.flatnonzero(~(defects <= ROUNDED))[:1]:
        wanted, size = ("a rotation", "a defect") if is_matrix else ("a unit quaternion", "a norm")
        hint = "" if values[row].any() else f". To bridge missing poses, pass {remedy}"
        raise table.error(row, wanted + table.where(columns), f"{size} of {sizes[row]:.3g}{hint}")
    return values.reshape(-1, 3, 3) if is_matrix else Rotation.from_quat(values).as_matrix()
