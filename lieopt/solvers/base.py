"""The interface of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Path, Scheme
from lieopt.solvers.solution import Solution
from lieopt.support.interrupts import uninterrupted


class Solver(ABC):
    """How a discretised problem is solved: `Newton`, `Shooting` or `MultiStart`.

    This class is for annotations; its methods are private, so it is not one to extend.
    """

    @abstractmethod
    def _solve(
        self, problem: Problem, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        """The solution, or a `ConvergenceError` that carries the best one so far."""


@contextmanager
def counter(
    shown: bool, name: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """A function that counts one `unit` on a progress bar, or does nothing."""
    if not shown:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=name, unit=f" {unit}", total=total) as bar:
        yield uninterrupted()(bar.update)  # an interrupted bar never releases its lock
