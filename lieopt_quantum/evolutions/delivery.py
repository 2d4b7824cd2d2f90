"""Signals sent down a line by an ODE integrator that is independent of the solver."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lieopt import Line
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.responses import factors_of

Signals = Callable[[Array], Array]


def delivery(device: Device, signals: Signals, breaks: Array) -> Signals:
    """The controls' coefficients as a function of times `(q,)`, from the generator's `signals`.

    The signals must be smooth between `breaks`.
    """
    if (line := device.line) is None:
        return signals
    received = signals
    if device.responses is not None:
        received = _responded([*map(_system, device.responses)], signals, breaks)
    elif line.responses is not None:  # a file holds only the matrices
        received = _responded([*map(_balanced, line.responses)], signals, breaks)
    return lambda t: line.deliver(t, received(t))


def _system(response: Any) -> tuple[Any, ...]:
    """A, B, C and D of the user's filter, with a complex state for each pole and no sections."""
    from scipy.signal import StateSpace

    if isinstance(response, StateSpace):
        return _balanced((response.A, response.B.ravel(), response.C.ravel(), response.D.item()))
    zeros, poles, gain, unit = factors_of(response)
    if not (count := len(poles)):
        return np.zeros((1, 1)), np.zeros(1), np.zeros(1), gain
    share = abs(gain) ** (1 / count)
    # `passed` is what leaves one pole for the next, as a row over the states and then the signal.
    rows, one = np.zeros((count, count + 1), complex), np.eye(count + 1)
    passed = one[-1] * np.sign(gain)
    for index, pole in enumerate(sorted(poles, key=lambda pole: abs(pole.imag))):
        rows[index] = pole * one[index] + share * passed
        if index < len(zeros):
            passed = (pole - zeros[index]) * one[index] + share * passed
        else:
            passed = one[index]
    return unit * rows[:, :-1], unit * rows[:, -1], passed[:-1], passed[-1]


def _balanced(matrices: Sequence[Any]) -> tuple[Any, ...]:
    """A filter's matrices with its states in the unit of y, so that one tolerance serves all."""
    _, A, B, C, D = Line(1, [matrices]).filters[0]
    size = np.linalg.norm(C) or 1.0
    return A, B * size, C / size, D


def _responded(systems: list[tuple[Any, ...]], signals: Signals, breaks: Array) -> Signals:
    from scipy.integrate import OdeSolution, solve_ivp
    from scipy.linalg import block_diag

    A, B, C, D = zip(*systems, strict=True)
    inner, into, out = block_diag(*A), block_diag(*B).T, block_diag(*C).T
    scale = abs(signals((breaks[1:] + breaks[:-1]) / 2)).max() or 1.0
    legs, state = [], np.zeros(len(inner), complex)
    for first, last in pairwise(breaks):
        leg = solve_ivp(
            lambda t, x: inner @ x + into @ signals(np.array([t]))[0],
            (first, np.nextafter(last, first)), state, "DOP853", dense_output=True, rtol=1e-11,
            atol=1e-12 * scale,
        )  # fmt: skip
        if not leg.success:
            raise RuntimeError(f"the line's simulation failed at t = {leg.t[-1]:g}: {leg.message}")
        legs.append(leg.sol)
        state = leg.y[:, -1]
    states = OdeSolution(breaks, legs)
    return lambda t: (states(t).T @ out + np.array(D) * signals(t)).real
