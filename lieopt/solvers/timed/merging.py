"""Free times that run together. An interval cannot close within a solve, so the problem does."""

import numpy as np

from lieopt.problems.retiming import restated
from lieopt.problems.terms.base import variances
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, norm

_SHORT = 0.03  # of the longer neighbour
_UNSEEN = 3e-3  # of the misses at its ends: closing it then changes their cost by 1e-5
_EQUAL = 1e-7  # of the longest interval's motion; a path that moves less stands


def merged(solution: Solution) -> Array | None:
    """The anchors, with those intervals closed in which the path all but stands; or `None`."""
    mesh, times = solution.path.mesh, solution.problem.times
    gaps = np.diff(mesh.anchors)
    steps = mesh.basis.means @ solution.path.coefficients
    motions = norm(np.add.reduceat(steps, mesh.breaks.searchsorted(mesh.anchors[:-1])))
    misses = np.zeros(len(mesh.anchors))
    targets = mesh.problem.residuals[0]
    is_unseen = np.asarray(np.isinf(variances(targets.sigma, len(targets.times))).all(1))
    distances = np.where(mesh.problem.per_target(is_unseen), np.inf, solution.distances)
    np.maximum.at(misses, mesh.problem.anchors.searchsorted(times), distances)
    closed = gaps < _SHORT * np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
    closed &= motions <= _UNSEEN * (misses[1:] + misses[:-1]) + _EQUAL * motions.max()
    closed[0] &= times[0] == 0  # a given start is no target
    if not closed.any():
        return None
    sums = np.append(0, np.cumsum(gaps * ~closed))
    anchors: Array = sums / sums[-1] * mesh.anchors[-1]
    try:
        restated(mesh.problem, anchors)
    except ValueError:  # exact targets that differ, however little, cannot share a time
        return None
    return anchors
