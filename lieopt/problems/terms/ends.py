"""Boundary conditions: equalities on the first and the last state."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.terms.base import Term
from lieopt.support.arrays import Array

FIRST, LAST = 0, -1


class EndState(NamedTuple):
    """The elements and jets at one end, as stacks. The unit of time makes each entry an angle."""

    element: Array
    jet: Array


class FixedVelocity(Term):
    """The linear condition u = `value` at one `side`, which a transcription eliminates."""

    def __init__(self, side: int, value: Array) -> None:
        self.side, self.value = side, value


class EndCondition(Term, ABC):
    """A residual of the states at `sides` that must vanish."""

    sides: tuple[int, ...]

    @abstractmethod
    def __call__(self, ends: tuple[EndState, EndState], unit: Array) -> Array:
        """The residuals `(stack, e)`, given the first and last states and their unit of time."""


class SteeredVelocity(EndCondition):
    """The condition that u at one `side` is a given function of the element there."""

    def __init__(self, side: int, function: Callable[[Array], Array]) -> None:
        self.sides, self.function = (side,), function

    def __call__(self, ends: tuple[EndState, EndState], unit: Array) -> Array:
        element, jet = ends[self.sides[0]]
        return np.asarray(jet[:, 0] - unit * self.function(element))


class Period(EndCondition):
    """The condition that the curve closes smoothly, up to the stabiliser."""

    sides = (FIRST, LAST)

    def __init__(self, dynamics: GroupDynamics) -> None:
        self.dynamics = dynamics

    def __call__(self, ends: tuple[EndState, EndState], unit: Array) -> Array:
        dynamics, group, (first, last) = self.dynamics, self.dynamics.group, ends
        holonomy = last.element @ group.inverse(first.element)
        base = dynamics.action.act(np.broadcast_to(group.identity, holonomy.shape))
        carried = group.conjugate(holonomy[:, None], dynamics.steer(first.jet))
        jump = (last.jet - dynamics.nearest_amplitudes(carried)).reshape(len(holonomy), -1)
        return np.concatenate([dynamics.action.residual(holonomy, base), jump], axis=1)


def end_terms(*velocities: Array | Callable[[Array], Array] | None) -> list[Term]:
    """The terms that fix the velocities at the start and the end. `None` leaves one free."""
    return [
        SteeredVelocity(side, value) if callable(value) else FixedVelocity(side, value)
        for side, value in zip((FIRST, LAST), velocities, strict=True)
        if value is not None
    ]
