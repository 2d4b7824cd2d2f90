"""What is integrated, and by which scheme."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.integration.loads import Loads
from lieopt.problems.lagrangians import Lagrangian, Quadratic, as_size, metric_of
from lieopt.retractions.base import Fractional, Retraction
from lieopt.schemes.fixed import FixedStep, Retracted
from lieopt.schemes.galerkin import Collocation
from lieopt.support.arrays import Array
from lieopt.support.checks import changed
from lieopt.support.tableau import Tableau, make_tableau


class Rule(NamedTuple):
    """The coefficients of a scheme. A step's points are its s nodes, its end and its start.

    Attributes:
        chart: From the slopes K at the nodes to θ at the points, `(s + 2, s)`.
        live: The points at which θ is not always 0.
        felt: The points at which forces are sampled.
        weights: The share of the step for which the force at each felt point acts.
        fractions: The times of the felt points, as fractions of the step.
    """

    tableau: Tableau
    chart: Array
    live: slice
    felt: slice
    weights: Array
    fractions: Array

    @property
    def straight(self) -> bool:
        """Whether θ = 0 at the nodes, so that K = hξ."""
        return bool(self.live.start)


@cache
def rule_of(nodes: tuple[float, ...], retracted: bool, backward: bool) -> Rule:
    """The `Rule` of a scheme with these nodes; if `backward`, the rule of its inverse step."""
    tableau, s = make_tableau(tuple(1 - c for c in nodes) if backward else nodes), len(nodes)
    if not retracted:
        own = tableau.weights, np.array(tableau.nodes)
        return Rule(tableau, tableau.chart, slice(0, s + 2), slice(0, s), *own)
    # One of the ends is the chart's centre. Forces act at both, as by the trapezoidal rule.
    (c,), chart = tableau.nodes, np.array([[0.0], [not backward], [-1.0 * backward]])
    felt = slice(1 if c else 2, 3 if c < 1 else 2)
    sampled = np.array([[0, c, 1 - c], [0, 1, 0]])[:, felt]
    return Rule(tableau, chart, slice(1 + backward, 2 + backward), felt, *sampled)


@dataclass(frozen=True, eq=False)
class System:
    """A Lagrangian with its loads and its scheme, in the spatial frame ġ = ξg.

    Attributes:
        mirrored: Whether it stands for a system in the body frame. Then its momenta and jets are
            those of g⁻¹, which are minus the body's; a path's elements are still g.
        backward: Whether time runs backward.
        controls: With the `drift`, ξ = drift + u·controls for the Lagrangian's velocity u.
        load_scales: For linearised steps, the scales on which the loads vary with g and with ξ.
    """

    group: LieGroup
    lagrangian: Lagrangian
    scheme: FixedStep
    loads: Loads | None = None
    mirrored: bool = False
    backward: bool = False
    drift: Array | None = None
    controls: Array | None = None
    load_scales: Array | None = None

    @cached_property
    def rule(self) -> Rule:
        scheme = self.scheme
        assert isinstance(scheme, Retracted | Collocation)
        nodes = (scheme.sample,) if isinstance(scheme, Retracted) else scheme.nodes
        return rule_of(nodes, isinstance(scheme, Retracted), self.backward)

    @cached_property
    def reversed(self) -> "System":
        """The system whose steps undo this one's."""
        return replace(self, backward=not self.backward)

    @property
    def width(self) -> int:
        return self.group.dim if self.controls is None else len(self.controls)

    @property
    def quadratic(self) -> bool:
        """Whether ℓ is a `Quadratic` itself. A subclass might not be a constant quadratic form."""
        return type(self.lagrangian) is Quadratic

    @cached_property
    def compliance(self) -> Array | None:
        """The inverse of a `quadratic` Lagrangian's metric; `None` for any other Lagrangian."""
        if not isinstance(self.lagrangian, Quadratic) or not self.quadratic:
            return None
        metric = metric_of(self.lagrangian)
        return np.eye(self.width) if metric is None else np.linalg.inv(as_size(metric, self.width))

    @property
    def numerical_chart(self) -> bool:
        """Whether the retraction's differentials come from differences."""
        return type(self.scheme.retraction).spatial is Retraction.spatial

    @cached_property
    def exact(self) -> bool:
        """Whether every derivative is known to be exact to rounding."""
        differenced = self.loads is not None and self.loads.differenced
        return self.quadratic and not differenced and isinstance(self.scheme.retraction, Fractional)

    def moved(self, moves: Array, elements: Array) -> Array:
        """A path's elements after the `moves`, which act in the spatial frame."""
        return np.asarray(
            elements @ self.group.inverse(moves) if self.mirrored else moves @ elements
        )

    def spatial(self, elements: Array) -> Array:
        """A path's elements in the convention ġ = ξg: their inverses, if `mirrored`."""
        return self.group.inverse(elements) if self.mirrored else elements


def varied(scheme: FixedStep, **fields: object) -> FixedStep:
    """A copy of a scheme with other steps or another retraction, whatever its constructor takes."""
    other = changed(scheme, **fields)
    other.__post_init__()
    return other
