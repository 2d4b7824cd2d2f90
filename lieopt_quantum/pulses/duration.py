"""Choosing the duration: a search in its logarithm, around solves that start from each other."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lieopt import ConvergenceError, Status
from lieopt_quantum.goals.reachability import UnreachableError
from lieopt_quantum.pulses.pulse import Pulse
from lieopt_quantum.support.checks import as_real

_FIRST_STEP = 0.2
_RANGE = np.log(1e9)  # of the stretch, in either direction
_LONGER, _MOST_LONGER = np.log(2), 12  # tries, after a duration that is too short for the targets
_VANISHING = np.log(1e-4)  # a stretch at which a pulse that still costs nothing never will
_ACCURACY = 2e-5  # of the duration; the cost is then right to its square
_SMALLEST_STEP = 1e-3  # a failure nearer than this to a solved duration marks the shortest one


def as_time_cost(value: Any) -> float:
    price = as_real("time_cost", value)
    if price.ndim or price <= 0:
        raise ValueError(f"time_cost must be one number above 0; got {value}")
    return float(price)


def best_duration(solve: Callable[[float, Pulse | None], Pulse], price: float) -> Pulse:
    """The pulse that minimises its cost plus `price` times its last time.

    `solve` takes a stretch of the given times, and a pulse to start from.
    """
    from scipy.optimize import minimize_scalar

    search = _Search(solve, price)
    x = search.first()
    step = _FIRST_STEP if search(x + _FIRST_STEP) < search(x) else -_FIRST_STEP
    behind = x - step if step < 0 else x
    while search(x + step) < search(x):
        behind, x, step = x, x + step, float(np.clip(1.6 * step, -1.5, 1.5))
        vanishing = x < _VANISHING and search(x) < 1.0001 * price * search.best.times[-1]
        if abs(x) > _RANGE or vanishing:
            raise ConvergenceError(
                f"time_cost = {price:g} chooses no duration: the cost still falls at "
                f"{search.best.times[-1]:.3g}. Either a constant Hamiltonian does the task, so "
                "fix both ends; or a miss is cheaper than any time, so lower sigma or time_cost",
                search.best,
            )
    ahead = x + step
    while not np.isfinite(search(ahead)) and abs(ahead - x) > _SMALLEST_STEP:
        # Solves near the shortest duration are slow, so the wider side is halved, whichever it is.
        if abs(behind - x) > abs(ahead - x):
            middle = (x + behind) / 2
            lower = search(middle) < search(x)
            behind, x, ahead = (behind, middle, x) if lower else (middle, x, ahead)
        else:
            middle = (x + ahead) / 2
            lower = search(middle) < search(x)
            behind, x, ahead = (x, middle, ahead) if lower else (behind, x, middle)
    if search(behind) > search(x) < search(ahead) < np.inf:
        # Brent's tolerance is relative, so it works on the duration itself.
        bracket = np.exp(sorted([behind, x, ahead]))
        minimize_scalar(lambda stretch: search(np.log(stretch)), tuple(bracket), tol=_ACCURACY)
    return search.best


class _Search:
    """The total cost against the stretch's logarithm. It is infinite where no pulse is found."""

    def __init__(self, solve: Callable[[float, Pulse | None], Pulse], price: float) -> None:
        self.solve, self.price = solve, price
        self.pulses: dict[float, Pulse] = {}
        self.failures: dict[float, ConvergenceError] = {}

    @property
    def best(self) -> Pulse:
        return min(self.pulses.values(), key=lambda pulse: pulse.cost)

    def first(self) -> float:
        for count in range(_MOST_LONGER):
            if np.isfinite(self(count * _LONGER)):
                return float(count * _LONGER)
            if isinstance(failure := self.failures[round(count * _LONGER, 12)], UnreachableError):
                break
        raise failure

    def __call__(self, x: float) -> float:
        x = round(x, 12)
        if x not in self.pulses and x not in self.failures:
            nearest = min(self.pulses, key=lambda known: abs(known - x), default=None)
            try:
                pulse = self.solve(
                    float(np.exp(x)), None if nearest is None else self.pulses[nearest]
                )
                self.pulses[x] = replace(pulse, _time_cost=self.price)
            except ConvergenceError as error:
                if error.status is Status.STOPPED:
                    raise
                self.failures[x] = error
        return self.pulses[x].cost if x in self.pulses else np.inf
