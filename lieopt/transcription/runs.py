"""A run of a signal's samples, and its derivatives.

A piece holds many samples. So the curve and its slopes in the unknowns are computed at a few
Chebyshev points of each piece, and interpolated. Sums over the samples then need only moments.
"""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lieopt.groups import algebra
from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.signal import Signal
from lieopt.schemes.basis import Basis
from lieopt.schemes.exact import ExactMesh
from lieopt.support.arrays import Array, times_table
from lieopt.support.tableau import make_tableau
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.program import values_of
from lieopt.transcription.sites import add_sums

_FURTHER_POINTS = 5  # beyond the basis; a turn of 3 radians is then interpolated to 1e-10
_MOST_OVERHANG = 0.25  # of a piece, by which its polynomials are extended


class Source(Protocol):
    """What a run needs of its `Stream`."""

    mesh: ExactMesh
    signal: Signal
    own: slice
    delay: float
    rates: Array


class Rows(NamedTuple):
    """Samples in rows of equal length, each within one piece. A row's last sample pads it."""

    pieces: Array
    samples: Array
    real: Array


class _Tables(NamedTuple):
    points: Array
    lagrange: Array
    """From Chebyshev polynomials to the weights of the values at the points."""
    jets: Array
    """From coefficients to a's derivatives at the points, `(order, points, size)`."""
    integrals: Array
    """From values of f to ∫₀ˢ f times each polynomial, `(points · size, points)`."""
    finer: Array
    """From the values to those at enough points to interpolate their products."""
    finer_lagrange: Array


class Run:
    """Some rows of samples on a path. The term is told times that are so much `later`.

    Attributes:
        misses: Over their σ, and 0 in the padding, `(rows, width, e)`.
    """

    def __init__(self, source: Source, unknowns: Unknowns, rows: Rows, later: float) -> None:
        mesh, signal, (pieces, index, real) = source.mesh, source.signal, rows
        self.source, self.rows, self.tables = source, rows, _tables(mesh.basis)
        coefficients, self.units = unknowns.coefficients[pieces], mesh.units[pieces]
        t = signal.times[index] - source.delay
        s = (t - mesh.breaks[pieces, None]) / self.units[:, :1]
        self.x = 2 * s.clip(-_MOST_OVERHANG, 1 + _MOST_OVERHANG) - 1
        self.chebyshev = chebvander(self.x, len(self.tables.points) - 1)
        self.lagrange = self.chebyshev @ self.tables.lagrange
        jets = self.tables.jets[: signal.depth] @ coefficients[:, None]
        jets = (jets / self.units[:, : signal.depth, None, None]).swapaxes(1, 2)
        elements = None
        if signal.use_point:
            parts = mesh.truncated(pieces, np.ones(len(pieces)))
            self.frames = parts.flow(coefficients).pieces().frames(2 * self.tables.points - 1)
            self.inverses = mesh.group.inverse(self.frames)
            elements = self.inverses @ (self.frames[:, 0] @ unknowns.nodes[pieces])[:, None]
        own = unknowns.parameters[source.own]
        self.at = Samples(
            t.ravel() + later,
            None if elements is None else self._at_samples(elements),
            self._at_samples(jets),
            np.broadcast_to(own[: signal.term.parameters], (t.size, signal.term.parameters)),
            index.ravel(),
            mesh.dynamics,
            float(abs(coefficients[:, 0]).mean()) or 1.0,
            _rough=True,
        )
        self.precision = signal.precision[index] * real[..., None]
        self.misses = values_of(signal.term, self.at).reshape(*t.shape, -1) * self.precision
        if source.rates.size:
            self.rates = source.rates[index] * real[..., None]
            self.misses += self.rates * (signal.delay(own) - source.delay)

    def _at_samples(self, values: Array) -> Array:
        flat = values.reshape(*values.shape[:2], values[0, 0].size)
        return np.asarray(self.lagrange @ flat).reshape(self.x.size, *values.shape[2:])


