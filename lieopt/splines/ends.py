"""Rates that are given: stops, and the velocities and accelerations at a curve's ends."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.product import DirectProduct
from lieopt.problems.control import standard_form
from lieopt.problems.cosets import CosetMismatch
from lieopt.problems.problem import End, Problem
from lieopt.problems.terms.base import Residual, Samples
from lieopt.solvers.guesses.routes import Routes
from lieopt.spaces.base import is_linear
from lieopt.splines.charts import Chart, ChartView, ProductChart
from lieopt.splines.symmetric import SymmetricChart
from lieopt.support.arrays import Array, apply, largest, real_rows, spans
from lieopt.support.checks import as_array, require

_TANGENT = 1e-3  # the share of a velocity that may point out of the space, from rounding
_EXACT = 1e-9  # a share of a velocity out of the space that is too small to change any result


Steering = Callable[[Array], Array]
"""The amplitudes that give a velocity, as a function of the curve's element."""


def as_end(chart: Chart, problem: Problem, name: str, value: Any, frame: str) -> End:
    """The engine's condition for what a `start` or an `end` says of the velocity."""
    value, rest = _velocity_of(name, value), np.zeros(chart.dynamics.width)
    if isinstance(value, str):
        if value not in ("free", "rest"):
            raise ValueError(f"{name} must be 'free', 'rest' or a velocity; got {value!r}")
        return None if value == "free" else rest
    velocity = _coordinates(chart, name, value)
    if chart.is_body(frame) or not velocity.any():
        return -velocity if velocity.any() else rest
    form, side = standard_form(problem), 0 if name == "start" else -1
    if chart.controls is None:
        given = partial(_nearest, chart, frame, velocity)
        element = Routes(form, every_point=True).shortest().element(form.knots)[side]
        return given if form.waypoints.variance[side].any() else given(element)
    # The curve's frame at that point is not known yet, and any other serves to read the velocity.
    group, target = problem.group, form.waypoints.targets[form.waypoints.tightest[[side]]]
    element = group.exp(problem.mismatch.route(group.identity, target)[0, 0])
    steering = _steering(chart, velocity, element)
    reached = steering(element[None])[0] @ chart.axes(element, frame)
    if (off := largest(reached - velocity)) > _TANGENT * largest(velocity):
        raise ValueError(
            f"{name} must be tangent to the space at its point; got {off:.3g} across it"
        )
    return steering


def _steering(chart: Chart, velocity: Array, element: Array) -> Steering:
    """The amplitudes of a spatial velocity near `element`, in the form that suits each factor."""
    mismatch, group = chart.mismatch, chart.group
    if isinstance(chart, ProductChart) and chart.controls is not None:
        product = cast(DirectProduct, group)
        rows = [velocity[span] for span in spans([factor.size for factor in chart.factors])]
        parts = list(map(_steering, chart.factors, rows, product.blocks(element)))
        return partial(_joined, product, parts)
    given = partial(_nearest, chart, "spatial", velocity)
    if not (isinstance(mismatch, CosetMismatch) and is_linear(mismatch.space)):
        return given
    space, reading, like = mismatch.space, mismatch.cartan.reading, chart.rest
    slopes = np.linalg.pinv(reading)

    def shaped(row: Array) -> Array:
        return np.array(row).view(like.dtype).reshape(like.shape)

    # Carrying the velocity back by the action keeps the digits of a graded matrix, but magnifies
    # any component that points out of the space. Least squares does neither.
    back = group.inverse(cast(SymmetricChart, chart).frame)
    row = real_rows(space.act(element, space.act(back, shaped(velocity))), 0)
    if largest(row - row @ reading @ slopes) > _EXACT * largest(row):
        row = -given(element) @ slopes
    return partial(_carried, mismatch, group.inverse(element), shaped(row))


def _nearest(chart: Chart, frame: str, velocity: Array, elements: Array) -> Array:
    """The amplitudes that come nearest to a velocity at the `elements`."""
    return apply(np.linalg.pinv(chart.axes(elements, frame).mT, 1e-30), velocity)


def _carried(mismatch: CosetMismatch, lift: Array, velocity: Array, elements: Array) -> Array:
    """The amplitudes that give a velocity, where a linear action moves velocities like points.

    `lift` takes the base point to the end's point, and `velocity` was taken back by it. So the
    result is as exact far from the origin as near it.
    """
    carried = mismatch.space.act(elements @ lift, velocity)
    return np.asarray(-real_rows(carried, elements.ndim - 2) @ mismatch.cartan.reading)


def _joined(group: DirectProduct, parts: list[Steering], elements: Array) -> Array:
    """The amplitudes that give a velocity on a product: those of each factor, concatenated."""
    blocks = zip(parts, group.blocks(elements), strict=True)
    return np.concatenate([part(block) for part, block in blocks], -1)


def _coordinates(chart: Chart, name: str, value: ArrayLike) -> Array:
    """A velocity as a real row. It may be given as one, or in the shape of `Curve.velocity`."""
    like, velocity = chart.rest, chart.as_velocities(name, value)
    row = real_rows(velocity, 0)
    if velocity.shape != like.shape and (velocity.ndim > 1 or len(row) != chart.size):
        wanted = f"{like.size} coordinates" if like.ndim == 1 else f"shape {like.shape}"
        raise ValueError(f"{name} must have {wanted}; got shape {velocity.shape}")
    return row


class GivenRate(Residual):
    """The condition that the velocity's derivative number `depth − 1` is `value` at `times`.

    Without a `view` it is the body velocity, which is minus the amplitudes.
    """

    smooth = True

    def __init__(
        self, name: str, times: Array, depth: int, value: Array | float, view: ChartView | None
    ) -> None:
        self.name, self.times, self.depth, self.value, self.view = name, times, depth, value, view
        self.use_point = view is not None
        self.is_linear = self.is_steady = view is None

    def __call__(self, at: Samples) -> Array:
        if self.view is None:
            return np.asarray(at.jet[:, -1] + self.value)
        return np.asarray(self.view(at).jet[:, -1] - self.value)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.view is not None:
            return super().derivatives(at, weights)
        (count, m), z = weights.shape, at.jet[0].size
        return np.broadcast_to(np.eye(m, z, z - m), (count, m, z)), np.zeros((count, z, z))

    def __str__(self) -> str:
        return self.name


def _velocity_of(name: str, end: Any) -> Any:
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
            value = _coordinates(view.chart, f"{name}['acceleration']", end["acceleration"])
            framed = None if view.jet_is_linear else view
            terms.append(GivenRate(f"the acceleration at the {name}", time, 2, value, framed))
    if len(times := _stop_times(given, offsets, order)):
        terms.append(GivenRate("a stop", times, 1, 0.0, None))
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
        velocity = _velocity_of(name, given[name])
        if time in times and not isinstance(velocity, str) and np.any(velocity):
            raise ValueError(f"{name} must be at rest, since stops has its point; got {velocity}")
    return times
