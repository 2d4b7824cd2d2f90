"""Smooth the poses of a recording, and plot their angular and linear velocity.

A TUM-format file has the columns: time in seconds, x y z, and a quaternion as x y z w.
"""

import argparse
import codecs
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

import lieopt

Table = NDArray[np.float64]


def read_tum(path: Path) -> Table:
    """The rows of the file. Commas may stand between columns, and # starts a comment."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    rows = []
    for number, line in enumerate(
        data.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1
    ):
        if not (fields := line.partition("#")[0].replace(",", " ").split()):
            continue
        try:
            row = [float(field) for field in fields]
        except ValueError:
            row = []
        if len(row) != 8 or not np.isfinite(row).all() or abs(np.linalg.norm(row[4:]) - 1) > 0.01:
            raise ValueError(
                f"line {number} must be a time, a position and a unit quaternion, with decimal "
                f"points, or start with #; got {line[:80]!r}"
            )
        rows.append(row)
    if not rows:
        raise ValueError("the file must have poses; got none")
    return np.array(rows)


def made_up_recording() -> Table:
    times, rng = np.arange(600) / 100, np.random.default_rng(0)
    positions = np.sin(np.outer(times, [0.9, 1.3, 0.5])) + 0.002 * rng.normal(size=(600, 3))
    turns = np.sin(np.outer(times, [1.0, 1.7, 0.6])) + 0.004 * rng.normal(size=(600, 3))
    return np.column_stack([times, positions, Rotation.from_rotvec(turns).as_quat()])


def smooth(table: Table, sigma: float | None) -> lieopt.Curve:
    times, poses = table[:, 0], np.tile(np.eye(4), (len(table), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_quat(table[:, 4:]).as_matrix(), table[:, 1:4]
    return lieopt.spline(times, poses, space=lieopt.SE(3), sigma="auto" if sigma is None else sigma)


def draw(table: Table, curve: lieopt.Curve) -> None:
    """Finite differences in grey, behind the curve's own velocities."""
    times, turns = table[:, 0], Rotation.from_quat(table[:, 4:])
    steps = np.diff(times)[:, None]
    steps[steps == 0] = np.nan
    raw = (
        np.hstack(
            [
                (turns[:-1].inv() * turns[1:]).as_rotvec(),
                turns[:-1].inv().apply(np.diff(table[:, 1:4], axis=0)),
            ]
        )
        / steps
    )
    t = np.linspace(times[0], times[-1], 4 * len(times))
    velocity = curve.velocity(t, frame="body")
    figure, axes = plt.subplots(2, sharex=True, figsize=(10, 6), layout="constrained")
    names = "angular velocity (rad/s)", "linear velocity (m/s)"
    for ax, name, part in zip(axes, names, (slice(3), slice(3, 6)), strict=True):
        ax.plot(times[:-1] - times[0], raw[:, part], color="0.85", linewidth=0.5)
        ax.plot(t - times[0], velocity[:, part], label=["body x", "body y", "body z"], linewidth=1)
        ax.set(ylabel=name, ylim=1.3 * abs(velocity[:, part]).max() * np.array([-1, 1]))
    axes[0].legend(ncols=3, loc="upper right")
    axes[0].set_title(rf"Smoothed with $\sigma$ = {curve.sigma:.3g}; finite differences in grey")
    axes[1].set(xlabel="time (s)", xlim=(0, times[-1] - times[0]))
    figure.savefig("smooth_trajectory.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, nargs="?", help="without it, a recording is made up")
    parser.add_argument("--sigma", type=float, help="without it, cross-validation chooses")
    arguments = parser.parse_args()
    try:
        table = made_up_recording() if arguments.path is None else read_tum(arguments.path)
        curve = smooth(table, arguments.sigma)
    except (OSError, ValueError, lieopt.ConvergenceError) as error:
        parser.exit(1, f"{arguments.path}: {error}\n")
    print(
        f"{len(table)} poses, sigma {curve.sigma:.4g}, energy {curve.energy:.6g}, "
        f"mean distance {curve.distances.mean():.3g}"
    )
    draw(table, curve)
    print("Drew smooth_trajectory.png")


if __name__ == "__main__":
    main()
