"""`Problem`, the optimal control problem on a group of which every spline is a case."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.groups.membership import as_elements
from lieopt.problems.body_frame import Inverse, InverseMismatch, OfInverse
from lieopt.problems.control import ControlProblem, UserTerm, as_sigma, as_terms, standard_form
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.lagrangians import Lagrangian, require_lagrangian
from lieopt.problems.losses import Discounted, Loss
from lieopt.problems.mismatch import Mismatch
from lieopt.problems.terms.base import Inequality, Residual, Samples, Term, variances
from lieopt.problems.terms.bounds import as_bounds, bound_terms
from lieopt.problems.terms.ends import Period, end_terms
from lieopt.problems.terms.energy import Energy
from lieopt.problems.terms.signal import Signal
from lieopt.problems.terms.viewed import viewed
from lieopt.problems.timing import Timing, as_timing
from lieopt.problems.waypoints import Waypoints
from lieopt.support.arrays import Array, frozen, is_equal, is_zero
from lieopt.support.checks import as_frame, as_shaped, require, require_kind, set_fields

GroupProblem: TypeAlias = ControlProblem[GroupDynamics]
End: TypeAlias = Array | Callable[[Array], Array] | None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ∫ℓ(u, u̇, …) dt + Σ distance_j²/(2σ_j²), where ġ = (drift + u·controls) g.

    Time starts at 0. The group has dimension d, and there are m amplitudes u.

    Attributes:
        mismatch: The group, its action, and the distance to a target.
        lagrangian: The Lagrangian ℓ.
        times: The times of the targets, `(j,)`: not negative, and in order.
        targets: One target for each time, in the form that `mismatch` takes.
        sigma: The targets' tolerance σ: one number, one per target, or `(j, q)` for each entry.
            Where it is 0 the target is a constraint, and where it is infinite it does not count.
        initial: g(0), `(n, n)`. Without it g(0) is free.
        drift: A velocity `(d,)` that is always on.
        controls: The admissible directions, `(m, d)`, best of unit length. The default is all.
        bounds: The lowest and highest value of each amplitude, `(m, 2)`; `None` for no limit.
        start: u at the first time, `(m,)`; or a function from elements `(..., n, n)` to such
            amplitudes; or `None` to leave it free.
        end: u at the last time, in any of the forms of `start`.
        periodic: Whether the curve closes smoothly, up to the stabiliser.
        terms: Further costs and constraints. If the mismatch has `tangents`, they may depend on
            an element only through the point that it stands for.
        frame: With `"body"`, ġ = g (drift + u·controls). The terms' derivatives then come from
            central differences, if they read the point.
        loss: `Huber(scale)` or `Cauchy(scale)` in place of the squared distances. It needs σ > 0.
        timing: Makes the times unknowns too.
    """

    mismatch: Mismatch
    lagrangian: Lagrangian
    times: Array
    targets: Array
    _: KW_ONLY
    sigma: Array | float = 0.0
    initial: Array | None = None
    drift: Array | None = None
    controls: Array | None = None
    bounds: Array | None = None
    start: End = None
    end: End = None
    periodic: bool = False
    terms: Sequence[UserTerm] = ()
    frame: str = "spatial"
    loss: Loss | None = None
    timing: Timing | None = None

    def __post_init__(self) -> None:
        require_kind("mismatch", self.mismatch, Mismatch, "GroupMismatch(SO(3))")
        require_lagrangian(self.lagrangian)
        group, targets = self.group, frozen(np.array(self.targets))
        set_fields(self, targets=targets, times=as_shaped("times", self.times, (len(targets),)))
        wanted = "at least 0, and no earlier than the time before it"
        require("times", self.times >= np.concatenate([[0.0], self.times[:-1]]), wanted, self.times)
        if is_zero(self.times):
            raise ValueError("times must span an interval; got a single instant")
        if self.drift is not None:
            set_fields(self, drift=as_shaped("drift", self.drift, (group.dim,)))
        m = group.dim if self.controls is None else len(self.controls)
        if self.controls is not None:
            set_fields(self, controls=as_shaped("controls", self.controls, (m, group.dim)))
        if self.initial is not None:
            kind = complex if np.iscomplexobj(group.identity) else float
            initial = as_shaped("initial", self.initial, group.identity.shape, kind)
            if not is_equal(initial, group.identity):
                initial = frozen(as_elements("initial", group, initial))
            set_fields(self, initial=initial)
        sigma = as_sigma("sigma", self.sigma, len(targets), finite=False)
        as_frame(self.frame)
        if self.loss is not None:
            require_kind("loss", self.loss, Loss, "Huber(0.1)")
            require("sigma", sigma > 0, "above 0 with a loss", sigma)
            if self.loss.scale is None:
                raise ValueError("loss must have a scale in a Problem; got None")
        set_fields(self, sigma=frozen(same_at_both_ends(sigma) if self.periodic else sigma))
        self._check_ends(m)
        if self.bounds is not None:
            set_fields(self, bounds=as_bounds(self.bounds, m, self.start, self.end))
        set_fields(self, terms=as_terms(self.terms, self.lagrangian.order, self.times[-1]))
        set_fields(self, timing=as_timing(self.timing, self.times, self.start))
        if not is_zero(self.times[1:] == self.times[:-1]):
            _waypoints(self).require_consistent()

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            set_fields(self, **{name: frozen(value) if isinstance(value, np.ndarray) else value})

    @property
    def group(self) -> LieGroup:
        """The Lie group of the `mismatch`."""
        return self.mismatch.group

    def _check_ends(self, m: int) -> None:
        for name in ("start", "end"):
            if (value := getattr(self, name)) is None:
                continue
            if self.periodic or self.lagrangian.order == 1:
                reason = "a periodic curve" if self.periodic else "order 1"
                raise ValueError(f"{name} must be free for {reason}; got a fixed velocity")
            if not callable(value):
                set_fields(self, **{name: as_shaped(name, value, (m,))})
        if self.periodic and self.initial is not None:
            raise ValueError("initial must be free for a periodic curve; got an element")


