from pathlib import Path

import numpy as np
import pytest
from flights import Flight
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from lieopt import read_poses, write_poses
from lieopt.command.parser import main
from lieopt.files.inertial import read_inertial

FLIGHT, EPOCH = Flight(0, 12), 1403636580838555649
EUROC = "#timestamp [ns]," + ",".join(
    f"{name}_RS_S_{axis} [{unit}]"
    for name, unit in [("w", "rad s^-1"), ("a", "m s^-2")]
    for axis in "xyz"
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def nanoseconds(t):
    return EPOCH + np.round(1e9 * t).astype(np.int64)


def write_imu(header, times, *vectors):
    rows = (",".join(map(str, [t, *row])) for t, row in zip(times, np.hstack(vectors), strict=True))
    Path("imu.csv").write_text("\n".join([header, *rows]), "utf-8")


def smoothed(*options, world=None):
    t, world = np.arange(25) / 2, np.eye(4) if world is None else world
    write_poses("in.txt", nanoseconds(t), world @ FLIGHT.pose(t))
    main(["smooth", "in.txt", "out.txt", "--imu", "imu.csv", "--rate", "20", "--quiet", *options])
    times, found = read_poses("out.txt")
    return abs(found - world @ FLIGHT.pose(times - times[0])).max()


@pytest.mark.parametrize("tilt", [0, 0.7])
def test_the_unit_is_fused_in_any_world(tilt, capsys):
    write_imu(EUROC, nanoseconds(FLIGHT.t + 0.02), FLIGHT.rates, FLIGHT.forces)
    world = np.eye(4)
    world[:3, :3] = Rotation.from_rotvec([tilt, 0, 0]).as_matrix()
    assert smoothed("--deviations", "--velocities", world=world) < 0.01
    lines = capsys.readouterr().out.splitlines()
    for line in lines[3:6:2]:
        assert float(line.split("delay ")[1].split()[0]) == pytest.approx(20, abs=1.5)
    t, table = np.arange(241) / 20, np.loadtxt("out.txt")
    velocity = (FLIGHT.place(t + 1e-4) - FLIGHT.place(t - 1e-4)) @ world[:3, :3].T / 2e-4
    assert_allclose(table[:, 8:11], velocity, atol=0.03)


@pytest.mark.parametrize("options", [[], ["--gravity", "0", "0", "-9.81"]])
def test_positions_in_millimetres_are_refused(options, capsys):
    write_imu(EUROC, nanoseconds(FLIGHT.t), FLIGHT.rates, FLIGHT.forces)
    poses = FLIGHT.pose(t := np.arange(25) / 2)
    poses[:, :3, 3] *= 1000
    write_poses("in.txt", nanoseconds(t), poses)
    with pytest.raises(SystemExit):
        main(["smooth", "in.txt", "out.txt", "--imu", "imu.csv", "--quiet", *options])
    assert "must be in metres" in capsys.readouterr().err


def error_with(rates, forces, *options):
    """The RMS errors of rotation and position from noisy poses, with a unit or else without."""
    rng, t = np.random.default_rng(1), np.arange(121) / 10
    seen = FLIGHT.pose(t)
    seen[:, :3, :3] @= Rotation.from_rotvec(rng.normal(0, 0.005, (121, 3))).as_matrix()
    seen[:, :3, 3] += rng.normal(0, 0.005, (121, 3))
    write_poses("in.txt", nanoseconds(t), seen)
    write_imu(EUROC, nanoseconds(FLIGHT.t), rates, forces)
    main(["smooth", "in.txt", "out.txt", "--quiet", *options])
    misses = read_poses("out.txt")[1] - FLIGHT.pose(t)
    return np.array([misses[:, :3, :3].std(), misses[:, :3, 3].std()])


READY = (FLIGHT.t > 0.2)[:, None]
TURNED = Rotation.from_rotvec([0.05, 0, 0.05])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "forces", "remark"),
    [
        (FLIGHT.rates.clip(-0.4, 0.4), FLIGHT.forces, "of the gyroscope are saturated"),
        (FLIGHT.rates * READY, FLIGHT.forces * READY, "20 samples of the gyroscope are all zeros"),
        (TURNED.apply(FLIGHT.rates), TURNED.apply(FLIGHT.forces), "quaternion (-0.02"),
        (1.05 * FLIGHT.rates, FLIGHT.forces, "errs by more than its noise"),
    ],
    ids=["saturated", "zeros", "turned", "scaled"],
)
def test_a_faulty_unit_is_named_and_does_no_harm(rates, forces, remark, capsys):
    assert (error_with(rates, forces, "--imu", "imu.csv") < error_with(rates, forces)).all()
    assert remark in capsys.readouterr().out


