"""What is kept of a solution as it is computed: its steps, their interpolants and its events."""

from typing import Any

import numpy as np

from lieopt.odes.events import Event
from lieopt.odes.orbits import Orbit
from lieopt.odes.results import DenseOutput, IvpResult, Piece
from lieopt.odes.stepper import Stepper
from lieopt.support.arrays import Array


class Recording:
    """The record of a solution. It reads each step of a `stepper` before the step is accepted.

    Args:
        wanted: The times at which to give the points, if not at the steps' ends.
        is_dense: Whether the result is to have a `sol`.
        way: 1 if time runs forward, and otherwise −1.
    """

    def __init__(
        self,
        stepper: Stepper,
        orbit: Orbit,
        events: list[Event],
        wanted: Array | None,
        is_dense: bool,
        way: float,
    ) -> None:
        self.stepper, self.equation, self.orbit = stepper, stepper.equation, orbit
        self._events, self._wanted, self._is_dense = events, wanted, is_dense
        self._times, self._points = [stepper.t], [stepper.point.copy()]
        self._way, self._marks = way, np.empty(0) if wanted is None else way * wanted
        self._pieces: list[Piece] = []
        for event in events:
            event.value = event(stepper.t, self._shown(stepper.point))

    def record(self, t: float) -> bool:
        """Take in the step that ends at `t`. Returns whether an event ends the solution."""
        stepper, start, point = self.stepper, self.stepper.t, self.stepper.end.copy()
        is_first, is_last = start == self._times[0], False
        crossed = [e for e in self._events if e.has_crossed(t, self._shown(point), is_first)]
        is_wanted = self._reached(t) > (0 if is_first else self._reached(start))
        if crossed or is_wanted or self._is_dense:
            series = stepper.interpolant()
            self._pieces.append(Piece(start, stepper.length, stepper.point.copy(), series))
        zeros = [(e.zero(lambda s: self._shown(self._within(s)), start, t), e) for e in crossed]
        for time, event in sorted(zeros, key=lambda pair: abs(pair[0] - start)):
            event.times.append(time)
            event.points.append(self._within(time))
            if is_last := len(event.times) == event.last:
                t, point = time, event.points[-1]
                break
        if self._wanted is not None:  # only the last step is of interest then
            del self._times[1:], self._points[1:]
        self._times.append(t)
        self._points.append(point)
        return is_last

    def result(self, status: int, message: str) -> IvpResult:
        equation, orbit, first, end = self.equation, self.orbit, self._points[0], self._times[-1]
        dense = None
        if self._pieces:
            dense = DenseOutput(self._pieces, end, lambda *at: orbit.point(*equation.moved(*at)))
        if self._wanted is None:
            t, y = np.array(self._times), self._shown(np.array(self._points))
        else:
            t = self._wanted[: self._reached(end)]
            y = dense(t) if dense and len(t) else self._shown(np.tile(first, (len(t), 1)))
        t_events = [np.array(e.times) for e in self._events] or None
        y_events = [self._shown(np.reshape(e.points, (-1, len(first)))) for e in self._events]
        sol, count = dense if self._is_dense else None, self.equation.evaluations
        return IvpResult(t, y, sol, t_events, y_events or None, count, status, message)

    def _reached(self, t: float) -> int:
        """The number of wanted times that the solution has passed by the time `t`."""
        return int(self._marks.searchsorted(self._way * t, "right"))

    def _within(self, t: float) -> Array:
        """The point at a time within the last step."""
        piece = self._pieces[-1]
        moved = self.equation.moved(piece.point, piece.move(t))
        return piece.point if t == piece.start else self.equation.point(*moved)

    def _shown(self, points: Array) -> Any:
        return self.orbit.point(*self.equation.parts_of(points))
