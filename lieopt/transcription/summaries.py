"""A signal whose residual is a smooth model less the measured values, summed up piece by piece.

Within a piece the model is a polynomial, which its values at the Chebyshev points determine. The
squared misses of all the piece's samples are then a quadratic in those few values. One pass over
the samples finds it, and no step reads them again. Inertial navigation calls that preintegration.
"""

from typing import NamedTuple

import numpy as np

from lieopt import _core
from lieopt.support.arrays import Array
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.program import values_of
from lieopt.transcription.runs import Source, Stretch, places_of, tables_of


class Summary(NamedTuple):
    """A signal's samples, reduced to a few rows for each piece and entry.

    For the model's values m at the Chebyshev points, the misses are factor·m − data.

    Attributes:
        pieces: The pieces that have samples.
        firsts: Each piece's first sample, whose value both m and the data are counted from.
        factors: The matrices on m, `(pieces, 1 or e, points, points)`.
        data: The reduced measurements, `(pieces, e, points)`.
        remainders: Each piece's sum of the squares that no polynomial explains.
    """

    pieces: Array
    firsts: Array
    factors: Array
    data: Array
    remainders: Array

    @classmethod
    def of(cls, source: Source, edges: Array) -> "Summary":
        """Summarise the samples between `edges`, which holds a sample's index for each break."""
        signal, tables, counts = source.signal, tables_of(source.mesh.basis), np.diff(edges)
        assert signal.values is not None
        rows, pieces, modes = slice(edges[0], edges[-1]), np.flatnonzero(counts), len(tables.points)
        owners = np.repeat(np.arange(len(counts)), counts)
        places = places_of(source.mesh, owners, signal.times[rows] - source.delay)
        precision, bounds = signal.precision[rows], np.append(edges[pieces], edges[-1]) - edges[0]
        groups = 1 if (precision == precision[:, :1]).all() else precision.shape[1]
        found = [
            _core.summarise(places, weights, values, bounds, modes)
            for weights, values in zip(
                precision.T, np.hsplit(signal.values[rows], groups), strict=False
            )
        ]
        factors = np.stack([each[..., :modes] @ tables.lagrange for each, _ in found], 1)
        data = np.concatenate([each[..., modes:].mT for each, _ in found], 1)
        return cls(pieces, edges[pieces], factors, data, np.sum([left for _, left in found], 0))


class SummedRun:
    """Some `rows` of a summary on a path. The term sees their times plus `later`.

    Attributes:
        misses: The reduced misses, factor·m − data, `(rows, e, points)`.
    """

    def __init__(
        self, source: Source, unknowns: Unknowns, summary: Summary, rows: slice, later: float
    ) -> None:
        self.source, self.key = source, int(rows.start)
        self.own = Summary(*(each[rows] for each in summary))
        self.stretch = stretch = Stretch(source, unknowns, self.own.pieces)
        points = stretch.tables.points
        t = source.mesh.breaks[self.own.pieces, None] + stretch.units[:, :1] * points
        self.at = stretch.samples(t, self.own.firsts.repeat(len(points)), None, later)
        values = values_of(source.signal.term, self.at).reshape(*t.shape, -1)
        self.misses = (self.own.factors @ values.mT[..., None])[..., 0] - self.own.data
        if source.rates:
            self.rates = source.rates[self.key]
            self.misses += self.rates * stretch.further_delay

    @property
    def cost(self) -> float:
        return float(np.vdot(self.misses, self.misses) + self.own.remainders.sum()) / 2

    def add(self, states: int, gradients: Array, hessians: Array, information: Array) -> None:
        """Add each piece's gradient and Gauss–Newton Hessian, and each coordinate's Σ(slope/σ)²."""
        signal, (count, entries, points) = self.source.signal, self.misses.shape
        read, slopes = self.stretch.slopes(self.at, entries)
        slopes = slopes[..., read].reshape(count, points, entries, len(read))
        columns, chain = self.stretch.chain(read, states)
        rows = self.own.factors @ (slopes @ chain).swapaxes(1, 2)
        information[read] += ((self.own.factors @ slopes.swapaxes(1, 2)) ** 2).sum((0, 1, 2))
        if signal.delayed:
            rows = np.concatenate([rows, self.rates[..., None]], -1)
            columns = np.append(columns, self.source.mesh.dynamics.rank + self.source.own.stop - 1)
            information[-1] += np.vdot(self.rates, self.rates)
        rows, pieces = rows.reshape(count, entries * points, -1), self.own.pieces[:, None]
        gradients[pieces, columns] += (self.misses.reshape(count, 1, -1) @ rows)[:, 0]
        whole = np.zeros((count, rows.shape[1], hessians.shape[-1]))
        whole[..., columns] = rows
        hessians[self.own.pieces] += whole.mT @ whole
