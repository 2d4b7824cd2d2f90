"""The scales on which a user's functions vary, so that their differences suit any unit.

A difference takes the steps `STENCIL` times the scale. Its error shows in the fifth difference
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

# Each table includes the centre, so no narrow peak there is missed. Rounded values can lie on a
# polynomial by chance, but hardly at two spacings that share no period with each other or with 2.
_TABLES = STENCIL[0] * np.outer(np.arange(-2, 4), [np.pi / 3, np.e / 4])
_RATIO = 8.0  # between the scales that are tried; the best of them loses less than a digit
# The scales tried, in units; the first one's step is a unit's rounding.
_RUNGS = _RATIO ** np.arange(-14, 24)
_FINE = 1e-10  # the ratio of fifth to first difference at which a slope is good to about 1e-12
_TRUSTED = 1e-3  # above this ratio of fifth to first difference, the values show noise or a kink
_SLACK = 64.0  # the factor by which a scale may be worse than the best without causing a rerun
_JETS = 16  # the most jets at which a Lagrangian's scales are judged
_NEAR = 2.0**-10  # the least length scale, as a share of the distance from the origin

_Differences = tuple[float, float, float]


def units_of(
    group: LieGroup, elements: Array, travel: Array | float = 0.0, otherwise: float = 1.0
) -> Array:
    """Each coordinate's unit: a radian, or about the extent of the elements and their `travel`.

    If the elements rest at the origin, the length is `otherwise`.
    """
    moves = translations(group)
    places = group.vee(elements) * moves
    length = max(largest(places - places[0]), _NEAR * largest(places), largest(travel * moves))
    # The length is rounded, since Numba compiles a callback anew for each set of steps.
    return np.where(
        moves, _RATIO ** np.round(np.emath.logn(_RATIO, length or otherwise or 1.0)), 1.0
    )


class Axis(NamedTuple):
    """A coordinate of a function.

    Attributes:
        unit: A guess of its scale, which is kept if the function shows no scale.
        used: The scale that is in use.
        angle: Whether a step must stay well below a radian.
        convex: Whether the function is known to vary, so that equal values mean too short a step.
    """

    unit: float
    used: float
    angle: bool = False
    convex: bool = False


def fitting_scales(moved: Callable[[Array], Array], axes: Iterable[Axis]) -> Array:
    """For each axis, the scale in use if it is good enough, and otherwise the best scale.

    `moved` takes displacements `(k, size)`, and gives the values at some samples, `(k, …)`.
    """
    axes = list(axes)
    pairs = zip(axes, np.eye(len(axes)), strict=True)
    with np.errstate(all="ignore"):  # a step may reach where the function is infinite
        return np.array([_scale(partial(_differences, moved, way), axis) for axis, way in pairs])


def _differences(moved: Callable[[Array], Array], way: Array, scale: float) -> _Differences:
    """The largest fifth difference, the largest first one, and the values' rounding."""
    try:
        values = moved(np.outer(scale * _TABLES, way)).reshape(len(_TABLES), -1)
    except ValueError:  # as an interpolator raises beyond its table
        return np.nan, np.nan, np.nan
    rounding = largest(np.spacing(values))
    return largest(np.diff(values, 5, 0)) + rounding, largest(np.diff(values, 1, 0)), rounding


def _scale(differences: Callable[[float], _Differences], axis: Axis) -> float:
    error, rise, rounding = differences(axis.used)
    if error <= _FINE * rise or (axis.angle and axis.used >= 1 and rise <= _SLACK * rounding):
        return axis.used
    best, least = _best(differences, axis)
    if least < _TRUSTED:
        return axis.used if error <= _SLACK * least * rise else best
    return axis.used if not rise or 1 / _SLACK <= axis.used / best <= _SLACK else best


def _best(differences: Callable[[float], _Differences], axis: Axis) -> tuple[float, float]:
    """The least scale at which the relative error has a minimum, and that error."""
    # The search goes up from the shortest step, since longer steps could hide a ripple.
    best, least, noise, last = axis.unit, _TRUSTED, 0.0, np.inf
    for scale in axis.unit * _RUNGS:
        error, rise, _ = differences(scale)
        # The first rise that survives rounding is of the size of that rounding.
        first = rise > 0 and last == np.inf
        noise = max(error, noise, rise if first else 0.0)
        share = noise / rise if rise else np.inf
        if share < least:
            best, least = scale, share
        elif least < _TRUSTED:
            break
        # Far from the motion the function may not be defined, so the scale grows only while the
        # error falls. Equal values are followed up to a scale of 1: they may be those of 1 − cos x
        # in a small swing.
        gaining = _FINE / _SLACK < share < last / 2 if rise else axis.convex or scale < _RATIO
        if scale >= _RATIO * axis.unit and (axis.angle or not gaining):
            break
        last = _SLACK if first else share  # the first share says nothing of the next
    return best, least


class Rescaled(Lagrangian):
    """A wrapper of a Lagrangian that gives each coordinate its own finite-difference step."""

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
