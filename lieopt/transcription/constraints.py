"""The present state of all the residuals and bounds of a nonlinear program."""

from operator import attrgetter

import numpy as np

from lieopt.schemes.pieces import Pieces
from lieopt.support.arrays import Array
from lieopt.transcription.barrier import Barrier
from lieopt.transcription.penalty import Penalty

COLD_GAP, WARM_GAP = 0.1, 1e-3  # the barrier's first share of the cost, from a guess or a minimum
_LEAST_COST = 1e-6  # in `stiffness`·gap; it keeps a barrier on a pulse of no cost


class Constraints:
    """One penalty for each `Residual` term, then any others; and a barrier if there are bounds.

    Methods take a list of residuals in the same order, which may stop short.
    """

    def __init__(self, mesh: Pieces, penalties: list[Penalty], stiffness: float) -> None:
        limits, terms = mesh.problem.limits, mesh.problem.residuals
        self.penalties, self.stiffness = penalties, stiffness
        self.barrier = None if limits is None else Barrier(mesh, limits)
        self._of_terms = penalties[: len(terms)]
        self._on_points = [index for index, term in enumerate(terms) if not term.depth]

    def relax(self, relaxation: float) -> None:
        """Give residuals of the point a variance of at least `relaxation`/`stiffness`."""
        for index in self._on_points:
            self.penalties[index].relax(relaxation / self.stiffness)

    @property
    def relaxed(self) -> bool:
        return any(map(attrgetter("relaxed"), self.penalties))

    @property
    def capped(self) -> bool:
        """Whether the penalty of some term is softer than its true variance."""
        return any(map(attrgetter("capped"), self._of_terms))

    def value(self, residuals: list[Array]) -> float:
        return sum(map(Penalty.value, self.penalties, residuals))

    def cost(self, residuals: list[Array]) -> float:
        """Their share of the true cost, whatever the penalties now are."""
        return sum(map(Penalty.cost, self.penalties, residuals))

    def violation(self, residuals: list[Array]) -> float:
        """How far the residuals are from where their true variances would hold them."""
        return max(map(Penalty.violation, self.penalties, residuals), default=0.0)

    def work(self, residuals: list[Array]) -> float:
        """The change in cost, to first order, from moving them there."""
        return sum(map(Penalty.work, self.penalties, residuals))

    def miss(self, residuals: list[Array]) -> float:
        """The largest residual of an equality."""
        return max(map(Penalty.miss, self.penalties, residuals), default=0.0)

    def squared_misses(self, residuals: list[Array]) -> float:
        """The sum of squares of the residuals that can be relaxed."""
        return sum(float(np.vdot(residuals[index], residuals[index])) for index in self._on_points)

    def converged(self, residuals: list[Array]) -> list[Array]:
        return list(map(Penalty.converged, self.penalties, residuals))

    def weigh_barrier(self, gap: float, cost: float) -> None:
        """Make the duality gap the share `gap` of the cost."""
        assert self.barrier is not None
        cost += _LEAST_COST * self.stiffness * gap
        self.barrier.weight = gap * cost / self.barrier.count

    def inherit(self, coarse: "Constraints", count: int) -> None:
        """Take the multipliers of the first `count` penalties from another mesh."""
        for penalty, earlier in zip(self.penalties[:count], coarse.penalties, strict=False):
            penalty.multipliers = earlier.multipliers
            if not penalty.relaxed:
                penalty.update_shift()


def barrier_margin(gap: float) -> float:
    """How far inside the bounds to start, as a share of their width."""
    return 0.02 if gap > 10 * WARM_GAP else 1e-3 * gap


def barrier_tol(constraints: Constraints, tol: float, error: float) -> float:
    """A barrier is hard to widen again, so it narrows only as far as a mesh's `error` deserves."""
    return tol if constraints.barrier is None else max(tol, min(WARM_GAP, error / 100))
