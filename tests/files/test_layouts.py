"""A header's names decide; without names, the numbers must fit."""

import numpy as np
import pytest
from helpers import poses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from lieopt import read_poses, write_poses

TURNS = Rotation.from_rotvec([[0.1, 0.2, 0.3], [0.5, -1, 0.2], [2, 0.4, -0.7]])
POSES = poses(TURNS.as_matrix(), [[1, 2, 3], [4, 5, 6.5], [-7, 8, 9]])
SECONDS = [100.0, 100.5, 101.0]
NANOSECONDS = [100_000_000_000, 100_500_000_000, 101_000_000_000]
STAMPS = [1403636580838555649, 1403636580843555329, 1403636580848555009]
COLUMNS = {
    "t": SECONDS,
    "ns": STAMPS,
    "late": [stamp + 999 for stamp in STAMPS],
    "sec": [100, 100, 101],
    "nsec": [0, 500000000, 0],
    "usec": [0, 500000, 0],
    "ms": [100_000, 100_500, 101_000],
    "seq": [7, 8, 9],
    "frame": ["map"] * 3,
    "empty": [""] * 3,
    "zero": [0] * 3,
    **dict(zip("xyz", POSES[:, :3, 3].T.tolist(), strict=True)),
    **dict(zip(["qx", "qy", "qz", "qw"], TURNS.as_quat().T.tolist(), strict=True)),
    **{f"m{i}{j}": POSES[:, i, j].tolist() for i in range(4) for j in range(4)},
}
POSE, ROS = "x y z qx qy qz qw", "{0}position.x,{0}position.y,{0}position.z"
ROS += ",{0}orientation.x,{0}orientation.y,{0}orientation.z,{0}orientation.w"
BLOCK = "m00 m01 m02 m10 m11 m12 m20 m21 m22"
HEADERS = [
    ("time_sec,time_nsec,x,y,z,qx,qy,qz,qw", f"sec nsec {POSE}", NANOSECONDS),
    ("sec,nanosec,x,y,z,qx,qy,qz,qw", f"sec nsec {POSE}", NANOSECONDS),
    ("tv_sec,tv_usec,x,y,z,qx,qy,qz,qw", f"sec usec {POSE}", SECONDS),
    ("time,time_ns,x,y,z,qx,qy,qz,qw", f"t ns {POSE}", SECONDS),
    ("time,pos_x,pos_y,pos_z,rot_w,rot_x,rot_y,rot_z", "t x y z qw qx qy qz", SECONDS),
    ("Time [s],PosX,PosY,PosZ,QuatW,QuatX,QuatY,QuatZ", "t x y z qw qx qy qz", SECONDS),
    ("t,x_m,y_m,z_m,w_quat,x_quat,y_quat,z_quat", "t x y z qw qx qy qz", SECONDS),
    ("t,p1,p2,p3,q0,qx,qy,qz", "t x y z qw qx qy qz", SECONDS),
    ("t,x,y,z,qr,qi,qj,qk", "t x y z qw qx qy qz", SECONDS),
    ("t,x,y,z,rw,rx,ry,rz", "t x y z qw qx qy qz", SECONDS),
    ("t,vx,vy,vz,px,py,pz,qx,qy,qz,qw", f"t z y x {POSE}", SECONDS),
    ("Rotation W,Rotation X,Rotation Y,Rotation Z,Time,X,Y,Z", "qw qx qy qz t x y z", SECONDS),
    (",time,x,y,z,qx,qy,qz,qw", f"seq t {POSE}", SECONDS),
    ("time,note,x,y,z,qx,qy,qz,qw,remark", f"t empty {POSE} empty", SECONDS),
    ("t,x,y,z,qw,qx,qy,qz\ns,m,m,m,w,x,y,z", "t x y z qw qx qy qz", SECONDS),
    ("x,y,z,qx,qy,qz,qw", POSE, [0.0, 1, 2]),
    ("%time," + ROS.format("field."), f"ns {POSE}", STAMPS),
    (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
        + ROS.format("field.pose.pose.")
        + ",field.twist.twist.linear.x,field.twist.twist.linear.y,field.twist.twist.linear.z",
        f"late seq ns empty {POSE} z y x",
        STAMPS,
    ),
    ("%time,field.header.stamp," + ROS.format("field.pose."), f"ns zero {POSE}", STAMPS),
    (
        "Time,header.stamp.secs,header.stamp.nsecs,header.frame_id," + ROS.format("pose."),
        f"seq sec nsec frame {POSE}",
        NANOSECONDS,
    ),
    ("t,r11,r12,r13,r21,r22,r23,r31,r32,r33,tx,ty,tz", f"t {BLOCK} x y z", SECONDS),
    (
        ",".join(f"T{i}{j}" for j in range(4) for i in range(4)),
        " ".join(f"m{i}{j}" for j in range(4) for i in range(4)),
        [0.0, 1, 2],
    ),
    ("time_s,time_ms,x,y,z,qx,qy,qz,qw", f"sec ms {POSE}", [100_000.0, 100_500, 101_000]),
    (
        "t,pos_x_gt,pos_y_gt,pos_z_gt,rot_x,rot_y,rot_z,rot_w,rot_x_sd,rot_y_sd,rot_z_sd,rot_w_sd",
        f"t {POSE} zero zero zero zero",
        SECONDS,
    ),
]


