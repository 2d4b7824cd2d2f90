"""The control line between a generator and a device."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lieopt import Lagrangian, Line, Operators, Quadratic
from lieopt.extending import Array, require_memory, set_fields
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.responses import matrices_of
from lieopt_quantum.support.operators import as_rows

_TURN = 3.0  # the gain is the secant slope up to signals that turn the state by this many radians
# The signals tried for the gain: the first, relative to what a unit gain needs; the ratio from one
# to the next; and their number.
_FAINTEST, _RATIO, _RUNGS = 1e-12, 3.0, 60
# The number of instants in a stretch at which the map is sampled. The golden ratio spaces them out
# of step with any carrier.
_INSTANTS, _GOLDEN = 64, (1 + 5**0.5) / 2
_MOST_STEPS = 2**14  # the most steps in a stretch of the map, each about a turn of a carrier
# The most stretches of a map. Each has unknowns of its own, and 100 short features make 200.
_MOST_STRETCHES = 300
_BYTES = 64 * 12**2  # a Newton step's memory for each pair of signals, at 12 unknowns a signal


@dataclass(frozen=True, eq=False)
class Drive:
    """The control line from a generator's signals u to the coefficients of the controls.

    A linear `response` turns u into y, and the map `coefficients` turns y into the coefficients.
    The energy, the ends, the bounds and the limits are those of u.

    Attributes:
        inputs: The number of signals.
        coefficients: `f(t, y)`, from `(q,)` and `(q, inputs)` to `(q, controls)` and smooth in y,
            so that H = drift + Σ f_a controls[a]. By default f = y.
        response: A `scipy.signal.lti`, or one for each signal, in the unit of `times`. It starts
            at rest, and turns u into y. By default y = u.
        settle: The signals end this long before the last time, by default at rest, and are then 0.
    """

    inputs: int
    coefficients: Callable[[Array, Array], Array] | None = None
    response: Any = None
    settle: float = 0.0
    _line: Line = field(init=False, repr=False)

    def __post_init__(self) -> None:
        line = Line(self.inputs, None, self.coefficients, self.settle)
        require_memory(f"a drive of {self.inputs:,} inputs", float(_BYTES) * int(self.inputs) ** 2)
        if self.responses is not None:
            line = replace(line, responses=[*map(matrices_of, self.responses)])
        set_fields(self, _line=line)

    @property
    def responses(self) -> list[Any] | None:
        """The `response` of each signal, if there are any."""
        if isinstance(self.response, list | tuple | np.ndarray):
            return list(self.response)
        return None if self.response is None else [self.response] * self.inputs


def line_of(drive: Any) -> Line | None:
    """The `Line` of a `Drive`. A stored drive is a `Line` already, and `None` has none."""
    if isinstance(drive, Line):
        return drive
    if not isinstance(drive, Drive | None):
        raise TypeError(f"drive must be a Drive; got {drive!r:.60}")
    return None if drive is None else drive._line  # noqa: SLF001


@dataclass(frozen=True, eq=False, kw_only=True)
class DrivenDevice(Device):
    """A device behind a `line`. The engine's amplitudes are the line's signals times `gain`."""

    line: Line
    gain: float

    def __post_init__(self) -> None:
        if self.bounds is not None and not (self.bounds[:, 0] < self.bounds[:, 1]).all():
            raise ValueError(
                "bounds must have low < high with a drive; got low = high. Hold a signal within "
                "the drive's coefficients"
            )

    @property
    def count(self) -> int:
        return self.line.inputs

    @cached_property
    def lengths(self) -> Array:
        return np.full(self.count, self.gain)

    def lagrangian(self, order: int) -> Lagrangian:
        """The Lagrangian ½‖dᵏ⁻¹u/dtᵏ⁻¹‖² of the signals u, for k = `order`."""
        return Quadratic(order, np.eye(self.count) / self.gain**2)

    def split(self, drift: Operators, controls: Operators) -> tuple[Operators, Operators]:
        return drift, controls * (1 / self.gain)

    @cached_property
    def engine_line(self) -> Line:
        """The line in the engine's units, with signals and coefficients multiplied by `gain`."""
        if self.line.coefficients is None:
            return self.line
        return replace(self.line, coefficients=partial(_scaled, self.line, self.gain))


