"""The interface of a term."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from lieopt.problems.dynamics import Dynamics
from lieopt.problems.lagrangians import magnitudes
from lieopt.support.arrays import Array, chunks, norm
from lieopt.support.differences import adaptive_derivatives, rough_derivatives
from lieopt.support.errors import UndefinedError

Kind = TypeVar("Kind", bound="Term")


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
    """Whether differences may take one short step, in place of one that fits each sample."""

    def differentiate(
        self, function: Callable[[Samples], Array], weights: Array
    ) -> tuple[Array, Array]:
        """By central differences, the Jacobian `(q, e, z)` of a `function` with values `(q, e)`.

        Also the Hessian `(q, z, z)` of its dot product with `weights`, `(q, e)`. Each sample gets
        a step that fits beside any kink or narrow peak.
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
        """The given rows, once for each step."""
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
    """Some rows of the samples."""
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
    """The instants at which it acts, `(j,)`, in order. `None` stands for the whole path."""
    use_point: bool = True
    """Whether it reads `Samples.point`."""
    depth: int = 0
    """How many of u, u̇, … it reads. At instants that must be less than the energy's order."""
    parameters: int = 0
    """How many constant unknowns of its own it has. They start at 0."""
    smooth: bool = False
    """Whether it varies no faster than the path. It then needs fewer samples."""
    is_steady: bool = False
    """Whether it ignores `Samples.t`. Free times then spare its differences in t."""

    def __str__(self) -> str:
        """Its name in a message."""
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
    """A vector at each sample, which has multipliers."""

    @abstractmethod
    def __call__(self, at: Samples) -> Array:
        """The values, `(q, e)`."""

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        """The Jacobian `(q, e, z)`, and the Hessian `(q, z, z)` of the values times `weights`."""
        return at.differentiate(self, weights)


class Residual(Constraint, ABC):
    """A vector r at each of `times`, which adds ‖r‖²/(2σ²) to the cost, or is 0 where σ is.

    A subclass sets `times` and defines `__call__`. The derivatives then come from central
    differences.
    """

    sigma: Any = 0.0
    """One number, one for each time, or `(j, e)` for each entry."""
    is_linear: bool = False
    """Whether it is an affine function of the jet alone."""

    def distances(self, residual: Array) -> Array:
        """How far the residuals `(q, e)` are from being met, `(q,)`: by default their lengths."""
        return norm(residual)


class Inequality(Constraint, ABC):
    """Values `(q, e)` or `(q,)` that must be at most 0: at each of `times`, or else throughout.

    A subclass defines `__call__`. The derivatives then come from central differences. A first
    guess need not satisfy it. It holds between the samples too, to `tol` of the amount by which a
    typical change of what it reads would move it. A result that breaks it is not returned.

    Attributes:
        budget: If given, it is the values' integrals along the path that must be at most this.
            That needs single shooting.
        unit: If given, it takes the place of what a typical change would move the values by.
    """

    convex: bool = False
    """Whether it is a convex function of the jet alone. It then holds exactly, at every instant."""
    budget: float | None = None
    unit: float | None = None
    held_sides: Any = False
    """For each of its values, whether another is its negative, so that both must be 0."""
    touches_rest: bool = False
    """Whether u = 0 lies on its wall, so that a path may have to idle there."""

    def clip(self, amplitudes: Array) -> Array:
        """Optional: the nearest amplitudes `(..., m)` that satisfy it, for first guesses."""
        return amplitudes


def changed(term: Kind, name: str, value: Any) -> Kind:
    """A copy with another value of an attribute. A user's term may be a frozen dataclass."""
    other = copy.copy(term)
    object.__setattr__(other, name, value)
    return other


def variances(sigma: Any, count: int) -> Array:
    """σ² as `(count, 1)`, or `(count, e)` where each entry has its own."""
    sigma = np.asarray(sigma, float)
    columns = sigma if sigma.ndim == 2 else sigma[..., None]
    return np.asarray(np.zeros((count, 1)) + columns**2)
