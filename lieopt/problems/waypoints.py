"""The targets of a `Problem` as a chain of points, from which first guesses are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.mismatch import anchored
from lieopt.support.arrays import Array, is_zero, largest, norm

_EQUAL = 1e-8  # a hundredth of the default `tol`; free times can hardly separate nearer points


@dataclass(frozen=True, eq=False)
class Waypoints:
    """Targets with their times and variances, `(j, 1)` or `(j, e)`."""

    dynamics: GroupDynamics
    times: Array
    targets: Array
    variance: Array

    @cached_property
    def knots(self) -> Array:
        """0 and the distinct times of the targets."""
        times = self.times[self.tightest]
        return np.concatenate([[0.0], times]) if times[0] else times

    @cached_property
    def knot_of(self) -> Array:
        return np.searchsorted(self.knots, self.times)

    @cached_property
    def tightest(self) -> Array:
        """For each distinct time, the index of the target with the least variance."""
        if is_zero(self.times[1:] == self.times[:-1]):
            return np.arange(len(self.times))
        order = np.lexsort((self.variance.min(1), self.times))
        return np.compress(np.append(True, self.times[1:] > self.times[:-1]), order)

    @cached_property
    def at_knots(self) -> Array:
        """The least variance at each knot, finite; 0 at a start that has no target."""
        variances = np.zeros(len(self.knots))
        variances[-len(self.tightest) :] = np.minimum(self.variance.min(1)[self.tightest], 1e120)
        return variances

    def ways(self, winding: bool = False) -> tuple[Array, Array]:
        """A first element, and the steps `(intervals, ways, d)` from each knot to the next."""
        action, initial = self.dynamics.action, self.dynamics.initial
        first = action.group.identity if initial is None else initial
        targets = self.targets[self.tightest]
        if self.times[0] == 0:
            if initial is None:
                first = action.group.exp(action.route(first, targets[:1])[0, 0])
            targets = targets[1:]
        return first, action.route(first, targets, winding)

    def anchored(self, elements: Array) -> Array:
        """The `elements` at the knots of a chain of `ways`, corrected for accumulated rounding."""
        return anchored(
            self.dynamics.action, elements, self.targets[self.tightest[1 - len(self.knots) :]]
        )

    def require_consistent(self) -> None:
        """Refuse different exact points at one time."""
        if not (self.times[1:] == self.times[:-1]).any() or self.variance.all():
            return
        first, ways = self.ways()
        elements = self.anchored(self.dynamics.follow(first, ways[:, 0]))[self.knot_of]
        distances = norm(
            self.dynamics.action.residual(elements, self.targets) * (self.variance == 0)
        )
        for index in np.flatnonzero(distances > _EQUAL * max(1.0, largest(elements)))[:1]:
            twin = self.tightest[np.searchsorted(self.times[self.tightest], self.times[index])]
            if twin != index:
                raise ValueError(
                    f"points {twin} and {index} have the same time and sigma = 0, so they must "
                    f"be equal; got a distance of {distances[index]:.3g}. Use sigma > 0"
                )
