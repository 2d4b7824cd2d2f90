"""Numerical derivatives, the default for parts that a user supplies without their own."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lieopt.support.arrays import EPS, Array

_SIXTH_ORDER = {-3: -1 / 60, -2: 9 / 60, -1: -45 / 60, 1: 45 / 60, 2: -9 / 60, 3: 1 / 60}
_STEP = 2.0**-7  # balances a sixth-order truncation error against rounding
_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0])
STENCIL = 2.0**-10 * _OFFSETS  # the same for one of fourth order

_ROUGH_STEP = 2.0**-17  # and for one of second order, which is then good to 1e-10
_ROUGH_BEND = 2.0**-13  # the same for a second derivative, which is good to 1e-7

# The ladder of steps, for a function of unknown scale
_RATIO, _RUNGS = 8.0, 14  # the last step is 1e-14
_AGREED = 1e-6  # two rungs that differ by this leave the finer one 4,000 times nearer
_SHARE = 1e-3  # of the steepest sample's slope, below which another's needs fewer digits
_TRUSTED = 1e-2  # after an error below this, a rising one is rounding
_FLAT = 0.1  # the error imputed to equal values, which may be true or all that rounding has left


def slope(function: Callable[[float], Array]) -> Array:
    """The derivative at 0 of a function that varies on a scale of 1, to about 1e-12."""
    return np.asarray(sum(w * function(k * _STEP) for k, w in _SIXTH_ORDER.items()) / _STEP)


def stencil_slope(values: Array, step: Array | float = STENCIL[0]) -> Array:
    """The derivative at 0, from a function's `values` at `STENCIL`, on the first axis."""
    return np.asarray((8 * (values[0] - values[1]) - (values[2] - values[3])) / (12 * step))


def jacobian(function: Callable[[Array], Array], size: int) -> Array:
    """The first derivatives at 0, on a new last axis.

    `function` takes a stack of displacements, `(k, size)`, and returns `(k, ...)`.
    """
    axes = np.eye(size)
    return np.moveaxis(slope(lambda step: function(step * axes)), 0, -1)


def hessian(function: Callable[[Array], Array], size: int, step: float = _STEP / 2) -> Array:
    """The second derivatives at 0, on two new last axes, to about 1e-9."""
    centre, directions = function(np.zeros((1, size))), _pairs(size)[2]
    rises = np.array([function(step * offset * directions) - centre for offset in _OFFSETS])
    return _polarised(stencil_hessian(rises, step), size)


def _polarised(bends: Array, size: int) -> Array:
    """The Hessian, from the second derivatives along the directions of `_pairs`."""
    first, second, _ = _pairs(size)
    pure = bends[first == second]
    entries = np.empty((size, size, *bends.shape[1:]))
    entries[first, second] = entries[second, first] = (bends - pure[first] - pure[second]) / 2
    entries[range(size), range(size)] = pure
    return np.moveaxis(entries, (0, 1), (-2, -1))


def rough_derivatives(
    moved: Callable[[Array, Array], Array], size: int, weights: Array
) -> tuple[Array, Array]:
    """As `adaptive_derivatives`, but by central differences of one fixed step."""
    steps, rows = _ROUGH_STEP * np.eye(size), np.arange(len(weights))
    values = moved(rows, np.concatenate([steps, -steps]))
    slopes = np.moveaxis(values[:size] - values[size:], 0, -1) / (2 * _ROUGH_STEP)
    if not weights.any():
        return slopes, np.broadcast_to(0.0, (len(weights), size, size))
    steps = _ROUGH_BEND * _pairs(size)[2]
    values = np.vecdot(moved(rows, np.concatenate([0 * steps[:1], steps, -steps])), weights)
    ahead, behind = np.split(values[1:] - values[0], 2)
    return slopes, np.nan_to_num(
        _polarised((ahead + behind) / _ROUGH_BEND**2, size), False, 0, 0, 0
    )


def adaptive_derivatives(
    moved: Callable[[Array, Array], Array], size: int, weights: Array
) -> tuple[Array, Array]:
    """Each sample's Jacobian, and the Hessian of its dot product with `weights`, `(q, e)`.

    `moved` takes sample numbers `(q,)` and displacements `(k, size)`, and returns `(k, q, e)`.
    Each sample descends a ladder of steps until two rungs agree, or rounding takes over. So a
    narrow peak, a kink nearby, or a wall of infinities gets a step that fits beside it. Where no
    step does, the Jacobian is NaN.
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
    """The second derivative at 0, from a function's `rises` from there to `STENCIL`."""
    return np.asarray((16 * (rises[0] + rises[1]) - (rises[2] + rises[3])) / (12 * step**2))


@cache
def _pairs(size: int) -> tuple[Array, Array, Array]:
    """The entries on and above the diagonal, and a direction for each."""
    first, second = np.triu_indices(size)
    return first, second, np.maximum(np.eye(size)[first], np.eye(size)[second])
