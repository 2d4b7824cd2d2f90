"""The quantities of a curve that can be limited, and a penalty on its points."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Cost, Samples
from lieopt.problems.terms.limit import Limit, Limited
from lieopt.splines.charts import Chart, ChartView
from lieopt.support.arrays import Array, apply, generic, real_rows
from lieopt.support.checks import require_kind
from lieopt.support.errors import UndefinedError

_DEPTHS = {"velocity": 1, "acceleration": 2, "jerk": 3, "torque": 2}
_PROBES = 3  # samples beyond the number of amplitudes, so that a fit shows whether a map is linear
# Gyroscopic coefficients below this share of the metric are rounding, as those of a round body are.
_CANCELLED = 1e-13


class Torque:
    """The torque Iω̇ − ad*(ω) Iω, for the `metric` I. A user's own Lagrangian defines none."""

    def __init__(self, chart: Chart, metric: Array | None, has_metric: bool) -> None:
        self.chart, self._metric, self._has_metric = chart, metric, has_metric

    @cached_property
    def metric(self) -> Array:
        return np.eye(self.chart.dynamics.width) if self._metric is None else self._metric

    @cached_property
    def gyroscopic(self) -> Array:
        """The Hessian of each coordinate of ad*(u) Iu, `(m, m, m)`."""
        form = self.chart.structure().swapaxes(0, 1) @ self.metric
        form = form + form.mT
        return np.where(abs(form) > _CANCELLED * abs(self.metric).max(), form, 0.0)

    def require_metric(self, name: str) -> None:
        if not self._has_metric:
            raise ValueError(f"{name} needs a metric for the torque; got a lagrangian in its place")

    def in_body(self, u: Array, slope: Array) -> Array:
        """The torque in the body frame; on a space without frames, along minus the amplitudes."""
        spin = np.vecdot(u @ self.gyroscopic, u).T / 2
        return np.asarray(-slope @ self.metric - spin)

    def __call__(self, elements: Any, u: Array, slope: Array, frame: str) -> Array:
        """The torque in `frame`, from stacks of elements, amplitudes and their time derivatives."""
        body = self.in_body(u, slope)
        if self.chart.is_body(frame):
            return body
        # A torque is a covector: its power must be the same in every frame.
        axes = self.chart.axes(elements, self.chart.own_frame(frame))
        return apply(axes.mT, np.linalg.solve(axes @ axes.mT, -body[..., None])[..., 0])


def limit_terms(limits: Any, view: ChartView, order: int, torque: Torque) -> list[Limited]:
    if not isinstance(limits, list | tuple):
        raise TypeError(f"limits must be a list, even of one Limit; got {limits!r:.60}")
    return [_term(f"limits[{i}]", each, view, order, torque) for i, each in enumerate(limits)]


def _term(name: str, limit: Limit, view: ChartView, order: int, torque: Torque) -> Limited:
    require_kind(name, limit, Limit, "Limit('velocity', 2.0)")
    if callable(limit.of):
        if limit.derivatives > order:
            raise ValueError(
                f"{name}.derivatives must be at most the order, {order}; got {limit.derivatives}"
            )
        return FunctionLimit(name, limit, view)
    if not isinstance(limit.of, str) or limit.of not in _DEPTHS:
        words = ", ".join(map(repr, _DEPTHS))
        raise ValueError(f"{name} must be of {words} or a function; got {limit.of!r:.60}")
    if (depth := _DEPTHS[limit.of]) > order:
        raise ValueError(f"{name} on the {limit.of} needs order {depth} or more; got {order}")
    if limit.of == "torque":
        torque.require_metric(name)
    return VectorLimit(name, limit, view, torque if limit.of == "torque" else None)


class _CurveLimit(Limited):
    def __init__(self, name: str, limit: Limit, view: ChartView, size: int) -> None:
        super().__init__(name, limit, size)
        self.view, self.frame = view, view.chart.own_frame(limit.frame)

    def user_time(self, offset: float) -> float:
        return float(self.view.user_times(np.asarray(offset)))


