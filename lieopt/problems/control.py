"""The form in which solvers see every problem: dynamics, and a list of terms."""

from collections.abc import Sequence
from functools import cached_property, singledispatch
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np

from lieopt.groups.rigid import Translations
from lieopt.problems.dynamics import Dynamics
from lieopt.problems.losses import Discounted
from lieopt.problems.terms.base import Constraint, Cost, Inequality, Residual, Term, variances
from lieopt.problems.terms.ends import EndCondition, FixedVelocity
from lieopt.problems.terms.energy import Energy
from lieopt.problems.terms.signal import Signal
from lieopt.problems.terms.within import Within
from lieopt.problems.timing import Timing
from lieopt.problems.waypoints import Waypoints
from lieopt.support.arrays import Array, is_zero, spans
from lieopt.support.checks import as_array, as_count, as_numbers, changed, require

Kind = TypeVar("Kind", bound=Dynamics, covariant=True)
UserTerm: TypeAlias = Cost | Residual | Inequality
_APART = 0.02  # an instant gets no break within this fraction of the mean spacing from another


class ControlProblem(Generic[Kind]):
    """An optimal control problem on the times from 0 to `knots[-1]`.

    Attributes:
        source: The public problem that this one was made from.
        knots: The times at which every mesh has a break.
        waypoints: On a group, the points from which first guesses are made.
        constraints: The residuals, of which the first is the targets', and the inequalities.
        sampled: The `constraints`, and then the costs.
        signals: The `Signal` residuals, which `sampled` omits, each with its parameters' slice.
        own: For each of `sampled`, its slice of the parameters.
        carried: The number of parameters, plus the two states that a `timing` adds.
        price: The cost of a unit of the duration. It is set by `priced`.
        dearness: The factor, at least 1, by which the price outweighs the energy.
            The path is stiffer by that factor.
        joins: How many of u, u̇, … are continuous on a minimiser.
        least_squares: Whether the cost is a sum of squares.
        natural: Whether the highest derivative vanishes at an end that leaves it free.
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
        measured = [term for term in terms if isinstance(term, Residual)]
        self.residuals = [term for term in measured if not isinstance(term, Signal)]
        self.inequalities = [term for term in terms if isinstance(term, Inequality)]
        self.conditions = [term for term in terms if isinstance(term, EndCondition)]
        self.fixed = {term.side: term.value for term in terms if isinstance(term, FixedVelocity)}
        self.constraints: list[Constraint] = [*self.residuals, *self.inequalities]
        self.sampled: list[Constraint | Cost] = [*self.constraints, *self.costs]
        every: list[Term] = [*measured, *self.inequalities, *self.costs]
        own = spans([term.parameters * (not isinstance(term, Within)) for term in every])
        pairs = [(t, own[0 if isinstance(t, Within) else k]) for k, t in enumerate(every)]
        self.own = [part for term, part in pairs if not isinstance(term, Signal)]
        self.signals = [(term, part) for term, part in pairs if isinstance(term, Signal)]
        self.parameters = own[-1].stop
        self.timing: Timing | None = source.timing
        self.carried = self.parameters + 2 * (self.timing is not None)
        self.price, self.dearness = 0.0, 1.0

        # A term at an instant makes the momentum conjugate to what it reads jump, and one on the
        # highest derivative can make that derivative jump. The energy keeps lower ones continuous.
        kicks = any(t.depth > (self.order - 1) * (t.times is None) for t in self.sampled)
        # A jump can also occur at a target where the path stops idling on an inequality.
        kicks |= len(knots) > 2 and any(term.touches_rest for term in self.inequalities)
        self.joins = 0 if self.order == 1 else self.order - kicks
        quadratic = self.energy.quadratic
        discounted = isinstance(self.residuals[0], Discounted)
        self.least_squares = quadratic and not (self.costs or discounted or self.timing)
        self.natural = quadratic and not any(term.depth for term in every)
        self.natural &= all(len(condition.sides) == 1 for condition in self.conditions)

    @property
    def limits(self) -> list[Inequality]:
        """The inequalities other than a goal's tolerance, which may put kinks into the path."""
        return [term for term in self.inequalities if not isinstance(term, Within)]

    @property
    def is_convex(self) -> bool:
        """Whether the constraints are known to be convex: in flat space, at fixed times."""
        is_flat = type(getattr(self.dynamics, "group", None)) is Translations
        is_linear = all(term.is_linear for term in self.residuals[1:])
        is_fixed = not (self.source.timing or self.conditions)
        return is_flat and is_linear and is_fixed and all(t.convex for t in self.inequalities)

    def is_free(self, side: int) -> bool:
        """Whether the velocity is free at the end that `side` names."""
        return side not in self.fixed and all(term.sides != (side,) for term in self.conditions)

    @cached_property
    def anchors(self) -> Array:
        """0 and the distinct times of the targets."""
        return np.union1d(0.0, self.source.times)

    def priced(self, price: float, energy: float) -> Self:
        """A copy in which time has the given `price`, for paths of about the given `energy`."""
        balanced = (2 * self.order - 1) * energy / float(self.knots[-1])
        return changed(self, price=price, dearness=max(1.0, price / balanced))

    def dearer_than(self, other: "ControlProblem[Any]") -> float:
        """The ratio of this price of time to the other's, and so of their multipliers."""
        return self.price / other.price if other.price else 1.0

    def mass(self, dt: float) -> float:
        """The energy's `mass` for intervals of length `dt`, raised by signals and priced time."""
        held = sum(density * dt ** (2 * lack) for density, lack in self._densities)
        return self.dearness * self.energy.mass(dt) + held

    @cached_property
    def _densities(self) -> list[tuple[float, int]]:
        """For each signal, Σ1/σ² per unit of time, and the energy's order minus its depth."""
        sums = [(float((term.precision**2).mean(1).sum()), term.depth) for term, _ in self.signals]
        return [(total / float(self.knots[-1]), self.order - depth) for total, depth in sums]

    def stiffness(self, intervals: int | None = None) -> float:
        """About the cost of moving one knot by a radian, with `intervals` or the problem's own."""
        spacing = float(self.knots[-1]) / (intervals or len(self.knots) - 1)
        return float(self.mass(spacing) / spacing ** (2 * self.order - 1))

    def clip(self, amplitudes: Array) -> Array:
        """The amplitudes, projected onto each inequality that defines a `clip`."""
        for term in self.inequalities:
            amplitudes = term.clip(amplitudes)
        return amplitudes

    def exact(self) -> Array:
        """For each target, whether it is an equality."""
        targets = self.residuals[0]
        return self.per_target((variances(targets.sigma, len(targets.times)) == 0).any(1))

    def per_target(self, values: Array) -> Array:
        """One value for each target, repeating the first for the last target of a period."""
        return values.take(np.arange(len(self.source.times)), mode="wrap")

    def kinks(self) -> Array:
        """The knots, and the other instants at which a minimiser is not smooth.

        An instant that all but coincides with a knot is left to lie within a piece, since a break
        there would only cost digits.
        """
        breaks = self.knots
        for instants in (term.times for term in self.sampled[1:] if term.times is not None):
            times = np.unique(instants)
            spacing = breaks[-1] / (len(times) + len(breaks))
            times = times[np.diff(times, prepend=-np.inf) > _APART * spacing]
            after = np.searchsorted(breaks, times).clip(1, len(breaks) - 1)
            distances = np.minimum(times - breaks[after - 1], breaks[after] - times)
            breaks = np.union1d(breaks, times[distances > _APART * spacing])
        return breaks


