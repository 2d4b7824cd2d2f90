"""An approximate flow of many pulses at once, by Strang splitting into drift and single controls.

In its own eigenvectors a control only turns phases. So a factor of the flow is one product with a
matrix that all the pulses share, where an exponential would take several for each of them.
"""

from itertools import pairwise

import numpy as np

from lieopt.problems.linear import LinearDynamics
from lieopt.support.arrays import Array, dagger
from lieopt.support.matrix_functions import expm


class Splitting:
    """The split flow of amplitudes that are constant between `edges`.

    The drift must be constant and the controls unitary. Vectors have the shape
    `(members, n, k, pulses)`, and turns (amplitudes times durations) `(slices, m, pulses)`.

    Args:
        stops: The indices of the edges at which the vectors are wanted, rising.
    """

    def __init__(self, dynamics: LinearDynamics, edges: Array, stops: Array) -> None:
        slices, m = len(edges) - 1, dynamics.width
        self.initial, self._spans = dynamics.initial.T, list(pairwise([0, *m * stops]))
        # Every other slice takes the controls backwards, which makes the method of second order.
        self._order = np.where(np.arange(slices)[:, None] % 2, np.arange(m)[::-1], np.arange(m))
        rates, axes = np.linalg.eigh(-1j * dynamics.controls.swapaxes(0, 1))
        self._rates, axes = rates[self._order.ravel(), ..., None, None], axes[self._order]
        drift = dynamics.operators[:, : dynamics.drifts].toarray().sum(1)
        halves = expm(np.diff(edges)[:, None, None, None] / 2 * drift)
        entries, exits = dagger(axes), axes.copy()
        entries[:, 0], exits[:, -1] = entries[:, 0] @ halves, halves @ exits[:, -1]
        entries, self._exits = (each.reshape(-1, *drift.shape) for each in (entries, exits))
        self._links = np.concatenate([entries[:1], entries[1:] @ self._exits[:-1]])
        self._back = np.ascontiguousarray(self._links.mT)

    def carry(self, turns: Array) -> Array:
        """The vectors at each stop. The intermediate ones are kept for `pull_back`."""
        angles = np.take_along_axis(turns, self._order[..., None], 1)
        angles = self._rates * angles.reshape(len(self._rates), 1, 1, 1, -1)
        self._phases = np.empty(angles.shape, complex)
        self._phases.real, self._phases.imag = np.cos(angles), np.sin(angles)
        (factors, members, n, _, pulses), k = angles.shape, self.initial.shape[1]
        self._inner = np.empty((factors, members, n, k, pulses), complex)
        flat, before = self._inner.reshape(factors, members, n, -1), self.initial.repeat(pulses, 1)
        for factor, link in enumerate(self._links):
            before = np.matmul(link, before, out=flat[factor])
            self._inner[factor] *= self._phases[factor]
        ends = [stop - 1 for _, stop in self._spans]
        return np.asarray((self._exits[ends] @ flat[ends]).reshape(-1, *self._inner.shape[1:]))

    def pull_back(self, gradients: Array) -> Array:
        """A function's gradient in the turns, from its `gradients` in the last `carry`'s result."""
        costates, later = np.empty_like(self._inner), 0.0  # they are kept conjugated
        shape = (*costates.shape[1:3], -1)
        for (first, stop), own in zip(self._spans[::-1], gradients[::-1].conj(), strict=True):
            later = later + self._exits[stop - 1].mT @ own.reshape(shape)
            for factor in reversed(range(first, stop)):
                costates[factor] = here = later.reshape(own.shape)
                later = self._back[factor] @ (here * self._phases[factor]).reshape(shape)
        costates *= self._inner
        rows = costates.reshape(len(costates), -1, costates.shape[-1])
        rates = np.broadcast_to(self._rates, (*costates.shape[:-1], 1)).reshape(len(rows), 1, -1)
        slopes = -(rates @ rows.view(float))[..., 1::2].reshape(*self._order.shape, -1)
        return np.take_along_axis(slopes, self._order[..., None], 1)
