"""A run, or batch, of a signal's samples, and its derivatives.

A piece holds many samples. So the curve and its slopes in the unknowns are computed at a few
Chebyshev points of each piece, and interpolated. Sums over the samples then need only moments.
"""

from functools import cache
from typing import Any, NamedTuple, Protocol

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
from lieopt.transcription.walks import Walks

_FURTHER_POINTS = 5  # beyond the basis's size; a turn of 3 radians is interpolated to 1e-10
_MOST_OVERHANG = 0.25  # the share of a piece by which its polynomials may be extended


class Source(Protocol):
    """What a run needs of its `Stream`."""

    mesh: ExactMesh
    walks: Walks
    signal: Signal
    own: slice
    delay: float
    rates: dict[int, Array]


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
    """From values at the points to values at enough points to interpolate their products."""
    finer_lagrange: Array


def places_of(mesh: ExactMesh, pieces: Array, t: Array) -> Array:
    """Where times lie in their pieces, from −1 to 1."""
    s = (t - mesh.breaks[pieces]) / mesh.lengths[pieces]
    return np.asarray(2 * s.clip(-_MOST_OVERHANG, 1 + _MOST_OVERHANG) - 1)


class Stretch:
    """What a signal reads of some pieces of a path, at their Chebyshev points.

    Attributes:
        further_delay: The path's delay, less the delay at which the samples are taken.
    """

    def __init__(self, source: Source, unknowns: Unknowns, pieces: Array) -> None:
        mesh, signal = source.mesh, source.signal
        self.source, self.unknowns, self.tables = source, unknowns, tables_of(mesh.basis)
        self.further_delay = signal.delay(unknowns.parameters[source.own]) - source.delay
        coefficients, self.units = unknowns.coefficients[pieces], mesh.units[pieces]
        self._length = float(abs(coefficients[:, 0]).mean()) or 1.0
        jets = self.tables.jets[: signal.depth] @ coefficients[:, None]
        self._jets = (jets / self.units[:, : signal.depth, None, None]).swapaxes(1, 2)
        if signal.use_point:
            parts = mesh.truncated(pieces, np.ones(len(pieces)))
            self._frames = parts.flow(coefficients).pieces().frames(2 * self.tables.points - 1)
            self._inverses = mesh.group.inverse(self._frames)
            self._elements = self._inverses @ (self._frames[:, 0] @ unknowns.nodes[pieces])[:, None]

    def samples(self, t: Array, index: Array, lagrange: Array | None, later: float) -> Samples:
        """The samples at `t`, `(pieces, width)`, interpolated by any `lagrange` weights."""

        def there(values: Array) -> Array:
            flat = values.reshape(*values.shape[:2], values[0, 0].size)
            flat = flat if lagrange is None else lagrange @ flat
            return flat.reshape(t.size, *values.shape[2:])

        source, signal = self.source, self.source.signal
        own = source.walks.at(self.unknowns.parameters, source.own, t.ravel())
        return Samples(
            t.ravel() + later,
            there(self._elements) if signal.use_point else None,
            there(self._jets),
            own[:, : signal.term.parameters],
            index,
            source.mesh.dynamics,
            self._length,
            _rough=True,
        )

    def slopes(self, at: Samples, entries: int) -> tuple[Array, Array]:
        """The local coordinates that the term depends on, and its Jacobian in all of them."""
        slopes = self.source.signal.term.derivatives(at, np.zeros((len(at.t), entries)))[0]
        return np.flatnonzero(slopes.any(0).any(0)), slopes

    def chain(self, read: Array, states: int) -> tuple[Array, Array]:
        """The entries of z that the local coordinates `read` depend on, and the Jacobian in those.

        The Jacobian is `(pieces, points, read, entries)`. z begins with `states` states.
        """
        source, mesh, tables = self.source, self.source.mesh, self.tables
        count, points, depth, m = self._jets.shape
        stop = states + mesh.basis.size * mesh.dynamics.width
        chain = np.zeros((count, points, len(read), stop + len(source.walks)))
        r, is_used = mesh.dynamics.rank, np.zeros(chain.shape[-1], bool)
        first = r * source.signal.use_point
        if turned := int(read.searchsorted(first)):
            # As in `flow_derivatives`, with the integral cut off at each point
            back = mesh.group.adjoint(self._inverses)[:, :, read[:turned]]
            carried = algebra.carry(mesh.group, self._frames, mesh.dynamics.controls)
            moves = tables.integrals @ carried.reshape(count, points, -1)
            chain[:, :, :turned, :r] = back @ mesh.group.adjoint(self._frames[:, :1])
            chain[:, :, :turned, states:stop] = back @ moves.reshape(count, points, -1, r).mT
            is_used = np.asarray(chain[:, -2:, :turned].any((0, 1, 2)))
        for row, local in enumerate(read[turned:] - first, turned):
            if (derivative := local // m) < depth:
                columns: Any = slice(states + local % m, stop, m)
                chain[:, :, row, columns] = (
                    tables.jets[derivative] / self.units[:, derivative, None, None]
                )
            else:
                place = source.own.start + local - depth * m
                columns = np.append(r + place, stop + np.flatnonzero(source.walks.places == place))
                chain[:, :, row, columns] = tables.points[:, None] ** np.arange(len(columns))
            is_used[columns] = True
        return np.flatnonzero(is_used), chain.compress(is_used, -1)


class Run:
    """Some rows of a signal's samples on a path. The term sees their times plus `later`.

    Attributes:
        key: The index of the first sample, which identifies the run.
        misses: The misses over their σ, and 0 in the padding, `(rows, width, e)`.
    """

    def __init__(self, source: Source, unknowns: Unknowns, rows: Rows, later: float) -> None:
        signal, (pieces, index, real) = source.signal, rows
        self.source, self.rows, self.key = source, rows, int(index[0, 0])
        self.stretch = stretch = Stretch(source, unknowns, pieces)
        t = signal.times[index] - source.delay
        self.x = places_of(source.mesh, pieces[:, None], t)
        self.chebyshev = chebvander(self.x, len(stretch.tables.points) - 1)
        self.lagrange = self.chebyshev @ stretch.tables.lagrange
        self.at = stretch.samples(t, index.ravel(), self.lagrange, later)
        self.precision = signal.precision[index] * real[..., None]
        self.misses = values_of(signal.term, self.at).reshape(*t.shape, -1) * self.precision
        if source.rates and stretch.further_delay:
            self.misses += source.rates[self.key] * stretch.further_delay

    @property
    def cost(self) -> float:
        return float(np.vdot(self.misses, self.misses)) / 2

    def add(self, states: int, gradients: Array, hessians: Array, information: Array) -> None:
        """Add each piece's gradient and Gauss–Newton Hessian, and each coordinate's Σ(slope/σ)²."""
        signal = self.source.signal
        tables = self.stretch.tables
        count, width, entries = self.misses.shape
        read, slopes = self.stretch.slopes(self.at, entries)
        slopes = slopes.transpose(1, 2, 0)[:, read].reshape(entries, -1, count, width)
        slopes = np.multiply(slopes, self.precision.transpose(2, 0, 1)[:, None], order="C")
        if signal.delayed:
            read = np.append(read, len(information) - 1)
            slopes = np.hstack([slopes, self.source.rates[self.key].transpose(2, 0, 1)[:, None]])
        if not len(read):
            return
        information[read] += (slopes**2).sum((0, 2, 3))
        columns, chain = self.stretch.chain(read, states)
        pieces, size = self.rows.pieces, len(columns)

        local = (slopes * self.misses.transpose(2, 0, 1)[:, None]).sum(0)
        moments = (local.swapaxes(0, 1) @ self.lagrange).mT.reshape(count, 1, -1)
        own = np.zeros((count, gradients.shape[1]))
        own[:, columns] = (moments @ chain.reshape(count, -1, size))[:, 0]
        add_sums(gradients, pieces, own)

        squares = np.einsum("eirw,ejrw->rijw", slopes, slopes).reshape(count, len(read) ** 2, -1)
        moments = squares @ chebvander(self.x, len(tables.finer) - 1)
        local = times_table(moments, tables.finer_lagrange).mT.reshape(
            count, -1, len(read), len(read)
        )
        chain = (tables.finer @ chain.reshape(*chain.shape[:2], -1)).reshape(count, -1, size)
        pulled = np.ascontiguousarray(local) @ chain.reshape(*local.shape[:3], size)
        sums = np.zeros((pieces[-1] - pieces[0] + 1, size, size))
        add_sums(sums, pieces - pieces[0], chain.mT @ pulled.reshape(chain.shape))
        hessians[pieces[0] : pieces[-1] + 1, columns[:, None], columns] += sums


@cache
def tables_of(basis: Basis) -> _Tables:
    count = basis.size + _FURTHER_POINTS
    x, finer = (-np.cos(np.linspace(0, np.pi, k)) for k in (count, 2 * count - 1))
    points = (x + 1) / 2
    jets = np.stack([basis.values(points, j) for j in range(basis.order)])
    integrals = make_tableau(tuple(points.tolist())).integrals(points)[:, None] * jets[0].T
    lagrange, finer_lagrange = (np.linalg.inv(chebvander(y, len(y) - 1)) for y in (x, finer))
    finer = chebvander(finer, count - 1) @ lagrange
    return _Tables(points, lagrange, jets, integrals.reshape(-1, count), finer, finer_lagrange)
