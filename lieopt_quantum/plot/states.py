"""Pictures of what a pulse does to the state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.extending import as_count
from lieopt_quantum.plot.drawing import instants, new_axes, over_time, sides_of
from lieopt_quantum.pulses.pulse import Pulse, evolution_of, limits_of
from lieopt_quantum.support.checks import as_real
from lieopt_quantum.support.states import as_root
from lieopt_quantum.support.subsystems import as_dims, level_occupations

_RESOLVED = 1e-10  # the least infidelity that the simulation can vouch for


def distances(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The distance to each target over time, with a dot at the target's own time."""
    t = instants(pulse)
    labels = [f"target {j}" for j in range(len(pulse.times))]
    curves = evolution_of(pulse).distances(t)
    ax = over_time(ax, pulse, t, curves, labels, "distance $D$", style)
    ax.plot(pulse.times, pulse.distances, "o", color="black", markersize=4)
    return ax


def populations(
    pulse: Pulse,
    ax: Any = None,
    *,
    initial: Any = None,
    subsystem: int | None = None,
    dims: list[int] | None = None,
    **style: Any,
) -> Any:
    """The population of each level over time.

    The state starts as `initial`: by default the pulse's own, or a gate's first level. With
    `subsystem`, the levels are that subsystem's. `dims` gives the subsystems' sizes, unless QuTiP
    objects did. Of more than ten levels, the ten that rise highest are named, and the rest are
    grey. A limit on a single level is dashed.
    """
    t, evolution = instants(pulse), evolution_of(pulse)
    rows = evolution.targets.initial[: 1 if evolution.is_gate else None]
    rows = rows if initial is None else as_root("initial", initial, evolution.size)
    dims = evolution.dims if dims is None else as_dims(dims, evolution.size)
    values, occupations = evolution.populations(t, rows), level_occupations(dims, evolution.size)
    levels = [e for e in limits_of(pulse) if np.ndim(e.of) == 2 and np.count_nonzero(e.of) == 1]
    name = "population"
    sides = [
        (int(abs(each.of.diagonal()).argmax()), side / each.of.real.sum())
        for each in levels
        for side in sides_of(each).flat
    ]
    if subsystem is not None:
        if as_count("subsystem", subsystem, 0) >= (count := occupations.shape[1]):
            raise ValueError(
                f"subsystem must be below {count}; got {subsystem}. Pass dims= to name more"
            )
        own = np.unique(occupations[:, subsystem])[:, None]
        values, occupations = values @ (occupations[:, subsystem] == own).T, own
        sides, name = [], f"population of subsystem {subsystem}"
    comma = "," if occupations.max() > 9 else ""
    labels = [rf"$|{comma.join(map(str, level))}\rangle$" for level in occupations]
    return over_time(ax, pulse, t, values, labels, name, style, sides)


def leakage(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The population outside a gate's `subspace`, as a mean over the levels within it."""
    t, evolution = instants(pulse), evolution_of(pulse)
    if not evolution.is_gate:
        raise ValueError(
            "pulse must be a gate for this plot, whose subspace it leaves; got a state"
        )
    rows = evolution.targets.initial
    kept = evolution.expectations(t, rows, rows.T @ rows.conj())
    return over_time(ax, pulse, t, 1 - kept[:, None] / len(rows), [], "leakage", style)


def sweep(
    pulse: Pulse,
    values: ArrayLike,
    member: Callable[[float], Mapping[str, Any]],
    ax: Any = None,
    **style: Any,
) -> Any:
    """The last target's infidelity against a parameter of the device, on a logarithmic axis.

    `member` gives, for each of `values`, a dictionary such as `ensemble` takes.
    """
    instants(pulse)
    pulse.amplitudes(0.0)  # without controls there is nothing to replay
    evolution, swept = evolution_of(pulse), as_real("values", values).ravel().tolist()
    nominal, end = evolution.nominal(), float(pulse.times[-1])
    members = [nominal.changed(f"member({value:g})", member(value), end) for value in swept]
    ax = new_axes() if ax is None else ax
    ax.semilogy(swept, np.maximum(1 - evolution.simulated(members)[-1], _RESOLVED), **style)
    ax.set(xlabel="parameter", ylabel="infidelity $1 - F$")
    return ax
