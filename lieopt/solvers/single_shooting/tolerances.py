"""A goal with a tolerance: σ falls until the path is within it, and then a barrier holds it there.

A miss is about proportional to σ², so few solves are needed. They also reveal an unreachable goal.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem, standard_form
from lieopt.problems.terms.within import Within
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.formulation import Start
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.search import screened
from lieopt.solvers.single_shooting.formulation import AmplitudesAlone
from lieopt.solvers.solution import Solution
from lieopt.solvers.sparse_shooting.formulation import Sparse
from lieopt.support.arrays import EPS, Array
from lieopt.support.checks import changed
from lieopt.support.errors import Status
from lieopt.transcription.sparse_shooting import nearest_served

_ROUGH = Magnus(1e-4)
_MULTIPLIER = 12.0  # of a target, in stiffnesses, after a turn of one radian from rest to rest
_LOOSEST, _FIRMEST = 1e-3, 1e-10  # σ² times the stiffness; any looser, and a pulse may stay at rest
# Misses over their allowances: the aim of the next solve, and the most for a guess that will do.
_AIM, _NEAR = 0.7, 1.05
# A goal is out of reach if twice running the energy grows by this factor, while the misses lose
# less than this share of their excess.
_STRAIN, _HOPELESS = 1.5, 0.03
_MOST_FACTOR = 10.0  # by which σ² drops at once, where the miss does not follow it


def has_tolerance(problem: ControlProblem[Any]) -> bool:
    return any(isinstance(term, Within) for term in problem.inequalities)


class WithinTolerance(AmplitudesAlone):
    def solve(self, scheme: Scheme, start: Start, monitor: Monitor) -> Solution:
        if not (isinstance(start.path, Trajectory) and self._misses(start.path)[1].max() < _NEAR):
            found, is_near = self._approach(start, monitor)
            start = Start(found.path)
            if not is_near:
                return self._failure(found)
        return super().solve(scheme, Start(start.path, 0.0), monitor)

    def _approach(self, start: Start, monitor: Monitor) -> tuple[Solution, bool]:
        source, count = self.problem.source, len(self.problem.source.times)
        stiffness = self.problem.stiffness(len(self.problem.anchors) - 1)
        variance = np.minimum(np.sqrt(source.tolerance) / _MULTIPLIER, np.full(count, _LOOSEST))
        before, loose, energy, was_idle = np.full(count, np.inf), variance, np.inf, False

        def attempt(variance: Array, start: Start) -> Solution:
            goal = changed(source.goal, sigma=np.sqrt(variance / stiffness))
            soft = AmplitudesAlone(
                standard_form(replace(source, goal=goal, tolerance=None)), self.plan
            )
            return soft.solve(_ROUGH, start, monitor)

        while (found := attempt(variance, start)).status.solved:
            means, misses = self._misses(found.path)
            if not (outside := misses > 1).any():
                break
            # An ensemble's miss may stall until a composite pulse pays, but so does its energy.
            strains = found.energy > _STRAIN * energy
            idle = (before - misses < _HOPELESS * (misses - 1))[outside].all()
            if variance[outside].min() < _FIRMEST or (strains and idle and was_idle):
                return found, bool(means.max() < 1)  # other weights may yet help the worst member
            # The exponent with which the misses have followed σ² so far
            power = np.log((before + EPS) / (misses + EPS)) / np.log(loose / variance + 1e-9)
            wanted = np.log(np.maximum(misses / _AIM, 1)) / power.clip(0.01, 1)
            decrease = np.exp(np.minimum(wanted, np.log(np.maximum(_MOST_FACTOR, misses / _AIM))))
            energy, was_idle = found.energy, idle and strains
            loose, before, start = variance, misses, Start(found.path, 0.0)
            variance = variance / decrease**outside
        return found, found.status.solved

    def _misses(self, path: Path) -> tuple[Array, Array]:
        """Misses over their allowances at each time: the members' mean, and the bounded miss."""
        iterate, source = self.descent(_ROUGH, Start(path, 0.0)).iterate, self.problem.source
        shares = 1 + self.problem.inequalities[-1](iterate.samples[len(iterate.residuals) - 1])
        shares = np.maximum(shares, 0).reshape(len(source.times), -1)
        means = self.problem.dynamics.mean(shares)
        return np.sqrt(means), np.sqrt(shares.max(1) if source.worst else means)

    def _failure(self, soft: Solution) -> Solution:
        """The nearest miss, as a result of the true problem."""
        descent = self.descent(_ROUGH, Start(soft.path, 0.0))
        found = descent.solution(descent.iterate, False)
        if not soft.status.solved:
            return replace(found, status=soft.status, message=soft.message)
        message = (
            f"target {self._misses(soft.path)[1].argmax()} cannot be met to its tolerance. Try a "
            "larger one, more time, wider limits, more controls, or solver=MultiStart()"
        )
        return replace(found, status=Status.INFEASIBLE, message=message)


class Polishing(WithinTolerance):
    """Newton's method on a large device, from the minimum that sparse shooting finds for it.

    Sparse shooting reaches the goal sooner, and past more traps.
    """

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        if simpler := nearest_served(self.problem):
            sparse, own = Sparse(simpler, self.plan), monitor.of_rival(Sparse.most_iterations)
            if near := screened(sparse, next(sparse.starts(own, [])), own):
                yield Start(near.path)
        if not any(each.status.solved for each in found):
            yield from super().starts(monitor, found)
