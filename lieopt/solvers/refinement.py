"""From a first descent to a solution: ever finer meshes, until the error is small enough."""

import numpy as np

from lieopt.solvers.descent import Descent
from lieopt.solvers.gaps import unfinished_gap
from lieopt.solvers.monitor import Monitor, Status
from lieopt.solvers.solution import Solution, exact_misses, reported
from lieopt.support.arrays import Array
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, UndefinedError

BOUNDED = 20  # times `tol` that is allowed with bounds, well within the 100 that are promised
_AIM = 3  # a new mesh aims so far below the tolerance, so that one refinement usually does
_WORST_ROUNDING = 50  # times the typical noise; no finer mesh would lower it
_NEARER = 0.8  # a finer mesh that does not shrink a miss to this shows that it is out of reach
_MOST_STALLS = 2
_PATIENCE = 500  # iterations that a gap may always take
_FAR = 1e-3  # a miss that is worth reporting


class Refinement:
    """Runs a descent and its successors.

    Attributes:
        descent: The last one.
        status: How that ended.
    """

    def __init__(self, descent: Descent, monitor: Monitor) -> None:
        self.descent, self.monitor, self.status = descent, monitor, Status.EXHAUSTED
        self._error, self._violation, self._stalls = np.inf, np.inf, 0
        self._cause = ""

    def solve(self) -> Solution:
        """The solution, or a `ConvergenceError` that carries the nearest miss."""
        misses: list[Solution] = []
        try:
            while True:
                self.status = self.descent.run(self.monitor)
                if not self.descent.adaptive or (excess := self._excess()) is None:
                    break
                if self.status is not Status.CONVERGED and self.descent.tried_hard:
                    misses.append(self.descent.solutions(self.status)[-1])
                self.descent = self.descent.refined(excess, self._error, self.status)
        except UndefinedError:
            raise
        except STEP_TOO_LONG as error:
            self.status, self._cause = Status.BROKEN_DOWN, f" ({error})"
        found = self.descent.solutions(self.status)
        if self.status is Status.CONVERGED:
            return reported(found[0], self.monitor.history, self._error)
        best = min([*found, *misses], key=lambda solution: exact_misses(solution).max())
        best = reported(best, self.monitor.history, np.inf)
        raise ConvergenceError(self._explain(best, self.descent.tried_hard or bool(misses)), best)

    def _excess(self) -> Array | None:
        """Each piece's error over its share of the tolerance, or `None` if it is time to stop."""
        descent, count = self.descent, self.descent.mesh.count
        if self.status is Status.COARSE:
            gap = unfinished_gap(descent.trajectory())
            if gap is None or gap.iterations < max(self.monitor.limit, _PATIENCE):
                return np.zeros(count)
            self.status = Status.GAP
        if self.status is Status.OUT_OF_REACH:
            # It may be the mesh that lacks the freedom; give up once more does not help.
            before, self._violation = self._violation, descent.violation()
            return np.full(count, 2.0) if self._violation < _NEARER * before else None
        if self.status is Status.STALLED:
            self._stalls += 1  # quadrature on too coarse a mesh can spoil the gradient
            return np.full(count, 2.0) if self._stalls <= _MOST_STALLS else None
        if self.status is not Status.CONVERGED:
            return None
        pieces, barrier, unfinished, noise = descent.errors()
        rest = float(pieces.sum()) + barrier + 1e-15
        self._error = rest + max(unfinished - noise, 0.0)
        allowed = descent.tol * (BOUNDED if barrier else 1)
        if rest + max(unfinished - _WORST_ROUNDING * noise, 0.0) <= allowed and descent.final:
            return None
        return pieces * (_AIM * count / max(allowed, _AIM * barrier))

    def _explain(self, solution: Solution, tried_hard: bool) -> str:
        misses = exact_misses(solution)
        target = f"target {misses.argmax()}"
        nearest = f"the best curve found comes within a distance of {misses.max():.4g}"
        if self.status is Status.OUT_OF_REACH:
            return (
                f"{target} is out of reach: {nearest}. Try sigma > 0, more time, wider bounds, "
                "more controls or steps, or solver=MultiStart()"
            )
        ended = f"Newton did not converge in {solution.iterations} iterations: {self.status.value}"
        ended += self._cause
        if self.status is Status.STOPPED:
            return ended
        if (gap := unfinished_gap(solution.path)) and gap.iterations > _PATIENCE / 10:
            return f"{ended}: {gap}"
        missed = tried_hard and misses.max() > _FAR
        return (
            ended
            + (f", and {target} may be beyond reach: {nearest}" if missed else "")
            + ". Try a larger sigma or tol, guess=error.result, Newton(max_iterations=...) or "
            "solver=MultiStart()"
        )
