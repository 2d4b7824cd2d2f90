"""Waveform relaxation: the steps of a whole window are iterated together, on stacks.

Over a window of duration T the error of sweep n falls as (LT)ⁿ/n!, like that of Picard's
iteration, where 1/L is the motion's time scale. The windows grow and shrink to keep LT near 4.
"""

from contextlib import suppress

import numpy as np

from lieopt.integration.compiled import LoadedWindow, marcher_of
from lieopt.integration.state import Phase, StepError, room_for, taken
from lieopt.integration.system import System
from lieopt.integration.tangent import Tangent
from lieopt.integration.window import Iterated, Steps, Window
from lieopt.support.arrays import largest

_ROUGH = 1e-3  # the number of sweeps until the relative change is below this measures LT
# Bounds on the number of sweeps that it takes to reach `_ROUGH`, for LT near 3, 5 and 12.
_GROW_BELOW, _SHRINK_ABOVE, _GIVE_UP_ABOVE = 13, 18, 40
_MOST_SWEEPS = 300
_FIRST_STEPS = 16
_MODEL_SWEEPS = 4  # sweeps between calls of a costly τ; the cheapest over a range of step lengths
# The most numbers in a window's matrices; more would save no overhead, and cost more sweeps.
_MOST_NUMBERS = 2**13
# The most numbers in the states of one compiled call, to fit the cache and allow Ctrl-C.
_MARCHED_NUMBERS = 2**16
_DIVERGED_TURN = 10.0  # radians; a larger turn in one step shows that a window diverges
_AT_REST = 1e-14  # a turn, or a share of the loads' scale, that their rounding alone can cause


class Relaxation:
    """Takes steps window by window, compiled wherever the core can take them."""

    def __init__(self, system: System, batch: int) -> None:
        self.system, numbers = system, batch * system.group.identity.size
        self.longest = max(1, _MOST_NUMBERS // (len(system.rule.chart) * numbers))
        self.marched = max(1, _MARCHED_NUMBERS // numbers)
        self.steps = min(_FIRST_STEPS, self.longest)

    def cross(self, steps: Steps) -> None:
        """Solve the `steps`, and write their states into `steps.path`."""
        first, count = 0, len(steps.lengths)
        with np.errstate(all="ignore"):
            while first < count:
                done = self._march(steps, first, min(first + self.marched, count))
                part = steps.part(first, first := first + (done or self._window(steps, first)))
                if not all(np.isfinite(states[-1]).all() for states in part.path):
                    finite = [np.isfinite(x).all((*range(1, x.ndim),)) for x in part.path]
                    raise StepError(part.starts[np.all(finite, 0)[1:].argmin(), 0], "overflowed")

    def _march(self, steps: Steps, first: int, last: int) -> int:
        marcher = marcher_of(self.system)
        if marcher is None or not (self.system.loads is None or marcher.callback):
            return 0
        return marcher.march(steps.part(first, last))

    def _window(self, steps: Steps, first: int) -> int:
        """Take as many steps as converge together, and return their number."""
        while True:
            count = min(self.steps, len(steps.lengths) - first)
            with suppress(np.linalg.LinAlgError):
                if (sweeps := self._settled(steps, first, first + count)) is not None:
                    self._adapt(count, sweeps)
                    return count
            if count == 1:
                raise StepError(steps.starts[first, 0])
            self.steps = max(1, count // 4)

    def _settled(self, steps: Steps, first: int, last: int) -> int | None:
        system, part, marcher = self.system, steps.part(first, last), marcher_of(self.system)
        if marcher is not None and system.loads is not None and not marcher.callback:
            with suppress(np.linalg.LinAlgError):
                if (sweeps := _settle(LoadedWindow(marcher, system, part))) is not None:
                    return sweeps
            if last > first + 1:  # the slow sweeps in NumPy are worth trying only on a single step
                return None
        return _settle(Window(system, part))

    def _adapt(self, steps: int, sweeps: int) -> None:
        if sweeps < _GROW_BELOW:
            grown = steps * _GROW_BELOW // max(sweeps, _GROW_BELOW // 3) + 1
            self.steps = max(self.steps, min(grown, self.longest))
        elif sweeps > _SHRINK_ABOVE:
            self.steps = max(1, 2 * steps // 3)


class Linearised(Relaxation):
    """Carries a first-order change along solved steps. `change` is the one at the latest state."""

    def __init__(self, system: System, change: Phase) -> None:
        super().__init__(system, len(change.momentum))
        self.change = change

    def _march(self, steps: Steps, first: int, last: int) -> int:
        if self.system.loads is not None or (marcher := marcher_of(self.system)) is None:
            return 0
        changes = room_for(last - first + 1, self.change)
        self.change = taken(changes, done := marcher.carry(steps.part(first, last), changes))
        return done

    def _settled(self, steps: Steps, first: int, last: int) -> int | None:
        part, count = steps.part(first, last), last - first + 1
        window = Window(self.system, part._replace(path=room_for(count, taken(part.path, 0))))
        if (sweeps := _settle(window)) is None:
            return None
        if _settle(Tangent(window, changes := room_for(count, self.change))) is None:
            return None
        self.change = taken(changes, -1)
        return sweeps


def _settle(window: Iterated) -> int | None:
    """Sweep to convergence. Returns how many sweeps came before a rough answer; None on failure.

    With a model of τ, only a sweep that follows its `refresh` can show convergence.
    """
    system, several = window.system, len(window.steps.lengths) > 1
    precision, noise = window.tolerances
    floor = 0.0 if system.loads is None else _AT_REST * system.loads.scales
    changes: list[float] = []  # of the sweeps that used τ itself
    rough, age = None, 0 if window.model is None else 1
    for count in range(_MOST_SWEEPS):
        slopes, momenta = window.slopes, window.momenta
        window.sweep()
        shifts, size = abs(window.slopes - slopes), largest(window.slopes)
        shift = largest(shifts)
        push = largest(window.momenta - momenta)
        if not np.isfinite(shift + push):
            return None
        change = max(shift / (size or 1.0), push / (largest(window.momenta) or 1.0))
        quiet = (shifts <= noise * size + floor).all()
        if rough is None and (change <= _ROUGH or quiet):
            rough = count
        if rough is None:
            wild = window.turns and system.group.angle(slopes).max() > _DIVERGED_TURN
            if several and (count > _GIVE_UP_ABOVE or wild):
                return None
        elif age == 0:
            stalled = len(changes) > 1 and change >= max(changes[-2:])
            if change <= precision or (quiet and stalled):
                return rough
            changes.append(change)
        if window.model is not None:
            age += 1
            if change <= precision or (age >= _MODEL_SWEEPS and rough is not None):
                window.refresh()
                age = 0
    return None
