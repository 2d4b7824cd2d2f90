"""BFGS from many starts in step with each other (Nocedal and Wright, algorithm 6.1)."""

from collections.abc import Callable, Iterable

import numpy as np

from lieopt import _core
from lieopt.support.arrays import Array, norm

_ARMIJO = 1e-4  # the share of the slope that a step must gain; Nocedal and Wright, (3.4)
_SHRINK, _GROW = (0.1, 0.5), 3.0  # the factors on a step's length, after it is refused or taken


def descend_each(
    function: Callable[[Array], tuple[Array, ...]],
    y: Array,
    inverses: Array,
    radius: float,
    tol: float,
    steps: Iterable[int],
) -> Array:
    """Descend from each row of `y` for at most the `steps`, and return where each has come to.

    A step is no longer than `radius`. One that is refused is tried shorter in the next call.

    Args:
        function: Its first two results are the rows' values and gradients.
        inverses: An estimate of each row's inverse Hessian, which is updated in place.
        tol: The descent ends once no row's step promises to gain more than this.
    """
    (value, gradient, *_), length = function(y), np.ones(len(y))
    step = change = 0 * y
    for _ in steps:
        way = _core.update_inverses(inverses, step, change, gradient)
        if not ((slope := np.vecdot(gradient, way)) < -tol).any():
            break
        length = np.minimum(length, radius / np.maximum(norm(way), radius))
        step, slope = length[:, None] * way, length * slope
        new_value, new_gradient = function(y + step)[:2]
        taken = (rise := new_value - value) <= _ARMIJO * slope
        change = np.where(taken[:, None], new_gradient - gradient, 0.0)
        y, value = y + taken[:, None] * step, np.where(taken, new_value, value)
        gradient = gradient + change
        vertex = slope / np.where(taken, -1.0, 2 * (slope - rise))
        length *= np.where(taken, _GROW, np.fmin(np.fmax(vertex, _SHRINK[0]), _SHRINK[1]))
    return y
