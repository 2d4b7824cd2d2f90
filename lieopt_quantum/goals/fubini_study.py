"""Pure states, with the Fubini–Study distance."""

from __future__ import annotations

from typing import Any

import numpy as np

from lieopt import ProjectiveMismatch
from lieopt.extending import Array
from lieopt_quantum.goals.vectors import States
from lieopt_quantum.groups.unitary import shared_group
from lieopt_quantum.support.checks import as_state

_TINY = 1e-300  # added to a divisor, to avoid 0/0
_ORTHOGONAL = 1e-9  # an overlap below this does not say which geodesic to take


class FubiniStudy(ProjectiveMismatch):
    """SU(n) acting on a state, with the paper's distance D: orthogonal states are π apart.

    Targets are unit vectors `(j, n)`.

    Args:
        initial: The initial state ψ₀, `(n,)`.
    """

    def __init__(self, initial: Any) -> None:
        self._initial = as_state("initial", initial)
        super().__init__(shared_group(len(self._initial)), self._initial)

    def on_vectors(self, times: Array, targets: Array, sigma: Any) -> States | None:
        """The targets as a goal for the state alone.

        A subclass may measure distances otherwise, so it gets `None`.
        """
        own = type(self) is FubiniStudy
        return States(self._initial[None], times, targets[:, None], sigma) if own else None

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        """The geodesics, and rotations that add a spin about the state, `(j, ways, d)`."""
        states = np.concatenate([self.act(g[None]), targets[:-1]])
        direction = toward(states, targets)
        distance = np.sqrt(np.vecdot(direction, direction).real)[:, None]
        direction /= distance + _TINY
        for index in (distance < 1e-12).nonzero()[0]:
            direction[index] = self.complement(states[index])[0]
        plane = np.concatenate([states[:, None], direction[:, None]], axis=1)[:, None]
        generators = self.group.vee(plane.mT @ _IN_PLANE @ plane.conj())
        # exp(D·geodesic) exp(φ·spin), as a quaternion in the plane of the two states
        turns = (
            np.exp(0.5j * distance).view(float).dot(_SPINS[: None if winding else _DEFAULT_WAYS])
        )
        scalar, axis = turns[..., 0], turns[..., 1:]
        sine = np.sqrt(np.vecdot(axis, axis))
        angle = 2 * np.arctan2(sine, scalar)
        return np.asarray(axis * (angle / (sine + _TINY))[..., None] @ generators)


_HALF_SPINS = np.pi / 16 * np.array([0, *(sign * k for k in range(1, 16) for sign in (1, -1)), 16])
_DEFAULT_WAYS = 17
# For each spin, the map from (cos D/2, sin D/2) to the quaternion of exp(D·geodesic) exp(φ·spin)
_SPINS = np.array(
    [[[c, 0, 0, s], [0, s, c, 0]] for c, s in np.exp(1j * _HALF_SPINS)[:, None].view(float)]
)
# The quaternion's axes, in the basis of the state and the direction to the next target
_IN_PLANE = np.array([[[0, 0], [1j, 0]], [[0, 0], [1, 0]], [[0.5j, 0], [0, -0.5j]]])


def toward(states: Array, others: Array) -> Array:
    """The vectors at `states`, orthogonal to them, that point to `others` and have length D."""
    overlap = np.vecdot(states, others)[..., None]
    across = others - overlap * states
    sine = np.sqrt(np.vecdot(across, across).real)[..., None]
    half = np.arctan2(sine, abs(overlap))
    return np.asarray(across * ((half + half) / (sine + _TINY) / np.sign(overlap + _TINY)))


def geodesic_hamiltonian(initial: Array, time: float, targets: Array) -> Array:
    """The paper's H₀, which reaches the first target at `time`.

    Many geodesics lead to an orthogonal target. The next target that tells them apart chooses one.
    """
    first = targets[0]
    direction = toward(initial, first)
    if abs(np.vdot(initial, first)) < _ORTHOGONAL:
        direction, sign = np.pi * first, -1
        for target in targets[1:]:
            home, away = np.vdot(initial, target), np.vdot(first, target)
            if min(abs(home), abs(away)) > _ORTHOGONAL:
                direction = direction * sign * np.exp(1j * np.angle(away / home))
                break
            if max(abs(home), abs(away)) > _ORTHOGONAL:
                sign = 1 if abs(home) > abs(away) else -1  # which pole the state now leaves
    outer = np.outer(direction, initial.conj())
    return np.asarray(1j * (outer - outer.conj().T) / (2 * time))
