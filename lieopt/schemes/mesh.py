"""The interfaces of a scheme, and of the mesh that it makes for a problem on a group."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple, Protocol, Self

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.schemes.basis import Basis
from lieopt.schemes.pieces import Path, Pieces
from lieopt.support.arrays import Array, running_product
from lieopt.support.tableau import gauss


class Flow(Protocol):
    """The flow across each piece, as the elements Z(s) that carry g(s) to the piece's reference."""

    @property
    def entry(self) -> Array: ...
    @property
    def exit(self) -> Array: ...
    @property
    def inner(self) -> Callable[[slice], Array]:
        """For a span of pieces, what the mesh's own derivatives need at the sample points."""


class KnownFlow(NamedTuple):
    """A `Flow` that is computed at once."""

    entry: Array
    exit: Array
    inner: Callable[[slice], Array]


class Mesh(Pieces, ABC):
    """Pieces, and the way in which the group element crosses each."""

    problem: GroupProblem
    tol = 1e-10
    """The tolerance of the discrete problem. On a fixed mesh it is solved all but exactly."""

    def __init__(self, problem: GroupProblem, breaks: Array, basis: Basis) -> None:
        super().__init__(problem, breaks, basis)
        self.dynamics, self.group = problem.dynamics, problem.dynamics.group

    @abstractmethod
    def flow(self, coefficients: Array) -> Flow:
        """The flow across every piece."""

    @abstractmethod
    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        """The elements Z(s)⁻¹ that carry the reference to g(s), in `pieces` that are in order."""

    def cross(self, flow: Flow, span: slice, starts: Array) -> tuple[Array, Array]:
        """The reference and the last element of each piece in `span`, given its first element."""
        references = flow.entry[span] @ starts
        return references, self.group.inverse(flow.exit[span]) @ references

    def restriction(self, s: Array) -> Array:
        """The matrices `(len(s), size, size)` that restrict a piece's coefficients to [0, s]."""
        size = self.basis.size
        values = self.basis.values(np.outer(s, gauss(size)[0]).ravel()).reshape(-1, size, size)
        return np.asarray(s[:, None, None] * (self.basis.fit @ values))

    def truncated(self, pieces: Array, s: Array) -> Self:
        """The parts of `pieces` up to `s`, as a mesh that serves only for flows."""
        lengths = self.lengths[pieces] * s
        parts = self.like(self.problem, np.concatenate([[0.0], lengths.cumsum()]))
        parts.lengths = lengths  # they keep the digits that differences of breaks lose
        return parts

    def integrate(self, first: Array, flow: Flow) -> Array:
        """The elements at the breaks, from the `first`."""
        steps = self.group.inverse(flow.exit) @ flow.entry
        return running_product(np.concatenate([first[None], steps]))

    def is_coarse(self, coefficients: Array) -> bool:
        """Whether some piece turns too far for the scheme, which refinement would cure."""
        return False


class Scheme:
    """How a problem is discretised, such as `Magnus`, `Verlet` or `Galerkin`."""


@singledispatch
def first_mesh(scheme: Scheme, problem: GroupProblem, guess: Path) -> Mesh:
    """The first mesh for a solve from `guess`. Each scheme registers its own."""
    raise TypeError(f"scheme must be a Scheme such as Magnus() or Euler(100); got {scheme!r:.60}")
