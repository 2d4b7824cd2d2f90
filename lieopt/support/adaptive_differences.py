"""Numerical derivatives of functions whose scale is unknown, and differs from place to place."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lieopt.support.arrays import EPS, Array

_FIRST_STEP, _RATIO, _RUNGS = 2.0**-7, 8.0, 14  # the last step is 1e-14
_AGREED = 1e-6  # two rungs that differ by this leave the finer one 4,000 times nearer
_SHARE = 1e-3  # of the steepest sample's slope, below which another's needs fewer digits
_TRUSTED = 1e-2  # after an error below this, a rising one is rounding
_FLAT = 0.1  # the error imputed to equal values, which may be true or all that rounding has left
_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0])

Moved = Callable[[Array, Array], Array]
"""From sample numbers `(q,)` and displacements `(k, size)` to the values `(k, q)`."""


def adaptive_derivatives(moved: Moved, count: int, size: int) -> tuple[Array, Array]:
    """The gradient `(count, size)` and Hessian of each sample; NaN where no step gives any.

    Each sample descends a ladder of steps until two rungs agree, or rounding takes over. So a
    narrow peak, a kink nearby, or a wall of infinities gets a step that fits beside it.
    """
    rows, steps, errors = np.arange(count), np.zeros(count), np.full(count, np.inf)
    centre = moved(rows, np.zeros((1, size)))[0]
    best, last = np.full((2, 2, size, count), np.nan)
    for rung in range(_RUNGS):
        step = _FIRST_STEP / _RATIO**rung
        axial = (step * _OFFSETS[:, None, None] * np.eye(size)).reshape(-1, size)
        rises = moved(rows, axial).reshape(4, size, -1) - centre[rows]
        slopes = (8 * (rises[0] - rises[1]) - (rises[2] - rises[3])) / (12 * step)
        bends = (16 * (rises[0] + rises[1]) - (rises[2] + rises[3])) / (12 * step**2)
        found = np.array([slopes, bends])
        sizes = (abs(slopes) + step * abs(bends)).max(0)
        change = (abs(slopes - last[0]) + step * abs(bends - last[1])).max(0)
        steepest = np.nan_to_num(abs(best[0]), posinf=0.0).max()
        error = (change + EPS * abs(centre[rows]) / step) / (sizes + _SHARE * steepest + 1e-300)
        flat = ~rises.any((0, 1))
        error = np.where(flat, _FLAT, np.nan_to_num(error, nan=np.inf, posinf=np.inf))
        better = error < errors[rows]
        kept = rows[better]
        best[..., kept], steps[kept], errors[kept] = found[..., better], step, error[better]
        going = ~flat & (error > _AGREED) & (better | (errors[rows] > _TRUSTED))
        if not len(rows := rows[going]):
            break
        last = found[..., going]
    return best[0].T, _hessians(moved, centre, best[1], steps)


def _hessians(moved: Moved, centre: Array, diagonals: Array, steps: Array) -> Array:
    """The whole Hessians, by second differences along sums of two axes."""
    size = len(diagonals)
    hessians = diagonals.T[..., None] * np.eye(size)
    first, second, directions = _pairs(size)
    for step in np.unique(steps[steps > 0]) if size > 1 else ():
        rows = np.flatnonzero(steps == step)
        values = moved(rows, step * np.concatenate([directions, -directions])) - centre[rows]
        both = (values[: len(first)] + values[len(first) :]) / step**2
        mixed = (both - diagonals[first][:, rows] - diagonals[second][:, rows]) / 2
        mixed = np.where(np.isfinite(mixed), mixed, 0.0).T
        hessians[rows[:, None], first, second] = hessians[rows[:, None], second, first] = mixed
    return np.asarray(hessians)


@cache
def _pairs(size: int) -> tuple[Array, Array, Array]:
    first, second = np.triu_indices(size, 1)
    return first, second, np.eye(size)[first] + np.eye(size)[second]