LOST = abs(FLIGHT.t - 6) > 1
PACKETS = np.ceil(FLIGHT.t * 20 - 1e-6) / 20


@pytest.mark.parametrize(
    ("t", "rows"),
    [
        (FLIGHT.t, LOST),
        (FLIGHT.t + 0.25, ...),
        (PACKETS, ...),
        (PACKETS + np.arange(len(PACKETS)) / 1e6, ...),
    ],
    ids=["a dropout", "late", "packets", "bursts"],
)
def test_logs_as_they_come(t, rows):
    write_imu(EUROC, nanoseconds(t)[rows], FLIGHT.rates[rows], FLIGHT.forces[rows])
    assert smoothed() < 0.02


def test_a_gyroscope_alone_and_the_picture():
    pytest.importorskip("matplotlib")
    write_imu("t,gx,gy,gz", EPOCH / 1e9 + FLIGHT.t, FLIGHT.rates)
    assert smoothed("--plot", "fit.png", "--imu-delay", "0") < 0.05
    assert Path("fit.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("late", "rates", "forces", "message"),
    [
        (100, FLIGHT.rates, FLIGHT.forces, "samples during the poses"),
        (0, np.degrees(FLIGHT.rates), FLIGHT.forces, "rates in rad/s"),
        (0, -FLIGHT.rates, FLIGHT.forces, "right-handed axes"),
        (0, FLIGHT.rates, FLIGHT.forces / 9.81, "forces in m/s²"),
        (0, FLIGHT.rates, -FLIGHT.forces, "the opposite sign"),
    ],
)
def test_a_unit_that_contradicts_the_poses_is_refused(late, rates, forces, message, capsys):
    write_imu(EUROC, nanoseconds(FLIGHT.t + late), rates, forces)
    with pytest.raises(SystemExit):
        smoothed()
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "rates", "forces"),
    [
        ("t wx wy wz ax ay az", [1, 2, 3], [4, 5, 6]),
        ("time accX accY accZ gyrX gyrY gyrZ", [4, 5, 6], [1, 2, 3]),
        ("t gyro_z gyro_y gyro_x accel_x accel_y accel_z", [3, 2, 1], [4, 5, 6]),
        ("t x_gyro y_gyro z_gyro mag_x mag_y mag_z", [1, 2, 3], None),
        (
            "t gx_dps gy_dps gz_dps ax[g] ay[g] az[g]",
            np.radians([1, 2, 3]),
            [39.2266, 49.03325, 58.8399],
        ),
        (
            "stamp "
            + " ".join(
                f"{n}.{a}" for n in ("angular_velocity", "linear_acceleration") for a in "xyz"
            ),
            [1, 2, 3],
            [4, 5, 6],
        ),
    ],
)
def test_named_columns(header, rates, forces):
    Path("imu.csv").write_text(f"{header}\n0.5 1 2 3 4 5 6\n")
    found = read_inertial("imu.csv")
    assert_allclose(found.rates, [rates])
    assert found.forces is None if forces is None else np.allclose(found.forces, forces)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5 1 2 3 4 5 6", "must have a header"),
        ("t vel_x vel_y vel_z\n0 1 2 3", "must have a header"),
        ("t ax ay az\n0 1 2 3", "a gyroscope's three columns"),
        ("t wx wy\n0 1 2", "x, y and z once"),
        ("t wx wy wz\n1 1 2 3\n0 1 2 3", "line 3 must have a time no earlier"),
    ],
)
def test_bad_files(text, message):
    Path("imu.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_inertial("imu.csv")
