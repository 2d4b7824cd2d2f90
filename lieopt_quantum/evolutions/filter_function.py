"""How strongly a pulse responds to noise at each frequency."""

import math
from typing import Any

import numpy as np

from lieopt.extending import Array, as_count, require_memory
from lieopt_quantum.evolutions.base import Evolution
from lieopt_quantum.support.operators import as_operator

_NODES, _TURN = 8, 4.0  # Gauss's rule with 8 nodes integrates 4 radians of a wave to 1e-12
_AT_ONCE = 2**20  # the complex numbers held at once, which bounds the memory of a sum over nodes


def filter_function(evolution: Evolution, operator: Any, frequencies: Array) -> Array:
    """F(ω), such that a noise on `operator` adds the infidelity ∫S·F dω/π at the last time."""
    n, rows = evolution.size, evolution.targets.initial
    if evolution.is_open or not (evolution.is_gate or len(rows) == 1):
        raise TypeError("a filter function needs a pure state or a gate, without dissipators")
    t, weights = _rule(evolution, float(abs(frequencies).max(initial=0.0)))
    if isinstance(operator, int | np.integer):
        gains = evolution.delivered(t)
        if as_count("operator", operator, 0) >= gains.shape[1]:
            raise ValueError(f"operator must name one of {gains.shape[1]} controls; got {operator}")
        weights, coupling = weights * gains[:, operator], evolution.nominal().controls[operator]
    else:
        coupling = as_operator("operator", operator, n)
    flows = evolution.unitary(t, False)
    seen = (coupling.apply(rows @ flows.mT) @ flows.conj()).reshape(len(t), -1) / len(rows) ** 0.5
    first = rows.ravel() / len(rows) ** 0.5
    seen = weights[:, None] * (seen - np.outer(seen @ first.conj(), first))
    flat, found = frequencies.ravel(), []
    for some in np.array_split(flat, 1 + len(flat) * len(t) // _AT_ONCE):
        angles = np.outer(some, t)
        found.append((abs(np.cos(angles) @ seen) ** 2 + abs(np.sin(angles) @ seen) ** 2).sum(1))
    return np.asarray(np.concatenate(found)).reshape(frequencies.shape)


def _rule(evolution: Evolution, highest: float) -> tuple[Array, Array]:
    """A quadrature rule that resolves the pulse, its fastest beat and the `highest` frequency."""
    breaks = evolution.solution.breaks
    if (pace := evolution.pace()) is not None:
        breaks = np.union1d(breaks, pace.grid())
    points, weights = np.polynomial.legendre.leggauss(_NODES)
    t = breaks[:-1, None] + np.diff(breaks)[:, None] * (1 + points) / 2
    beat = np.ptp(np.linalg.eigvalsh(evolution.hamiltonian(t, 0, False)), axis=-1).max()
    count = math.ceil((beat + highest) * breaks[-1] / _TURN)
    require_memory(
        f"a filter function up to {highest:g}", 64.0 * _NODES * count * evolution.size**2
    )
    breaks = np.union1d(breaks, np.linspace(0, breaks[-1], count + 1))
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
