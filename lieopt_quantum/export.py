"""A pulse as QuTiP's time-dependent operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt_quantum.checks import Array, optional


def as_qobjevo(
    operators: list[Array], weights: Callable[[float], Array], breaks: Array, dims: list[int] | None
) -> Any:
    """Σ weights(t)[a] operators[a].

    The coefficients are functions, since QuTiP's own interpolation has tolerances that depend
    on the unit of time.
    """
    qutip, shared, dims = optional("qutip", "qutip"), _Shared(weights), dims or [len(operators[0])]
    terms = [
        [qutip.Qobj(op, dims=[dims, dims]), _Weight(shared, a).at] for a, op in enumerate(operators)
    ]
    if _idles_first(weights, breaks):
        terms.append([qutip.qeye(dims), _Fence(breaks[-1], breaks[-1] - breaks[-2]).at])
    return qutip.QobjEvo(terms)


def _idles_first(weights: Callable[[float], Array], breaks: Array) -> bool:
    first, middles = weights(0.0), (breaks[1:] + breaks[:-1]) / 2
    changes = np.array([abs(weights(t) - first).max() for t in middles])
    return bool(changes[0] < 1e-3 * changes.max())


class _Shared:
    """QuTiP asks for one coefficient after another, all at the same time."""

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

    def at(self, t: float) -> float:
        return float(self.shared.at(t)[self.index])


@dataclass(frozen=True, eq=False)
class _Fence:
    """A multiple of the identity that rises after the end, and makes an overlong step fail."""

    end: float
    width: float

    def at(self, t: float) -> float:
        return min(max(t - self.end, 0.0), self.width) / self.width**2
