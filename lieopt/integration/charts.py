"""A retraction in the forms that the compiled core can run."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from lieopt._core import Fraction, Rodrigues, Warped
from lieopt.groups.base import LieGroup
from lieopt.integration.warping import warped_charts
from lieopt.retractions.base import Fractional, Retraction
from lieopt.retractions.functions import Exp, MatrixFunction, pade_fraction
from lieopt.retractions.rational import Rational
from lieopt.support.arrays import EPS, Array, generic, largest, real_rows

_TERMS = 13  # in the series of γ; see `core/integrator/rodrigues.hpp`
_FITTED_TURNS = 1.2, 0.6, 0.3, 0.15  # the radii, in radians, at which a user's τ is fitted
_FITS = 3e-15  # the largest error of a fit: the rounding of a τ that uses a matrix decomposition
_PROBES, _MOST_FITTED = 24, 7  # the points of a fit, and a fitted fraction's highest degree


def charts_of(
    group: LieGroup, tau: Retraction, may_warp: bool = True
) -> list[Rodrigues | Fraction | Warped]:
    """The compiled forms of the retraction τ, the cheapest first. Later ones reach further.

    A τ that is not a function of the matrix X has only `Warped` forms. They take some milliseconds
    to fit, and reach only short steps.
    """
    own = type(tau).__module__.startswith("lieopt.")  # a subclass may change τ
    closed = _rodrigues(group, tau, own)
    if closed is not None and not own:
        return [closed]
    fractions = tau.fractions() if own and isinstance(tau, Fractional) else _fitted(group, tau)
    charts: list[Rodrigues | Fraction | Warped] = [] if closed is None else [closed]
    for pair, radius, factored in fractions if closed is None else fractions[-1:]:
        special = own and isinstance(tau, Rational) and _is_special(group, tau, pair)
        if special is not None:
            charts.append(_compiled(pair, radius, special, factored))
    if charts or own or not may_warp:
        return charts
    return [*warped_charts(group, tau, partial(_exponential, group))]


def _compiled(pair: Array, radius: float, special: bool, factored: bool) -> Fraction:
    p, q = pair.tolist()
    return Fraction(p, q, _bezoutian(tuple(p), tuple(q)), radius, special, factored)


def _exponential(group: LieGroup, reach: float) -> Rodrigues | Fraction:
    """The cheapest form of exp that is accurate while the size of X is at most `reach`."""
    pair, radius, _ = next(each for each in Exp().fractions() if each.radius >= reach)
    return _rodrigues(group, Exp(), True) or _compiled(pair, radius, False, False)


def _fitted(group: LieGroup, tau: Retraction) -> list[Any]:
    """The simplest fraction that a user's τ equals to rounding, if it is a function of X."""
    x = generic(_PROBES, group.dim)
    x *= (np.linspace(0, 1, _PROBES + 1)[1:] / np.linalg.norm(group.hat(x), axis=(1, 2)))[:, None]
    for radius in _FITTED_TURNS:
        values, powers = tau(group, radius * x), [group.hat(radius * x)]
        for degree in range(1, _MOST_FITTED + 1):
            columns = real_rows(np.array(powers + [-power @ values for power in powers])).T
            wanted = real_rows(values - group.identity, 0)
            fit = np.linalg.lstsq(columns, wanted, rcond=EPS)[0]
            fit += np.linalg.lstsq(columns, wanted - columns @ fit, rcond=EPS)[0]
            if largest(columns @ fit - wanted) <= _FITS:
                return [(np.insert(fit.reshape(2, degree), 0, 1.0, axis=1), radius, False)]
            powers.append(powers[-1] @ powers[0])
    return []


def _is_special(group: LieGroup, tau: Retraction, pair: Array) -> bool | None:
    """Whether τ is the fraction over a root of its determinant; `None` for any other rescaling."""
    x = generic(1, group.dim)[0]
    x /= 2 * np.linalg.norm(group.hat(x))
    powers = [np.linalg.matrix_power(group.hat(x), k) for k in range(pair.shape[1])]
    plain = np.linalg.solve(*np.tensordot(pair[::-1], powers, 1))
    if group.rescale(plain, x) is plain:
        return False
    return largest(tau(group, x) - plain / np.linalg.det(plain) ** (1 / len(plain))) < 1e-14 or None


