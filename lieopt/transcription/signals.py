"""A `Signal` on a mesh: its cost, its model, and where the mesh fails to follow it.

The samples pass through in short runs, so that the memory hardly grows with their number.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from lieopt.problems.losses import Discounted
from lieopt.problems.terms.signal import Signal
from lieopt.schemes.exact import ExactMesh
from lieopt.support.arrays import Array
from lieopt.transcription.delays import Carry, Shift
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.runs import Rows, Run
from lieopt.transcription.sites import add_sums
from lieopt.transcription.stages import Stages, Summand
from lieopt.transcription.summaries import Summary, SummedRun
from lieopt.transcription.walks import Walks

_FEW = 20_000  # the most samples whose runs are kept from a line search for the next model
_RUN, _WIDEST_ROW = 2048, 256  # the samples in one run, and the most in one row
_SUMMED = 96  # the pieces in one summed run, whose slopes then stay in the cache
_ROW = 20  # the fixed cost of a row, in samples
_OVERHANG = 0.1  # the share of an end piece by which a delay may move samples out of the mesh
# The test of whether a piece's misses are more than noise
_LEAST_SPARE = 4  # samples beyond those that a polynomial takes up
_SPREAD = 1.4  # the deviation of the two variances' log ratio under white noise, times √(numbers)
# Mean squared misses, in σ², that are ignored and that are gross.
_NEGLIGIBLE, _GROSS = 0.03**2, 3.0**2


class Stream:
    """The samples of a signal that lie within the mesh's range, at the delay in `parameters`.

    Attributes:
        delay: The delay at which the samples are taken. The misses are linear in any further delay.
        rates: The derivatives of each run's misses in the delay, once the stream is anchored.
    """

    def __init__(self, walks: Walks, signal: Signal, own: slice, parameters: Array) -> None:
        mesh = walks.mesh
        assert isinstance(mesh, ExactMesh)
        self.mesh, self.walks, self.signal, self.own = mesh, walks, signal, own
        self._kept: tuple[Unknowns, list[Run | SummedRun]] | None = None
        self._summary: Summary | None = None
        self.delay, self.rates = signal.delay(parameters[own]), dict[int, Array]()
        # A slight change of the delay must not decide whether a sample at an end counts.
        self.first, self.stop = self._within(self.delay, _OVERHANG / 2)

    def cost(self, unknowns: Unknowns) -> float:
        return sum(run.cost for run in self.runs(unknowns))

    def anchor(self, shift: Shift) -> None:
        """Take the samples at the delay of the shift's path."""
        delay, step = self.signal.delay(shift.unknowns.parameters[self.own]), shift.step
        if delay != self.delay:
            self._summary = None
        self.delay, self._kept, self.rates = delay, None, {}
        sides = (self._anew(shift.moved(sign), later=sign * step) for sign in (1, -1))
        self.rates = {
            later.key: (earlier.misses - later.misses) / (2 * step)
            for later, earlier in zip(*sides, strict=True)
        }

    def runs(self, unknowns: Unknowns) -> Iterable[Run | SummedRun]:
        """The runs that cover all the samples, on the path of the `unknowns`."""
        if self.stop - self.first > _FEW:
            return self._anew(unknowns)
        if self._kept is None or self._kept[0] is not unknowns:
            self._kept = unknowns, list(self._anew(unknowns))
        return self._kept[1]

    def _anew(self, unknowns: Unknowns, later: float = 0.0) -> Iterator[Run | SummedRun]:
        """Compute the runs afresh. The term sees the samples' times plus `later`."""
        if self.signal.values is None or self.first == self.stop:
            yield from self._one_by_one(unknowns, later)
            return
        summary = self._summary = self._summary or Summary.of(self, self._edges())
        for first in range(0, len(summary.pieces), _SUMMED):
            yield SummedRun(self, unknowns, summary, slice(first, first + _SUMMED), later)

    def _within(self, delay: float, overhang: float) -> tuple[int, int]:
        """The index range of samples at most `overhang` of a piece beyond the mesh's ends."""
        mesh, times = self.mesh, self.signal.times
        first, last = mesh.breaks[[0, -1]] + delay + overhang * mesh.lengths[[0, -1]] * [-1, 1]
        return int(times.searchsorted(first)), int(times.searchsorted(last, side="right"))

    def _edges(self) -> Array:
        """The first sample after each break."""
        edges = self.signal.times.searchsorted(self.mesh.breaks + self.delay)
        edges = edges.clip(self.first, self.stop)
        edges[[0, -1]] = self.first, self.stop
        return np.asarray(edges)

    def _one_by_one(self, unknowns: Unknowns, later: float = 0.0) -> Iterator[Run]:
        if not (counts := np.diff(edges := self._edges())).any():
            return
        widths = np.unique(counts[counts > 0].clip(0, _WIDEST_ROW))
        work = [(-(-counts // w)).sum() * (w + _ROW) for w in widths]
        width = int(widths[np.argmin(work)])
        rows = -(-counts // width)
        owners = np.repeat(np.arange(len(counts)), rows)
        starts = edges[owners] + width * (np.arange(len(owners)) - (rows.cumsum() - rows)[owners])
        length = max(1, _RUN // max(width, _ROW))
        for part in (slice(first, first + length) for first in range(0, len(owners), length)):
            index, stops = starts[part, None] + np.arange(width), edges[owners[part] + 1, None]
            padded = Rows(owners[part], np.minimum(index, stops - 1), index < stops)
            yield Run(self, unknowns, padded, later)

    def excess(self, unknowns: Unknowns, deviations: float) -> Array:
        """For each piece, whether its misses hold a motion that its polynomials cannot follow.

        What the best polynomial leaves of them is compared with their second differences, which
        see only noise. It must stand out by `deviations` standard deviations.
        """
        mesh, signal = self.mesh, self.signal
        modes = mesh.basis.size - max(signal.depth - 1, 0)
        grams = np.zeros((mesh.count, signal.precision.shape[1], modes, modes))
        counts, moments = np.zeros((mesh.count, 3)), None
        for run in self._one_by_one(unknowns):
            pieces, misses, felt = run.rows.pieces, run.misses, run.precision > 0
            shapes = run.chebyshev[:, None, :, :modes] * felt.mT[..., None]
            if moments is None:
                moments = np.zeros((mesh.count, misses.shape[-1], modes, 1))
            add_sums(grams, pieces, shapes.mT @ shapes)
            add_sums(moments, pieces, shapes.mT @ misses.mT[..., None])
            felt = np.broadcast_to(felt, misses.shape)
            whole = felt[:, 2:] & felt[:, 1:-1] & felt[:, :-2]
            sums = misses**2, np.diff(misses, 2, axis=1) ** 2 * whole, whole
            add_sums(counts, pieces, np.stack([each.sum((1, 2)) for each in sums], 1))
        if moments is None:
            return np.zeros(mesh.count, bool)
        squares, roughness, triples = counts.T
        fitted = (np.linalg.solve(grams + 1e-9 * np.eye(modes), moments) * moments).sum((1, 2, 3))
        spares = np.maximum(grams[..., 0, 0] - modes, 0)
        spare, freedom = spares.max(1), np.maximum(spares.mean(1) * moments.shape[1], 1)
        left, noise = (squares - fitted) / freedom, roughness / (6 * triples.clip(1))
        bound = np.maximum(noise * np.exp(deviations * _SPREAD / np.sqrt(freedom)), _NEGLIGIBLE)
        if not isinstance(signal.term, Discounted):
            bound = np.minimum(bound, _GROSS)
        return np.asarray((left > bound) & (spare >= _LEAST_SPARE))

    def overhangs(self, unknowns: Unknowns) -> Array:
        """For each piece, whether the delay has moved samples in across its end, or far out."""
        delay = self.signal.delay(unknowns.parameters[self.own])
        found = np.zeros(self.mesh.count, bool)
        inner, outer = self._within(delay, 0.0), self._within(delay, _OVERHANG)
        if self.first < self.stop:
            found[0] |= not outer[0] <= self.first <= inner[0]
            found[-1] |= not inner[1] <= self.stop <= outer[1]
        return found

    def hides_a_walk(self) -> Array:
        """For each piece, whether it must be halved so that a walk can turn between two knots.

        That matters where the samples' noise is averaged away within the piece.
        """
        mesh, signal = self.mesh, self.signal
        if not np.any(signal.walk):
            return np.zeros(mesh.count, bool)
        is_knot = np.isin(mesh.breaks, mesh.problem.knots)
        counts = np.diff(signal.times.searchsorted(mesh.breaks + self.delay))
        ratio = (np.max(signal.walk) * signal.precision.max()) ** 2
        return np.asarray(is_knot[1:] & is_knot[:-1] & (ratio * counts * mesh.lengths > 1))

    def occupied(self) -> Array:
        """For each piece, whether it or a neighbour, which it joins smoothly, holds samples."""
        felt = self.signal.times[self.signal.precision.any(1)]
        holds = np.diff(felt.searchsorted(self.mesh.breaks + self.delay)) > 0
        return np.asarray(np.convolve(holds, np.ones(3))[1:-1] > 0)


def add_streams(
    stages: Stages, streams: list[Stream], unknowns: Unknowns, shift: Shift | None
) -> Carry | None:
    """Add the streams' Gauss–Newton model. Given a `shift`, return what their delays add."""
    count, size = len(unknowns.coefficients), stages.gradients.shape[1]
    hessians = np.zeros((count, size, size))
    problem, carry = streams[0].mesh.problem, None
    information = np.zeros((len(streams), stages.rank + problem.order * problem.dynamics.width))
    for stream, on_curve in zip(streams, information, strict=True):
        first = stages.rank * (not stream.signal.use_point)
        last = stages.rank + stream.signal.depth * problem.dynamics.width
        local = np.zeros(last - first + stream.signal.parameters)
        for run in stream.runs(unknowns):
            run.add(stages.states, stages.gradients, hessians, local)
        on_curve[first:last] = local[: last - first]
        stages.parameter_stiffness[stream.own] += local[last - first :]
    streams[0].walks.add(stages, unknowns.parameters, hessians)
    if shift is not None:
        delays = [each.own.stop - 1 if each.signal.delayed else None for each in streams]
        carry = Carry(shift, information, delays)
        carry.add(stages, hessians)
    stages.convex.append(Summand(None, hessians))
    return carry
