"""Pure states, with the Fubini–Study distance."""

from typing import Any

import numpy as np

from lieopt import Mismatch
from lieopt_quantum.goals.vectors import States
from lieopt_quantum.groups.unitary import shared_group
from lieopt_quantum.support.checks import Array, as_state

_TINY = 1e-300  # keeps 0/0 away
_ORTHOGONAL = 1e-9  # an overlap below this does not say which geodesic to take


class FubiniStudy(Mismatch):
    """SU(n) acting on a state, with the paper's distance D: orthogonal states are π apart.

    Targets are unit vectors `(j, n)`.

    Args:
        initial: ψ₀, `(n,)`.
    """

    def __init__(self, initial: Any) -> None:
        self._initial = as_state("initial", initial)
        super().__init__(shared_group(len(self._initial)))
        others = _complement(self._initial)
        self._frame = np.concatenate([others, 1j * others])

    def act(self, g: Array) -> Array:
        """The states g·ψ₀, `(j, n)`."""
        return np.asarray(g @ self._initial)

    def residual(self, g: Array, targets: Array) -> Array:
        """The tangent vectors at the targets that point to the states, as reals `(j, 2n)`."""
        return toward(targets, self.act(g)).view(float)

    def on_vectors(self, times: Array, targets: Array, sigma: Any) -> States | None:
        """The targets as a goal for the state alone. A subclass may measure otherwise."""
        own = type(self) is FubiniStudy
        return States(self._initial[None], times, targets[:, None], sigma) if own else None

    def tangents(self, g: Array) -> Array:
        """The generators `(j, 2n − 2, d)` that move each state along geodesics, at unit speed."""
        return self._generator(self.act(g)[:, None], self._frame @ g.mT)

    def displacement(self, g: Array, h: Array) -> Array:
        """The generators `(j, d)` of the geodesics from g·ψ₀ to h·ψ₀."""
        states = self.act(g)
        return self._generator(states, toward(states, self.act(h)))

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        """The exact Jacobian `(j, 2n, r)` and weighted Hessian `(j, r, r)`, along `tangents`."""
        states = self.act(g)
        overlap = np.vecdot(targets, states)[:, None]
        # An orthogonal target has no derivative, so it gets that of one nearly orthogonal.
        clamped = np.sign(overlap + _TINY) * np.maximum(abs(overlap), 1e-4)
        z = (states - overlap * targets) / clamped
        return expansion(z, self._frame @ g.mT / (2 * clamped[..., None]), targets, weights)

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        """The geodesics, and rotations that add a spin about the state, `(j, ways, d)`."""
        states = np.concatenate([self.act(g[None]), targets[:-1]])
        direction = toward(states, targets)
        distance = np.sqrt(np.vecdot(direction, direction).real)[:, None]
        direction /= distance + _TINY
        for index in (distance < 1e-12).nonzero()[0]:
            direction[index] = _complement(states[index])[0]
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

    def _generator(self, states: Array, directions: Array) -> Array:
        """(|e⟩⟨ψ| − |ψ⟩⟨e|)/2."""
        return self.group.vee(directions[..., :, None] * states[..., None, :].conj())


_HALF_SPINS = np.pi / 16 * np.array([0, *(sign * k for k in range(1, 16) for sign in (1, -1)), 16])
_DEFAULT_WAYS = 17
# For each spin, from (cos D/2, sin D/2) to the quaternion of the product
_SPINS = np.array(
    [[[c, 0, 0, s], [0, s, c, 0]] for c, s in np.exp(1j * _HALF_SPINS)[:, None].view(float)]
)
# The quaternion's axes, in the basis of the state and the direction to the next
_IN_PLANE = np.array([[[0, 0], [1j, 0]], [[0, 0], [1, 0]], [[0.5j, 0], [0, -0.5j]]])


def _complement(state: Array) -> Array:
    """Orthonormal rows that are orthogonal to `state`: the others of a Householder reflection."""
    mirror = state.copy()
    mirror[0] += np.sign(state[0] + _TINY)
    rows = mirror[1:, None].conj() * (mirror / -abs(mirror[0]))
    return np.asarray(rows + np.eye(len(rows), len(state), 1))


class Numbers:
    """The few operations of `expansion` that differ between floats and SymPy's symbols."""

    tiny = 1e-12
    sqrt, arctan = np.sqrt, np.arctan

    @staticmethod
    def reals(vectors: Array) -> Array:
        return vectors.view(float)


def expansion(
    z: Array, pushes: Array, targets: Array, weights: Array, xp: Any = Numbers
) -> tuple[Array, Array]:
    """The residual's Jacobian and weighted Hessian, from which the paper's F and 𝒜 are made.

    In the chart z = ψ/⟨φ|ψ⟩ − φ the residual is f(s) z, with s = |z|² and f = 2 arctan(√s)/√s.
    `pushes` holds δψ/⟨φ|ψ⟩ for each tangent.
    """
    along = pushes @ targets.conj()[..., None]
    dz = pushes - along * (z + targets)[:, None]
    slopes, point, w = xp.reals(dz), xp.reals(z)[..., None], weights[..., None]
    s = point.mT @ point + xp.tiny
    f = 2 * xp.arctan(xp.sqrt(s)) / xp.sqrt(s)
    f1 = (2 / (1 + s) - f) / s  # 2f′
    f2 = (-4 / (1 + s) ** 2 - 3 * f1) / s  # 4f″
    ds, dw, wz = slopes @ point, slopes @ w, w.mT @ point
    pull = f * w + f1 * wz * point
    # The chart's own second derivative is −along_a dz_b − along_b dz_a.
    bent = xp.reals(along) @ np.concatenate([slopes @ pull, xp.reals(1j * dz) @ pull], -1).mT
    half = ds * (f1 * dw + f2 * wz / 2 * ds).mT - bent
    return f * slopes.mT + f1 * point * ds.mT, half + half.mT + f1 * wz * (slopes @ slopes.mT)


def toward(states: Array, others: Array) -> Array:
    """The vectors at `states`, orthogonal to them, that point to `others` and have length D."""
    overlap = np.vecdot(states, others)[..., None]
    across = others - overlap * states
    sine = np.sqrt(np.vecdot(across, across).real)[..., None]
    half = np.arctan2(sine, abs(overlap))
    return np.asarray(across * ((half + half) / (sine + _TINY) / np.sign(overlap + _TINY)))


def geodesic_hamiltonian(initial: Array, time: float, targets: Array) -> Array:
    """The paper's H₀, which reaches the first target at `time`.

    To an orthogonal target it takes the geodesic that leads on to the next one that decides.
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
