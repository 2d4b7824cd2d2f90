"""The linear solver of single shooting: Cholesky's method, within a trust region.

A step that fails is shortened along its line, and the next region is smaller (Nocedal and Yuan,
"Combining trust region and line search techniques", 1998).
"""

import math
from contextlib import suppress

from lieopt.linalg.base import LinearSolver, Outcome, Proposal, Step
from lieopt.linalg.trust_region import TrustRegion
from lieopt.support.arrays import Array, largest
from lieopt.transcription.dense_model import DenseModel
from lieopt.transcription.dense_timed_model import DenseTimedModel
from lieopt.transcription.duals import Duals
from lieopt.transcription.single_shooting import Point

_FIRST_RADIUS = 6.0  # in roots of the stiffness; a half turn from rest to rest is 11
_POOR, _GOOD = 0.25, 0.7  # of the predicted decrease; Nocedal and Wright, algorithm 4.1
_FAR = 100  # times the cost: beyond this penalty, a step cannot tell the equalities' multipliers
_SHRINK, _GROW = 0.35, 2.0


class Cholesky(LinearSolver):
    """Trust-region steps, whose shift corrects the inertia and whose hard case leaves saddles.

    Attributes:
        model: The model of the last proposal.
        radius: The trust region's radius, in the root of twice the energy.
    """

    certifies = True
    model: DenseModel
    _region: TrustRegion

    def __init__(self, point: Point) -> None:
        self.program, self._shift = point.program, 0.0
        self._unit = _FIRST_RADIUS * math.sqrt(self.program.stiffness)
        self.radius = max(math.sqrt(point.y @ point.y) / 2, self._unit)

    def propose(self, iterate: Point, duals: Duals, negligible: float) -> Proposal:
        with suppress(AttributeError):
            del self.model, self._region  # so that two are never held at once
        model = self.model = (DenseTimedModel if self.program.problem.timing else DenseModel)(
            iterate, duals
        )
        # Where misses dwarf the energy, a shift counts only if a long step would feel it.
        slight = negligible / (abs(iterate.energy) + 4 * self._unit**2)
        region = self._region = TrustRegion(
            model.hessian, model.gradient, self._shift / 2, slight, self.program.problem.dearness
        )
        change = region.step(self.radius, negligible)
        if region.is_swamped and region.decrease(change) <= negligible:
            change = 0 * change  # it would spend energy on the flow's own error
        self._shift = 0.0 if region.is_newton else region.shift
        self._length = math.sqrt(change @ change)
        surplus = max(2 * region.decrease(change) + float(change @ model.gradient), 0.0)
        verdict = region.is_unconfined, not region.is_unconfined, surplus
        return Proposal(self._step(change), model.estimates, model.compliances, 1.0, *verdict)

    def correction(self, estimates: Array, defects: Array) -> Step:
        return self._step(-self._region.solve(self.model.pull_back(estimates)))

    def adapt(self, outcome: Outcome) -> None:
        length, duals = outcome.fraction * self._length, self.model.duals
        # From far away, a redundant row's multiplier is a miss over δ, which no later step undoes.
        own, values = duals.rows.residuals, self.model.point.values
        is_exact = (duals.rows.variance[own] == 0) & (not duals.is_relaxed)
        if (is_exact * values[own] ** 2 / duals.effective[own]).sum() > _FAR * outcome.scale:
            duals.multipliers[own] *= ~is_exact
        if not length:  # no step was taken, which says nothing of the region
            return
        if outcome.cuts > self.model.duals.has_walls:  # a barrier alone may cut a step once
            self.radius = length
        elif outcome.gain < _POOR:
            self.radius = _SHRINK * self._length
        elif outcome.gain > _GOOD and not self._region.is_newton:
            self.radius = max(self.radius, _GROW * length)

    def length(self, change: Array) -> float:
        return largest(self.program.mesh.basis.means @ self.program.modes.change(change))

    def _step(self, change: Array) -> Step:
        rows = self.model.changes(change)
        slope = float(self.model.gradient @ change - self.model.estimates @ rows)
        return Step(change, self.model.duals.costates, rows, slope)
