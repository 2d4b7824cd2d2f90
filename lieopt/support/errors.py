"""The errors of a solve that did not finish, and of a trial step that went too far."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import Any

import numpy as np


class Status(Enum):
    """How a solve ended. A result has one of the first two, and a `ConvergenceError` another."""

    CONVERGED = "converged"
    """The tolerance was met."""
    ACCEPTABLE = "acceptable"
    """The solve fell a little short of the tolerance, through rounding or poor controllability."""
    INFEASIBLE = "infeasible"
    """A target or another constraint stayed out of reach, from each start that was tried."""
    OUT_OF_ITERATIONS = "out of iterations"
    """The limit on iterations was reached, or would have been."""
    STOPPED = "stopped"
    """The callback or `max_time` stopped the solve."""
    STALLED = "stalled"
    """No step made progress, although the iterate was not a minimum."""
    UNBOUNDED = "unbounded"
    """The cost kept falling as the duration shrank or grew."""

    @property
    def solved(self) -> bool:
        """Whether the status is `CONVERGED` or `ACCEPTABLE`."""
        return self in (Status.CONVERGED, Status.ACCEPTABLE)


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. The message says why, and what to try.

    Attributes:
        result: The best curve so far, of the type that the call would have returned.
        status: Why the solve ended.
        proved: Whether an `INFEASIBLE` verdict holds for every start, and not only for those tried.
    """

    def __init__(
        self,
        message: str,
        result: Any = None,
        status: Status = Status.STALLED,
        proved: bool = False,
    ) -> None:
        super().__init__(message)
        self.result, self.status, self.proved = result, status, proved


class DomainError(ValueError):
    """An argument is outside a function's domain, such as an element that has no logarithm."""


class UndefinedError(DomainError):
    """A user's function is not finite on a path."""


STEP_TOO_LONG = (DomainError, np.linalg.LinAlgError)
"""The exceptions that a solver answers with a shorter step. All others reach the caller."""


@contextmanager
def outside_domain() -> Iterator[None]:
    """Around a logarithm, turn the `ValueError` that says there is none into a `DomainError`."""
    try:
        yield
    except ValueError as error:
        raise DomainError(str(error)) from error


@contextmanager
def input_errors() -> Iterator[None]:
    """Around a public call, report failures that no shorter step cured as input errors."""
    try:
        yield
    except DomainError as error:
        if isinstance(error, ConvergenceError):
            raise ConvergenceError(str(error), error.result, error.status, error.proved) from error
        raise ValueError(str(error)) from error
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"the problem must be well enough scaled to be solved in double precision; got a "
            f"failed factorisation ({error}). Look for times, sigma or a metric of very different "
            "sizes, and for a part of the curve that nothing determines"
        ) from error
    except MemoryError as error:
        raise ValueError(f"this problem needs more memory than is free: {error}") from error
