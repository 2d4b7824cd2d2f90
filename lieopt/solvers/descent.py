"""The optimiser on one mesh, with what leads from there to a result or to a finer mesh."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from lieopt.linalg.base import LinearSolver
from lieopt.problems.timing import working_tol
from lieopt.solvers.interior.barrier import WARM_GAP
from lieopt.solvers.interior.iteration import InteriorPoint
from lieopt.solvers.monitor import Monitor, Stop
from lieopt.solvers.solution import Solution, solution_of
from lieopt.support.arrays import Array
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import Program

Kind = TypeVar("Kind", bound=Program, covariant=True)

_MET = 1e-6  # a guess that misses by less needs no restoration
_LAST_GAP = 4.0  # in `tol`, of the 20 that inequalities are allowed
# The barrier's gap on a new mesh. Each figure is the best of three or more on the yardstick.
_FIRST_PER_ERROR, _WIDEST = 0.05, 1e-2  # at first, from the error on the old mesh
_LAST_PER_ERROR = 0.01  # at last, since a barrier is hard to widen again
_WORTH_IT = 5  # times the true last gap, from which a wider one saves more than it costs
_ROUGH_TOL = 3.0  # in such a gap, which saves 3 % of the steps over 0.25


class Errors(NamedTuple):
    """What separates a cost from the continuous minimum, relative to it."""

    pieces: Array
    """The discretisation's, in each piece."""
    unfinished: float
    """What further steps would change."""
    noise: float
    """What rounding alone typically changes."""
    forgone: float = 0.0
    """What might be gained along directions that were held because the data leave them open."""


class Descent(ABC, Generic[Kind]):
    """A formulation's solve on one mesh.

    Args:
        relaxation: That of a first restoration phase; by default as much as `iterate` needs.
        gap: The barrier's first share of the cost.
        error: The estimate on the mesh before this one; 0 if the mesh is fixed.

    Attributes:
        adaptive: Whether the mesh can be refined.
        is_rough: Whether the solve only serves to tell where the mesh must be finer.
    """

    adaptive = True

    def __init__(
        self,
        solver: LinearSolver,
        iterate: Any,
        tol: float,
        relaxation: float | None,
        gap: float,
        error: float,
    ) -> None:
        program, self.tol, self.is_rough = iterate.program, tol, False
        self.duals = Duals(program.rows(iterate), iterate)
        if relaxation is None:
            found = zip(
                program.problem.residuals,
                iterate.residuals,
                self.duals.rows.split(self.duals.rows.variance),
                strict=False,
            )
            felt = [r * (variance < np.inf) for term, r, variance in found if not term.depth]
            misses = np.concatenate([np.vecdot(r, r) for r in felt])
            relaxation = self._first_relaxation(iterate, misses) if misses.sum() > _MET**2 else 0.0
        tol = working_tol(program.problem.timing, tol)
        last, rough = _LAST_GAP * tol, min(WARM_GAP, _LAST_PER_ERROR * error)
        if self.duals.has_walls and rough > _WORTH_IT * last:
            self.is_rough, last, tol = True, rough, _ROUGH_TOL * rough
        first = max(gap, min(_WIDEST, _FIRST_PER_ERROR * error))
        self.optimiser = InteriorPoint(solver, iterate, self.duals, tol, relaxation, (first, last))

    @property
    def iterate(self) -> Any:
        return self.optimiser.iterate

    @property
    def program(self) -> Kind:
        """The program, at the iterate's times."""
        return cast("Kind", self.iterate.program)

    @property
    def scale(self) -> float:
        return self.program.scale(self.iterate, self.duals)

    def run(self, monitor: Monitor) -> Stop:
        return self.optimiser.run(monitor)

    def solution(self, iterate: Any, solved: bool) -> Solution:
        """The result at an iterate, which has `solved` the problem or not."""
        values = self.duals.settled(iterate.values) if solved else iterate.values
        return solution_of(iterate, self.duals, values)

    def inherit(self, coarse: "Descent[Any]") -> None:
        """Go on from where another mesh left off."""
        known = coarse.program.multipliers(coarse.iterate, coarse.duals)
        factor = self.program.problem.dearer_than(coarse.program.problem)
        self.duals.inherit(factor * self.program.spread(self.iterate, known), self.iterate.values)
        self.duals.has_stepped = coarse.duals.has_stepped
        ours, theirs = self.optimiser.restoration, coarse.optimiser.restoration
        ours.is_far, ours.last_miss = theirs.is_far and self.duals.is_relaxed, theirs.last_miss
        self.optimiser.restorations = coarse.optimiser.restorations

    @abstractmethod
    def errors(self) -> Errors:
        """The estimate, after convergence."""

    @abstractmethod
    def refined(self, problem: Any, excess: Array, error: float, stop: Stop) -> Self:
        """Its continuation on a mesh for errors that are `excess` times their allowance.

        The `problem` is its own, at the iterate's times.
        """

    @abstractmethod
    def _first_relaxation(self, iterate: Any, squared_misses: Array) -> float:
        """The one that suits the formulation's kind of first guess."""