@pytest.fixture
def table(tmp_path):
    def write(header, columns, separator=","):
        rows = zip(*(COLUMNS[name] for name in columns.split()), strict=True)
        lines = [header.replace(",", separator), *(separator.join(map(str, row)) for row in rows)]
        (tmp_path / "poses").write_text("\n".join(lines))
        return tmp_path / "poses"

    return write


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(("header", "columns", "times"), HEADERS)
def test_the_names_say_which_column_is_which(table, header, columns, times, separator):
    found = read_poses(table(header, columns, separator))
    assert_array_equal(found[0], np.array(times), strict=True)
    assert_allclose(found[1], POSES, atol=1e-15)


@pytest.mark.parametrize(("header", "columns", "times"), HEADERS[:2] + HEADERS[4:7] + HEADERS[16:])
def test_named_columns_may_come_in_any_order(table, header, columns, times):
    order = np.random.default_rng(len(header)).permutation(len(columns.split()))
    names, columns = np.array(header.split(","))[order], np.array(columns.split())[order]
    found = read_poses(table(",".join(names), " ".join(columns)))
    assert_array_equal(found[0], times)
    assert_allclose(found[1], POSES, atol=1e-15)


@pytest.mark.parametrize(
    ("header", "columns", "format", "message"),
    [
        ("%time," + ROS.format("field."), f"ns {POSE}", "euroc", "format must agree"),
        ("t,x,y,z,rot_w,rot_x,rot_y,rot_z", "t x y z qw qx qy qz", "tum", "format must agree"),
        ("t [s],x,y,z,qw,qx,qy,qz", "sec x y z qw qx qy qz", "euroc", "format must agree"),
        ("t,n,e,d,qw,qx,qy,qz", "t x y z qw qx qy qz", "tum", "agree with the columns of tum"),
        ("a,b,c,d,x,y,z,t", "qx qy qz qw x y z t", None, "must name each part"),
        ("t,x,y,z,a_x,a_y,a_z,a_w,b_x,b_y,b_z,b_w", f"t {POSE} qx qy qz qw", None, "one pose"),
        ("a,b,x,y,z,qx,qy,qz,qw", f"seq t {POSE}", None, "must name the time"),
        ("", " ".join(["seq", *(f"m{i}{j}" for j in range(4) for i in range(4))]), None, "0 0 0 1"),
        ("", f"{BLOCK} x y z", None, "must have a rotation"),
    ],
)
def test_a_contradiction_is_an_error(table, header, columns, format, message):
    with pytest.raises(ValueError, match=message):
        read_poses(table(header, columns), format)


@pytest.mark.parametrize("format", [None, "kitti"])
@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("rows", [3, 4])
def test_matrices_with_and_without_an_index(tmp_path, rows, indexed, format):
    rising = poses(np.eye(3), np.outer(range(6), [0, 0, 1]))
    numbers = rising[:, :rows].reshape(6, -1)
    np.savetxt(tmp_path / "poses", np.c_[range(6), numbers] if indexed else numbers, "%g")
    times, found = read_poses(tmp_path / "poses", format)
    assert_array_equal(times, range(6))
    assert_array_equal(found, rising)


@pytest.mark.parametrize(
    ("columns", "format", "times"),
    [
        ("ns x y z qw qx qy qz x y z", "euroc", STAMPS),
        ("ns x y z qw qx qy qz" + " empty" * 3 + " zero" * 6, None, STAMPS),
        ("t empty x y z empty qx qy qz qw", None, SECONDS),
    ],
)
def test_further_and_empty_columns(table, columns, format, times):
    found = read_poses(table("", columns), format)
    assert_array_equal(found[0], times)
    assert_allclose(found[1], POSES, atol=1e-15)


def test_seconds_and_nanoseconds_keep_every_digit(tmp_path):
    rows = [f"{stamp // 10**9},{stamp % 10**9},0,0,0,0,0,0,1" for stamp in STAMPS]
    rows.append("1403636580,1000000000,0,0,0,0,0,0,1")  # as a writer leaves it that rounds up
    (tmp_path / "in").write_text("\n".join(["sec,nsec,x,y,z,qx,qy,qz,qw", *rows]))
    write_poses(tmp_path / "out", *read_poses(tmp_path / "in"), format="euroc")
    assert read_poses(tmp_path / "out")[0].tolist() == [*STAMPS, 1403636581 * 10**9]


def test_rounded_matrices_are_written_as_rotations(tmp_path):
    write_poses(tmp_path / "out", None, POSES.round(4), "kitti")
    turns = np.loadtxt(tmp_path / "out").reshape(-1, 3, 4)[..., :3]
    assert_allclose(turns.mT @ turns - np.eye(3), 0, atol=1e-14)
    assert_allclose(turns, TURNS.as_matrix(), atol=1e-4)


def test_paths_that_name_no_file(tmp_path):
    with pytest.raises(ValueError, match="not of a folder"):
        write_poses(f"{tmp_path}/new/", SECONDS, POSES)
    (tmp_path / "a").symlink_to("b")
    (tmp_path / "b").symlink_to("a")
    with pytest.raises(OSError, match="symbolic links"):
        write_poses(tmp_path / "a", SECONDS, POSES)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
