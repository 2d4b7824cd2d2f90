"""What a solve returns, or raises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lieopt.problems.control import standard_form
from lieopt.problems.linear import LinearProblem
from lieopt.problems.terms.limit import Limited
from lieopt.schemes.linear import LinearTrajectory
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.monitor import Iteration
from lieopt.solvers.peaks import Peak, peak_of
from lieopt.solvers.plan import Plan
from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import as_count, require_kind, set_fields
from lieopt.support.clock import Clock
from lieopt.support.errors import Status
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import Evaluated


class Minimum(NamedTuple):
    """A local minimum that a search found."""

    cost: float
    """The minimum's cost on the search's coarse mesh, good to about 1e-3."""
    hits: int
    """The number of starts that ended at this minimum."""


class Multipliers(NamedTuple):
    """A constraint's multipliers: adding δ to it at the samples raises the cost by Σ values·δ."""

    times: Array
    """The times of the samples, `(q,)`, counted from the first time."""
    values: Array
    """The multiplier of each of the constraint's rows at each sample, `(q, e)`."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The curve that solves a `Problem`. It is immutable.

    Attributes:
        path: The curve as a solver's `guess`: `element(t)` and `amplitudes(t)` for times `(k,)`.
            In the body frame its elements are g⁻¹.
        cost: `energy`, Σ distance²/(2σ²) over the targets with σ > 0, and any further terms.
        energy: The integral of the Lagrangian.
        distances: The distance from the curve to each target, `(j,)`.
        history: An `Iteration` for each step that the solver took.
        minima: From `MultiStart`, the distinct minima that it found, lowest first.
        terminal_residual: From `Shooting`, the relative size of what the terminal conditions
            set to zero.
        status: How the solve ended.
        message: The status in words, with the measure and its threshold.
        plan: From `Newton` and `MultiStart`, the formulation and the linear solver.
        multipliers: From `Newton` and `MultiStart`, the multipliers of the targets, then of each
            `Residual`, each `Inequality`, the bounds, and last a goal's `tolerance`.
    """

    path: Trajectory
    cost: float
    energy: float
    distances: Array
    history: tuple[Iteration, ...] = ()
    minima: tuple[Minimum, ...] = ()
    terminal_residual: float | None = None
    _error: float | Callable[[Solution], float] = np.inf
    status: Status = Status.CONVERGED
    message: str = ""
    plan: Plan | None = None
    multipliers: tuple[Multipliers, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        set_fields(self, **state | {"distances": frozen(state["distances"])})

    @cached_property
    def error_estimate(self) -> float:
        """The relative error of `cost` against the continuous minimum.

        Under a fixed-step scheme this takes another solve, when it is first asked for.
        """
        return self._error(self) if callable(self._error) else self._error

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took."""
        return len(self.history)

    @property
    def problem(self) -> Any:
        """The problem that was solved."""
        return self.path.mesh.problem.source

    @property
    def breaks(self) -> Array:
        """The times between which the amplitudes are polynomials, from 0 to the last."""
        return frozen(self.path.mesh.breaks)

    @property
    def parameters(self) -> Array:
        """The terms' own unknowns, one term's after another's, with the residuals' first."""
        return frozen(self.path.parameters)

    def element(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """g(t), `(*t.shape, n, n)`. With `extrapolate` the velocity is constant beyond the ends."""
        times = self._times(t, extrapolate)
        return self._framed(self.path.element(times.ravel()), times.shape)

    def vectors(
        self, t: ArrayLike, starts: Array | None = None, *, extrapolate: bool = False
    ) -> Array:
        """A `LinearProblem`'s vectors, `(*t.shape, members, k, n)`. No propagator is formed.

        They begin as the goal's, or as the rows of `starts`.
        """
        if not (
            isinstance(self.problem, LinearProblem) and isinstance(self.path, LinearTrajectory)
        ):
            raise TypeError(f"only a LinearProblem's solution has vectors; got {self!r}")
        times = self._times(t, extrapolate)
        values = self.path.vectors(times.ravel(), starts)
        return values.reshape(times.shape + values.shape[1:])

    def amplitudes(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """u(t) or a derivative of it, `(*t.shape, m)`."""
        times = self._times(t, extrapolate)
        values = self.path.amplitudes(times.ravel(), as_count("derivative", derivative, 0))
        return values.reshape(times.shape + values.shape[1:])

    def delivered(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """The controls' coefficients, `(*t.shape, controls)`: u(t), unless there is a `Line`."""
        times = self._times(t, extrapolate)
        values = self.path.delivered(times.ravel())
        return values.reshape(times.shape + values.shape[1:])

    def flow(self, t: ArrayLike) -> Array:
        """The exact flow of the velocity from g(0), `(*t.shape, n, n)`.

        It agrees with `element` to `tol` under `Magnus`, but not under a fixed-step scheme.
        """
        times = self._times(t, False)
        return self._framed(self.path.exact().element(times.ravel()), times.shape)

    def applied_to(self, problem: LinearProblem) -> Solution:
        """This solution's amplitudes, driving another problem. The cost and distances are kept."""
        require_kind("problem", problem, LinearProblem, "LinearProblem(...)")
        width, end = standard_form(problem).dynamics.width, problem.times[-1]
        if width != self.path.coefficients.shape[-1] or abs(end / self.breaks[-1] - 1) > 1e-9:
            raise ValueError(
                f"problem must have {self.path.coefficients.shape[-1]} amplitudes and end at "
                f"{self.breaks[-1]:g}, as the solution does; got {width} and {end:g}"
            )
        return replace(self, path=LinearTrajectory.driving(problem, self.path))

    def _framed(self, elements: Array, shape: tuple[int, ...]) -> Array:
        """The elements in the user's frame; in the body frame the engine holds their inverses."""
        if getattr(self.problem, "frame", None) == "body":
            elements = self.problem.group.inverse(elements)
        return elements.reshape(shape + elements.shape[1:])

    def _times(self, t: ArrayLike, extrapolate: bool) -> Array:
        return Clock(np.array(0.0), np.array(self.breaks[-1])).offsets(t, extrapolate)

    def __repr__(self) -> str:
        return f"Solution({_figures(self)})"


def solution_of(iterate: Evaluated, duals: Duals, values: Array) -> Solution:
    """The solution at an iterate, whose rows are taken to have these `values`."""
    program = iterate.program
    multipliers = tuple(
        Multipliers(*map(frozen, each)) for each in program.multipliers(iterate, duals)
    )
    distances = frozen(program.distances(duals.rows.split(values)[0]))
    figures = program.cost(iterate, duals, values), iterate.energy, distances
    return Solution(program.trajectory(iterate), *figures, multipliers=multipliers)


def reported(
    solution: Solution,
    history: list[Iteration] | tuple[Iteration, ...],
    error: float | Callable[[Solution], float] | None = None,
    **changes: Any,
) -> Solution:
    """The solution with a history, an error estimate or a way to find one, and other `changes`."""
    if error is not None:
        changes["_error"] = error
    return replace(solution, history=tuple(history), **changes)


def exact_misses(solution: Solution) -> Array:
    """The distances to the exact targets, or to all if none is exact."""
    exact = solution.path.mesh.problem.exact()
    return np.asarray(solution.distances * (exact if exact.any() else 1))


def _figures(result: Solution | Spline) -> str:
    return (
        f"cost={result.cost:.7g}, energy={result.energy:.7g}, "
        f"largest distance={np.nanmax(result.distances, initial=0.0):.3g}, "
        f"error_estimate={result.error_estimate:.1e}, iterations={result.iterations}"
    )


@dataclass(frozen=True, eq=False, repr=False)
class Spline:
    """The figures that every result reports. A plug-in's result adds its functions of time.

    A subclass is a frozen dataclass too. Its first field, `_solution`, holds the `Solution`, and
    `_summary()` gives the figures for its `repr`. Subclasses can rely on both.
    """

    _solution: Solution

    @property
    def solution(self) -> Solution:
        """The engine's own result."""
        return self._solution

    @property
    def history(self) -> tuple[Iteration, ...]:
        """An `Iteration` for each step that the solver took."""
        return self._solution.history

    @property
    def cost(self) -> float:
        """`energy` + Σ distance²/(2σ²) over the points with σ > 0, and any further terms."""
        return self._solution.cost

    @property
    def energy(self) -> float:
        """The integral of the Lagrangian."""
        return self._solution.energy

    @property
    def distances(self) -> Array:
        """The distance from the curve to each point, `(j,)`."""
        return self._solution.distances

    @property
    def error_estimate(self) -> float:
        """The relative error of `cost`, against the continuous minimum."""
        return self._solution.error_estimate

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took."""
        return self._solution.iterations

    @property
    def minima(self) -> tuple[Minimum, ...]:
        """The distinct minima that `MultiStart` found, lowest first; otherwise empty."""
        return self._solution.minima

    @property
    def terminal_residual(self) -> float | None:
        """How nearly `Shooting` met the terminal conditions, relative; otherwise `None`."""
        return self._solution.terminal_residual

    @property
    def status(self) -> Status:
        """Whether the tolerance was met, or only nearly. `solution.message` has the figures."""
        return self._solution.status

    @property
    def plan(self) -> Plan | None:
        """The formulation and linear solver of `Newton` or `MultiStart`; otherwise `None`."""
        return self._solution.plan

    @cached_property
    def limits(self) -> tuple[Peak, ...]:
        """For each `Limit`, the `peak`, its `time`, and the `multiplier`."""
        path, multipliers = self._solution.path, self._solution.multipliers
        pairs = zip(path.mesh.problem.constraints, multipliers, strict=False)
        return tuple(
            peak_of(term, path, own.values) for term, own in pairs if isinstance(term, Limited)
        )

    def _summary(self) -> str:
        return _figures(self)
