"""Polynomials of high degree, crossed by their exact flow and refined where they err."""

from functools import cached_property, lru_cache, partial
from typing import Any, Self, cast

import numpy as np

from lieopt import kernels
from lieopt.groups import algebra
from lieopt.kernels import bulk
from lieopt.problems.problem import GroupProblem
from lieopt.schemes.basis import make_basis
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.schemes.pieces import subdivide
from lieopt.support.arrays import Array, chunks, is_zero, largest
from lieopt.support.checks import require_memory

TURN = 3.0  # radians that a new piece may turn; at three times that its series loses digits
LARGEST_BASIS = 10  # at order 2; beyond this, powers of s are too ill-conditioned
_ENDS = np.array([0.0, 1.0])
_POWER_INTEGRALS = 2 / np.arange(1, 100)  # of |x|ᵏ from −1 to 1
_LARGEST_FLOW = 2**26  # bytes; beyond this, inner frames are computed again and not kept
_LARGEST_COMPILED = 12  # the group's dimension and rows; a kernel's work grows with its cube
_GRADE = 8  # a Riccati step loses digits with the ratio of neighbouring lengths
_WIDESPREAD = 0.3  # where a larger share of the pieces errs, a higher degree is cheaper than cuts
_GAIN_PER_DEGREE = 20  # by which the error of a typical piece falls
_MOST_CUTS = 4  # of one piece at one time, since the estimate is poor on a coarse mesh
_BOUNDED_RATE = 3  # the error falls as h³ where a bound begins to act


class ExactMesh(Mesh):
    """Pieces crossed by the exact flow of their velocity, with the midpoint as reference."""

    _suits_kernels = False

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
        self.tol, identity = tol, self.group.identity
        small = max(self.group.dim, len(identity)) <= _LARGEST_COMPILED
        plain = not (self.dynamics.tracks_points or np.iscomplexobj(identity))
        self._suits_kernels = self.count >= bulk.VERY_LONG and small and plain

    @property
    def compiled(self) -> Any:
        """The kernels that cross and differentiate the pieces, or `None` where NumPy is to."""
        return bulk.for_stack("pieces", self.count) if self._suits_kernels else None

    def truncated(self, pieces: Array, s: Array) -> Self:
        parts = super().truncated(pieces, s)
        parts._suits_kernels = False  # noqa: SLF001
        return parts

    def flow(self, coefficients: Array) -> Flow:
        points = self.basis.points
        if self._suits_kernels and kernels.usable():
            return cast("Flow", LazyFlow(self, coefficients))
        if self.count * len(points) * self.group.identity.nbytes > _LARGEST_FLOW:
            frames = self.frames(coefficients, _ENDS, slice(0, self.count))
            return Flow(frames[:, 0], frames[:, 1], partial(self.frames, coefficients, points))
        frames = self.frames(coefficients, self.basis.ends_and_points, slice(0, self.count))
        return Flow(frames[:, 0], frames[:, 1], frames[:, 2:].__getitem__)

    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        used, counts = np.unique(pieces, return_counts=True)
        return self.group.inverse(self._inverse_flow(coefficients, used, counts, 2 * s - 1))

    def sensitivity(self, flow: Flow, span: slice) -> Array:
        return algebra.carry(self.group, flow.inner(span), self.dynamics.controls)

    def angles(self, coefficients: Array) -> Array:
        """A bound on each piece's turn that also bounds the cancellation in its power series."""
        angles, weights = np.empty(self.count), _POWER_INTEGRALS[: self.basis.size]
        for span in chunks(self.count, self.basis.size * self.group.dim):
            angles[span] = self.group.angle(self.series(coefficients, span)) @ weights
        return angles

    def is_coarse(self, coefficients: Array) -> bool:
        if self.count >= bulk.VERY_LONG and self.dynamics.drift is None:  # a rough bound often does
            turns = self.group.angle(self.dynamics.steer(np.eye(self.dynamics.width)))
            if abs(self.basis.monomials).sum() * turns.sum() * largest(coefficients) < 3 * TURN:
                return False
        return largest(self.angles(coefficients)) > 3 * TURN

    def refined(self, coefficients: Array, excess: Array) -> "ExactMesh":
        """A mesh for errors that are `excess` times their share of the tolerance."""
        size, order, smooth = self.basis.size, self.basis.order, not self.problem.inequalities
        counts = np.maximum(np.ceil(self.angles(coefficients) / (2 * TURN)), 1)
        room = LARGEST_BASIS + order - 2 - size
        if room > 0 and smooth and not self.problem.signals and (excess > 1).mean() > _WIDESPREAD:
            degrees = min(room, 1 if excess.mean() < _GAIN_PER_DEGREE / 2 else 2)
            size, excess = size + degrees, excess / _GAIN_PER_DEGREE**degrees
        counts = np.maximum(counts, cuts(excess, size - order + 1, smooth))
        breaks = graded(self.problem, self.breaks, counts)
        return ExactMesh(self.problem, breaks, size, self.tol, self.basis.joins)

    def frames(self, coefficients: Array, s: Array, span: slice | Array) -> Array:
        """Z at the same points `s` of each of some pieces."""
        identity, parts = self.group.identity, []
        chosen = np.arange(span.start, span.stop) if isinstance(span, slice) else span
        for part in chunks(len(chosen), len(s) * identity.size):
            count = len(pieces := chosen[part])
            values = self._inverse_flow(coefficients, pieces, *_in_each(count, s.tobytes()))
            parts.append(values.reshape(count, len(s), *identity.shape))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def series(self, coefficients: Array, pieces: Array | slice) -> Array:
        """dg/dx g⁻¹ in powers of x = 2s − 1."""
        series = self.dynamics.steer(bulk.combine(self.basis.half_monomials, coefficients[pieces]))
        if self.dynamics.drift is not None:
            series[:, 0] += self.lengths[pieces, None] / 2 * self.dynamics.drift
        return series

    def _inverse_flow(
        self, coefficients: Array, pieces: Array | slice, counts: Array, x: Array
    ) -> Array:
        kernel = kernels.backend(len(self.group.identity) <= 8)
        generator = self.group.hat(self.series(coefficients, pieces))
        return np.asarray(kernel.inverse_flow(generator, counts, x))