class VectorLimit(_CurveLimit):
    """A limit on the `torque`, or else on the velocity or a derivative of it.

    In another frame than the body's the limit may still be independent of the point, as one on a
    norm is. It is then stated at the first point, as a fixed matrix times the body frame's vector.
    """

    smooth = is_steady = True

    def __init__(self, name: str, limit: Limit, view: ChartView, torque: Torque | None) -> None:
        super().__init__(name, limit, view, view.chart.size)
        self.depth, self.torque, chart = _DEPTHS[limit.of], torque, view.chart
        group, count = chart.group, _PROBES + chart.dynamics.width
        jet = generic(count, self.depth * chart.dynamics.width).reshape(count, self.depth, -1)
        first = np.broadcast_to(group.identity, (count, *group.identity.shape))
        self._matrix = np.linalg.lstsq(self._in_body(jet), self._framed(first, jet))[0].T
        if chart.is_body(limit.frame):
            self._matrix = np.eye(chart.dynamics.width)
        elsewhere = self._framed(group.exp(generic(count, group.dim)), jet)
        self.use_point = not self._is_alike(elsewhere, self._in_body(jet) @ self._matrix.T)
        self.convex = not (self.use_point or (torque and torque.gyroscopic.any()))

    def _in_body(self, jet: Array) -> Array:
        return self.torque.in_body(jet[:, 0], jet[:, 1]) if self.torque else -jet[:, -1]

    def _framed(self, elements: Array, jet: Array) -> Array:
        if self.torque:
            return self.torque(elements, jet[:, 0], jet[:, 1], self.frame)
        return real_rows(self.view.chart.derivative(elements, list(jet.swapaxes(0, 1)), self.frame))

    def quantity(self, at: Samples) -> Array:
        if self.use_point:
            return self._framed(at.point, at.jet)
        return np.asarray(self._in_body(at.jet) @ self._matrix.T)

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.use_point:
            return super().quantity_derivatives(at, weights)
        count, m, z = len(weights), at.jet.shape[-1], at.jet[0].size
        jacobian, hessian = -np.eye(m, z, z - m), np.zeros((count, z, z))
        if self.torque:
            spin, jacobian = self.torque.gyroscopic, np.empty((count, m, z))
            jacobian[..., :m] = -(at.jet[:, 0] @ spin).swapaxes(0, 1)
            jacobian[..., m:] = -self.torque.metric
            hessian[:, :m, :m] = -(weights @ self._matrix @ spin.reshape(m, -1)).reshape(-1, m, m)
        return np.broadcast_to(self._matrix @ jacobian, (count, len(self._matrix), z)), hessian


class FunctionLimit(_CurveLimit):
    """A limit on a user's f(t, points) or f(t, points, jet)."""

    def __init__(self, name: str, limit: Limit, view: ChartView) -> None:
        self.name, self.function, self.depth = name, limit.of, limit.derivatives
        self._view = replace(view, frame=view.chart.own_frame(limit.frame))
        dynamics = view.chart.dynamics
        origin, jet = dynamics.group.identity[None], np.zeros((1, self.depth, dynamics.width))
        first = Samples(np.zeros(1), origin, jet, np.empty((1, 0)), slice(None), dynamics)
        with np.errstate(all="ignore"):
            size = self.quantity(first).shape[1]
        super().__init__(name, limit, view, size)

    def quantity(self, at: Samples) -> Array:
        seen, t = self._view(at), at.t
        values = np.asarray(self.function(seen.t, seen.point, *[seen.jet][: self.depth]))
        if values.dtype.kind not in "iuf" or values.shape[:1] != t.shape or values.ndim > 2:
            raise ValueError(
                f"{self.name} must return real numbers of shape (q,) or (q, r) for q = {len(t)} "
                f"times; got {values.dtype} of shape {values.shape}"
            )
        return values.reshape(len(t), -1).astype(float)


class RunningCost(Cost):
    """The cost ∫f(t, point) dt of a user's `penalty` f."""

    def __init__(self, function: Callable[[Array, Any], Array], view: ChartView) -> None:
        if not callable(function):
            raise TypeError(f"penalty must be a function f(t, points); got {function!r:.60}")
        self.function, self.view = function, view

    def __call__(self, at: Samples) -> Array:
        with np.errstate(all="ignore"):
            values = self._values(at.t, at.point)
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            raise UndefinedError(  # if a step led here, the solver then shortens it
                f"penalty must be finite on the curve; got {values[index]} at t = "
                f"{self.view.user_times(at.t)[index]:.9g}. Make it large but finite there, or "
                "pass a guess= that stays clear"
            )
        return values

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        ones = np.ones((len(at.t), 1))
        gradient, hessian = at.differentiate(lambda near: self._values(near.t, near.point), ones)
        return gradient[:, 0], hessian

    def __str__(self) -> str:
        return "penalty"

    def _values(self, t: Array, elements: Array) -> Array:
        values = np.asarray(
            self.function(self.view.user_times(t), self.view.chart.point_of(elements))
        )
        if values.dtype.kind not in "iuf":
            raise TypeError(f"penalty must return real numbers; got {values.dtype} values")
        if values.shape != t.shape:
            raise ValueError(
                f"penalty must return one number for each time, {t.shape}; got {values.shape}"
            )
        return values.astype(float)
