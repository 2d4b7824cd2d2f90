"""The discrete Euler–Poincaré equations step by step, and their adjoint.

On a step of length h the amplitudes have the jet y = (u, u̇, …, w) at its start, where only
the highest derivative w is new. With T(t) the Taylor shift, a scheme samples the jet T(sh)y,
and x = hξ there. The stationarity of the discrete cost then reads

    g′ = τ(x) g,    μ′ = Ad*_{τ(x)⁻¹} μ,    y′ = T(h) y,
    (π′, 0) = T(−h)ᵀ (π, 0) + h T(sh − h)ᵀ (∇ℓ − (dτ*_x μ′, 0, …)),

whose last row determines w. For order 2, s = 1 and `Cayley` this is the paper's (11).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lieopt import kernels
from lieopt.groups.base import LieGroup
from lieopt.problems.lagrangians import Lagrangian, Quadratic
from lieopt.retractions.base import Fractional, Retraction, require_retraction
from lieopt.retractions.rational import Rational
from lieopt.schemes.fixed import Retracted, share_steps
from lieopt.support.arrays import Array, dagger, largest, running_product
from lieopt.support.checks import require_memory
from lieopt.support.errors import ConvergenceError

_MOST_ITERATIONS = 100
LARGEST_SMALL = 8  # the size of matrix beyond which arithmetic, not Python, is what a step costs


class Phase(NamedTuple):
    """A state of the integrator, or a stack of them with time first. The order is k."""

    element: Array
    """g, `(n, n)`."""
    momentum: Array
    """μ, `(d,)`: the paper's M, and for k = 1 the angular momentum."""
    jet: Array
    """The velocity and its derivatives up to number k − 2, `(k − 1, m)`."""
    conjugates: Array
    """The momenta π conjugate to `jet`, `(k − 1, m)`: for k = 2 the paper's L."""


class StepError(ConvergenceError):
    """The step from `time` was too long."""

    def __init__(self, time: float, what: str = "did not converge") -> None:
        self.time, self.reason = time, f"the step at t = {time:.6g} {what}"
        super().__init__(f"{self.reason}; take more steps")


def require_finite(times: Array, path: Phase) -> None:
    """Raise a `StepError` for the first step that overflowed."""
    if not all(np.isfinite(states[-1]).all() for states in path):
        sound = np.isfinite(np.hstack([states.reshape(len(times), -1) for states in path])).all(1)
        raise StepError(times[max(int(sound.argmin()) - 1, 0)], "overflowed")


class Sweep(NamedTuple):
    """A forward sweep. Jets and conjugates have a last row for w and 0."""

    elements: Array
    momenta: Array
    jets: Array
    conjugates: Array
    steps: Array

    @property
    def path(self) -> Phase:
        return Phase(self.elements, self.momenta, self.jets[:, :-1], self.conjugates[:, :-1])


