"""Amplitudes as polynomials between breaks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.problems.control import ControlProblem
from lieopt.schemes.basis import Basis
from lieopt.support.arrays import Array, chunks
from lieopt.support.errors import DomainError
from lieopt.support.tableau import gauss


class Path(Protocol):
    """A curve that a solve can start from. Times have shape `(k,)`."""

    def element(self, t: Array) -> Array: ...

    def amplitudes(self, t: Array) -> Array: ...


@dataclass(frozen=True)
class InversePath:
    """A path in the body frame as the engine holds it: inverse elements, the same amplitudes."""

    group: LieGroup
    path: Path

    def element(self, t: Array) -> Array:
        return self.group.inverse(self.path.element(t))

    def amplitudes(self, t: Array) -> Array:
        return self.path.amplitudes(t)


class Pieces:
    """Pieces between `breaks`, each with coefficients `(size, m)` in `basis`.

    Attributes:
        stretch: Each piece's length, divided by its length at the problem's own times.
        playing: The number of pieces before the amplitudes end.
    """

    def __init__(self, problem: ControlProblem[Any], breaks: Array, basis: Basis) -> None:
        self.problem, self.basis, self.count = problem, basis, len(breaks) - 1
        self.breaks, self.lengths, self.stretch = breaks, breaks[1:] - breaks[:-1], np.ones(1)
        stop = breaks[-1] - problem.dynamics.settle
        self.playing = int(abs(breaks - stop).argmin()) if stop < breaks[-1] else self.count

    def like(self, problem: Any, breaks: Array) -> Self:
        """Pieces of the same kind and basis, for a `problem` and between other `breaks`."""
        return type(self)(problem, breaks, self.basis)

    @cached_property
    def units(self) -> Array:
        """hʲ⁺¹ for each piece, which turns the j-th derivative of u into that of a = h·u."""
        return np.asarray(self.lengths[:, None] ** np.arange(1, self.basis.order + 1))

    @cached_property
    def stiffness(self) -> Array:
        """The factor of each piece's `basis.stiffness` in a quadratic energy."""
        return np.asarray(self.lengths / self.units[:, -1] ** 2)

    @cached_property
    def anchors(self) -> Array:
        """0 and the distinct times of the targets, wherever `at` or `stretched` has moved them."""
        return self.problem.anchors

    def at(self, anchors: Array) -> Self:
        """The same pieces, stretched between other `anchors`."""
        old, new = self.anchors, anchors
        if self.playing < self.count:  # stretching does not change the line's settling time
            old = np.insert(old, -1, self.breaks[self.playing])
            new = np.insert(new, -1, new[-1] - self.problem.dynamics.settle)
        if len(self.pinned):
            pinned = np.setdiff1d(self.pinned, old)
            old, new = (np.insert(each, old.searchsorted(pinned), pinned) for each in (old, new))
        if not (new[1:] > new[:-1]).all():
            raise DomainError("a step takes the targets' times out of order")
        other = self.like(self.problem, np.interp(self.breaks, old, new))
        other.anchors, other.stretch = anchors, self.stretch * other.lengths / self.lengths
        return other

    def stretched(self, factors: Array) -> Self:
        """The same pieces, each longer by its factor."""
        lengths = self.lengths * factors
        breaks, timing = np.concatenate([[0.0], lengths.cumsum()]), self.problem.timing
        # Without a time cost the duration is fixed, so only rounding could move the last break.
        if timing is not None and timing.time_cost is None:
            breaks[-1] = self.breaks[-1]
        other = self.like(self.problem, breaks)
        other.lengths = lengths  # they keep the digits that differences of breaks lose
        other.anchors = other.breaks[self.breaks.searchsorted(self.anchors)]
        other.stretch = self.stretch * factors
        return other

    def of(self, problem: ControlProblem[Any]) -> Self:
        """The same pieces, for the problem that has their anchors as its times."""
        return self.like(problem, self.breaks)

    def until_stop(self) -> "Pieces":
        """The pieces up to the time at which the amplitudes end, before a line settles."""
        if self.playing == self.count:
            return self
        other = Pieces(self.problem, self.breaks[: self.playing + 1], self.basis)
        other.stretch, other.playing = self.stretch[: self.playing], self.playing
        other.anchors = self.anchors
        return other

    @property
    def pinned(self) -> Array:
        """The breaks that stay where they are when the anchors move."""
        return np.empty(0)

    def jets(self, coefficients: Array, span: slice = slice(None)) -> Array:
        """u and its derivatives at the sample points, `(pieces, points, order, m)`."""
        points, order, size = self.basis.jets.shape
        samples = self.basis.jets.reshape(-1, size) @ coefficients[span]
        samples = samples.reshape(len(samples), points, order, -1)
        return np.asarray(samples / self.units[span, None, :, None])

    def fit(self, path: Path) -> Array:
        """The coefficients that interpolate `path`'s amplitudes at Gauss points."""
        if isinstance(path, Trajectory) and getattr(path, "mesh", None) is self:
            return path.coefficients.copy()
        lengths = self.lengths[:, None]
        times = self.breaks[:-1, None] + lengths * gauss(self.basis.size)[0]
        samples = path.amplitudes(times.ravel()).reshape(*times.shape, -1)
        return np.asarray(self.basis.fit @ samples * lengths[..., None])

    def locate(self, t: Array) -> tuple[Array, Array]:
        """The piece of each time, and how far along it the time lies, from 0 to 1."""
        pieces = np.searchsorted(self.breaks[1:-1], t, side="right")
        inside = np.minimum(np.maximum(t, 0.0), self.breaks[-1])
        return pieces, (inside - self.breaks[pieces]) / self.lengths[pieces]

    def table(self, pieces: Array, s: Array, derivative: int = 0) -> Array:
        """The rows `(len(s), size)` from the coefficients of `pieces` to a derivative of u at s."""
        units = self.lengths[pieces, None] ** (derivative + 1)
        return np.asarray(self.basis.values(s, derivative) / units)


