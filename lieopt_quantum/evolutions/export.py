"""A pulse as QuTiP's time-dependent operator."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lieopt import Operators
from lieopt.extending import Array, optional
from lieopt_quantum.support.operators import largest_entry
from lieopt_quantum.support.subsystems import space_of

_PARTS = 8  # at its default tolerance, an integrator takes many steps in an eighth of a pulse
# The least step advised, as a share of the duration. It meets the shortest feature looked for.
_SHORTEST_STEP = 2.5e-5


def as_qobjevo(
    operators: list[Operators],
    weights: Callable[[float], Array],
    breaks: Array,
    dims: list[int] | None,
) -> Any:
    """The operator Σ weights(t)[a] operators[a] as a `QobjEvo`.

    The coefficients are functions and the operators are of unit size, since QuTiP interpolates
    and simplifies to tolerances that depend on the unit of time.
    """
    qutip, shared, n = optional("qutip", "qutip"), _Shared(weights), operators[0].size
    terms = [
        ((operator * (1 / size)).pruned(), _Weight(shared, index, size).at)
        for index, operator in enumerate(operators)
        if (size := float(largest_entry(operator)))
    ]
    if _idles_first(weights, breaks):
        terms.append((Operators.identity(n), _Fence(breaks[-1], breaks[-1] - breaks[-2]).at))
    operand = partial(qutip.Qobj, dims=2 * [space_of(dims, n)])
    coefficient = partial(qutip.coefficient, function_style="pythonic")
    return qutip.QobjEvo([[operand(part.tocsr()), coefficient(weight)] for part, weight in terms])


def warn_if_missable(
    knots: Array, breaks: Array, pace: Any, speeds: Callable[[Array], Array]
) -> None:
    """Warn where an adaptive integrator may step over something, and say which step would not."""
    if pace is not None:
        knots = np.union1d(knots, pace.grid(_PARTS))
    if found := _short_feature(pace) or _idle(knots, np.union1d(knots, breaks), speeds):
        cause, step = found
        if pace is not None:
            step = max(min(step, pace.lengths.min() / 2), _SHORTEST_STEP * knots[-1])
        warnings.warn(
            f"{cause}, and QuTiP's integrators can then step over the action without an error. "
            f'Give them options={{"max_step": {step:.3g}, '
            f'"nsteps": {int(10**4 + 2 * knots[-1] / step)}}}',
            stacklevel=4,
        )


def _short_feature(pace: Any) -> tuple[str, float] | None:
    if pace is None or not (short := np.diff(pace.edges) < pace.edges[-1] / _PARTS).any():
        return None
    return f"this device changes briefly at t = {pace.edges[short.argmax()]:g}", pace.edges[-1]


def _idle(
    knots: Array, breaks: Array, speeds: Callable[[Array], Array]
) -> tuple[str, float] | None:
    """A warning's cause and a safe step, if the state rests between knots before it moves."""
    within = speeds(breaks[:-1, None] + np.diff(breaks)[:, None] * [0.2, 0.5, 0.8]).max(1)
    top, durations = np.maximum.reduceat(within, breaks.searchsorted(knots[:-1])), np.diff(knots)
    if (top * durations).max() < 1e-6:
        return None
    moving = top > 1e-3 * top.max()
    resting = ~moving & (moving[::-1].cumsum()[::-1] > 0)
    if durations[resting].sum() <= (step := durations[moving].min() / 2):
        return None
    return f"this pulse idles from t = {knots[resting.argmax()]:g} before it acts", step


def _idles_first(weights: Callable[[float], Array], breaks: Array) -> bool:
    first, middles = weights(0.0), (breaks[1:] + breaks[:-1]) / 2
    changes = np.array([abs(weights(t) - first).max() for t in middles])
    return bool(changes[0] < 1e-3 * changes.max())


class _Shared:
    """The weights, cached for the last time: QuTiP asks for one after another at the same t."""

    def __init__(self, weights: Callable[[float], Array]) -> None:
        self.weights, self.held = weights, (0.0, weights(0.0))

    def at(self, t: float) -> Array:
        if (held := self.held)[0] != t:
            held = self.held = t, self.weights(t)
        return held[1]


@dataclass(frozen=True, eq=False)
class _Weight:
    shared: _Shared
    index: int
    size: float

    def at(self, t: float) -> float:
        return self.size * float(self.shared.at(t)[self.index])


@dataclass(frozen=True, eq=False)
class _Fence:
    """The identity's coefficient, which rises after the end so that an overlong step fails."""

    end: float
    width: float

    def at(self, t: float) -> float:
        return min(max(t - self.end, 0.0), self.width) / self.width**2
