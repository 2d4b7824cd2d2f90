"""Steering a few vectors by a linear equation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from lieopt.problems.control import ControlProblem, UserTerm, as_sigma, as_terms, standard_form
from lieopt.problems.dynamics import Dynamics
from lieopt.problems.lagrangians import Lagrangian, require_lagrangian
from lieopt.problems.line import Line
from lieopt.problems.operators import Operators
from lieopt.problems.pace import Pace, moving_pace, pace_of
from lieopt.problems.problem import Problem
from lieopt.problems.terms.base import Term
from lieopt.problems.terms.bounds import as_bounds, bound_terms
from lieopt.problems.terms.ends import end_terms
from lieopt.problems.terms.energy import Energy
from lieopt.problems.terms.goal import Goal, OnVectors
from lieopt.problems.terms.within import Within
from lieopt.problems.timing import Timing, as_timing
from lieopt.support.arrays import Array, frozen, largest
from lieopt.support.checks import as_numbers, as_shaped, changed, require, require_kind, set_fields

Modulation: TypeAlias = Callable[[Array], Array] | None
Sparse: TypeAlias = tuple[Array, Array, Array]
"""CSR operators of one pattern: pointers, columns, entries `(members, operators, entries)`."""
# The least turning rate, over an operator's norm, for operators that hardly move the first vectors.
_WEAKEST = 0.25


class LinearDynamics(Dynamics):
    """ẋ = (Σ modulation(t)·drift + Σ u·controls) x, for each member and each of k vectors.

    Nothing assumes that the flow is unitary.

    Attributes:
        operators: The drift's operators and then the controls', `(members, operators, n, n)`.
        starts: Each member's vectors at time 0, `(members, k, n)`.
        initial: The first member's vectors at time 0, `(k, n)`.
        shares: Each member's weight in a mean. They sum to 1.
        element: For a problem on a group, the first element g(0), so that g = propagator·g(0).
        jumps: The times at which `modulation` is not smooth, or a short feature begins or ends.
        pace: How quickly the `modulation` and the line's map change, if there is either.
        line: If there is one, it turns u into the coefficients of the controls.
        drifts: How many of the operators are the drift's.
    """

    def __init__(
        self,
        initial: Array,
        drift: Array | Operators,
        controls: Array | Operators,
        modulation: Modulation = None,
        element: Array | None = None,
        jumps: Sequence[float] | Array = (),
        line: Line | None = None,
        pace: Pace | None = None,
        weights: Array | None = None,
    ) -> None:
        edges = np.empty(0) if pace is None else pace.edges[1:-1]
        self.jumps, self.pace = np.union1d([jump for jump in jumps if jump > 0], edges), pace
        self.modulation, self.element = modulation, element
        self.operators = Operators.concatenate([*map(Operators.of, (drift, controls))], 1).pruned()
        self.members, self.drifts, self.size = map(int, drift.shape[:3])
        self.starts = np.zeros((self.members, 1, 1), complex) + initial
        self.initial, self.rank = self.starts[0], 2 * self.starts[0].size
        weights = np.ones(self.members) if weights is None else weights
        self.shares = weights / weights.sum()
        self.line, self.width = line, controls.shape[1] if line is None else line.inputs

    def mean(self, values: Array) -> Array:
        """The weighted mean over the members at each time, of values ordered by time and member."""
        return np.asarray(values.reshape(-1, self.members) @ self.shares)

    def displace(self, points: Array, steps: Array) -> Array:
        return np.asarray(points + np.ascontiguousarray(steps).view(complex).reshape(points.shape))

    def drift_weights(self, t: Array) -> Array:
        if self.modulation is None:
            return np.ones((*t.shape, self.drifts))
        return self.modulation(t.ravel()).reshape(*t.shape, -1)

    @cached_property
    def norms(self) -> Array:
        """The norm of each operator, maximised over the members."""
        return np.asarray(self.operators.norms().max(0))

    @cached_property
    def decay_rates(self) -> Array:
        """The norm of each operator's Hermitian (non-unitary) part, maximised over the members."""
        parts = 0.5 * (self.operators + self.operators.adjoint())
        unitary = largest(parts.entries) <= 1e-14 * self.norms.max()
        return np.zeros(len(self.norms)) if unitary else np.asarray(parts.norms().max(0))

    @cached_property
    def controls(self) -> Array:
        """The controls' operators as dense matrices."""
        return self.operators[:, self.drifts :].toarray()

    @cached_property
    def turning_rates(self) -> Array:
        """How fast a unit of each amplitude turns the first vectors."""
        m = self.width
        if self.line is not None and self.line.coefficients is not None:
            return np.ones(m)
        pushed = self.operators[0, -m:].apply(self.initial).reshape(m, -1)
        speeds = np.linalg.norm(pushed, axis=1) / np.linalg.norm(self.initial)
        return np.asarray(2 * np.maximum(speeds, _WEAKEST * self.norms[-m:]))

    @property
    def is_fully_actuated(self) -> bool:
        """Whether there is no line, and as many controls as independent traceless Hamiltonians.

        That is n² − 1; or n − 1 under decay, where the vectors hold density matrices.
        """
        needed = self.size if self.decay_rates.any() else self.size**2
        return self.line is None and self.width + 1 >= needed

    @cached_property
    def sparse(self) -> Sparse:
        return _sparse(self.operators)

    @cached_property
    def sparse_adjoint(self) -> Sparse:
        """The operators −A†, whose flow is the inverse adjoint."""
        return _sparse(-1 * self.operators.adjoint())


