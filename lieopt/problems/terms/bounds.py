"""Limits on the amplitudes."""

from typing import Any

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples
from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import require


class Bounds(Inequality):
    """The inequalities low ≤ u and u ≤ high, for the finite entries of `limits`, `(m, 2)`."""

    use_point, depth, convex = False, 1, True

    def __init__(self, limits: Array) -> None:
        self.limits = limits
        amplitudes, sides = np.nonzero(np.isfinite(limits))
        signs = 2.0 * sides - 1
        self.normals = signs[:, None] * np.eye(len(limits))[amplitudes]
        self.offsets = signs * limits[amplitudes, sides]
        self.touches_rest = not self.offsets.all()

    def __call__(self, at: Samples) -> Array:
        return np.asarray(at.jet[:, 0] @ self.normals.T - self.offsets)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        m = len(self.limits)
        return np.broadcast_to(self.normals, (*weights.shape, m)), np.zeros((len(weights), m, m))

    def clip(self, amplitudes: Array) -> Array:
        return np.asarray(np.clip(amplitudes, *self.limits.T))

    def __str__(self) -> str:
        return "the bounds"


def bound_terms(limits: Array | None) -> list[Bounds]:
    return [] if limits is None or np.isinf(limits).all() else [Bounds(limits)]


def as_bounds(value: Any, m: int, start: object, end: object) -> Array:
    """Checked bounds `(m, 2)`, which must admit `start` and `end`. `None` stands for no limit."""
    entries = np.array(value, object)
    if entries.shape != (m, 2):
        raise ValueError(
            f"bounds must be one (low, high) per control, {(m, 2)}; got shape {entries.shape}"
        )
    missing = np.array([entry is None for entry in entries.flat]).reshape(m, 2)
    bounds = np.where(missing, [-np.inf, np.inf], entries).astype(float)
    require("bounds", bounds[:, 0] < bounds[:, 1], "(low, high) with low < high", bounds)
    for name, fixed in (("start", start), ("end", end)):
        if isinstance(fixed, np.ndarray):
            admits = (bounds[:, 0] <= fixed) & (fixed <= bounds[:, 1])
            require("bounds", admits, f"wide enough to admit the {name}, {fixed}", bounds)
    return frozen(bounds)
