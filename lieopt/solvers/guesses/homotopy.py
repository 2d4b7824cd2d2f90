"""Easier problems, whose minima lead step by step to that of a hard one."""

import math
from dataclasses import replace

import numpy as np

from lieopt.problems.lagrangians import Covariant, covariant_energy
from lieopt.problems.problem import GroupProblem, Problem, without_inequalities
from lieopt.support.arrays import Array, largest
from lieopt.transcription.scales import smoothing_ratio

_RATIOS = (0.1, 1.0, 10.0)  # the smoothing ratios of the easier problems, on the way to a huge σ
_MILD = 50  # a ratio of inertias below which Newton's method needs no easier problem
_STRIDE = 10**0.5  # the added inertia's ratio between problems; 10 ends in far higher minima


def easier_problems(problem: GroupProblem, steps: Array) -> list[Problem]:
    """The problems to solve first, easiest first; maybe none. `steps` join the points."""
    easier = _rounder(problem, steps) or _firmer(problem)
    if not problem.inequalities or problem.dynamics.underactuated:
        return easier
    # A chain of geodesics has no acceleration, from which a barrier could take its scales.
    return [without_inequalities(each) for each in easier or [problem.source]]


def _firmer(problem: GroupProblem) -> list[Problem]:
    """Problems with firmer targets, for a curve with a free start and a huge σ.

    Such a curve must slide along a narrow valley of geodesics. Firmer targets carry it most of the
    way while the valley is still wide.
    """
    if (
        problem.dynamics.initial is not None
        or (given := smoothing_ratio(problem)) < 3 * _RATIOS[-1]
    ):
        return []
    source = problem.source
    return [replace(source, sigma=source.sigma * ratio / given) for ratio in _RATIOS]


def _rounder(problem: GroupProblem, steps: Array) -> list[Problem]:
    """Problems with added rotational inertia, which shrinks from each to the next.

    Where turning is far cheaper than some other motion, the first steps would otherwise tumble the
    body wildly. So it starts with its largest inertia added about every axis.
    """
    lagrangian, dynamics = problem.energy.lagrangian, problem.dynamics
    if not isinstance(lagrangian, Covariant) or dynamics.controls is not None:
        return []
    angular = dynamics.units(0.0)
    units = dynamics.units(largest(steps * (1 - angular)))
    heaviest = np.linalg.eigvalsh(units[:, None] * lagrangian.metric * units)[-1]
    mobility = np.linalg.eigvalsh(angular[:, None] * np.linalg.inv(lagrangian.metric) * angular)[-1]
    if (ratio := heaviest * mobility) < _MILD:
        return []
    count = 1 + round(math.log(ratio, _STRIDE))
    structure = -dynamics.group.structure_constants  # the amplitudes are those of the inverse
    metrics = [lagrangian.metric + np.diag(angular * heaviest / _STRIDE**k) for k in range(count)]
    return [
        replace(problem.source, lagrangian=covariant_energy(problem.order, metric, structure))
        for metric in metrics
    ]
