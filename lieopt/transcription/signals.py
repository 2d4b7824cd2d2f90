"""A `Signal` on a mesh: its cost, its Gauss–Newton model, and where the mesh fails to follow it.

A piece holds many samples. So the curve and its derivatives in the unknowns are computed at a few
Chebyshev points of each piece, and interpolated. The samples pass through in short runs, and
nothing is kept for each.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lieopt.groups import algebra
from lieopt.problems.losses import Discounted
from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.signal import Signal
from lieopt.schemes.basis import Basis
from lieopt.schemes.exact import ExactMesh
from lieopt.support.arrays import Array, times_table
from lieopt.support.tableau import make_tableau
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.program import values_of
from lieopt.transcription.sites import add_sums
from lieopt.transcription.stages import Stages

_FURTHER_POINTS = 7  # beyond the basis; a turn of 3 radians is then interpolated to 1e-12
_RUN, _WIDEST_ROW = 2048, 256  # samples at a time, and side by side
_LARGEST_HESSIANS = 200e6  # bytes; more are computed again when a sweep comes to them
_OVERHANG, _MOST_OVERHANG = 0.1, 0.25  # of an end piece, by which a delay may move samples out
_DELAY_STEP = 1e-5  # of a piece, for a central difference
# Whether a piece's misses are more than noise
_LEAST_SPARE = 4  # samples beyond those that a polynomial takes up
_SPREAD = 1.4  # of the log ratio of the two variances under white noise, times √(numbers)
_NEGLIGIBLE, _GROSS = 0.03**2, 3.0**2  # mean squares, in σ²


class _Rows(NamedTuple):
    """Samples in rows of equal length, each within one piece. A row's last sample pads it."""

    pieces: Array
    index: Array
    real: Array


class _Tables(NamedTuple):
    points: Array
    lagrange: Array
    """From Chebyshev polynomials to the weights of the values at the points."""
    jets: Array
    """From coefficients to a's derivatives at the points, `(points, order, size)`."""
    integrals: Array
    """From values of f to ∫₀ˢ f times each polynomial, `(points · size, points)`."""


