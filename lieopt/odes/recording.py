"""What is kept of a solution as it is computed: its steps, their interpolants and its events."""

from typing import Any

import numpy as np

from lieopt.odes.events import Event
from lieopt.odes.orbits import Orbit
from lieopt.odes.results import DenseOutput, IvpResult
from lieopt.odes.stepper import Stepper
from lieopt.support.arrays import Array
from lieopt.support.errors import ConvergenceError


class Recording:
    """The record of a solution. It reads each step of a `stepper` before the step is accepted.

    Args:
        wanted: The times at which to give the points, if not at the steps' ends.
        is_dense: Whether the result is to have a `sol`.
    """

    def __init__(
        self,
        stepper: Stepper,
        orbit: Orbit,
        events: list[Event],
        wanted: Array | None,
        is_dense: bool,
    ) -> None:
        self.stepper, self.equation, self.orbit, self.events = (
            stepper,
            stepper.equation,
            orbit,
            events,
        )
        self._wanted, self._is_dense, self._reached = wanted, is_dense, 0
        self._times, self._points = [stepper.t], [stepper.point.copy()]
        self._pieces: list[tuple[float, float, Array, Array]] = []
        """The start, length, first point and interpolant of each step that needs one."""
        for event in events:
            event.value = event(stepper.t, self._shown(stepper.point))

    def record(self, t: float) -> bool:
        """Take in the step that ends at `t`. Returns whether an event ends the solution."""
        stepper, is_first = self.stepper, self.stepper.t == self._times[0]
        crossed = [
            each for each in self.events if each.has_crossed(t, self._shown(stepper.end), is_first)
        ]
        before, point, is_last = self._reached, stepper.end.copy(), False
        self._reach(t)
        if crossed or self._is_dense or self._reached > before:
            if (series := stepper.interpolant()) is None:
                self._reached = before
                raise ConvergenceError(f"{stepper.failure} in the step from t = {stepper.t:.9g}")
            self._pieces.append((stepper.t, stepper.length, stepper.point.copy(), series))
        zeros = [
            (each.zero(lambda s: self._shown(self._within(s)), stepper.t, t), each)
            for each in crossed
        ]
        for time, event in sorted(zeros, key=lambda pair: abs(pair[0] - stepper.t)):
            event.times.append(time)
            event.points.append(self._within(time))
            if is_last := (left := event.left - 1) == 0:
                t, point = time, event.points[-1]
                self._reach(t)
                break
            event.left = left
        if self._wanted is not None:  # only the last step is of interest then
            del self._times[1:], self._points[1:]
        self._times.append(t)
        self._points.append(point)
        return is_last

    def result(self, status: int, message: str) -> IvpResult:
        equation, orbit, sol, width = self.equation, self.orbit, None, len(self._points[0])
        if self._pieces:
            starts, lengths, points, series = map(np.array, zip(*self._pieces, strict=True))
            breaks = np.append(starts, self._times[-1])
            sol = DenseOutput(
                breaks, lengths, points, series, lambda *pair: orbit.point(*equation.moved(*pair))
            )
        if self._wanted is None:
            t, y = np.array(self._times), self._shown(np.array(self._points))
        else:
            t = self._wanted[
                : self._reached if sol else np.count_nonzero(self._wanted == self._times[0])
            ]
            y = sol(t) if sol and len(t) else self._shown(np.tile(self._points[0], (len(t), 1)))
        t_events = [np.array(each.times) for each in self.events] or None
        y_events = [
            self._shown(np.reshape(each.points, (-1, width))) for each in self.events
        ] or None
        evaluations = 1 + self.stepper.evaluations
        return IvpResult(
            t, y, sol if self._is_dense else None, t_events, y_events, evaluations, status, message
        )

    def _reach(self, t: float) -> None:
        """Count the wanted times up to `t`."""
        if self._wanted is not None:
            is_forward, wanted = self.stepper.length > 0, self._wanted
            self._reached = int(
                wanted.searchsorted(t, "right")
                if is_forward
                else len(wanted) - wanted[::-1].searchsorted(t)
            )

    def _within(self, t: float) -> Array:
        """The point at a time within the last step."""
        start, length, point, series = self._pieces[-1]
        move = ((t - start) / length) ** np.arange(1, len(series) + 1) @ series
        return point if t == start else self.equation.point(*self.equation.moved(point, move))

    def _shown(self, points: Array) -> Any:
        return self.orbit.point(*self.equation.parts_of(points))
