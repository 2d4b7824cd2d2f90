"""The form in which solvers see every problem: dynamics, and a list of terms."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, Generic, TypeVar

import numpy as np

from lieopt.problems.dynamics import Dynamics
from lieopt.problems.terms.base import Cost, Residual, Term, variances
from lieopt.problems.terms.bounds import Bounds
from lieopt.problems.terms.ends import EndCondition, FixedVelocity
from lieopt.problems.terms.energy import Energy
from lieopt.problems.waypoints import Waypoints
from lieopt.support.arrays import Array
from lieopt.support.checks import as_count, as_numbers, require

Kind = TypeVar("Kind", bound=Dynamics, covariant=True)

_APART = 0.02  # an instant nearer to a knot than this share of its own spacing gets no break


class ControlProblem(Generic[Kind]):
    """An optimal control problem on the times from 0 to `knots[-1]`.

    Attributes:
        source: The public problem that it was made from.
        knots: The times at which every mesh has a break.
        waypoints: On a group, the points from which first guesses are made.
        joins: How many of u, u̇, … are continuous on a minimiser.
    """

    def __init__(
        self,
        source: Any,
        dynamics: Kind,
        knots: Array,
        terms: Sequence[Term],
        waypoints: Any = None,
    ) -> None:
        self.source, self.dynamics, self.knots = source, dynamics, knots
        self.waypoints: Waypoints = waypoints
        (self.energy,) = (term for term in terms if isinstance(term, Energy))
        self.order = self.energy.depth
        self.costs = [term for term in terms if isinstance(term, Cost)]
        self.residuals = [term for term in terms if isinstance(term, Residual)]
        self.targets = self.residuals[: 1 if waypoints else None]
        self.conditions = [term for term in terms if isinstance(term, EndCondition)]
        self.fixed = {term.side: term.value for term in terms if isinstance(term, FixedVelocity)}
        self.limits = next((term.limits for term in terms if isinstance(term, Bounds)), None)
        sampled = [*self.residuals, *self.costs]
        self.parameters = sum(term.parameters for term in sampled)
        self._instants = [term.times for term in sampled if term.times is not None]
        # A term at an instant kicks the momentum conjugate to what it reads.
        kicked = max((term.depth for term in sampled if term.times is not None), default=0)
        self.joins = 0 if self.order == 1 else self.order - kicked
        self.least_squares = self.energy.quadratic and not self.costs
        """Whether the cost is a sum of squares."""
        self.natural = self.energy.quadratic and self.limits is None
        """Whether the highest derivative vanishes at an end that leaves it free."""
        self.natural &= not any(term.depth for term in sampled)
        self.natural &= all(len(condition.sides) == 1 for condition in self.conditions)

    def is_free(self, side: int) -> bool:
        """Whether nothing gives the velocity at that end."""
        return side not in self.fixed and all(term.sides != (side,) for term in self.conditions)

    def stiffness(self, intervals: int | None = None) -> float:
        """About the energy of moving the curve by a radian at a knot, of so many intervals."""
        gap = float(self.knots[-1]) / (intervals or len(self.knots) - 1)
        return float(self.energy.mass(gap) / gap ** (2 * self.order - 1))

    def distances(self, residuals: list[Array]) -> Array:
        """What a solution reports of its residuals: the distances to the targets."""
        pairs = zip(self.targets, residuals, strict=False)
        return self._per_target([term.distances(residual) for term, residual in pairs])

    def exact(self) -> Array:
        """For each of `distances`, whether it belongs to an equality."""
        rows = [variances(term.sigma, len(term.times)) for term in self.targets]
        return self._per_target([(variance == 0).any(1) for variance in rows])

    def _per_target(self, values: list[Array]) -> Array:
        joined = np.concatenate(values or [np.empty(0)])
        # A period's last target is its first again.
        closes = self.waypoints and len(joined) < len(self.waypoints.times)
        return np.append(joined, joined[:1]) if closes else joined

    def kinks(self) -> Array:
        """The knots, and the other instants at which a minimiser is not smooth.

        One that all but coincides with a knot is left to lie within a piece, since a break
        there would only cost digits.
        """
        breaks = self.knots
        for instants in self._instants[1:]:  # the first are the targets', which are knots
            times = np.unique(instants)
            spacing = breaks[-1] / (len(times) + len(breaks))
            times = times[np.diff(times, prepend=-np.inf) > _APART * spacing]
            after = np.searchsorted(breaks, times).clip(1, len(breaks) - 1)
            gaps = np.minimum(times - breaks[after - 1], breaks[after] - times)
            breaks = np.union1d(breaks, times[gaps > _APART * spacing])
        return breaks


@singledispatch
def standard_form(problem: object) -> ControlProblem[Any]:
    """The dynamics and the terms of a public problem."""
    raise TypeError(f"problem must be a Problem such as Problem(...); got {problem!r:.60}")


def as_terms(terms: Any, order: int, duration: float = np.inf) -> tuple[Cost | Residual, ...]:
    """A user's terms, checked."""
    if not isinstance(terms, list | tuple):
        raise TypeError(f"terms must be a list of Cost and Residual objects; got {terms!r:.60}")
    for index, term in enumerate(terms):
        name = f"terms[{index}]"
        if not isinstance(term, Cost | Residual):
            raise TypeError(f"{name} must be a Cost or a Residual; got {term!r:.60}")
        as_count(f"{name}.parameters", term.parameters, least=0)
        deepest = order - (term.times is not None)
        if as_count(f"{name}.depth", term.depth, least=0) > deepest:
            raise ValueError(
                f"{name}.depth must be at most {deepest} under an energy of order {order}, or "
                f"there is no minimum; got {term.depth}"
            )
        if term.times is None and isinstance(term, Cost):
            continue
        times = as_numbers(f"{name}.times", term.times)
        if times.ndim != 1 or not len(times):
            raise ValueError(f"{name}.times must be a list of one or more; got {times.shape}")
        inside = (np.diff(times, prepend=0.0) >= 0) & (times <= duration)
        require(f"{name}.times", inside, f"in order, from 0 to {duration:g}", times)
        if isinstance(term, Residual):
            as_sigma(f"{name}.sigma", term.sigma, len(times))
    return tuple(terms)


def as_sigma(name: str, value: Any, count: int) -> Array:
    """One σ, one for each of `count` times, or a row for each."""
    sigma = as_numbers(name, value)
    if sigma.ndim > 2 or sigma.shape[:1] not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count} of them; got {sigma.shape}")
    require(name, sigma >= 0, "at least 0", sigma)
    require(name, sigma < 1e100, "below 1e100", sigma)
    return sigma
