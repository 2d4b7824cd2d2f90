"""Reduced Lagrangians."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lieopt.support import differences
from lieopt.support.arrays import Array, largest, times_table
from lieopt.support.checks import as_count, as_numbers, least_singular, require_kind, require_memory


class Lagrangian(ABC):
    """A function ℓ(u, u̇, …) of a velocity and its first `order − 1` derivatives.

    A `jet` stacks these as `(..., order, m)`, for m coordinates. ℓ must be strictly convex in
    the last of them.

    A subclass sets `order` and defines `__call__`. The gradient then comes from central
    differences, good to about 1e-11, and the Hessian to about 1e-8.
    """

    order: int
    """The order k: the Lagrangian depends on the curve's derivatives up to the k-th."""

    @abstractmethod
    def __call__(self, jet: Array) -> Array:
        """The values, `(...)`."""

    def gradient(self, jet: Array) -> Array:
        """The first derivatives, `(..., order, m)`."""
        moved, scale = self._displaced(jet)
        return np.asarray(differences.jacobian(moved, scale.size).reshape(jet.shape) / scale)

    def hessian(self, jet: Array) -> Array:
        """The second derivatives, `(..., order·m, order·m)`."""
        moved, scale = self._displaced(jet)
        return np.asarray(differences.hessian(moved, scale.size) / np.outer(scale, scale))

    def convex_hessian(self, jet: Array) -> Array:
        """A positive semidefinite stand-in for `hessian`, used far from a minimum."""
        hessian = self.hessian(jet)
        units = np.outer(*2 * [magnitudes(jet).ravel()])
        values, vectors = np.linalg.eigh(hessian * units)
        return np.asarray(vectors * abs(values)[..., None, :] @ vectors.mT / units)

    def _displaced(self, jet: Array) -> tuple[Callable[[Array], Array], Array]:
        scale = magnitudes(jet)
        shape = (-1, *[1] * (jet.ndim - 2), *scale.shape)
        return lambda moves: self(jet + moves.reshape(shape) * scale), scale


def require_lagrangian(value: Lagrangian) -> None:
    require_kind("lagrangian", value, Lagrangian, "Quadratic(2)")
    as_count("lagrangian.order", getattr(value, "order", None))


def magnitudes(jet: Array) -> Array:
    """A typical size for each entry of a jet, in whatever unit time has."""
    order, m = jet.shape[-2:]
    powers = np.arange(1, order + 1)
    sizes = abs(jet).reshape(-1, order, m).mean((0, 2))
    rate = largest(sizes ** (1 / powers)) or 1.0
    return np.repeat(np.maximum(sizes, (0.1 * rate) ** powers)[:, None], m, axis=1)


class Quadratic(Lagrangian):
    """ℓ = ½ aᵀ·metric·a, where a is the plain derivative number `order − 1` of the velocity.

    This is the paper's energy. On `SE(n)` it is the twist energy, whose zeros are the screw
    motions; with `order=1` and an inertia tensor it is the free rigid body.

    Args:
        order: k, at least 1.
        metric: A positive-definite matrix `(m, m)`. The default is the identity.
    """

    def __init__(self, order: int = 2, metric: ArrayLike | None = None) -> None:
        self.order = as_count("order", order)
        self._metric = None if metric is None else as_metric(metric)

    def __call__(self, jet: Array) -> Array:
        """The values, `(...)`."""
        top = jet[..., -1, :]
        return np.asarray(np.einsum("...a,...a->...", top, self._lower(top)) / 2)

    def gradient(self, jet: Array) -> Array:
        """The first derivatives, `(..., order, m)`."""
        gradient = np.zeros(jet.shape)
        gradient[..., -1, :] = self._lower(jet[..., -1, :])
        return gradient

    def hessian(self, jet: Array) -> Array:
        """The second derivatives, `(..., order·m, order·m)`."""
        m = jet.shape[-1]
        hessian = np.zeros((self.order * m, self.order * m))
        hessian[-m:, -m:] = self._lower(np.eye(m))
        return np.broadcast_to(hessian, (*jet.shape[:-2], *hessian.shape))

    def convex_hessian(self, jet: Array) -> Array:
        """The exact Hessian, which is already positive semidefinite."""
        return self.hessian(jet)

    def _lower(self, vectors: Array) -> Array:
        if self._metric is None:
            return vectors
        return times_table(vectors, as_size(self._metric, vectors.shape[-1]))


