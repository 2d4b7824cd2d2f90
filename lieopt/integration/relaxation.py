"""Waveform relaxation: the steps of a whole window are iterated together, on stacks.

Over a window of duration T the error of sweep n falls as (LT)ⁿ/n!, like that of Picard's
iteration, where 1/L is the motion's time scale. The windows grow and shrink to keep LT near 4.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from lieopt import kernels
from lieopt.integration.compiled import ForcedWindow, Marcher
from lieopt.integration.stepper import Phase, StepError, require_finite
from lieopt.integration.system import System
from lieopt.integration.windows import CentredWindow, RetractedWindow, Window
from lieopt.retractions.base import require_retraction
from lieopt.retractions.functions import Exp
from lieopt.schemes.fixed import share_steps
from lieopt.schemes.galerkin import Collocation
from lieopt.support.arrays import EPS, Array, largest
from lieopt.support.checks import require_memory

Jump = Callable[[int, Array], Array]

_ROUGH = 1e-3  # the number of sweeps that it takes to get this close measures LT
_GROW_BELOW, _SHRINK_ABOVE, _GIVE_UP_ABOVE = 13, 18, 40  # that number, for LT near 3, 5 and 12
_MOST_SWEEPS = 300
_FIRST_STEPS = 16
_MODEL_SWEEPS = 4  # between calls of a dear τ; measured to be the cheapest over a range of steps
_MOST_NUMBERS = 2**13  # in a window's matrices; more would save no overhead, and cost more sweeps
_COASTING_STEPS = 2048  # in one call of the kernel: few enough for the cache and for Ctrl-C
_WILD = 10.0  # a turn in one step, in radians, by which a window is known to diverge
_AT_REST = 1e-14  # a turn that a force's rounding alone can cause


def relax(system: System, knots: Array, start: Phase, jump: Jump | None) -> tuple[Array, Phase]:
    """The times of the steps, and the states there."""
    group, scheme = system.group, system.scheme
    if type(scheme.retraction) is not Exp:  # the check would take as long as a hundred steps
        require_retraction(scheme.retraction, group)
    size = 32.0 * scheme.steps * group.identity.size * system.lagrangian.order
    require_memory(f"{scheme.steps:,} steps", size)
    breaks = share_steps(scheme.steps, knots)
    path = Phase(*(np.empty((len(breaks), *part.shape), part.dtype) for part in start))
    for states, state in zip(path, start, strict=True):
        states[0] = state
    relaxation = _Relaxation(system, breaks, path)
    stops = knots[[0, -1]] if jump is None else knots
    for j, (first, last) in enumerate(pairwise(np.searchsorted(breaks, stops))):
        before = path.momentum[first].copy()
        if jump is not None:
            path.momentum[first] += jump(j, path.element[first].copy())
        with np.errstate(all="ignore"):
            relaxation.cross(first, last)
        path.momentum[first] = before
    return breaks, path


class _Relaxation:
    """Fills `path` window by window, compiled wherever the kernel can take the steps."""

    def __init__(self, system: System, breaks: Array, path: Phase) -> None:
        self.system, self.breaks, self.path = system, breaks, path
        centred = isinstance(system.scheme, Collocation)
        self.kinds: list[Callable[..., Window]] = [CentredWindow if centred else RetractedWindow]
        self.coast = None
        if centred and (marcher := Marcher(system)).forms:
            if system.force is None:
                self.coast = marcher.coast
            else:
                self.kinds.insert(0, partial(ForcedWindow, marcher))
        numbers = (len(system.tableau.nodes) + 2) * system.group.identity.size
        self.longest = max(1, _MOST_NUMBERS // numbers)
        self.steps = min(_FIRST_STEPS, self.longest)
        self.top = np.zeros(system.group.dim)

    def cross(self, first: int, last: int) -> None:
        while first < last:
            end = min(first + _COASTING_STEPS, last)
            if not (self.coast and self.coast(*self._part(first, end))):
                end = self._window(first, last)
            require_finite(*self._part(first, end))
            first = end

    def _part(self, first: int, last: int) -> tuple[Array, Phase]:
        span = slice(first, last + 1)
        return self.breaks[span], Phase(*(states[span] for states in self.path))

    def _window(self, first: int, last: int) -> int:
        """Take as many steps as converge together, and return where they end."""
        while True:
            steps = min(self.steps, last - first)
            if not kernels.usable():  # the compiler may have failed since the last window
                del self.kinds[:-1]
            # Only a single step is worth a second attempt, which is in NumPy.
            for kind in self.kinds if steps == 1 else self.kinds[:1]:
                with suppress(np.linalg.LinAlgError):
                    window = kind(self.system, *self._part(first, first + steps), self.top)
                    if (sweeps := _settle(window)) is not None:
                        self.top = window.top
                        self._adapt(steps, sweeps)
                        return first + steps
            if steps == 1:
                raise StepError(self.breaks[first])
            self.steps = max(1, steps // 4)

    def _adapt(self, steps: int, sweeps: int) -> None:
        if sweeps < _GROW_BELOW:
            self.steps = max(
                self.steps,
                min(steps * _GROW_BELOW // max(sweeps, _GROW_BELOW // 3) + 1, self.longest),
            )
        elif sweeps > _SHRINK_ABOVE:
            self.steps = max(1, 2 * steps // 3)


def _settle(window: Window) -> int | None:
    """Sweep to convergence. Returns how many sweeps came before a rough answer; None on failure.

    With a model of τ, only a sweep that follows its `refresh` can show convergence.
    """
    system, several = window.system, len(window.lengths) > 1
    # Numerical derivatives are too noisy for the iteration to settle to rounding.
    precision, noise = (16 * EPS, 1e-12) if system.exact else (1e-11, 1e-8)
    floor = 0.0 if system.force is None else _AT_REST
    changes: list[float] = []  # of the sweeps that used τ itself
    rough, age = None, 0 if window.model is None else 1
    for count in range(_MOST_SWEEPS):
        slopes, momenta = window.slopes, window.momenta
        window.sweep()
        shift, size = largest(window.slopes - slopes), largest(window.slopes)
        push = largest(window.momenta - momenta)
        if not np.isfinite(shift + push):
            return None
        change = max(shift / (size or 1.0), push / (largest(window.momenta) or 1.0))
        quiet = shift <= noise * size + floor
        if rough is None and (change <= _ROUGH or quiet):
            rough = count
        if rough is None:
            if several and (count > _GIVE_UP_ABOVE or system.group.angle(slopes).max() > _WILD):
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
