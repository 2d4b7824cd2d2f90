"""The public call for differential equations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.odes.control import adaptive_steps, even_steps
from lieopt.odes.equation import Equation
from lieopt.odes.events import as_events
from lieopt.odes.methods import RKMK, Method
from lieopt.odes.orbits import Orbit, orbit_of
from lieopt.odes.recording import Recording
from lieopt.odes.results import IvpResult
from lieopt.odes.stepper import Stepper
from lieopt.retractions.base import require_retraction
from lieopt.splines.spaces import as_space
from lieopt.support.arrays import Array
from lieopt.support.checks import (
    as_array,
    as_count,
    as_frame,
    as_numbers,
    require,
    require_kind,
    require_memory,
)
from lieopt.support.errors import ConvergenceError

_LEAST_TOL = 1e-15  # the least `tol`; an entry's own rounding is a tenth of it
_FEWEST_STEPS = 32  # at order 8, their stages sample any feature a hundredth of the span long


def solve_ivp(
    field: Callable[..., ArrayLike],
    t_span: ArrayLike,
    y0: Any,
    *,
    space: Any,
    method: Method | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    frame: str = "spatial",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Any = None,
    max_step: float | None = None,
    args: tuple[Any, ...] = (),
) -> IvpResult:
    """Solve ẏ = ξ(t, y)·y on a group, or on a space that it acts on. y stays on the space.

    Args:
        field: `field(t, y)` takes one time and one point, and returns the coordinates of ξ in the
            algebra of the group. For a `Euclidean` space it returns ẏ, and for a `Product` those of
            all the factors in a row.
        t_span: The first and the last time. Time may run backward. With a terminal event the last
            may be infinite.
        y0: The first point. Where `space` is a group it may also be a vector `(n,)`, which the
            group's matrices then multiply.
        space: Any space that `spline` takes.
        method: `RKMK(8)` by default, or another `RKMK`, or a `CommutatorFree`.
        tol: The error of each step in the entries of the group's matrices, as SciPy's `rtol` and
            `atol` together. The errors of many steps add up.
        steps: A number of equal steps, in place of `tol`.
        frame: `"spatial"` for ẏ = ξy, or `"body"` for ẏ = yξ on a group.
        t_eval: The times at which to give the points, in the order of `t_span`. By default they
            are the ends of the steps.
        dense_output: Whether the result is to have `sol`, the solution as a function of time.
        events: A function `event(t, y)` whose zeros are to be found, or a list of them. Each may
            have the attributes `terminal` and `direction`, as in SciPy.
        max_step: The longest step; by default a 32nd of the span. Lower it if the field has a
            feature that is shorter than a hundredth of the span.
        args: Further arguments for the field and the events.

    Raises:
        ConvergenceError: If the solution blows up, the equation is stiff, or the field ceases to be
            finite. The error names the time, and its `result` is the solution so far.

    Examples:
        A steady turn about z takes the x axis to the y axis:

        >>> from lieopt import Sphere
        >>> found = solve_ivp(lambda t, y: [0, 0, 1], (0, np.pi / 2), [1, 0, 0], space=Sphere(2))
        >>> found.y[-1].round(12) + 0
        array([0., 1., 0.])
    """
    if not callable(field):
        raise TypeError(f"field must be a function of t and y; got {field!r:.60}")
    require_kind("args", args, tuple, "(1.0,)")
    method = RKMK(8) if method is None else method
    require_kind("method", method, Method, "RKMK(8) or CommutatorFree(4)")
    watched = as_events(events, args)
    first, last = _as_span(t_span, steps is None and any(each.last for each in watched))
    body = as_frame(frame) == "body"
    orbit = orbit_of(as_space(space), "y0", y0, body)
    require_retraction(method.retraction, orbit.group)
    checked = _on_orbit(field, orbit, args)
    equation = Equation(orbit.group, len(orbit.vector), checked, body, method.retraction)
    stepper = Stepper(equation, method, steps is None)
    stepper.begin(first, equation.point(orbit.element, orbit.vector))
    if not np.isfinite(stepper.velocity).all():
        got = stepper.velocity[orbit.order]
        raise ValueError(f"field must be finite; got {got} at the start, t = {first:.9g}")
    wanted, way = _as_wanted(t_eval, first, last), math.copysign(1, last - first)
    recording = Recording(stepper, orbit, watched, wanted, dense_output, way)
    if steps is None:
        longest = abs(last - first) / _FEWEST_STEPS
        longest = longest if max_step is None else _above("max_step", max_step, 0)
        ends = adaptive_steps(stepper, last, _above("tol", tol, _LEAST_TOL), longest, watched)
    else:
        count = as_count("steps", steps)
        require_memory(f"{count:,} steps", count * (256.0 + 4 * stepper.point.nbytes))
        ends = even_steps(stepper, last, count * (last != first))
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step that overflows is refused
        try:
            is_ended = any(map(recording.record, ends))
        except ConvergenceError as error:
            error.result = error.result or recording.result(-1, str(error))
            raise
        message = "a terminal event occurred" if is_ended else "the end of t_span was reached"
        found = recording.result(int(is_ended), message)
    if not (is_finite := _are_finite(found.y)).all():
        raise ConvergenceError(f"the solution overflows by t = {found.t[is_finite.argmin()]:.9g}")
    return found


def _on_orbit(
    field: Callable[..., Any], orbit: Orbit, args: tuple[Any, ...]
) -> Callable[..., Array]:
    """The user's field as `Equation` takes it."""
    point, order, shape, none = orbit.point, orbit.order, orbit.order.shape, np.empty(0)
    size = orbit.group.dim + len(orbit.vector)
    is_in_order = np.array_equal(order, range(size))

    def checked(t: float, g: Array, z: Array = none) -> Array:
        value = as_array("field(t, y)", field(t, point(g, z), *args))
        if value.shape == () and shape == (1,):
            value = value[None]
        if value.shape != shape or value.dtype.kind not in "fiu":
            hint = ". The group's vee gives those of a matrix" * (value.shape == g.shape)
            raise ValueError(
                f"field(t, y) must return {len(order)} real coordinates; got {value.dtype} of "
                f"shape {value.shape} at t = {t:.9g}{hint}"
            )
        if is_in_order:
            return value
        velocity = np.zeros(size)
        velocity[order] = value
        return velocity

    return checked