class Trajectory(ABC):
    """A curve on a mesh, as a function of time. Beyond the ends the amplitudes are constant."""

    def __init__(self, mesh: Pieces, coefficients: Array, parameters: Array | None = None) -> None:
        self.mesh, self.coefficients = mesh, coefficients
        self.parameters = np.empty(0) if parameters is None else parameters

    @abstractmethod
    def element(self, t: Array) -> Array:
        """The points at the times `t`, `(k,)`."""

    def points(self, t: Array) -> Array:
        """The points that a term sees at the times `t`, ordered by time and then by member."""
        return self.element(t)

    def delivered(self, t: Array) -> Array:
        """The coefficients of the controls at the times `t`, after any line."""
        return self.amplitudes(t)

    def on(self, mesh: Pieces) -> Self:
        """This trajectory on another `mesh`, which differs only in its problem."""
        return type(self)(mesh, self.coefficients, self.parameters)

    def exact(self) -> "Trajectory":
        """The exact flow of these amplitudes from the first point."""
        return self

    def amplitudes(self, t: Array, derivative: int = 0) -> Array:
        """A derivative of u at the times `t`, `(k,)`."""
        pieces, s = self.mesh.locate(t)
        table = self.mesh.table(pieces, s, derivative)
        if derivative:
            table[(t < 0) | (t > self.mesh.breaks[-1])] = 0
        values = np.empty((len(t), self.coefficients.shape[-1]))
        for span in chunks(len(t), self.coefficients[0].size):
            values[span] = (table[span, None] @ self.coefficients.take(pieces[span], 0))[:, 0]
        return values if derivative else self.mesh.problem.clip(values)  # against rounding only


def subdivide(breaks: Array, counts: Array) -> Array:
    """Cut each interval into its count of equal parts."""
    owner = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    return np.append(breaks[owner] + rank * (np.diff(breaks) / counts)[owner], breaks[-1])