@cache
def _bezoutian(p: tuple[float, ...], q: tuple[float, ...]) -> Any:
    """(p(x)q(y) − q(x)p(y))/(x − y), which gives q (DτY) q = Σ bezoutian[a, b] Xᵃ Y Xᵇ."""
    cross, degree = np.outer(p, q) - np.outer(q, p), len(p) - 1
    bezoutian = np.zeros((degree, degree))
    for a, b in np.ndindex(bezoutian.shape):
        bezoutian[a, b] = sum(cross[a + 1 + k, b - k] for k in range(min(b + 1, degree - a)))
    return bezoutian.tolist()


def _rodrigues(group: LieGroup, tau: Retraction, own: bool) -> Rodrigues | None:
    """The `Rodrigues` form of τ, if τ matches one to rounding at points in general position."""
    if group.dim != 3 or (own and not isinstance(tau, MatrixFunction)):
        return None
    structure = group.structure_constants
    bracket = structure[[1, 2, 0], [2, 0, 1]].T
    if largest(bracket - bracket.T) > 4 * EPS * largest(bracket):  # tr ad ≠ 0
        return None
    killing, x = np.einsum("abc,ecb->ae", structure, structure) / 2, generic(_PROBES, 3)
    X, sizes = group.hat(x), np.vecdot(x @ killing, x)[:, None, None]
    square, rounding = X @ X, 64 * EPS * max(1.0, largest(X) ** 3)
    spinor = largest(square - sizes / 4 * group.identity) <= rounding and bool(sizes.any())
    if not spinor and largest(square @ X - sizes * X) > rounding:
        return None
    tables = bracket.ravel().tolist(), killing.ravel().tolist(), spinor
    if own:
        pair = pade_fraction(_TERMS) if type(tau) is Exp else tau.fractions()[0][0]  # type: ignore[attr-defined]
        series, reach = _gamma_of_fraction(*map(tuple, pair.tolist()), spinor)
        return Rodrigues(*tables, series.tolist(), -reach, min(reach, 1.0)) if reach else None
    if not (sizes < 0).all():
        return None
    for turn in _FITTED_TURNS:
        turns = turn * np.sin(np.linspace(0, np.pi / 2, _PROBES + 1)[1:])
        unit, z = x / np.sqrt(-sizes[:, 0]), turns[:, None, None]
        values = tau(group, turns[:, None] * unit)
        gamma = turns / 2 / np.tan(np.vecdot(group.log(values) @ -killing, unit) / 2)
        powers = (-((turns[:, None] / turn) ** 2)) ** np.arange(1, _TERMS)
        fit = np.linalg.lstsq(turns[:, None] * powers, turns * (gamma - 1), rcond=EPS)[0]
        gamma, X = (1 + powers @ fit)[:, None, None], z * group.hat(unit)
        size = gamma**2 + z**2 / 4
        if spinor:
            model = (gamma * group.identity + X) / np.sqrt(size)
        else:
            model = group.identity + (gamma * X + X @ X / 2) / size
        if largest(values - model) <= _FITS * largest(values):
            series = np.append(1, fit / turn ** np.arange(2, 2 * _TERMS, 2))[::-1]
            return Rodrigues(*tables, series.tolist(), -(turn**2), 0.0)
    return None


@cache
def _gamma_of_fraction(p: Any, q: Any, spinor: bool) -> tuple[Array, float]:
    """The series of (z/2)(P + Q)/(P − Q) in λ = z², and the largest |λ| at which it is exact.

    P/Q is the eigenvalue of Ad_τ: the fraction at z, or a spinor's at z/2 over that at −z/2.
    """
    signs, halves = (base ** np.arange(len(p)) for base in (-1.0, 0.5))
    P, Q = np.array([p, q])
    if spinor:
        P, Q = P * halves, Q * halves
        P, Q = np.convolve(P, Q * signs), np.convolve(Q, P * signs)
    count = 2 * _TERMS + 4
    above, below = (np.pad(each, (0, count))[:count] for each in ((P + Q) / 2, (P - Q)[1:]))
    series = np.zeros(count)
    for n in range(count):
        series[n] = (above[n] - below[n:0:-1] @ series[:n]) / below[0]
    if largest(series[1::2]) > 64 * EPS:
        return series, 0.0
    tail = largest(series[2 * _TERMS :]) * _TERMS**2  # the factor allows for the error in γ″
    kept = polynomial.polytrim(series[: 2 * _TERMS : 2])[::-1].copy()
    return kept, (EPS / tail) ** (1 / _TERMS) if tail else math.inf
