"""The default scheme: polynomials of high degree, crossed by their exact flow."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from lieopt import kernels
from lieopt.problems.problem import Problem
from lieopt.schemes.basis import make_basis
from lieopt.schemes.mesh import Flow, Mesh, Path, Scheme, subdivide
from lieopt.schemes.trajectory import Trajectory
from lieopt.support.arrays import Array, chunks, largest
from lieopt.support.checks import as_numbers, require_memory

FINEST_TOL = 1e-12
_ENDS = np.array([0.0, 1.0])
_LARGEST_FLOW = 2**28  # bytes; beyond this, inner frames are computed again and not kept
_TURN = 3.0  # radians that a new piece may turn
_LARGEST_BASIS = 10
_GRADE = 8  # a Riccati step loses digits with the ratio of neighbouring lengths


@dataclass(frozen=True)
class Magnus(Scheme):
    """The default scheme: high order, on the exponential, refined until `tol` is met.

    The velocity is a piecewise polynomial, and each piece is crossed by its time-ordered
    exponential (the sum of the Magnus series), computed to rounding.

    Args:
        tol: The relative error allowed in the cost, and the distance allowed between the curve
            and the exact flow of its own velocity. From 1e-12 to 0.1.
    """

    tol: float = 1e-6

    def __post_init__(self) -> None:
        tol = as_numbers("tol", self.tol)
        if tol.ndim or not FINEST_TOL <= tol <= 0.1:
            raise ValueError(
                f"tol must be from {FINEST_TOL}, the limit of rounding, to 0.1; got {self.tol}"
            )

    def _mesh(self, problem: Problem, guess: Path) -> "ExactMesh":
        knots, order, group = problem._knots, problem.lagrangian.order, problem.group
        if (
            isinstance(guess, Trajectory)
            and isinstance(known := guess.mesh, ExactMesh)
            and known.basis.order == order
            and np.array_equal(known.problem._knots, knots)
        ):
            size = max(known.basis.size, self._size(known.angles(guess.coefficients) / 2, order))
            return ExactMesh(problem, known.breaks, size)
        gaps = np.diff(knots)
        velocity = problem._velocity(guess.amplitudes(knots[:-1] + gaps / 2))
        angles = group.angle(velocity) * gaps
        for index, end in ((0, problem.start), (-1, problem.end)):
            if isinstance(end, np.ndarray):
                angles[index] = max(
                    angles[index], group.angle(problem._velocity(end)) * gaps[index]
                )
        least = 1
        if problem._width < group.dim:
            # Few controls need room to manoeuvre, whatever the guess does.
            least = math.ceil(group.dim / problem._width / 3)
            angles = np.maximum(angles, 1.0 * problem._few_controls)
        if problem.bounds is not None:
            least = max(least, 8)
        counts = np.maximum(np.ceil(angles / _TURN), least)
        return ExactMesh(problem, _graded(_cut(problem, knots, counts)), self._size(angles, order))

    def _size(self, angles: Array, order: int) -> int:
        """A basis that usually meets `tol` without refinement."""
        typical = math.sqrt(angles @ angles / len(angles))
        size = 4 + sum(typical > limit for limit in (0.05, 0.4, 0.7, 1.5))
        size += 2 * (self.tol < 1e-8) - 2 * (self.tol > 1e-5)
        return min(max(size, 4), _LARGEST_BASIS) + order - 2


class ExactMesh(Mesh):
    """Pieces crossed by the exact flow of their velocity, with the midpoint as reference."""

    def __init__(self, problem: Problem, breaks: Array, size: int, joins: int | None = None):
        order = problem.lagrangian.order
        # A minimiser's velocity has order − 1 continuous derivatives, but for order 1 it jumps.
        joins = (0 if order == 1 else order) if joins is None else joins
        super().__init__(problem, breaks, make_basis(size, joins, order))

    def flow(self, coefficients: Array) -> Flow:
        points = self.basis.points
        if self.count * len(points) * self.problem.group.identity.nbytes > _LARGEST_FLOW:
            frames = self._frames(coefficients, _ENDS, slice(0, self.count))
            return Flow(frames[:, 0], frames[:, 1], partial(self._frames, coefficients, points))
        frames = self._frames(coefficients, np.concatenate([_ENDS, points]), slice(0, self.count))
        return Flow(frames[:, 0], frames[:, 1], frames[:, 2:].__getitem__)

    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        used, counts = np.unique(pieces, return_counts=True)
        return self.problem.group.inverse(self._inverse_flow(coefficients, used, counts, 2 * s - 1))

    def sensitivity(self, flow: Flow, span: slice) -> Array:
        return self.problem.group._carry(flow.inner(span), self.problem.controls)

    def angles(self, coefficients: Array) -> Array:
        """A bound on each piece's turn that also bounds the cancellation in its power series."""
        angles = self.problem.group.angle(self._series(coefficients, slice(None)))
        return np.asarray(angles @ (2 / np.arange(1, self.basis.size + 1)))

    def is_coarse(self, coefficients: Array) -> bool:
        return largest(self.angles(coefficients)) > 3 * _TURN

    def refined(self, coefficients: Array, excess: Array) -> "ExactMesh":
        """A mesh for errors that are `excess` times their share of the tolerance."""
        size, order = self.basis.size, self.basis.order
        counts = np.maximum(np.ceil(self.angles(coefficients) / (2 * _TURN)), 1)
        room = _LARGEST_BASIS + order - 2 - size
        if room and self.problem.bounds is None and (excess > 1).mean() > 0.3:
            degrees = min(room, 1 if excess.mean() < 10 else 2)
            size, excess = size + degrees, excess / 20**degrees
        rate = 2 * (size - order + 1) if self.problem.bounds is None else 3
        needed = np.minimum(np.ceil(excess ** (1 / rate)), 4)
        counts = np.maximum(counts, needed)
        breaks = _graded(_cut(self.problem, self.breaks, counts))
        return ExactMesh(self.problem, breaks, size, self.basis.joins)

    def _frames(self, coefficients: Array, s: Array, span: slice) -> Array:
        """Z at the same points `s` of each piece."""
        identity, x = self.problem.group.identity, 2 * s - 1
        frames = np.empty((span.stop - span.start, len(s), *identity.shape), identity.dtype)
        for part in chunks(len(frames), frames[0].size):
            count, pieces = (
                part.stop - part.start,
                slice(span.start + part.start, span.start + part.stop),
            )
            values = self._inverse_flow(
                coefficients, pieces, np.full(count, len(s)), (x + np.zeros((count, 1))).ravel()
            )
            frames[part] = values.reshape(count, *frames.shape[1:])
        return frames

    def _series(self, coefficients: Array, pieces: Array | slice) -> Array:
        """dg/dx g⁻¹ in powers of x = 2s − 1."""
        series = self.problem._steer(self.basis.monomials / 2 @ coefficients[pieces])
        if self.problem.drift is not None:
            series[:, 0] += self.lengths[pieces, None] / 2 * self.problem.drift
        return series

    def _inverse_flow(
        self, coefficients: Array, pieces: Array | slice, counts: Array, x: Array
    ) -> Array:
        group = self.problem.group
        kernel = kernels.backend(len(group.identity) <= 8)
        values: Array = kernel.inverse_flow(
            group.hat(self._series(coefficients, pieces)), counts, x
        )
        return values


def _cut(problem: Problem, breaks: Array, counts: Array) -> Array:
    numbers = 24 * problem.group.identity.size + 12 * problem._width
    require_memory(f"a mesh of {counts.sum():.3g} pieces", 16.0 * numbers * counts.sum())
    return breaks if counts.max() == 1 else subdivide(breaks, counts.astype(int))


def _graded(breaks: Array) -> Array:
    """Cut each piece that is much longer than a neighbour."""
    while True:
        lengths = breaks[1:] - breaks[:-1]
        after = lengths[1:] > 2.5 * _GRADE * lengths[:-1]
        before = lengths[:-1] > 2.5 * _GRADE * lengths[1:]
        if not (after.any() or before.any()):
            return breaks
        cuts = (
            (breaks[1:-1] + _GRADE * lengths[:-1])[after],
            (breaks[1:-1] - _GRADE * lengths[1:])[before],
        )
        breaks = np.sort(np.concatenate([breaks, *cuts]))
