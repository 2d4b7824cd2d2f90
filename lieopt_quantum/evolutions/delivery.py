"""Signals sent down a line by an ODE integrator, which owes nothing to the solver."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from lieopt import Line
from lieopt_quantum.support.checks import Array

Signals = Callable[[float], Array]


def delivery(line: Line | None, signals: Signals, breaks: Array) -> Signals:
    """The coefficients at any time, for signals that are smooth between `breaks`."""
    if line is None:
        return signals
    received = signals if line.responses is None else _responded(line, signals, breaks)
    return lambda t: line.deliver(np.array([t], float), received(t)[None])[0]


def _responded(line: Line, signals: Signals, breaks: Array) -> Signals:
    from scipy.integrate import solve_ivp
    from scipy.linalg import block_diag

    each = {signal: response for response in line.filters for signal in response.signals}
    _, A, B, C, D = zip(*(each[signal] for signal in range(line.inputs)), strict=True)
    sizes = [np.linalg.norm(row) or 1.0 for row in C]  # so that the states are in the unit of y
    inner = block_diag(*A)
    into = block_diag(*(column * size for column, size in zip(B, sizes, strict=True))).T
    out = block_diag(*(row / size for row, size in zip(C, sizes, strict=True)))
    scale = max(abs(signals(t)).max() for t in (breaks[1:] + breaks[:-1]) / 2) or 1.0
    legs, state = [], np.zeros(len(inner))
    for first, last in pairwise(breaks):
        leg = solve_ivp(
            lambda t, x: inner @ x + into @ signals(t), (first, np.nextafter(last, first)), state,
            "DOP853", dense_output=True, rtol=1e-11, atol=1e-12 * scale,
        )  # fmt: skip
        if not leg.success:
            raise RuntimeError(f"the line's simulation failed at t = {leg.t[-1]:g}: {leg.message}")
        legs.append(leg.sol)
        state = leg.y[:, -1]
    return lambda t: out @ legs[breaks[1:-1].searchsorted(t, "right")](t) + np.array(D) * signals(t)
