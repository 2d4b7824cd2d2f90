"""Residuals in the cost, and equalities by the method of multipliers."""

import numpy as np

from lieopt.support.arrays import Array, between, is_zero, largest, norm


class Penalty:
    """Σ residual²/(2·variance), where a variance may be 0 or infinite.

    The variance that is used, `effective`, is at least `floor`. A shift of the residual makes up
    for that, so that a converged solution does not depend on it. This is Powell's form of the
    augmented Lagrangian (Nocedal and Wright, section 17.3).

    Attributes:
        unit: The size of a residual that counts as a radian.
        relaxed: Whether a continuation holds `effective` above the floor.
        capped: Whether `effective` is above the true variance anywhere.
    """

    def __init__(self, variance: Array, floor: Array, unit: float = 1.0) -> None:
        self.variance, self.floor, self.unit = variance, floor, unit
        self.multipliers: Array = np.zeros(1)
        self.shift: Array = np.zeros(1)
        self.relax(0.0)

    def relax(self, least: Array | float) -> None:
        """Treat each variance as at least `least`."""
        strictest = np.maximum(self.variance, self.floor)
        self.effective = np.maximum(strictest, least)
        self._raised = self.effective > self.variance
        self._true = np.where(self._raised, self.variance, 0.0)
        self.relaxed = not is_zero(self.effective > strictest)
        self.capped = not is_zero(self._raised)
        self.shift = self.shift * self._raised
        self.stiffness = float((1 / self.effective).sum()) * self.unit**2

    def scale_floor(self, factor: float) -> None:
        self.floor = self.floor * factor
        self.relax(self.effective if self.relaxed else 0.0)
        if not self.relaxed:
            self.update_shift()

    def follow(self, residual: Array, multipliers: Array, fraction: float) -> None:
        """Move the multipliers that `fraction` of the way to those of a step from `residual`."""
        self.multipliers = between(self.multipliers, multipliers, fraction)

    def update_shift(self, limit: float = np.inf) -> None:
        """Follow the multipliers, unless they are so large that the shift would exceed `limit`."""
        if self.capped:
            shift = np.where(self._raised, self.effective - self._true, 0.0) * self.multipliers
            self.shift = shift if largest(shift) < limit * self.unit else self.shift

    def gradient(self, residual: Array) -> Array:
        return np.asarray((residual + self.shift if self.capped else residual) / self.effective)

    def compliance(self, residual: Array) -> Array:
        """The inverse of the second derivative."""
        return np.asarray(self.effective)

    def value(self, residual: Array) -> float:
        shifted = residual + self.shift if self.capped else residual
        return float(np.vdot(shifted, shifted / self.effective)) / 2

    def cost(self, residual: Array) -> float:
        """Its share of the true cost."""
        return float(costs(residual, self.variance).sum()) if self.capped else self.value(residual)

    def violation(self, residual: Array) -> float:
        """How far the residual is from where the true variance would hold it."""
        return largest(self._lag(residual)) / self.unit if self.capped else 0.0

    def excess(self, residual: Array) -> Array:
        """The same for each sample."""
        return np.asarray(abs(self._lag(residual)).max(1) / self.unit)

    def miss(self, residual: Array) -> float:
        """The largest residual of an equality."""
        return largest(norm(residual * (self.variance == 0))) / self.unit if self.capped else 0.0

    def work(self, residual: Array) -> float:
        """What it would cost to move it there."""
        return float((self.multipliers * self._lag(residual)).sum()) if self.capped else 0.0

    def converged(self, residual: Array) -> Array:
        """The residual at a minimum. A tiny σ leaves it to rounding, but not its multiplier."""
        if not self.capped:
            return residual
        return np.where(self._true > 0, self._true * self.multipliers, residual)

    def _lag(self, residual: Array) -> Array:
        return np.asarray((residual - self._true * self.multipliers) * self._raised)


def costs(residual: Array, variance: Array) -> Array:
    """Each residual's share of the true cost, to which an equality adds nothing."""
    return np.asarray(np.vecdot(residual, residual / np.where(variance > 0, 2 * variance, np.inf)))
