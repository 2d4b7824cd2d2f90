"""Where on a mesh a term is sampled, and how a constraint's rows follow from the samples."""

import copy
from functools import cache
from typing import Self

import numpy as np

from lieopt.problems.terms.base import Inequality, Term
from lieopt.problems.terms.ends import FIRST
from lieopt.problems.terms.within import Within
from lieopt.schemes.basis import bernstein
from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array, frozen, is_zero

# A function that may have kinks or narrow peaks would make a high degree oscillate.
_PANELS, _DEGREE = 3, 3
_JET_PANELS = 2  # their hull lies four times nearer to the curve than one's, and adds no unknowns
FARTHEST = 1e100  # a limit that is further away has no effect, and its square would overflow


class Sites:
    """Where a term is sampled: at its instants, or at a quadrature `rule`'s nodes in each piece.

    Attributes:
        pieces: The piece of each sample.
        s: How far along its piece each sample lies, from 0 to 1.
        weights: Each sample's weight in a sum: 1 at instants, and the rule's along the path.
        table: The map from a piece's coefficients to the jet, `(q, depth, size)`.
    """

    def __init__(self, mesh: Pieces, term: Term, rule: tuple[Array, Array]) -> None:
        self.mesh, self.term = mesh, term
        if term.times is None:
            points, weights = rule
            self.pieces, self._within = np.nonzero(self._needed(len(points)))
            self.s = points[self._within]
            self.times = self._times()
            self.weights = mesh.lengths[self.pieces] * weights[self._within]
        else:
            self.times = np.asarray(term.times, float)
            self.pieces, self.s = mesh.locate(self.times)
            self.weights = np.ones(len(self.s))
        self.table = self.on_curve()

    @classmethod
    def placed(cls, mesh: Pieces, term: Term, pieces: Array, s: Array) -> Self:
        """Sites at the fractions `s` of the `pieces`, which need not be in order."""
        sites = cls.__new__(cls)
        sites.mesh, sites.term, sites.pieces, sites.s = mesh, term, pieces, s
        sites.times = sites._times()  # noqa: SLF001
        sites.weights, sites.table = np.ones(len(s)), sites.on_curve()
        return sites

    def on(self, mesh: Pieces) -> Self:
        """The sites at the same relative places in pieces of other lengths."""
        other, stretch = copy.copy(self), (mesh.lengths / self.mesh.lengths)[self.pieces]
        other.mesh = mesh
        other.times = other._times()  # noqa: SLF001
        other.weights = self.weights * (stretch if self.term.times is None else 1)
        powers = np.arange(1, self.term.depth + 1)[:, None]
        other.table = self.table / stretch[:, None, None] ** powers
        return other

    def on_curve(self) -> Array:
        """The `table` of the curve's own jet at the samples."""
        table = np.empty((len(self.s), self.term.depth, self.mesh.basis.size))
        for derivative in range(self.term.depth):
            table[:, derivative] = self.mesh.table(self.pieces, self.s, derivative)
        return table

    def rows(self, values: Array) -> Array:
        """A constraint's rows, from its values at the samples."""
        return self.combine(np.maximum(values, -FARTHEST))

    def combine(self, changes: Array) -> Array:
        """The linear part of `rows`."""
        return changes

    def spread(self, weights: Array, samples: int) -> Array:
        """The transpose of `combine`: from weights on the rows to weights on the `samples`."""
        return weights

    def bubble_slopes(self, on_jet: Array) -> Array:
        """For each sample, the slopes along `basis.bubbles` of a gradient in its jet."""
        mesh, depth = self.mesh, self.term.depth
        jets = mesh.basis.bubbles_at(self.s)[:, :depth] / mesh.units[self.pieces, :depth, None]
        return np.asarray(jets.mT @ on_jet.reshape(len(jets), depth, mesh.problem.dynamics.width))

    def add_sums(self, totals: Array, values: Array) -> None:
        """Add each sample's values to its piece's total, whose last entries they may leave out."""
        add_sums(totals[..., : values.shape[-1]], self.pieces, values)

    def add_products(self, totals: Array, left: Array, right: Array) -> None:
        """Add each sample's matrix product leftᵀ·right to its piece's total."""
        counts = np.bincount(self.pieces, minlength=self.mesh.count)
        filled, sides = np.arange(counts.max()) < counts[:, None], []
        for side in left, right:
            padded = side
            if filled.size > len(side):
                padded = np.zeros((*filled.shape, *side.shape[1:]))
                padded[filled] = side
            sides.append(padded.reshape(len(counts), -1, side.shape[-1]))
        totals += sides[0].mT @ sides[1]

    def _times(self) -> Array:
        return np.asarray(self.mesh.breaks[self.pieces] + self.s * self.mesh.lengths[self.pieces])

    def _needed(self, count: int) -> Array:
        return np.ones((self.mesh.count, count), bool)


