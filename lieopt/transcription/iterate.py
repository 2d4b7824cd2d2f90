"""The unknowns of multiple shooting, and a change of them."""

from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.terms.base import Samples
from lieopt.schemes.mesh import Flow
from lieopt.support.arrays import Array


class Unknowns(NamedTuple):
    """The elements at the breaks, each piece's coefficients, and the terms' parameters."""

    nodes: Array
    coefficients: Array
    parameters: Array
    times: Array = np.empty(0)
    """In a change, the `KnotStates` of each interval."""


class Iterate(NamedTuple):
    """A path whose pieces need not meet yet."""

    program: Any
    """The `MultipleShooting` at its times."""
    unknowns: Unknowns
    flow: Flow
    defects: Array
    """Where each piece ends, seen from the next: d coordinates of g, then the jet of a."""
    misfit: float
    """The squares of the defects and of the boundary's residual, weighted by what they cost."""
    energy: float
    integrals: float
    """The energy, the `Cost` terms and the signals."""
    cost: float
    """With the `Residual` terms at their true variances."""
    samples: list[Samples]
    """For each of the problem's `sampled` terms."""
    sample_flows: list[Flow | None]
    """What led to those from their nodes."""
    residuals: list[Array]
    """The values of each constraint, and last the boundary's."""

    @property
    def coefficients(self) -> Array:
        return self.unknowns.coefficients


class Step(NamedTuple):
    """A change of the unknowns, with η for the nodes, and the multipliers that go with it."""

    change: Unknowns
    costates: Array
    """The multipliers of the defects."""
    multipliers: list[Array]
    """Those of `Iterate.residuals`."""
    boundary_change: Array
    """That of the boundary's residual."""
