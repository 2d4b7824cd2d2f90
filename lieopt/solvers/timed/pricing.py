"""A continuation in the price of time, from mesh to mesh.

A high price leaves the energy only a small share of the cost, and makes a narrow valley. So the
price rises in steps. For the least duration it rises until that share no longer counts.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem
from lieopt.problems.retiming import restated
from lieopt.schemes.pieces import Trajectory
from lieopt.solvers.descent import Descent
from lieopt.solvers.monitor import Monitor, Stop
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution, reported
from lieopt.solvers.timed.merging import merged
from lieopt.support.arrays import Array, frozen, norm
from lieopt.support.errors import Status

FIRST_SHARE, _LEAST_SHARE = 1e-4, 5e-5  # the energy's share of the cost: the first, and the least
ACCURACY = 1e-3  # the promised relative accuracy of the least duration
_MESH_ERROR, _EXCESS = 0.7 * ACCURACY, 0.3 * ACCURACY  # allowed errors from the mesh and energy
STEP_ENERGIES = (0.5, 6.0, 360.0)  # the energy of a unit step from rest to rest, for each order
_STRAIGHT = 0.01  # of the energy of stopping at each target; added in case a path has no energy
_RANGE = 1e6  # a duration that changes from the first by this factor counts as unbounded
_SLIVER = 1e-6  # of the duration, by which a jump of the drift may lie beside its break


def price_for(
    problem: ControlProblem[Any], path: Trajectory, rest: float, share: float, most: float = np.inf
) -> ControlProblem[Any]:
    """The problem with time priced so that the `rest` of the cost is at least this `share`."""
    assert problem.timing is not None
    stopping = stopping_energy(problem, path) or problem.stiffness()
    rest = abs(rest) + _STRAIGHT * stopping
    price = _bias(problem) * rest / (share * problem.anchors[-1]) if share else np.inf
    return problem.priced(
        min(price, most, problem.timing.time_cost or 0.0),
        min(rest, STEP_ENERGIES[min(problem.order, 3) - 1] * stopping),
    )


def stopping_energy(problem: ControlProblem[Any], path: Trajectory) -> float:
    """About the energy of a path of the same length that stops at each target."""
    length = norm(path.mesh.basis.means @ path.coefficients).sum()
    count = len(problem.anchors) - 1
    dt = float(problem.anchors[-1]) / count
    return float(problem.energy.mass(dt) * length**2 / count / dt ** (2 * problem.order - 1))


def _bias(problem: ControlProblem[Any]) -> int:
    """The duration's relative excess per unit of the energy's share, if the velocity must jump."""
    return max(1, 2 * problem.order - 3)


class PricedRefinement(Refinement):
    """Refinement that raises the price of time, and restates the times on each new mesh."""

    def __init__(self, descent: Descent[Any], monitor: Monitor) -> None:
        super().__init__(descent, monitor)
        problem = descent.program.problem
        self._first, self._wanted = problem.anchors[-1], problem.timing.time_cost or 0.0
        self._is_least = self._wanted == np.inf
        self._has_settled = False
        self._share = FIRST_SHARE

    def solve(self) -> Solution:
        """The solution, whose problem is fixed at the times that were found."""
        found = super().solve()
        mesh, price = found.path.mesh, found.path.mesh.problem.price
        path = found.path.on(mesh.of(restated(mesh.problem, mesh.anchors, timing=None)))
        duration = float(mesh.breaks[-1])
        if not self._is_least:
            return replace(found, path=path, cost=found.cost + (self._wanted - price) * duration)
        multipliers = [
            each._replace(values=frozen(each.values / price)) for each in found.multipliers
        ]
        found = reported(found, found.history, found.error_estimate + self._excess())
        return replace(found, path=path, cost=duration, multipliers=tuple(multipliers))

    def _judge(self, stop: Stop) -> Stop | Array:
        mesh = self.descent.program.mesh
        if not 1 / _RANGE < mesh.breaks[-1] / self._first < _RANGE:
            return Stop(Status.UNBOUNDED, f"the cost still falls at {mesh.breaks[-1]:.3g}")
        if (
            mesh.problem.timing.free_times
            and merged(self.descent.solution(self.descent.iterate, False)) is not None
        ):
            return Stop(Status.STALLED, "two targets tend to the same time")
        self._has_settled = stop.status.solved
        if self._has_settled:
            self._share = max(self._share / 100, _LEAST_SHARE if self._is_least else 0.0)
        ahead = super()._judge(stop)
        if self._has_settled and not isinstance(ahead, Stop):
            self._error += self._excess()  # the next barrier must leave room for that change
        return ahead

    def _allowed(self) -> float:
        return max(_MESH_ERROR * self._is_least, super()._allowed())

    def _is_unfinished(self) -> bool:
        mesh, price = self.descent.program.mesh, self.descent.program.problem.price
        # A longer duration may have reached a short feature of which this mesh knows nothing.
        pace = getattr(restated(mesh.problem, mesh.anchors).dynamics, "pace", None)
        if pace is not None and pace.steps(mesh.breaks) > 2 * mesh.steps:
            return True
        jumps = getattr(mesh.dynamics, "jumps", np.empty(0))
        beside = abs(jumps[jumps < mesh.breaks[-1], None] - mesh.breaks).min(1)
        if (beside > _SLIVER * self.descent.tol**0.5 * mesh.breaks[-1]).any():
            return True
        return self._excess() > _EXCESS if self._is_least else price < self._wanted

    def _excess(self) -> float:
        """The relative excess of the duration over the least, which the finite price leaves."""
        mesh, problem = self.descent.program.mesh, self.descent.program.problem
        least = _bias(problem) * self._rest() / (problem.price * mesh.breaks[-1] or 1.0)
        return float(least * self._is_least)

    def _rest(self) -> float:
        program, iterate = self.descent.program, self.descent.iterate
        cost = program.cost(iterate, self.descent.duals, iterate.values)
        return float(cost - program.problem.price * program.mesh.breaks[-1])

    def _next_problem(self) -> ControlProblem[Any]:
        program = self.descent.program
        problem, most = restated(program.problem, program.mesh.anchors), np.inf
        if not self._has_settled:  # a wide barrier may have inflated the energy
            most = program.problem.price * max(program.problem.anchors[-1] / problem.anchors[-1], 1)
        path = program.trajectory(self.descent.iterate)
        return price_for(problem, path, self._rest(), self._share * self._has_settled, most)
