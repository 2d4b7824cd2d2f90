"""The error of a solve that did not finish."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. The message says why, and what to try.

    Attributes:
        result: The best curve so far, of the type that the call would have returned.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
