"""From a first descent to a solution: ever finer meshes, until the error is small enough."""

from typing import Any, cast

import numpy as np

from lieopt.problems.control import ControlProblem
from lieopt.problems.terms.within import Within
from lieopt.solvers.audit import breaches
from lieopt.solvers.descent import Descent
from lieopt.solvers.gaps import unfinished_gap
from lieopt.solvers.interior.restoration import MISS
from lieopt.solvers.monitor import COARSE, Monitor, Stop
from lieopt.solvers.solution import Solution, exact_misses, reported
from lieopt.support.arrays import Array, is_zero, largest
from lieopt.support.errors import STEP_TOO_LONG, DomainError, Status, UndefinedError
from lieopt.transcription.accuracy import quadrature_errors
from lieopt.transcription.scan import QUICK, THOROUGH

BOUNDED = 20  # the cost's allowed error with inequalities, in `tol`; well within the promised 100
_INSIDE = 0.5  # of the breach that the audit allows, so that rounding does not decide its verdict
_FAR_OUTSIDE = 1e6  # the cap on a breach over its allowance; a piece then gets the most cuts anyway
_AIM = 3  # a new mesh aims this many times below the tolerance, so one refinement usually does
_WORST_ROUNDING = 50  # the worst rounding error over the typical one; no finer mesh would lower it
# An inequality holds the path back if its multipliers exceed this share of the targets' multipliers
# times their misses. An inactive one has at most the duality gap, which is half of this.
_HOLDS = 0.2
_MOST_STALLS = 2
_PATIENCE = 500  # iterations that a gap in the data may always take


