"""The samples of an inertial unit's sensor that count, and their noise."""

from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import Array

_HELD = 3  # samples in a row at an axis's extreme value, which noise does not give
_LEAST_VALUES = 16  # distinct ones; an axis with fewer is only at rest within its resolution


class Channel(NamedTuple):
    """A gyroscope's or an accelerometer's samples, `(q, 3)`."""

    name: str
    values: Array
    """With an empty sample on the straight line between its neighbours."""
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
