"""The command's picture: the fit, and how the data and the uncertainty lie about it."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from lieopt.command.report import outliers, seconds
from lieopt.groups.orthogonal import SO
from lieopt.splines.curve import Curve
from lieopt.support.arrays import Array
from lieopt.support.checks import optional

_SAMPLES = 3000  # of the curve; more than a picture has pixels
_BAND = 2  # standard deviations
_COLOURS = "C0", "C1", "C2"


def kind_of(path: Path) -> str:
    """The kind of picture that the path's suffix asks for."""
    known = optional("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if (kind := path.suffix[1:].lower()) not in known:
        raise ValueError(f"--plot must end in .png, .pdf, .svg or the like; got {path}")
    return kind


def drawn(curves: dict[str, Curve], poses: Array, kind: str) -> bytes:
    """The picture's file, for the curves of the rotation and the position."""
    figure = optional("matplotlib.figure", "plot").Figure(figsize=(11, 8), layout="constrained")
    axes = figure.subplots(4, 2, sharex=True, height_ratios=[2, 1, 1, 1])
    turning, moving = curves.values()
    times = turning.times
    shares = np.linspace(0, 1, _SAMPLES)
    t = np.minimum(times[0] + shares * (times[-1] - times[0]), times[-1])
    seen = np.isfinite(turning.distances)
    turns = SO(3).log(turning(times[seen]).mT @ poses[seen, :3, :3])
    shifts = poses[seen, :3, 3] - moving(times[seen])
    rates = turning.velocity(t, frame="body")
    _column(axes[:, 0], turning, t, rates, seen, turns, ("body rate (rad/s)", "rad"))
    _column(axes[:, 1], moving, t, moving(t), seen, shifts, ("position", "length"))
    for ax, (name, curve) in zip(axes[0], curves.items(), strict=True):
        ax.set_title(f"{name.capitalize()}, σ = {curve.sigma:.3g}")
    figure.supxlabel(
        f"time (s). Below: the data minus the curve, ±{_BAND} standard deviations of the curve, "
        "and outliers as ticks",
        fontsize="medium",
    )
    figure.savefig(file := io.BytesIO(), format=kind, dpi=100)
    return file.getvalue()


def _column(
    axes: Any,
    curve: Curve,
    t: Array,
    values: Array,
    seen: Array,
    misses: Array,
    labels: tuple[str, str],
) -> None:
    along, at, rejected = seconds(t), seconds(curve.times)[seen], outliers(curve)[seen]
    axes[0].plot(along, values, linewidth=1, label=list("xyz"))
    axes[0].set(ylabel=labels[0], xlim=(0, along[-1]))
    axes[0].legend(ncols=3, loc="upper right")
    variances = curve.covariance(t, frame="body").diagonal(axis1=1, axis2=2)
    bands = _BAND * np.sqrt(np.maximum(variances, 0))
    height = 2 * max(np.percentile(abs(misses[~rejected]), 98), np.median(bands)) or 1.0
    for ax, name, colour, miss, band in zip(
        axes[1:], "xyz", _COLOURS, misses.T, bands.T, strict=True
    ):
        ax.plot(at[~rejected], miss[~rejected], ".", color="0.6", markersize=2, rasterized=True)
        ax.plot(at[rejected], np.full(rejected.sum(), 0.9 * height), "|", color="C3", markersize=4)
        ax.fill_between(along, -band, band, color=colour, alpha=0.5, linewidth=0, zorder=3)
        ax.set(ylabel=f"{name} ({labels[1]})", ylim=(-height, height))