def _sparse(operators: Operators) -> Sparse:
    pointers = operators.rows.searchsorted(np.arange(operators.size + 1))
    return pointers, operators.columns, np.ascontiguousarray(operators.entries)


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """Minimise ∫ℓ(u, u̇, …) dt + Σ distance_j²/(2σ_j²), where ẋ = (drift + u·controls) x.

    The m amplitudes u drive every member of an ensemble; squared distances and further costs are
    means over them. A solution's `element(t)` gives the propagators, `(*t.shape, members, n, n)`.
    `Newton` and `MultiStart` solve it, under `Magnus`.

    Attributes:
        goal: The vectors x at time 0, and their targets.
        lagrangian: The Lagrangian ℓ.
        drift: Generators `(members, d, n, n)`, whose weighted sum is always on. Like the
            `controls`, they are an array or sparse `Operators`.
        controls: Generators `(members, m, n, n)`, best of a size near 1.
        modulation: A function from times `(q,)` to the drift's weights `(q, d)`, by default 1.
        jumps: The times at which `modulation` is not smooth.
        bounds: The lowest and highest value of each amplitude, `(m, 2)`; `None` for no limit.
        start: u at time 0, `(m,)`, or `None` to leave it free.
        end: u at the last time, `(m,)`, or `None` to leave it free.
        terms: Further costs and constraints. One that reads the vectors does so for each member.
        timing: Makes the times unknowns too. `modulation` must then be defined at later times too.
        line: Turns u into the controls' coefficients, whose number may then differ from m. `end`
            is then the value of u before the line settles.
        tolerance: An upper limit on the members' mean `shortfall`: one number, or one for each
            time. It replaces the goal's σ, and adds nothing to the cost.
        worst: Whether the `tolerance` holds for each member, and not only for their mean.
        weights: The members' weights in all means, `(members,)`. By default they are equal.
        approximation: A cheaper problem with the same amplitudes and nearly the same solution, such
            as the one without a weak decay. Sparse shooting solves it first, and starts from that.
    """

    goal: Goal
    lagrangian: Lagrangian
    drift: Array | Operators
    controls: Array | Operators
    _: KW_ONLY
    modulation: Modulation = None
    jumps: Sequence[float] | Array = ()
    bounds: Array | None = None
    start: Array | None = None
    end: Array | None = None
    terms: Sequence[UserTerm] = ()
    timing: Timing | None = None
    line: Line | None = None
    tolerance: Any = None
    worst: bool = False
    weights: Array | None = None
    approximation: LinearProblem | None = None

    def __post_init__(self) -> None:
        require_kind("goal", self.goal, Goal, "a subclass of your own")
        require_lagrangian(self.lagrangian)
        times, n = self.times, np.shape(self.goal.initial)[-1]
        ordered = (np.diff(times, prepend=0.0) >= 0) & (times > 0)
        require("times", ordered, "above 0, and no earlier than the time before it", times)
        if self.tolerance is None:
            as_sigma("sigma", self.goal.sigma, len(times))
        else:
            tolerance = as_numbers("tolerance", self.tolerance)
            set_fields(self, tolerance=tolerance)
            if tolerance.shape not in ((), times.shape) or not (tolerance > 0).all():
                raise ValueError(
                    f"tolerance must be one number above 0, or one for each time; got {tolerance}"
                )
        for name in ("drift", "controls"):
            if not isinstance(array := getattr(self, name), Operators):
                array = frozen(as_numbers(name, array, complex))
                set_fields(self, **{name: array})
            if array.shape[2:] != (n, n) or len(array) != len(self.drift):
                raise ValueError(
                    f"{name} must have shape (members, …, {n}, {n}); got {array.shape}"
                )
        if self.weights is not None:
            weights = frozen(as_numbers("weights", self.weights))
            set_fields(self, weights=weights)
            if weights.shape != (len(self.drift),) or not (weights > 0).all():
                raise ValueError(
                    f"weights must be one number above 0 for each member; got {weights}"
                )
        m = self.controls.shape[1] if self.line is None else self._inputs(self.line)
        for name in ("start", "end"):
            if (value := getattr(self, name)) is not None:
                if self.lagrangian.order == 1:
                    raise ValueError(f"{name} must be free for order 1; got a fixed velocity")
                set_fields(self, **{name: as_shaped(name, value, (m,))})
        if self.bounds is not None:
            set_fields(self, bounds=as_bounds(self.bounds, m, self.start, self.end))
            if self.line is not None and self.line.settle:
                idle = (self.bounds[:, 0] <= 0) & (self.bounds[:, 1] >= 0)
                require(
                    "bounds", idle, "wide enough to admit 0, while the line settles", self.bounds
                )
        set_fields(self, terms=as_terms(self.terms, self.lagrangian.order, times[-1]))
        set_fields(self, timing=as_timing(self.timing, times, self.start))

    def _inputs(self, line: Line) -> int:
        require_kind("line", line, Line, "Line(2)")
        if not line.settle < (end := self.times[-1]):
            raise ValueError(
                f"settle must be less than the last time, {end:g}; got {line.settle:g}"
            )
        if self.timing and not line.settle < (last := np.diff(np.union1d(0.0, self.times))[-1]):
            raise ValueError(
                f"settle must be less than the last interval, {last:g}, where times move; "
                f"got {line.settle:g}"
            )
        idle = line.deliver(np.array([0.0, end / 2, end]), np.zeros((3, line.inputs)))
        if idle.shape[1] != (count := self.controls.shape[1]):
            raise ValueError(
                f"coefficients(t, y) must give one column for each of {count} controls, and "
                f"without it there must be as many inputs; got {idle.shape[1]}"
            )
        return line.inputs

    @property
    def times(self) -> Array:
        """The times of the targets, `(j,)`."""
        return frozen(as_numbers("times", self.goal.times))

    @cached_property
    def pace(self) -> Pace | None:
        """Where the `modulation` and the line's map change quickly; `None` if there is neither.

        Features down to 1e-4 of the duration are found, and every mesh follows them.
        """
        duration, modulation = float(self.times[-1]), self.modulation
        rates: list[Callable[[Array], Array]] = []
        if modulation is not None:
            norms = Operators.of(self.drift).norms().max(0)
            rates.append(lambda t: modulation(t).reshape(len(t), -1) * norms)
        if self.line is not None and self.line.coefficients is not None:
            rates.append(self.line.steady(duration))
        if not rates:
            return None
        scan = pace_of if self.timing is None else moving_pace
        return scan(lambda t: np.hstack([each(t) for each in rates]), duration, self.jumps)


