"""The headers that loggers put above an inertial unit's samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import constants

from lieopt.files.inertial import read_inertial

STAMPS = 1403636580838555649 + 400_000_000 * np.arange(4)
RATES, FORCES = np.arange(12).reshape(4, 3) / 10, np.arange(12).reshape(4, 3) - 4.5


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        rows = zip(*(np.broadcast_to(each, 4).tolist() for each in columns.values()), strict=True)
        lines = [",".join(columns), *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "imu.csv").write_text("\n".join(lines), "utf-8")
        return read_inertial(tmp_path / "imu.csv", **options)

    return read


def named(pattern, values, axes="xyz"):
    return {pattern.format(axis): column for axis, column in zip(axes, values.T, strict=True)}


def from_ros(stamp=STAMPS, rates=0.0, forces=0.0):
    columns = {"%time": STAMPS + 999, "field.header.stamp": stamp}
    for name, values, first in [
        ("angular_velocity", RATES, rates),
        ("linear_acceleration", FORCES, forces),
    ]:
        columns |= named(f"field.{name}.{{}}", values)
        columns |= {f"field.{name}_covariance{k}": 0.0 if k else first for k in range(9)}
    return columns


@pytest.mark.parametrize(
    ("gyroscope", "rate", "accelerometer", "force", "axes"),
    [
        ("omega_{}", 1, "alpha_{}", 1, "xyz"),
        ("gyro_{}", 1, "accel_{}", 1, "012"),
        ("w{}", 1, "a{}", 1, "123"),
        ("gyro_rad[{}]", 1, "accelerometer_m_s2[{}]", 1, "012"),
        ("gyro_{}[mdps]", constants.degree / 1000, "acc_{}[mg]", constants.g / 1000, "xyz"),
        ("Gyroscope {} (°/s)", constants.degree, "Accelerometer {} (g)", constants.g, "XYZ"),
        ("{}gyro [mrad/s]", 1e-3, "{}acc [cm/s²]", 1e-2, "xyz"),
        ("g{}_rpm", 2 * np.pi / 60, "a{}_ft_s2", constants.foot, "xyz"),
        ("gyr_{}_raw (deg/sec)", constants.degree, "acc_{}_cal (m/s/s)", 1, "xyz"),
        ("w_RS_S_{} [rad s^-1]", 1, "a_RS_S_{} [m s^-2]", 1, "xyz"),
    ],
)
def test_names_and_units(read, gyroscope, rate, accelerometer, force, axes):
    columns = named(accelerometer, FORCES / force, axes) | named(gyroscope, RATES / rate, axes)
    found = read({"timestamp": STAMPS} | columns)
    assert_array_equal(found.times.astype(np.int64), STAMPS)
    assert_allclose(found.rates, RATES, rtol=1e-14)
    assert_allclose(found.forces, FORCES, rtol=1e-14)


def test_other_vectors_are_passed_over(read):
    columns = {"t": STAMPS} | named("gyro_{}", RATES)
    for pattern in "gyro_{}_bias", "mag_{}", "{}":
        columns |= named(pattern, 0 * RATES)
    assert read(columns).forces is None
    found = read(columns | named("alpha_{}", RATES) | named("a{}", FORCES))
    assert_array_equal([found.rates, found.forces], [RATES, FORCES])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("gyro_{} [LSB]", "acc_{}", "in a known unit such as rad/s"),
        ("gyro_{}", "acc_{} [counts]", "the unknown vector 'acc_counts'"),
        ("gyro_{}", "beschleunigung_{}", "the unknown vector 'beschleunigung'"),
        ("beschleunigung_{}", "drehrate_{}", "a gyroscope's three columns"),
        ("gyro_{}", "w{}", "must name one gyroscope"),
    ],
)
def test_a_name_that_is_not_understood_is_refused(read, first, second, message):
    with pytest.raises(ValueError, match=message):
        read({"timestamp": STAMPS} | named(first, RATES) | named(second, FORCES))


def test_a_stamp_that_was_never_set(read):
    assert_array_equal(read(from_ros()).times.astype(np.int64), STAMPS)
    assert_array_equal(read(from_ros(stamp=0)).times.astype(np.int64), STAMPS + 999)


def test_a_covariance_of_minus_one_marks_no_measurement(read):
    assert_array_equal(read(from_ros()).forces, FORCES)
    assert read(from_ros(forces=-1.0)).forces is None
    with pytest.raises(ValueError, match="covariance other than -1"):
        read(from_ros(rates=-1.0))
    with pytest.raises(ValueError, match="line 3 must have a sample of each sensor"):
        read(from_ros(forces=[0, -1, 0, 0]))
    assert_array_equal(read(from_ros(forces=[0, -1, 0, 0]), omit_nan=True).rates, RATES[[0, 2, 3]])


@pytest.mark.parametrize(
    ("seconds", "milliseconds"),
    [
        ([0, 0.4, 0.8, 1.2], [0, 400, 800, 1200]),
        ([0, 0, 0, 1], [0, 400, 800, 1200]),
        ([0, 0, 0, 1], [0, 400, 800, 200]),
    ],
)
def test_two_columns_of_time(read, seconds, milliseconds):
    found = read({"time_s": seconds, "time_ms": milliseconds} | named("w{}", RATES))
    assert_allclose(found.times, [0, 0.4, 0.8, 1.2], rtol=1e-15)


def test_split_stamps_keep_their_nanoseconds(read):
    found = read({"sec": STAMPS // 10**9, "nanosec": STAMPS % 10**9} | named("w{}", RATES))
    assert_array_equal(found.times, STAMPS.astype("m8[ns]"))
