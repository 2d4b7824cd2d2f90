"""Where on a mesh a term is sampled, and how a constraint's rows follow from the samples."""

from dataclasses import dataclass, replace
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


@dataclass(eq=False)
class Sites:
    """Where a term is sampled: at its instants, or at a quadrature rule's nodes in each piece.

    Attributes:
        pieces: The piece of each sample.
        s: How far along its piece each sample lies, from 0 to 1.
        weights: Each sample's weight in a sum: 1 at instants, and the rule's along the path.
        table: The map from a piece's coefficients to the jet, `(q, depth, size)`.
    """

    mesh: Pieces
    term: Term
    pieces: Array
    s: Array
    times: Array
    weights: Array
    table: Array

    @classmethod
    def of(cls, mesh: Pieces, term: Term, rule: tuple[Array, Array]) -> Self:
        """Sites at the term's instants, or else at the `rule`'s nodes."""
        if term.times is not None:
            sites = cls.placed(mesh, term, *mesh.locate(times := np.asarray(term.times, float)))
            return replace(sites, times=times)
        pieces, nodes = np.nonzero(np.ones((mesh.count, len(rule[0])), bool))
        sites = cls.placed(mesh, term, pieces, rule[0][nodes])
        return replace(sites, weights=mesh.lengths[pieces] * rule[1][nodes])

    @classmethod
    def placed(cls, mesh: Pieces, term: Term, pieces: Array, s: Array) -> Self:
        """Sites at the fractions `s` of the `pieces`, which need not be in order."""
        table = jet_table(mesh, pieces, s, term.depth)
        return cls(mesh, term, pieces, s, _times(mesh, pieces, s), np.ones(len(s)), table)

    def on(self, mesh: Pieces) -> Self:
        """The sites at the same relative places in pieces of other lengths."""
        stretch = (mesh.lengths / self.mesh.lengths)[self.pieces]
        return replace(
            self,
            mesh=mesh,
            times=_times(mesh, self.pieces, self.s),
            weights=self.weights * (stretch if self.term.times is None else 1),
            table=self.table / stretch[:, None, None] ** np.arange(1, self.term.depth + 1)[:, None],
        )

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


class JetHull(Sites):
    """The jet's Bézier points, which enclose it: a convex inequality then holds throughout."""

    @classmethod
    def enclosing(cls, mesh: Pieces, term: Term) -> Self:
        matrix = _to_bezier(_JET_PANELS, mesh.basis.size - 1)
        pieces, nodes = np.nonzero(_needed(mesh, term.depth, len(matrix)))
        s = _even(len(matrix))[0]
        sites = cls.placed(mesh, term, pieces, s[nodes])
        for derivative in range(term.depth):
            points = matrix @ mesh.basis.values(s, derivative)
            sites.table[:, derivative] = points[nodes] / mesh.units[pieces, derivative, None]
        return sites


def _needed(mesh: Pieces, depth: int, count: int) -> Array:
    """For each piece and Bézier point, whether no other point or given end implies its row."""
    needed = np.ones((mesh.count, count), bool)
    if count > 1:
        needed[1:, 0] = depth > mesh.basis.joins
        moves = mesh.problem.timing is not None and mesh.problem.timing.aimed is not None
        for side in mesh.problem.fixed:
            piece = 0 if side == FIRST else mesh.playing - 1
            needed[piece, side] = depth > 1 or (moves and side == FIRST)
    needed[mesh.playing :] = False
    return needed


@dataclass(eq=False)
class ValueHull(Sites):
    """The Bézier points of polynomials through an inequality's values, which all but enclose them.

    So the path of a coarse mesh is inside on a finer one too, and starts it well.
    """

    plain: Array | None = None
    """For each piece and column, whether the rows are the values themselves."""

    def combine(self, changes: Array) -> Array:
        return self._times_each(_hull_matrix(self.mesh, self.term), changes)

    def spread(self, weights: Array, samples: int) -> Array:
        return self._times_each(_hull_matrix(self.mesh, self.term).T, weights)

    def _times_each(self, matrix: Array, array: Array) -> Array:
        mixed = matrix @ array.reshape(self.mesh.count, len(matrix), -1)
        if self.plain is None:
            return np.asarray(mixed.reshape(array.shape))
        plain = self.plain[self.pieces].reshape(*array.shape[:2], *[1] * (array.ndim - 2))
        return np.where(plain, array, mixed.reshape(array.shape))


def _hull_matrix(mesh: Pieces, term: Term) -> Array:
    return _to_bezier(1, mesh.basis.size + 1) if term.smooth else _to_bezier(_PANELS, _DEGREE)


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
        return Mean.of(mesh, term, rule)
    if term.times is not None or not isinstance(term, Inequality):
        return Sites.of(mesh, term, rule)
    if term.budget is not None:
        return Total.of(mesh, term, rule)
    # A function of the jet is often convex, and then only the jet's hull keeps its rows convex.
    if term.convex or (term.depth and anywhere and not term.smooth):
        return JetHull.enclosing(mesh, term)
    if anywhere or not term.use_point:
        return ValueHull.of(mesh, term, _even(len(_hull_matrix(mesh, term))))
    return Sites.of(mesh, term, rule)


def jet_table(mesh: Pieces, pieces: Array, s: Array, depth: int) -> Array:
    """The maps from the coefficients of the `pieces` to the curve's own jet at `s`."""
    table = np.empty((len(s), depth, mesh.basis.size))
    for derivative in range(depth):
        table[:, derivative] = mesh.table(pieces, s, derivative)
    return table


def _times(mesh: Pieces, pieces: Array, s: Array) -> Array:
    return np.asarray(mesh.breaks[pieces] + s * mesh.lengths[pieces])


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
