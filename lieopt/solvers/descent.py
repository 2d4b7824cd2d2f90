"""Newton's iteration on one mesh, as far as both formulations share it."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from lieopt.solvers.continuation import Continuation
from lieopt.solvers.monitor import COARSE, BeatenError, Iteration, Monitor, Stop
from lieopt.solvers.solution import Solution, solution_of
from lieopt.support.arrays import Array
from lieopt.transcription.program import Program

Kind = TypeVar("Kind", bound=Program, covariant=True)
_SHORT_STEP = 1e-3  # radians
_MET = 1e-6  # a guess that misses by less needs no relaxation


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
    """A formulation's iteration on one mesh.

    Args:
        relaxation: That of the targets at first; by default as much as `iterate` misses them.
        gap: The barriers' first share of the cost.
        error: The estimate on the mesh before this one; 0 if the mesh is fixed.

    Attributes:
        adaptive: Whether the mesh can be refined.
        step_length: That of the last step, for the history.
    """

    adaptive = True

    def __init__(
        self,
        program: Program,
        iterate: Any,
        tol: float,
        relaxation: float | None,
        gap: float,
        error: float,
    ) -> None:
        self.iterate, self.tol, self.step_length = iterate, tol, 0.0
        if relaxation is None:
            terms, penalties = program.problem.residuals, program.constraints.penalties
            found = zip(terms, penalties, iterate.residuals, strict=False)
            felt = [r * (own.variance < np.inf) for term, own, r in found if not term.depth]
            misses = np.concatenate([np.vecdot(r, r) for r in felt])
            relaxation = self._first_relaxation(misses) if misses.sum() > _MET**2 else 0.0
        self.continuation = Continuation(program, iterate, tol, relaxation, gap, error)

    @property
    def program(self) -> Kind:
        """That at the iterate's times."""
        return cast("Kind", self.iterate.program)

    def run(self, monitor: Monitor) -> Stop:
        """Iterate until there is a reason to stop."""
        constraints = self.program.constraints
        while (stop := monitor.halt) is None:
            self.step_length = 0.0
            with np.errstate(all="ignore"):  # a wild trial step is just refused
                stop = self._step()
            values = self.iterate.residuals
            cost = self.iterate.integrals + constraints.cost(values)
            violation = max(
                self._defect(), constraints.violation(values), constraints.excess(values)
            )
            monitor.record(
                Iteration(float(cost), violation, self.step_length, self.program.mesh.count)
            )
            if self.continuation.least > monitor.ceiling:
                raise BeatenError
            if stop is not None or self.program.is_outgrown:
                return stop or COARSE
            self.continuation.widen(self.iterate)
        return stop

    def solution(self, iterate: Any, solved: bool) -> Solution:
        """The result at an iterate, which has `solved` the problem or not."""
        program, values = self.program, iterate.residuals
        if solved:
            pairs = zip(program.constraints.penalties, values, strict=False)
            values = [penalty.converged(own) for penalty, own in pairs]
        return solution_of(program, iterate, values)

    @abstractmethod
    def errors(self) -> Errors:
        """The estimate, after convergence."""

    @abstractmethod
    def refined(self, problem: Any, excess: Array, error: float, stop: Stop) -> Self:
        """Its continuation on a mesh for errors that are `excess` times their allowance.

        The `problem` is its own, at the iterate's times.
        """

    @abstractmethod
    def _step(self) -> Stop | None:
        """Model, step, globalisation and continuation, once."""

    @abstractmethod
    def _first_relaxation(self, squared_misses: Array) -> float:
        """The one that suits the formulation's kind of first guess."""

    def _defect(self) -> float:
        """The widest gap between two pieces."""
        return 0.0


def needs_no_successor(fall: float, turn: float, negligible: float) -> bool:
    """Whether a whole Newton step on a sum of squares leaves so little that none need confirm it.

    Only turning changes the Hessian there. So the next step would predict about `turn`² times
    this one's `fall`, and the test allows for a thousand times that.
    """
    return turn <= _SHORT_STEP and fall * turn <= negligible
