"""Numerical derivatives, the default for parts that a user supplies without their own."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lieopt.support.arrays import EPS, Array

_SIXTH_ORDER = {-3: -1 / 60, -2: 9 / 60, -1: -45 / 60, 1: 45 / 60, 2: -9 / 60, 3: 1 / 60}
_STEP = 2.0**-7  # balances a sixth-order truncation error against rounding
_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0])
STENCIL = 2.0**-10 * _OFFSETS  # the steps that strike this balance for a fourth-order difference

_ROUGH_STEP = 2.0**-17  # the step of a second-order first derivative, which is good to 1e-10
_ROUGH_HESSIAN_STEP = 2.0**-13  # the step of a second derivative, which is good to 1e-7

# A function of unknown scale is differenced with a decreasing sequence of steps.
_RATIO, _RUNGS = 8.0, 14  # the ratio and the number of the steps; the last is 1e-14
_AGREED = 1e-6  # if two steps' results agree to this, the finer one's error is 4,000 times smaller
_SHARE = 1e-3  # a slope below this fraction of the steepest sample's needs fewer digits
_TRUSTED = 1e-2  # once the error has been below this, any rise in it is due to rounding
_FLAT = 0.1  # the error assigned to equal values, which may be truly flat or only rounded alike


def slope(function: Callable[[float], Array]) -> Array:
    """The derivative at 0 of a function that varies on a scale of 1, to about 1e-12."""
    return np.asarray(sum(w * function(k * _STEP) for k, w in _SIXTH_ORDER.items()) / _STEP)


def stencil_slope(values: Array, step: Array | float = STENCIL[0]) -> Array:
    """The derivative at 0, from a function's `values` at `STENCIL`, on the first axis."""
    return np.asarray((8 * (values[0] - values[1]) - (values[2] - values[3])) / (12 * step))


def jacobian(function: Callable[[Array], Array], size: int) -> Array:
    """The Jacobian at 0 by central differences, with the coordinates on a new last axis.

    `function` takes a stack of displacements, `(k, size)`, and returns `(k, ...)`.
    """
    axes = np.eye(size)
    return np.moveaxis(slope(lambda step: function(step * axes)), 0, -1)


def hessian(function: Callable[[Array], Array], size: int, step: float = _STEP / 2) -> Array:
    """The second derivatives at 0, on two new last axes, to about 1e-9."""
    centre, directions = function(np.zeros((1, size))), _pairs(size)[2]
    rises = np.array([function(step * offset * directions) - centre for offset in _OFFSETS])
    return _polarised(stencil_hessian(rises, step), size)


def _polarised(curvatures: Array, size: int) -> Array:
    """The Hessian, from the second derivatives along the directions of `_pairs`."""
    first, second, _ = _pairs(size)
    pure = curvatures[first == second]
    entries = np.empty((size, size, *curvatures.shape[1:]))
    entries[first, second] = entries[second, first] = (curvatures - pure[first] - pure[second]) / 2
    entries[range(size), range(size)] = pure
    return np.moveaxis(entries, (0, 1), (-2, -1))


def rough_derivatives(
    moved: Callable[[Array, Array], Array], size: int, weights: Array
) -> tuple[Array, Array]:
    """Each sample's Jacobian and weighted Hessian, by central differences with fixed steps.

    The arguments and the results are those of `adaptive_derivatives`.
    """
    steps, rows = _ROUGH_STEP * np.eye(size), np.arange(len(weights))
    values = moved(rows, np.concatenate([steps, -steps]))
    slopes = np.moveaxis(values[:size] - values[size:], 0, -1) / (2 * _ROUGH_STEP)
    if not weights.any():
        return slopes, np.broadcast_to(0.0, (len(weights), size, size))
    steps = _ROUGH_HESSIAN_STEP * _pairs(size)[2]
    values = np.vecdot(moved(rows, np.concatenate([0 * steps[:1], steps, -steps])), weights)
    ahead, behind = np.split(values[1:] - values[0], 2)
    return slopes, np.nan_to_num(
        _polarised((ahead + behind) / _ROUGH_HESSIAN_STEP**2, size), False, 0, 0, 0
    )


def adaptive_derivatives(
    moved: Callable[[Array, Array], Array], size: int, weights: Array
) -> tuple[Array, Array]:
    """Each sample's Jacobian, and the Hessian of its dot product with `weights`, `(q, e)`.

    `moved` takes sample numbers `(q,)` and displacements `(k, size)`, and returns `(k, q, e)`.
    For each sample the step shrinks until two successive results agree, or rounding takes over. So
    the step is short enough to avoid a narrow peak, a kink or a region of infinite values nearby.
    Where no step is, the Jacobian is NaN.
    """
    count = len(weights)
    rows, steps, errors = np.arange(count), np.zeros(count), np.full(count, np.inf)
    centre = moved(rows, np.zeros((1, size)))[0]
    best = np.full((size, *weights.shape), np.nan)
    last = np.array([best, best])
    for step in _STEP / _RATIO ** np.arange(_RUNGS):
        axial = (step * _OFFSETS[:, None, None] * np.eye(size)).reshape(-1, size)
        rises = moved(rows, axial).reshape(4, size, len(rows), -1) - centre[rows]
        found = np.array([stencil_slope(rises, step), step * stencil_hessian(rises, step)])
        change = abs(found - last).sum(0).max((0, 2)) + EPS * abs(centre[rows]).max(1) / step
        steepest = np.nan_to_num(abs(best), posinf=0.0).max()
        error = change / (abs(found).sum(0).max((0, 2)) + _SHARE * steepest + 1e-300)
        flat = ~rises.any((0, 1, 3))
        error = np.where(flat, _FLAT, np.nan_to_num(error, nan=np.inf, posinf=np.inf))
        better = error < errors[rows]
        best[:, rows[better]] = found[0][:, better]
        steps[rows[better]] = step * ~flat[better]
        errors[rows[better]] = error[better]
        going = ~flat & (error > _AGREED) & (better | (errors[rows] > _TRUSTED))
        if not len(rows := rows[going]):
            break
        last = found[:, :, going] / [[[[1.0]]], [[[_RATIO]]]]
    hessians = np.zeros((count, size, size))
    steps *= weights.any(1)
    for step in np.unique(steps[steps > 0]):
        rows = np.flatnonzero(steps == step)

        def weighted(moves: Array, rows: Array = rows) -> Array:
            return np.asarray(np.vecdot(moved(rows, moves), weights[rows]))

        hessians[rows] = np.nan_to_num(hessian(weighted, size, step), posinf=0.0, neginf=0.0)
    return np.moveaxis(best, 0, -1), hessians


def stencil_hessian(rises: Array, step: Array | float) -> Array:
    """The second derivative at 0, from the `rises` f(s) − f(0) at the steps s of `STENCIL`."""
    return np.asarray((16 * (rises[0] + rises[1]) - (rises[2] + rises[3])) / (12 * step**2))


@cache
def _pairs(size: int) -> tuple[Array, Array, Array]:
    """The indices i ≤ j of a Hessian's entries, and for each the direction eᵢ + eⱼ, or eᵢ alone."""
    first, second = np.triu_indices(size)
    return first, second, np.maximum(np.eye(size)[first], np.eye(size)[second])