class Stepper:
    """The step above and its adjoint, over the intervals between `knots`."""

    def __init__(
        self,
        group: LieGroup,
        lagrangian: Lagrangian,
        scheme: Retracted,
        knots: Array,
        drift: Array | None = None,
        controls: Array | None = None,
    ) -> None:
        require_retraction(scheme.retraction, group)
        require_memory(
            f"{scheme.steps:,} steps", 48.0 * scheme.steps * group.identity.size * lagrangian.order
        )
        self.group, self.lagrangian, self.retraction = group, lagrangian, scheme.retraction
        self.drift = np.zeros(group.dim) if drift is None else drift
        self.controls, self.breaks = controls, share_steps(scheme.steps, knots)
        self.nodes = np.searchsorted(self.breaks, knots)
        self.lengths = np.diff(knots) / np.diff(self.nodes)
        offsets = self.lengths[:, None] * [1, -1, scheme.sample, scheme.sample - 1]
        self.shifts = _taylor_shifts(offsets, lagrangian.order)
        """For each interval: T(h), T(−h), T(sh) and T(sh − h)."""
        self.plain = type(lagrangian) is Quadratic
        self.explicit = self.plain and scheme.sample == 1 and lagrangian.order > 1
        m = group.dim if controls is None else len(controls)
        self._mass = (
            lagrangian.hessian(np.zeros((lagrangian.order, m)))[-m:, -m:]
            if self.plain
            else np.eye(m)
        )
        self._compliance = (
            self._mass if np.array_equal(self._mass, np.eye(m)) else np.linalg.inv(self._mass)
        )
        self._tables = self._kernel_tables()

    def forward(self, start: Phase, jump: Callable[[int, Array], Array] | None) -> Sweep:
        count, (rows, m), one = len(self.breaks), start.jet.shape, self.group.identity
        jets, conjugates = np.zeros((2, count, rows + 1, m))
        elements, steps = np.empty((2, count, *one.shape), one.dtype)
        sweep = Sweep(elements, np.empty((count, self.group.dim)), jets, conjugates, steps)
        elements[0], sweep.momenta[0], jets[0, :-1], conjugates[0, :-1] = start
        for j, (first, last) in enumerate(zip(self.nodes, self.nodes[1:], strict=False)):
            mu = sweep.momenta[first] + (0.0 if jump is None else jump(j, elements[first].copy()))
            if self._compiled(j, sweep, mu):
                continue
            for i in range(first, last):
                mu = self._step(j, i, sweep, mu)
        require_finite(self.breaks, sweep.path)
        return sweep

    def sampled(self, sweep: Sweep) -> Array:
        """The jets at which each step samples ℓ."""
        return np.asarray(self.shifts[:, 2].repeat(np.diff(self.nodes), axis=0) @ sweep.jets[:-1])

    def backward(self, j: int, sweep: Sweep, adjoint: Phase) -> Phase:
        """The energy's and the later cost's gradient, from interval j's end back to its start."""
        first, last = self.nodes[j : j + 2]
        for tables in self._tables:
            kernel = kernels.stepping().adjoint
            moved = Phase(*(part.copy() for part in adjoint))
            if kernel(tables, self.shifts[j], self.lengths[j], tuple(sweep), first, last, *moved):
                return moved
        for i in reversed(range(first, last)):
            adjoint = self._step_back(j, i, sweep, adjoint)
        return adjoint

    def _step(self, j: int, i: int, sweep: Sweep, mu: Array) -> Array:
        group, h, (ahead, back, sample, rest) = self.group, self.lengths[j], self.shifts[j]
        y, carried = sweep.jets[i], back.T @ sweep.conjugates[i]
        if self.explicit:
            y[-1] = carried[-1] @ self._compliance / -h
        for _ in range(_MOST_ITERATIONS):
            jet = sample @ y
            x = h * (self.drift + self._steer(jet[0]))
            step = self.retraction(group, x)
            moved = group.conjugate_dual(group.inverse(step), mu)
            force = self.lagrangian.gradient(jet)
            force[0] -= self._steer_dual(self.retraction.spatial_dual(group, x, moved))
            conjugates = carried + h * rest.T @ force
            if self.explicit:
                break
            compliance = self._local_compliance(jet)
            change = conjugates[-1] @ compliance / h
            # w may be zero, so it is judged against the terms that cancel in its equation.
            terms = abs(carried[-1]) / h + abs(rest[:, -1]) @ abs(force)
            scale = largest(y[-1]) + largest(terms @ compliance) + largest(y[0]) ** len(y)
            if largest(change) <= self._precision * scale:
                break
            y[-1] -= change
        else:
            raise StepError(self.breaks[i])
        sweep.steps[i], sweep.elements[i + 1], sweep.momenta[i + 1] = (
            step,
            step @ sweep.elements[i],
            moved,
        )
        sweep.jets[i + 1], sweep.conjugates[i + 1, :-1] = ahead @ y, conjugates[:-1]
        return moved

    def _step_back(self, j: int, i: int, sweep: Sweep, adjoint: Phase) -> Phase:
        group, retraction, h = self.group, self.retraction, self.lengths[j]
        ahead, back, sample, rest = self.shifts[j]
        jet, mu, step = sample @ sweep.jets[i], sweep.momenta[i + 1], sweep.steps[i]
        x = h * (self.drift + self._steer(jet[0]))
        gradient = self.lagrangian.gradient(jet)
        compliance = self._local_compliance(jet)
        hessian = None if self.explicit else self.lagrangian.hessian(jet)
        # The last row is the multiplier of the equation for w.
        multipliers = np.concatenate([adjoint.conjugates, np.zeros_like(jet[:1])])
        for _ in range(_MOST_ITERATIONS):
            weights = rest @ multipliers
            v = h * self._steer(weights[0])
            on_mu = adjoint.momentum - retraction.spatial(group, x, v)
            on_x = retraction.spatial_dual(
                group, x, adjoint.element + group.bracket_dual(on_mu, mu)
            )
            force = gradient + (
                0.0 if hessian is None else (hessian @ weights.ravel()).reshape(jet.shape)
            )
            force[0] += self._steer_dual(on_x - retraction.curvature(group, x, mu, v))
            on_jet = ahead[:-1].T @ adjoint.jet + h * sample.T @ force
            change = on_jet[-1] @ compliance / h
            multipliers[-1] -= change
            if self.explicit or largest(change) <= 1e3 * self._precision * largest(multipliers[-1]):
                break
        on_mu = group.conjugate(group.inverse(step), on_mu)
        return Phase(
            group.conjugate_dual(step, adjoint.element), on_mu, on_jet[:-1], back[:-1] @ multipliers
        )

    @property
    def _precision(self) -> float:
        """Numerical derivatives are too noisy for an iteration to settle to rounding."""
        exact = self.plain and isinstance(self.retraction, Fractional)
        return 1e-14 if exact else 1e-11

    def _local_compliance(self, jet: Array) -> Array:
        m = jet.shape[-1]
        return (
            self._compliance
            if self.plain
            else np.linalg.inv(self.lagrangian.convex_hessian(jet)[-m:, -m:])
        )

    def _steer(self, amplitudes: Array) -> Array:
        return amplitudes if self.controls is None else amplitudes @ self.controls

    def _steer_dual(self, mu: Array) -> Array:
        return mu if self.controls is None else self.controls @ mu

    def _kernel_tables(self) -> list[Any]:
        """What the compiled sweeps need, for each form of τ in which they can serve."""
        taus = compiled_fractions(self.group, self.retraction) if self.plain else []
        if not taus:
            return []
        controls = np.eye(self.group.dim) if self.controls is None else self.controls
        arrays = dual_basis(self.group), self.drift, controls, self._mass, self._compliance
        rest = [np.array(array, order="C") for array in arrays]
        return [(tau, *rest, self.explicit) for tau in taus]

    def _compiled(self, j: int, sweep: Sweep, mu: Array) -> bool:
        """Cross interval j on the compiled path, if there is one and the steps suit it."""
        first, last = self.nodes[j : j + 2]
        interval = self.shifts[j], self.lengths[j], tuple(sweep), first, last
        if not any(kernels.stepping().forward(t, *interval, mu.copy()) for t in self._tables):
            return False
        if isinstance(self.retraction, Rational):  # exponentials lie in the group as they are
            self._rescale(j, sweep)
        return True

    def _rescale(self, j: int, sweep: Sweep) -> None:
        first, last = self.nodes[j : j + 2]
        jets = self.shifts[j, 2, 0] @ sweep.jets[first:last]
        steps = sweep.steps[first:last]
        rescaled = self.group.rescale(steps, self.lengths[j] * (self.drift + self._steer(jets)))
        if rescaled is not steps:
            steps[:] = rescaled
            sweep.elements[first + 1 : last + 1] = running_product(steps) @ sweep.elements[first]


