"""A user's running cost on the points of a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.groups import algebra
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import Problem
from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.pieces import subdivide
from lieopt.solvers.shooting import Shooting
from lieopt.solvers.solution import Solution
from lieopt.solvers.solve import solve
from lieopt.splines.charts import Chart
from lieopt.support.adaptive_differences import adaptive_derivatives
from lieopt.support.arrays import Array, chunks, largest
from lieopt.support.clock import Clock
from lieopt.support.errors import UndefinedError

_SAMPLES = 8  # in each piece of a finished curve
_STEEPEST = 8  # pairs of neighbouring samples between which a jump is looked for
_HALVINGS = 20  # of the time between two; a change that outlasts them is a jump
_JUMP = 0.01  # of the largest value and of the cost's mean rate; less hardly moves the minimum


class RunningCost(Cost):
    """∫f(t, point) dt. Dates and durations reach f as seconds since the first."""

    def __init__(self, function: Callable[[Array, Any], Array], chart: Chart, clock: Clock) -> None:
        if not callable(function):
            raise TypeError(f"penalty must be a function f(t, points); got {function!r:.60}")
        self.function, self.chart = function, chart
        self.first = 0.0 if clock.first.dtype.kind in "mM" else float(clock.first)

    def __call__(self, at: Samples) -> Array:
        with np.errstate(all="ignore"):
            values = self._values(at.t, self.chart.mismatch.group.inverse(at.point))
        self._require_finite(at.t, values, "on")
        return values

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        group, controls = self.chart.mismatch.group, self.chart.controls
        g, axes = group.inverse(at.point), np.eye(group.dim) if controls is None else controls
        units = GroupDynamics(self.chart.mismatch).units(max(1.0, largest(g)))

        def moved(rows: Array, steps: Array) -> Array:
            moves, values = group.exp(-steps @ (axes * units)), np.empty((len(steps), len(rows)))
            for span in chunks(len(rows), moves.size):
                points = (g[rows[span]] @ moves[:, None]).reshape(-1, *g.shape[1:])
                t = np.tile(at.t[rows[span]], len(steps))
                values[:, span] = self._values(t, points).reshape(len(steps), -1)
            return values

        with np.errstate(all="ignore"):  # a step may reach where f is infinite
            gradient, hessian = adaptive_derivatives(moved, len(g), len(axes))
        self._require_finite(at.t, gradient.sum(1), "beside")
        gradient, hessian = gradient @ (axes / units), (axes / units).T @ hessian @ (axes / units)
        if controls is not None:
            # f ignores a turn k about the point, and exp(k + x) = exp(k) exp(x − [k, x]/2 + …).
            along = axes.T @ axes
            twist = (np.eye(group.dim) - along) @ algebra.bracket_form(group, gradient) @ along
            hessian -= (twist + twist.mT) / 2
        return gradient, hessian

    def require_continuous(self, solution: Solution) -> None:
        """Refuse a jump. No derivative shows it, so a curve across it would pass for a minimum."""
        group, breaks = self.chart.mismatch.group, solution.breaks
        t = subdivide(breaks, np.full(len(breaks) - 1, _SAMPLES))
        g = group.inverse(solution.element(t))
        values = self._values(t, g)
        least = _JUMP * max(largest(values), abs(solution.cost) / t[-1])
        rows = np.argsort(abs(np.diff(values)))[-_STEEPEST:]
        now, early, late, low = t[rows], t[rows], t[rows + 1], values[rows]
        high = self._values(now, g[rows + 1])
        for _ in range(_HALVINGS):
            if not (abs(high - low) > least).any():
                return
            middle = (early + late) / 2
            found = self._values(now, group.inverse(solution.element(middle)))
            onward = abs(high - found) > abs(found - low)
            early, late = np.where(onward, [middle, late], [early, middle])
            low, high = np.where(onward, [found, high], [low, found])
        for index in np.flatnonzero(abs(high - low) > least)[:1]:
            raise ValueError(
                f"penalty must be continuous in the point; got a jump of "
                f"{abs(high - low)[index]:.3g} at t = {self.first + early[index]:.6g}. Use a "
                "smooth rise, such as maximum(0, depth)²"
            )

    def _values(self, t: Array, g: Array) -> Array:
        values = np.asarray(self.function(self.first + t, self.chart.point(g)))
        if values.dtype.kind not in "iuf":
            raise TypeError(f"penalty must return real numbers; got {values.dtype} values")
        if values.shape != t.shape:
            raise ValueError(
                f"penalty must return one number for each time, {t.shape}; got {values.shape}"
            )
        return values.astype(float)

    def _require_finite(self, t: Array, values: Array, where: str) -> None:
        """A solver answers this error with a shorter step, if a step led to it."""
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            raise UndefinedError(
                f"penalty must be finite {where} the curve; got {values[index]} at t = "
                f"{self.first + t[index]:.9g}. Make it large but finite there, or pass a guess= "
                "that stays clear"
            )


def solve_penalised(problem: Problem, **options: Any) -> Solution:
    """`solve`, with the checks that a `RunningCost` needs before and after it."""
    if isinstance(options.get("solver"), Shooting):
        raise ValueError("Shooting takes no penalty; use solver=Newton()")
    solution = solve(problem, **options)
    for term in problem.terms:
        if isinstance(term, RunningCost):
            term.require_continuous(solution)
    return solution
