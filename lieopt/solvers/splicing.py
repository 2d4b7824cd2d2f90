"""Joining the best stretches of several local minima into one first guess.

On a long problem each stretch has its own choices, so no single start gets all of them right.
Far from where they differ, two minima agree, and a path can pass from one to the other there.
"""

from dataclasses import dataclass

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Path
from lieopt.schemes.trajectory import Trajectory
from lieopt.solvers.descent import Descent
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Candidate:
    """A local minimum, with its cost in each interval and the price of a jump in its amplitudes."""

    solution: Solution
    shares: Array
    stiffness: float

    @classmethod
    def of(cls, solution: Solution, descent: Descent) -> "Candidate":
        mesh, problem = descent.objective.mesh, solution.problem
        shares = np.add.reduceat(
            descent.iterate.energies, np.searchsorted(mesh.breaks, problem._knots[:-1])
        )
        np.add.at(
            shares,
            np.maximum(problem._knot_of - 1, 0),
            problem._penalties(descent.iterate.residual),
        )
        return cls(solution, shares, descent.objective.stiffness)


def best_splice(problem: Problem, candidates: list[Candidate]) -> Path | None:
    """The cheapest chain of stretches, or `None` if that is a single candidate."""
    knots = problem._knots
    paths = [candidate.solution._trajectory for candidate in candidates]
    shares = np.array([candidate.shares for candidate in candidates]).T
    levels = np.stack([path.amplitudes(knots[1:-1]) for path in paths], axis=1)
    price = (
        candidates[0].stiffness * (knots[-1] / len(shares)) ** 2 * (problem.lagrangian.order > 1)
    )
    least = 1e-5 * abs(shares.sum(0).min()) / len(shares)
    total, previous = shares[0], []
    for level, share in zip(levels, shares[1:], strict=True):
        switch = 2 * price * ((level[:, None] - level) ** 2).sum(-1) + least * (
            1 - np.eye(len(paths))
        )
        previous.append((total + switch).argmin(1))
        total = (total + switch).min(1) + share
    chosen = [int(total.argmin())]
    for before in reversed(previous):
        chosen.insert(0, int(before[chosen[0]]))
    changes = np.flatnonzero(np.diff(chosen)) + 1
    if not len(changes):
        return None
    stretches = [paths[chosen[index]] for index in (0, *changes)]
    offsets = [problem.group.identity]
    for time, old, new in zip(knots[changes, None], stretches, stretches[1:], strict=False):
        offsets.append(
            (problem.group.inverse(new.element(time)) @ old.element(time))[0] @ offsets[-1]
        )
    return _Splice(knots[changes], stretches, offsets)


@dataclass(frozen=True, eq=False)
class _Splice:
    """Stretches, each multiplied on the right so that it starts where the last one ended."""

    changes: Array
    stretches: list[Trajectory]
    offsets: list[Array]

    def element(self, t: Array) -> Array:
        parts = zip(self.stretches, self._split(t), self.offsets, strict=True)
        return np.concatenate([path.element(times) @ offset for path, times, offset in parts])

    def amplitudes(self, t: Array) -> Array:
        parts = zip(self.stretches, self._split(t), strict=True)
        return np.concatenate([path.amplitudes(times) for path, times in parts])

    def _split(self, t: Array) -> list[Array]:
        """Solvers ask for times in order."""
        return np.split(t, np.searchsorted(t, self.changes))
