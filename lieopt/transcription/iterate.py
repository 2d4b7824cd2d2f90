"""The unknowns of multiple shooting, and what they lead to."""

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
    """The `MultipleShooting` at its times."""
    unknowns: Unknowns
    flow: Flow
    defects: Array
    """Where each piece ends, seen from the next: d coordinates of g, zeros for what is carried
    along, and the jet of a."""
    misfit: float
    """The squares of the defects, weighted by what they cost."""
    energies: Array
    """Those of the pieces."""
    gradients: Array | None
    """A quadratic energy's, in the unknowns of each stage."""
    energy: float
    integrals: float
    """The energy, the price of time, the `Cost` terms and the signals."""
    samples: list[Samples]
    """For each of the program's samplers."""
    taken: list[Any]
    """What each sampler keeps for its derivatives."""
    residuals: list[Array]
    """The values of each constraint, then those at any summits, and last the boundary's."""
    values: Array

    @property
    def coefficients(self) -> Array:
        return self.unknowns.coefficients