class Stream:
    """Those samples of a signal that were taken within the mesh's range, at these `parameters`."""

    def __init__(self, mesh: ExactMesh, signal: Signal, own: slice, parameters: Array) -> None:
        self.mesh, self.signal, self.own, self.tables = mesh, signal, own, _tables(mesh.basis)
        taken = signal.times - signal.delay(parameters[own])
        self.first = int(taken.searchsorted(0.0))
        self.stop = int(taken.searchsorted(mesh.breaks[-1], side="right"))

    def cost(self, unknowns: Unknowns) -> float:
        misses = (run.misses for run in self.runs(unknowns, slice(0, self.mesh.count)))
        return sum(float(np.vdot(each, each)) for each in misses) / 2

    def runs(self, unknowns: Unknowns, span: slice) -> Iterator["_Run"]:
        """The samples in a span of pieces."""
        delay = self.signal.delay(unknowns.parameters[self.own])
        breaks = self.mesh.breaks[span.start : span.stop + 1]
        edges = self.signal.times.searchsorted(breaks + delay).clip(self.first, self.stop)
        edges[breaks == 0], edges[breaks == self.mesh.breaks[-1]] = self.first, self.stop
        if not (counts := np.diff(edges)).any():
            return
        widths = np.unique(counts[counts > 0].clip(0, _WIDEST_ROW))
        # A row costs about as much as that many samples as it has points.
        work = [(-(-counts // w)).sum() * (w + len(self.tables.points)) for w in widths]
        width = int(widths[np.argmin(work)])
        rows = -(-counts // width)
        owners = np.repeat(np.arange(len(counts)), rows)
        starts = edges[owners] + width * (np.arange(len(owners)) - (rows.cumsum() - rows)[owners])
        length = max(1, _RUN // max(width, len(self.tables.points)))
        for part in (slice(first, first + length) for first in range(0, len(owners), length)):
            index, stops = starts[part, None] + np.arange(width), edges[owners[part] + 1, None]
            padded = _Rows(span.start + owners[part], np.minimum(index, stops - 1), index < stops)
            yield _Run(self, unknowns, padded, delay)

    def excess(self, unknowns: Unknowns, deviations: float) -> Array:
        """For each piece, whether its misses hold a motion that its polynomials cannot follow.

        What the best polynomial leaves of them is compared with their second differences, which
        see only noise. It must stand out by so many standard `deviations`.
        """
        mesh, signal = self.mesh, self.signal
        modes = mesh.basis.size - max(signal.depth - 1, 0)
        grams, counts = np.zeros((mesh.count, modes, modes)), np.zeros((mesh.count, 4))
        moments = None
        for run in self.runs(unknowns, slice(0, mesh.count)):
            (pieces, _, real), misses = run.rows, run.misses
            shapes, felt = run.chebyshev[..., :modes] * real[..., None], run.precision > 0
            if moments is None:
                moments = np.zeros((mesh.count, modes, misses.shape[-1]))
            felt = np.broadcast_to(felt, misses.shape)
            shapes = shapes * felt.any(-1, keepdims=True)
            add_sums(grams, pieces, shapes.mT @ shapes)
            add_sums(moments, pieces, shapes.mT @ misses)
            whole = felt[:, 2:] & felt[:, 1:-1] & felt[:, :-2]
            sums = misses**2, felt, np.diff(misses, 2, axis=1) ** 2 * whole, whole
            add_sums(counts, pieces, np.stack([each.sum((1, 2)) for each in sums], 1))
        if moments is None:
            return np.zeros(mesh.count, bool)
        squares, numbers, bends, triples = counts.T
        fitted = (np.linalg.solve(grams + 1e-9 * np.eye(modes), moments) * moments).sum((1, 2))
        spare = grams[:, 0, 0] - modes
        freedom = np.maximum(numbers * spare / grams[:, 0, 0].clip(1), 1)
        left, noise = (squares - fitted) / freedom, bends / (6 * triples.clip(1))
        bound = np.maximum(noise * np.exp(deviations * _SPREAD / np.sqrt(freedom)), _NEGLIGIBLE)
        if not isinstance(signal.term, Discounted):
            bound = np.minimum(bound, _GROSS)
        return np.asarray((left > bound) & (spare >= _LEAST_SPARE))

    def overhangs(self, unknowns: Unknowns) -> Array:
        """For each piece, whether the delay has moved samples too far beyond its outer end."""
        mesh, found = self.mesh, np.zeros(self.mesh.count, bool)
        if self.first < self.stop:
            taken = self.signal.times[[self.first, self.stop - 1]]
            first, last = taken - self.signal.delay(unknowns.parameters[self.own])
            found[0] |= -first > _OVERHANG * mesh.lengths[0]
            found[-1] |= last - mesh.breaks[-1] > _OVERHANG * mesh.lengths[-1]
        return found

    def occupied(self) -> Array:
        """For each piece, whether it holds samples."""
        return np.diff(self.signal.times.searchsorted(self.mesh.breaks)) > 0


def add_streams(stages: Stages, streams: list[Stream], unknowns: Unknowns) -> None:
    """Add their gradients, and the Gauss–Newton part of their Hessians."""
    count, size = len(unknowns.coefficients), stages.gradients.shape[1]
    kept = np.zeros((count, size, size)) if 8 * count * size**2 <= _LARGEST_HESSIANS else None

    def runs(span: slice) -> Iterator[tuple[_Run, Array, Array]]:
        for stream in streams:
            for run in stream.runs(unknowns, span):
                yield run, *run.jacobian(stages.states)

    def add_squares(totals: Array, pieces: Array, columns: Array, rows: Array) -> None:
        squares = np.zeros((pieces[-1] - pieces[0] + 1, len(columns), len(columns)))
        add_sums(squares, pieces - pieces[0], rows.mT @ rows)
        totals[pieces[0] : pieces[-1] + 1, columns[:, None], columns] += squares

    for run, columns, rows in runs(slice(0, count)):
        pieces, gradients = run.rows.pieces, np.zeros((len(rows), size))
        gradients[:, columns] = (run.misses.reshape(len(rows), 1, -1) @ rows)[:, 0]
        add_sums(stages.gradients, pieces, gradients)
        own = slice(*columns.searchsorted([stages.rank, stages.states]))
        stiffness = np.einsum("rqz,rqz->z", rows[..., own], rows[..., own])
        stages.parameter_stiffness[columns[own] - stages.rank] += stiffness
        if kept is not None:
            add_squares(kept, pieces, columns, rows)

    def add_hessians(span: slice, on_convex: Array, on_curvature: Array) -> None:
        if kept is not None:
            on_convex += kept[span]
            return
        for run, columns, rows in runs(span):
            add_squares(on_convex, run.rows.pieces - span.start, columns, rows)

    stages.hessians.append(add_hessians)


class _Run:
    """Some rows of samples on a path.

    Attributes:
        misses: Over their σ, and 0 in the padding, `(rows, width, e)`.
    """

    def __init__(self, stream: Stream, unknowns: Unknowns, rows: _Rows, delay: float) -> None:
        mesh, signal, tables = stream.mesh, stream.signal, stream.tables
        self.stream, self.rows, self.delay = stream, rows, delay
        self.parameters = unknowns.parameters[stream.own][: signal.term.parameters]
        coefficients, self.units = unknowns.coefficients[rows.pieces], mesh.units[rows.pieces]
        jets = tables.jets[:, : signal.depth].reshape(-1, mesh.basis.size) @ coefficients
        shape = len(coefficients), len(tables.points), signal.depth, mesh.dynamics.width
        self.jets = jets.reshape(shape) / self.units[:, None, : signal.depth, None]
        self.length = float(abs(coefficients[:, 0]).mean()) or 1.0
        if signal.use_point:
            parts = mesh.truncated(rows.pieces, np.ones(len(coefficients)))
            self.frames = parts.frames(coefficients, tables.points, slice(0, parts.count))
            self.inverses = mesh.group.inverse(self.frames)
            references = self.frames[:, 0] @ unknowns.nodes[rows.pieces]
            self.points = self.inverses @ references[:, None]
        self.precision = signal.precision[rows.index] * rows.real[..., None]
        self.chebyshev, self.lagrange, self.at = self._sampled(0.0)
        self.misses = self._misses(self.at)

    def jacobian(self, states: int) -> tuple[Array, Array]:
        """The entries of a stage's z that matter, and the misses' slopes `(rows, width · e, ·)`."""
        signal, (count, width, entries) = self.stream.signal, self.misses.shape
        slopes = signal.term.derivatives(self.at, np.zeros((count * width, entries)))[0]
        read = np.flatnonzero(np.einsum("qel,qel->l", slopes, slopes))
        slopes = slopes[..., read].reshape(count, width, entries, -1) * self.precision[..., None]
        chain = self._chain(read, states)
        used = chain.any((0, 1, 2))
        delay = self.stream.mesh.dynamics.rank + self.stream.own.stop - 1
        used[delay] |= signal.delayed
        columns = np.flatnonzero(used)
        chain = chain[..., columns].reshape(*chain.shape[:2], -1)
        rows = slopes @ (self.lagrange @ chain).reshape(count, width, len(read), len(columns))
        if signal.delayed:
            step = _DELAY_STEP * self.units[:, :1]
            later, earlier = (self._misses(self._sampled(shift)[2]) for shift in (step, -step))
            rows[..., columns.searchsorted(delay)] = (earlier - later) / (2 * step[..., None])
        return columns, rows.reshape(count, width * entries, len(columns))

    def _sampled(self, shift: Array | float) -> tuple[Array, Array, Samples]:
        """The Chebyshev polynomials, the weights of the points, and the curve; `shift` later."""
        mesh, signal, (pieces, index, _) = self.stream.mesh, self.stream.signal, self.rows
        t = signal.times[index] - self.delay + shift
        s = (t - mesh.breaks[pieces, None]) / self.units[:, :1]
        table = self.stream.tables.lagrange
        chebyshev = chebvander(2 * s.clip(-_MOST_OVERHANG, 1 + _MOST_OVERHANG) - 1, len(table) - 1)
        lagrange = times_table(chebyshev, table)

        def at_samples(values: Array) -> Array:
            flat = values.reshape(*values.shape[:2], -1)
            return np.asarray(lagrange @ flat).reshape(t.size, *values.shape[2:])

        points = at_samples(self.points) if signal.use_point else None
        own = np.broadcast_to(self.parameters, (t.size, len(self.parameters)))
        given = t.ravel(), points, at_samples(self.jets), own, index.ravel()
        return chebyshev, lagrange, Samples(*given, mesh.dynamics, self.length, _rough=True)

    def _misses(self, at: Samples) -> Array:
        values = values_of(self.stream.signal.term, at)
        return np.asarray(values.reshape(*self.rows.index.shape, -1) * self.precision)

    def _chain(self, read: Array, states: int) -> Array:
        """The slopes of the local coordinates that are `read`, `(rows, points, read, z)`."""
        mesh, signal, tables = self.stream.mesh, self.stream.signal, self.stream.tables
        (count, points, depth, m), size, r = self.jets.shape, mesh.basis.size, mesh.dynamics.rank
        chain, rank = np.zeros((count, points, len(read), states + size * m)), r * signal.use_point
        if turned := int(read.searchsorted(rank)):
            # As in `Sensitivity`, with the integral cut off at each point
            back = mesh.group.adjoint(self.inverses)[:, :, read[:turned]]
            carried = algebra.carry(mesh.group, self.frames, mesh.dynamics.controls)
            moves = tables.integrals @ carried.reshape(count, points, -1)
            chain[:, :, :turned, :r] = back @ mesh.group.adjoint(self.frames[:, :1])
            chain[:, :, :turned, states:] = back @ moves.reshape(count, points, -1, r).mT
        for row, local in enumerate(read[turned:] - rank, turned):
            if (derivative := local // m) < depth:
                values = tables.jets[:, derivative] / self.units[:, derivative, None, None]
                chain[:, :, row, states + local % m :: m] = values
            else:
                chain[:, :, row, r + self.stream.own.start + local - depth * m] = 1
        return chain


@cache
def _tables(basis: Basis) -> _Tables:
    count = basis.size + _FURTHER_POINTS
    x = -np.cos(np.pi * np.arange(count) / (count - 1))
    points = (x + 1) / 2
    jets = np.stack([basis.values(points, j) for j in range(basis.order)], axis=1)
    integrals = make_tableau(tuple(points.tolist())).integrals(points)[:, None] * jets[:, 0].T
    lagrange = np.linalg.inv(chebvander(x, count - 1))
    return _Tables(points, lagrange, jets, integrals.reshape(-1, count))
