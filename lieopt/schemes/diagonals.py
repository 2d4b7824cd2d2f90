"""A linear flow on the few vectors that matter, with no propagator.

The operators are stored as shifted diagonals, of which a tensor product has few. Steps are those of
Dormand and Prince's method of order 8, in the frame that turns with the drift's diagonal. Each
diagonal is a sum of real vectors, its profiles, with complex factors that depend on time.
"""

from functools import cache

import numpy as np

from lieopt import _core
from lieopt.problems.linear import LinearDynamics
from lieopt.support.arrays import Array, largest, spans
from lieopt.support.checks import require_memory

BATCH = _core.LANES  # the pulses that the core carries together, one in each lane of a register
STAGES = 12  # of Dormand and Prince's method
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
        lanes: 1 for a single pulse; or `BATCH`, for any multiple of that many pulses at once.

    Attributes:
        rates: The imaginary part of the drift's mean diagonal, `(members, n)`, integrated exactly.
        norms: A bound on the norm of the steady drift, of any varying parts, and of each control.
        beat: The largest difference of the `rates` that an operator couples.
    """

    def __init__(
        self, dynamics: LinearDynamics, duration: float, is_apart: bool = False, lanes: int = 1
    ) -> None:
        self.dynamics, self.is_apart, self.lanes = dynamics, is_apart, lanes
        operators = dynamics.operators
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
        self._mixing = np.ascontiguousarray(np.transpose(factors))

        count = members * len(dynamics.initial)
        fitting = (each for each in _BLOCKS if count * n >= each * _SHORTEST_BLOCK)
        even = (each for each in fitting if not count % each and lanes == 1)
        self.blocks, pack = members if is_apart else next(even, 1), BATCH // lanes
        self._used = count * n // self.blocks
        self.length = -(-self._used // pack) * pack
        self._offsets = np.array(offsets) + self.length
        transposed = [np.roll(*each, axis=1) for each in zip(profiles, offsets, strict=True)]
        self._profiles = [np.stack([*map(self._tiled, each)], 1) for each in (profiles, transposed)]

    @property
    def work(self) -> int:
        """The approximate number of products in one stage of a step."""
        return self.blocks * self.length * (len(self._offsets) + STAGES // 2)

    @property
    def fastest(self) -> float:
        """About the highest frequency at which the drift makes the controls act."""
        return float(self.beat + self.norms[0])

    def speed(self, t: Array, amplitudes: Array) -> float:
        """A bound on how fast the vectors turn in the drift's frame."""
        drifts = abs(self._drift_weights(t))
        on_drifts, on_controls = np.split(self.norms, drifts.shape[1:])
        return largest(drifts @ on_drifts + abs(amplitudes) @ on_controls)

    def steps(self, length: float, t: Array) -> list[tuple[Array, ...]]:
        """The core's tables for steps of one `length` with stages at `t`: forward, and backward."""
        nodes, butcher = tableau()
        angles = np.append(nodes, 1.0)[:, None] * length * self._tiled(self.rates)[:, None]
        phases = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        drifts = self._drift_weights(t)
        on_drifts, mixing = np.split(length * self._mixing, drifts.shape[1:])
        idle = (drifts @ on_drifts).reshape(-1, len(nodes), mixing.shape[1])
        return [(each, self._offsets, phases, butcher, idle, mixing) for each in self._profiles]

    def packed(self, vectors: Array) -> Array:
        """Vectors `(pulses, q, members, k, n)` in the core's layout: `(blocks, q, 2, …, lanes)`."""
        shape = -1, self.lanes, vectors.shape[1], self.blocks, self._used, 2
        parts = np.ascontiguousarray(vectors).view(float).reshape(shape).transpose(0, 3, 2, 5, 4, 1)
        packed = np.zeros((len(parts) * self.blocks, vectors.shape[1], 2, self.length, self.lanes))
        packed[..., : self._used, :] = parts.reshape(-1, *parts.shape[2:])
        return packed

    def unpacked(self, packed: Array) -> Array:
        """Vectors `(pulses, q, members, k, n)` from the core's layout: the inverse of `packed`."""
        parts = packed[..., : self._used, :]
        parts = parts.reshape(-1, self.blocks, *parts.shape[1:]).transpose(0, 5, 2, 1, 4, 3)
        return parts.copy().view(complex).reshape(-1, packed.shape[1], *self.dynamics.starts.shape)

    def _drift_weights(self, t: Array) -> Array:
        """1 for the steady drift, and the deviations of any varying weights from their means."""
        if self.dynamics.modulation is None:
            return np.ones((len(t), 1))
        return np.column_stack([np.ones(len(t)), self.dynamics.drift_weights(t) - self._means])

    def _tiled(self, values: Array) -> Array:
        """Values `(members, n)`, repeated for each vector and laid out in the core's blocks."""
        blocks = values.repeat(len(self.dynamics.initial), 0).reshape(self.blocks, -1)
        return np.concatenate([blocks, np.zeros((self.blocks, self.length - self._used))], 1)


