"""Joining the best stretches of several local minima into one first guess.

On a long problem each stretch has its own choices, so no single start gets all of them right.
Far from where they differ, two minima agree, and a path can pass from one to the other there.
"""

from dataclasses import dataclass

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array
from lieopt.transcription.integral import Integral
from lieopt.transcription.rows import costs

_SWITCH = 1e-5  # the price of a switch, over an interval's mean cost, so that none is for nothing


def best_splice(problem: GroupProblem, minima: list[Solution]) -> Path | None:
    """The cheapest chain of stretches, or `None` if that is a single minimum."""
    knots, group, paths = problem.knots, problem.dynamics.group, [each.path for each in minima]
    shares = np.array([_shares(problem, solution) for solution in minima]).T
    levels = np.stack([path.amplitudes(knots[1:-1]) for path in paths], axis=1)
    dt = knots[-1] / len(shares)
    price = 2 * problem.energy.mass(dt) / dt ** (2 * problem.order - 3) * (problem.order > 1)
    sizes = np.vecdot(levels, levels)
    jumps = price * (sizes[:, None] + sizes[..., None] - 2 * levels @ levels.mT)
    jumps += _SWITCH * abs(shares.sum(0).min()) / len(shares) * (1 - np.eye(len(paths)))
    chosen = _cheapest_chain(shares, jumps)
    changes = np.flatnonzero(np.diff(chosen)) + 1
    if not len(changes):
        return None
    stretches = [paths[chosen[index]] for index in (0, *changes)]
    offsets = [group.identity]
    for time, old, new in zip(knots[changes, None], stretches, stretches[1:], strict=False):
        offsets.append((group.inverse(new.element(time)) @ old.element(time))[0] @ offsets[-1])
    return _Splice(knots[changes], stretches, offsets)


def _cheapest_chain(surcharges: Array, jumps: Array) -> list[int]:
    """One choice for each stage, by Viterbi's algorithm.

    `surcharges[i, a]` is the price of choice a, and `jumps[i, b, a]` that of following it by b.
    """
    totals = [surcharges[0]]
    for jump, surcharge in zip(jumps, surcharges[1:], strict=True):
        totals.append((jump + totals[-1]).min(1) + surcharge)
    chosen = [int(totals.pop().argmin())]
    for jump in jumps[::-1]:
        chosen.append(int((jump[chosen[-1]] + totals.pop()).argmin()))
    return chosen[::-1]


def _shares(problem: GroupProblem, solution: Solution) -> Array:
    """The energy and the misses of each interval."""
    mesh, waypoints = solution.path.mesh, problem.waypoints
    energies = Integral(mesh).values(solution.path.coefficients)
    shares = np.add.reduceat(energies, np.searchsorted(mesh.breaks, problem.knots[:-1]))
    misses = costs(solution.distances[:, None], waypoints.variance.mean(1, keepdims=True))
    np.add.at(shares, np.maximum(waypoints.knot_of - 1, 0), misses)
    return np.asarray(shares)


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
        """The times that belong to each stretch. Solvers ask for times in rising order."""
        return np.split(t, np.searchsorted(t, self.changes))
