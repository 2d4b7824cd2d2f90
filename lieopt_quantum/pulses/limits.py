"""The quantities of a pulse that can be limited."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt import ConvergenceError, Limit, Limited, Samples, Status
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.goals.penalty import QuadraticForm, Trace
from lieopt_quantum.goals.targets import GateTargets, Targets
from lieopt_quantum.support.checks import as_hermitian, as_instances

_DEPTHS = {"amplitude": 1, "slew": 2, "power": 1}
_ROUNDING = 1e-7  # the slack for a target that lies on a limit, relative to the operator's size


def as_limits(limits: Any) -> list[Limit]:
    for index, limit in enumerate(as_instances("limits", limits, Limit)):
        if not (is_on_the_state(limit) or (isinstance(limit.of, str) and limit.of in _DEPTHS)):
            raise ValueError(
                f"limits[{index}] must be of 'amplitude', 'slew', 'power' or an operator; "
                f"got {limit.of!r:.60}"
            )
    return list(limits)


def is_on_the_state(limit: Limit) -> bool:
    return isinstance(limit.of, np.ndarray)


def is_on_the_power(limit: Limit) -> bool:
    return isinstance(limit.of, str) and limit.of == "power"


def require_admitted(limits: list[Limit], targets: Targets, sigma: Any) -> None:
    """Refuse an exact target whose own expectation breaks a limit."""
    if not limits:
        return
    exact = np.flatnonzero(np.broadcast_to(np.equal(sigma, 0), len(targets.rows)))
    exact, is_gate = np.setdiff1d(exact, [*targets.objectives]), isinstance(targets, GateTargets)
    for index, limit in enumerate(limits):
        if not is_on_the_state(limit) or limit.axes or not len(exact):
            continue
        if len(getattr(targets, "charges", ())) and np.triu(limit.of, 1).any():
            continue  # the expectation depends on the free phases
        rows = targets.rows[exact]
        values = np.einsum("jka,ab,jkb->jk", rows.conj(), limit.of, rows).real
        values = values if is_gate else values.sum(1, keepdims=True)
        high = np.inf if limit.high is None else limit.high
        excess = np.maximum(
            values - high, (-np.inf if limit.low is None else limit.low) - values
        ).max(1)
        if excess.max() > _ROUNDING * abs(limit.of).max():
            raise ConvergenceError(
                f"limits[{index}] cannot be met: target {exact[excess.argmax()]} breaks it by "
                f"{excess.max():.4g}",
                status=Status.INFEASIBLE,
                proved=True,
            )


def limit_terms(
    limits: list[Limit], device: Device, order: int, targets: Targets, is_open: bool, spare: int = 0
) -> list[Limited]:
    return [
        ExpectationLimit(f"limits[{index}]", limit, targets, is_open, spare)
        if is_on_the_state(limit)
        else (PowerLimit if is_on_the_power(limit) else AmplitudeLimit)(
            f"limits[{index}]", limit, device, order
        )
        for index, limit in enumerate(limits)
    ]


class AmplitudeLimit(Limited):
    """A limit on the user's amplitudes, or on their slew rates."""

    use_point, convex = False, True

    def __init__(self, name: str, limit: Limit, device: Device, order: int) -> None:
        self.depth = _DEPTHS[limit.of]
        if self.depth > order:
            raise ValueError(f"{name} on the {limit.of} needs order 2 or more; got {order}")
        super().__init__(name, limit, len(device.held))
        self.held = device.held * (self.depth == 1)
        own = np.eye(len(device.held))[:, device.free] / device.lengths
        self.jacobian = np.pad(own, [(0, 0), ((self.depth - 1) * len(device.free), 0)])

    def quantity(self, at: Samples) -> Array:
        return np.asarray(self.held + at.jet.reshape(len(at.t), -1) @ self.jacobian.T)

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        count, (size, z) = len(weights), self.jacobian.shape
        return np.broadcast_to(self.jacobian, (count, size, z)), np.zeros((count, z, z))


class PowerLimit(AmplitudeLimit):
    """A limit on the integral ∫‖u‖² dt of the user's amplitudes."""

    convex, smooth = False, True

    def __init__(self, name: str, limit: Limit, device: Device, order: int) -> None:
        if limit.low is not None or limit.high.ndim:
            raise ValueError(f"{name} on the power must have one number as high, and no low")
        super().__init__(name, limit, device, order)
        self.budget = float(limit.high)
        self.counted = np.isin(np.arange(len(self.held)), limit.axes or range(len(self.held)))

    def __call__(self, at: Samples) -> Array:
        return np.asarray(self.quantity(at) ** 2 @ self.counted)[:, None]

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        doubled = 2 * self.counted[:, None] * self.jacobian
        return (self.quantity(at) @ doubled)[:, None], weights[..., None] * (
            self.jacobian.T @ doubled
        )


class ExpectationLimit(Limited):
    """A limit on ⟨Q⟩ in the state, or in each of a gate's columns.

    Each row ends in `spare` entries, which carry the noise and do not count.
    """

    def __init__(
        self, name: str, limit: Limit, targets: Targets, is_open: bool, spare: int
    ) -> None:
        k, n = targets.initial.shape
        operator = np.pad(as_hermitian(name, limit.of, n), (0, spare))
        # Each value reads a span of rows. A gate's column has one: under decay, that of |a⟩⟨a|.
        self.spans = [slice(0, 1 if is_open else k)]
        if isinstance(targets, GateTargets):
            self.spans = [slice(row, row + 1) for row in np.arange(k) * (1 + k * is_open)]
        rows = self.spans[0].stop
        self.part = Trace(operator, 1) if is_open else QuadraticForm(operator, rows)
        super().__init__(name, limit, len(self.spans))

    def quantity(self, at: Samples) -> Array:
        return np.column_stack([self.part(_rows(at, span)) for span in self.spans])

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        count, rows, width = at.point.shape
        z = 2 * rows * width
        jacobian, hessian = np.zeros((count, len(self.spans), z)), np.zeros((count, z, z))
        for index, span in enumerate(self.spans):
            own = slice(2 * width * span.start, 2 * width * span.stop)
            jacobian[:, index, own], curvature = self.part.derivatives(_rows(at, span))
            hessian[:, own, own] = weights[:, index, None, None] * curvature
        return jacobian, hessian


def _rows(at: Samples, span: slice) -> Samples:
    return replace(at, point=at.point[:, span])
