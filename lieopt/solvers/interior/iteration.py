"""The interior-point iteration (Nocedal and Wright, algorithm 19.2)."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from lieopt.linalg.base import LinearSolver, Outcome
from lieopt.solvers.interior.barrier import COLD_GAP, Barrier, Progress
from lieopt.solvers.interior.line_search import LineSearch, Trial
from lieopt.solvers.interior.restoration import MISS, Restoration
from lieopt.solvers.monitor import COARSE, AbandonedError, Iteration, Monitor, Stop
from lieopt.support.arrays import largest
from lieopt.support.errors import STEP_TOO_LONG, Status
from lieopt.transcription.duals import Duals

# Allowances in units of `tol`. Together the errors stay within it.
SHARE = 0.1  # for each source of error other than the mesh
# For the violation: where a floor or a relaxation raises some residual's variance, and elsewhere.
_EQUALITY, _OTHERS = 1e-4, 1e-2
_ESCAPE = 1e-3  # the least decrease for which a saddle is left
_ACCEPTABLE = 8  # the violation at which a solve may end once firmer rows no longer help
_ALL_ROUNDING = 1e-7  # a cost below this share of the negligible cost is all rounding

# Gains are in iterations on the families of `benchmarks/yardstick.py`.
_SADDLE = 1e-6  # the relative decrease below which to seek negative curvature: the default `tol`
# That threshold in duality gaps. Without it the quickest telescope takes 3× the steps.
_SADDLE_GAPS = 0.5
_ESCAPE_GAPS = 0.05  # the least decrease, in gaps, of a repeated escape, so that escapes end
_SAFETY = 1e3  # the factor on the next step's estimated gain; sparing that step saves 2 to 7 %
_NEARLY_LINEAR = 1e-2  # that estimate is trusted up to this share of the last step's gain
_DOUBT = 2.0  # the factor on the last decrease and the duality gap, which bound the next decrease
_FLOOR_FACTOR, _MOST_SOFTENINGS = 30, 3  # Wächter and Biegler's δ grows by 8 to 100, section 3.1
_SLOW, _MOST_SLOW = 0.5, 2  # a violation must shrink by this (Birgin and Martínez, algorithm 4.1)
# If a step leaves this share of the violation, the controls all but cannot move it. Firmer rows
# then only amplify the flow's rounding, as they do for the GHZ state of six qubits.
_IMMOVABLE = 0.9
# The iteration has jammed if this many steps together undo less than this share of the violation.
# With 16 steps, problems with moving ends take 3 % more.
_JAM_STEPS, _JAM_PROGRESS = 8, 0.2
# The iteration zigzags if this many steps gain less than the last duality gap, as it does for 1 in
# 600 obstacles.
_IDLE_STEPS = 40
# After this many halvings, to a 64th of a step, a decrease within the last duality gap counts as
# convergence. Without this, 1 in 100 cones stalls.
_MANY_CUTS = 6
# The first relaxation of a repeated restoration phase. With 1e-2 the steps differ by under 2 %.
FIRM = 1e-4
_MOST_RESTORATIONS = 2  # it bounds the work; a path that leaves its constraints thrice is lost


class InteriorPoint:
    """Minimises a program on one mesh.

    Args:
        tol: The relative error of the cost at which to stop.
        relaxation: If above 0, the relaxation of a restoration phase that comes first.
        gaps: The first and the last duality gap, as shares of the cost.

    Attributes:
        least: An estimated lower bound on the final cost, since tightening only raises it.
    """

    def __init__(
        self,
        solver: LinearSolver,
        iterate: Any,
        duals: Duals,
        tol: float,
        relaxation: float,
        gaps: tuple[float, float],
    ) -> None:
        self.solver, self.iterate, self.duals, self.tol = solver, iterate, duals, tol
        self.restoration = Restoration(duals)
        if relaxation:
            self.restoration.begin(iterate, relaxation)
        self.barrier = Barrier(duals, iterate, *gaps)
        self.least, self.restorations = -np.inf, 0
        self._softenings = self._stiffenings = self._slow = 0
        self._length, self._violation, self._last_violation = 0.0, np.inf, np.inf
        self._escaped_at, self._known_closed = np.inf, np.empty(0)
        self._planned: deque[float] = deque(maxlen=_JAM_STEPS)

    def run(self, monitor: Monitor) -> Stop:
        """Iterate until there is a reason to stop."""
        costs: deque[float] = deque(maxlen=_IDLE_STEPS)
        while (stop := monitor.halt) is None:
            with np.errstate(all="ignore"):  # a wild trial step is just refused
                stop = self._iteration()
            iterate, program = self.iterate, self.iterate.program
            cost = program.cost(iterate, self.duals, iterate.values)
            monitor.record(self._report(cost, monitor))
            if monitor.is_futile is not None and monitor.is_futile(iterate, self.least):
                raise AbandonedError
            costs.append(cost)
            if stop is None and len(costs) == _IDLE_STEPS and self._is_idle(costs):
                stop = self._stuck("the steps go round in circles")
            if stop is not None or program.is_outgrown(iterate):
                return stop or COARSE
        return stop

    @property
    def allowed(self) -> float:
        """The violation that counts as none."""
        share = _EQUALITY if self.duals.is_capped else _OTHERS
        return float(max(share * self.tol, self.iterate.program.rounding))

    def _report(self, cost: float, monitor: Monitor) -> Iteration:
        iterate, program, violation = self.iterate, self.iterate.program, self._violation
        if (each := program.shortfalls(iterate)) is None:
            violation = max(largest(iterate.defects), violation)
            return Iteration(cost, violation, self._length, program.mesh.count)
        if len(program.problem.limits) < len(program.problem.inequalities):
            limits = self.duals.violations(iterate.values)[: self.duals.rows.spans[-1].start]
            violation = largest(limits)
        shortfalls = each.max(1) if monitor.worst else program.problem.dynamics.mean(each)
        violation = max(violation, float((shortfalls - monitor.tolerance).max()))
        return Iteration(cost, violation, self._length, program.mesh.count, float(shortfalls.max()))

    def _is_idle(self, costs: deque[float]) -> bool:
        """Whether the steps zigzag across an inequality's kink. If so, `costs` is cleared."""
        is_idle = max(costs) - min(costs) < self.barrier.least * abs(costs[-1])
        if is_idle:
            costs.clear()
        return is_idle

    def _iteration(self) -> Stop | None:
        iterate, duals, self._length = self.iterate, self.duals, 0.0
        scale, is_informed = iterate.program.scale(iterate, duals), duals.has_stepped
        negligible = self.solver.share * self.tol * scale
        try:
            proposal = self.solver.propose(iterate, duals, negligible)
        except np.linalg.LinAlgError:
            return self._soften()
        search = LineSearch(self.solver, iterate, duals, proposal)
        is_settled = is_informed and self._is_stationary(search, scale)
        is_convex = self.solver.certifies and proposal.is_semidefinite
        trial = search.search()
        if trial is None or search.cuts >= _MANY_CUTS:  # the model's own error may be all there is
            is_settled |= is_informed and search.decrease <= self.barrier.least * scale
        if trial is None and not is_settled:
            figures = f"{search.decrease / scale:.1e}, above {negligible / scale:.1e}"
            return self._stuck(f"no step lowers the cost, for a predicted decrease of {figures}")
        trial = trial or search.stay()
        is_whole = trial.fraction == 1
        gain = search.gain(trial) if search.decrease > negligible else 1.0
        length = self.solver.length(proposal.step.change)
        is_slow = search.decrease <= max(_SADDLE, _SADDLE_GAPS * self.barrier.gap) * scale
        if not is_convex and (is_settled or (is_slow and not proposal.is_semidefinite)):
            if (escaped := self._escape(search, trial, scale)) is not None:
                self._take(search, escaped, length)
                return None
        elif is_whole and is_convex and not duals.has_walls:
            is_settled = is_settled or self._is_last(search, length, negligible)
            trial = self._closed(search, trial) if is_settled else trial
        self._take(search, trial, length)
        outcome = trial.fraction, search.cuts, gain, search.decrease / scale, scale
        if is_informed or not search.cuts:  # without multipliers the model lacked its curvature
            self.solver.adapt(Outcome(self.iterate, *outcome))
        is_newton = is_informed and is_whole and proposal.is_semidefinite and not proposal.is_damped
        decrease = max(search.decrease, proposal.recent)
        return self._update(Progress(decrease, scale, is_newton, proposal.is_damped, is_settled))

    def _take(self, search: LineSearch, trial: Trial, length: float) -> None:
        self._length = trial.fraction * length
        self.iterate = iterate = trial.iterate.program.accepted(trial.iterate)
        before = search.iterate.values
        if not self.duals.is_relaxed and MISS * SHARE < self._violation < np.inf:
            planned = self.duals.violation(before + trial.fraction * search.proposal.step.rows)
            self._planned.append(max(1 - planned / self._violation, 0.0))
        else:
            self._planned.clear()
        self.duals.advance(
            trial.multipliers, trial.costates, trial.fraction, trial.slacks, iterate.values
        )
        self._violation = self.duals.violation(iterate.values)

    def _update(self, progress: Progress) -> Stop | None:
        """Make the problem stricter if it has been solved well enough, or say that it is done."""
        iterate, duals, barrier = self.iterate, self.duals, self.barrier
        if progress.is_newton and (duals.is_relaxed or progress.is_settled):
            value = iterate.program.objective(iterate, duals) + duals.penalty(iterate.values)
            self.least = value - _DOUBT * (abs(progress.decrease) + barrier.gap * progress.scale)
        if duals.is_relaxed:
            if not self.restoration.is_due(iterate, progress) or duals.release(iterate.values):
                return None
            if self.solver.overshoot < np.inf:
                self.least = iterate.integrals / self.solver.overshoot
            return self.restoration.tighten(iterate, progress, barrier)
        if progress.is_newton and self._planned and self._planned[-1] < _SLOW and self._stiffen():
            return None
        if len(self._planned) == _JAM_STEPS and sum(self._planned) < _JAM_PROGRESS:
            return self._stuck("the steps no longer lower the violation")
        if barrier.is_wide:
            if barrier.is_due(progress):
                barrier.narrow(iterate, progress.scale)
            return None
        return self._judge(progress) if progress.is_settled else None

    def _judge(self, progress: Progress) -> Stop | None:
        """Whether to stop at a minimum of the last problem, where a violation may remain."""
        iterate, duals, program = self.iterate, self.duals, self.iterate.program
        violation = self._violation = duals.violation(iterate.values)
        if violation <= self.allowed:
            work = abs(duals.work(iterate.values)) if violation > program.rounding else 0.0
            if work <= SHARE * self.tol * progress.scale:
                reason = f"the violation is {violation:.1e}, below {self.allowed:.1e}"
                return Stop(Status.CONVERGED, reason) if self._is_closed(iterate) else None
        if self._length and not self.solver.corrections:  # uncorrected steps close the rows slowly
            return None
        left, self._last_violation = violation / self._last_violation, violation
        is_acceptable = violation <= _ACCEPTABLE * self.tol
        # Beside an inequality a violation also stays where the steps are cut short.
        is_immovable = is_acceptable and left > _IMMOVABLE and not duals.has_walls
        if left <= _SLOW or (not is_immovable and self._stiffen()):
            return None
        self._slow += 1
        if is_acceptable:
            status = Status.CONVERGED if violation <= self.tol else Status.ACCEPTABLE
            return Stop(
                status, f"the violation stays at {violation:.1e}, for a tol of {self.tol:.1e}"
            )
        if self._slow > _MOST_SLOW:
            return self._stuck(f"the violation stays at {violation:.1e}, above {self.allowed:.1e}")
        return None

    def _stiffen(self) -> bool:
        """Lower the variances' floors, which leave the rows violated. Returns whether it could."""
        if self.duals.release(self.iterate.values):
            return True
        if self._stiffenings == self.iterate.program.stiffenings:
            return False
        self._stiffenings += 1
        self.duals.scale_floors(1 / _FLOOR_FACTOR)
        return True

    def _stuck(self, reason: str) -> Stop | None:
        """Where no step helps, restore the constraints; or give up, for that `reason`."""
        duals, violation = self.duals, self.duals.violation(self.iterate.values)
        if violation <= SHARE * MISS or (
            duals.is_relaxed and not self.restoration.has_failed(self.iterate)
        ):
            return Stop(Status.STALLED, reason)
        if duals.is_relaxed or self.restorations == _MOST_RESTORATIONS:
            return Stop(Status.INFEASIBLE, f"a violation of {violation:.2g} no longer falls")
        self.restorations, self.restoration.last_miss = self.restorations + 1, np.inf
        self._stiffenings = self._slow = 0
        self._planned.clear()
        duals.forget()
        self.restoration.begin(self.iterate, FIRM)
        if duals.has_walls:
            self.barrier.restart(self.iterate, COLD_GAP)
        return None

    def _soften(self) -> Stop | None:
        """Raise the variances' floors, where rounding has spoilt the linear solve."""
        self._softenings += 1
        if self._softenings > _MOST_SOFTENINGS:
            return Stop(Status.STALLED, "rounding leaves even Gauss–Newton's system indefinite")
        self.solver.regularise()
        self.duals.scale_floors(_FLOOR_FACTOR)
        return None

    def _is_stationary(self, search: LineSearch, scale: float) -> bool:
        iterate, program = self.iterate, self.iterate.program
        decrease = max(search.decrease, search.proposal.recent)
        if not search.proposal.is_damped:
            negligible = self.solver.share * self.tol * scale
            if decrease <= negligible or decrease <= negligible + program.noise(
                iterate, self.duals
            ):
                return True
        # A sum of squares that is all rounding cannot be lowered, whatever the model predicts.
        is_spent = scale <= (1 + _ALL_ROUNDING) * program.negligible(iterate)
        return bool(is_spent and program.problem.least_squares and self._is_closed(iterate))

    def _is_last(self, search: LineSearch, length: float, negligible: float) -> bool:
        """Whether a full Newton step on a sum of squares needs no further step to confirm it.

        If it changes the Hessian by the share ν, the next would gain about ν² times as much.
        """
        if search.proposal.is_damped or not self.iterate.program.problem.least_squares:
            return False
        allowed = min(_NEARLY_LINEAR, negligible / max(search.decrease, 1e-300)) / _SAFETY
        return (
            length**2 <= allowed and self.solver.nonlinearity(search.proposal.step) ** 2 <= allowed
        )

    def _closed(self, search: LineSearch, trial: Trial) -> Trial:
        """The last step, with a second-order correction for any defects that it leaves."""
        if self.duals.is_relaxed:
            return trial
        misses = trial.iterate.values - search.iterate.values - search.proposal.step.rows
        if self._is_closed(trial.iterate) and self.duals.held(misses) <= self.allowed:
            return trial
        with suppress(*STEP_TOO_LONG):
            return search.closed(trial)
        return trial

    def _is_closed(self, iterate: Any) -> bool:
        if self._known_closed is not iterate.values:
            if not iterate.program.is_closed(iterate, self.allowed, SHARE * self.tol):
                return False
            self._known_closed = iterate.values  # a long path is costly to check twice
        return True

    def _escape(self, search: LineSearch, trial: Trial, scale: float) -> Trial | None:
        """Leave a saddle along negative curvature, if that lowers the cost.

        Under each barrier the first escape may gain little. It breaks the symmetry, and Newton's
        steps then do the rest.
        """
        gap = self.barrier.gap
        decrease = 10 * self.iterate.program.noise(self.iterate, self.duals)
        decrease += max(_ESCAPE * self.tol, _ESCAPE_GAPS * gap * (gap == self._escaped_at)) * scale
        ways = (search.escaped(trial, way, decrease) for way in self.solver.escapes())
        if (found := next(filter(None, ways), None)) is not None:
            self._escaped_at = gap
        return found
