"""From a velocity at an end of a curve, in a user's frame, to the engine's amplitudes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.product import DirectProduct
from lieopt.problems.control import standard_form
from lieopt.problems.cosets import CosetMismatch
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import End, Problem
from lieopt.solvers.guesses.routes import Routes
from lieopt.spaces.base import is_linear
from lieopt.splines.charts import Chart, ProductChart
from lieopt.splines.symmetric import SymmetricChart
from lieopt.support.arrays import Array, apply, largest, real_rows, spans
from lieopt.support.checks import as_numbers

_TANGENT = 1e-3  # the share of a velocity that may point out of the space, from rounding
_EXACT = 1e-9  # a share of a velocity out of the space that is too small to change any result


def velocities(chart: Chart, dynamics: GroupDynamics, elements: Array, frame: str) -> Array:
    """The velocity in `frame` that each amplitude gives at each element, `(..., m, size)`."""
    group = dynamics.group
    g = group.inverse(elements)[..., None, :, :]
    moving = g @ group.hat(-dynamics.steer(np.eye(dynamics.width)))
    return real_rows(chart.velocity([g + 0 * moving, moving], frame), moving.ndim - 2)


@dataclass(frozen=True, eq=False)
class GivenVelocity:
    """The amplitudes that give a velocity, as a function of the curve's element."""

    chart: Chart
    dynamics: GroupDynamics
    frame: str
    velocity: Array

    def __call__(self, elements: Array) -> Array:
        axes = velocities(self.chart, self.dynamics, elements, self.frame)
        return apply(np.linalg.pinv(axes.mT, 1e-30), self.velocity)


@dataclass(frozen=True, eq=False)
class CarriedVelocity:
    """The amplitudes that give a velocity, where a linear action moves velocities like points.

    It works relative to the end's point, so it is as exact far from the origin as near it.

    Attributes:
        lift: An element that takes the base point to the end's point.
        velocity: The given velocity, taken back to the base point.
    """

    mismatch: CosetMismatch
    lift: Array
    velocity: Array

    def __call__(self, elements: Array) -> Array:
        carried = self.mismatch.space.act(elements @ self.lift, self.velocity)
        return np.asarray(-real_rows(carried, elements.ndim - 2) @ self.mismatch.cartan.reading)


@dataclass(frozen=True, eq=False)
class JoinedVelocities:
    """The amplitudes that give a velocity on a product: those of each factor, concatenated."""

    group: DirectProduct
    parts: tuple[Callable[[Array], Array], ...]

    def __call__(self, elements: Array) -> Array:
        blocks = zip(self.parts, self.group.blocks(elements), strict=True)
        return np.concatenate([part(block) for part, block in blocks], -1)


def as_end(chart: Chart, problem: Problem, name: str, value: ArrayLike | str, frame: str) -> End:
    rest = np.zeros(problem.group.dim if chart.controls is None else len(chart.controls))
    if isinstance(value, str):
        if value not in ("free", "rest"):
            raise ValueError(f"{name} must be 'free', 'rest' or a velocity; got {value!r}")
        return None if value == "free" else rest
    velocity = coordinates(chart, name, value)
    if chart.is_body(frame) or not velocity.any():
        return -velocity if velocity.any() else rest
    form, side = standard_form(problem), 0 if name == "start" else -1
    if chart.controls is None:
        given = GivenVelocity(chart, form.dynamics, frame, velocity)
        element = Routes(form, every_point=True).shortest().element(form.knots)[side]
        return given if form.waypoints.variance[side].any() else given(element)
    # The curve's frame at that point is not known yet, and any other serves to read the velocity.
    group, target = problem.group, form.waypoints.targets[form.waypoints.tightest[[side]]]
    element = group.exp(problem.mismatch.route(group.identity, target)[0, 0])
    steering = _by_factors(chart, velocity, element)
    reached = steering(element[None])[0] @ velocities(chart, form.dynamics, element, frame)
    if (off := largest(reached - velocity)) > _TANGENT * largest(velocity):
        raise ValueError(
            f"{name} must be tangent to the space at its point; got {off:.3g} across it"
        )
    return steering


def _by_factors(chart: Chart, velocity: Array, element: Array) -> Callable[[Array], Array]:
    """The amplitudes of a spatial velocity near `element`, in the form that suits each factor."""
    mismatch = chart.mismatch
    if isinstance(chart, ProductChart) and chart.controls is not None:
        product = cast(DirectProduct, mismatch.group)
        rows = [velocity[span] for span in spans([factor.size for factor in chart.factors])]
        return JoinedVelocities(
            product, tuple(map(_by_factors, chart.factors, rows, product.blocks(element)))
        )
    dynamics = GroupDynamics(mismatch, controls=chart.controls)
    given = GivenVelocity(chart, dynamics, "spatial", velocity)
    if not (isinstance(mismatch, CosetMismatch) and is_linear(mismatch.space)):
        return given
    space, reading, group = mismatch.space, mismatch.cartan.reading, mismatch.group
    slopes = np.linalg.pinv(reading)

    def shaped(row: Array) -> Array:
        kind = complex if np.iscomplexobj(space.base_point) else float
        return np.array(row).view(kind).reshape(np.shape(space.base_point))

    # Carrying the velocity back by the action keeps the digits of a graded matrix, but magnifies
    # any component that points out of the space. Least squares does neither.
    back = group.inverse(cast(SymmetricChart, chart).frame)
    row = real_rows(space.act(element, space.act(back, shaped(velocity))), 0)
    if largest(row - row @ reading @ slopes) > _EXACT * largest(row):
        row = -given(element) @ slopes
    return CarriedVelocity(mismatch, group.inverse(element), shaped(row))


def coordinates(chart: Chart, name: str, value: ArrayLike) -> Array:
    """A velocity as a real row. It may be given as one, or in the shape of `Curve.velocity`."""
    one = chart.mismatch.group.identity
    like = chart.velocity([one, 0 * one], "spatial")
    velocity = as_numbers(name, value, complex if np.iscomplexobj(like) else float)
    row = real_rows(velocity, 0)
    if velocity.shape != like.shape and (velocity.ndim > 1 or len(row) != chart.size):
        wanted = f"{like.size} coordinates" if like.ndim == 1 else f"shape {like.shape}"
        raise ValueError(f"{name} must have {wanted}; got shape {velocity.shape}")
    return row
