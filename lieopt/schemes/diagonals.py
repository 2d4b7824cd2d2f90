"""A linear flow on the few vectors that matter, with no propagator.

The operators are stored as shifted diagonals, of which a tensor product has few. Steps are those of
Dormand and Prince's method of order 8, in the frame that turns with the drift's diagonal. Each
diagonal is a sum of real vectors, its profiles, with complex factors that depend on time.
"""

from functools import cache

import numpy as np

from lieopt import _core
from lieopt.problems.linear import LinearDynamics
from lieopt.support.arrays import Array, largest
from lieopt.support.checks import require_memory

_RANK = 1e-13  # a profile below this fraction of a diagonal's largest is only rounding
_BLOCKS = (4, 6, 5)  # the numbers of blocks to try for the vectors; the core gives each thread two
_SHORTEST_BLOCK = 48  # a block with fewer entries spends its time in summing lanes
_MEAN_SAMPLES = 64  # the samples of a varying drift, whose mean sets the rotating frame


@cache
def tableau() -> tuple[Array, Array]:
    """The nodes of the Dormand–Prince method, and its Butcher matrix with the weights below it."""
    from scipy.integrate import DOP853

    return np.array(DOP853.C), np.vstack([DOP853.A, DOP853.B])


class Diagonals:
    """The operators of linear `dynamics` as shifted diagonals, for all vectors of all members.

    Args:
        is_apart: Whether each member is to have a gradient of its own.

    Attributes:
        rates: The imaginary part of the drift's mean diagonal, `(members, n)`, integrated exactly.
        mixing: The matrix from the operators' `weights` to each profile's complex factor.
        norms: A bound on the norm of each operator that has one of the `weights`.
        beat: The largest difference of the `rates` that an operator couples.
    """

    def __init__(self, dynamics: LinearDynamics, duration: float, is_apart: bool) -> None:
        self.dynamics, self.is_apart, operators = dynamics, is_apart, dynamics.operators
        members, n, drifts = dynamics.members, dynamics.size, dynamics.drifts
        rows, columns, entries = operators.rows, operators.columns, operators.entries
        t = duration * (np.arange(_MEAN_SAMPLES) + 0.5) / _MEAN_SAMPLES
        self._means = dynamics.drift_weights(t).mean(0)
        steady, is_diagonal = self._means @ entries[:, :drifts], rows == columns
        self.rates = np.zeros((members, n))
        self.rates[:, rows[is_diagonal]] = steady[:, is_diagonal].imag
        steady[:, is_diagonal] = steady[:, is_diagonal].real
        first = drifts if dynamics.modulation is None else 0
        entries = np.concatenate([steady[:, None], entries[:, first:]], axis=1)
        self.beat = largest(self.rates[:, rows] - self.rates[:, columns])
        self.norms = np.array([np.bincount(rows, each, n).max() for each in abs(entries).max(0)])

        offsets, profiles, factors = [], [], []
        for offset in np.unique(columns - rows):
            own = np.flatnonzero(columns - rows == offset)
            for factor, values in _real_basis(entries[..., own].swapaxes(0, 1)):
                profiles.append(profile := np.zeros((members, n)))
                profile[:, rows[own]] = values
                offsets.append(offset)
                factors.append(factor)
        self.mixing = np.transpose(factors)

        count = members * len(dynamics.initial)
        fitting = (each for each in _BLOCKS if count * n >= each * _SHORTEST_BLOCK)
        even = (each for each in fitting if not count % each)
        self.blocks = members if is_apart else next(even, 1)
        self.length = -(-count * n // self.blocks // _core.LANES) * _core.LANES
        self._offsets = np.array(offsets) + self.length
        transposed = [np.roll(*each, axis=1) for each in zip(profiles, offsets, strict=True)]
        self._profiles = [np.stack([*map(self._tiled, each)], 1) for each in (profiles, transposed)]

    @property
    def work(self) -> int:
        """The approximate number of products in one stage of a step."""
        return self.blocks * self.length * (len(self._offsets) + len(tableau()[0]) // 2)

    @property
    def fastest(self) -> float:
        """About the highest frequency at which the drift makes the controls act."""
        return float(self.beat + self.norms[0])

    def weights(self, t: Array, amplitudes: Array) -> Array:
        """The operators' weights: 1, any deviations of the drift's from their means, and u."""
        varying = []
        if self.dynamics.modulation is not None:
            varying.append(self.dynamics.drift_weights(t) - self._means)
        return np.hstack([np.ones((len(t), 1)), *varying, amplitudes])

    def steps(self, length: float) -> list[tuple[Array, ...]]:
        """The core's tables for steps of the given `length`: forward, and backward."""
        nodes, butcher = tableau()
        angles = np.append(nodes, 1.0)[:, None] * length * self._tiled(self.rates)[:, None]
        phases = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        return [(each, self._offsets, phases, butcher) for each in self._profiles]

    def packed(self, vectors: Array) -> Array:
        """Vectors `(..., members, k, n)` in the core's layout, `(blocks, ..., 2, length)`."""
        flat = np.moveaxis(vectors.reshape(*vectors.shape[:-3], self.blocks, -1), -2, 0)
        packed, used = np.zeros((*flat.shape[:-1], 2, self.length)), slice(flat.shape[-1])
        packed[..., 0, used], packed[..., 1, used] = flat.real, flat.imag
        return packed

    def unpacked(self, packed: Array) -> Array:
        """Vectors `(..., members, k, n)` from the core's layout: the inverse of `packed`."""
        starts = self.dynamics.starts
        used = np.moveaxis(packed[..., : starts.size // self.blocks], 0, -3)
        vectors = np.empty(used[..., 0, :].shape, complex)
        vectors.real, vectors.imag = used[..., 0, :], used[..., 1, :]
        return vectors.reshape(*packed.shape[1:-2], *starts.shape)

    def _tiled(self, values: Array) -> Array:
        """Values `(members, n)`, repeated for each vector and laid out in the core's blocks."""
        return np.ascontiguousarray(
            self.packed(values[:, None].repeat(len(self.dynamics.initial), 1))[:, 0]
        )


class Sweeps:
    """Forward and adjoint sweeps of the flow, with `steps` equal steps in each knot interval.

    Attributes:
        times: The times of all the Runge–Kutta stages.
        lengths: For each stage, the length of its step.
        weights: The quadrature weight of each stage.
    """

    def __init__(self, diagonals: Diagonals, knots: Array, steps: Array) -> None:
        self.diagonals, self.steps, (nodes, butcher) = diagonals, steps, tableau()
        lengths, inside = np.diff(knots) / steps, np.clip(nodes, 1e-9, 1 - 1e-9)
        parts = zip(knots, lengths, steps, strict=False)
        # A drift may jump at a knot, so the outer nodes stay just clear of the steps' ends.
        times = [start + h * (np.arange(count)[:, None] + inside) for start, h, count in parts]
        self.times = np.concatenate(times, axis=None)
        self.lengths = lengths.repeat(steps * len(nodes))
        self.weights = self.lengths * np.tile(butcher[-1], steps.sum())
        self._given, self._firsts = [*map(diagonals.steps, lengths)], steps.cumsum()[:-1]
        shape = len(nodes), 2, diagonals.length
        size = 8.0 * diagonals.blocks * steps.sum() * np.prod(shape)
        require_memory(f"a flow of {steps.sum():,} steps", size)
        self._stages = [np.empty((diagonals.blocks, count, *shape)) for count in steps]
        self._start = diagonals.packed(diagonals.dynamics.starts)
        self._swept: Array | None = None

    def forward(self, amplitudes: Array) -> Array:
        """The vectors at each knot after the first, `(knots, members, k, n)`."""
        diagonals, x, found = self.diagonals, self._start.copy(), []
        weights = diagonals.weights(self.times, amplitudes) * self.lengths[:, None]
        factors = (weights @ np.ascontiguousarray(diagonals.mixing).view(float)).view(complex)
        self._factors = np.split(
            factors.reshape(self.steps.sum(), -1, len(factors.T)), self._firsts
        )
        for (given, _), own, stages in zip(self._given, self._factors, self._stages, strict=True):
            _core.diagonals_forward(given, own, x, stages)
            found.append(diagonals.unpacked(x))
        self._swept = amplitudes
        return np.array(found)

    def along(self) -> Array:
        """The vectors of the last sweep at all the `times`, `(len(times), members, k, n)`."""
        vectors = np.concatenate([*map(self.diagonals.unpacked, self._stages)])
        return vectors.reshape(-1, *vectors.shape[2:])

    def backward(
        self, amplitudes: Array, knot: int, costate: Array, forces: Array | None = None
    ) -> Array:
        """A function's gradient in the `amplitudes`, `(len(times), 1 or members, controls)`.

        Args:
            knot: The last knot at which the function reads the vectors, as `forward` counts them.
            costate: The function's gradient in the vectors at that knot.
            forces: Its gradient in the vectors that `along` returns, if it reads them.
        """
        if amplitudes is not self._swept:
            self.forward(amplitudes)
        diagonals, parts = self.diagonals, []
        packed = diagonals.packed(costate)
        pushes: list[Array | None] = [None] * len(self.steps)
        if forces is not None:
            stepwise = np.split(forces.reshape(self.steps.sum(), -1, *costate.shape), self._firsts)
            pushes = [*map(diagonals.packed, stepwise)]
        for index in range(knot, -1, -1):
            known = self._given[index][1], self._factors[index], self._stages[index], pushes[index]
            found = _core.diagonals_backward(*known, packed)
            parts.append(found if diagonals.is_apart else found.sum(0, keepdims=True))
        slopes = np.concatenate(parts[::-1], 1).view(float)
        mixing = np.ascontiguousarray(diagonals.mixing[-amplitudes.shape[1] :]).view(float)
        slopes = slopes.reshape(len(slopes), -1, mixing.shape[1]) @ mixing.T
        gradient = np.zeros((len(amplitudes), len(slopes), len(mixing)))
        gradient[: slopes.shape[1]] = slopes.swapaxes(0, 1)
        return np.asarray(gradient * self.lengths[:, None, None])


def _real_basis(entries: Array) -> list[tuple[Array, Array]]:
    """The fewest real profiles that span operators' `entries`, with each one's complex factors.

    The two quadratures of a drive share one profile.
    """
    flat = entries.reshape(len(entries), -1)
    left, sizes, right = np.linalg.svd(np.vstack([flat.real, flat.imag]), full_matrices=False)
    factors = (left[: len(flat)] + 1j * left[len(flat) :]) * sizes
    kept = np.flatnonzero(sizes > _RANK * sizes[0])
    return [(factors[:, each], right[each].reshape(entries.shape[1:])) for each in kept]
