"""The interface of a term."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lieopt.problems.dynamics import Dynamics
from lieopt.problems.lagrangians import magnitudes
from lieopt.support.arrays import Array, chunks, norm
from lieopt.support.differences import adaptive_derivatives, rough_derivatives
from lieopt.support.errors import UndefinedError


@dataclass(frozen=True, eq=False)
class Samples:
    """The curve at q instants, as a term sees it.

    Derivatives are taken in z local coordinates: the point's, then the entries of `jet`, then
    `parameters`. A point g of a `Problem` moves to exp(η)g, with η along the mismatch's
    `tangents` if it has them. A point of a `LinearProblem` has its real and imaginary parts, in
    the order of `view(float)`.

    Attributes:
        t: The times, `(q,)`.
        point: The points there, `(q, n, k)`; `None` for a term that does not `use_point`.
        jet: The amplitudes and their derivatives, `(q, depth, m)`.
        parameters: The term's own unknowns, the same in each row, `(q, parameters)`.
        index: Which of the term's `times` these are, for looking up its data.
    """

    t: Array
    point: Any
    jet: Array
    parameters: Array
    index: Array | slice
    _dynamics: Dynamics
    _length: float = 1.0
    """The scale on which a term varies under a translation."""
    _rough: bool = False
    """Whether differences may use one fixed short step, and not adapt it to each sample."""

    def differentiate(
        self, function: Callable[[Samples], Array], weights: Array
    ) -> tuple[Array, Array]:
        """The Jacobian `(q, e, z)` of a `function` with values `(q, e)`, and a weighted Hessian.

        The Hessian `(q, z, z)` is that of the values' dot product with `weights`, `(q, e)`. Both
        come from central differences, whose step at each sample avoids any kink or narrow peak.
        """
        units = local_units(self)

        def moved(rows: Array, steps: Array) -> Array:
            spans = chunks(len(steps), len(rows) * len(units))
            values = [function(self._displaced(rows, steps[span] * units)) for span in spans]
            return np.concatenate(values).reshape(len(steps), len(rows), -1)

        with np.errstate(all="ignore"):  # a step may reach where the function is infinite
            method = rough_derivatives if self._rough else adaptive_derivatives
            jacobian, hessian = method(moved, len(units), weights)
        for row in np.flatnonzero(~np.isfinite(jacobian).all((1, 2)))[:1]:
            raise UndefinedError(
                f"a term must be finite beside the curve; got no derivative {self.t[row]:.9g} "
                "after the first time. Make it large but finite there, or pass a guess= that "
                "stays clear"
            )
        return jacobian / units, hessian / np.outer(units, units) if weights.any() else hessian

    def _displaced(self, rows: Array, steps: Array) -> Samples:
        """The samples at `rows`, displaced by each of the `steps` in turn."""
        at = some_of(self, np.tile(rows, len(steps)))
        rank = 0 if self.point is None else self._dynamics.rank
        on_point, on_jet, on_own = np.split(steps, [rank, rank + self.jet[0].size], axis=1)
        return replace(
            at,
            point=self._dynamics.displaced(self.point[rows], on_point) if rank else None,
            jet=at.jet + on_jet.repeat(len(rows), axis=0).reshape(at.jet.shape),
            parameters=at.parameters + on_own.repeat(len(rows), axis=0),
        )


def some_of(at: Samples, rows: Array | slice) -> Samples:
    """The samples at the given `rows`."""
    index = np.arange(len(at.t)) if isinstance(at.index, slice) else at.index
    given = {name: getattr(at, name)[rows] for name in ("t", "jet", "parameters")}
    return replace(
        at, point=None if at.point is None else at.point[rows], index=index[rows], **given
    )


def local_units(at: Samples) -> Array:
    """A typical size for each local coordinate."""
    on_point = np.empty(0) if at.point is None else at._dynamics.units(at._length)  # noqa: SLF001
    on_jet = magnitudes(at.jet).ravel() if at.jet.size else np.empty(0)
    on_own = np.full(at.parameters.shape[1], on_jet[0] if on_jet.size else 1.0)
    return np.concatenate([on_point, on_jet, on_own])


class Term:
    """A part of a problem. Extend `Cost`, `Residual` or `Inequality`."""

    times: Any = None
    """The instants at which the term acts, `(j,)`, in order. `None` stands for the whole path."""
    use_point: bool = True
    """Whether the term reads `Samples.point`."""
    depth: int = 0
    """How many of u, u̇, … the term reads; with `times`, fewer than the energy's order."""
    parameters: int = 0
    """How many constant unknowns of its own the term has. They start at 0."""
    smooth: bool = False
    """Whether the term varies no faster than the path. It then needs fewer samples."""
    is_steady: bool = False
    """Whether the term ignores `Samples.t`. With free times it then needs no differences in t."""

    def __str__(self) -> str:
        """The term's name in a message."""
        return f"the term {type(self).__name__}"


