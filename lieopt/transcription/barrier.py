"""Inequalities, by a primal-dual interior-point method whose slacks are penalised.

The values g and the slacks s > 0 are tied by an augmented Lagrangian, and the slacks are
eliminated: the barrier is the least (g + s + shift)²/(2·effective) − weight·log s. It is defined
for every g, so a path may start outside, and limits that cannot be met leave a nearest miss.
See Nocedal and Wright, chapters 17 and 19.
"""

from operator import is_
from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples, local_units
from lieopt.support.arrays import Array, largest

_TO_BOUNDARY = 0.995  # the share of its slack that a step may use up; their (19.9)
_LEAST_KEPT = 0.1  # of a multiplier in one step; at 0.005 the yardstick's slews take 15 % longer


class _State(NamedTuple):
    slack: Array
    central: Array
    """The multipliers of the primal barrier."""
    give: Array
    """Slack over multiplier."""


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
        self._known: tuple[tuple[Array, ...], _State] | None = None

    def measure(self, at: Samples, values: Array) -> None:
        """Take the scales from the derivatives on a path."""
        if self.term.unit is not None:
            self.unit = self.reach = np.full(values.shape[1], self.term.unit)
            return
        curved = float(self.term.convex or self.term.smooth)  # others' Hessians are dear
        slopes, bends = self.term.derivatives(at, np.full((len(at.t), values.shape[1]), curved))
        radian, (_, depth, m) = np.ones(slopes.shape[-1]), at.jet.shape
        first = len(radian) - depth * m - self.term.parameters
        radian[first : first + depth * m] = self.interval ** -np.arange(1.0, depth + 1).repeat(m)
        fallback = np.maximum(abs(values).min(0), 1e-100)  # for values that nothing moves yet
        span = 1.0 if self.term.budget is None else float(at.t[-1])

        def change(units: Array) -> Array:
            # At the centre of a ball nothing moves the values, so the slope at its wall counts.
            at_wall = np.sqrt(abs(values).min(0) * span * largest(bends @ units @ units))
            found = np.maximum(span * (abs(slopes) @ units).max(0), at_wall)
            return np.where(found > 0, found, fallback)

        self.unit, self.reach = change(local_units(at)), change(radian)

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
            self.multipliers = self.weight / self._slack(values)

    def value(self, values: Array) -> float:
        slack = self._slack(values)
        stretch = self.effective * (self.weight / slack) ** 2 / 2
        return float(stretch.sum() - self.weight * np.log(slack / self.reach).sum())

    def gradient(self, values: Array) -> Array:
        return self._state(values).central

    def compliance(self, values: Array) -> Array:
        """The inverse of the second derivative, as the multipliers have it."""
        return np.asarray(self.effective + self._state(values).give)

    def longest_step(self, values: Array, multipliers: Array) -> float:
        """The fraction of a step, which leads to these multipliers, that the slacks allow."""
        slack, central, give = self._state(values)
        room = slack + np.sqrt(self.weight * self.effective)  # as far out as the penalty reaches
        return _TO_BOUNDARY / max(
            _TO_BOUNDARY, float((give * (multipliers - central) / room).max())
        )

    def follow(self, values: Array, multipliers: Array, fraction: float) -> None:
        """Take the multipliers of such a step, whatever `fraction` of it the path takes."""
        self.multipliers = np.maximum(multipliers, _LEAST_KEPT * self.multipliers)
        self.lag = float(abs(self.multipliers - multipliers).sum() / self.multipliers.sum())

    def excess(self, values: Array) -> Array:
        """How far each sample is outside, in its `unit`."""
        return np.asarray((np.maximum(values, 0) / self.unit).max(1))

    def work(self, values: Array) -> float:
        """What it would cost to move the values to minus the slacks."""
        return float(np.vdot(self.multipliers, values + self._state(values).slack))

    def _slack(self, values: Array) -> Array:
        shifted = values + self.effective * self._anchor
        product = self.weight * self.effective
        larger = (np.sqrt(shifted**2 + 4 * product) + abs(shifted)) / 2
        return np.where(shifted < 0, larger, product / larger)

    def _state(self, values: Array) -> _State:
        """A step asks for it many times over."""
        key = values, self.multipliers, self.effective
        if self._known is None or not all(map(is_, key, self._known[0])):
            central = self.weight / (slack := self._slack(values))
            # Outside, a multiplier is at least what the penalty pulls.
            give = slack / np.maximum(self.multipliers, (values > 0) * central)
            self._known = key, _State(slack, central, give)
        return self._known[1]


class SlackBarrier(Barrier):
    """One whose slacks are unknowns of their own, which move just as a step predicts.

    What the path's values then differ by is a defect, like a gap between two pieces. So a curved
    wall does not cut steps short.

    Attributes:
        seen: The values that belong to the slacks.
    """

    seen: Array

    def start(self, values: Array, margin: float) -> None:
        """From the values mirrored into the interior, at least this share of a `unit` within."""
        self.seen = -np.maximum(abs(values), margin * self.unit)
        self.multipliers = self.weight / self._slack(self.seen)

    def change(self, multipliers: Array) -> Array:
        """That of `seen`, in a step which leads to these multipliers."""
        return np.asarray(self.compliance(self.seen) * (multipliers - super().gradient(self.seen)))

    def gradient(self, values: Array) -> Array:
        return np.asarray(super().gradient(values) + (values - self.seen) / self.compliance(values))

    def follow(self, values: Array, multipliers: Array, fraction: float) -> None:
        self.seen = self.seen + fraction * self.change(multipliers)
        super().follow(values, multipliers, fraction)

    def _state(self, values: Array) -> _State:
        return super()._state(self.seen)