class Sweeps:
    """Forward and adjoint sweeps of the flow, with `steps` equal steps in each knot interval.

    Amplitudes have the shape `(pulses, len(times), controls)`.

    Attributes:
        times: The times of all the Runge–Kutta stages.
        weights: The quadrature weight of each stage.
    """

    def __init__(self, diagonals: Diagonals, knots: Array, steps: Array) -> None:
        self.diagonals, self.steps, (nodes, butcher) = diagonals, steps, tableau()
        lengths, inside = np.diff(knots) / steps, np.clip(nodes, 1e-9, 1 - 1e-9)
        size = 16.0 * diagonals.blocks * diagonals.length * diagonals.lanes * len(nodes)
        require_memory(f"a flow of {steps.sum():,} steps", size * steps.sum())
        parts = zip(knots, lengths, steps, strict=False)
        # A drift may jump at a knot, so the outer nodes stay just clear of the steps' ends.
        times = [(t + h * (np.arange(count)[:, None] + inside)).ravel() for t, h, count in parts]
        self.times, self._spans = np.concatenate(times), spans([*map(len, times)])
        self.weights = np.outer(lengths.repeat(steps), butcher[-1]).ravel()
        self._tables = [*map(diagonals.steps, lengths, times)]
        starts = diagonals.dynamics.starts
        self._start = diagonals.packed(np.tile(starts, (diagonals.lanes, 1, 1, 1, 1)))[:, 0]
        self._stages, self._swept = [np.empty(0)], np.empty(0)

    def forward(self, amplitudes: Array) -> Array:
        """The vectors at each knot after the first, `(pulses, knots, members, k, n)`."""
        x, self._swept = self._start.repeat(len(amplitudes) // self.diagonals.lanes, 0), amplitudes
        if len(self._stages[0]) != len(x):
            self._stages = [np.empty((len(x), each, STAGES, *x.shape[1:])) for each in self.steps]
        ends = np.empty((len(x), len(self.steps), *x.shape[1:]))
        for index, (span, stages) in enumerate(zip(self._spans, self._stages, strict=True)):
            _core.diagonals_forward(self._tables[index][0], amplitudes[:, span], x, stages)
            ends[:, index] = x
        return self.diagonals.unpacked(ends)

    def along(self, stages: int = STAGES) -> Array:
        """The last sweep's vectors at the first `stages` of each step, `(pulses, q, …)`."""
        some = np.concatenate([each[:, :, :stages] for each in self._stages], 1)
        return self.diagonals.unpacked(some.reshape(len(some), -1, *some.shape[3:]))

    def backward(self, amplitudes: Array, costates: Array, forces: Array | None = None) -> Array:
        """A function's gradient in the `amplitudes`; or each member's, if they are apart.

        Args:
            costates: The function's gradient in the vectors at the first few knots of `forward`.
            forces: Its gradient in the vectors that `along` returns, if it reads them.
        """
        if amplitudes is not self._swept:
            self.forward(amplitudes)
        diagonals, kicks = self.diagonals, self.diagonals.packed(costates)
        pushes: list[Array | None] = [None] * len(self.steps)
        if forces is not None:
            forces = forces.reshape(len(forces), -1, *costates.shape[2:])
            stepwise = diagonals.packed(forces).reshape(
                len(kicks), self.steps.sum(), -1, *kicks.shape[2:]
            )
            pushes = [*np.split(stepwise, self.steps.cumsum()[:-1], 1)]
        costate, parts = 0 * kicks[:, 0], []
        for index in reversed(range(kicks.shape[1])):
            costate += kicks[:, index]
            known = amplitudes[:, self._spans[index]], self._stages[index], pushes[index]
            parts.append(_core.diagonals_backward(self._tables[index][1], *known, costate))
        if later := len(self.times) - self._spans[len(parts) - 1].stop:
            parts.insert(0, np.zeros((len(parts[0]), later, amplitudes.shape[2])))
        found = np.concatenate(parts[::-1], 1) if parts[1:] else parts[0]
        is_whole = diagonals.blocks == 1 or diagonals.is_apart
        return np.asarray(found if is_whole else found.sum(0, keepdims=True))


def _real_basis(entries: Array) -> list[tuple[Array, Array]]:
    """The fewest real profiles that span operators' `entries`, with each one's complex factors.

    The two quadratures of a drive share one profile.
    """
    flat = entries.reshape(len(entries), -1)
    left, sizes, right = np.linalg.svd(np.vstack([flat.real, flat.imag]), full_matrices=False)
    factors = (left[: len(flat)] + 1j * left[len(flat) :]) * sizes
    kept = np.flatnonzero(sizes > _RANK * sizes[0])
    return [(factors[:, each], right[each].reshape(entries.shape[1:])) for each in kept]
