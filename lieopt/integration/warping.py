"""Any smooth retraction in a compiled form: τ(x) = exp(x + P(x)), with a fitted polynomial P."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from lieopt._core import Fraction, Rodrigues, Warped
from lieopt.groups.base import LieGroup
from lieopt.retractions.base import Retraction
from lieopt.support.arrays import Array, largest, norm

_MONOMIALS = 130, 500  # the most in a cheap form and in a wide one; more would take longer to fit
_HIGHEST = 12  # the highest degree; beyond it the monomials are too nearly dependent
# The radii of hat(x) that are tried, downwards from where most τ cease to be smooth.
_RADII = 0.8 * 0.75 ** np.arange(20)
_FITS = 5e-14  # the largest error of a fit; its slope is then as good as one from differences
_OVERSAMPLING = 2.5  # points for each monomial, so that a fit at the points holds between them


class _Design(NamedTuple):
    """The monomials up to some degree, each as its sorted factors, and a fit in the unit ball."""

    monomials: dict[tuple[int, ...], int]
    points: Array
    values: Array
    """The values at the points of the monomials of degree 2 and above."""
    factors: tuple[Array, Array]
    """The QR decomposition of `values`."""


def warped_charts(
    group: LieGroup, tau: Retraction, exponential: Callable[[float], Rodrigues | Fraction]
) -> list[Warped]:
    """τ's `Warped` forms, the cheapest first. `exponential` gives a form of exp for a radius."""
    d, sizes = group.dim, np.linalg.norm(group.basis, axis=(1, 2))
    degrees = {
        max(k for k in range(_HIGHEST + 1) if math.comb(d + k, k) <= max(most, 1))
        for most in _MONOMIALS
    }
    charts = []
    for design in (_design(d, degree) for degree in sorted(degrees) if degree > 1):

        def serves(radius: float, design: _Design = design) -> bool:
            return _fit(group, tau, design, sizes / radius) is not None

        if (rung := bisect_left(_RADII.tolist(), True, key=serves)) < len(_RADII):
            scales = sizes / _RADII[rung]
            coefficients = _fit(group, tau, design, scales)
            assert coefficients is not None
            reach = largest(np.linalg.norm(group.hat(design.points / scales), axis=(1, 2)))
            charts.append(Warped(exponential(2 * reach), *_tables(design, scales, coefficients)))
    return charts


def _fit(group: LieGroup, tau: Retraction, design: _Design, scales: Array) -> Array | None:
    """P's coefficients in the ball where `scales` times x is shorter than 1, if it fits there."""
    from scipy.linalg import solve_triangular

    x = design.points / scales
    try:
        wanted = group.log(tau(group, x)) - x
    except (ValueError, np.linalg.LinAlgError):  # τ need not be defined so far from 0
        return None
    found = solve_triangular(design.factors[1], design.factors[0].T @ wanted, check_finite=False)
    return found if largest(design.values @ found - wanted) <= _FITS else None


def _tables(
    design: _Design, scales: Array, coefficients: Array
) -> tuple[list[float], list[int], list[int], Array, Array]:
    """The arguments of the core's `Warped` that follow the exponential."""
    numbers, d = design.monomials, len(scales)
    values = np.vstack([np.zeros((d + 1, d)), coefficients]).T
    slopes = np.zeros((d, d, len(numbers)))
    for factors, number in numbers.items():
        for place, axis in enumerate(factors):
            others = numbers[factors[:place] + factors[place + 1 :]]
            slopes[:, axis, others] += scales[axis] * values[:, number]
    parents, last = [numbers[each[:-1]] for each in numbers], [(0, *each)[-1] for each in numbers]
    return scales.tolist(), parents, last, values, slopes.reshape(d * d, -1)[:, : max(parents) + 1]


@cache
def _design(d: int, degree: int) -> _Design:
    listed = [
        each for k in range(degree + 1) for each in combinations_with_replacement(range(d), k)
    ]
    rng = np.random.default_rng(0)
    points = rng.normal(size=(math.ceil(_OVERSAMPLING * len(listed)), d))
    # As Chebyshev's points do, these points crowd at the boundary.
    points *= (np.sin(rng.uniform(0, np.pi / 2, len(points))) / norm(points))[:, None]
    values = np.array([points[:, list(each)].prod(1) for each in listed[d + 1 :]]).T
    return _Design({each: k for k, each in enumerate(listed)}, points, values, np.linalg.qr(values))