class Cost(Term, ABC):
    """A number that is added to the cost at each of `times`, or else integrated along the path.

    A subclass defines `__call__`. The derivatives then come from central differences.
    """

    @abstractmethod
    def __call__(self, at: Samples) -> Array:
        """The values, `(q,)`."""

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        """The gradient `(q, z)` and the Hessian `(q, z, z)`."""
        gradient, hessian = at.differentiate(self, np.ones((len(at.t), 1)))
        return gradient[:, 0], hessian


class Constraint(Term, ABC):
    """A term whose value at each sample is a vector, with a multiplier for each entry."""

    @abstractmethod
    def __call__(self, at: Samples) -> Array:
        """The values, `(q, e)`."""

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        """The Jacobian `(q, e, z)`, and the Hessian `(q, z, z)` of the values times `weights`."""
        return at.differentiate(self, weights)


class Residual(Constraint, ABC):
    """A vector r at each of `times`, which adds ‖r‖²/(2σ²) to the cost, or must be 0 if σ = 0.

    A subclass sets `times` and defines `__call__`. The derivatives then come from central
    differences.
    """

    sigma: Any = 0.0
    """The tolerance σ: one number, one for each time, or `(j, e)` for each entry."""
    is_linear: bool = False
    """Whether the residual is an affine function of the jet alone."""

    def distances(self, residual: Array) -> Array:
        """How far the residuals `(q, e)` are from being met, `(q,)`: by default their lengths."""
        return norm(residual)


class Inequality(Constraint, ABC):
    """Values `(q, e)` or `(q,)` that must be at most 0: at each of `times`, or else throughout.

    A subclass defines `__call__`. The derivatives then come from central differences. A first
    guess need not satisfy the inequality. It holds between the samples too, to `tol` times the
    effect of a typical change in its arguments. A result that violates it is not returned.

    Attributes:
        budget: If given, the values' integrals along the path must be at most this, in place of the
            condition at each instant. That needs single shooting.
        unit: If given, the scale of the values, in place of the effect of a typical change.
    """

    convex: bool = False
    """Whether the values are a convex function of the jet alone. They are then never above 0."""
    budget: float | None = None
    unit: float | None = None
    held_sides: Any = False
    """For each value, whether another value is its negative, so that both must be 0."""
    touches_rest: bool = False
    """Whether u = 0 lies on the inequality's boundary, so that a path may have to idle there."""

    def clip(self, amplitudes: Array) -> Array:
        """Optional: the nearest amplitudes `(..., m)` that are feasible, for first guesses."""
        return amplitudes


def variances(sigma: Any, count: int) -> Array:
    """σ² as `(count, 1)`, or `(count, e)` where each entry has its own."""
    sigma = np.asarray(sigma, float)
    columns = sigma if sigma.ndim == 2 else sigma[..., None]
    return np.asarray(np.zeros((count, 1)) + columns**2)
