"""Pictures of what is applied, and of how near it comes to its limits."""

from typing import Any

import numpy as np

from lieopt import Limit
from lieopt.extending import Array
from lieopt_quantum.plot.drawing import instants, over_time, sides_of
from lieopt_quantum.pulses.pulse import Pulse, evolution_of, limits_of
from lieopt_quantum.support.checks import as_names


def hamiltonian(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The entries of H on and above the diagonal, real and imaginary parts apart."""
    t = instants(pulse)
    matrices, curves = pulse.hamiltonian(t), {}
    for i, j in zip(*np.triu_indices(matrices.shape[-1]), strict=True):
        curves[f"{'Re ' if i != j else ''}$H_{{{i}{j}}}$"] = matrices[:, i, j].real
        if i != j:
            curves[f"Im $H_{{{i}{j}}}$"] = matrices[:, i, j].imag
    return over_time(
        ax, pulse, t, np.array([*curves.values()]).T, [*curves], "entries of $H$", style
    )


def amplitudes(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The controls' amplitudes and any norm that is limited, with bounds and limits dashed."""
    t, bounds = instants(pulse), evolution_of(pulse).device.bounds
    columns = [*pulse.amplitudes(t).T]
    count = len(columns)
    names = as_names(style.pop("names", None), [f"$u_{{{a}}}$" for a in range(count)])
    sides = [] if bounds is None else [(a, side) for a in range(count) for side in bounds[a]]
    for limit in limits_of(pulse):
        if not (isinstance(limit.of, str) and limit.of == "amplitude"):
            continue
        axes = limit.axes or range(count)
        if _is_ball(limit) and len(axes) > 1:
            sides.append((len(columns), float(limit.high)))
            names.append(f"‖{', '.join(names[a] for a in axes)}‖")
            columns.append(np.linalg.norm([columns[a] for a in axes], axis=0))
        else:
            for side in sides_of(limit):
                sides += zip(axes, side + np.zeros(len(axes)), strict=True)
    return over_time(ax, pulse, t, np.transpose(columns), names, "amplitude", style, sides)


def delivered(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The controls' coefficients, as they arrive at the end of a `drive`."""
    t = instants(pulse)
    values = pulse.delivered(t)
    labels = [f"$f_{{{a}}}$" for a in range(values.shape[1])]
    return over_time(ax, pulse, t, values, labels, "coefficient", style)


def limits(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """Each limited quantity and bounded control, as a share of its larger limit.

    The limits are dashed. Of several coordinates, members or columns of a gate, the one nearest to
    its limit is drawn. The power is accumulated over time.
    """
    t, columns, sides = instants(pulse), [], []
    named = {
        f"{j}: {each.of if isinstance(each.of, str) else 'operator'}": each
        for j, each in enumerate(limits_of(pulse))
    }
    if (bounds := evolution_of(pulse).device.bounds) is not None:
        for a in np.flatnonzero(np.isfinite(bounds).any(1) & (bounds[:, 0] < bounds[:, 1])):
            low, high = bounds[a, :, None]
            named[f"bounds of $u_{{{a}}}$"] = Limit("amplitude", high, low=low, axes=[a])
    if not named:
        raise ValueError("pulse must have limits or bounds for this plot; got none")
    for index, limit in enumerate(named.values()):
        values, own = _limited(pulse, limit, t), sides_of(limit)
        unit = np.where(np.isfinite(own), abs(own), 0).max(0)
        unit = np.where(unit > 0, unit, 1.0)
        excesses = np.maximum(values - own[1], own[0] - values) / unit
        nearest = excesses.reshape(len(t), -1).argmax(1)
        shares = (values / unit).reshape(len(t), -1)[np.arange(len(t)), nearest]
        symmetric = isinstance(limit.of, str) and limit.low is None
        columns.append(abs(shares) if symmetric else shares)
        sides += [(index, side) for side in ([1.0] if symmetric else (own / unit).ravel())]
    ax = over_time(
        ax, pulse, t, np.transpose(columns), [*named], "share of the limit", style, sides
    )
    # In this picture the limits set the scale.
    ax.update_datalim([(0, side) for _, side in sides if np.isfinite(side)])
    ax.autoscale_view()
    return ax


def _is_ball(limit: Limit) -> bool:
    return isinstance(limit.of, str) and limit.low is None and not limit.high.ndim


def _limited(pulse: Pulse, limit: Limit, t: Array) -> Array:
    """The values that a limit bounds, `(len(t), members, coordinates)`."""
    if isinstance(limit.of, str):
        values = pulse.amplitudes(t, int(limit.of == "slew"))[:, None]
    else:
        evolution = evolution_of(pulse)
        found = []
        for member in evolution.members() or [evolution]:
            rows = member.targets.initial
            starts = rows[:, None] if evolution.is_gate else rows[None]
            found.append([member.expectations(t, each, limit.of) for each in starts])
        values = np.moveaxis(np.array(found), -1, 0)
    values = values[..., limit.axes or slice(None)]
    if not _is_ball(limit):
        return values
    squares = (values**2).sum(-1, keepdims=True)
    steps = np.diff(t)[:, None, None] * (squares[1:] + squares[:-1]) / 2
    return np.vstack([0 * steps[:1], steps.cumsum(0)]) if limit.of == "power" else np.sqrt(squares)
