"""Pictures of two levels: the Bloch sphere, and the field that turns it."""

from typing import Any

import numpy as np

from lieopt.extending import Array
from lieopt_quantum.plot.drawing import MOST_LABELS, instants, new_axes, over_time
from lieopt_quantum.pulses.pulse import Pulse, evolution_of

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def orbit(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The orbit of a two-level state on the Bloch sphere, with the start and numbered targets.

    `ax` must be three-dimensional.
    """
    _require_qubit(pulse)
    pulse.state(0.0)  # this refuses a gate, which has no state
    evolution = evolution_of(pulse)
    path = _bloch(evolution.density(instants(pulse), evolution.targets.initial))
    targets = _bloch(evolution.targets.rows.mT @ evolution.targets.rows.conj())
    for index in evolution.targets.objectives:  # these have no point, so mark the state reached
        targets[index] = _bloch(evolution.density(pulse.times[index], evolution.targets.initial))
    ax = _on_sphere(ax, path, style)
    ax.plot(*path[0], "s", color="black", markersize=5)
    ax.plot(*targets.T, "o", color="black", markersize=4)
    for number, point in enumerate([path[0], *targets] if len(targets) <= 2 * MOST_LABELS else []):
        ax.text(*point, f"  {number}", fontsize=9, verticalalignment="bottom")
    for height, name in ((1.07, r"$|0\rangle$"), (-1.17, r"$|1\rangle$")):
        ax.text(0, 0, height, name, color="0.4", horizontalalignment="center")
    return ax


def axis(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The rotation axis n(t) of H = ω σ·n on the unit sphere, with a dot at each target time."""
    path, marks = _field(pulse, instants(pulse)), _field(pulse, np.append(0, pulse.times))
    with np.errstate(invalid="ignore"):  # where the field vanishes there is no axis to draw
        path, marks = (each / np.linalg.norm(each, axis=1)[:, None] for each in (path, marks))
    ax = _on_sphere(ax, path, style)
    ax.plot(*marks[0], "s", color="black", markersize=5)
    ax.plot(*marks[1:].T, "o", color="black", markersize=3)
    return ax


def field_strength(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The field strength ω(t) of H = ω σ·n."""
    t = instants(pulse)
    strength = np.linalg.norm(_field(pulse, t), axis=1)
    return over_time(ax, pulse, t, strength[:, None], [], r"field strength $\omega$", style)


def _require_qubit(pulse: Pulse) -> None:
    instants(pulse)
    if (size := evolution_of(pulse).size) != 2:
        raise ValueError(f"pulse must have two levels for this plot; got {size}")


def _bloch(matrices: Array) -> Array:
    return np.asarray(np.einsum("aij,...ji->...a", _PAULI, matrices).real)


def _field(pulse: Pulse, t: Array) -> Array:
    _require_qubit(pulse)
    return _bloch(pulse.hamiltonian(t)) / 2


def _on_sphere(ax: Any, path: Array, style: Any) -> Any:
    ax = new_axes(projection="3d") if ax is None else ax
    if ax.name != "3d":
        raise TypeError(f"ax must have projection='3d'; got {ax.name!r}")
    if not ax.has_data():
        polar, around = np.meshgrid(np.linspace(0, np.pi, 49), np.linspace(0, 2 * np.pi, 97))
        sphere = np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)
        ax.computed_zorder = False  # keeps the grid behind the curve
        ax.plot_wireframe(*sphere, rstride=8, cstride=8, color="0.85", linewidth=0.5, zorder=0)
        x, y, z = np.nan_to_num(path).mean(0)  # look at the curve
        elevation, azimuth = np.degrees(np.arctan2([z, y], [np.hypot(x, y), x]))
        ax.view_init(np.clip(elevation, -50, 50), azimuth)
        ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), proj_type="ortho")
        ax.set_box_aspect((1, 1, 1), zoom=1.35)
        ax.set_axis_off()
    ax.plot(*path.T, **style)
    return ax
