"""The quantities of a curve that can be limited."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.limit import Limit, Limited
from lieopt.splines.torque import Torque
from lieopt.splines.view import ChartView
from lieopt.support.arrays import Array, generic, real_rows
from lieopt.support.checks import require_kind

_DEPTHS = {"velocity": 1, "acceleration": 2, "jerk": 3, "torque": 2}
_PROBES = 3  # samples beyond the number of amplitudes, so that a fit shows whether a map is linear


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
        return TorqueLimit(name, limit, view, torque)
    return VelocityLimit(name, limit, view, depth)


class _CurveLimit(Limited):
    def __init__(self, name: str, limit: Limit, view: ChartView, size: int) -> None:
        super().__init__(name, limit, size)
        self.view, self.frame = view, view.chart.own_frame(limit.frame)

    def user_time(self, offset: float) -> float:
        return float(self.view.user_times(np.asarray(offset)))


class _VectorLimit(_CurveLimit):
    """A limit on a vector, which `_own` gives in the engine's coordinates: the body frame.

    In another frame the limit may still be independent of the point, as one on a norm is. It is
    then stated at the first point, where the quantity is a fixed matrix times that vector.
    """

    smooth = is_steady = True

    def __init__(self, name: str, limit: Limit, view: ChartView, depth: int) -> None:
        super().__init__(name, limit, view, view.chart.size)
        self.depth, group = depth, view.chart.mismatch.group
        dynamics = GroupDynamics(view.chart.mismatch, controls=view.chart.controls)
        count = _PROBES + dynamics.width
        jet = generic(count, depth * dynamics.width).reshape(count, depth, -1)
        first = np.broadcast_to(group.identity, (count, *group.identity.shape))
        at = Samples(np.zeros(count), first, jet, np.empty((count, 0)), slice(None), dynamics)
        self._matrix = np.linalg.lstsq(self._own(at), self._framed(at))[0].T
        if view.chart.is_body(limit.frame):
            self._matrix = np.eye(dynamics.width)
        elsewhere = replace(at, point=group.exp(generic(count, group.dim)))
        self.use_point = not self._is_alike(self._framed(elsewhere), self._own(at) @ self._matrix.T)

    @abstractmethod
    def _own(self, at: Samples) -> Array: ...

    @abstractmethod
    def _framed(self, at: Samples) -> Array: ...

    @abstractmethod
    def _own_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]: ...

    def quantity(self, at: Samples) -> Array:
        return self._framed(at) if self.use_point else self._own(at) @ self._matrix.T

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        if self.use_point:
            return super().quantity_derivatives(at, weights)
        jacobian, hessian = self._own_derivatives(at, weights @ self._matrix)
        shape = len(weights), len(self._matrix), jacobian.shape[-1]
        return np.broadcast_to(self._matrix @ jacobian, shape), hessian


class VelocityLimit(_VectorLimit):
    """A limit on the velocity or on a derivative of it."""

    def __init__(self, name: str, limit: Limit, view: ChartView, depth: int) -> None:
        super().__init__(name, limit, view, depth)
        self.convex = not self.use_point

    def _own(self, at: Samples) -> Array:
        return -at.jet[:, -1]

    def _framed(self, at: Samples) -> Array:
        g = self.view.chart.mismatch.group.inverse(at.point)
        return real_rows(self.view.chart.derivative(g, list(at.jet.swapaxes(0, 1)), self.frame))

    def _own_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        count, m = weights.shape
        z = self.depth * m
        return -np.eye(m, z, z - m), np.zeros((count, z, z))


class TorqueLimit(_VectorLimit):
    def __init__(self, name: str, limit: Limit, view: ChartView, torque: Torque) -> None:
        self.torque = torque
        super().__init__(name, limit, view, 2)
        self.convex = not (self.use_point or torque.gyroscopic.any())

    def _own(self, at: Samples) -> Array:
        return self.torque.in_body(at.jet[:, 0], at.jet[:, 1])

    def _framed(self, at: Samples) -> Array:
        return self.torque(at.point, at.jet[:, 0], at.jet[:, 1], self.frame)

    def _own_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        count, m = weights.shape
        jacobian, hessian = np.empty((count, m, 2 * m)), np.zeros((count, 2 * m, 2 * m))
        jacobian[..., :m] = -(at.jet[:, 0] @ self.torque.gyroscopic).swapaxes(0, 1)
        jacobian[..., m:] = -self.torque.metric
        hessian[:, :m, :m] = -(weights @ self.torque.gyroscopic.reshape(m, -1)).reshape(-1, m, m)
        return jacobian, hessian


class FunctionLimit(_CurveLimit):
    """A limit on a user's f(t, points) or f(t, points, jet)."""

    def __init__(self, name: str, limit: Limit, view: ChartView) -> None:
        self.name, self.function, self.depth = name, limit.of, limit.derivatives
        self._view = replace(view, frame=view.chart.own_frame(limit.frame))
        dynamics = GroupDynamics(view.chart.mismatch, controls=view.chart.controls)
        origin, jet = dynamics.group.identity[None], np.zeros((1, self.depth, dynamics.width))
        with np.errstate(all="ignore"):
            first = self.quantity(
                Samples(np.zeros(1), origin, jet, np.empty((1, 0)), slice(None), dynamics)
            )
        super().__init__(name, limit, view, first.shape[1])

    def quantity(self, at: Samples) -> Array:
        seen, t = self._view(at), at.t
        values = np.asarray(self.function(seen.t, seen.point, *[seen.jet][: self.depth]))
        if values.dtype.kind not in "iuf" or values.shape[:1] != t.shape or values.ndim > 2:
            raise ValueError(
                f"{self.name} must return real numbers of shape (q,) or (q, r) for q = {len(t)} "
                f"times; got {values.dtype} of shape {values.shape}"
            )
        return values.reshape(len(t), -1).astype(float)