class Refinement:
    """Runs a descent on ever finer meshes, until it is accurate enough or has failed."""

    def __init__(self, descent: Descent[Any], monitor: Monitor) -> None:
        self.descent, self.monitor = descent, monitor
        self._error, self._violation, self._stalls = np.inf, np.inf, 0

    def solve(self) -> Solution:
        """The solution; or after a failure the nearest miss, with its status and the reason."""
        try:
            while not isinstance(
                ahead := self._judge(stop := self.descent.run(self.monitor)), Stop
            ):
                self.descent = self.descent.refined(self._next_problem(), ahead, self._error, stop)
        except UndefinedError:
            raise
        except STEP_TOO_LONG as error:
            ahead = Stop(Status.STALLED, f"it came to a path that cannot be evaluated ({error})")
        descent, solved = self.descent, ahead.status.solved
        found = descent.solution(descent.iterate, solved)
        if not solved:
            # An ever larger penalty on a target that is out of reach can tear the curve apart.
            if (nearest := descent.optimiser.restoration.nearest) is not None:
                earlier = descent.solution(nearest, solved)
                found = min(found, earlier, key=lambda each: exact_misses(each).max())
            ahead, self._error = Stop(ahead.status, self._explain(found, ahead)), np.inf
        history, (status, message) = self.monitor.history, ahead
        return reported(found, history, self._error, status=status, message=message)

    def _judge(self, stop: Stop) -> Stop | Array:
        """The reason to end the solve; or else each piece's error over its allowance."""
        descent, program = self.descent, self.descent.program
        everywhere = np.full(program.mesh.count, 2.0)
        if not descent.adaptive:
            return stop
        if stop is COARSE:
            gap = unfinished_gap(program.trajectory(descent.iterate))
            too_long = gap is not None and gap.iterations > max(self.monitor.limit, _PATIENCE)
            return (
                Stop(Status.OUT_OF_ITERATIONS, "too few are left") if too_long else 0 * everywhere
            )
        if stop.status is Status.INFEASIBLE:
            # The mesh may lack the freedom, so refine until that stops lowering the violation.
            before = self._violation
            self._violation = descent.duals.violation(descent.iterate.values)
            if not self._violation < descent.nearer * before:
                return stop
            if not descent.duals.has_walls:
                return everywhere
            errors = descent.errors().pieces  # freedom is lacking where a limit begins to act
            return np.asarray((errors / (errors.mean() + 1e-300)) ** 3)
        if stop.status is Status.STALLED:
            self._stalls += 1  # quadrature on too coarse a mesh can spoil the gradient
            return everywhere if self._stalls <= _MOST_STALLS else stop
        return self._judge_accuracy(stop) if stop.status.solved else stop

    def _judge_accuracy(self, stop: Stop) -> Stop | Array:
        descent, gap = self.descent, self.descent.optimiser.barrier.gap
        pieces, unfinished, noise, forgone = descent.errors()
        program, iterate, allowed = descent.program, descent.iterate, self._allowed()
        others = gap + 1e-15 + max(unfinished - _WORST_ROUNDING * noise, 0)
        final = not (descent.is_rough or self._is_unfinished())
        unresolved = program.unresolved(iterate)
        may_end = final and is_zero(unresolved) and pieces.sum() + others <= allowed
        outside = self._outside(THOROUGH if may_end else QUICK)
        np.maximum(outside, 2.0, out=outside, where=unresolved)
        if may_end:
            hidden = quadrature_errors(iterate, descent.duals, thorough=True) / descent.scale
            pieces = np.maximum(pieces, hidden)
        total = float(pieces.sum())
        self._error = total + gap + 1e-15 + max(unfinished - noise, 0.0) + forgone
        if not final or largest(outside) > 1 or total + others > allowed:
            shares = pieces * len(pieces) / max(allowed, _AIM * gap)
            return np.asarray(_AIM * np.maximum(shares, outside))
        if stop.status is Status.ACCEPTABLE:
            return stop
        met = self._error <= allowed
        reason = (
            f"the error estimate is {self._error:.1e}, {'within' if met else 'above'} {allowed:.1e}"
        )
        return Stop(Status.CONVERGED if met else Status.ACCEPTABLE, reason)

    def _outside(self, instants: int) -> Array:
        """For each piece, the worst breach of an inequality between samples, over its allowance."""
        program, iterate = self.descent.program, self.descent.iterate
        problem, worst = program.problem, np.zeros(program.mesh.count)
        for index, term in enumerate(problem.inequalities, len(problem.residuals)):
            if term.times is not None or term.convex or term.budget is not None:
                continue
            try:
                path, tol = program.trajectory(iterate), self.descent.optimiser.tol
                times, excesses, allowed = breaches(path, term, tol, instants)
            except DomainError:  # a finer mesh may stay within the domain
                if instants == THOROUGH:
                    raise
                continue
            # A breach at the samples is for the optimiser to remove; no finer mesh would help.
            allowed = np.maximum(_INSIDE * allowed, iterate.residuals[index].max() / _INSIDE)
            ratios = excesses / np.maximum(allowed, excesses / _FAR_OUTSIDE)
            np.fmax.at(worst, program.mesh.locate(times)[0], ratios)
        return worst

    def _allowed(self) -> float:
        """The allowed relative error of the cost."""
        return self.descent.tol * (BOUNDED if self.descent.duals.has_walls else 1)

    def _is_unfinished(self) -> bool:
        """Whether the present problem only leads to the true one."""
        return False

    def _next_problem(self) -> ControlProblem[Any]:
        return cast("ControlProblem[Any]", self.descent.program.problem)

    def _explain(self, solution: Solution, stop: Stop) -> str:
        misses = exact_misses(solution)
        target = f"target {misses.argmax()}"
        nearest = f"the best curve found comes within a distance of {misses.max():.4g}"
        if stop.status is Status.INFEASIBLE:
            return self._worst_term() or (
                f"{target} is out of reach: {nearest}{self._tightest()}. Try sigma > 0, more time, "
                "wider bounds, more controls or steps, or solver=MultiStart()"
            )
        if stop.status is Status.UNBOUNDED:
            if not largest(solution.path.coefficients) and not solution.distances.any():
                return (
                    "time_cost chooses no duration, since nothing has to move: all points are equal"
                )
            return (
                f"time_cost chooses no duration: {stop.reason}. Either nothing bounds it, so fix "
                "both ends or add a limit; or a miss is cheaper than any time, so lower sigma or "
                "time_cost"
            )
        ended = f"Newton did not converge in {len(self.monitor.history)} iterations: {stop.reason}"
        if stop.status is Status.STOPPED:
            return ended
        if (gap := unfinished_gap(solution.path)) and gap.iterations > _PATIENCE / 10:
            return f"{ended}: {gap}"
        if self.descent.optimiser.restoration.nearest is not None and misses.max() > MISS:
            ended += f", and {target} may be beyond reach: {nearest}"
        return (
            f"{ended}. Try a larger sigma or tol, guess=error.result, Newton(max_iterations=...) "
            "or solver=MultiStart()"
        )

    def _tightest(self) -> str:
        """A message about the inequality that most holds the path back from the targets, if any."""
        duals, problem = self.descent.duals, self.descent.program.problem
        if not duals.has_walls:
            return ""
        multipliers = [
            each for _, each in self.descent.program.multipliers(self.descent.iterate, duals)
        ]
        work = float(np.vdot(multipliers[0], self.descent.iterate.residuals[0]))
        units = duals.rows.split(duals.rows.unit)
        walls = range(len(problem.residuals), len(problem.constraints))
        holds, index = max((float((multipliers[k] * units[k][0]).sum()), k) for k in walls)
        if not _HOLDS * work < holds:
            return ""
        # The relaxation shares the violation among all the rows, so all of them count.
        lack = duals.multipliers.dot(self.descent.iterate.values) / multipliers[index].sum()
        term = problem.constraints[index]
        return f". It is held back by {term}; to first order, that is too tight by {lack:.2g}"

    def _worst_term(self) -> str:
        """A message about the most violated constraint; empty if that is a target."""
        program, iterate = self.descent.program, self.descent.iterate
        terms, duals = program.problem.constraints, self.descent.duals
        blocks = duals.rows.split(duals.violations(iterate.values))[: len(terms)]
        excesses = [block.max(1) for block in blocks]
        if not (index := int(np.argmax([each.max() for each in excesses]))):
            return ""
        term, row = terms[index], excesses[index].argmax()
        if isinstance(term, Within):  # its values are in no unit of the user's
            return f"{term} is out of reach. Try to loosen it, more time, or solver=MultiStart()"
        values = iterate.residuals[index][row]
        amount = abs(values).max() if index < len(program.problem.residuals) else values.max()
        is_total = getattr(term, "budget", None) is not None
        when = "" if is_total else f", {iterate.samples[index].t[row]:.6g} after the first time"
        return (
            f"{term} cannot be met together with the others: the best curve found breaks "
            f"it by {amount:.4g}{when}. Try to loosen it, sigma > 0, more time, or "
            "solver=MultiStart()"
        )
