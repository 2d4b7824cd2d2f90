"""What the nonlinear programs of both formulations share."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.pieces import Path, Pieces, Trajectory
from lieopt.support.arrays import Array, largest
from lieopt.transcription.constraints import Constraints
from lieopt.transcription.integral import Integral
from lieopt.transcription.sites import Sites

LEAST_TURN = 1e-7  # radians, or a share of a curve's length; the energy of less counts as zero
_OUTGROWN = 1.0  # the logarithm of a stretch; the stiffness of a cubic has then changed 20-fold


class Evaluated(Protocol):
    """A path on a mesh, with the values of the problem's terms."""

    @property
    def program(self) -> "Program":
        """That at its own times. All share one `constraints`."""

    @property
    def coefficients(self) -> Array: ...
    @property
    def energy(self) -> float: ...
    @property
    def integrals(self) -> float:
        """The energy, and all else that the residuals' squares leave of the cost."""

    @property
    def samples(self) -> list[Samples]:
        """For each of the problem's `sampled` terms."""

    @property
    def residuals(self) -> list[Array]:
        """The values of the program's `constraints`."""


class Program(ABC):
    """A problem on one mesh.

    Attributes:
        rounding: The relative size of a residual that rounding alone may leave.
        firmest: The relaxation at which the targets pull about as hard as a step can bear.
        stiffenings: How often the penalties may be made stiffer still.
    """

    constraints: Constraints
    rounding: float
    firmest: float
    stiffenings: int

    def __init__(self, mesh: Pieces) -> None:
        self.mesh, self.problem, self.energy = mesh, mesh.problem, Integral(mesh)

    @abstractmethod
    def sites(self, index: int) -> Sites:
        """Those of one of the problem's `sampled` terms."""

    @abstractmethod
    def trajectory(self, iterate: Any) -> Trajectory:
        """The iterate as a function of time."""

    @abstractmethod
    def value(self, iterate: Any) -> float:
        """The objective, as the penalties stand."""

    @abstractmethod
    def scale(self, iterate: Any) -> float:
        """What errors are relative to: the cost as the penalties stand, unless it is negligible."""

    @property
    def is_outgrown(self) -> bool:
        """Whether the times have moved too far for the scales that were taken at first."""
        return self.problem.timing is not None and largest(np.log(self.mesh.stretch)) > _OUTGROWN

    def unresolved(self, iterate: Any) -> Array:
        """For each piece, whether a signal needs it to be shorter."""
        return np.zeros(self.mesh.count, bool)

    def extent(self, iterate: Any) -> float:
        """The unit of distances: a radian, or the extent of the positions."""
        return 1.0

    def distances(self, residual: Array) -> Array:
        """To each target, given the targets' residual."""
        return self.problem.per_target(self.problem.residuals[0].distances(residual))

    def first_parameters(self, path: Path) -> Array:
        parameters = getattr(path, "parameters", ())
        count = self.problem.parameters
        return np.asarray(parameters, float) if len(parameters) == count else np.zeros(count)


def values_of(term: Any, at: Samples) -> Array:
    """A term's values, checked: `(q,)` for a cost, and otherwise `(q, e)`."""
    try:
        values, is_cost = np.asarray(term(at)), isinstance(term, Cost)
    except IndexError as error:
        error.add_note(f"{term} has depth = {term.depth}, so at.jet has the shape {at.jet.shape}")
        raise
    if (
        values.shape[:1] != at.t.shape
        or values.ndim > 2 - is_cost
        or values.dtype.kind not in "iuf"
    ):
        raise ValueError(
            f"{term} must return real numbers of shape "
            f"({len(at.t)},{'' if is_cost else ' e'})"
            f"; got {values.dtype} of shape {values.shape}"
        )
    return values if is_cost or values.ndim == 2 else values[:, None]
