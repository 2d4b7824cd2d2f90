"""Single or multiple shooting with the times among the unknowns.

A first guess comes in two steps. The smoothest path is found at fixed times, without the limits on
its pace. It is then stretched in time until it keeps them.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from lieopt.problems.retiming import restated
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path
from lieopt.solvers.descent import Descent
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.search import screened
from lieopt.solvers.solution import Solution
from lieopt.solvers.timed import durations, pricing
from lieopt.solvers.timed.durations import HOPEFUL, hopeful_durations
from lieopt.solvers.timed.merging import merged
from lieopt.support.arrays import Array
from lieopt.support.errors import Status

_ROUGH = Magnus(1e-4)
_TRIAL_STEPS = 60  # iterations at a duration that may be too short for the drift to do its work
_CLIMBING_STEPS = 200  # iterations from a duration that may be too short for the limits
_MISSED = 0.3  # radians; a larger miss of a soft target shows that a duration is too short
_MOST_LONGER = 12  # doublings of a duration that is too short for the targets
_TOO_FAST, _MOST_RETIMINGS = 1.3, 3  # under a drift, a path that needs this stretch is found anew
_SLOW_ENOUGH = 1.1  # a moving end may itself lie on a limit, so no stretch need reach 1
_ELSEWHERE = (1.02, 8.0)  # ratios to the best duration, between which the given one is tried too
_BELOW = 2.0  # a scan starts at the shortest known duration over this, so its grid includes that
_HOPELESS = 5 * HOPEFUL  # the strain (see `HOPEFUL`) beyond which the given duration is not tried
# The first index and the number of the random starts that seek a feasible path at a given duration.
_FIRST_RANDOM, _RANDOM_STARTS = 3, 12
_SPREAD = (0.9, 1.6)  # of a search's durations, around the best

Descend = Callable[[Formulation, Scheme, Path | None, Monitor], Solution]


class Timed(Formulation):
    """A formulation whose unknowns include the times.

    Args:
        inner: The formulation that serves the problem at any one set of times.
        descend: Solves a formulation at fixed times, from its default starts.

    Attributes:
        duration: The best duration known, around which starts are drawn.
    """

    def __init__(self, inner: Formulation, descend: Descend) -> None:
        super().__init__(inner.problem, inner.plan)
        assert self.problem.timing is not None
        self._kind, self._descend, self._price = type(inner), descend, self.problem.timing.time_cost
        if self._price == np.inf and not self.problem.inequalities:
            raise ValueError("time_cost=inf needs a limit that bounds the duration; got no limits")
        self._stretches = durations.keeps_its_way(self.problem)
        self._given = self.duration = float(self.problem.anchors[-1])

    def solve(self, scheme: Scheme, start: Start, monitor: Monitor) -> Solution:
        if not isinstance(start.path, durations.Stretched):
            first = durations.first_anchors(self.problem, start.path, start.duration)
            smooth = self._smooth(first).solve(_ROUGH, start, monitor)
            if not smooth.status.solved:
                return smooth
            start = self._start(smooth)
        adaptive = scheme if isinstance(scheme, Magnus) else Magnus()
        found = pricing.PricedRefinement(self.descent(adaptive, start), monitor).solve()
        if found.status is Status.STALLED and (anchors := merged(found)) is not None:
            inner = self._kind(restated(self.problem, anchors), self.plan)
            outer = Timed(inner, self._descend) if inner.problem.timing else inner
            return outer.solve(
                scheme, Start(durations.Stretched(found, np.unique(anchors)), 0.0), monitor
            )
        if scheme is adaptive or not found.status.solved:
            return found
        # A fixed mesh is laid out once, so it starts at the true price, from this minimum.
        problem = restated(self.problem, found.path.mesh.anchors)
        problem = pricing.price_for(problem, found.path, found.energy, 0.0)
        descent = self._kind(problem, self.plan).descent(scheme, Start(found.path))
        return pricing.PricedRefinement(descent, monitor).solve()

    def descent(self, scheme: Scheme, start: Start) -> Descent[Any]:
        assert isinstance(start.path, durations.Stretched)
        smooth, stretch = start.path.solution, start.path.stretch
        problem = restated(self.problem, start.path.anchors)
        rest = smooth.cost + smooth.energy * (stretch ** (1 - 2 * problem.order) - 1)
        problem = pricing.price_for(problem, smooth.path, rest, pricing.FIRST_SHARE)
        return self._kind(problem, self.plan).descent(scheme, start)

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        if self._price is None:
            yield self._start(self._default(self._given, monitor))
            return
        short, long = durations.first_durations(self.problem)
        if short < long and (smooth := self._trial(short, monitor)) is not None:
            yield self._start(self._slow_enough(smooth, monitor))
        if not self._learn(found):
            smooth = self._default(long, monitor)
            for doubled in long * 2.0 ** np.arange(1, _MOST_LONGER):
                if smooth.status is Status.INFEASIBLE and not self._stretches:
                    smooth = self._default(doubled, monitor)
            yield self._start(self._slow_enough(smooth, monitor))
        if self._price == np.inf and not durations.is_monotone(self.problem):
            yield from self._shorter(monitor, found)
        elif self._price < np.inf and durations.drift_rate(self.problem):
            # A drift has good durations and bad ones, and a user may know of a good one.
            apart = np.exp(abs(np.log(self._given / self.duration))) if self._learn(found) else 2.0
            if _ELSEWHERE[0] < apart < _ELSEWHERE[1] and (
                smooth := self._trial(self._given, monitor)
            ):
                yield self._start(smooth)
        self._learn(found)

    def _shorter(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        """Starts for the least duration, where the feasible ones need not form one interval.

        From a duration that is too short, a solve goes up to the next feasible interval, or else to
        a least violation. The next start lies beyond that.
        """
        smooth = cache(lambda duration: self._trial(duration, monitor))

        def strain(duration: float) -> float:
            path = smooth(duration)
            return np.inf if path is None else durations.best_stretch(self.problem, path)

        is_known = self._learn(found)
        low, reached = min(self.duration, durations.coasting(self.problem)) / _BELOW, 0.0
        for duration in hopeful_durations(strain, low, self.duration):
            if duration > reached and (path := smooth(duration)) is not None:
                with monitor.at_most(_CLIMBING_STEPS):
                    rough = self.solve(_ROUGH, _as_it_is(path), monitor)
                if rough.status.solved:
                    if rough.cost < (1 - pricing.ACCURACY) * self.duration or not is_known:
                        yield _as_it_is(rough)
                    break
                if rough.status is Status.INFEASIBLE:
                    reached = float(rough.breaks[-1])
        if self._learn(found) and self.duration <= self._given * (1 + pricing.ACCURACY):
            return
        if self._stretches and strain(self._given) > _HOPELESS:
            return
        if (feasible := self._feasible(self._given, monitor)) is not None:
            yield _as_it_is(feasible)

    def _feasible(self, duration: float, monitor: Monitor) -> Solution | None:
        """A path that keeps the limits in that `duration`. Few controls get several starts."""
        if (first := self._trial(duration, monitor, limited=True)) is not None or self._stretches:
            return first
        whole = self._kind(restated(self.problem, self._anchors(duration), timing=None), self.plan)
        for index in range(_FIRST_RANDOM, _FIRST_RANDOM + _RANDOM_STARTS):
            start = whole.random_start(np.random.default_rng(index), index)
            if (other := screened(whole, start, Monitor(_TRIAL_STEPS))) is not None:
                return other
        return None

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        duration = self.duration * (1.0 if self._price is None else rng.uniform(*_SPREAD))
        start = self._smooth(self._anchors(duration)).random_start(rng, index)
        return start._replace(duration=duration)

    def _learn(self, found: list[Solution]) -> bool:
        """Take the duration of the best minimum, if there is one."""
        if minima := [each for each in found if each.status.solved]:
            self.duration = float(min(minima, key=lambda each: each.cost).breaks[-1])
        return bool(minima)

    def _start(self, smooth: Solution) -> Start:
        free = self._price is not None and self._stretches and not durations.is_moving(self.problem)
        stretch = durations.best_stretch(self.problem, smooth) if free else 1.0
        return Start(
            durations.Stretched(smooth, (stretch or 1.0) * smooth.path.mesh.anchors),
            0.0 if smooth.status.solved else None,
        )

    def _slow_enough(self, smooth: Solution, monitor: Monitor) -> Solution:
        """The path found anew at a slower pace, where a stretch would spoil a drift or an end."""
        stretch = durations.best_stretch(self.problem, smooth)
        if self._stretches and durations.is_moving(self.problem):
            for _ in range(_MOST_LONGER):
                if not (smooth.status.solved and stretch > _SLOW_ENOUGH):
                    break
                smooth = self._default(smooth.breaks[-1] * stretch, monitor)
                stretch = durations.best_stretch(self.problem, smooth)
        if stretch < _TOO_FAST or self._stretches or not smooth.status.solved:
            return smooth
        for longer in min(stretch, 2.0) ** np.arange(1, _MOST_RETIMINGS + 1):
            if slower := self._trial(smooth.breaks[-1] * longer, monitor, limited=True):
                return slower
        return smooth

    def _trial(self, duration: float, monitor: Monitor, limited: bool = False) -> Solution | None:
        with monitor.at_most(_TRIAL_STEPS):
            smooth = self._default(duration, monitor, limited)
        return smooth if smooth.status.solved and smooth.distances.max() < _MISSED else None

    def _default(self, duration: float, monitor: Monitor, limited: bool = False) -> Solution:
        anchors = self._anchors(duration)
        whole = self._kind(restated(self.problem, anchors, timing=None), self.plan)
        return self._descend(whole if limited else self._smooth(anchors), _ROUGH, None, monitor)

    def _anchors(self, duration: float) -> Array:
        if duration <= (least := durations.shortest(self.problem)):
            duration = (least + self.duration) / 2
        return self.problem.anchors * (duration / self._given)

    def _smooth(self, anchors: Array) -> Formulation:
        paced = durations.paced(self.problem)
        terms = [term for term in self.problem.source.terms if term not in paced]
        problem = restated(self.problem, anchors, terms=terms, bounds=None, timing=None)
        return self._kind(problem, self.plan)


def _as_it_is(path: Solution) -> Start:
    return Start(durations.Stretched(path, path.path.mesh.anchors), 0.0)
