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

_MET = 1e-6  # a guess that misses its targets by less needs no restoration
_LAST_GAP = 4.0  # the last duality gap, in `tol`, of the 20 that inequalities are allowed
# The barrier's gap on a new mesh. Each figure is the best of three or more on the yardstick.
_FIRST_PER_ERROR, _WIDEST = 0.05, 1e-2  # the first gap over the old mesh's error, and its cap
_LAST_PER_ERROR = 0.01  # the last gap over that error; small, since a barrier is hard to widen
_WORTH_IT = 5  # a rough last gap pays once it is this many times the true last gap
_ROUGH_TOL = 3.0  # a rough solve's `tol`, in its last gap; it saves 3 % of the steps over 0.25


class Errors(NamedTuple):
    """The errors that separate a cost from the continuous minimum, relative to the cost."""

    pieces: Array
    """The discretisation error in each piece."""
    unfinished: float
    """The change that further steps would make."""
    noise: float
    """The typical change from rounding alone."""
    forgone: float = 0.0
    """The possible gain along directions that were held because the data leave them open."""


class Descent(ABC, Generic[Kind]):
    """A formulation's solve on one mesh.

    Args:
        relaxation: The relaxation of a first restoration phase; `None` suits it to `iterate`.
        gap: The first duality gap, as a share of the cost.
        error: The error estimate on the previous mesh; 0 if the mesh is fixed.

    Attributes:
        adaptive: Whether the mesh can be refined.
        nearer: A miss is out of reach unless a finer mesh shrinks it by this factor.
        is_rough: Whether the solve only serves to tell where the mesh must be finer.
    """

    adaptive, nearer = True, 0.8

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
        """The nonlinear program at the iterate's own times."""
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
        """Take over the multipliers and the state of restoration from the previous mesh."""
        known = coarse.program.multipliers(coarse.iterate, coarse.duals)
        factor = self.program.problem.dearer_than(coarse.program.problem)
        self.duals.inherit(factor * self.program.spread(self.iterate, known), self.iterate.values)
        self.duals.has_stepped = coarse.duals.has_stepped
        ours, theirs = self.optimiser.restoration, coarse.optimiser.restoration
        ours.is_far, ours.last_miss = theirs.is_far and self.duals.is_relaxed, theirs.last_miss
        self.optimiser.restorations = coarse.optimiser.restorations

    @abstractmethod
    def errors(self) -> Errors:
        """The estimated errors of the cost, once the optimiser has converged."""

    @abstractmethod
    def refined(self, problem: Any, excess: Array, error: float, stop: Stop) -> Self:
        """The descent that continues this one on a mesh refined for the errors in `excess`.

        `excess` is each piece's error over its allowance, and `problem` has the iterate's times.
        """

    @abstractmethod
    def _first_relaxation(self, iterate: Any, squared_misses: Array) -> float:
        """The first relaxation that suits the formulation's kind of first guess."""
