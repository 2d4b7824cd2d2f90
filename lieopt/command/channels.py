"""The samples of an inertial unit's sensor that count, and their noise."""

from typing import NamedTuple

import numpy as np

from lieopt.command.report import seconds
from lieopt.files.inertial import Inertial
from lieopt.support.arrays import Array

_HELD = 3  # this many samples in a row at an axis's extreme are saturation, and not noise
# Intervals below this share of the usual one suggest packets; jitter leaves most intervals longer.
_BUNCHED = 0.3
_LEAST_VALUES = 16  # an axis with fewer distinct values is at rest within its resolution


class Channel(NamedTuple):
    """A gyroscope's or an accelerometer's samples, `(q, 3)`."""

    name: str
    values: Array
    """The samples, with each empty one interpolated linearly between its neighbours."""
    empty: Array
    """For each sample, whether it was all zeros, as a unit writes before it is ready."""
    saturated: Array
    """For each value, whether it rests at the end of the sensor's range."""

    @classmethod
    def of(cls, name: str, values: Array, path: str) -> "Channel":
        rows, empty = np.arange(len(values)), np.asarray(~values.any(1))
        if empty.all():
            raise ValueError(f"{path} must have the {name}'s samples; got only zeros")
        saturated = np.stack([_at_an_end(column) for column in values.T], axis=1)
        filled = [np.interp(rows, rows[~empty], column[~empty]) for column in values.T]
        return cls(name, np.stack(filled, axis=1), empty, saturated)

    @property
    def counts(self) -> Array:
        """For each value, whether it measures anything."""
        return np.asarray(~(self.saturated | self.empty[:, None]))

    @property
    def roughness(self) -> float:
        """The standard deviation of white noise that has the same second differences."""
        whole = self.counts[2:] & self.counts[1:-1] & self.counts[:-2]
        squares = np.diff(self.values, 2, axis=0)[whole] ** 2
        return float(np.sqrt(squares.sum() / (6 * max(len(squares), 1))))

    @property
    def remarks(self) -> list[str]:
        """What was set aside, in words."""
        kinds = {"saturated": self.saturated.any(1), "all zeros": self.empty}
        return [
            f"{rows.sum():,} samples of the {self.name} are {kind}, and were set aside"
            for kind, rows in kinds.items()
            if rows.any()
        ]


def _at_an_end(values: Array) -> Array:
    found = np.zeros(len(values), bool)
    if len(np.unique(values)) >= _LEAST_VALUES:
        for end in max(values.max(), 0), min(values.min(), 0):
            held = np.convolve(values == end, np.ones(_HELD)).max() == _HELD
            found |= (values == end) & (held and end != 0)
    return found


def unpacked(imu: Inertial) -> tuple[Inertial, list[str]]:
    """The samples, respaced evenly if they were stamped as their packet arrived; and any remark."""
    t = seconds(imu.times)
    if not (intervals := np.diff(t)).any():
        return imu, []
    short, long = np.quantile(intervals, [0.4, 0.99], method="higher")  # a few may be dropouts
    if short > _BUNCHED * intervals.clip(0, long).mean():
        return imu, []
    lasts = np.append(np.flatnonzero(intervals > short / _BUNCHED), len(t) - 1)
    period = np.median(np.diff(t[lasts]) / np.diff(lasts))
    own = lasts[lasts.searchsorted(np.arange(len(t)))]
    spread = t[own] - period * (own - np.arange(len(t)))
    spread = np.minimum.accumulate(spread[::-1])[::-1]
    offsets = spread if imu.times.dtype.kind == "f" else (1e9 * spread).round().astype("m8[ns]")
    remark = (
        f"the unit's samples were stamped in packets of {len(t) / len(lasts):.2g}, and were spaced "
        f"{1e3 * period:.3g} ms apart"
    )
    return imu._replace(times=imu.times[0] + offsets), [remark]
