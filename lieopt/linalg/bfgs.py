"""BFGS from many starts in step with each other (Nocedal and Wright, algorithm 6.1)."""

from collections.abc import Callable

import numpy as np

from lieopt.support.arrays import Array, norm

_ARMIJO, _CURVED = 1e-4, 1e-8  # Armijo's share of the slope; the least cosine for an update
_SHRINK, _GROW = (0.1, 0.5), 3.0  # the factors on a step's length, after it is refused or taken


def descend_each(
    function: Callable[[Array], tuple[Array, Array]],
    y: Array,
    radius: float,
    tol: float,
    most: int,
) -> Array:
    """Descend from each row of `y`, and return where each has come to. `most` limits the steps.

    `function` gives the rows' values and gradients. Its Hessian should mostly be near the identity.
    A step is no longer than `radius`; one that is refused is tried shorter in the next call.
    """
    (value, gradient), length = function(y), np.ones(len(y))
    inverse = np.tile(np.eye(y.shape[1]), (len(y), 1, 1))
    for _ in range(most):
        way = -(inverse @ gradient[..., None])[..., 0]
        if (np.maximum(-np.vecdot(gradient, way), np.vecdot(gradient, gradient) / 10) < tol).all():
            break
        length = np.minimum(length, radius / np.maximum(norm(way), radius))
        step = length[:, None] * way
        new_value, new_gradient = function(y + step)
        slope, rise = np.vecdot(gradient, step), new_value - value
        taken = rise <= _ARMIJO * slope
        _update(inverse, step, taken[:, None] * (new_gradient - gradient))
        y, value = y + taken[:, None] * step, np.where(taken, new_value, value)
        gradient = np.where(taken[:, None], new_gradient, gradient)
        vertex = slope / np.where(taken, -1.0, 2 * (slope - rise))
        length *= np.where(taken, _GROW, vertex.clip(*_SHRINK))
    return y


def _update(inverse: Array, step: Array, change: Array) -> None:
    """The BFGS update (6.17), where the gradient's `change` shows a positive curvature."""
    curvature = np.vecdot(step, change)
    rho = 1 / np.where(curvature > _CURVED * norm(step) * norm(change), curvature, np.inf)[:, None]
    image = (inverse @ change[..., None])[..., 0]
    other = rho * (step * (1 + rho * np.vecdot(change, image)[:, None]) / 2 - image)
    inverse += np.stack([step, other], 2) @ np.stack([other, step], 1)
