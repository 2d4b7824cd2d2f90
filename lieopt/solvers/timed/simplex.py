"""Free times for sparse shooting, which solves only at fixed ones.

The times are few, and each solve starts from its nearest neighbour's minimum. So they are left to
the simplex method of Nelder and Mead, which needs no derivative and bears a cost that jumps.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.problems.retiming import restated, stretches_of
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.plan import Plan
from lieopt.solvers.search import screened
from lieopt.solvers.solution import Solution
from lieopt.solvers.sparse_shooting.descent import OnDiagonals
from lieopt.solvers.sparse_shooting.formulation import Sparse, have_failed
from lieopt.solvers.timed.durations import first_anchors
from lieopt.support.arrays import Array, is_equal, norm
from lieopt.support.errors import STEP_TOO_LONG, Status

# Logarithms of a stretch of time: the first step, the last, and the farthest from the start.
_FIRST, _LAST, _FARTHEST = 0.05, 0.01, 7.0
_FLAT = 3e-4  # the relative spread of the last costs; a third of the accuracy that a goal promises
_PATIENCE = 500  # the least iterations allowed at other times, where 50 to 300 are usual
_LONGER = 2.0, 4.0, 8.0, 32.0  # the factors on a duration in which the goal is not met


class Trial(NamedTuple):
    """The minimum at some times, whose cost includes the price of its duration."""

    logarithms: Array
    fixed: Sparse
    found: Solution
    cost: float


class Simplex(Formulation):
    """Sparse shooting at the times that cost the least, of those near the first ones."""

    most_iterations, screening = Sparse.most_iterations, Sparse.screening

    def __init__(self, problem: LinearForm, plan: Plan) -> None:
        super().__init__(problem, plan)
        assert problem.timing is not None
        self._price, self._axes = problem.timing.time_cost or 0.0, stretches_of(problem)
        self._given = self._at(problem.anchors)

    def solve(self, scheme: Scheme, start: Start, monitor: Monitor) -> Solution:
        anchors = first_anchors(self.problem, start.path, start.duration)
        fixed = self._given if is_equal(anchors, self.problem.anchors) else self._at(anchors)
        found = fixed.solve(self.screening, start, monitor)
        best = self._trial(np.zeros(self._axes.shape[1]), fixed, found)
        if found.status.solved:
            best = self._best(best, monitor)
            found = best.fixed.solve(scheme, Start(best.found.path), monitor)
        if self._price and np.isclose(abs(best.logarithms[0]), _FARTHEST):  # it stretches them all
            message = (
                f"time_cost chooses no duration: the cost still falls at {found.breaks[-1]:.3g}. "
                "Either nothing bounds it, so fix both ends; or the given times are far too long"
            )
            found = replace(found, status=Status.UNBOUNDED, message=message)
        return replace(found, cost=self._trial(best.logarithms, best.fixed, found).cost)

    def descent(self, scheme: Scheme, start: Start) -> OnDiagonals:
        return self._given.descent(scheme, start)

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        yield from self._given.starts(monitor, found)
        for factor in _LONGER:
            if self._price and have_failed(found):
                longer = self._at(anchors := factor * self.problem.anchors)
                yield next(longer.starts(monitor, []))._replace(duration=anchors[-1])

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        return self._given.random_start(rng, index)

    def _best(self, first: Trial, monitor: Monitor) -> Trial:
        from scipy.optimize import minimize

        known, anchors = [first], first.fixed.problem.anchors
        patience = max(_PATIENCE, len(monitor.history))

        def logarithm_of_cost(x: Array) -> float:
            nearest = min(known, key=lambda each: norm(each.logarithms - x))
            if np.allclose(nearest.logarithms, x):
                return float(np.log(nearest.cost))
            moved = np.append(0, np.cumsum(np.diff(anchors) * np.exp(self._axes @ x)))
            moved = moved if self._price else moved / moved[-1] * anchors[-1]
            with monitor.at_most(patience):
                trial = self._continued(nearest, x.copy(), moved, monitor)
            known.extend([trial] if trial else [])
            return float(np.log(trial.cost)) if trial else np.inf

        simplex = np.vstack([first.logarithms, -_FIRST * np.eye(count := len(first.logarithms))])
        options = {"initial_simplex": simplex, "xatol": _LAST, "fatol": _FLAT}
        bounds = [(-_FARTHEST, _FARTHEST)] * count
        with np.errstate(all="ignore"):
            minimize(
                logarithm_of_cost, simplex[0], (), "Nelder-Mead", bounds=bounds, options=options
            )
        return min(known, key=lambda each: each.cost)

    def _continued(self, near: Trial, x: Array, anchors: Array, monitor: Monitor) -> Trial | None:
        """The minimum at the `anchors` of the logarithms x, from one that is `near`; if any."""
        if monitor.halt:
            return None
        with suppress(*STEP_TOO_LONG):
            mesh, fixed = near.found.path.mesh.at(anchors), self._at(anchors)
            start = Start(near.found.path.on(mesh.of(fixed.problem)))
            if found := screened(fixed, start, monitor):
                return self._trial(x, fixed, found)
        return None

    def _at(self, anchors: Array) -> Sparse:
        return Sparse(restated(self.problem, anchors, timing=None), self.plan)

    def _trial(self, logarithms: Array, fixed: Sparse, found: Solution) -> Trial:
        return Trial(logarithms, fixed, found, found.cost + self._price * float(found.breaks[-1]))