LinearForm: TypeAlias = ControlProblem[LinearDynamics]


def linear_form(source: Any, goal: Goal, dynamics: LinearDynamics) -> LinearForm:
    """The standard form with linear dynamics, of a `source` that is either public problem."""
    within = []
    if getattr(source, "tolerance", None) is not None:  # the goal then only measures the distances
        within = [Within(goal, source.tolerance, source.worst)]
        goal = changed(goal, sigma=np.inf)
    terms: list[Term] = [
        Energy(source.lagrangian, dynamics.width),
        goal,
        *end_terms(source.start, source.end),
        *source.terms,
        *bound_terms(source.bounds),
        *within,
    ]
    knots = np.union1d(0.0, goal.times)
    others = np.concatenate(
        [
            [knots[-1] - dynamics.settle],
            dynamics.jumps,
            *(t.times for t in source.terms if t.times is not None),
        ]
    )
    apart = abs(others[:, None] - knots).min(1) > 1e-9 * knots[-1]
    inner = others[apart & (others > 0) & (others < knots[-1])]
    return ControlProblem(source, dynamics, np.union1d(knots, inner), terms)


@standard_form.register
def _(problem: LinearProblem) -> LinearForm:
    initial = np.asarray(problem.goal.initial)
    parts = initial, problem.drift, problem.controls, problem.modulation
    dynamics = LinearDynamics(
        *parts, jumps=problem.jumps, line=problem.line, pace=problem.pace, weights=problem.weights
    )
    return linear_form(problem, problem.goal, dynamics)


def on_vectors(problem: object) -> LinearForm | None:
    """A problem on a group as a linear one, if its mismatch and its other parts allow that."""
    if not (isinstance(problem, Problem) and isinstance(problem.mismatch, OnVectors)):
        return None
    group, controls, first = problem.group, problem.controls, problem.initial
    if first is None or not problem.times[0] or any(term.use_point for term in problem.terms):
        return None
    if problem.frame == "body" or problem.loss is not None or np.isinf(problem.sigma).any():
        return None
    controls = np.eye(group.dim) if controls is None else controls
    if callable(problem.start) or callable(problem.end) or np.ndim(problem.sigma) > 1:
        return None
    if (goal := problem.mismatch.on_vectors(problem.times, problem.targets, problem.sigma)) is None:
        return None
    drift = np.zeros(group.dim) if problem.drift is None else problem.drift
    operators = group.hat(drift)[None, None], group.hat(controls)[None]
    dynamics = LinearDynamics(goal.initial @ first.T, *operators, None, first)
    return linear_form(problem, goal, dynamics)
