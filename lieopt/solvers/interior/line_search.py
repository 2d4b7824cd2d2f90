"""Backtracking on an augmented Lagrangian, with second-order corrections.

For the step's multipliers λ⁺ and y⁺, the rows' values v, slacks s and defects c, the merit is

    objective − Σ μ log s + λ⁺·(v + s) + y⁺·c + ½‖v + s − predicted‖² + ½‖c‖²,

in weighted norms, where `predicted` is what the whole step makes of v + s to first order.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lieopt.linalg.base import LinearSolver, Proposal, Step
from lieopt.solvers.interior.corrections import Correction, Corrections
from lieopt.support.arrays import Array, largest
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.transcription.duals import TO_BOUNDARY, Duals
from lieopt.transcription.program import Evaluated

_ARMIJO = 1e-4  # the required share of the predicted decrease; Nocedal and Wright, (3.4)
_HALVINGS = 20  # of a step, as in Wächter and Biegler's, down to a millionth
_DESCENT = 4  # times the least penalty weight that gives descent; Nocedal and Wright, (18.36)
_GOOD = 0.7  # of the predicted decrease, for a very good step (Nocedal and Wright, algorithm 4.1)
_ESCAPE_HALVINGS = 10  # the gain of a shorter escape is below a millionth of the first


class Trial(NamedTuple):
    """A point on the line, perhaps corrected, with the duals that the whole step leads to."""

    iterate: Any
    fraction: float
    slacks: Array
    multipliers: Array
    costates: Array
    merit: float


class LineSearch:
    """The line search along one proposed step.

    Attributes:
        decrease: Minus the merit function's slope: twice what a Newton step is predicted to gain.
        longest: The first fraction of the step to try.
        cuts: How often the step has been halved.
    """

    def __init__(
        self, solver: LinearSolver, iterate: Evaluated, duals: Duals, proposal: Proposal
    ) -> None:
        self.solver, self.iterate, self.duals, self.proposal = solver, iterate, duals, proposal
        self.program, step, walls = iterate.program, proposal.step, duals.rows.walls
        self.multipliers = proposal.estimates + step.rows / proposal.compliances
        self.longest, self.cuts = proposal.longest, 0
        work = float(np.vdot(step.costates, iterate.defects) - self.multipliers.dot(step.rows))
        self._slack_change, moves, slope = duals.slacks, step.rows, step.slope
        if duals.has_walls:
            self._slack_change = change = duals.slack_change(self.multipliers)
            work -= self.multipliers[walls].dot(change)
            slope -= (duals.barrier / duals.slacks).dot(change)
            moves = self._with_slacks(moves, change)
            self.longest = min(self.longest, _within(duals.slacks, change, TO_BOUNDARY))
        self._predicted = self._with_slacks(iterate.values, duals.slacks) + moves
        penalties = self._weigh(work - slope, moves * moves)
        self.decrease = work - slope + penalties
        self._first = self.program.objective(iterate, duals) + work + penalties / 2

    def search(self) -> Trial | None:
        """The first trial point whose merit decreases enough, or `None`."""
        fraction, noise = self.longest, None
        for self.cuts in range(_HALVINGS):
            with suppress(*STEP_TOO_LONG):
                trial = self._trial(fraction)
                if (gain := self.gain(trial)) >= _GOOD and self._is_admitted(trial):
                    return trial
                if noise is None:
                    noise = self.program.noise(self.iterate, self.duals) + 1e-15 * abs(self._first)
                if (1 - gain) * self._expected(fraction) > noise:
                    trial = self._corrected(trial)
                is_lower = self._first - trial.merit >= _ARMIJO * fraction * self.decrease - noise
                if is_lower and self._is_admitted(trial):
                    return trial
            if (fraction := fraction / 2) * self.decrease < (noise or 0.0):
                break  # rounding alone would accept a shorter step
        return None

    def escaped(self, trial: Trial, way: Step, least_decrease: float) -> Trial | None:
        """The trial, moved along a `way` of negative curvature, if that gains `least_decrease`."""
        duals, proposal = self.duals, self.proposal
        # Where the slope is only rounding, it must not choose the side.
        length = -1.0 if way.slope + self.multipliers.dot(way.rows) > 1e3 * least_decrease else 1.0
        if duals.has_walls:
            multipliers = self.multipliers + length * way.rows / proposal.compliances
            change = duals.slack_change(multipliers) - self._slack_change
            length *= _within(trial.slacks, change, TO_BOUNDARY)
        for _ in range(_ESCAPE_HALVINGS):
            with suppress(*STEP_TOO_LONG):
                found = self._trial(trial.fraction, Correction.of(way.times(length)))
                if found.merit < trial.merit - least_decrease:
                    return found._replace(multipliers=self.multipliers, costates=trial.costates)
            length /= 2
        return None

    def stay(self) -> Trial:
        """The iterate itself, as a point of the line."""
        duals = self.duals
        return Trial(self.iterate, 0.0, duals.slacks, self.multipliers, duals.costates, self._first)

    def gain(self, trial: Trial) -> float:
        """The actual decrease in the merit over the predicted decrease."""
        expected = self._expected(trial.fraction)
        return (self._first - trial.merit) / expected if expected > 0 else -np.inf

    def closed(self, trial: Trial) -> Trial:
        """The trial after one second-order correction, whatever that does to the merit."""
        return self._trial(trial.fraction, self._corrections(trial.fraction).after(trial.iterate))

    def _is_admitted(self, trial: Trial) -> bool:
        return self.program.admits(self.iterate, trial.iterate)

    def _expected(self, fraction: float) -> float:
        return fraction * (self.decrease - fraction / 2 * (self.decrease - self.proposal.surplus))

    def _weigh(self, gain: float, squares: Array) -> float:
        """Choose the penalty weights, so that the step descends. Returns twice the penalties.

        A residual's weight is its stiffness, so that the merit has its true penalty.
        """
        rows, stiffnesses = self.duals.rows, 1 / self.proposal.compliances
        own, others = rows.residuals, slice(rows.residuals.stop, None)
        residuals = float(stiffnesses[own].dot(squares[own]))
        gain += residuals
        weights = np.minimum(rows.weight[others], stiffnesses[others])
        misfit = self.iterate.misfit + float(weights.dot(squares[others]))
        self._weight = max(1.0, -_DESCENT * gain / misfit) if misfit > 0 else 1.0
        self._weights = stiffnesses
        self._weights[others] = self._weight * weights
        return residuals + self._weight * misfit

    def _with_slacks(self, values: Array, slacks: Array) -> Array:
        if self.duals.has_walls:
            values = values.copy()
            values[self.duals.rows.walls] += slacks
        return values

    def _merit(self, iterate: Evaluated, slacks: Array) -> float:
        duals, values = self.duals, self._with_slacks(iterate.values, slacks)
        merit = iterate.program.objective(iterate, duals) + self._weight * iterate.misfit / 2
        misses = values - self._predicted
        merit += misses.dot(self.multipliers + self._weights * misses / 2)
        merit += np.vdot(self.proposal.step.costates, iterate.defects)
        if duals.has_walls:
            merit -= duals.barrier.dot(np.log(slacks / duals.slacks))
        return float(merit)

    def _trial(self, fraction: float, correction: Correction | None = None) -> Trial:
        duals, step, multipliers = self.duals, self.proposal.step, self.multipliers
        change, costates = step.change if fraction == 1 else fraction * step.change, step.costates
        slacks = duals.slacks + fraction * self._slack_change if duals.has_walls else duals.slacks
        if correction is not None:
            further = correction.estimates + correction.rows / self.proposal.compliances
            further[duals.rows.residuals] = 0  # along a redundant row it would be a miss over δ
            change, multipliers = change + correction.change, multipliers + further
            costates = costates + correction.costates
            if duals.has_walls:
                yielded = duals.slack_change(multipliers) - self._slack_change
                slacks = np.maximum(slacks + yielded, (1 - TO_BOUNDARY) * duals.slacks)
        iterate = self.program.advance(self.iterate, change)
        return Trial(iterate, fraction, slacks, multipliers, costates, self._merit(iterate, slacks))

    def _corrections(self, fraction: float) -> Corrections:
        return Corrections(self.solver, self.iterate, self.duals, self.proposal, fraction)

    def _corrected(self, trial: Trial) -> Trial:
        """The best point that second-order corrections reach, while each lowers the merit."""
        corrections, size = self._corrections(trial.fraction), largest(self.proposal.step.change)
        with suppress(*STEP_TOO_LONG):
            for _ in range(self.solver.corrections):
                correction = corrections.after(trial.iterate)
                if not largest(correction.change) <= trial.fraction * size:
                    break
                better = self._trial(trial.fraction, correction)
                if not better.merit < trial.merit:
                    break
                if self.gain(trial := better) >= _GOOD:
                    break
        return trial


def _within(slacks: Array, change: Array, share: float) -> float:
    """The fraction of a change that uses up at most that `share` of each slack.

    It is the fraction-to-the-boundary rule of Wächter and Biegler, (15a).
    """
    return share / max(share, float((-change / slacks).max()))
