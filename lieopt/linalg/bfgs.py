"""BFGS from many starts in step with each other (Nocedal and Wright, algorithm 6.1)."""

from collections.abc import Callable, Iterable

import numpy as np

from lieopt import _core
from lieopt.support.arrays import Array, norm

_ARMIJO = 1e-4  # the share of the slope that a step must gain; Nocedal and Wright, (3.4)
_SHRINK, _GROW = (0.1, 0.5), 3.0  # the factors on a step's length, after it is refused or taken


def descend_each(
    function: Callable[[Array], tuple[Array, Array, Array]],
    y: Array,
    inverses: Array,
    radius: float,
    tol: float,
    steps: Iterable[int],
) -> tuple[Array, Array]:
    """Descend from each row of `y`, and return where each has come to, with its label there.

    A step is no longer than `radius`. One that is refused is tried shorter in the next call.

    Args:
        function: Gives the rows' values, their gradients, and a number as a label for each.
        inverses: An estimate of each row's inverse Hessian, which is updated in place.
        tol: The descent ends once no row's step promises to gain more, or the `steps` run out.
    """
    (value, gradient, label), length = function(y), np.ones(len(y))
    step = change = 0 * y
    for _ in steps:
        way = _core.update_inverses(inverses, step, change, gradient)
        if not ((slope := np.vecdot(gradient, way)) < -tol).any():
            break
        length = np.minimum(length, radius / np.maximum(norm(way), radius))
        step, slope = length[:, None] * way, length * slope
        new_value, new_gradient, new_label = function(y + step)
        taken = (rise := new_value - value) <= _ARMIJO * slope
        (change := new_gradient - gradient)[~taken] = step[~taken] = 0
        y, gradient = y + step, gradient + change
        value, label = np.where(taken, new_value, value), np.where(taken, new_label, label)
        vertex = slope / np.where(taken, -1.0, 2 * (slope - rise))
        length *= np.where(taken, _GROW, np.fmin(np.fmax(vertex, _SHRINK[0]), _SHRINK[1]))
    return y, label
