"""The interface between Newton's iteration on one mesh and the refinement around it."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from lieopt.schemes.pieces import Pieces, Trajectory
from lieopt.solvers.monitor import Monitor, Status
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array

SHARE = 0.1  # of `tol`, that each source of error other than the mesh may take
_SHORT_STEP = 1e-3  # radians


def lands(promise: float, turn: float, negligible: float) -> bool:
    """Whether a whole Newton step on a sum of squares leaves so little that none need confirm it.

    Only turning changes the Hessian there. So the next step would promise about `turn`² times
    what this one did, and the test allows for a thousand times that.
    """
    return turn <= _SHORT_STEP and promise * turn <= negligible


class Errors(NamedTuple):
    """What separates a cost from the continuous minimum, relative to it."""

    pieces: Array
    """The discretisation's, in each piece."""
    barrier: float
    """The duality gap."""
    unfinished: float
    """What further steps would change."""
    noise: float
    """What rounding alone typically changes."""


class Descent(ABC):
    """A formulation's iteration on one mesh.

    Attributes:
        tol: The tolerance of the whole solve.
        adaptive: Whether the mesh can be refined.
        final: Whether this iteration works to `tol`, and not to what a coarse mesh deserves.
    """

    mesh: Pieces
    tol: float
    adaptive: bool
    final: bool

    @property
    @abstractmethod
    def tried_hard(self) -> bool:
        """Whether it has pulled at the equalities, so that a miss says something."""

    @abstractmethod
    def run(self, monitor: Monitor) -> Status:
        """Iterate until there is a reason to stop."""

    @abstractmethod
    def errors(self) -> Errors:
        """The estimate, after convergence."""

    @abstractmethod
    def violation(self) -> float:
        """How far the equalities are from being met."""

    @abstractmethod
    def refined(self, excess: Array, error: float, status: Status) -> Self:
        """Its continuation on a mesh for errors that are `excess` times their allowance."""

    @abstractmethod
    def trajectory(self) -> Trajectory:
        """The present iterate."""

    @abstractmethod
    def solutions(self, status: Status) -> list[Solution]:
        """Where it ended. After a failure, also any iterate that came nearer to the targets."""
