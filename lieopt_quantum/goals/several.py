"""One goal made of several, where the targets differ in kind or between an ensemble's members."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lieopt import Goal, Samples, Shortfalls
from lieopt.extending import Array
from lieopt_quantum.goals.scored import Scored
from lieopt_quantum.goals.vectors import Aligned


class Several(Goal):
    """A goal that uses one of its `parts` for each time and member.

    Shorter residuals are padded with zeros.

    Args:
        choice: The index of the part for each time and member, `(j, members)`.
        initial: Each member's vectors at time 0.
    """

    def __init__(self, parts: list[Aligned | Scored], choice: Array, initial: Array) -> None:
        self.parts, self.choice, self.initial = parts, choice, initial
        self.times, self.sigma = parts[0].times, parts[0].sigma
        self._sizes = [part.residual(initial[:1], [0]).shape[1] for part in parts]

    def __call__(self, at: Samples) -> Array:
        residual = np.zeros((len(at.t), max(self._sizes)))
        for part, rows, own in self._split(at.index):
            residual[rows, own] = part(_some(at, rows))
        return residual

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        z = 2 * at.point[0].size
        jacobian, hessian = np.zeros((*weights.shape, z)), np.zeros((len(weights), z, z))
        for part, rows, own in self._split(at.index):
            jacobian[rows, own], hessian[rows] = part.derivatives(
                _some(at, rows), weights[rows, own]
            )
        return jacobian, hessian

    def shortfalls(self, at: Samples, shares: Array, phases: Array | None) -> Shortfalls:
        residual, values = np.zeros((len(at.t), max(self._sizes))), np.zeros(len(at.t))
        slopes = np.zeros_like(at.point)
        for part, rows, own in self._split(at.index):
            some = shares[np.unique(rows % len(shares))]
            found = part.shortfalls(_some(at, rows), some, None if phases is None else phases[rows])
            residual[rows, own], values[rows], slopes[rows] = found[:3]
        return Shortfalls(residual, values, slopes)

    def excess(self, residual: Array, index: Array) -> Array:
        return self._values("excess", residual, index)

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self._derivatives("excess_derivatives", residual, index)

    def shortfall(self, residual: Array, index: Array) -> Array:
        return self._values("shortfall", residual, index)

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self._derivatives("shortfall_derivatives", residual, index)

    def _values(self, method: str, residual: Array, index: Array) -> Array:
        values = np.zeros(len(index))
        for part, rows, own in self._split(index):
            values[rows] = getattr(part, method)(residual[rows, own], index[rows])
        return values

    def _derivatives(self, method: str, residual: Array, index: Array) -> tuple[Array, Array]:
        gradient, hessian = np.zeros(residual.shape), np.zeros((*residual.shape, len(residual.T)))
        for part, rows, own in self._split(index):
            found = getattr(part, method)(residual[rows, own], index[rows])
            gradient[rows, own], hessian[rows, own, own] = found
        return gradient, hessian

    def _split(self, index: Array | slice) -> Iterator[tuple[Goal, Array, slice]]:
        """Each part, with its samples and its entries of a residual."""
        # A search evaluates many pulses at once, one after the other.
        chosen = np.resize(self.choice, np.asarray(index).size)
        for number, (part, size) in enumerate(zip(self.parts, self._sizes, strict=True)):
            yield part, np.flatnonzero(chosen == number), slice(size)


def _some(at: Samples, rows: Array) -> Samples:
    return replace(at, t=at.t[rows], point=at.point[rows], index=np.asarray(at.index)[rows])
