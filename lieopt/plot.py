"""Pictures of a curve. They need the `plot` extra."""

from typing import Any

import numpy as np

from lieopt.splines.curve import Curve, statement_of
from lieopt.splines.sensors.directions import Directions
from lieopt.support.arrays import Array
from lieopt.support.checks import optional, require_kind

__all__ = ["residuals"]

_BAND = 2  # the half-width of the shaded band, in σ
_DENSE = 500  # a series of more samples is drawn with small dots


def residuals(curve: Curve, axes: Any = None) -> Any:
    """The distances to the points, and below them each measurement's residuals, against time.

    Residuals are drawn in units of their σ, with a band of ±2, unless some are exact. If the model
    and σ are right, they look like white noise of which 95 % is in the band.

    Args:
        curve: A result of `spline`.
        axes: Matplotlib axes: one for the points, and one for each of the curve's `measurements`.
            By default a new figure is made.

    Returns:
        The axes.
    """
    require_kind("curve", curve, Curve, "a result of spline")
    statement, count = statement_of(curve), 1 + len(curve.measurements)
    if axes is None:
        layout = {"figsize": (9, 0.6 + 1.7 * count), "layout": "constrained", "sharex": True}
        axes = optional("matplotlib.pyplot", "plot").subplots(count, **layout)[1]
    if len(axes := np.ravel(axes)) != count:
        raise ValueError(f"axes must be {count}, for the points and each sensor; got {len(axes)}")
    _dots(axes[0], statement.clock.offsets(curve.times), curve.distances[:, None])
    axes[0].set(ylabel="distance")
    axes[0].set_title("points", loc="left", fontsize="medium")
    for ax, term, misses in zip(axes[1:], statement.rig.sensors, curve.residuals, strict=True):
        signed = not isinstance(term.sensor, Directions)
        name = "residual" if signed else "angle"
        if (term.sigma > 0).all():
            misses, name = misses / term.sigma, f"{name} / σ"
            ax.axhspan(-_BAND * signed, _BAND, color="0.9")
        _dots(ax, term.times, misses)
        ax.set(ylabel=name)
        ax.set_title(f"{term}: {type(term.sensor).__name__}", loc="left", fontsize="medium")
    axes[-1].set(xlabel="time since the first point")
    return axes


def _dots(ax: Any, t: Array, values: Array) -> None:
    dense, width = len(t) > _DENSE, values.shape[1]
    style = {"markersize": 1.5 if dense else 5, "alpha": 0.5 if dense else 1, "rasterized": dense}
    for index, column in enumerate(values.T):
        ax.plot(t, column, ".", label="xyz"[index] if width <= 3 else str(index), **style)
    if width > 1:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(ncols=width, frameon=False, markerscale=4 if dense else 1, **place)
