"""Easier problems, whose minima lead step by step to that of a hard one."""

import math
from dataclasses import replace

import numpy as np

from lieopt.problems.lagrangians import Covariant, covariant_energy
from lieopt.problems.problem import GroupProblem, Problem, without_inequalities
from lieopt.support.arrays import Array, largest
from lieopt.transcription.scales import smoothing_ratio

_RATIOS = (0.1, 1.0, 10.0)  # of smoothing, on the way to a huge σ
_MILD = 50  # a ratio of inertias that Newton's method takes in one stride
_STRIDE = 10**0.5  # by which the added inertia falls; steps of 10 end in far higher minima


def easier_problems(problem: GroupProblem, steps: Array) -> list[Problem]:
    """The easiest first; none if `problem` is easy. `steps` lead from point to point."""
    easier = _rounder(problem, steps) or _firmer(problem)
    if not problem.inequalities or problem.dynamics.underactuated:
        return easier
    # A chain of geodesics has no acceleration, from which a barrier could take its scales.
    return [without_inequalities(each) for each in easier or [problem.source]]


def _firmer(problem: GroupProblem) -> list[Problem]:
    """Under a huge σ, a free curve must slide along a narrow valley of geodesics.

    Firmer targets carry it most of the way while the valley is still wide.
    """
    if (
        problem.dynamics.initial is not None
        or (given := smoothing_ratio(problem)) < 3 * _RATIOS[-1]
    ):
        return []
    source = problem.source
    return [replace(source, sigma=source.sigma * ratio / given) for ratio in _RATIOS]


def _rounder(problem: GroupProblem, steps: Array) -> list[Problem]:
    """Where turning is far cheaper than some other motion, the first steps tumble the body wildly.

    So it starts with as much inertia about every axis, and sheds that in steps.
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
