"""The unknowns of multiple shooting, and the values that are computed from them."""

from typing import Any, NamedTuple

from lieopt.problems.terms.base import Samples
from lieopt.schemes.mesh import Flow
from lieopt.support.arrays import Array


class Unknowns(NamedTuple):
    """The elements at the breaks, each piece's coefficients, and the terms' parameters."""

    nodes: Array
    coefficients: Array
    parameters: Array


class Iterate(NamedTuple):
    """A path whose pieces need not meet yet."""

    program: Any
    """The `MultipleShooting` program at the iterate's own times."""
    unknowns: Unknowns
    flow: Flow
    references: Array
    """The element from which each piece's flow is reckoned."""
    defects: Array
    """Where each piece ends, seen from the next: d coordinates of g, zeros for what is carried
    along, and the jet of a."""
    misfit: float
    """The squares of the defects, weighted by what they cost."""
    tangents: Array | None
    """The axes of η at each node, where only the point is tracked."""
    energies: Array
    """The energy of each piece."""
    gradients: Array | None
    """The gradient of a quadratic energy in each stage's unknowns; `None` for any other energy."""
    energy: float
    integrals: float
    """The energy, the price of time, the `Cost` terms and the signals."""
    samples: list[Samples]
    """The samples that each of the program's samplers has taken."""
    parts: list[Flow | None]
    """For each sampler, the flow of the pieces that are cut off at its samples."""
    tops: list[Any]
    """The `Tops` of each of the program's summits."""
    residuals: list[Array]
    """The row values of each constraint, then of any summits, and last of the boundary."""
    values: Array

    @property
    def coefficients(self) -> Array:
        return self.unknowns.coefficients
