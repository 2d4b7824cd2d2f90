"""Pictures of a pulse. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the `plot` extra. For a `CoherentPulse`, draw its `single_particle`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Limit
from lieopt_quantum.goals.targets import as_root
from lieopt_quantum.pulses.pulse import Pulse, evolution_of, limits_of
from lieopt_quantum.support.checks import Array, as_integer, as_real, optional
from lieopt_quantum.support.subsystems import as_dims, level_occupations

__all__ = [
    "amplitudes",
    "axis",
    "delivered",
    "distances",
    "field_strength",
    "hamiltonian",
    "leakage",
    "limits",
    "orbit",
    "populations",
    "sweep",
]

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_MOST_LABELS = 10
_RESOLVED = 1e-10  # the least infidelity that the simulation can vouch for


def orbit(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The orbit of a two-level state on the Bloch sphere, with the start and numbered targets.

    `ax` must be three-dimensional. Here and below, `style` goes to Matplotlib's `plot`.
    """
    _require_qubit(pulse)
    pulse.state(0.0)  # a gate has none
    evolution = evolution_of(pulse)
    path = _bloch(evolution.density(_times(pulse), evolution.targets.initial))
    targets = _bloch(evolution.targets.rows.mT @ evolution.targets.rows.conj())
    ax = _on_sphere(ax, path, style)
    ax.plot(*path[0], "s", color="black", markersize=5)
    ax.plot(*targets.T, "o", color="black", markersize=4)
    for number, point in enumerate([path[0], *targets] if len(targets) <= 2 * _MOST_LABELS else []):
        ax.text(*point, f"  {number}", fontsize=9, verticalalignment="bottom")
    for height, name in ((1.07, r"$|0\rangle$"), (-1.17, r"$|1\rangle$")):
        ax.text(0, 0, height, name, color="0.4", horizontalalignment="center")
    return ax


