"""Rates that are given at instants: stops, and accelerations at the ends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Residual, Samples
from lieopt.splines.ends import coordinates
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array
from lieopt.support.checks import as_array, require


class GivenRate(Residual):
    """The condition that the amplitudes' derivative number `depth − 1` is `value` at `times`."""

    use_point, smooth, is_linear, is_steady = False, True, True, True

    def __init__(self, name: str, times: Array, depth: int, value: Array | float) -> None:
        self.name, self.times, self.depth, self.value = name, times, depth, value

    def __call__(self, at: Samples) -> Array:
        return np.asarray(at.jet[:, -1] - self.value)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        (count, m), z = weights.shape, at.jet[0].size
        return np.broadcast_to(np.eye(m, z, z - m), (count, m, z)), np.zeros((count, z, z))

    def __str__(self) -> str:
        return self.name


class FramedAcceleration(Residual):
    """The condition that the acceleration is `value` at `times`, in a point-dependent frame."""

    depth, smooth = 2, True

    def __init__(self, name: str, times: Array, value: Array, view: ChartView) -> None:
        self.name, self.times, self.value, self.view = name, times, value, view

    def __call__(self, at: Samples) -> Array:
        return np.asarray(self.view(at).jet[:, 1] - self.value)

    def __str__(self) -> str:
        return self.name


def velocity_of(name: str, end: Any) -> Any:
    """What a `start` or an `end` says of the velocity."""
    if not isinstance(end, Mapping):
        return end
    if not set(end) <= {"velocity", "acceleration"}:
        raise ValueError(f"{name} can have the keys 'velocity' and 'acceleration'; got {list(end)}")
    return end.get("velocity", "free")


def rate_terms(
    given: dict[str, Any], offsets: Array, view: ChartView, order: int
) -> list[Residual]:
    """The terms for the `stops` and the ends' accelerations among the arguments of `spline`."""
    terms: list[Residual] = []
    for name, time in ("start", offsets[:1]), ("end", offsets[-1:]):
        if isinstance(end := given[name], Mapping) and "acceleration" in end:
            if order < 3 or given["periodic"]:
                got = "a periodic curve" if given["periodic"] else f"order {order}"
                raise ValueError(f"{name} can fix the acceleration only at order 3; got {got}")
            value = coordinates(view.chart, f"{name}['acceleration']", end["acceleration"])
            label = f"the acceleration at the {name}"
            if view.jet_is_linear:
                terms.append(GivenRate(label, time, 2, -value))
            else:
                terms.append(FramedAcceleration(label, time, value, view))
    if len(times := _stop_times(given, offsets, order)):
        terms.append(GivenRate("a stop", times, 1, 0.0))
    return terms


def _stop_times(given: dict[str, Any], offsets: Array, order: int) -> Array:
    stops, count = as_array("stops", given["stops"]), len(offsets)
    if not stops.size:
        return np.empty(0)
    if stops.ndim != 1 or stops.dtype.kind not in "iu":
        raise TypeError(f"stops must be a list of the points' indices; got {given['stops']!r:.60}")
    require("stops", (-count <= stops) & (stops < count), f"an index of the {count} points", stops)
    if order < 2:
        raise ValueError(f"stops need order 2 or more; got {order}")
    times = np.unique(offsets[stops])
    for name, time in ("start", offsets[0]), ("end", offsets[-1]):
        velocity = velocity_of(name, given[name])
        if time in times and not isinstance(velocity, str) and np.any(velocity):
            raise ValueError(f"{name} must be at rest, since stops has its point; got {velocity}")
    return times
