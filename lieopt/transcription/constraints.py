"""The present state of all the constraints of a nonlinear program."""

from operator import attrgetter
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem
from lieopt.problems.terms.base import Samples
from lieopt.support.arrays import Array, largest, magnitude
from lieopt.transcription.barrier import Barrier
from lieopt.transcription.penalty import Penalty

_LEAST_COST = 1e-6  # in `stiffness`·gap; it keeps a barrier on a path of no cost
_SOFTNESS = 1e-3  # a barrier's variance over the gap; from 1e-4 to 1e-2 the yardstick is the same


class Constraints:
    """A penalty for each `Residual`, a barrier for each `Inequality`, and any for the `ends`.

    Methods take the values of all these, in that order.

    Attributes:
        stiffness: The energy of moving a target by one radian.
        penalties: Those of the residuals.
        parts: All of them.
    """

    def __init__(
        self,
        problem: ControlProblem[Any],
        penalties: list[Penalty],
        stiffness: float,
        ends: Penalty | None = None,
        kind: type[Barrier] = Barrier,
    ) -> None:
        self.problem, self.penalties, self.stiffness = problem, penalties, stiffness
        interval = float(problem.knots[-1]) / (len(problem.knots) - 1)
        self.barriers = [kind(term, interval) for term in problem.inequalities]
        self.parts: list[Penalty | Barrier] = [*penalties, *self.barriers]
        self.equalities = dict(enumerate(penalties))
        if ends is not None:
            self.equalities[len(self.parts)] = ends
            self.parts.append(ends)

    def relax(self, relaxation: float) -> None:
        """Give residuals of the point a variance of at least `relaxation`/`stiffness`."""
        for term, penalty in zip(self.problem.residuals, self.penalties, strict=True):
            if not term.depth:
                penalty.relax(relaxation / self.stiffness)

    def narrow(self, samples: list[Samples], values: list[Array], gap: float, cost: float) -> None:
        """Make the duality gap the share `gap` of the cost, and the barriers as much stiffer."""
        first, pairs = len(self.penalties), self.with_barriers(values)
        for (barrier, own), at in zip(pairs, samples[first:], strict=False):
            barrier.measure(at, own)
            cost += self.stiffness * largest(np.maximum(own, 0) / barrier.reach) ** 2
        size = min(1.0, *(largest(each.unit / each.reach) for each in self.barriers))
        cost += _LEAST_COST * self.stiffness * size**2 * gap
        weight = gap * cost / sum(own.size for _, own in pairs)
        # The pull of far targets must not drag a path outside.
        pull = self.stiffness + cost + self.value(values)
        for barrier, own in pairs:
            widest = getattr(barrier.term, "widest", np.inf) * cost / own.size
            barrier.narrow(own, min(weight, widest), _SOFTNESS * gap / pull)

    @property
    def relaxed(self) -> bool:
        return any(map(attrgetter("relaxed"), self.penalties))

    @property
    def capped(self) -> bool:
        """Whether the penalty of some residual is softer than its true variance."""
        return any(map(attrgetter("capped"), self.penalties))

    def value(self, values: list[Array]) -> float:
        """That of the residuals' penalties."""
        return sum(map(Penalty.value, self.penalties, values))

    def barrier_value(self, values: list[Array]) -> float:
        return sum(barrier.value(own) for barrier, own in self.with_barriers(values))

    def cost(self, values: list[Array]) -> float:
        """The residuals' share of the true cost, whatever the penalties now are."""
        return sum(map(Penalty.cost, self.penalties, values))

    def violation(self, values: list[Array], ends: bool = False) -> float:
        """How far the residuals are from where their true variances would hold them."""
        counted = self.equalities.items() if ends else enumerate(self.penalties)
        return max(penalty.violation(values[index]) for index, penalty in counted)

    def excess(self, values: list[Array]) -> float:
        """How far the worst inequality is from holding, in its own unit."""
        pairs = self.with_barriers(values)
        return max((largest(barrier.excess(own)) for barrier, own in pairs), default=0.0)

    def miss(self, values: list[Array]) -> float:
        """The largest residual of an equality."""
        return max(map(Penalty.miss, self.penalties, values))

    def work(self, values: list[Array]) -> float:
        """The change in cost, to first order, from meeting all of them."""
        return sum(part.work(own) for part, own in zip(self.parts, values, strict=True))

    def noise(self, error: float, pull: float) -> float:
        """The change in cost from an `error` in the residuals, beside a further `pull`."""
        pull += sum(magnitude(each.multipliers) * each.unit for each in self.penalties)
        return error * (pull + error * sum(each.stiffness for each in self.equalities.values()))

    def longest_step(self, values: list[Array], multipliers: list[Array]) -> float:
        """The fraction of a step, which leads to these multipliers, that the barriers allow."""
        triples = zip(self.with_barriers(values), multipliers[len(self.penalties) :], strict=False)
        return min((each.longest_step(own, new) for (each, own), new in triples), default=1.0)

    def predicted(self, values: list[Array], changes: list[Array]) -> list[Array]:
        """The multipliers of a step that makes these changes."""
        return [
            part.gradient(own) + change / part.compliance(own)
            for part, own, change in zip(self.parts, values, changes, strict=True)
        ]

    def inherit(self, coarse: "Constraints") -> None:
        """Take the residuals' multipliers from another mesh."""
        dearer = self.problem.dearer_than(coarse.problem)
        for penalty, earlier in zip(self.penalties, coarse.penalties, strict=True):
            penalty.multipliers = dearer * earlier.multipliers
            if not penalty.relaxed:
                penalty.update_shift()

    def with_barriers(self, values: list[Array]) -> list[tuple[Barrier, Array]]:
        return list(zip(self.barriers, values[len(self.penalties) :], strict=False))