def _are_finite(points: Any) -> Array:
    """Whether each time's point is finite. The action of a finite element can still overflow."""
    if isinstance(points, tuple):
        return np.asarray(np.all([*map(_are_finite, points)], axis=0))
    return np.asarray(np.isfinite(points).all(tuple(range(1, points.ndim))))


def _as_span(t_span: ArrayLike, may_be_endless: bool) -> tuple[float, float]:
    span = as_array("t_span", t_span)
    if span.shape != (2,) or span.dtype.kind not in "iuf":
        raise ValueError(
            f"t_span must be two numbers, the first and the last time; got {t_span!r:.60}"
        )
    is_allowed = np.isfinite(span) | (np.isinf(span) & [False, may_be_endless])
    wanted = "finite, but for the end of adaptive steps with a terminal event"
    require("t_span", is_allowed, wanted, span)
    return float(span[0]), float(span[1])


def _as_wanted(t_eval: ArrayLike | None, first: float, last: float) -> Array | None:
    if t_eval is None:
        return None
    if (times := as_numbers("t_eval", t_eval)).ndim != 1:
        raise ValueError(f"t_eval must be a list of times; got shape {times.shape}")
    low, high = sorted([first, last])
    require("t_eval", (low <= times) & (times <= high), "within t_span", times)
    is_in_order = np.diff(times, prepend=first) * math.copysign(1, last - first) >= 0
    require("t_eval", is_in_order, "in the order of t_span", times)
    return times


def _above(name: str, value: Any, least: float) -> float:
    number = as_array(name, value)
    if number.ndim or number.dtype.kind not in "iuf" or not (number >= least and number > 0):
        limit = f"at least {least:g}, below which rounding decides" if least else "above 0"
        raise ValueError(f"{name} must be one number, {limit}; got {value!r:.60}")
    return float(number)
