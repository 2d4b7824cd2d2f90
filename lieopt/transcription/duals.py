"""The multipliers and slacks of a program's rows, and how those enter Newton's system.

A row with the value v, the slack s and the multiplier λ is to satisfy v + s = σ²λ. A residual has
no slack. An inequality has σ = 0, and s > 0 with sλ = μ under a barrier. A step that changes the
value by Δ leads to the multiplier

    λ⁺ = estimate + Δ/compliance,
    compliance = σ² + δ + s/λ,   estimate = (v + s + μ/λ + δλ)/compliance.

The estimate is the first-order multiplier estimate. δ is the dual regularisation of Wächter and
Biegler's (13). It keeps σ² + δ above a floor, so that rows may depend on each other. It acts on the
change of λ, so no solution depends on it.
"""

from typing import Protocol

import numpy as np

from lieopt.support.arrays import Array, between, is_zero, largest, magnitude, norm
from lieopt.transcription.rows import Rows

# The share of a slack or multiplier that a step may use; Wächter and Biegler's τ.
TO_BOUNDARY = 0.99
_OFF_CENTRE = 1e10  # the largest factor between sλ and μ; Wächter and Biegler's (16)
# The next three are shares of the relative duality gap, in an inequality row's unit.
# How far an inequality is loosened, so that a feasible set with no interior has one. It is IPOPT's
# relaxation of the bounds (Wächter and Biegler, section 3.5), and ends far within `tol`.
# Without it the yardstick's idle pulses take 19 % more steps, and one in 16 fails.
_LEEWAY = 1e-3
_LAG = 1e-2  # the most by which δ lets an inequality yield to the whole cost
_MARGIN = 0.3  # the least first slack; at 0.03 or 3, idle pulses take 4 to 8 % longer
# A miss is about the relaxation times its multiplier. One that needs a larger one is due to decay.
_LOSSY = 1e4


class Feasible(Protocol):
    """An iterate's row values and defects, to which the multipliers belong."""

    @property
    def values(self) -> Array: ...

    @property
    def defects(self) -> Array: ...


