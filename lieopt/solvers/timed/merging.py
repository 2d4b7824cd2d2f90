"""Merging free times that run together, since an interval cannot shrink to 0 within a solve."""

import numpy as np

from lieopt.problems.retiming import restated
from lieopt.problems.terms.base import variances
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, norm

_SHORT = 0.03  # the length, over its longer neighbour's, below which an interval may be closed
_UNSEEN = 3e-3  # a motion, over the misses at its ends, whose removal changes their cost by 1e-5
_EQUAL = 1e-7  # of the largest motion in an interval; a path that moves less stands still


def merged(solution: Solution) -> Array | None:
    """The anchors, with those intervals closed in which the path is all but still; or `None`."""
    mesh, times = solution.path.mesh, solution.problem.times
    lengths = np.diff(mesh.anchors)
    steps = mesh.basis.means @ solution.path.coefficients
    motions = norm(np.add.reduceat(steps, mesh.breaks.searchsorted(mesh.anchors[:-1])))
    misses = np.zeros(len(mesh.anchors))
    targets = mesh.problem.residuals[0]
    is_unseen = np.asarray(np.isinf(variances(targets.sigma, len(targets.times))).all(1))
    distances = np.where(mesh.problem.per_target(is_unseen), np.inf, solution.distances)
    np.maximum.at(misses, mesh.problem.anchors.searchsorted(times), distances)
    closed = lengths < _SHORT * np.maximum(np.append(lengths[1:], 0), np.append(0, lengths[:-1]))
    closed &= motions <= _UNSEEN * (misses[1:] + misses[:-1]) + _EQUAL * motions.max()
    closed[0] &= times[0] == 0  # a given start is no target
    if not closed.any():
        return None
    sums = np.append(0, np.cumsum(lengths * ~closed))
    anchors: Array = sums / sums[-1] * mesh.anchors[-1]
    try:
        restated(mesh.problem, anchors)
    except ValueError:  # exact targets that differ, however little, cannot share a time
        return None
    return anchors