class TargetResidual(Residual):
    """A mismatch's residual to one target at each time."""

    def __init__(self, mismatch: Mismatch, times: Array, targets: Array, sigma: Array) -> None:
        self.mismatch, self.times, self.targets, self.sigma = mismatch, times, targets, sigma

    def __call__(self, at: Samples) -> Array:
        return self.mismatch.residual(at.point, self.targets[at.index])

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        return self.mismatch.derivatives(at.point, self.targets[at.index], weights)


@standard_form.register
def _(problem: Problem) -> GroupProblem:
    spatial = in_spatial_frame(problem)
    waypoints = _waypoints(spatial)
    dynamics, sigma = waypoints.dynamics, np.sqrt(waypoints.variance)
    counted = slice(-1 if problem.periodic else None)  # a period's last target is its first
    targets = TargetResidual(
        dynamics.action, problem.times[counted], problem.targets[counted], sigma[counted]
    )
    terms: list[Term] = [
        Energy(problem.lagrangian, dynamics.width),
        targets if problem.loss is None else Discounted(targets, problem.loss),
        *end_terms(spatial.start, spatial.end),
        *([Period(dynamics)] if problem.periodic else []),
        *spatial.terms,
        *bound_terms(problem.bounds),
    ]
    return ControlProblem(problem, dynamics, waypoints.knots, terms, waypoints)


def in_spatial_frame(problem: Problem) -> Problem:
    """A body-frame problem as the spatial one of g⁻¹, with the same amplitudes; else unchanged."""
    if problem.frame == "spatial":
        return problem
    group, ends = problem.group, {"start": problem.start, "end": problem.end}
    return replace(
        problem,
        mismatch=InverseMismatch(problem.mismatch),
        initial=None if problem.initial is None else group.inverse(problem.initial),
        drift=None if problem.drift is None else -problem.drift,
        controls=-np.eye(group.dim) if problem.controls is None else -problem.controls,
        terms=[viewed("terms", t, Inverse(group)) if t.use_point else t for t in problem.terms],
        frame="spatial",
        **{name: OfInverse(group, end) for name, end in ends.items() if callable(end)},  # type: ignore[arg-type]
    )


def without_inequalities(problem: Problem) -> Problem:
    """The problem without its inequalities and bounds; the same object if it has none."""
    terms = [term for term in problem.terms if not isinstance(term, Inequality)]
    none = len(terms) == len(problem.terms) and problem.bounds is None
    return problem if none else replace(problem, terms=terms, bounds=None)


def same_at_both_ends(sigma: Array) -> Array:
    """σ for a periodic curve, whose ends are one point: 0 if either is, and else the first."""
    if not sigma.ndim:
        return sigma
    first, last = sigma[0], sigma[-1]
    exact = (first == 0) | (last == 0)
    both = np.where(exact, 0.0, np.where(np.isinf(first), last, first))
    if np.any((first != last) & ~exact):
        warnings.warn(
            f"the ends of a periodic curve are one point, but their sigma is {first} and {last}; "
            f"{both} is used",
            stacklevel=4,
        )
    return np.concatenate([both[None], sigma[1:-1], both[None]])


def _waypoints(problem: Problem) -> Waypoints:
    dynamics = GroupDynamics(problem.mismatch, problem.initial, problem.drift, problem.controls)
    variance = variances(problem.sigma, len(problem.times))
    return Waypoints(dynamics, problem.times, problem.targets, variance)


def with_held_delays(problem: Problem) -> Problem:
    """The problem in which each delay keeps its first value; the same object if there is none."""
    terms = [
        Signal(t.term, True, t.walk, is_held=True) if isinstance(t, Signal) and t.delayed else t
        for t in problem.terms
    ]
    return (
        problem if all(map(operator.is_, terms, problem.terms)) else replace(problem, terms=terms)
    )