class RunModel:
    """The derivatives of a run's cost in the z of its pieces, of which `states` come first.

    Attributes:
        read: The local coordinates that the misses depend on.
        slopes: Theirs in those, `(e, read, rows, width)`.
        columns: The entries of z that those depend on.
        chain: Their slopes in these at the Chebyshev points, `(rows, points, read, columns)`.
    """

    def __init__(self, run: Run, states: int) -> None:
        self.run, signal, (count, width, entries) = run, run.source.signal, run.misses.shape
        slopes = signal.term.derivatives(run.at, np.zeros((count * width, entries)))[0]
        self.read = np.flatnonzero(np.ones(len(slopes)) @ abs(slopes).sum(1))
        slopes = slopes.transpose(1, 2, 0)[:, self.read].reshape(entries, -1, count, width)
        self.slopes = np.multiply(slopes, run.precision.transpose(2, 0, 1)[:, None], order="C")
        if signal.delayed:
            last = signal.parameters - 1 + run.at.jet[0].size + self._rank
            self.read = np.append(self.read, last)
            self.slopes = np.hstack([self.slopes, run.rates.transpose(2, 0, 1)[:, None]])
        chain = self._chain(states)
        self.columns = np.flatnonzero(chain.any((0, 1, 2)))
        self.chain = chain.take(self.columns, -1)

    def add_slopes(self, totals: Array, information: Array) -> None:
        """Add the gradient of each piece, and Σ(slope/σ)² in each local coordinate."""
        run, count = self.run, len(self.chain)
        local = (self.slopes * run.misses.transpose(2, 0, 1)[:, None]).sum(0)
        moments = (local.swapaxes(0, 1) @ run.lagrange).mT.reshape(count, 1, -1)
        gradients = np.zeros((count, totals.shape[1]))
        chain = self.chain.reshape(count, moments.shape[-1], len(self.columns))
        gradients[:, self.columns] = (moments @ chain)[:, 0]
        add_sums(totals, run.rows.pieces, gradients)
        information[self.read] += (self.slopes**2).sum((0, 2, 3))

    def add_hessians(self, totals: Array) -> None:
        """Add those of Gauss–Newton to each piece's total."""
        run, tables, (count, points, read, size) = self.run, self.run.tables, self.chain.shape
        if not read:
            return
        squares = np.einsum("eirw,ejrw->rijw", self.slopes, self.slopes).reshape(count, read**2, -1)
        moments = squares @ chebvander(run.x, len(tables.finer) - 1)
        local = times_table(moments, tables.finer_lagrange).mT.reshape(count, -1, read, read)
        chain = (tables.finer @ self.chain.reshape(count, points, -1)).reshape(count, -1, size)
        pulled = np.ascontiguousarray(local) @ chain.reshape(*local.shape[:3], size)
        pieces = run.rows.pieces
        sums = np.zeros((pieces[-1] - pieces[0] + 1, size, size))
        add_sums(sums, pieces - pieces[0], chain.mT @ pulled.reshape(chain.shape))
        totals[pieces[0] : pieces[-1] + 1, self.columns[:, None], self.columns] += sums

    @property
    def _rank(self) -> int:
        return self.run.source.mesh.dynamics.rank * self.run.source.signal.use_point

    def _chain(self, states: int) -> Array:
        run, read, mesh, tables = self.run, self.read, self.run.source.mesh, self.run.tables
        (count, _, points), (_, depth, m) = run.lagrange.shape, run.at.jet.shape
        chain = np.zeros((count, points, len(read), states + mesh.basis.size * m))
        r = mesh.dynamics.rank
        if turned := int(read.searchsorted(self._rank)):
            # As in `flow_derivatives`, with the integral cut off at each point
            back = mesh.group.adjoint(run.inverses)[:, :, read[:turned]]
            carried = algebra.carry(mesh.group, run.frames, mesh.dynamics.controls)
            moves = tables.integrals @ carried.reshape(count, points, -1)
            chain[:, :, :turned, :r] = back @ mesh.group.adjoint(run.frames[:, :1])
            chain[:, :, :turned, states:] = back @ moves.reshape(count, points, -1, r).mT
        for row, local in enumerate(read[turned:] - self._rank, turned):
            if (derivative := local // m) < depth:
                values = tables.jets[derivative] / run.units[:, derivative, None, None]
                chain[:, :, row, states + local % m :: m] = values
            else:
                chain[:, :, row, r + run.source.own.start + local - depth * m] = 1
        return chain


@cache
def _tables(basis: Basis) -> _Tables:
    count = basis.size + _FURTHER_POINTS
    x, finer = (-np.cos(np.linspace(0, np.pi, k)) for k in (count, 2 * count - 1))
    points = (x + 1) / 2
    jets = np.stack([basis.values(points, j) for j in range(basis.order)])
    integrals = make_tableau(tuple(points.tolist())).integrals(points)[:, None] * jets[0].T
    lagrange, finer_lagrange = (np.linalg.inv(chebvander(y, len(y) - 1)) for y in (x, finer))
    finer = chebvander(finer, count - 1) @ lagrange
    return _Tables(points, lagrange, jets, integrals.reshape(-1, count), finer, finer_lagrange)
