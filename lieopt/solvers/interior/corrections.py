"""Second-order corrections, which follow the curved valley that a straight step leaves.

Each solves again, with the same factorisation, for what the linearisation has missed (Wächter and
Biegler, section 2.4). That is a fixed-point iteration, and Anderson's mixing speeds it up (Walker
and Ni, SIAM Journal on Numerical Analysis 49, 2011).
"""

from typing import Any, NamedTuple

import numpy as np

from lieopt.linalg.base import LinearSolver, Proposal, Step
from lieopt.support.arrays import Array
from lieopt.transcription.duals import Duals
from lieopt.transcription.program import Evaluated, Linear


class Correction(NamedTuple):
    """A correcting `Step`, with its right-hand side: multiplier estimates and defects."""

    change: Array
    costates: Array
    rows: Array
    estimates: Any = 0.0
    defects: Any = 0.0

    @classmethod
    def of(cls, step: Step, estimates: Any = 0.0, defects: Any = 0.0) -> "Correction":
        return cls(step.change, step.costates, step.rows, estimates, defects)


class Corrections:
    """The successive second-order corrections of a `fraction` of a proposed step."""

    def __init__(
        self,
        solver: LinearSolver,
        start: Evaluated,
        duals: Duals,
        proposal: Proposal,
        fraction: float,
    ) -> None:
        self.solver, self.start, self.duals, self.proposal = solver, start, duals, proposal
        self.fraction, self._last = fraction, Correction(*np.zeros((3, 1)))
        self._images: list[Correction] = []
        self._misfits: list[Array] = []

    def after(self, reached: Evaluated) -> Correction:
        """The next correction, from the point that the last one, or the plain step, `reached`."""
        start, last, planned = self.start, self._last, self.fraction * self.proposal.step.rows
        linear, compliances = Linear(planned, planned + last.rows), self.proposal.compliances
        estimates = start.program.corrected_estimates(
            start, reached, linear, self.duals, compliances
        )
        defects = last.defects + reached.defects - (1 - self.fraction) * start.defects
        self._images.append(
            image := Correction.of(self.solver.correction(estimates, defects), estimates, defects)
        )
        self._misfits.append((image.change - last.change).ravel())
        self._last = image if len(self._images) == 1 else self._mixed()
        return self._last

    def _mixed(self) -> Correction:
        """Anderson's mix of the corrections so far, which has the least fixed-point residual."""
        older = np.array(self._misfits[:-1]) - self._misfits[-1]
        gram = older @ older.T
        shares = -np.linalg.solve(
            gram + 1e-12 * np.diag(gram.diagonal()), older @ self._misfits[-1]
        )
        shares = np.append(shares, 1 - shares.sum())
        return Correction(
            *(np.tensordot(shares, each, 1) for each in zip(*self._images, strict=True))
        )
