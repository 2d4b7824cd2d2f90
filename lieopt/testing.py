"""Checks for a group, a retraction, a mismatch, a space, a Lagrangian or a gradient of your own.

They are the ones that lieopt's tests run on every built-in part.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.base import LieGroup
from lieopt.problems.cosets import CosetMismatch
from lieopt.problems.lagrangians import Lagrangian
from lieopt.problems.mismatch import Mismatch
from lieopt.retractions.base import Retraction
from lieopt.spaces.base import SymmetricSpace, require_parts
from lieopt.support.arrays import Array, apply, dagger, largest, norm
from lieopt.support.checks import as_count

__all__ = [
    "Verdict",
    "check_gradient",
    "check_group",
    "check_lagrangian",
    "check_mismatch",
    "check_retraction",
    "check_space",
]

_SAMPLES = 5
_RESOLUTION = 3e-3  # a check passes only if it would have seen this relative error in a gradient
_NOISE = 1e-8  # the relative noise in a numerical Hessian
_Identity = Callable[[], tuple[ArrayLike, ArrayLike]]


@dataclass(frozen=True)
class Verdict:
    """The outcome of a check. It is true if the check passed, so `assert verdict, verdict` works.

    Attributes:
        failures: For each identity that failed, by how much or with what exception.
        slope: From `check_gradient`, the measured slope of the Taylor remainder.
    """

    failures: Mapping[str, str]
    slope: float | None = None

    def __bool__(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        return "; ".join(f"{name}: {how}" for name, how in self.failures.items()) or "passed"


def check_group(group: LieGroup, *, seed: int = 0, tol: float = 1e-9) -> Verdict:
    """Check a group's methods against each other and against SciPy's `expm`.

    Examples:
        >>> from lieopt import SO
        >>> print(check_group(SO(3)))
        passed
    """
    from scipy.linalg import expm

    x, y, mu = _draw(group, seed)
    X, Y = group.hat(x), group.hat(y)
    g, back = expm(X), expm(-X)
    identities: dict[str, _Identity] = {
        "vee(hat(x)) = x": lambda: (group.vee(X), x),
        "hat is linear": lambda: (group.hat(x + 2 * y), X + 2 * Y),
        "hat(bracket(x, y)) = XY − YX": lambda: (group.hat(group.bracket(x, y)), X @ Y - Y @ X),
        "exp(x) = expm(X)": lambda: (group.exp(x), g),
        "log(exp(x)) = x": lambda: (group.log(g), x),
        "inverse(exp(x)) = exp(−x)": lambda: (group.inverse(g), back),
        "project(g) = g": lambda: (group.project(g), g),
        "hat(conjugate(g, y)) = gYg⁻¹": lambda: (group.hat(group.conjugate(g, y)), g @ Y @ back),
        "hat(adjoint(g) y) = gYg⁻¹": lambda: (group.hat(apply(group.adjoint(g), y)), g @ Y @ back),
        "conjugate_dual is the transpose of conjugate": lambda: (
            np.vecdot(group.conjugate_dual(g, mu), y),
            np.vecdot(mu, group.vee(g @ Y @ back)),
        ),
        "bracket_dual is the transpose of bracket": lambda: (
            np.vecdot(group.bracket_dual(x, mu), y),
            np.vecdot(mu, group.vee(X @ Y - Y @ X)),
        ),
        "hat_dual is the transpose of hat": lambda: (
            np.vecdot(group.hat_dual(g), y),
            np.einsum("kij,kji->k", dagger(g), Y).real,
        ),
        "hat_dual(vee_dual(mu)) = mu": lambda: (group.hat_dual(group.vee_dual(mu)), mu),
        "a single element works as a stack does": lambda: (group.log(group.exp(x[0])), x[0]),
    }
    return _judge(identities, tol)


def check_retraction(
    retraction: Retraction, group: LieGroup, *, seed: int = 0, tol: float = 1e-6
) -> Verdict:
    """Check a retraction's range, its stated order and its differentials, on `group`."""
    x, y, mu = _draw(group, seed)
    tau = retraction

    def velocity(at: Array) -> Array:
        change = _slope(lambda step: tau(group, at + step * y))
        return np.asarray(change @ np.linalg.inv(tau(group, at)))

    def order() -> tuple[float, float]:
        coarse, fine = (largest(tau(group, s * x) - group.exp(s * x)) for s in (0.4, 0.2))
        return float(fine < 1e-13 or np.log2(coarse / fine) > tau.order + 0.5), 1.0

    identities: dict[str, _Identity] = {
        "τ(0) = 1": lambda: (tau(group, 0 * x[0]), group.identity),
        "Dτ(0) y = y": lambda: (velocity(0 * x), group.hat(y)),
        "τ maps into the group": lambda: (group.hat(group.vee(velocity(x))), velocity(x)),
        "τ has its stated order": order,
        "spatial = (Dτ y) τ⁻¹": lambda: (tau.spatial(group, x, y), group.vee(velocity(x))),
        "body = τ⁻¹ (Dτ y)": lambda: (
            group.conjugate(tau(group, x), tau.body(group, x, y)),
            group.vee(velocity(x)),
        ),
        "spatial_inverse undoes spatial": lambda: (
            tau.spatial_inverse(group, x, tau.spatial(group, x, y)),
            y,
        ),
        "body_inverse undoes body": lambda: (tau.body_inverse(group, x, tau.body(group, x, y)), y),
        "spatial_dual is the transpose of spatial": lambda: (
            np.vecdot(tau.spatial_dual(group, x, mu), y),
            np.vecdot(mu, tau.spatial(group, x, y)),
        ),
        "curvature is the gradient of mu·spatial": lambda: (
            np.vecdot(tau.curvature(group, x, mu, y), x[::-1]),
            _slope(lambda step: np.vecdot(mu, tau.spatial(group, x + step * x[::-1], y))),
        ),
    }
    return _judge(identities, tol)