def axis(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The rotation axis n(t) of H = ω σ·n on the unit sphere, with a dot at each target time."""
    field = _field(pulse, _times(pulse))
    marks = _field(pulse, np.append(0, pulse.times))
    with np.errstate(invalid="ignore"):  # where the field vanishes there is no axis to draw
        path, marks = (
            part / np.linalg.norm(part, axis=1, keepdims=True) for part in (field, marks)
        )
    ax = _on_sphere(ax, path, style)
    ax.plot(*marks[0], "s", color="black", markersize=5)
    ax.plot(*marks[1:].T, "o", color="black", markersize=3)
    return ax


def field_strength(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The field strength ω(t) of H = ω σ·n."""
    t = _times(pulse)
    strength = np.linalg.norm(_field(pulse, t), axis=1)
    return _over_time(ax, pulse, t, strength[:, None], [], r"field strength $\omega$", style)


def distances(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The distance to each target over time, with a dot where it counts."""
    t = _times(pulse)
    labels = [f"target {j + 1}" for j in range(len(pulse.times))]
    curves = evolution_of(pulse).distances(t)
    ax = _over_time(ax, pulse, t, curves, labels, "distance $D$", style)
    ax.plot(pulse.times, pulse.distances, "o", color="black", markersize=4)
    return ax


def hamiltonian(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The entries of H on and above the diagonal, real and imaginary parts apart."""
    t = _times(pulse)
    matrices, curves = pulse.hamiltonian(t), {}
    for i, j in zip(*np.triu_indices(matrices.shape[-1]), strict=True):
        curves[f"{'Re ' if i != j else ''}$H_{{{i}{j}}}$"] = matrices[:, i, j].real
        if i != j:
            curves[f"Im $H_{{{i}{j}}}$"] = matrices[:, i, j].imag
    return _over_time(
        ax, pulse, t, np.array([*curves.values()]).T, [*curves], "entries of $H$", style
    )


def amplitudes(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The controls' amplitudes, with bounds and limits dashed, and any norm that is limited."""
    t, bounds = _times(pulse), evolution_of(pulse).device.bounds
    values, sides = pulse.amplitudes(t), [] if bounds is None else [*bounds.ravel()]
    curves = {f"$u_{{{a}}}$": column for a, column in enumerate(values.T)}
    for limit in limits_of(pulse):
        if isinstance(limit.of, str) and limit.of == "amplitude":
            sides += [*_sides(limit)]
            if _is_ball(limit) and len(axes := limit.axes or range(len(values.T))) > 1:
                name = ", ".join(f"u_{{{a}}}" for a in axes)
                curves[rf"$\|{name}\|$"] = np.linalg.norm(values[:, axes], axis=1)
    ax = _over_time(ax, pulse, t, np.array([*curves.values()]).T, [*curves], "amplitude", style)
    return _dashed(ax, sides)


def delivered(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The controls' coefficients, as they arrive at the end of a `drive`."""
    t = _times(pulse)
    values = pulse.delivered(t)
    labels = [f"$f_{{{a}}}$" for a in range(values.shape[1])]
    return _over_time(ax, pulse, t, values, labels, "coefficient", style)


def limits(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """What each limit bounds, over its largest side, with the sides dashed.

    Of several coordinates or a gate's columns, the largest is drawn. The power adds up over time.
    """
    t, curves, sides = _times(pulse), {}, []
    if not limits_of(pulse):
        raise ValueError("pulse must have limits for this plot; got none")
    for index, limit in enumerate(limits_of(pulse)):
        values, own = _limited(pulse, limit, t), _sides(limit)
        unit = np.where(np.isfinite(own), abs(own), 0).max(0)
        unit = np.where(unit > 0, unit, 1.0)
        shares = (values / unit)[:, np.broadcast_to(np.isfinite(own).any(0), values.shape[1])]
        shares = np.take_along_axis(shares, abs(shares).argmax(1)[:, None], 1)[:, 0]
        symmetric = isinstance(limit.of, str) and limit.low is None
        name = limit.of if isinstance(limit.of, str) else "operator"
        curves[f"{index}: {name}"] = abs(shares) if symmetric else shares
        sides += [1.0] if symmetric else [*(own / unit).ravel()]
    values = np.array([*curves.values()]).T
    return _dashed(_over_time(ax, pulse, t, values, [*curves], "share of the limit", style), sides)


def populations(
    pulse: Pulse,
    ax: Any = None,
    *,
    initial: Any = None,
    subsystem: int | None = None,
    dims: list[int] | None = None,
    **style: Any,
) -> Any:
    """The population of each level; for a gate from `initial`, by default its first level.

    With `subsystem` they are that one's own levels. `dims` gives the subsystems' sizes, unless
    QuTiP objects have. Of more than ten levels, the ten that rise highest are named, and the rest
    are grey. A limit on a single level is dashed.
    """
    t, evolution = _times(pulse), evolution_of(pulse)
    if initial is None and not evolution.is_gate:
        found = pulse.state(t)
        values = abs(found) ** 2 if found.ndim == 2 else found.diagonal(0, 1, 2).real
    else:
        first = evolution.targets.initial[:1]
        rows = first if initial is None else as_root("initial", initial, evolution.size)
        values = evolution.density(t, rows).diagonal(0, 1, 2).real
    occupations = level_occupations(
        evolution.dims if dims is None else as_dims(dims, evolution.size), evolution.size
    )
    levels = [
        each for each in limits_of(pulse) if np.count_nonzero(each.of) == 1 == np.ndim(each.of) - 1
    ]
    sides, name = (
        [side / each.of.real.sum() for each in levels for side in _sides(each)],
        "population",
    )
    if subsystem is not None:
        if as_integer("subsystem", subsystem, 0) >= (count := occupations.shape[1]):
            raise ValueError(
                f"subsystem must be below {count}; got {subsystem}. Pass dims= to name more"
            )
        own = np.unique(occupations[:, subsystem])[:, None]
        values, occupations = values @ (occupations[:, subsystem] == own).T, own
        sides, name = [], f"population of subsystem {subsystem}"
    comma = "," if occupations.max() > 9 else ""
    labels = [rf"$|{comma.join(map(str, level))}\rangle$" for level in occupations]
    return _dashed(_over_time(ax, pulse, t, values, labels, name, style), sides)


def leakage(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The population outside a gate's `subspace`, as a mean over the levels within it."""
    t, evolution = _times(pulse), evolution_of(pulse)
    if not evolution.is_gate:
        raise ValueError(
            "pulse must be a gate for this plot, whose subspace it leaves; got a state"
        )
    rows = evolution.targets.initial
    kept = np.einsum("ai,tij,aj->t", rows.conj(), evolution.density(t, rows), rows).real
    return _over_time(ax, pulse, t, 1 - kept[:, None] / len(rows), [], "leakage", style)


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
    _times(pulse)
    pulse.amplitudes(0.0)  # without controls there is nothing to replay
    evolution, swept = evolution_of(pulse), as_real("values", values).ravel().tolist()
    nominal, end = evolution.nominal(), float(pulse.times[-1])
    members = [nominal.changed(f"member({value:g})", member(value), end) for value in swept]
    ax = _new_axes() if ax is None else ax
    ax.semilogy(swept, np.maximum(1 - evolution.simulated(members)[-1], _RESOLVED), **style)
    ax.set(xlabel="parameter", ylabel="infidelity $1 - F$")
    return ax


def _times(pulse: Pulse) -> Array:
    if not isinstance(pulse, Pulse):
        raise TypeError(
            f"pulse must be a Pulse, or a CoherentPulse's single_particle; got {pulse!r:.60}"
        )
    breaks, line = pulse.solution.breaks, evolution_of(pulse).device.engine_line
    count = 400 + 12 * (len(breaks) + (0 if line is None else line.steps(float(breaks[-1]))))
    return np.interp(np.linspace(0, len(breaks) - 1, count), np.arange(len(breaks)), breaks)


def _is_ball(limit: Limit) -> bool:
    return isinstance(limit.of, str) and limit.low is None and not limit.high.ndim


def _sides(limit: Limit) -> Array:
    """The low and the high one, infinite where there is none."""
    high = np.inf if limit.high is None else limit.high
    otherwise = -high if isinstance(limit.of, str) else -np.inf
    return np.array(np.broadcast_arrays(otherwise if limit.low is None else limit.low, high))


def _limited(pulse: Pulse, limit: Limit, t: Array) -> Array:
    """The values that a limit bounds, `(len(t), coordinates)`."""
    if isinstance(limit.of, str):
        values = pulse.amplitudes(t, int(limit.of == "slew"))
    else:
        evolution = evolution_of(pulse)
        rows = evolution.targets.initial
        starts = rows[:, None] if evolution.is_gate else [rows]
        found = [
            [np.einsum("ij,tji->t", limit.of, member.density(t, each)).real for each in starts]
            for member in evolution.members() or [evolution]
        ]
        values = np.max(found, axis=0).T
    values = values[:, limit.axes or slice(None)]
    if not _is_ball(limit):
        return values
    squares = (values**2).sum(1, keepdims=True)
    steps = np.diff(t)[:, None] * (squares[1:] + squares[:-1]) / 2
    return np.vstack([[0.0], steps.cumsum(0)]) if limit.of == "power" else np.sqrt(squares)


def _dashed(ax: Any, heights: list[Any]) -> Any:
    for height in np.unique(np.hstack([[], *heights])):
        if np.isfinite(height):
            ax.axhline(height, color="0.4", linestyle="--", linewidth=0.8)
    return ax


def _require_qubit(pulse: Pulse) -> None:
    _times(pulse)
    if evolution_of(pulse).size != 2:
        raise ValueError(
            f"pulse must have two levels for this plot; got {evolution_of(pulse).size}"
        )


def _bloch(densities: Array) -> Array:
    return np.asarray(np.einsum("aij,tji->ta", _PAULI, densities).real)


def _field(pulse: Pulse, t: Array) -> Array:
    _require_qubit(pulse)
    return np.asarray(np.einsum("aij,tji->ta", _PAULI, pulse.hamiltonian(t)).real / 2)


def _new_axes(**options: Any) -> Any:
    return optional("matplotlib.pyplot", "plot").figure(layout="constrained").add_subplot(**options)


def _over_time(
    ax: Any, pulse: Pulse, t: Array, values: Array, labels: list[str], name: str, style: Any
) -> Any:
    ax = _new_axes() if ax is None else ax
    ax.vlines(
        pulse.times, 0, 1, transform=ax.get_xaxis_transform(), color="0.88", linewidth=0.8, zorder=0
    )
    lines = ax.plot(t, values, **style)
    ax.set(xlabel="time $t$", ylabel=name)
    ax.margins(x=0.01)
    if labels:
        named = np.sort(np.argsort(-abs(values).max(0), kind="stable")[:_MOST_LABELS])
        if len(labels) > _MOST_LABELS and not style.keys() & {"color", "c"}:
            for line in lines:
                line.set(color="0.8", zorder=1)
            for rank, index in enumerate(named):
                lines[index].set(color=f"C{rank}", zorder=2)
        entries = [lines[index] for index in named], [labels[index] for index in named]
        ax.legend(
            *entries,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            ncols=1 + (len(named) > 5),
        )
    return ax


def _on_sphere(ax: Any, path: Array, style: Any) -> Any:
    ax = _new_axes(projection="3d") if ax is None else ax
    if ax.name != "3d":
        raise TypeError(f"ax must have projection='3d'; got {ax.name!r}")
    if not ax.has_data():
        polar, around = np.meshgrid(np.linspace(0, np.pi, 49), np.linspace(0, 2 * np.pi, 97))
        sphere = np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)
        ax.computed_zorder = False  # keeps the grid behind the curve
        ax.plot_wireframe(*sphere, rstride=8, cstride=8, color="0.85", linewidth=0.5, zorder=0)
        x, y, z = np.nan_to_num(path).mean(0)  # look at the curve
        ax.view_init(
            np.clip(np.degrees(np.arctan2(z, np.hypot(x, y))), -50, 50),
            np.degrees(np.arctan2(y, x)),
        )
        ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), proj_type="ortho")
        ax.set_box_aspect((1, 1, 1), zoom=1.35)
        ax.set_axis_off()
    ax.plot(*path.T, **style)
    return ax
