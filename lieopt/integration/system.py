"""What is integrated, and by which scheme."""

import copy
from dataclasses import dataclass
from functools import cached_property

from lieopt.groups.base import LieGroup
from lieopt.integration.potential import Force
from lieopt.problems.lagrangians import Lagrangian, Quadratic
from lieopt.retractions.base import Fractional, Retraction
from lieopt.schemes.fixed import FixedStep, Retracted
from lieopt.schemes.galerkin import Collocation
from lieopt.support.tableau import Tableau, make_tableau


@dataclass(frozen=True, eq=False)
class System:
    """The Lagrangian ℓ − V in the spatial frame, with its scheme."""

    group: LieGroup
    lagrangian: Lagrangian
    force: Force | None
    scheme: FixedStep

    @cached_property
    def tableau(self) -> Tableau:
        scheme = self.scheme
        assert isinstance(scheme, Retracted | Collocation)
        return make_tableau((scheme.sample,) if isinstance(scheme, Retracted) else scheme.nodes)

    @property
    def quadratic(self) -> bool:
        """Whether ℓ is a constant form in the highest derivative. A subclass may change that."""
        return type(self.lagrangian) is Quadratic

    @property
    def numerical_chart(self) -> bool:
        """Whether the retraction's differentials come from differences."""
        return type(self.scheme.retraction).spatial is Retraction.spatial

    @cached_property
    def exact(self) -> bool:
        """Whether every derivative is known to be exact to rounding."""
        differenced = self.force is not None and self.force.gradient is None
        return self.quadratic and not differenced and isinstance(self.scheme.retraction, Fractional)


def varied(scheme: FixedStep, **fields: object) -> FixedStep:
    """A copy with other steps or another retraction, whatever arguments its class takes."""
    other = copy.copy(scheme)
    vars(other).update(fields)
    other.__post_init__()
    return other
