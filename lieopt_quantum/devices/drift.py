"""A drift or a dissipator that depends on time, as piecewise polynomials that weight operators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from lieopt_quantum.support.checks import (
    Array,
    as_complex,
    as_hamiltonian,
    as_operators,
    numbered,
    optional,
    rounding,
)

_POINTS = np.cos(np.pi * np.arange(13)[::-1] / 12)  # Chebyshev's, with both ends
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_FIRST_INTERVALS = 64  # so that a feature of a thousandth of the duration is seen
_ACCURACY = 1e-11  # radians of error that one interval may add to the flow
_NARROW = 1e-5  # of the duration: an interval that has to be so short holds a jump or a kink
_MOST_INTERVALS = 5000  # a jump takes about 35
_MOST_JUMPS = 100


def is_varying(drift: Any) -> bool:
    """Whether a drift is a function of time. A `Qobj` can be called too, on a state."""
    return callable(drift) and not hasattr(drift, "full")


def summed(name: str, drift: Any) -> Any:
    """A drift in QuTiP's form `[H0, [H1, f], …]` as one operator or one function."""
    if not isinstance(drift, list | tuple) or not any(map(_is_part, drift)):
        return drift
    parts = [list(part) if is_pair(part) else part for part in drift]
    if is_pair(drift):
        parts = [list(drift)]
    pairs = [part if is_pair(part) else [part, None] for part in parts]
    if all(hasattr(operator, "isoper") for operator, _ in pairs):
        total = optional("qutip", "qutip").QobjEvo(parts)
        return total(0.0) if total.isconstant else total
    operators = [as_complex(f"{name}[{index}]", pair[0]) for index, pair in enumerate(pairs)]
    weights: list[Any] = [weight for _, weight in pairs]
    if len({each.shape for each in operators}) > 1 or any(isinstance(f, str) for f in weights):
        raise ValueError(f"{name} must list operators of one shape, each alone or with a function")
    return lambda t: np.tensordot([f(t) if f else 1 for f in weights], operators, 1)


def dissipators_of(name: str, value: Any) -> dict[str, Any]:
    """Each by its name, as one operator or one function. One stands for a list of it."""
    entries = [value] if is_pair(value) or is_varying(value) else as_operators(name, value)
    return {label: summed(label, entry) for label, entry in numbered(name, entries).items()}


def is_pair(part: Any) -> bool:
    """Whether it is QuTiP's `[operator, coefficient]`."""
    paired = isinstance(part, list | tuple) and len(part) == 2 and not np.isscalar(part[0])
    return paired and (isinstance(part[1], str) or is_varying(part[1]))


def _is_part(entry: Any) -> bool:
    """False for a row of a matrix."""
    return is_pair(entry) or hasattr(entry, "isoper") or is_varying(entry)


@dataclass(frozen=True, eq=False)
class VaryingDrift:
    """H(t) = Σ weights(t)·operators. It is constant beyond its `breaks`.

    Attributes:
        series: The Chebyshev coefficients `(intervals, terms, operators)` of the weights.
        jumps: Where H or its slope jumps.
    """

    operators: Array
    breaks: Array
    series: Array
    jumps: Array

    @classmethod
    def fit(
        cls,
        name: str,
        function: Callable[..., Any],
        n: int,
        end: float,
        read: Callable[[str, Any, int], Array] = as_hamiltonian,
    ) -> "VaryingDrift":
        """By bisection, until each interval's series has converged."""
        edges = np.linspace(0, end, _FIRST_INTERVALS + 1)
        pending, breaks, parts = [*zip(edges[-2::-1], edges[:0:-1], strict=True)], [0.0], []
        while pending:
            low, high = pending.pop()
            times = (low + (high - low) * (1 + _POINTS) / 2).tolist()
            samples = [read(f"{name}({t:.6g})", function(t), n).ravel() for t in times]
            series = _FIT @ np.array(samples)
            tail = abs(series[-2:]).max() - rounding(series) * abs(series[0]).max()
            if tail * (high - low) > _ACCURACY and high - low > 1e-13 * end:
                pending += [((low + high) / 2, high), (low, (low + high) / 2)]
            else:
                breaks.append(high)
                parts.append(series)
            if len(parts) > _MOST_INTERVALS:
                raise _too_rough(name, low)
        if len(jumps := _jumps(np.array(breaks))) > _MOST_JUMPS:
            raise _too_rough(name, jumps[_MOST_JUMPS])
        flat = np.concatenate(parts).view(float)
        used = flat.any(0)
        flat = flat[:, used]
        _, sizes, axes = np.linalg.svd(flat, full_matrices=False)
        axes = axes[sizes > 1e-13 * sizes.max(initial=0.0)]
        operators = np.zeros((len(axes), len(used)))
        operators[:, used] = axes
        weights = (flat @ axes.T).reshape(len(parts), len(_POINTS), len(axes))
        return cls(operators.view(complex).reshape(-1, n, n), np.array(breaks), weights, jumps)

    def weights(self, t: Array, derivative: int = 0) -> Array:
        """Those of H or of a derivative, `(*t.shape, operators)`."""
        inside = np.clip(t, 0.0, self.breaks[-1]).ravel()
        which = np.searchsorted(self.breaks[1:-1], inside, side="right")
        widths = np.diff(self.breaks)[which]
        x = np.clip(2 * (inside - self.breaks[which]) / widths - 1, -1, 1)
        series = chebyshev.chebder(self.series[which], derivative, axis=1)
        table = np.cos(np.arccos(x)[:, None] * np.arange(series.shape[1]))
        table *= ((2 / widths) ** derivative * ((inside == np.ravel(t)) | (not derivative)))[
            :, None
        ]
        return np.asarray(table[:, None] @ series).reshape(*np.shape(t), len(self.operators))

    def __call__(self, t: Array, derivative: int = 0) -> Array:
        return np.tensordot(self.weights(t, derivative), self.operators, 1)


def _jumps(breaks: Array) -> Array:
    """The middle of the narrowest interval in each run of narrow ones."""
    widths = np.diff(breaks)
    narrow = np.flatnonzero(widths < _NARROW * breaks[-1])
    runs = np.split(narrow, np.flatnonzero(np.diff(narrow) > 1) + 1)
    narrowest = np.array([run[widths[run].argmin()] for run in runs if len(run)], int)
    return np.asarray(breaks[narrowest] + widths[narrowest] / 2)


def _too_rough(name: str, t: float) -> ValueError:
    return ValueError(
        f"{name} must be smooth but for at most {_MOST_JUMPS} jumps or kinks, which are found "
        f"without being named; got one that is too rough by t = {t:.6g}. Interpolate its samples "
        "with a cubic spline"
    )
