"""The running cost ∫⟨ψ|Q|ψ⟩ dt."""

from functools import cached_property
from typing import Any

import numpy as np

from lieopt import Cost, Operators, Samples
from lieopt.extending import Array
from lieopt_quantum.goals.vectors import reals
from lieopt_quantum.support.checks import as_hermitian


def as_penalty(value: Any, levels: int) -> Array:
    operator = as_hermitian("penalty", value, levels)
    if (lowest := np.linalg.eigvalsh(operator)[0]) < -1e-9 * abs(operator).max():
        raise ValueError(f"penalty must be positive semidefinite; got the eigenvalue {lowest:.3g}")
    return operator


class QuadraticForm(Cost):
    """The running cost Σ⟨x|Q|x⟩, summed over k rows x."""

    smooth = True

    def __init__(self, operator: Array, k: int) -> None:
        self.operator, self.k = Operators.of(operator), k

    def __call__(self, at: Samples) -> Array:
        return np.asarray(np.vecdot(reals(at.point), self._slopes(at.point)) / 2)

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        return self._slopes(at.point), np.broadcast_to(
            self._hessian, (len(at.t), *self._hessian.shape)
        )

    @cached_property
    def _hessian(self) -> Array:
        axes = np.eye(2 * self.k * self.operator.size).view(complex)
        return self._slopes(axes.reshape(len(axes), self.k, -1))

    def _slopes(self, rows: Array) -> Array:
        pushed = self.operator.apply(rows.reshape(-1, self.operator.size))
        return 2 * reals(pushed.reshape(rows.shape))


class Trace(Cost):
    """The running cost Σ tr(Qρ_aa), where the k² rows ρ_ab are the evolved, flattened |a⟩⟨b|."""

    smooth = True

    def __init__(self, operator: Array, k: int) -> None:
        self.slope = reals(np.outer(np.eye(k), operator.astype(complex)))

    def __call__(self, at: Samples) -> Array:
        return np.asarray(reals(at.point) @ self.slope)

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        shape = len(at.t), len(self.slope)
        return np.broadcast_to(self.slope, shape), np.broadcast_to(0.0, (*shape, shape[1]))
