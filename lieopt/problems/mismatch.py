"""The interface of a group action with its mismatch, and the group acting on itself."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import singledispatch

import numpy as np

from lieopt.groups import algebra
from lieopt.groups.base import LieGroup
from lieopt.support import differences
from lieopt.support.arrays import EPS, Array, apply, largest, norm
from lieopt.support.errors import outside_domain


class Mismatch(ABC):
    """A group's action on a base point, and how far the result is from a target.

    Elements `g` have shape `(j, n, n)`, and `targets` has one entry for each on its first axis.

    A subclass defines `act` and `residual`. The Jacobian then comes from central differences,
    good to about 1e-11, and the Hessian to about 1e-8.

    Args:
        group: The group that acts.
    """

    def __init__(self, group: LieGroup) -> None:
        self.group = group

    @abstractmethod
    def act(self, g: Array) -> Array:
        """The targets that the elements `g` hit exactly."""

    @abstractmethod
    def residual(self, g: Array, targets: Array) -> Array:
        """Real vectors `(j, q)` whose lengths are the distances, and that are smooth at zero."""

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        """Derivatives at η = 0 of the residual of exp(η)g.

        η has the d coordinates of the algebra, or r along `tangents` where those are defined.

        Returns:
            The Jacobian `(j, q, r)`, and the Hessian `(j, r, r)` of the residual's dot product
            with `weights`, which has shape `(j, q)`.
        """
        tangents = self.tangents(g)
        axes = np.eye(self.group.dim) if tangents is None else tangents

        def moved(steps: Array) -> Array:
            return np.array([self.residual(self.group.exp(y @ axes) @ g, targets) for y in steps])

        return (
            differences.jacobian(moved, axes.shape[-2]),
            differences.hessian(lambda steps: np.vecdot(moved(steps), weights), axes.shape[-2]),
        )

    def tangents(self, g: Array) -> Array | None:
        """Optional: an orthonormal basis `(j, r, d)` of the complement of each stabiliser.

        With it, solvers track the point g·x₀ in r dimensions and not g in d. It needs a
        symmetric space, a basis that Ad keeps orthonormal, and `displacement` to match.
        """
        return None

    def displacement(self, g: Array, h: Array) -> Array:
        """The shortest x, `(j, d)`, with exp(x)g = h; given `tangents`, with exp(x)g·x₀ = h·x₀."""
        return _between(self.group, g, h)

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        """Ways to go from the element `g`, `(n, n)`, through the targets, for a first guess.

        The default finds one way, by Gauss–Newton steps.

        Returns:
            Steps x, `(j, ways, d)`, such that exp(x[i, any way]) leads from the target before
            to target i. Way 0 is the shortest. Only `winding=True` may append ways that go the
            other way round or make an extra turn.
        """
        steps = []
        for index in range(len(targets)):
            target, reached = targets[index : index + 1], g[None]
            for _ in range(30):
                residual = self.residual(reached, target)
                if largest(residual) < 1e-10:
                    break
                jacobian, _ = self.derivatives(reached, target, residual)
                step = -apply(np.linalg.pinv(jacobian, 1e-8), residual)
                if (tangents := self.tangents(reached)) is not None:
                    step = apply(tangents.mT, step)
                reached = self.group.exp(step / max(1.0, *self.group.angle(step))) @ reached
            steps.append(self.displacement(g[None], reached))
            g = reached[0]
        return np.array(steps)


class GroupMismatch(Mismatch):
    """The group acting on itself: targets y are elements, and the residual is log(g y⁻¹)."""

    def act(self, g: Array) -> Array:
        """The elements themselves, `(j, n, n)`."""
        return g

    def residual(self, g: Array, targets: Array) -> Array:
        """log(g y⁻¹), `(j, d)`."""
        return _between(self.group, targets, g)

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        """The exact Jacobian and weighted Hessian, each `(j, d, d)`."""
        group, x = self.group, self.residual(g, targets)
        if (found := algebra.log_derivatives(group, x, weights)) is not None:
            return found
        ad, one = algebra.ad(group, x), np.eye(group.dim)
        size = 2 * largest(group.angle(x))
        # Two spare terms serve nilpotent parts, which have no angle.
        terms = 2 + next(k for k in range(1, 150) if size**k < EPS * math.factorial(k + 1))
        if hit := largest(x) < 1e-6:
            terms = 2
        # tails[k] = Σ_i adⁱ/(i + k + 1)!, so that tails[0] is the differential of exp
        tails = [one / math.factorial(terms) + ad / math.factorial(terms + 1)]
        for k in range(terms - 1, 0, -1):
            tails.insert(0, one / math.factorial(k) + ad @ tails[0])
        jacobian = one - ad / 2 + ad @ ad / 12 if hit else np.linalg.inv(tails[0])
        mu, curvature = apply(jacobian.mT, weights), np.zeros(ad.shape)
        for tail in tails[1:]:
            curvature += algebra.bracket_form(group, mu) @ tail
            mu = apply(ad.mT, mu)
        return jacobian, jacobian.mT @ (curvature + curvature.mT) @ jacobian / -2

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        """The logarithms from each target to the next, `(j, ways, d)`."""
        before = np.concatenate([g[None], targets[:-1]])
        steps = self.residual(targets, before)[:, None]
        return with_windings(self.group, steps) if winding else steps


@singledispatch
def anchored(mismatch: Mismatch, elements: Array, targets: Array) -> Array:
    """The `elements` of a route, each but the first put back on its target.

    Where curvature is negative, following the steps amplifies rounding exponentially.
    """
    return elements


def _between(group: LieGroup, g: Array, h: Array) -> Array:
    with outside_domain():
        return algebra.log_between(group, g, h)


def with_windings(group: LieGroup, steps: Array) -> Array:
    """`steps`, then way 0 with a whole turn less and more, where that ends at the same element."""
    shortest = steps[:, :1]
    angle = group.angle(shortest)[..., None]
    turn = 2 * np.pi * np.divide(shortest, angle, out=np.zeros(shortest.shape), where=angle > 1e-9)
    closes = norm(abs(group.exp(turn) - group.identity)).max(-1) < 1e-6
    turn = turn * closes[..., None]
    return np.concatenate([steps, shortest - turn, shortest + turn], axis=1)