class Duals:
    """The dual unknowns of a program, with the parameters that relax it.

    Attributes:
        costates: The multipliers of the defects between the pieces.
        has_stepped: Whether the multipliers come from a step, here or on a coarser mesh.
        slacks: The slack of each inequality row in `rows.walls`.
        barrier: The barrier parameter μ of each of those rows.
        effective: Each row's effective variance σ² + δ, where a relaxation may raise σ.
        is_relaxed: Whether the relaxation raises any row's effective variance.
        is_capped: Whether any residual's `effective` variance is above its true one.
    """

    def __init__(self, rows: Rows, iterate: Feasible) -> None:
        self.rows, self.multipliers = rows, np.zeros(len(iterate.values))
        self.costates = np.zeros(iterate.defects.shape)
        self.has_stepped = False
        self.slacks = self.barrier = self._leeway = np.ones(len(rows.widest))
        self.has_walls = bool(len(self.slacks))
        self.floor, self.relaxation, self._gap = rows.floor, 0.0, 1.0
        self._firming: Array | float = 1.0
        self.relax(0.0)

    def relax(self, relaxation: float) -> None:
        """Give each row at least the variance `relaxation` times its `give`."""
        rows, floor, self.relaxation = self.rows, self.floor, relaxation
        if self.has_walls:
            floor = floor.copy()
            floor[rows.walls] *= self._firming
        self.effective = firmest = np.maximum(rows.variance, floor)
        variance = rows.variance
        if relaxation:
            variance = np.maximum(variance, relaxation * rows.give)
            self.effective = np.maximum(variance, firmest)
        self.is_relaxed = bool(relaxation) and not is_zero(self.effective > firmest)
        self._regularisation = np.maximum(floor - variance, 0.0)
        self._raised = self.effective > rows.variance
        self._true = np.where(self._raised, rows.variance, 0.0)
        self.is_capped = not is_zero(self._raised[rows.residuals])

    def scale_floors(self, factors: Array | float) -> None:
        self.floor = self.floor * factors
        self.relax(self.relaxation)

    def release(self, values: Array) -> bool:
        """Give targets that decay keeps far away their true variance. Returns whether any are."""
        if not self.rows.is_lossy:
            return False
        misses, variance, floor = (
            self.rows.split(each)[0] for each in (values, self.rows.variance, self.floor)
        )
        is_far = norm(misses)[:, None] > _LOSSY * max(
            self.relaxation, floor.max() / self.rows.give[0]
        )
        if is_zero(is_far := is_far & (variance > 0) & (floor > variance)):
            return False
        self.floor = self.floor.copy()
        self.rows.split(self.floor)[0][is_far] = variance[is_far]
        self.relax(self.relaxation)
        return True

    def forget(self) -> None:
        """Drop multipliers that have grown without bound."""
        self.multipliers, self.costates = 0 * self.multipliers, 0 * self.costates
        self.floor, self.has_stepped = self.rows.floor, False

    def inherit(self, multipliers: Array, values: Array) -> None:
        """Take the `multipliers` of a minimum nearby, for rows that have these `values` here."""
        if self.has_walls:
            walls, known = self.rows.walls, multipliers[self.rows.walls]
            central = np.divide(self.barrier, known, where=known > 0, out=self.slacks.copy())
            self.slacks = np.maximum(abs(values[walls]), np.minimum(self.slacks, central))
            multipliers[walls] = np.maximum(known, self.barrier / self.slacks)
        self.multipliers = multipliers

    def start_from(self, costates: Array, multipliers: Array) -> None:
        """Take estimates of the first columns of the costates, and of the targets' multipliers."""
        self.costates[:, : costates.shape[1]] = costates
        self.multipliers[: multipliers.size], self.has_stepped = multipliers.ravel(), True

    def narrow(self, gap: float, cost: float) -> None:
        """Set the barrier so that the duality gap is the share `gap` of the `cost`."""
        self.barrier = cost * np.minimum(gap / len(self.slacks), self.rows.widest)
        unit, floor = self.rows.unit[self.rows.walls], self.rows.floor[self.rows.walls]
        self._gap, self._leeway = gap, _LEEWAY * gap * unit
        self._firming = gap * np.minimum(1.0, _LAG * unit**2 / (cost * floor))
        self.relax(self.relaxation)

    def centre(self, values: Array) -> None:
        """Set each slack to |value|, or a margin if larger, and its multiplier to μ/s."""
        walls, widest, even = self.rows.walls, self.rows.widest, 1 / len(self.slacks)
        # A row whose barrier is capped has a small multiplier, and so needs a larger slack.
        share = np.minimum(self._gap * even, widest) / np.minimum(even, widest)
        self.slacks = np.maximum(abs(values[walls]), _MARGIN * share * self.rows.unit[walls])
        self.multipliers[walls] = self.barrier / self.slacks

    def estimates_and_compliances(self, values: Array) -> tuple[Array, Array]:
        """Each row's first-order multiplier estimate, and its compliance σ² + δ + s/λ."""
        shifted, compliances = values + self._regularisation * self.multipliers, self.effective
        if self.has_walls:
            walls, compliances = self.rows.walls, compliances.copy()
            compliances[walls] += self.slacks / self.multipliers[walls]
            shifted[walls] += self.slacks - self._leeway + self.barrier / self.multipliers[walls]
        return shifted / compliances, compliances

    def slack_change(self, multipliers: Array) -> Array:
        """The change of the slacks in a step that leads to these `multipliers`."""
        walls = self.rows.walls
        return np.asarray(
            (self.barrier - self.slacks * multipliers[walls]) / self.multipliers[walls]
        )

    def advance(
        self, multipliers: Array, costates: Array, fraction: float, slacks: Array, values: Array
    ) -> None:
        """Go a `fraction` of the way to a step's duals, on a path with these row `values`."""
        fraction = fraction if self.has_stepped else 1.0
        old, walls, self.has_stepped = self.multipliers, self.rows.walls, True
        self.costates = between(self.costates, costates, fraction)
        self.multipliers = between(old, multipliers, fraction)
        if self.has_walls:
            room = self._leeway - values[walls]
            self.slacks = np.maximum(slacks, room)  # Nocedal and Wright, (19.30)
            central = self.barrier / self.slacks
            kept = np.maximum(multipliers[walls], (1 - TO_BOUNDARY) * old[walls])
            self.multipliers[walls] = np.minimum(
                np.maximum(kept, central / _OFF_CENTRE), central * _OFF_CENTRE
            )

    def penalty(self, values: Array) -> float:
        """What the residuals add to the objective, at their `effective` variances."""
        own = self.rows.residuals
        shifted = values[own]
        if self.is_capped:
            shifted = shifted + self._regularisation[own] * self.multipliers[own]
        return float(shifted.dot(shifted / self.effective[own])) / 2

    def cost(self, values: Array) -> float:
        """What the residuals add to the true cost, to which an equality adds nothing."""
        own = self.rows.residuals
        variance = self.rows.variance[own]
        if self.is_capped:
            variance = np.where(variance > 0, variance, np.inf)
        return float(values[own].dot(values[own] / variance)) / 2

    def settled(self, values: Array) -> Array:
        """The rows' values at a minimum: σ²λ where a tiny σ leaves the `values` to rounding."""
        if not self.is_capped:
            return values
        return np.where(self._true > 0, self._true * self.multipliers, values)

    def violations(self, values: Array) -> Array:
        """How far each row is from where the true problem would hold it, in its unit."""
        lags = abs(values - self._true * self.multipliers) * self._raised
        if self.has_walls:
            walls = self.rows.walls
            lags[walls] = np.maximum(values[walls] - self._leeway - self.rows.grace[walls], 0.0)
        return np.asarray(lags / self.rows.unit)

    def violation(self, values: Array) -> float:
        """The largest of the `violations`."""
        if self.is_capped or self.has_walls:
            return largest(self.violations(values))
        others = slice(self.rows.residuals.stop, None)
        return largest(values[others] / self.rows.unit[others])

    def held(self, errors: Array) -> float:
        """The largest of the `errors`, in its unit, among rows whose variance is raised."""
        return largest(errors * self._raised / self.rows.unit)

    def work(self, values: Array) -> float:
        """The change in cost, to first order, from making every row hold."""
        lags = (values - self._true * self.multipliers) * self._raised
        if self.has_walls:
            lags[self.rows.walls] += self.slacks - self._leeway
        return float(self.multipliers.dot(lags))

    def noise(self, error: float) -> float:
        """The change in cost if each residual errs by `error` times its unit."""
        own = self.rows.residuals
        unit = self.rows.unit[own]
        stiffness = float(unit.dot(unit / self.effective[own]))
        return error * (magnitude(self.multipliers[own] * unit) + error * stiffness)
