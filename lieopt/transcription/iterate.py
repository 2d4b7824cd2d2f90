"""The unknowns of multiple shooting, and a change of them."""

from typing import Any, NamedTuple

from lieopt.schemes.mesh import Flow
from lieopt.support.arrays import Array


class Unknowns(NamedTuple):
    """The elements at the breaks, each piece's coefficients, and the terms' parameters."""

    nodes: Array
    coefficients: Array
    parameters: Array


class Iterate(NamedTuple):
    """A path whose pieces need not meet yet."""

    unknowns: Unknowns
    flow: Flow
    defects: Array
    """Where each piece ends, seen from the next: d coordinates of g, then the jet of a."""
    misfit: float
    """The squares of the defects and of the boundary's residual, weighted by what they cost."""
    energy: float
    integrals: float
    """The energy and the `Cost` terms."""
    cost: float
    """With the `Residual` terms at their true variances."""
    samples: list[Any]
    """What each sampler took: those of the `Residual` terms, then those of the `Cost` terms."""
    residuals: list[Array]
    """One for each `Residual` term, and last the boundary's."""


class Step(NamedTuple):
    """A change of the unknowns, with η for the nodes, and the multipliers that go with it."""

    change: Unknowns
    costates: Array
    """The multipliers of the defects."""
    multipliers: list[Array]
    """Those of `Iterate.residuals`."""
    boundary_change: Array
    """That of the boundary's residual."""