class Covariant(Lagrangian):
    """ℓ = ½‖∇ᵏ⁻¹ġ‖² of order 2 or 3, in the body velocity u of a left-invariant metric.

    With the jet flattened to z, ∇ᵏ⁻¹ġ = u⁽ᵏ⁻¹⁾ + pairs(z, z)/2 + triples(u, u, u)/6.
    """

    def __init__(self, order: int, metric: Array, connection: Array) -> None:
        """`connection[a, b]` is the covariant derivative ∇_a e_b of the basis."""
        self.order, self.metric, m = order, metric, len(metric)
        pairs: Array = np.zeros((order, m, order, m, m))
        triples: Array = np.zeros(0)
        if order == 2:
            pairs[0, :, 0] = connection
        else:
            pairs[0, :, 1], pairs[1, :, 0] = 2 * connection, connection
            triples = np.einsum("bce,aef->abcf", connection, connection)
            triples = triples + triples.transpose(0, 2, 1, 3)
            triples = triples + triples.transpose(1, 0, 2, 3) + triples.transpose(2, 1, 0, 3)
        pairs = pairs.reshape(order * m, order * m, m)
        self.pairs, self.triples = pairs + pairs.swapaxes(0, 1), triples

    def __call__(self, jet: Array) -> Array:
        derivative, _ = self._expand(jet)
        return np.asarray(np.vecdot(derivative, times_table(derivative, self.metric)) / 2)

    def gradient(self, jet: Array) -> Array:
        derivative, slopes = self._expand(jet)
        force = times_table(derivative, self.metric)
        return np.asarray(np.einsum("...za,...a->...z", slopes, force)).reshape(jet.shape)

    def hessian(self, jet: Array) -> Array:
        return np.asarray(self.convex_hessian(jet) + self.curvature(jet))

    def curvature(self, jet: Array) -> Array:
        """The Hessian minus its Gauss–Newton part."""
        m, size = len(self.metric), len(self.pairs)
        force = times_table(self._expand(jet)[0], self.metric)
        hessian = times_table(force, self.pairs.reshape(-1, m).T).reshape(
            *force.shape[:-1], -1, size
        )
        if self.order == 3:
            hessian[..., :m, :m] += np.einsum("...abf,...f->...ab", self._cubic(jet), force)
        return np.asarray(hessian)

    def convex_hessian(self, jet: Array) -> Array:
        _, slopes = self._expand(jet)
        return np.asarray(times_table(slopes, self.metric) @ slopes.mT)

    def _cubic(self, jet: Array) -> Array:
        return np.tensordot(jet[..., 0, :], self.triples, 1)

    def _expand(self, jet: Array) -> tuple[Array, Array]:
        """The covariant derivative `(..., m)` and its Jacobian in the jet, `(..., order·m, m)`."""
        m = len(self.metric)
        flat = jet.reshape(*jet.shape[:-2], self.order * m)
        slopes = times_table(flat, self.pairs.reshape(len(self.pairs), -1)).reshape(*flat.shape, m)
        derivative = jet[..., -1, :] + np.einsum("...z,...za->...a", flat, slopes) / 2
        if self.order == 3:
            cubic = np.einsum("...abf,...a->...bf", self._cubic(jet), jet[..., 0, :]) / 2
            derivative += np.einsum("...bf,...b->...f", cubic, jet[..., 0, :]) / 3
            slopes[..., :m, :] += cubic
        slopes[..., -m:, :] += np.eye(m)
        return derivative, slopes


class Reflected(Lagrangian):
    """ℓ(−jet): a body-frame Lagrangian of g, as the spatial one of g⁻¹."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.order = lagrangian, lagrangian.order

    def __call__(self, jet: Array) -> Array:
        return self.lagrangian(-jet)

    def gradient(self, jet: Array) -> Array:
        return -self.lagrangian.gradient(-jet)

    def hessian(self, jet: Array) -> Array:
        return self.lagrangian.hessian(-jet)

    def convex_hessian(self, jet: Array) -> Array:
        return self.lagrangian.convex_hessian(-jet)


def reflected(lagrangian: Lagrangian) -> Lagrangian:
    return lagrangian if type(lagrangian) is Quadratic else Reflected(lagrangian)


def covariant_energy(order: int, metric: Array | None, structure: Array) -> Lagrangian:
    """½‖∇ᵏ⁻¹ġ‖² for the structure constants `structure[a, b] = [e_a, e_b]`."""
    inner = np.eye(len(structure)) if metric is None else as_size(metric, len(structure))
    lowered = structure @ inner
    # Koszul's formula
    connection = (lowered - lowered.transpose(2, 0, 1) + lowered.transpose(1, 2, 0)) / 2
    connection = connection @ np.linalg.inv(inner)
    felt = connection + connection.swapaxes(0, 1) if order == 2 else connection
    if order == 1 or largest(felt) <= 1e-13 * largest(structure):
        return Quadratic(order, metric)
    require_memory("a covariant energy in so large a group", 48.0 * len(inner) ** (order + 1))
    return Covariant(order, inner, connection)


def as_metric(metric: ArrayLike) -> Array:
    """A checked, symmetric, positive-definite matrix."""
    matrix = as_numbers("metric", metric)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T) or not matrix.size:
        raise ValueError(f"metric must be a square matrix; got shape {matrix.shape}")
    if (skew := largest(matrix - matrix.T)) > 1e-7 * largest(matrix):
        raise ValueError(f"metric must be symmetric; got a defect of {skew:.3g}")
    # With a diagonal of ones, the verdict is the same in any units of the coordinates.
    roots = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    doubt = max(least_singular(metric, len(matrix)), 1e-14)
    if np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] <= doubt:
        lowest = np.linalg.eigvalsh(matrix)[0]
        raise ValueError(f"metric must be positive definite; got the eigenvalue {lowest:.3g}")
    return np.asarray((matrix + matrix.T) / 2)


def as_size(metric: Array, size: int) -> Array:
    """`metric`, if it has one row for each of `size` coordinates."""
    if len(metric) != size:
        raise ValueError(f"metric must have shape {(size, size)}; got {metric.shape}")
    return metric


def metric_of(lagrangian: Quadratic) -> Array | None:
    """The `metric` that a `Quadratic` was made with; `None` for the default."""
    return lagrangian._metric  # noqa: SLF001
