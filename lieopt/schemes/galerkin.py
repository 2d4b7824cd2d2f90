"""Variational schemes of any order, each made from a quadrature rule."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lieopt.problems.problem import GroupProblem
from lieopt.retractions.base import Retraction, require_retraction
from lieopt.retractions.functions import Exp
from lieopt.schemes.collocated import CollocatedMesh
from lieopt.schemes.fixed import FixedStep, share_steps
from lieopt.schemes.mesh import Mesh, first_mesh
from lieopt.schemes.pieces import Path
from lieopt.support.arrays import Array
from lieopt.support.checks import as_count, as_numbers, require, require_memory, set_fields
from lieopt.support.tableau import gauss, make_tableau

_MOST_NODES = 12  # beyond order 24 double precision gains nothing, and the tables lose digits


@dataclass(frozen=True, init=False)
class Collocation(FixedStep):
    """The variational scheme of a quadrature rule, for `integrate` and `spline`.

    Its discrete Lagrangian is the rule's sum for the action, along a polynomial in the chart
    of `retraction`. It is symplectic, keeps momentum maps, and is symmetric if the nodes are.
    With s nodes, a rule of order p gives the order min(p, 2(p − s + 1)): p itself for Gauss's,
    Radau's and Lobatto's nodes.

    Args:
        steps: The number of steps. The intervals share them by length, with at least one each.
        nodes: The rule's nodes, rising from 0 to 1. They determine its `weights`, which must
            be positive.
        retraction: τ. It is only a chart, so it does not limit the order.

    Examples:
        >>> simpson = Collocation(100, [0, 0.5, 1])
        >>> (6 * simpson.weights).round(12)
        array([1., 4., 1.])
    """

    nodes: tuple[float, ...] = ()

    def __init__(self, steps: int, nodes: ArrayLike, retraction: Retraction = Exp()) -> None:
        super().__init__(steps, retraction)
        points = as_numbers("nodes", nodes)
        if points.ndim != 1 or not 1 <= len(points) <= _MOST_NODES:
            raise ValueError(
                f"nodes must be a list of 1 to {_MOST_NODES} numbers; got shape {points.shape}"
            )
        require("nodes", (points >= 0) & (points <= 1), "from 0 to 1", points)
        require("nodes", np.diff(points, prepend=-1) > 0, "above the node before it", points)
        set_fields(self, nodes=tuple(points.tolist()))
        weights = self.weights
        require("nodes", weights > 1e-12, "a node of positive weight", weights, "the weight ")

    @property
    def weights(self) -> Array:
        """The weights that integrate every polynomial of degree below `len(nodes)` exactly."""
        return make_tableau(self.nodes).weights.copy()


@dataclass(frozen=True, init=False)
class Galerkin(Collocation):
    """The symmetric variational scheme of any even order: `Collocation` at Gauss's nodes.

    Args:
        steps: The number of steps. The intervals share them by length, with at least one each.
        order: The order of accuracy: 2, 4, 6, …, up to 24.
        retraction: τ. It is only a chart, so it does not limit the order.
    """

    nodes: tuple[float, ...] = field(default=(), init=False, repr=False)
    order: int = 4

    def __init__(self, steps: int, order: int = 4, retraction: Retraction = Exp()) -> None:
        order = as_count("order", order, least=2)
        if order % 2 or order > 2 * _MOST_NODES:
            raise ValueError(f"order must be even, and at most {2 * _MOST_NODES}; got {order}")
        super().__init__(steps, gauss(order // 2)[0], retraction)
        set_fields(self, order=order)


@first_mesh.register
def _(scheme: Collocation, problem: GroupProblem, guess: Path) -> Mesh:
    group, s = problem.dynamics.group, len(scheme.nodes)
    require_retraction(scheme.retraction, group)
    numbers = 16 * s * (group.identity.size + problem.dynamics.width)
    require_memory(f"{scheme.steps:,} steps", 16.0 * numbers * scheme.steps)
    require_memory(f"collocation in {group!r}", 2048.0 * s * group.dim * group.identity.size)
    breaks = share_steps(scheme.steps, problem.knots)
    return CollocatedMesh(problem, breaks, scheme.nodes, scheme.retraction)