@singledispatch
def standard_form(problem: object) -> ControlProblem[Any]:
    """The dynamics and the terms of a public problem."""
    raise TypeError(f"problem must be a Problem such as Problem(...); got {problem!r:.60}")


def as_terms(terms: Any, order: int, duration: float) -> tuple[UserTerm, ...]:
    """A user's terms, checked."""
    if not isinstance(terms, list | tuple):
        raise TypeError(f"terms must be a list, even of one term; got {terms!r:.60}")
    for index, term in enumerate(terms):
        name = f"terms[{index}]"
        if not isinstance(term, Cost | Residual | Inequality):
            raise TypeError(
                f"{name} must be a Cost or a Residual, or an Inequality; got {term!r:.60}"
            )
        own = as_count(f"{name}.parameters", term.parameters, least=0)
        deepest = order - (term.times is not None)
        if as_count(f"{name}.depth", term.depth, least=0) > deepest:
            raise ValueError(
                f"{name}.depth must be at most {deepest} under an energy of order {order}, or "
                f"there is no minimum; got {term.depth}"
            )
        if not (term.use_point or term.depth or own):
            raise ValueError(f"{name} must read the point, the jet or parameters; got none of them")
        if isinstance(term, Inequality) and term.convex and term.use_point:
            raise ValueError(f"{name} must set use_point = False, since it is convex; got True")
        if term.times is None and not isinstance(term, Residual):
            continue
        times = as_numbers(f"{name}.times", term.times)
        if times.ndim != 1 or not len(times):
            raise ValueError(f"{name}.times must be a list of one or more; got {times.shape}")
        inside = (np.diff(times, prepend=0.0) >= 0) & (times <= duration)
        require(f"{name}.times", inside, f"in order, from 0 to {duration:g}", times)
        if isinstance(term, Residual):
            as_sigma(f"{name}.sigma", term.sigma, len(times), finite=False)
    return tuple(terms)


def as_sigma(name: str, value: Any, count: int, finite: bool = True) -> Array:
    """A checked σ: one number, one for each of `count` times, or a row for each."""
    given = as_array(name, value)
    infinite = (given.dtype.kind == "f" and not finite) and given == np.inf
    sigma = as_numbers(
        name, value if is_zero(np.asarray(infinite)) else np.where(infinite, 1, given)
    )
    if sigma.ndim > 2 or sigma.shape[:1] not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count} of them; got {sigma.shape}")
    require(name, sigma >= 0, "at least 0", sigma)
    require(name, sigma < 1e100, "below 1e100", sigma)
    return np.where(infinite, np.inf, sigma)
