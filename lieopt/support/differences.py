"""Numerical derivatives, the default for parts that a user supplies without their own."""

from collections.abc import Callable

import numpy as np

from lieopt.support.arrays import Array

_OFFSETS = (-3, -2, -1, 1, 2, 3)
_WEIGHTS = (-1 / 60, 9 / 60, -45 / 60, 45 / 60, -9 / 60, 1 / 60)
_STEP = 2.0**-7  # balances a sixth-order truncation error against rounding
STENCIL = 2.0**-10 * np.array([1, -1, 2, -2])  # the same for one of fourth order


def slope(function: Callable[[float], Array]) -> Array:
    """The derivative at 0 of a function that varies on a scale of 1, to about 1e-12."""
    terms = (w * function(k * _STEP) for k, w in zip(_OFFSETS, _WEIGHTS, strict=True))
    return np.asarray(sum(terms) / _STEP)


def stencil_slope(values: Array) -> Array:
    """The derivative at 0, from a function's `values` at `STENCIL`, on the first axis.

    It is of fourth order, and suits a function that is called once, on a stack.
    """
    return np.asarray((8 * (values[0] - values[1]) - (values[2] - values[3])) / (12 * STENCIL[0]))


def jacobian(function: Callable[[Array], Array], size: int) -> Array:
    """The first derivatives at 0, on a new last axis.

    `function` takes a stack of displacements, `(k, size)`, and returns `(k, ...)`.
    """
    axes = np.eye(size)
    return np.moveaxis(slope(lambda step: function(step * axes)), 0, -1)


def hessian(function: Callable[[Array], Array], size: int) -> Array:
    """The second derivatives at 0, on two new last axes, to about 1e-9."""
    axes = np.eye(size)
    centre = function(np.zeros((1, size)))

    def bend(directions: Array) -> Array:
        near, far = (
            function(step * directions) + function(-step * directions) - 2 * centre
            for step in (_STEP / 2, _STEP)
        )
        return np.asarray((16 * near - far) / (3 * _STEP**2))

    pure = bend(axes)
    mixed = np.stack([(bend(axes + axes[a]) - pure - pure[a]) / 2 for a in range(size)])
    return np.moveaxis(mixed, (0, 1), (-2, -1))
