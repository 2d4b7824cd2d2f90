"""Following a solve: its history, its budget, a progress bar and the caller's callback."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from lieopt.support.errors import Status


class Stop(NamedTuple):
    """Why an iteration ended, with the measure and its threshold."""

    status: Status
    reason: str


COARSE = Stop(Status.STALLED, "the curve turns too fast for its mesh")
STOPPED = Stop(Status.STOPPED, "the callback stopped it")


class BeatenError(Exception):
    """A solve is bound to end above its monitor's `ceiling`."""


class Iteration(NamedTuple):
    """One entry of a result's `history`."""

    cost: float
    """The cost after the step, to which the equalities add nothing."""
    violation: float
    """The largest residual of an equality or an inequality, the gaps between pieces included."""
    step: float
    """The largest change of a piece's mean amplitude times its length, in radians or lengths."""
    pieces: int
    """The size of the mesh."""


Callback: TypeAlias = Callable[[Iteration], object] | None


class Monitor:
    """Records iterations, and says when there are to be no more.

    Attributes:
        ceiling: The cost above which a minimum is of no interest.
    """

    ceiling = math.inf

    def __init__(
        self, limit: float, callback: Callback = None, tick: Callable[[], object] = lambda: None
    ) -> None:
        self.limit, self.callback, self.tick = limit, callback, tick
        self.history: list[Iteration] = []
        self.stopped = False

    @contextmanager
    def at_most(self, count: float) -> Iterator[None]:
        """Within it, halt after so many further iterations."""
        limit, self.limit = self.limit, min(self.limit, len(self.history) + count)
        try:
            yield
        finally:
            self.limit = limit

    def record(self, iteration: Iteration) -> None:
        self.history.append(iteration)
        self.tick()
        if self.callback is not None and self.callback(iteration):
            self.stopped = True

    @property
    def halt(self) -> Stop | None:
        """Why the solve must end now, if it must."""
        if self.stopped:
            return STOPPED
        if len(self.history) >= self.limit:
            return Stop(
                Status.OUT_OF_ITERATIONS, f"the iteration limit of {self.limit} was reached"
            )
        return None


def as_callback(callback: object) -> None:
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of an Iteration; got {callback!r:.60}")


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
        yield bar.update
