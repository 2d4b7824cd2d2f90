"""The quantities of a pulse that can be limited."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt import Limit, Limited, Samples
from lieopt_quantum.devices.device import Device
from lieopt_quantum.goals.penalty import Expectation, Trace
from lieopt_quantum.goals.targets import GateTargets, Targets
from lieopt_quantum.support.checks import Array, as_hermitian

_DEPTHS = {"amplitude": 1, "slew": 2}


def as_limits(limits: Any) -> list[Limit]:
    if not isinstance(limits, list | tuple):
        raise TypeError(f"limits must be a list, even of one Limit; got {limits!r:.60}")
    for index, limit in enumerate(limits):
        if not isinstance(limit, Limit):
            raise TypeError(f"limits[{index}] must be a Limit; got {limit!r:.60}")
        if not (is_on_the_state(limit) or (isinstance(limit.of, str) and limit.of in _DEPTHS)):
            raise ValueError(
                f"limits[{index}] must be of 'amplitude', 'slew' or an operator; "
                f"got {limit.of!r:.60}"
            )
    return list(limits)


def is_on_the_state(limit: Limit) -> bool:
    return isinstance(limit.of, np.ndarray)


def limit_terms(
    limits: list[Limit], device: Device, order: int, targets: Targets, is_open: bool
) -> list[Limited]:
    return [
        ExpectationLimit(f"limits[{index}]", limit, targets, is_open)
        if is_on_the_state(limit)
        else AmplitudeLimit(f"limits[{index}]", limit, device, order)
        for index, limit in enumerate(limits)
    ]


class AmplitudeLimit(Limited):
    """On the user's amplitudes, or on their slopes."""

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


class ExpectationLimit(Limited):
    """On ⟨Q⟩ in the state, or in each of a gate's columns."""

    def __init__(self, name: str, limit: Limit, targets: Targets, is_open: bool) -> None:
        k, n = targets.initial.shape
        operator = as_hermitian(name, limit.of, n)
        # Each part reads some rows: a column's own, which under decay is |a⟩⟨a| among the |a⟩⟨b|.
        self.spans = [slice(0, 1 if is_open else k)]
        if isinstance(targets, GateTargets):
            self.spans = [slice(row, row + 1) for row in np.arange(k) * (1 + k * is_open)]
        rows = self.spans[0].stop
        self.part = Trace(operator, 1) if is_open else Expectation(operator, rows)
        super().__init__(name, limit, len(self.spans))

    def quantity(self, at: Samples) -> Array:
        return np.column_stack([self.part(_rows(at, span)) for span in self.spans])

    def quantity_derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        count, rows, width = at.point.shape
        z = 2 * rows * width
        jacobian, hessian = np.zeros((count, len(self.spans), z)), np.zeros((count, z, z))
        for index, span in enumerate(self.spans):
            own = slice(2 * width * span.start, 2 * width * span.stop)
            jacobian[:, index, own], bend = self.part.derivatives(_rows(at, span))
            hessian[:, own, own] = weights[:, index, None, None] * bend
        return jacobian, hessian


def _rows(at: Samples, span: slice) -> Samples:
    return replace(at, point=at.point[:, span])
