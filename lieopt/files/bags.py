"""Reading ROS 1 and ROS 2 bags and MCAP files, through the `rosbags` package."""

import os
from collections.abc import Callable, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lieopt.support.arrays import Array
from lieopt.support.checks import optional

_SUFFIXES = (".bag", ".mcap", ".db3")


def _fields(**vectors: str) -> Callable[[Any], tuple[float, ...]]:
    return attrgetter(*(f"{name}.{axis}" for name, axes in vectors.items() for axis in axes))


def _pose(place: str, position: str = "position", rotation: str = "orientation") -> Any:
    return _fields(**{f"{place}.{position}": "xyz", f"{place}.{rotation}": "xyzw"})


def _inertial(message: Any) -> tuple[float, ...]:
    """An IMU's six values, with NaN for a quantity whose covariance begins with ROS's mark −1."""
    values: list[float] = []
    for name in "angular_velocity", "linear_acceleration":
        vector, is_silent = getattr(message, name), getattr(message, f"{name}_covariance")[0] == -1
        values += [np.nan] * 3 if is_silent else [vector.x, vector.y, vector.z]
    return tuple(values)


POSES = {
    "geometry_msgs/msg/PoseStamped": _pose("pose"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose("pose.pose"),
    "geometry_msgs/msg/TransformStamped": _pose("transform", "translation", "rotation"),
    "nav_msgs/msg/Odometry": _pose("pose.pose"),
}
INERTIAL = {"sensor_msgs/msg/Imu": _inertial}


class Topic(NamedTuple):
    """The messages of one topic, in the order of their headers' stamps."""

    name: str
    stamps: Array
    values: Array
    numbers: Array
    """Each message's number within the topic, counted from 1."""

    def require(self, holds: Array, wanted: str, remedy: str = "") -> None:
        for row in np.flatnonzero(~holds)[:1]:
            raise ValueError(
                f"{self.name}, message {self.numbers[row]} must have {wanted}; got "
                f"{self.values[row].tolist()}{remedy}"
            )


def is_bag(path: Any) -> bool:
    """Whether a path names a bag or an MCAP file. A ROS 2 bag is a folder."""
    if not isinstance(path, str | os.PathLike):
        return False
    return Path(path).suffix in _SUFFIXES or Path(path, "metadata.yaml").is_file()


def read_topic(
    path: str | os.PathLike[str], topic: str | None, kinds: Mapping[str, Any], option: str
) -> Topic:
    """Read `topic`, or else the only topic of one of the `kinds`. Errors call it `option`."""
    library, types = optional("rosbags.highlevel", "ros"), optional("rosbags.typesys", "ros")
    os.stat(path)
    try:
        standard = types.get_typestore(types.Stores.LATEST)
        with library.AnyReader([Path(path)], default_typestore=standard) as reader:
            held = [each for each in reader.connections if each.msgtype in kinds and each.msgcount]
            others = {each.topic: each.msgtype for each in reader.connections}
            chosen = [each for each in held if topic in (None, each.topic, each.topic.lstrip("/"))]
            rows = []
            if len({each.topic for each in chosen}) == 1:
                for connection, _, data in reader.messages(chosen):
                    message = reader.deserialize(data, connection.msgtype)
                    stamp = message.header.stamp
                    rows.append(
                        (stamp.sec * 10**9 + stamp.nanosec, kinds[connection.msgtype](message))
                    )
    except Exception as error:  # each back end of `rosbags` has errors of its own
        raise ValueError(f"{path} must be a whole ROS bag or MCAP file; got: {error}") from error
    if not held:
        wanted = ", ".join(kind.rpartition("/")[2] for kind in kinds)
        raise ValueError(f"{path} must have messages of the type {wanted}; got the topics {others}")
    if not rows:
        names = sorted({each.topic for each in held})
        raise ValueError(f"{option} must be one of {names} for {path}; got {topic!r}")
    stamps, values = (
        np.array([row[0] for row in rows], np.int64),
        np.array([row[1] for row in rows]),
    )
    order, name = stamps.argsort(kind="stable"), f"{path}, topic {chosen[0].topic}"
    if len(stamps) > 1 and not stamps.any():
        raise ValueError(f"{name} must have stamps in its headers; got only zeros")
    return Topic(name, stamps[order], values[order], order + 1)
