"""Where on a mesh a term is sampled."""

import numpy as np

from lieopt.problems.terms.base import Inequality, Term
from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array


class Sites:
    """A term's instants; or along the path, the nodes of a quadrature `rule` in each piece.

    An inequality is sampled at the ends of the pieces too, where `with_ends` allows that. A convex
    one is instead given the jet's Bézier points, which enclose it, and so holds at every instant.

    Attributes:
        pieces: That of each sample.
        s: How far along its piece each lies.
        weights: Of each in a sum: 1 at instants, and quadrature weights along the path.
        table: From a piece's coefficients to the jet, `(q, depth, size)`.
    """

    def __init__(
        self, mesh: Pieces, term: Term, rule: tuple[Array, Array], with_ends: bool = True
    ) -> None:
        self.mesh, self.term = mesh, term
        throughout = term.times is None and isinstance(term, Inequality)
        self.is_hull = throughout and bool(getattr(term, "convex", False))
        points, weights = rule
        if self.is_hull:
            points = np.linspace(0, 1, mesh.basis.size)
        elif throughout and with_ends:
            points = np.union1d(points, [0.0, 1.0])
        if term.times is None:
            self.pieces, within = np.nonzero(self._needed(points))
            self.s = points[within]
            self.times = mesh.breaks[self.pieces] + self.s * mesh.lengths[self.pieces]
        else:
            self.times = np.asarray(term.times, float)
            self.pieces, self.s = mesh.locate(self.times)
        self.weights = np.ones(len(self.s))
        if term.times is None and not throughout:
            self.weights = mesh.lengths[self.pieces] * weights[within]
        self.table = self.on_curve()
        for derivative in range(term.depth if self.is_hull else 0):
            units = mesh.units[self.pieces, derivative, None]
            self.table[:, derivative] = mesh.basis.bezier(derivative)[within] / units

    def on_curve(self) -> Array:
        """The `table` of the curve's own jet at the samples."""
        table = np.empty((len(self.s), self.term.depth, self.mesh.basis.size))
        for derivative in range(self.term.depth):
            table[:, derivative] = self.mesh.table(self.pieces, self.s, derivative)
        return table

    def bubble_slopes(self, on_jet: Array) -> Array:
        """For each sample, the slopes along `basis.bubbles` of a gradient in its jet."""
        mesh, depth = self.mesh, self.term.depth
        jets = mesh.basis.bubbles_at(self.s)[:, :depth] / mesh.units[self.pieces, :depth, None]
        return np.asarray(jets.mT @ on_jet.reshape(len(jets), depth, mesh.problem.dynamics.width))

    def _needed(self, points: Array) -> Array:
        """For each piece and point, whether it says more than another sample or a given end."""
        mesh, term = self.mesh, self.term
        needed = np.ones((mesh.count, len(points)), bool)
        if len(points) > 1 and (points[0], points[-1]) == (0, 1) and isinstance(term, Inequality):
            needed[1:, 0] = term.depth > mesh.basis.joins
            for side in FIRST, LAST:
                needed[side, side] = term.use_point or term.depth > 1 or mesh.problem.is_free(side)
        return needed
