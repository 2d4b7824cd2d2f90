"""Robust losses, under which a large miss costs less than its square."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lieopt.problems.terms.base import Residual, Samples, variances
from lieopt.support.arrays import EPS, Array, is_zero, norm
from lieopt.support.checks import as_numbers, set_fields


@dataclass(frozen=True)
class Loss(ABC):
    """A robust loss: c²ρ(d²/c²) replaces a squared miss d². Near 0, ρ(z) ≈ z; c is the `scale`."""

    scale: float | None = None
    _medians: ClassVar[float]
    """The scale in median misses that keeps about 95 % of the efficiency under Gaussian noise."""

    def __post_init__(self) -> None:
        if self.scale is not None:
            scale = as_numbers("scale", self.scale)
            if scale.ndim or not 1e-100 < scale < 1e100:
                raise ValueError(f"scale must be one positive distance, or None; got {self.scale}")
            set_fields(self, scale=float(scale))

    @abstractmethod
    def _profile(self, z: Array) -> tuple[Array, Array, Array]:
        """ρ and its first two derivatives."""

    @abstractmethod
    def _inverse(self, value: Array) -> Array:
        """The z at which ρ has the value."""


class Huber(Loss):
    """A loss under which a far point has no more influence than one at the distance `scale`.

    Beyond c = `scale`, d² in the cost becomes 2cd − c².

    Args:
        scale: A distance. By default it is 1.5 times the median miss.
    """

    _medians = 1.5

    def _profile(self, z: Array) -> tuple[Array, Array, Array]:
        far, root = z > 1, np.sqrt(np.maximum(z, 1))
        return np.where(far, 2 * root - 1, z), 1 / root, far * -0.5 / root**3

    def _inverse(self, value: Array) -> Array:
        return np.where(value > 1, (value + 1) ** 2 / 4, value)


class Cauchy(Loss):
    """A loss under which a point's influence decreases with its distance beyond `scale`.

    With c = `scale`, d² in the cost becomes c² log(1 + d²/c²).

    Args:
        scale: A distance. By default it is 3 times the median miss.
    """

    _medians = 3.0

    def _profile(self, z: Array) -> tuple[Array, Array, Array]:
        return np.log1p(z), 1 / (1 + z), -((1 / (1 + z)) ** 2)

    def _inverse(self, value: Array) -> Array:
        return np.asarray(np.expm1(value))


def scaled_to(loss: Loss, median: float) -> Loss:
    """The loss with its own scale, or else with one that suits the median miss."""
    return replace(loss, scale=loss.scale or loss._medians * median)  # noqa: SLF001


def emphasis(variance: Array) -> Array:
    """The weight of each squared entry of a residual in a loss's d²: 1 where σ is least."""
    firmest = variance.min(1, keepdims=True)
    return np.asarray(
        np.divide(firmest, variance, np.ones(variance.shape), where=variance > firmest)
    )


class Discounted(Residual):
    """The residuals of a given `term`, shrunk so that their squared lengths equal the `loss`."""

    def __init__(self, term: Residual, loss: Loss) -> None:
        assert loss.scale is not None
        self.term, self.times, self.sigma = term, term.times, term.sigma
        self.depth, self.use_point, self.parameters = term.depth, term.use_point, term.parameters
        self.profile, self.inverse = loss._profile, loss._inverse  # noqa: SLF001
        self.metric = emphasis(variances(term.sigma, len(term.times))) / loss.scale**2

    def __call__(self, at: Samples) -> Array:
        residual = self.term(at)
        z = self._squares(residual, at.index)
        return np.asarray(residual * np.sqrt(self.profile(z)[0] / z)[:, None])

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        residual, metric = self.term(at), self.metric[at.index]
        z = self._squares(residual, at.index)[:, None]
        # The factor f = √(ρ/z) and its derivatives lose digits near 0, where the residual is small.
        value, slope, curvature = self.profile(z)
        f = np.sqrt(value / z)
        rise = (slope - f**2) / z
        f1 = rise / (2 * f)
        f2 = ((curvature - 2 * rise) / (2 * z) - f1**2) / f
        normal, along = 2 * metric * residual, np.vecdot(weights, residual)[:, None]
        jacobian, hessian = self.term.derivatives(at, f * weights + f1 * along * normal)
        growth = normal[:, None] @ jacobian
        shrunk = f[..., None] * jacobian + (f1 * residual)[..., None] * growth
        if is_zero(weights):
            return shrunk, hessian
        half = growth.mT * ((f1 * weights + f2 * along * normal / 2)[:, None] @ jacobian)
        hessian = hessian + jacobian.mT @ ((2 * f1 * along * metric)[..., None] * jacobian)
        return shrunk, hessian + half + half.mT

    def __str__(self) -> str:
        return str(self.term)

    def distances(self, residual: Array) -> Array:
        value = self._squares(residual, slice(None))
        return np.asarray(norm(residual) * np.sqrt(self.inverse(value) / value))

    def weights(self, residual: Array) -> Array:
        """The robust weights ρ′, from the unshrunk residuals of the wrapped term."""
        return self.profile(self._squares(residual, slice(None)))[1]

    def _squares(self, residual: Array, index: Array | slice) -> Array:
        return np.asarray(np.maximum(np.vecdot(self.metric[index] * residual, residual), EPS))
