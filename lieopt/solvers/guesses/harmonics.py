"""A first pulse from a few sines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lieopt.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Amplitudes that are a sum of sines, about the line between their `ends`."""

    duration: float
    ends: Array
    weights: Array
    clip: Callable[[Array], Array]

    def amplitudes(self, t: Array) -> Array:
        angles = np.outer(t, np.pi / self.duration * np.arange(1, len(self.weights) + 1))
        line = np.column_stack([self.duration - t, t]) @ self.ends / self.duration
        return self.clip(line + np.sin(angles) @ self.weights)

    def element(self, t: Array) -> Array:
        raise NotImplementedError("single shooting reads only the amplitudes")
