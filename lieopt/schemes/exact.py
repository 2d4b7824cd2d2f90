"""Polynomials of high degree, crossed by their exact flow and refined where the error is large."""

from functools import cached_property
from typing import Self

import numpy as np

from lieopt import _core
from lieopt.groups.compiled import algebra_of
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.basis import make_basis
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.schemes.pieces import subdivide
from lieopt.support.arrays import Array, chunks, combine, identity, is_zero, largest
from lieopt.support.checks import require_memory

TURN = 3.0  # the radians that a new piece may turn; at three times that, its series loses digits
LARGEST_BASIS = 10  # the largest size at order 2; beyond it, powers of s are too ill-conditioned
_ENDS = np.array([-1.0, 1.0])
_POWER_INTEGRALS = 2 / np.arange(1, 100)  # the integrals of |x|ᵏ from −1 to 1
_GRADE = 8  # the ratio of neighbouring lengths after grading; a Riccati step loses digits with it
_WIDESPREAD = 0.3  # if a larger fraction of pieces is too coarse, a higher degree beats cuts
_GAIN_PER_DEGREE = 20  # the factor by which one more degree reduces a typical piece's error
_MOST_CUTS = 4  # the most parts of a piece at once, since the estimate is poor on a coarse mesh
_BOUNDED_RATE = 3  # the error falls as h³ where a bound begins to act


class ExactMesh(Mesh):
    """Pieces crossed by the exact flow of their velocity, with the midpoint as reference."""

    def __init__(
        self,
        problem: GroupProblem,
        breaks: Array,
        size: int,
        tol: float = Mesh.tol,
        joins: int | None = None,
    ) -> None:
        basis = make_basis(size, problem.joins if joins is None else joins, problem.order)
        super().__init__(problem, breaks, basis)
        self.tol = tol

    def like(self, problem: GroupProblem, breaks: Array) -> Self:
        return type(self)(problem, breaks, self.basis.size, self.tol, self.basis.joins)

    def flow(self, coefficients: Array) -> "ExactFlow":
        return ExactFlow(self, coefficients)

    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        return self.flow(coefficients).pieces().onward(pieces, 2 * s - 1)

    def cross(self, flow: Flow, span: slice, starts: Array) -> tuple[Array, Array]:
        assert isinstance(flow, ExactFlow)
        return flow.pieces(span).cross(starts)

    def angles(self, coefficients: Array) -> Array:
        """A bound on each piece's turn that also bounds the cancellation in its power series."""
        angles, weights = np.empty(self.count), _POWER_INTEGRALS[: self.basis.size]
        for span in chunks(self.count, self.basis.size * self.group.dim):
            angles[span] = self.group.angle(self.series(coefficients, span)) @ weights
        return angles

    def is_coarse(self, coefficients: Array) -> bool:
        bounds = abs(coefficients).reshape(self.count, -1).dot(self._most_turns)
        if self.dynamics.drift is None and largest(bounds) < 3 * TURN:
            return False  # the triangle inequality often suffices
        return largest(self.angles(coefficients)) > 3 * TURN

    @cached_property
    def _most_turns(self) -> Array:
        """The `angles` of a piece with one coefficient of 1, for each coefficient."""
        turns = self.group.angle(self.dynamics.steer(identity(self.dynamics.width)))
        weights = _POWER_INTEGRALS[: self.basis.size].dot(abs(self.basis.half_monomials))
        return np.asarray(weights[:, None] * turns).ravel()

    def refined(self, coefficients: Array, excess: Array) -> "ExactMesh":
        """A finer mesh, for pieces whose errors are `excess` times their share of the tolerance."""
        size, order, smooth = self.basis.size, self.basis.order, not self.problem.inequalities
        counts = np.maximum(np.ceil(self.angles(coefficients) / (2 * TURN)), 1)
        room = LARGEST_BASIS + order - 2 - size
        if room > 0 and smooth and not self.problem.signals and (excess > 1).mean() > _WIDESPREAD:
            degrees = min(room, 1 if excess.mean() < _GAIN_PER_DEGREE / 2 else 2)
            size, excess = size + degrees, excess / _GAIN_PER_DEGREE**degrees
        counts = np.maximum(counts, cuts(excess, size - order + 1, smooth))
        breaks = graded(self.problem, self.breaks, counts)
        return ExactMesh(self.problem, breaks, size, self.tol, self.basis.joins)

    def series(self, coefficients: Array, pieces: Array | slice) -> Array:
        """The coefficients of dg/dx g⁻¹ on the `pieces`, in powers of x = 2s − 1."""
        series = self.dynamics.steer(combine(self.basis.half_monomials, coefficients[pieces]))
        if self.dynamics.drift is not None:
            series[:, 0] += self.lengths[pieces, None] / 2 * self.dynamics.drift
        return series


class ExactFlow:
    """A `Flow` that computes only what is asked of it."""

    def __init__(self, mesh: ExactMesh, coefficients: Array) -> None:
        self.mesh, self.coefficients = mesh, coefficients

    def pieces(self, span: slice | Array = slice(None)) -> _core.Pieces:
        """The pieces in `span`, as an object of the compiled core."""
        mesh, dynamics = self.mesh, self.mesh.dynamics
        return _core.Pieces(
            algebra_of(mesh.group),
            mesh.basis.half_monomials,
            dynamics.controls,
            dynamics.drift,
            self.coefficients[span],
            mesh.lengths[span],
        )

    @property
    def entry(self) -> Array:
        return self._ends[:, 0]

    @property
    def exit(self) -> Array:
        return self._ends[:, 1]

    def inner(self, span: slice) -> Array:
        return self.pieces(span).frames(self.mesh.basis.quadrature[0])

    @cached_property
    def _ends(self) -> Array:
        return self.pieces().frames(_ENDS)


def cuts(excess: Array, modes: int, smooth: bool) -> Array:
    """Into how many parts to cut each piece, given the number of `modes` of its top derivative."""
    rate = 2 * modes if smooth else _BOUNDED_RATE
    return np.asarray(np.clip(np.ceil(excess ** (1 / rate)), 1, _MOST_CUTS))


def graded(problem: GroupProblem, breaks: Array, counts: Array) -> Array:
    """Cut the intervals into `counts`, and then each piece that is much longer than a neighbour."""
    numbers = 24 * problem.dynamics.group.identity.size + 12 * problem.dynamics.width
    require_memory(f"a mesh of {counts.sum():.3g} pieces", 16.0 * numbers * counts.sum())
    if largest(counts) > 1:
        breaks = subdivide(breaks, counts.astype(int))
    while True:
        lengths = breaks[1:] - breaks[:-1]
        # The threshold is above twice the grade, so that a cut leaves no sliver.
        after = lengths[1:] > 2.5 * _GRADE * lengths[:-1]
        before = lengths[:-1] > 2.5 * _GRADE * lengths[1:]
        if is_zero(after | before):
            return breaks
        new = (
            (breaks[1:-1] + _GRADE * lengths[:-1])[after],
            (breaks[1:-1] - _GRADE * lengths[1:])[before],
        )
        breaks = np.sort(np.concatenate([breaks, *new]))
