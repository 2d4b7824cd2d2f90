"""Pictures over frequency."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.extending import Array
from lieopt_quantum.plot.drawing import draw, instants, labelled, new_axes
from lieopt_quantum.pulses.pulse import Pulse
from lieopt_quantum.support.checks import as_real

_PADDING = 8  # samples are padded to this multiple of their length, to draw the lobes smoothly
_FAINT = 1e-3  # a spectrum is drawn as far as it rises above this share of its highest peak
# A filter function's default frequencies: their range in radians per duration, and their number.
_SLOWEST, _FASTEST, _POINTS = 1e-2, 1e2, 600


def spectrum(pulse: Pulse, ax: Any = None, **style: Any) -> Any:
    """The spectrum |∫u(t)·e^{iωt} dt| of each control, on a logarithmic axis."""
    count, duration = len(instants(pulse)), float(pulse.times[-1])
    samples = pulse.amplitudes((np.arange(count) + 0.5) * duration / count)
    sizes = abs(np.fft.rfft(samples, _PADDING * count, axis=0)) * duration / count
    omega = 2 * np.pi * np.fft.rfftfreq(_PADDING * count, duration / count)
    shown = slice(1 + np.flatnonzero(sizes.max(1) >= _FAINT * sizes.max())[-1])
    labels = [f"$u_{{{a}}}$" for a in range(sizes.shape[1])]
    ax = _over_frequency(
        ax, omega[shown], sizes[shown], labels, r"spectrum $|\hat u(\omega)|$", style
    )
    ax.set_ylim(bottom=_FAINT * (sizes.max() or 1.0))
    return ax


def filter_function(
    pulse: Pulse,
    operator: Any,
    ax: Any = None,
    *,
    frequencies: ArrayLike | None = None,
    **style: Any,
) -> Any:
    """The pulse's filter function F(ω) for noise on `operator`, on logarithmic axes.

    By default the `frequencies` are those that turn by 0.01 to 100 radians during the pulse.
    """
    default = np.geomspace(_SLOWEST, _FASTEST, _POINTS) / instants(pulse)[-1]
    omega = default if frequencies is None else as_real("frequencies", frequencies).ravel()
    values = pulse.filter_function(operator, omega)[:, None]
    ax = _over_frequency(ax, omega, values, [], r"filter function $F(\omega)$", style)
    ax.set_xscale("log")
    return ax


def _over_frequency(
    ax: Any, omega: Array, values: Array, labels: list[str], name: str, style: dict[str, Any]
) -> Any:
    ax, unit = new_axes() if ax is None else ax, style.pop("time_unit", None)
    ax.set(xlabel=labelled(r"frequency $\omega$", unit and f"rad/{unit}"), yscale="log")
    ax.margins(x=0)
    draw(ax, omega, values, labels, name, style)
    return ax
