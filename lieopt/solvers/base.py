"""The interface of a solver."""

from abc import ABC, abstractmethod
from typing import Any

from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path
from lieopt.solvers.solution import Solution


class Solver(ABC):
    """How a discretised problem is solved, such as `Newton`, `Shooting` or `MultiStart`.

    A subclass defines `minimise`. It may work on a `NonlinearProgram`, or call other solvers.
    """

    @abstractmethod
    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """Solve a problem whose arguments `solve` has checked.

        Args:
            problem: A `Problem` or a `LinearProblem`.
            scheme: The problem's discretisation.
            guess: Where to start, such as an earlier solution's `path`; or `None`.
            progress: Whether to show a progress bar.

        Raises:
            ConvergenceError: With the best solution so far, if the tolerance is not reached.
        """
