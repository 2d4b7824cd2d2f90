"""Inequalities, by a primal-dual interior-point method whose slacks are penalised.

The values g and the slacks s > 0 are tied by an augmented Lagrangian, and the slacks are
eliminated: the barrier is the least (g + s + shift)²/(2·effective) − weight·log s. It is defined
for every g, so a path may start outside, and a step may overshoot a curved boundary a little.
See Nocedal and Wright, chapters 17 and 19.
"""

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples, local_units
from lieopt.support.arrays import Array

_TO_BOUNDARY = 0.995  # the share of its slack that a step may use up; their (19.9)


class Barrier:
    """Attributes:
    unit: For each entry, how much a typical change of the path moves it.
    reach: The same for a change of one radian or one length over a typical interval.
    lag: How far the multipliers are from those of the last step, relative.
    """

    def __init__(self, term: Inequality, interval: float) -> None:
        self.term, self.interval = term, interval
        self.unit = self.reach = self.effective = np.zeros(1)
        self.multipliers = self._anchor = np.zeros(1)
        self.weight, self.softness, self.lag = 0.0, 1.0, 0.0

    def measure(self, at: Samples, values: Array) -> None:
        """Take the scales from the derivatives on a path."""
        slopes = abs(self.term.derivatives(at, np.zeros(values.shape))[0])
        radian, (_, depth, m) = np.ones(slopes.shape[-1]), at.jet.shape
        first = len(radian) - depth * m - self.term.parameters
        radian[first : first + depth * m] = self.interval ** -np.arange(1.0, depth + 1).repeat(m)
        fallback = np.maximum(abs(values).min(0), 1e-100)  # for values that nothing moves yet
        self.unit, self.reach = (
            np.where(found > 0, found, fallback)
            for found in ((slopes @ units).max(0) for units in (local_units(at), radian))
        )

    def narrow(self, values: Array, weight: float, variance: float) -> None:
        """Take a new weight, and the `variance` for a radian."""
        self._anchor = self.multipliers
        self.weight, self.effective = weight, self.softness * variance * self.reach**2
        self.centre(values)

    def forget(self) -> None:
        """Drop the multipliers, whose samples are no more."""
        self.multipliers = self._anchor = np.zeros(1)

    def centre(self, values: Array) -> None:
        """Without multipliers, take those of the primal barrier."""
        if self.multipliers.ndim == 1:
            self.multipliers = self.gradient(values)

    def slack(self, values: Array) -> Array:
        shifted = values + self.effective * self._anchor
        product = self.weight * self.effective
        larger = (np.sqrt(shifted**2 + 4 * product) + abs(shifted)) / 2
        return np.where(shifted < 0, larger, product / larger)

    def value(self, values: Array) -> float:
        slack = self.slack(values)
        stretch = self.effective * (self.weight / slack) ** 2 / 2
        return float(stretch.sum() - self.weight * np.log(slack / self.reach).sum())

    def gradient(self, values: Array) -> Array:
        return np.asarray(self.weight / self.slack(values))

    def compliance(self, values: Array) -> Array:
        """The inverse of the second derivative, as the multipliers have it."""
        return np.asarray(self.effective + self._give(values))

    def longest_step(self, values: Array, multipliers: Array) -> float:
        """The fraction of a step, which leads to these multipliers, that the slacks allow."""
        slack = self.slack(values)
        closing = self._give(values) * (multipliers - self.weight / slack)
        room = slack + np.sqrt(self.weight * self.effective)  # as far out as the penalty reaches
        return _TO_BOUNDARY / max(_TO_BOUNDARY, float((closing / room).max()))

    def follow(self, values: Array, multipliers: Array, fraction: float) -> None:
        """Move the multipliers along a `fraction` of such a step."""
        central = self.gradient(values)
        moved = central + fraction * (multipliers - central)
        self.multipliers = np.maximum(moved, (1 - _TO_BOUNDARY) * self.multipliers)
        self.lag = float(abs(self.multipliers - multipliers).sum() / self.multipliers.sum())

    def excess(self, values: Array) -> Array:
        """How far each sample is outside, in its `unit`."""
        return np.asarray((np.maximum(values, 0) / self.unit).max(1))

    def work(self, values: Array) -> float:
        """What it would cost to move the values to minus the slacks."""
        return float(np.vdot(self.multipliers, values + self.slack(values)))

    def _give(self, values: Array) -> Array:
        """Slack over multiplier. Outside, a multiplier is at least what the penalty pulls."""
        slack = self.slack(values)
        least = (values > 0) * self.weight / slack
        return np.asarray(slack / np.maximum(self.multipliers, least))
