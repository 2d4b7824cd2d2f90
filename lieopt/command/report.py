"""What the command says of a fit: what it read, what it set aside, and where it had no data."""

import numpy as np

from lieopt.command.parts import Part
from lieopt.files.reading import Recording
from lieopt.splines.curve import Curve
from lieopt.splines.sensors.accelerations import Accelerations
from lieopt.support.arrays import Array

OUTLIER = 0.2  # the weight below which a point is counted as one
_GAP = 10  # a gap lasts more than this many usual intervals, so a few dropped frames are none
_LISTED = 5  # the most line numbers that a report lists


def seconds(times: Array, first: Array | None = None) -> Array:
    """The seconds since `first`, or since the first of the `times`. Integers are nanoseconds."""
    elapsed = times - (times[0] if first is None else first)
    return np.asarray(elapsed.astype(float) / (1 if times.dtype.kind == "f" else 1e9))


def outliers(curve: Curve) -> Array:
    """Which points the loss has all but rejected."""
    return np.asarray((curve.weights < OUTLIER) & np.isfinite(curve.distances))


def gaps(
    parts: list[Part], written: Array, most: float | None, unit: str
) -> tuple[Array, list[str]]:
    """Which of the `written` seconds lie in a gap, and the report's line on any gaps.

    A gap is a stretch without a point that counts, longer than the `most` that was given.
    """
    t = seconds(parts[0].curve.times)
    limit = most or _GAP * float(np.median(np.diff(np.unique(t))))
    counted = np.all([part.curve.weights >= OUTLIER for part in parts], axis=0)
    edges = np.concatenate([t[:1], t[counted], t[-1:]])
    long = (lengths := np.diff(edges)) > limit
    longest = f"{lengths.max():.3g}{unit} from {edges[lengths.argmax()]:.5g}{unit}"
    line = f"gaps of over {limit:.3g}{unit}: {long.sum():,}, the longest {longest}"
    edges[0], edges[-1] = -np.inf, np.inf  # an end without a point lies within its gap
    starts, stops = edges[:-1][long], edges[1:][long]
    if (inside := starts.searchsorted(written) > stops.searchsorted(written, "right")).any():
        fate = "were left out" if most else "rest on no data; --max-gap leaves such poses out"
        line += f". {inside.sum():,} of {len(inside):,} poses lie in them and {fate}"
    return inside, [line] if long.any() else []


def described(recording: Recording, times: Array) -> str:
    length = "" if recording.unit is None else f" over {seconds(times)[-1]:.4g} s"
    line = f"read {len(times):,} poses{length} ({recording.format})"
    absent = np.isnan(recording.poses[:, 0, 0])
    return f"{line}, {_counted(absent, 'of them missing', recording)}" if absent.any() else line


def fitted(part: Part, recording: Recording) -> str:
    unit = " rad" if part.name == "rotation" else ""
    line = f"{part.name}: sigma {part.sigma:.3g}, median miss {part.median_miss:.2g}{unit}"
    if part.curve.loss is None:
        return line
    return f"{line}, {_counted(outliers(part.curve), 'outliers set aside', recording)}"


def sensed(curve: Curve) -> list[str]:
    """A line for each of the inertial unit's sensors."""
    lines = []
    for index, sensor in enumerate(curve.measurements):
        bias, spread = curve.biases[index], curve.bias_deviations[index].max()
        line = f"{('gyroscope', 'accelerometer')[index]}: {len(sensor.times):,} samples, "
        line += f"sigma {sensor.sigma.min():.3g}, bias {_listed(bias)} ± {spread:.1g}"
        if sensor.delay is True:
            delay, spread = 1e3 * curve.delays[index], 1e3 * curve.delay_deviations[index]
            line += f", delay {delay:.2f} ± {spread:.2f} ms"
        if isinstance(sensor, Accelerations):
            line += f", gravity {_listed(sensor.gravity)}"
        lines.append(line)
        if sensor.mounting is True:  # type: ignore[attr-defined]
            lines.append(_mounted(curve, index))
    return lines


def _mounted(curve: Curve, index: int) -> str:
    from scipy.spatial.transform import Rotation

    pose, spreads = curve.mountings[index], curve.mounting_deviations[index]
    assert pose is not None
    assert spreads is not None
    turn = Rotation.from_matrix(pose[:3, :3].copy())
    line = (
        f"  mounting: quaternion ({', '.join(f'{x:.4f}' for x in turn.as_quat(True))}), a turn of "
        f"{np.degrees(turn.magnitude()):.2f} ± {np.degrees(spreads[:3].max()):.2g} degrees"
    )
    if spreads[3:].any():
        line += f", at {_listed(pose[:3, 3])} ± {spreads[3:].max():.1g}"
    return line


def _listed(vector: Array) -> str:
    return f"({', '.join(f'{entry:.3g}' for entry in vector)})"


def _counted(rows: Array, what: str, recording: Recording) -> str:
    lines = [str(recording.table.lines[row]) for row in np.flatnonzero(rows)[:_LISTED]]
    lines += ["…"] * (int(rows.sum()) > _LISTED)
    where = (
        f" ({recording.table.entry}{'s' * (len(lines) > 1)} {', '.join(lines)})" if lines else ""
    )
    return f"{rows.sum():,} {what}{where}"
