"""The scales on which a user's functions vary, so that their differences suit any unit.

A difference takes the steps `STENCIL` times such a scale. Its error shows in the fifth difference
of six equally spaced values: that is rounding where the step is too short, and truncation where
it is too long. Moré and Wild (2011) estimate a function's noise from the same table.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from lieopt.groups.base import LieGroup, translations
from lieopt.problems.lagrangians import Lagrangian, magnitudes
from lieopt.support.arrays import Array, largest
from lieopt.support.differences import STENCIL

_TABLE = STENCIL[0] * np.arange(-2, 4)  # with the centre, so that no narrow peak there is missed
_RATIO = 8.0  # between the scales that are tried; the best of them loses less than a digit
_RUNGS = _RATIO ** np.arange(-14, 20)  # in units; the first step is the rounding of one
_FINE = 1e-10  # a fifth difference over the first, at which a slope is good to about 1e-12
_TRUSTED = 1e-3  # the same, above which the values show noise or a kink and no slope
_SLACK = 64.0  # by which a scale may be worse than the best, before it is worth another run
_JETS = 16  # at which a Lagrangian's scales are judged
_NEAR = 2.0**-10  # of the distance from the origin, which is the least that counts as a length

_Differences = tuple[float, float, float]


def units_of(
    group: LieGroup, elements: Array, travel: Array | float = 0.0, otherwise: float = 1.0
) -> Array:
    """For each coordinate a radian, or about the extent of the elements and their `travel`.

    If they rest at the origin, the length is `otherwise`.
    """
    moves = translations(group)
    places = group.vee(elements) * moves
    length = max(largest(places - places[0]), _NEAR * largest(places), largest(travel * moves))
    # Few distinct lengths mean few compilations of a call with its steps.
    return np.where(
        moves, _RATIO ** np.round(np.emath.logn(_RATIO, length or otherwise or 1.0)), 1.0
    )


class Axis(NamedTuple):
    """A coordinate of a function.

    Attributes:
        unit: A guess of its scale, which stays where the function shows none.
        used: The scale that is in use.
        angle: Whether a step must stay well below a radian.
        convex: Whether the function is known to vary, so that equal values mean too short a step.
    """

    unit: float
    used: float
    angle: bool = False
    convex: bool = False


def fitting_scales(moved: Callable[[Array], Array], axes: Iterable[Axis]) -> Array:
    """For each axis, the scale in use if that serves, and otherwise the best.

    `moved` takes displacements `(k, size)`, and gives the values at some samples, `(k, …)`.
    """
    axes = list(axes)
    pairs = zip(axes, np.eye(len(axes)), strict=True)
    with np.errstate(all="ignore"):  # a step may reach where the function is infinite
        return np.array([_scale(partial(_differences, moved, way), axis) for axis, way in pairs])


def _differences(moved: Callable[[Array], Array], way: Array, scale: float) -> _Differences:
    """The largest fifth difference, the largest first one, and the values' rounding."""
    values = moved(np.outer(scale * _TABLE, way))
    rounding = largest(np.spacing(values))
    return largest(np.diff(values, 5, 0)) + rounding, largest(np.diff(values, 1, 0)), rounding


def _scale(differences: Callable[[float], _Differences], axis: Axis) -> float:
    error, rise, rounding = differences(axis.used)
    usual = 1 / _SLACK <= axis.used / axis.unit <= _SLACK
    if error <= _FINE * rise or (usual and rise <= _SLACK * rounding and not axis.convex):
        return axis.used
    best, least = _best(differences, axis)
    kept = error <= _SLACK * least * rise if least < _TRUSTED else usual or not rise
    return axis.used if kept else best


def _best(differences: Callable[[float], _Differences], axis: Axis) -> tuple[float, float]:
    """The first minimum of the relative error, from below. Longer steps could hide a ripple."""
    best, least, noise, before = axis.unit, _TRUSTED, 0.0, 0.0
    for rung in _RUNGS:
        error, rise, _ = differences(rung * axis.unit)
        # The first rise that survives rounding is of the size of that rounding.
        noise, before = max(error, noise, 0.0 if before else rise), rise
        if noise < least * rise:
            best, least = rung * axis.unit, noise / rise
        elif least < _TRUSTED:
            break
        # Far above the unit the function may not be defined, so only a need leads there.
        needed = _FINE / _SLACK < least < _TRUSTED or (axis.convex and least == _TRUSTED)
        if rung >= _RATIO and (axis.angle or not needed):
            break
    return best, least


class Rescaled(Lagrangian):
    """Another Lagrangian, whose coordinates each have a scale of their own in its differences."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.order = lagrangian, lagrangian.order
        self._sizes = self._scales = np.empty(0)
        for name in "gradient", "hessian", "convex_hessian":
            if getattr(type(lagrangian), name) is not getattr(Lagrangian, name):
                setattr(self, name, getattr(lagrangian, name))

    def __call__(self, jet: Array) -> Array:
        return self.lagrangian(jet)

    def _displaced(self, jet: Array) -> tuple[Callable[[Array], Array], Array]:
        rows = jet.reshape(-1, *jet.shape[-2:])
        sizes, old = abs(rows).max(0), self._sizes
        if not old.size or (np.maximum(sizes, old) > _RATIO * np.minimum(sizes, old)).any():
            self._sizes, self._scales = sizes, self._fitted(rows[:: math.ceil(len(rows) / _JETS)])
        scale, shape = self._scales, (-1, *[1] * (jet.ndim - 2), *sizes.shape)
        return lambda moves: self(jet + moves.reshape(shape) * scale), scale

    def _fitted(self, rows: Array) -> Array:
        units = magnitudes(rows)
        used = self._scales if self._scales.size else units
        top = np.arange(units.size) >= units.size - units.shape[1]
        axes = map(Axis, units.ravel(), used.ravel(), repeat(False), top)
        scales = fitting_scales(lambda steps: self(rows + steps.reshape(-1, 1, *units.shape)), axes)
        return scales.reshape(units.shape)
