"""Bags of ROS 1 and ROS 2, which `rosbags` writes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rigs import Rig
from scipy.spatial.transform import Rotation

from lieopt import read_poses
from lieopt.command.parser import main
from lieopt.files.inertial import read_inertial

typesys = pytest.importorskip("rosbags.typesys")
RIG, EPOCH = Rig(0, 6, late=0.1, walks=(0, 0)), 1_700_000_000_123_456_789
KINDS = ["geometry_msgs/PoseStamped", "geometry_msgs/PoseWithCovarianceStamped"]
KINDS += ["geometry_msgs/TransformStamped", "nav_msgs/Odometry"]


def stamps(t):
    return EPOCH + np.round(1e9 * t).astype(np.int64)


def messages(store, kind, is_old, covariances):
    """The rig's poses or its unit's samples, as messages of that kind."""

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def vector(values, name="Vector3"):
        return make(f"geometry_msgs/{name}", *values)

    is_unit, none = kind == "sensor_msgs/Imu", np.zeros(36)
    for row, stamp in enumerate(stamps(RIG.t if is_unit else RIG.fixes).tolist()):
        time = make("builtin_interfaces/Time", *divmod(stamp, 10**9))
        header = make("std_msgs/Header", *[row] * is_old, time, "map")
        if is_unit:
            parts = (
                vector([0, 0, 0, 1], "Quaternion"),
                vector(RIG.rates[row]),
                vector(RIG.forces[row]),
            )
            pairs = zip(parts, np.outer([0.0, *covariances], np.eye(9)[0]), strict=True)
            yield stamp, make(kind, header, *(x for pair in pairs for x in pair))
            continue
        place = RIG.seen[row, :3, 3]
        turn = vector(Rotation.from_matrix(RIG.seen[row, :3, :3]).as_quat(), "Quaternion")
        pose = make("geometry_msgs/Pose", vector(place, "Point"), turn)
        unsure = make("geometry_msgs/PoseWithCovariance", pose, none)
        twist = make(
            "geometry_msgs/TwistWithCovariance",
            make("geometry_msgs/Twist", *[vector(place)] * 2),
            none,
        )
        fields = [
            [pose],
            [unsure],
            ["body", make("geometry_msgs/Transform", vector(place), turn)],
            ["body", unsure, twist],
        ]
        yield stamp, make(kind, header, *fields[KINDS.index(kind)])


def written(folder, form, topics, covariances=(0, 0)):
    from rosbags import rosbag1, rosbag2

    is_old, path = form == "ros1", folder / ("run.bag" if form == "ros1" else "run")
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if is_old else typesys.Stores.LATEST)
    plugin = rosbag2.StoragePlugin.SQLITE3 if form == "ros2" else rosbag2.StoragePlugin.MCAP
    with (
        rosbag1.Writer(path)
        if is_old
        else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer
    ):
        for topic, kind in topics.items():
            connection = writer.add_connection(topic, kind.replace("/", "/msg/"), typestore=store)
            serialised = store.serialize_ros1 if is_old else store.serialize_cdr
            for row, (stamp, message) in enumerate(messages(store, kind, is_old, covariances)):
                # They arrive late, and not always in order.
                writer.write(
                    connection, stamp + row % 2 * 3 * 10**8, serialised(message, connection.msgtype)
                )
    return next(path.glob("*.mcap")) if form == "mcap" else path


@pytest.mark.parametrize(
    ("form", "kind"), list(zip(["ros1", "ros2", "mcap", "ros2 in mcap"], KINDS, strict=True))
)
def test_each_form_and_kind_gives_the_headers_stamps(form, kind, tmp_path):
    times, poses = read_poses(written(tmp_path, form, {"/pose": kind, "/imu": "sensor_msgs/Imu"}))
    assert_array_equal(times, stamps(RIG.fixes), strict=True)
    assert_allclose(poses, RIG.seen, atol=1e-14)


def test_several_topics_are_listed_and_a_damaged_bag_is_named(tmp_path):
    path = written(tmp_path, "ros1", {"/a": KINDS[0], "/b": KINDS[3]})
    for topic in None, "/c":
        with pytest.raises(ValueError, match=r"topic must be one of \['/a', '/b'\]"):
            read_poses(path, topic=topic)
    assert len(read_poses(path, topic="b")[0]) == len(RIG.fixes)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ValueError, match="must be a whole ROS bag"):
        read_poses(path)
    with pytest.raises(ValueError, match=r"must have messages of the type PoseStamped.*/imu"):
        read_poses(written(tmp_path, "ros2", {"/imu": "sensor_msgs/Imu"}))


def test_a_missing_pose_names_its_message(tmp_path, monkeypatch):
    monkeypatch.setattr(RIG, "seen", RIG.seen.copy())
    RIG.seen[2, 0, 3] = np.nan
    path = written(tmp_path, "ros1", {"/a": KINDS[0]})
    with pytest.raises(ValueError, match=r"topic /a, message \d must have a finite number;.*omit"):
        read_poses(path)
    lost = np.isnan(read_poses(path, nan_policy="omit")[1]).all((1, 2))
    assert np.flatnonzero(lost).tolist() == [2]


def test_a_covariance_of_minus_one_marks_no_measurement(tmp_path):
    unit = {"/imu": "sensor_msgs/Imu"}
    found = read_inertial(written(tmp_path, "ros1", unit, (0, -1)))
    assert_array_equal(found.rates, RIG.rates)
    assert found.forces is None
    with pytest.raises(ValueError, match="covariance other than -1"):
        read_inertial(written(tmp_path, "ros2", unit, (-1, 0)))


@pytest.mark.parametrize("is_given", [False, True])
def test_the_command_takes_poses_and_a_turned_unit_from_one_bag(is_given, tmp_path, capsys):
    bag = f"{written(tmp_path, 'ros2', {'/pose': KINDS[0], '/imu': 'sensor_msgs/Imu'})}/"
    turn = Rotation.from_matrix(RIG.mounting[:3, :3])
    given = ["--imu-mounting", *(f"{x:.9f}" for x in [*RIG.mounting[:3, 3], *turn.as_quat()])]
    main(["smooth", bag, str(tmp_path / "out.csv"), "--imu", bag, "--quiet", *given * is_given])
    times, poses = read_poses(tmp_path / "out.csv")
    assert_array_equal(times, stamps(RIG.fixes))
    assert (poses - RIG.pose(RIG.fixes)).std() < 0.7 * (RIG.seen - RIG.pose(RIG.fixes)).std()
    angles = [float(each.split()[0]) for each in capsys.readouterr().out.split("a turn of")[1:]]
    assert_allclose(angles, [np.degrees(turn.magnitude())] * 2 * (not is_given), atol=1)
    with pytest.raises(SystemExit):
        main(["smooth", bag, f"{bag}metadata.yaml"])
    assert "must be no file of the bag" in capsys.readouterr().err
