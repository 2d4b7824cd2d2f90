"""What the pictures share: their times, labels, legends and dashed limits."""

from collections import Counter
from typing import Any

import numpy as np

from lieopt import Limit
from lieopt.extending import Array, optional
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.support.checks import as_names

MOST_LABELS = 10
_DASH = 4  # the length of a dash, in line widths


def instants(pulse: Pulse) -> Array:
    if not isinstance(pulse, Pulse):
        raise TypeError(
            f"pulse must be a Pulse, or a CoherentPulse's single_particle; got {pulse!r:.60}"
        )
    breaks, line = pulse.solution.breaks, evolution_of(pulse).device.engine_line
    count = 400 + 12 * (len(breaks) + (0 if line is None else line.steps(float(breaks[-1]))))
    return np.interp(np.linspace(0, len(breaks) - 1, count), np.arange(len(breaks)), breaks)


def sides_of(limit: Limit) -> Array:
    """A limit's low and high sides, infinite where there is none."""
    high = np.inf if limit.high is None else limit.high
    otherwise = -high if isinstance(limit.of, str) else -np.inf
    return np.array(np.broadcast_arrays(otherwise if limit.low is None else limit.low, high))


def new_axes(**options: Any) -> Any:
    return optional("matplotlib.pyplot", "plot").figure(layout="constrained").add_subplot(**options)


def labelled(name: str, unit: str | None) -> str:
    return name if unit is None else f"{name} ({unit})"


def draw(
    ax: Any, x: Array, values: Array, labels: list[str], name: str, style: dict[str, Any]
) -> list[Any]:
    """A line for each column, with a legend. Of many, only those that rise highest are named."""
    names = style.pop("names", None)
    labels = labels if names is None else as_names(names, labels or [""] * values.shape[1])
    ax.set_ylabel(labelled(name, style.pop("unit", None)))
    lines = ax.plot(x, values, **style)
    if labels:
        named = np.sort(np.argsort(-abs(values).max(0), kind="stable")[:MOST_LABELS])
        if len(labels) > MOST_LABELS and not style.keys() & {"color", "c"}:
            for line in lines:
                line.set(color="0.8", zorder=1)
            for rank, index in enumerate(named):
                lines[index].set(color=f"C{rank}", zorder=2)
        entries = [lines[index] for index in named], [labels[index] for index in named]
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
        ax.legend(*entries, ncols=1 + (len(named) > 5), **place)
    return list(lines)


def over_time(
    ax: Any,
    pulse: Pulse,
    t: Array,
    values: Array,
    labels: list[str],
    name: str,
    style: dict[str, Any],
    sides: list[tuple[int, float]] | None = None,
) -> Any:
    """Curves against time, with the targets' times marked.

    Each of the `sides` is a column and a height. It is dashed in that column's colour, and does not
    set the scale.
    """
    ax = new_axes() if ax is None else ax
    ax.vlines(
        pulse.times, 0, 1, transform=ax.get_xaxis_transform(), color="0.88", linewidth=0.8, zorder=0
    )
    ax.set_xlabel(labelled("time $t$", style.pop("time_unit", None)))
    ax.margins(x=0.01)
    lines = draw(ax, t, values, labels, name, style)
    finite = sorted({(float(y), column) for column, y in sides or () if np.isfinite(y)})
    sharing = Counter(height for height, _ in finite)
    line = optional("matplotlib.lines", "plot").Line2D
    for turn, (height, column) in enumerate(finite):  # limits at one height take turns
        pattern = 2 * _DASH * turn, (_DASH, (2 * sharing[height] - 1) * _DASH)
        look = {"color": lines[column].get_color(), "linestyle": pattern, "linewidth": 0.9}
        ax.add_artist(line([0, 1], [height, height], transform=ax.get_yaxis_transform(), **look))
    return ax
