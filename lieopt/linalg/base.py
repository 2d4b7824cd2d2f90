"""The interface through which the optimiser gets its steps."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from lieopt.support.arrays import Array
from lieopt.transcription.duals import Duals


class Step(NamedTuple):
    """A change of the unknowns, with all that is linear in it."""

    change: Array
    costates: Array
    """The multipliers of the defects that go with the step."""
    rows: Array
    """The change of the rows' values."""
    slope: float
    """The objective's directional derivative along the step."""

    def times(self, factor: float) -> "Step":
        change, costates, rows, slope = self
        return Step(factor * change, factor * costates, factor * rows, factor * slope)


class Proposal(NamedTuple):
    """Newton's step, as far as the model can be trusted."""

    step: Step
    estimates: Array
    compliances: Array
    longest: float
    """The fraction of the step to try first."""
    is_semidefinite: bool
    """Whether the model was convex without a correction that matters."""
    is_damped: bool
    """Whether it was a limit on the step's length that kept the predicted decrease small."""
    surplus: float = 0.0
    """By how much the corrected curvature along the step is known to exceed the true one."""
    recent: float = 0.0
    """The decrease over the last steps, where that tells more than this step's prediction."""


class Outcome(NamedTuple):
    """The result of the line search along a proposal."""

    trial: Any
    fraction: float
    cuts: int
    """How often the line search had to shorten the step."""
    gain: float
    """The decrease of the merit function, over the predicted decrease."""
    decrease: float
    """The whole step's predicted decrease, over the `scale`."""
    scale: float


class LinearSolver(ABC):
    """Linearises a program on one mesh, factorises Newton's system, and solves it.

    It corrects the system's inertia, and remembers how far recent steps could be trusted.
    """

    certifies: bool
    """Whether a semidefinite proposal proves that no curvature is negative."""
    corrections = 4
    """The most second-order corrections in one step: Wächter and Biegler's p_max. With none, the
    yardstick's gates take 1.9 times the steps.
    """
    overshoot = math.inf
    """The most by which the cost at any minimum of a restoration phase exceeds the last cost."""
    share = 0.1
    """The predicted relative decrease, in units of `tol`, below which a solve may end."""

    @abstractmethod
    def propose(self, iterate: Any, duals: Duals, negligible: float) -> Proposal:
        """The step from an iterate. A decrease of the cost below `negligible` does not count.

        Raises `LinAlgError` if rounding keeps even the convex part of the model indefinite.
        """

    @abstractmethod
    def correction(self, estimates: Array, defects: Array) -> Step:
        """The step that further multiplier estimates and defects add, by the last factorisation."""

    @abstractmethod
    def adapt(self, outcome: Outcome) -> None:
        """Adjust the damping or the trust region to the outcome of the last step."""

    @abstractmethod
    def length(self, change: Array) -> float:
        """The largest change of a piece's mean amplitude times its length."""

    def nonlinearity(self, step: Step) -> float:
        """About the share by which a step changes a sum of squares' Hessian, beside `length`."""
        return math.inf

    def escapes(self) -> list[Step]:
        """Steps along any negative curvature of the last model, of the lengths that may suit."""
        return []

    def regularise(self) -> None:
        """Guard better against rounding, after a `LinAlgError`."""
        return
