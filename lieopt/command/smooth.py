"""`lieopt smooth`: from a file of poses to a smooth one."""

import errno
import math
import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lieopt.command import agreement, figure, fusion, report
from lieopt.command.channels import unpacked
from lieopt.command.parts import Part, part_of
from lieopt.files.bags import is_bag
from lieopt.files.clocks import in_order
from lieopt.files.inertial import read_inertial
from lieopt.files.paths import as_path, replacing
from lieopt.files.reading import Recording, read_recording
from lieopt.files.writing import write_table
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import homogeneous
from lieopt.problems.losses import Cauchy, Huber
from lieopt.solvers.monitor import counter
from lieopt.solvers.newton import Newton
from lieopt.splines.curve import Curve
from lieopt.splines.spaces import Euclidean
from lieopt.splines.spline import spline
from lieopt.support.arrays import Array
from lieopt.support.checks import require_memory

LOSSES = {"huber": Huber, "cauchy": Cauchy}
_SPACES = {"rotation": SO(3), "position": Euclidean(3)}
_BYTES_PER_POSE = 1500  # the memory that a pose takes as text, on its way to the file


def smooth(options: Namespace) -> str:
    """Read the poses, fit them and write the result. Return the summary to print."""
    _require_harmless(options)
    kind = None if options.plot is None else figure.kind_of(Path(options.plot))
    nan_policy = "omit" if options.omit_nan else "raise"
    recording = read_recording(
        options.input, options.format, options.times, nan_policy, "--omit-nan", options.topic
    )
    format = options.output_format or recording.format.replace("bag", "euroc")
    times = in_order(recording.timetable, recording.times, recording.unit)
    _require_writable(options, format, timed=recording.unit is not None)
    written = times if options.rate is None else _at_rate(times, options.rate)

    imu, on_stamps = None, list[str]()
    if options.imu is not None:
        imu, on_stamps = unpacked(read_inertial(options.imu, options.omit_nan, options.imu_topic))
        imu = agreement.within(imu, times, options.imu)

    fit = partial(_fit, times, options)
    parts = [_apart(name, recording, options, fit) for name in _SPACES]
    parts, remarks = (parts, []) if imu is None else fusion.fused(parts, imu, options, fit)
    turning, moving = parts
    lines = [report.described(recording, times)]
    lines += [report.fitted(part, recording) for part in parts] + report.sensed(turning.curve)
    lines += on_stamps + remarks
    picture = None if kind is None else figure.drawn(parts, kind)

    unit = " frames" if recording.unit is None else " s"
    inside, on_gaps = report.gaps(parts, report.seconds(written), options.max_gap, unit)
    lines += on_gaps
    kept = np.full(len(written), True) if options.max_gap is None else ~inside
    written = written[kept]
    poses = homogeneous(turning(written), moving(written))
    further = _further_columns(turning, moving, written, kept, options)
    write_table(options.output, written, poses, format, further)
    lines.append(f"wrote {len(written):,} poses to {options.output} ({format})")
    if picture is not None:
        with replacing(options.plot) as file:
            file.write(picture)
        lines.append(f"drew {options.plot}")
    return "\n".join(lines)


def _fit(
    times: Array,
    options: Namespace,
    name: str,
    points: Array,
    most_steps: int | None = None,
    **stated: Any,
) -> Curve:
    with counter(not options.quiet, name, "steps") as tick:
        return spline(
            times,
            points,
            loss=LOSSES[options.loss]() if options.loss else None,
            nan_policy="omit" if options.omit_nan else "raise",
            solver=Newton(most_steps, callback=tick),
            **stated,
        )


def _apart(name: str, recording: Recording, options: Namespace, fit: Callable[..., Curve]) -> Part:
    given = getattr(options, f"sigma_{name}"), options.sigma
    points = part_of(name, recording.poses)
    sigma = next((sigma for sigma in given if sigma is not None), "auto")
    curve = fit(name, points, space=_SPACES[name], sigma=sigma)
    return Part(name, curve, points, float(curve.sigma))


def _further_columns(
    turning: Part, moving: Part, t: Array, kept: Array, options: Namespace
) -> dict[str, Array]:
    """The output's optional columns that were asked for, by name."""
    vectors: dict[str, Array] = {}
    if options.velocities:
        vectors |= {"v": moving.velocity(t), "w": turning.velocity(t)}
    if options.deviations:
        vectors |= {f"std_{part.name}_": part.deviations(t) for part in (moving, turning)}
    columns = {
        name + axis: values[:, index]
        for name, values in vectors.items()
        for index, axis in enumerate("xyz")
    }
    if options.weights:
        columns["weight_position"] = moving.curve.weights[kept]
        columns["weight_rotation"] = turning.curve.weights[kept]
    return columns


def _require_writable(options: Namespace, format: str, timed: bool) -> None:
    """Refuse options that contradict each other or the format."""
    for name in ("rate", "imu") if not timed else ():
        if getattr(options, name) is not None:
            raise ValueError(
                f"--{name} needs times, which a KITTI file lacks; give them with --times"
            )
    for name in "gravity", "sigma_gyro", "sigma_accel", "imu_delay", "imu_mounting", "imu_topic":
        if options.imu is None and getattr(options, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} needs --imu")
    if options.rate is not None and options.weights:
        raise ValueError("--weights belong to the input's poses, and so do not go with --rate")
    for name in "max_gap", "velocities", "deviations", "weights":
        if getattr(options, name) and format == "kitti":
            raise ValueError(
                f"--{name.replace('_', '-')} needs --output-format tum or euroc, since a KITTI "
                "file has neither times nor a header"
            )


def _require_harmless(options: Namespace) -> None:
    """Refuse, before any work, to write where it would fail or would destroy something."""
    taken = {"IN": options.input, "--times": options.times, "--imu": options.imu}
    for name, given in ("OUT", options.output), ("--plot", options.plot):
        if given is None:
            continue
        path = as_path(name, given)
        for other, used in taken.items():
            if is_bag(used) and Path(used).is_dir():
                if path.exists() and _is_same(path.resolve().parent, Path(used)):
                    raise ValueError(f"{name} must be no file of the bag {used}; got {path}")
            elif used is not None and _is_same(path, as_path(other, used)):
                raise ValueError(f"{name} must be another file than {other}; got {path} for both")
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
        if not (path.exists() or path.resolve().parent.is_dir()):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path.parent))
        taken[name] = path


def _is_same(path: Path, other: Path) -> bool:
    both = path.exists() and other.exists()
    return path.samefile(other) if both else path.resolve() == other.resolve()


def _at_rate(times: Array, rate: float) -> Array:
    span = float(report.seconds(times)[-1])
    require_memory(f"--rate {rate:g} for {span:g} s", _BYTES_PER_POSE * span * rate)
    slack = 1e-9 if times.dtype.kind == "m" else 2 * np.spacing(abs(times).max())
    offsets = np.arange(math.floor((span + slack) * rate) + 1) / rate
    if times.dtype.kind == "m":
        offsets = np.round(offsets * 1e9).astype(np.int64).astype(times.dtype)
    return np.asarray(np.minimum(times[0] + offsets, times[-1]))