def check_mismatch(mismatch: Mismatch, *, seed: int = 0, tol: float = 1e-6) -> Verdict:
    """Check a mismatch's residual, derivatives, route and tangents against its action."""
    group = mismatch.group
    x, y, z = _draw(group, seed)
    g, h = group.exp(x), group.exp(y)
    targets, tangents = mismatch.act(h), mismatch.tangents(g)
    along = z if tangents is None else apply(tangents, z)
    direction = z if tangents is None else apply(tangents.mT, along)
    weights = np.random.default_rng(seed).normal(size=mismatch.residual(g, targets).shape)

    def moved(step: float) -> Array:
        return mismatch.residual(group.exp(step * direction) @ g, targets)

    def route() -> tuple[Array, float]:
        element, misses = g[0], []
        for index, ways in enumerate(mismatch.route(element, targets, winding=True)):
            reached = group.exp(ways) @ element
            misses.append(mismatch.residual(reached, targets[[index] * len(ways)]))
            element = reached[0]
        return np.array(misses), 0.0

    identities: dict[str, _Identity] = {
        "residual(g, act(g)) = 0": lambda: (mismatch.residual(h, targets), 0.0),
        "the residual tells points apart": lambda: (float(norm(moved(0)).max() > 0), 1.0),
        "the Jacobian is the residual's slope": lambda: (
            apply(mismatch.derivatives(g, targets, weights)[0], along),
            _slope(moved),
        ),
        "the Hessian is the weighted residual's second derivative": lambda: (
            np.vecdot(along, apply(mismatch.derivatives(g, targets, weights)[1], along)),
            np.vecdot(weights, _slope(lambda a: _slope(lambda b: moved(a + b)))),
        ),
        "every way of the route reaches its target": route,
        "displacement(g, h) leads from g to h": lambda: (
            mismatch.residual(group.exp(mismatch.displacement(g, h)) @ g, targets),
            0.0,
        ),
    }
    if tangents is not None:
        identities["the tangents are orthonormal"] = lambda: (
            tangents @ tangents.mT,
            np.eye(along.shape[1]),
        )
    return _judge(identities, tol)


def check_space(space: SymmetricSpace, *, seed: int = 0, tol: float = 1e-6) -> Verdict:
    """Check that a space is symmetric, and its action and closed forms against each other.

    Examples:
        >>> from lieopt import SPD
        >>> print(check_space(SPD(2)))
        passed
    """
    try:
        require_parts(space)
        mismatch = CosetMismatch(space)
    except Exception as exception:
        return Verdict({"it is a symmetric space": f"raised {exception!r}"})
    group, base, horizontal = space.group, np.asarray(space.base_point), mismatch.cartan.horizontal
    x, y, z = _draw(group, seed)
    g, h = group.exp(x), group.exp(y)
    along = z @ horizontal.T @ horizontal
    points = space.act(g, base)
    identities: dict[str, _Identity] = {
        "act(1, p) = p": lambda: (space.act(group.identity, points), points),
        "act(h, act(g, p)) = act(hg, p)": lambda: (space.act(h, points), space.act(h @ g, base)),
        "one point and a stack of stacks work as a stack does": lambda: (
            [space.act(g[0], base), space.act(np.array([h, g]), base)[1, 0]],
            points[0],
        ),
        "project(p) = p": lambda: (space.project(points.copy(), "points"), points),
        "act(lift(p), base_point) = p": lambda: (space.act(space.lift(points), base), points),
        "log(exp(x) k) = x, for a tangent x and k in K": lambda: (
            space.log(group.exp(along) @ group.exp(z - along)),
            along,
        ),
        "relative(o, p) lifts p as lift(o) sees it": lambda: (
            space.act(space.lift(points[:1]) @ space.relative(points[0], points), base),
            points,
        ),
    }
    return _judge(identities, tol) and check_mismatch(mismatch, seed=seed, tol=tol)


