"""A topic of a ROS 1 or ROS 2 bag or an MCAP file as a table, through the `rosbags` package."""

import os
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from lieopt.files.paths import PathLike, as_path
from lieopt.files.tables import Table, read_table
from lieopt.support.checks import optional

_SUFFIXES = (".bag", ".mcap", ".db3")


def _pose(position: str, rotation: str) -> list[str]:
    return [f"{position}.{axis}" for axis in "xyz"] + [f"{rotation}.{axis}" for axis in "xyzw"]


POSES = {
    "geometry_msgs/msg/PoseStamped": _pose("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose(
        "pose.pose.position", "pose.pose.orientation"
    ),
    "geometry_msgs/msg/TransformStamped": _pose("transform.translation", "transform.rotation"),
    "nav_msgs/msg/Odometry": _pose("pose.pose.position", "pose.pose.orientation"),
}
"""For each type of message that holds a pose, the fields that are read."""
INERTIAL = {
    "sensor_msgs/msg/Imu": [
        sensor + field
        for sensor in ("angular_velocity", "linear_acceleration")
        for field in (".x", ".y", ".z", "_covariance")
    ]
}


def is_bag(path: Any) -> bool:
    """Whether a path names a bag or an MCAP file. A ROS 2 bag is a folder."""
    if not isinstance(path, str | os.PathLike):
        return False
    return Path(path).suffix in _SUFFIXES or Path(path, "metadata.yaml").is_file()


def table_of(
    path: PathLike, topic: str | None, kinds: Mapping[str, list[str]], option: str, padded: bool
) -> Table:
    """A text file's table; or a bag's `topic`, by default its only one of the `kinds`.

    Errors call the topic `option`. `padded` is as for `read_table`.
    """
    if is_bag(path):
        return _read_topic(path, topic, kinds, option)
    if topic is not None:
        raise ValueError(f"{option} needs a bag, which {path} is not; got {topic!r:.60}")
    return read_table(as_path("path", path), padded)


def _read_topic(
    path: PathLike, topic: str | None, kinds: Mapping[str, list[str]], option: str
) -> Table:
    """A row for each message, in the order of their stamps, under the names of their fields."""
    library, types = optional("rosbags.highlevel", "ros"), optional("rosbags.typesys", "ros")
    os.stat(path)
    try:
        standard = types.get_typestore(types.Stores.LATEST)
        with library.AnyReader([Path(path)], default_typestore=standard) as reader:
            held = [each for each in reader.connections if each.msgtype in kinds and each.msgcount]
            others = {each.topic: each.msgtype for each in reader.connections}
            chosen = [each for each in held if topic in (None, each.topic, each.topic.lstrip("/"))]
            stamps, rows = [], []
            if len({each.topic for each in chosen}) == 1:
                read = attrgetter(*(fields := kinds[chosen[0].msgtype]))
                for connection, _, data in reader.messages(chosen):
                    message = reader.deserialize(data, connection.msgtype)
                    stamps.append(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)
                    # Of a covariance only the first entry is read, which may mark a silent sensor.
                    values = [x[0] if isinstance(x, np.ndarray) else x for x in read(message)]
                    rows.append([*map(str, [stamps[-1], *values])])
    except Exception as error:  # each back end of `rosbags` has errors of its own
        raise ValueError(f"{path} must be a whole ROS bag or MCAP file; got: {error}") from error
    if not held:
        wanted = ", ".join(kind.rpartition("/")[2] for kind in kinds)
        raise ValueError(f"{path} must have messages of the type {wanted}; got the topics {others}")
    if not rows:
        names = sorted({each.topic for each in held})
        raise ValueError(f"{option} must be one of {names} for {path}; got {topic!r}")
    order, name = np.argsort(stamps, kind="stable"), f"{path}, topic {chosen[0].topic}"
    if len(stamps) > 1 and not any(stamps):
        raise ValueError(f"{name} must have stamps in its headers; got only zeros")
    header = ",".join(["stamp_ns", *fields]).replace("_covariance", "_covariance0")
    cells, places = [rows[row] for row in order], list(range(len(rows[0])))
    return Table(name, [header], ",", (order + 1).tolist(), cells, places, "message")