class JetHull(Sites):
    """The jet's Bézier points, which enclose it: a convex inequality then holds throughout."""

    def __init__(self, mesh: Pieces, term: Term) -> None:
        matrix = _to_bezier(_JET_PANELS, mesh.basis.size - 1)
        super().__init__(mesh, term, _even(len(matrix)))
        for derivative in range(term.depth):
            points = matrix @ mesh.basis.values(_even(len(matrix))[0], derivative)
            units = mesh.units[self.pieces, derivative, None]
            self.table[:, derivative] = points[self._within] / units

    def _needed(self, count: int) -> Array:
        """For each piece and Bézier point, whether no other point or given end implies its row."""
        mesh, depth, needed = self.mesh, self.term.depth, super()._needed(count)
        if count > 1:
            needed[1:, 0] = depth > mesh.basis.joins
            moves = mesh.problem.timing is not None and mesh.problem.timing.aimed is not None
            for side in mesh.problem.fixed:
                piece = 0 if side == FIRST else mesh.playing - 1
                needed[piece, side] = depth > 1 or (moves and side == FIRST)
        needed[mesh.playing :] = False
        return needed


class ValueHull(Sites):
    """The Bézier points of polynomials through an inequality's values, which all but enclose them.

    So the path of a coarse mesh is inside on a finer one too, and starts it well.
    """

    plain: Array | None = None
    """For each piece and column, whether the rows are the values themselves."""

    def __init__(self, mesh: Pieces, term: Term) -> None:
        shape = (1, mesh.basis.size + 1) if term.smooth else (_PANELS, _DEGREE)
        self._matrix = _to_bezier(*shape)
        super().__init__(mesh, term, _even(len(self._matrix)))

    def combine(self, changes: Array) -> Array:
        return self._times_each(self._matrix, changes)

    def spread(self, weights: Array, samples: int) -> Array:
        return self._times_each(self._matrix.T, weights)

    def _times_each(self, matrix: Array, array: Array) -> Array:
        mixed = matrix @ array.reshape(self.mesh.count, len(matrix), -1)
        if self.plain is None:
            return np.asarray(mixed.reshape(array.shape))
        plain = self.plain[self.pieces].reshape(*array.shape[:2], *[1] * (array.ndim - 2))
        return np.where(plain, array, mixed.reshape(array.shape))


class Total(Sites):
    """The integral of an inequality's values, less its `budget`: a row for each member."""

    term: Inequality

    def rows(self, values: Array) -> Array:
        assert self.term.budget is not None
        return np.maximum(self.combine(values) - self.term.budget, -FARTHEST)

    def combine(self, changes: Array) -> Array:
        totals = self.weights @ changes.reshape(len(self.weights), -1)
        return np.asarray(totals.reshape(-1, *changes.shape[1:]))

    def spread(self, weights: Array, samples: int) -> Array:
        return np.asarray(self.weights[:, None, None] * weights).reshape(samples, -1)


class Mean(Sites):
    """Sites at which each member's row is the mean over all the members."""

    def combine(self, changes: Array) -> Array:
        shares = self.mesh.problem.dynamics.shares
        means = shares @ changes.reshape(len(self.s), len(shares), -1)
        return np.asarray(means.repeat(len(shares), 0).reshape(changes.shape))

    def spread(self, weights: Array, samples: int) -> Array:
        shares = self.mesh.problem.dynamics.shares
        totals = weights.reshape(len(self.s), len(shares), -1).sum(1, keepdims=True)
        return np.asarray(shares[:, None] * totals).reshape(weights.shape)


def sites_for(mesh: Pieces, term: Term, rule: tuple[Array, Array], anywhere: bool = True) -> Sites:
    """The sites that suit a term. Unless `anywhere`, points are known only at `rule`'s nodes."""
    if isinstance(term, Within) and not term.worst:
        return Mean(mesh, term, rule)
    if term.times is not None or not isinstance(term, Inequality):
        return Sites(mesh, term, rule)
    if term.budget is not None:
        return Total(mesh, term, rule)
    # A function of the jet is often convex, and then only the jet's hull keeps its rows convex.
    if term.convex or (term.depth and anywhere and not term.smooth):
        return JetHull(mesh, term)
    return ValueHull(mesh, term) if anywhere or not term.use_point else Sites(mesh, term, rule)


def add_sums(totals: Array, owners: Array, values: Array) -> None:
    """Add each value to its owner's total."""
    firsts = np.flatnonzero(np.concatenate([[True], owners[1:] != owners[:-1]]))
    sums = values if len(firsts) == len(owners) else np.add.reduceat(values, firsts)
    if not is_zero(owners[firsts[1:]] < owners[firsts[:-1]]):
        np.add.at(totals, owners[firsts], sums)
    elif len(firsts) == owners[-1] - owners[0] + 1:
        totals[owners[0] : owners[-1] + 1] += sums
    else:
        totals[owners[firsts]] += sums


@cache
def _even(count: int) -> tuple[Array, Array]:
    return frozen(np.linspace(0, 1, count)), frozen(np.full(count, 1 / count))


@cache
def _to_bezier(panels: int, degree: int) -> Array:
    """The matrix from evenly spaced values to the Bézier points of each panel."""
    if not degree:
        return np.ones((1, 1))
    matrix = np.zeros(2 * [panels * degree + 1])
    for first in range(0, panels * degree, degree):
        own = slice(first, first + degree + 1)
        matrix[own, own] = np.linalg.inv(bernstein(_even(degree + 1)[0]))
    return frozen(matrix)