def check_lagrangian(
    lagrangian: Lagrangian, m: int, *, seed: int = 0, tol: float = 1e-6
) -> Verdict:
    """Check a Lagrangian's derivatives and its convexity, for velocities of `m` coordinates.

    Examples:
        >>> from lieopt import Quadratic
        >>> print(check_lagrangian(Quadratic(2), 3))
        passed
    """
    shape = (2, _SAMPLES, as_count("lagrangian.order", lagrangian.order), as_count("m", m))
    jet, direction = 0.5 * np.random.default_rng(seed).normal(size=shape)
    flat = direction.reshape(_SAMPLES, -1)

    def lowest(matrices: Array) -> Array:
        values = np.linalg.eigvalsh(matrices)
        return np.asarray(values[:, 0] / (largest(values) or 1.0))

    def unstacked(method: Callable[[Array], Array]) -> tuple[Array, Array]:
        got = method(np.array([direction, jet]))[1]
        wanted = np.array([method(one) for one in jet])
        return got.reshape(wanted.shape), wanted

    identities: dict[str, _Identity] = {
        "a stack works as single jets do": lambda: unstacked(lagrangian),
        "the gradient is the value's slope": lambda: (
            (lagrangian.gradient(jet) * direction).sum((1, 2)),
            _slope(lambda step: lagrangian(jet + step * direction)),
        ),
        "the Hessian is the gradient's slope": lambda: (
            apply(lagrangian.hessian(jet), flat).reshape(jet.shape),
            _slope(lambda step: lagrangian.gradient(jet + step * direction)),
        ),
        "it is strictly convex in the highest derivative": lambda: (
            (lowest(lagrangian.hessian(jet)[:, -m:, -m:]) > _NOISE).astype(float),
            1.0,
        ),
        "convex_hessian is positive semidefinite": lambda: (
            np.minimum(lowest(lagrangian.convex_hessian(jet)), 0.0),
            0.0,
        ),
    }
    return _judge(identities, tol)


def check_gradient(
    function: Callable[[Array], tuple[float, Array]], x: ArrayLike, *, seed: int = 0
) -> Verdict:
    """Check that the first-order Taylor remainder has slope 2, as only a true gradient's has.

    If noise or a large constant in the value hides the remainder, the check fails with the words
    "cannot tell".

    Args:
        function: From an array to the value and the gradient, which has the array's shape.
        x: Where to check. Its entries should vary the function on a scale of 1 or their own size.
        seed: The seed of the random direction.

    Examples:
        >>> verdict = check_gradient(lambda x: (np.sin(x).sum(), np.cos(x)), [1.0, 2.0])
        >>> bool(verdict), round(verdict.slope, 1)
        (True, 2.0)
    """
    at = np.asarray(x, float)
    direction = np.random.default_rng(seed).normal(size=at.shape) * (1 + abs(at))
    value, gradient = function(at)
    steps = 10.0 ** np.append(np.arange(-1, -8, -0.5), [-11, -11.5, -12])
    rate = np.vdot(gradient, direction)
    changes = np.array([function(at + step * direction)[0] - value for step in steps])
    remainders = abs(changes - steps * rate)
    name = "the Taylor remainder has slope 2"
    if not np.isfinite(remainders).all():
        return Verdict({name: "it is not finite"})
    # The last three steps are so short that they show only the noise in the function.
    floor = max(300 * remainders[-3:].max(), 1e-12 * (abs(value) + 1e-3 * abs(rate)))
    clear = np.flatnonzero(remainders > floor)[-3:]
    slope, unseen = None, floor / steps[1]  # the error in `rate` that could go unnoticed
    if len(clear) > 1:
        slope = float(np.polyfit(np.log(steps[clear]), np.log(remainders[clear]), 1)[0])
        if not slope > 1.9:
            return Verdict({name: f"measured {slope:.2f} instead"}, slope)
        unseen = remainders[clear[-1]] / steps[clear[-1]]
    if unseen > _RESOLUTION * largest(changes[:2] / steps[:2]):
        why = f"cannot tell, since noise or rounding hides all below {floor:.1e}"
        return Verdict({name: why}, slope)
    return Verdict({}, slope)


def _draw(group: LieGroup, seed: int) -> Array:
    """Three stacks of coordinates whose matrices have a norm of about one half."""
    draws = np.random.default_rng(seed).normal(size=(3, _SAMPLES, group.dim))
    return np.asarray(0.5 * draws / np.linalg.norm(group.hat(draws), 2, axis=(-2, -1))[..., None])


def _slope(function: Callable[[float], Array], step: float = 2e-3) -> Array:
    """The derivative at 0 by fourth-order differences, independent of the code under test."""
    near, far = (function(k * step) - function(-k * step) for k in (1, 2))
    return np.asarray((8 * near - far) / (12 * step))


def _judge(identities: dict[str, _Identity], tol: float) -> Verdict:
    failures = {}
    for name, sides in identities.items():
        try:
            got, wanted = map(np.asarray, sides())
            error = largest(got - wanted) / max(1.0, largest(wanted))
        except Exception as exception:
            failures[name] = f"raised {exception!r}"
        else:
            if not error <= tol:
                failures[name] = f"off by {error:.1e}"
    return Verdict(failures)
