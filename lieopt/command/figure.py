"""The command's picture: the fit, and how the data and the uncertainty lie about it."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from lieopt import plot
from lieopt.command.parts import Part
from lieopt.command.report import outliers, seconds
from lieopt.support.arrays import Array
from lieopt.support.checks import optional

_SAMPLES = 3000  # the samples of the curve that are drawn, which are more than a picture has pixels
_BAND = 2  # the half-width of the uncertainty band, in standard deviations
_COLOURS = "C0", "C1", "C2"


def kind_of(path: Path) -> str:
    """The kind of picture that the path's suffix asks for."""
    known = optional("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if (kind := path.suffix[1:].lower()) not in known:
        raise ValueError(f"--plot must end in .png, .pdf, .svg or the like; got {path}")
    return kind


def drawn(parts: list[Part], kind: str) -> bytes:
    """The bytes of the picture's file. With an inertial unit, its residuals are drawn below."""
    turning, moving = parts
    sensors = len(turning.curve.measurements)
    heights = [8, 1.5 * (1 + sensors)][: 1 + bool(sensors)]
    size = {"figsize": (11, sum(heights)), "layout": "constrained"}
    figure = optional("matplotlib.figure", "plot").Figure(**size)
    top, *below = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat
    axes = top.subplots(4, 2, sharex=True, height_ratios=[2, 1, 1, 1])
    times = turning.curve.times
    t = np.minimum(times[0] + np.linspace(0, 1, _SAMPLES) * (times[-1] - times[0]), times[-1])
    _column(axes[:, 0], turning, t, turning.velocity(t), ("body rate (rad/s)", "rad"))
    _column(axes[:, 1], moving, t, moving(t), ("position", "length"))
    top.supxlabel(
        f"time (s). Below: the data minus the curve, ±{_BAND} standard deviations of the curve, "
        "and outliers as ticks",
        fontsize="medium",
    )
    for panel in below:
        plot.residuals(turning.curve, panel.subplots(1 + sensors, sharex=True))
    figure.savefig(file := io.BytesIO(), format=kind, dpi=100)
    return file.getvalue()


def _column(axes: Any, part: Part, t: Array, values: Array, labels: tuple[str, str]) -> None:
    seen = np.isfinite(part.curve.distances)
    along, at, rejected = seconds(t), seconds(part.curve.times)[seen], outliers(part.curve)[seen]
    axes[0].plot(along, values, linewidth=1, label=list("xyz"))
    axes[0].set(ylabel=labels[0], xlim=(0, along[-1]))
    axes[0].set_title(f"{part.name.capitalize()}, σ = {part.sigma:.3g}")
    axes[0].legend(ncols=3, loc="upper right")
    misses, bands = part.misses[seen], _BAND * part.deviations(t)
    height = 2 * max(np.percentile(abs(misses[~rejected]), 98), np.median(bands)) or 1.0
    for ax, name, colour, miss, band in zip(
        axes[1:], "xyz", _COLOURS, misses.T, bands.T, strict=True
    ):
        ax.plot(at[~rejected], miss[~rejected], ".", color="0.6", markersize=2, rasterized=True)
        ax.plot(at[rejected], np.full(rejected.sum(), 0.9 * height), "|", color="C3", markersize=4)
        ax.fill_between(along, -band, band, color=colour, alpha=0.5, linewidth=0, zorder=3)
        ax.set(ylabel=f"{name} ({labels[1]})", ylim=(-height, height))
