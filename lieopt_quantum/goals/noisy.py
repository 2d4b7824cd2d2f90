"""A goal whose miss includes what noise is expected to add.

Each row holds a vector ψ and then its responses δ to the noise's modes, as `Bath` lays them out.
To the second order, the mean infidelity is the squared length of their parts orthogonal to ψ.
"""

from dataclasses import replace

import numpy as np

from lieopt import Goal, Samples, Shortfalls
from lieopt.extending import Array
from lieopt_quantum.goals.vectors import reals


def deviations(vectors: Array, levels: int) -> Array:
    """The responses' parts orthogonal to ψ, `(q, modes, k, levels)`, from rows `(q, k, n)`.

    Their squared lengths are the modes' infidelities.
    """
    psi, responses = _blocks(vectors, levels)
    return np.asarray(responses - _overlaps(psi, responses) * psi)


class Noisy(Goal):
    """A `goal` on the first block of each row, plus the noise's miss on the other blocks.

    Args:
        is_gate: Whether a squared distance is 2k times a small infidelity, or else 4 times.
    """

    def __init__(self, goal: Goal, blocks: int, is_gate: bool) -> None:
        self.goal, self.times, self.sigma = goal, goal.times, goal.sigma
        self.parameters, self.finds_parameters = goal.parameters, goal.finds_parameters
        *stack, k, self.levels = goal.initial.shape
        self.initial = np.zeros((*stack, k, blocks * self.levels), complex)
        self.initial[..., : self.levels] = goal.initial
        self._scale = (2 * k if is_gate else 4) ** 0.5
        self._own = 2 * k * self.levels * (blocks - 1)
        """How many entries at the end of the residual belong to the noise."""

    def __call__(self, at: Samples) -> Array:
        across = deviations(at.point, self.levels).reshape(len(at.t), 1, -1)
        return np.hstack([self.goal(self._bare(at)), self._scale * reals(across)])

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        count, z = len(at.t), 2 * at.point[0].size
        width = z + self.parameters
        on_psi = np.arange(z).reshape(len(at.point[0]), -1)[:, : 2 * self.levels]
        read = np.append(on_psi, np.arange(z, width))
        jacobian, hessian = np.zeros((*weights.shape, width)), np.zeros((count, width, width))
        inner = self.goal.derivatives(self._bare(at), weights[:, : -self._own])
        jacobian[:, : -self._own, read], hessian[:, read[:, None], read] = inner

        axes = _blocks(np.eye(z).view(complex).reshape(z, *at.point.shape[1:]), self.levels)
        for row, (psi, responses) in enumerate(zip(*_blocks(at.point, self.levels), strict=True)):
            cotangents = self._scale * weights[row, -self._own :].copy().view(complex).reshape(
                responses.shape
            )
            moves, curvature = _across_derivatives(psi, responses, *axes, cotangents)
            jacobian[row, -self._own :, :z] = self._scale * reals(moves.reshape(z, 1, -1)).T
            hessian[row, :z, :z] += curvature
        return jacobian, hessian

    def shortfalls(self, at: Samples, shares: Array, phases: Array | None) -> Shortfalls:
        bare = self.goal.shortfalls(self._bare(at), shares, phases)
        psi, responses = _blocks(at.point, self.levels)
        along = _overlaps(psi, responses)
        across = responses - along * psi
        rest = _overlaps(psi, across)  # it vanishes where the flow keeps the norm
        on_psi = -(along.conj() * across + rest.conj() * responses).sum(1, keepdims=True)
        slopes = 2 * np.concatenate([on_psi, across - rest * psi], 1).swapaxes(1, 2)
        slopes = slopes.reshape(at.point.shape) / len(at.point[0]) ** 0.5
        slopes[..., : self.levels] += bare.slopes
        flat = reals(across.reshape(len(across), 1, -1))
        residual = np.hstack([bare.residual, self._scale * flat])
        return Shortfalls(residual, bare.values + np.vecdot(flat, flat), slopes, bare.parameters)

    def excess(self, residual: Array, index: Array) -> Array:
        return self.goal.excess(residual[:, : -self._own].copy(), index)

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self._widened(
            residual, *self.goal.excess_derivatives(residual[:, : -self._own].copy(), index), 0.0
        )

    def shortfall(self, residual: Array, index: Array) -> Array:
        own = residual[:, -self._own :] / self._scale
        return np.asarray(
            self.goal.shortfall(residual[:, : -self._own].copy(), index) + np.vecdot(own, own)
        )

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        inner = self.goal.shortfall_derivatives(residual[:, : -self._own].copy(), index)
        return self._widened(residual, *inner, 2 / self._scale**2)

    def _bare(self, at: Samples) -> Samples:
        return replace(at, point=at.point[..., : self.levels].copy())

    def _widened(
        self, residual: Array, gradient: Array, hessian: Array, weight: float
    ) -> tuple[Array, Array]:
        """The inner goal's derivatives, extended by those of `weight`·‖noise's residual‖²/2."""
        whole = np.tile(weight * np.eye(residual.shape[1]), (len(residual), 1, 1))
        whole[:, : -self._own, : -self._own] = hessian
        return np.hstack([gradient, weight * residual[:, -self._own :]]), whole


def _blocks(vectors: Array, levels: int) -> tuple[Array, Array]:
    """Split rows into ψ, `(q, 1, k, levels)`, and the responses, scaled so that ‖ψ‖ = 1."""
    count, k = vectors.shape[:2]
    blocks = vectors.reshape(count, k, -1, levels).swapaxes(1, 2) / k**0.5
    return blocks[:, :1], blocks[:, 1:]


def _overlaps(left: Array, right: Array) -> Array:
    return np.asarray((left.conj() * right).sum((-2, -1), keepdims=True))


def _across_derivatives(
    psi: Array, responses: Array, on_psi: Array, on_responses: Array, cotangents: Array
) -> tuple[Array, Array]:
    """The derivative of δ − ⟨ψ, δ⟩ψ along each axis, and its Hessian weighted by `cotangents`.

    Each axis changes ψ and the responses δ by a row of `on_psi` and of `on_responses`.
    """
    along = _overlaps(psi, responses)
    rises = _overlaps(on_psi, responses) + _overlaps(psi, on_responses)
    moves = on_responses - rises * psi - along * on_psi
    half = rises[..., 0, 0] @ _overlaps(cotangents, on_psi)[..., 0, 0].T
    weighted = (_overlaps(cotangents, psi) * on_responses).sum(1)
    half += on_psi.reshape(len(half), -1).conj() @ weighted.reshape(len(half), -1).T
    return moves, -(half + half.T).real
