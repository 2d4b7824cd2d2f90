"""The quantities of a curve that can be limited."""

from typing import Any

import numpy as np

from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.limit import Limit, Limited
from lieopt.splines.torque import Torque
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array, real_rows
from lieopt.support.checks import require_kind

_DEPTHS = {"velocity": 1, "acceleration": 2, "jerk": 3, "torque": 2}


def limit_terms(limits: Any, view: ChartView, order: int, torque: Torque) -> list[Limited]:
    if not isinstance(limits, list | tuple):
        raise TypeError(f"limits must be a list, even of one Limit; got {limits!r:.60}")
    return [_term(f"limits[{i}]", each, view, order, torque) for i, each in enumerate(limits)]


def _term(name: str, limit: Limit, view: ChartView, order: int, torque: Torque) -> Limited:
    require_kind(name, limit, Limit, "Limit('velocity', 2.0)")
    if callable(limit.of):
        return PointLimit(name, limit, view)
    if not isinstance(limit.of, str) or limit.of not in _DEPTHS:
        words = ", ".join(map(repr, _DEPTHS))
        raise ValueError(f"{name} must be of {words} or a function; got {limit.of!r:.60}")
    if (depth := _DEPTHS[limit.of]) > order:
        raise ValueError(f"{name} on the {limit.of} needs order {depth} or more; got {order}")
    if limit.of == "torque":
        torque.require_metric(name)
        return TorqueLimit(name, limit, view, torque)
    return VelocityLimit(name, limit, view, depth)


class _CurveLimit(Limited):
    def __init__(self, name: str, limit: Limit, view: ChartView, size: int) -> None:
        super().__init__(name, limit, size)
        self.view, self.frame = view, view.chart.own_frame(limit.frame)

    def user_time(self, offset: float) -> float:
        return float(self.view.user_times(np.asarray(offset)))


class VelocityLimit(_CurveLimit):
    """On the velocity or a derivative of it. In the body frame that is linear in the jet."""

    def __init__(self, name: str, limit: Limit, view: ChartView, depth: int) -> None:
        super().__init__(name, limit, view, view.chart.size)
        self.depth, self.smooth = depth, True
        self.convex = view.chart.is_body(limit.frame)
        self.use_point = not self.convex

    def quantity(self, at: Samples) -> Array:
        chart = self.view.chart
        g = chart.mismatch.group.inverse(at.point) if self.use_point else None
        return real_rows(chart.derivative(g, list(at.jet.swapaxes(0, 1)), self.frame))

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.use_point:
            return super().quantity_derivatives(at, weights)
        count, m = weights.shape
        z = self.depth * m
        return np.broadcast_to(-np.eye(m, z, z - m), (count, m, z)), np.zeros((count, z, z))


class TorqueLimit(_CurveLimit):
    depth, smooth = 2, True

    def __init__(self, name: str, limit: Limit, view: ChartView, torque: Torque) -> None:
        super().__init__(name, limit, view, view.chart.size)
        self.torque = torque
        self.use_point = not view.chart.is_body(limit.frame)
        self.convex = not (self.use_point or torque.gyroscopic.any())

    def quantity(self, at: Samples) -> Array:
        return self.torque(at.point, at.jet[:, 0], at.jet[:, 1], self.frame)

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.use_point:
            return super().quantity_derivatives(at, weights)
        count, m = weights.shape
        jacobian, hessian = np.empty((count, m, 2 * m)), np.zeros((count, 2 * m, 2 * m))
        jacobian[..., :m] = -np.einsum("jik,qk->qji", self.torque.gyroscopic, at.jet[:, 0])
        jacobian[..., m:] = -self.torque.metric
        hessian[:, :m, :m] = -np.tensordot(weights, self.torque.gyroscopic, 1)
        return jacobian, hessian


class PointLimit(_CurveLimit):
    """On a user's f(t, points)."""

    def __init__(self, name: str, limit: Limit, view: ChartView) -> None:
        self.name, self.function, self.view = name, limit.of, view
        origin = view.chart.mismatch.group.identity
        with np.errstate(all="ignore"):
            size = self._values(np.zeros(1), origin[None]).shape[1]
        super().__init__(name, limit, view, size)

    def quantity(self, at: Samples) -> Array:
        return self._values(at.t, at.point)

    def _values(self, t: Array, elements: Array) -> Array:
        values = self.view.evaluate(self.function, t, elements)
        if values.dtype.kind not in "iuf" or values.shape[:1] != t.shape or values.ndim > 2:
            raise ValueError(
                f"{self.name} must return real numbers of shape (q,) or (q, r) for q = {len(t)} "
                f"times; got {values.dtype} of shape {values.shape}"
            )
        return values.reshape(len(t), -1).astype(float)