def compiles(group: LieGroup, retraction: Retraction) -> bool:
    """Whether the kernels can run this τ."""
    own = type(retraction).__module__.startswith("lieopt.")  # a subclass may change τ
    return own and kernels.ready(len(group.identity) <= LARGEST_SMALL)


def compiled_fractions(group: LieGroup, retraction: Retraction) -> list[Any]:
    """Each form of τ as the kernels take it. There is none if they cannot run it."""
    if not (isinstance(retraction, Fractional) and compiles(group, retraction)):
        return []
    basis = np.array(group.basis, order="C")
    return [
        (basis, np.array(pair), _bezoutian(*pair), radius, factored)
        for pair, radius, factored in retraction.fractions()
    ]


def dual_basis(group: LieGroup) -> Array:
    """The matrices M with Re tr(M X) a coordinate of X."""
    return np.array(dagger(group.vee_dual(np.eye(group.dim))), order="C")


def _bezoutian(p: Array, q: Array) -> Array:
    """(p(x)q(y) − q(x)p(y))/(x − y), which gives q (DτY) q = Σ bezoutian[a, b] Xᵃ Y Xᵇ."""
    cross, degree = np.outer(p, q) - np.outer(q, p), len(p) - 1
    bezoutian = np.zeros((degree, degree))
    for a, b in np.ndindex(bezoutian.shape):
        bezoutian[a, b] = sum(cross[a + 1 + k, b - k] for k in range(min(b + 1, degree - a)))
    return bezoutian


def _taylor_shifts(offsets: Array, order: int) -> Array:
    """T(t): the matrices that take a polynomial's jet at 0 to its jet at t."""
    terms = (
        np.multiply.outer(offsets**k / math.factorial(k), np.eye(order, k=k)) for k in range(order)
    )
    return np.asarray(sum(terms))
