"""Following a solve: its history, its budget, a progress bar and the caller's callback."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from lieopt.support.arrays import Array
from lieopt.support.errors import Status


class Stop(NamedTuple):
    """Why an iteration ended, with the measure and its threshold."""

    status: Status
    reason: str


COARSE = Stop(Status.STALLED, "the curve turns too fast for its mesh")
STOPPED = Stop(Status.STOPPED, "the callback stopped it")
OUT_OF_TIME = Stop(Status.STOPPED, "max_time has passed")


class AbandonedError(Exception):
    """A search has given up one of its starts, which cannot lead to a lower minimum."""


class Iteration(NamedTuple):
    """One entry of a result's `history`."""

    cost: float
    """The cost after the step, to which the equalities add nothing."""
    violation: float
    """The largest residual of an equality or an inequality, including the pieces' defects.

    A goal's tolerance counts with the amount by which the `infidelity` exceeds it.
    """
    step: float
    """The largest change of a piece's mean amplitude times its length, in radians or lengths."""
    pieces: int
    """The size of the mesh."""
    infidelity: float = math.inf
    """In single shooting, the largest shortfall from a target: 1 − F for a pulse.

    It is the mean over an ensemble, or its worst member's if the tolerance holds for each.
    Multiple shooting has no whole path until it ends, and leaves this infinite.
    """


Callback: TypeAlias = Callable[[Iteration], object] | None
Tick: TypeAlias = Callable[[Iteration | None], object]


class Monitor:
    """Records iterations, and says when there are to be no more.

    Attributes:
        is_futile: Tells from an iterate, and a lower bound on the cost that it leads to, whether
            a search should give up this start.
        deadline: The reading of `time.monotonic` at which to stop.
        tolerance: The goal's tolerance as the user gave it, even while easier problems are solved.
        worst: Whether the tolerance must hold for each member of an ensemble.
    """

    is_futile: Callable[[Any, float], bool] | None = None
    deadline = math.inf
    tolerance: Array | float = math.inf
    worst = False

    def __init__(
        self, limit: float, callback: Callback = None, tick: Tick = lambda _: None
    ) -> None:
        self.limit, self.callback, self.tick = limit, callback, tick
        self.history: list[Iteration] = []
        self._stop: Stop | None = None

    @classmethod
    def of(
        cls, problem: Any, limit: float, callback: Callback, tick: Tick = lambda _: None
    ) -> "Monitor":
        """The monitor of a user's own problem."""
        monitor = cls(limit, callback, tick)
        if getattr(problem, "tolerance", None) is not None:
            monitor.tolerance, monitor.worst = problem.tolerance, problem.worst
        return monitor

    def of_rival(self, limit: float) -> "Monitor":
        """The monitor of a search's start. It shares only the deadline and the progress bar."""
        monitor = Monitor(limit, tick=lambda _: self.tick(None))
        monitor.deadline = self.deadline
        return monitor

    def aside(self, count: int) -> Iterator[int]:
        """Up to `count` steps that show on the progress bar alone, until the deadline."""
        for index in range(count):
            if time.monotonic() > self.deadline:
                return
            self.tick(None)
            yield index

    @property
    def stopped(self) -> bool:
        """Whether the callback has ended the solve."""
        return self._stop is STOPPED

    @contextmanager
    def at_most(self, count: float) -> Iterator[None]:
        """A context in which the solve halts after `count` further iterations."""
        limit, self.limit = self.limit, min(self.limit, len(self.history) + count)
        try:
            yield
        finally:
            self.limit = limit

    def record(self, iteration: Iteration) -> None:
        self.history.append(iteration)
        self.tick(iteration)
        if self.callback is not None and self.callback(iteration):
            self._stop = STOPPED

    @property
    def halt(self) -> Stop | None:
        """Why the solve must end now, if it must."""
        if self._stop is None and time.monotonic() > self.deadline:
            self._stop = OUT_OF_TIME
        if self._stop is not None:
            return self._stop
        if len(self.history) >= self.limit:
            return Stop(
                Status.OUT_OF_ITERATIONS, f"the iteration limit of {self.limit} was reached"
            )
        return None


def as_callback(callback: object) -> None:
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of an Iteration; got {callback!r:.60}")


@contextmanager
def counter(shown: bool, name: str, unit: str, total: int | None = None) -> Iterator[Tick]:
    """A function that counts one `unit` on a progress bar, or does nothing."""
    if not shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=name, unit=f" {unit}", total=total) as bar:

        def tick(iteration: Iteration | None) -> None:
            if iteration is not None and iteration.infidelity < math.inf:
                bar.set_postfix(infidelity=f"{iteration.infidelity:.2e}", refresh=False)
            bar.update()

        yield tick
