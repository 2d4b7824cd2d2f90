"""Writing a trajectory."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.files.layouts import as_format, could_be_seconds, rotation_defects
from lieopt.files.paths import PathLike, replacing
from lieopt.groups.orthogonal import SO
from lieopt.support.arrays import Array
from lieopt.support.checks import ROUNDED, as_numbers, require
from lieopt.support.clock import Clock

_NAMES = {
    "tum": "# timestamp,tx,ty,tz,qx,qy,qz,qw",
    "euroc": "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],"
    "q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []",
}
_UNIX_NANOSECONDS = 10**17  # the year 1973; in a coarser unit it is thousands of years away
_POWERS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "fs": -15, "as": -18}


def write_poses(path: PathLike, times: ArrayLike | None, poses: Any, format: str = "tum") -> None:
    """Write a trajectory with all its digits. The file is replaced whole or not at all.

    Args:
        path: Where to write.
        times: In order, `(m,)`: floats in seconds, `datetime64` or `timedelta64`. Integers are
            nanoseconds for EuRoC; for TUM they are seconds, unless they are Unix nanoseconds.
            KITTI keeps no times, so there they may be `None`.
        poses: `(m, 4, 4)` or `(m, 3, 4)`, or a SciPy `RigidTransform`.
        format: `"tum"`, `"euroc"` or `"kitti"`.
    """
    write_table(path, times, poses, as_format(format), {})


def write_table(
    path: PathLike, times: ArrayLike | None, poses: Any, format: str, further: dict[str, Array]
) -> None:
    """Write a trajectory in a checked `format`, with the named `further` columns after the pose."""
    matrices = _as_poses(poses)
    stamps = np.arange(len(matrices)) if times is None and format == "kitti" else times
    stamps = Clock.read(stamps)[1]
    if len(stamps) != len(matrices):
        raise ValueError(f"times must be one for each of {len(matrices)} poses; got {len(stamps)}")
    numbers = np.column_stack([_columns(matrices, format), *further.values()])
    rows = [list(map(repr, row)) for row in numbers.tolist()]
    if format != "kitti":
        texts = _nanoseconds(stamps) if format == "euroc" else _seconds(stamps)
        rows = [[text, *row] for text, row in zip(texts, rows, strict=True)]
    separator = "," if format == "euroc" else " "
    with replacing(path) as file:
        if format in _NAMES:
            file.write(f"{separator.join([*_NAMES[format].split(','), *further])}\n".encode())
        file.writelines(f"{separator.join(row)}\n".encode() for row in rows)


def _as_poses(poses: Any) -> Array:
    matrices = as_numbers("poses", poses.as_matrix() if hasattr(poses, "as_matrix") else poses)
    if matrices.shape[1:] not in ((4, 4), (3, 4)) or not len(matrices):
        raise ValueError(f"poses must have shape (m, 4, 4) or (m, 3, 4); got {matrices.shape}")
    last_row = abs(matrices[:, 3:] - [0, 0, 0, 1]).max((1, 2), initial=0)
    defects = np.maximum(rotation_defects(matrices[:, :3, :3]), last_row)
    require("poses", defects <= ROUNDED, "a rigid motion", defects, "a defect of ")
    return np.concatenate([SO(3).project(matrices[:, :3, :3]), matrices[:, :3, 3:]], axis=2)


def _columns(matrices: Array, format: str) -> Array:
    from scipy.spatial.transform import Rotation

    if format == "kitti":
        return matrices.reshape(-1, 12)
    quaternions = Rotation.from_matrix(matrices[:, :, :3]).as_quat(scalar_first=format == "euroc")
    # Neighbours get like signs, for the tools that interpolate or plot the components.
    flips = np.where(np.vecdot(quaternions[1:], quaternions[:-1]) < 0, -1, 1)
    quaternions[1:] *= np.cumprod(flips)[:, None]
    return np.hstack([matrices[:, :, 3], quaternions])


def _seconds(stamps: Array) -> list[str]:
    unix = stamps.dtype.kind in "iu" and stamps.min() >= _UNIX_NANOSECONDS
    if stamps.dtype.kind in "iu" and not (unix or could_be_seconds(stamps)):
        raise ValueError(
            "times must show their unit, as floats in seconds or as timedelta64 do; "
            f"got integers from {stamps[0]} to {stamps[-1]}"
        )
    return [f"{time:f}" for time in _exact_seconds(stamps, "ns" if unix else "s")]


def _nanoseconds(stamps: Array) -> list[str]:
    counts = [round(Fraction(time) * 10**9) for time in _exact_seconds(stamps, "ns")]
    fits = np.array([abs(count) <= np.iinfo(np.int64).max for count in counts])
    require("times", fits, "within 292 years of 0; floats count in seconds", stamps)
    return list(map(str, counts))


def _exact_seconds(stamps: Array, integer_unit: str) -> list[Decimal]:
    if stamps.dtype.kind == "f":
        return [Decimal(repr(time)) for time in stamps.tolist()]
    if stamps.dtype.kind in "mM":
        integer_unit = np.datetime_data(stamps.dtype)[0]
        stamps = stamps.astype(np.int64)
    return [Decimal(f"{count}e{_POWERS[integer_unit]}") for count in stamps.tolist()]