class LazyFlow:
    """A `Flow` that computes only what is asked of it. The kernels need none of it."""

    def __init__(self, mesh: ExactMesh, coefficients: Array) -> None:
        self.mesh, self.coefficients = mesh, coefficients
        self.inner = partial(mesh.frames, coefficients, mesh.basis.points)

    @cached_property
    def entry(self) -> Array:
        return self.mesh.frames(self.coefficients, _ENDS[:1], slice(0, self.mesh.count))[:, 0]

    @cached_property
    def exit(self) -> Array:
        return self.mesh.frames(self.coefficients, _ENDS[1:], slice(0, self.mesh.count))[:, 0]


@lru_cache(maxsize=8)
def _in_each(count: int, s: bytes) -> tuple[Array, Array]:
    """The `counts` and `x` of `inverse_flow`, for the same points in so many pieces."""
    x = 2 * np.frombuffer(s) - 1
    return np.full(count, len(x)), np.tile(x, count)


def crossed(mesh: Mesh, flow: Flow, span: slice, starts: Array) -> tuple[Array, Array]:
    """From the first elements of some pieces, their references and their last elements."""
    group = mesh.group
    if isinstance(flow, LazyFlow):
        if (compiled := flow.mesh.compiled) is not None:
            given = flow.mesh.series(flow.coefficients, span), group.basis, starts
            if (found := compiled.crossed(*map(bulk.readable, given))) is not None:
                return found[0], found[1]
        entry, exit = flow.mesh.frames(flow.coefficients, _ENDS, span).swapaxes(0, 1)
    else:
        entry, exit = flow.entry[span], flow.exit[span]
    references = entry @ starts
    return references, group.inverse(exit) @ references


def cuts(excess: Array, modes: int, smooth: bool) -> Array:
    """Into how many parts to cut pieces whose highest derivative has so many `modes`."""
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
        # Above twice the grade, so that what a cut leaves over is no sliver
        after = lengths[1:] > 2.5 * _GRADE * lengths[:-1]
        before = lengths[:-1] > 2.5 * _GRADE * lengths[1:]
        if is_zero(after | before):
            return breaks
        new = (
            (breaks[1:-1] + _GRADE * lengths[:-1])[after],
            (breaks[1:-1] - _GRADE * lengths[1:])[before],
        )
        breaks = np.sort(np.concatenate([breaks, *new]))