def _scaled(line: Line, gain: float, t: Array, y: Array) -> Array:
    return gain * line.deliver(t, y / gain)


def gain_of(line: Line, device: Device, duration: float) -> float:
    """How fast a unit of the most effective signal turns the state, over a typical pulse."""
    assert device.controls is not None
    rate, sizes = _TURN / duration, np.linalg.norm(as_rows(device.controls), axis=1)
    # Each signal is tried alone, and then all together, since the map may hold their products.
    ways = np.vstack([np.eye(line.inputs), np.full(line.inputs, line.inputs**-0.5)])
    edges = _stretches(line, duration)  # a short gate must not fall between the instants
    instants = edges[:-1, None] + np.outer(np.diff(edges), np.arange(_INSTANTS) * _GOLDEN % 1)
    shares = np.diff(edges).repeat(_INSTANTS) / (duration * _INSTANTS)
    idle, found = line.deliver(instants.ravel(), np.zeros((instants.size, line.inputs))), []
    if idle.shape[1] != len(sizes):
        raise ValueError(
            f"drive must deliver one coefficient for each of {len(sizes)} controls, and has as "
            f"many inputs unless it has coefficients; got {idle.shape[1]}"
        )
    if not np.isfinite(idle).all():
        raise ValueError("coefficients(t, y) must be finite at y = 0; got a value that is not")
    t, idle = np.tile(instants.ravel(), 2 * len(ways)), np.tile(idle, (2 * len(ways), 1))
    axes = np.vstack([ways, -ways]).repeat(instants.size, 0) * _passed(line, duration)
    for signal in _FAINTEST * rate / sizes.max() * _RATIO ** np.arange(_RUNGS):
        changes = np.nan_to_num(line.deliver(t, signal * axes) - idle, posinf=0.0, neginf=0.0)
        squares = ((changes * sizes) ** 2).sum(1).reshape(-1, instants.size)
        speed = np.sqrt(squares.dot(shares).max())
        found.append((signal, speed))
        if speed >= rate:
            break
    signals, speeds = np.transpose(found)
    if not speeds.any():
        raise ValueError("drive must let its signals change the coefficients; got no change")
    rung = (speeds >= min(rate, speeds.max() / 2)).argmax()  # a map may saturate
    return float(speeds[rung] / signals[rung])


def _stretches(line: Line, duration: float) -> Array:
    """The edges of the stretches in which the map keeps its pace. An unusable map is refused."""
    if line.coefficients is None:
        return np.array([0.0, duration])
    pace = line.pace(duration)
    if pace.counts.max() > _MOST_STEPS or len(pace.counts) > _MOST_STRETCHES:
        raise ValueError(
            f"coefficients(t, y) must be smooth in t but for about 100 jumps or kinks, with at "
            f"most about {_MOST_STEPS // 1000},000 turns of a carrier; got more. Interpolate "
            "samples with a cubic spline"
        )
    with np.errstate(all="ignore"):
        rest = np.zeros((len(pace.edges), line.inputs))
        kind = np.asarray(line.coefficients(pace.edges.copy(), rest)).dtype
    if kind.kind == "f" and kind.itemsize < np.dtype(float).itemsize:
        raise ValueError(
            "coefficients(t, y) must be computed in double precision, since its derivatives come "
            f"from differences; got {kind}"
        )
    return pace.edges


def _passed(line: Line, duration: float) -> Array:
    """The largest gain of each signal's response, over low frequencies and its resonances."""
    shares, harmonics = np.ones(line.inputs), np.pi / duration * np.arange(1.0, _INSTANTS)
    for signals, A, B, C, D in line.filters:
        s = 1j * np.append(harmonics, np.linalg.eigvals(A).imag) + 1 / duration
        resolvent = np.linalg.inv(s[:, None, None] * np.eye(len(A)) - A)
        shares[signals] = abs(C @ resolvent @ B + D).max()
    return shares
