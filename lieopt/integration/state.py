"""The integrator's state, and the error of a step that fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.groups.membership import as_elements
from lieopt.support.arrays import Array
from lieopt.support.checks import as_numbers, require_kind
from lieopt.support.errors import ConvergenceError

_OFF_GROUP = 1e-10  # a start this near the group is not projected, so a run resumes exactly

Shape = tuple[int, ...]


class Phase(NamedTuple):
    """A state of the integrator for a Lagrangian of order k; or a stack, time before any batch."""

    element: Array
    """The group element g, `(n, n)`."""
    momentum: Array
    """The momentum μ, `(d,)`: the paper's M, and for k = 1 the angular momentum."""
    jet: Array
    """The velocity and its derivatives up to number k − 2, `(k − 1, m)`."""
    conjugates: Array
    """The momenta π conjugate to `jet`, `(k − 1, m)`: for k = 2 the paper's L."""


class StepError(ConvergenceError):
    """The step from `time` was too long."""

    def __init__(self, time: float, what: str = "did not converge") -> None:
        self.time, self.reason = time, f"the step at t = {time:.6g} {what}"
        super().__init__(f"{self.reason}; take more steps")


def taken(states: Phase, index: object) -> Phase:
    return Phase(*(part[index] for part in states))  # type: ignore[call-overload]


def room_for(count: int, first: Phase) -> Phase:
    """Storage for `count` states, of which only the first is set."""
    states = Phase(*(np.empty((count, *part.shape), part.dtype) for part in first))
    for part, state in zip(states, first, strict=True):
        part[0] = state
    return states


def as_batch(
    name: str, given: Phase, first: Shape, d: int, rows: Shape, kind: type = float
) -> tuple[Phase, bool]:
    """A checked `Phase` with a batch axis, and whether it had one. `first` is `element`'s shape."""
    require_kind(name, given, Phase, "Phase(element, momentum, jet, conjugates)")
    arrays, counts = [], set()
    for field, value, shape in zip(Phase._fields, given, (first, (d,), rows, rows), strict=True):
        array = as_numbers(f"{name}.{field}", value, kind if field == "element" else float)
        flat = array.size == math.prod(shape) and (array.ndim == 1 or not array.size)
        if array.shape == shape or (flat and array.shape[1:] != shape):
            array = array.reshape(1, *shape)
        elif array.shape[1:] == shape and len(array):
            counts.add(len(array))
        else:
            raise ValueError(
                f"{name}.{field} must have shape {shape}, after any batch axis; got {array.shape}"
            )
        arrays.append(array)
    if len(counts) > 1:
        raise ValueError(f"{name} must have one size of batch; got {sorted(counts)}")
    count = max(counts, default=1)
    return Phase(*(array.repeat(count // len(array), 0) for array in arrays)), bool(counts)


def as_start(start: Phase, group: LieGroup, order: int, m: int) -> tuple[Phase, bool]:
    """A checked start on the group, with a batch axis; and whether it had that axis already."""
    kind = complex if np.iscomplexobj(group.identity) else float
    start, batched = as_batch("start", start, group.identity.shape, group.dim, (order - 1, m), kind)
    given = start.element
    elements = as_elements("start.element", group, given if batched else given[0])
    rounded = abs(elements - given).max((1, 2), keepdims=True) > _OFF_GROUP
    return start._replace(element=np.where(rounded, elements, given)), batched
