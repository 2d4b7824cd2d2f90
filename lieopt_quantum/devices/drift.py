"""A drift or a dissipator that depends on time, as piecewise polynomials that weight operators."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from lieopt.extending import Array
from lieopt_quantum.support.checks import as_hamiltonian, dense, rounding

_DEGREE = 12
_POINTS = np.cos(np.pi * np.arange(_DEGREE, -1, -1) / _DEGREE)  # Chebyshev points, with both ends
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_FIRST_INTERVALS = 64
# The number of further times at which a fit is tested, to see features of 1e-4 of the duration.
_PROBES = 10_240
_ACCURACY = 1e-11  # radians of error that one interval may add to the flow
# The factor on the allowed error at the probes, whose misfit sums the rounding of all the terms.
_SLACK = 10
_NARROW = 1e-5  # an interval shorter than this share of the duration holds a jump or a kink
_MOST_INTERVALS = 5000  # the most intervals of a fit; one jump takes about 35
_MOST_JUMPS = 100


@dataclass(frozen=True, eq=False)
class VaryingDrift:
    """H(t) = Σ weights(t)·operators. It is constant beyond its `breaks`.

    Attributes:
        series: The Chebyshev coefficients `(intervals, terms, operators)` of the weights.
        jumps: The times at which H or its slope jumps.
        function: The user's function that was fitted. It may not pickle, so a copy has none.
    """

    operators: Array
    breaks: Array
    series: Array
    jumps: Array
    function: Callable[[float], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": None}

    @classmethod
    def fit(
        cls,
        name: str,
        function: Callable[..., Any],
        n: int,
        end: float,
        read: Callable[[str, Any, int], Array] = as_hamiltonian,
    ) -> "VaryingDrift":
        """Fit `function` by bisection, until each series has converged and matches the probes."""

        def checked(times: Array) -> Array:
            values = (read(f"{name}({t:.6g})", function(t), n) for t in times.tolist())
            return np.array([value.ravel() for value in values])

        def misfit(series: Array, low: float, high: float) -> float:
            """The series' error, as a mean over the probes between `low` and `high`."""
            if not len(times := probes[(low <= probes) & (probes < high)]):
                return 0.0
            fitted = chebyshev.chebvander(2 * (times - low) / (high - low) - 1, _DEGREE) @ series
            # Checks would take most of the time, so only values that the fit misses get one.
            values = np.reshape([dense(function(t)) for t in times.tolist()], fitted.shape)
            errors = abs(values - fitted).max(1)
            if len(odd := np.flatnonzero(~(errors * (high - low) <= _ACCURACY))):
                errors[odd] = abs(checked(times[odd]) - fitted[odd]).max(1)
            return float(errors.mean())

        probes = (np.arange(_PROBES) + 0.5) * end / _PROBES
        pending = [*pairwise(np.linspace(0, end, _FIRST_INTERVALS + 1))][::-1]
        breaks, parts = [0.0], []
        while pending:
            low, high = pending.pop()
            series = _FIT @ checked(low + (high - low) * (1 + _POINTS) / 2)
            allowed = _ACCURACY / (high - low) + rounding(series) * abs(series[0]).max()
            rough = abs(series[-2:]).max() > allowed or misfit(series, low, high) > _SLACK * allowed
            if rough and high - low > 1e-13 * end:
                pending += [((low + high) / 2, high), (low, (low + high) / 2)]
            else:
                breaks.append(high)
                parts.append(series)
            if len(parts) > _MOST_INTERVALS:
                raise _too_rough(name, low)
        if len(jumps := _jumps(np.array(breaks))) > _MOST_JUMPS:
            raise _too_rough(name, jumps[_MOST_JUMPS])
        flat = np.concatenate(parts).view(float)
        used = np.asarray(flat.any(0))
        flat = flat[:, used]
        _, sizes, axes = np.linalg.svd(flat, full_matrices=False)
        axes = axes[sizes > 1e-13 * sizes.max(initial=0.0)]
        operators = np.zeros((len(axes), len(used)))
        operators[:, used] = axes
        weights = (flat @ axes.T).reshape(len(parts), len(_POINTS), len(axes))
        matrices = operators.view(complex).reshape(-1, n, n)
        return cls(matrices, np.array(breaks), weights, jumps, function)

    def given(self, t: float) -> Array:
        """The value of the user's own function at `t`; or of the fit, if the function is gone."""
        if self.function is None:
            return self(np.asarray(t))
        return np.asarray(dense(self.function(t)), complex)

    def weights(self, t: Array, derivative: int = 0) -> Array:
        """The weights of the `operators` in H or in a derivative, `(*t.shape, operators)`."""
        inside = np.clip(t, 0.0, self.breaks[-1]).ravel()
        which = np.searchsorted(self.breaks[1:-1], inside, side="right")
        widths = np.diff(self.breaks)[which]
        x = np.clip(2 * (inside - self.breaks[which]) / widths - 1, -1, 1)
        series = chebyshev.chebder(self.series[which], derivative, axis=1)
        table = np.cos(np.arccos(x)[:, None] * np.arange(series.shape[1]))
        if derivative:
            table *= ((2 / widths) ** derivative * (inside == np.ravel(t)))[:, None]
        return np.asarray(table[:, None] @ series).reshape(*np.shape(t), len(self.operators))

    def __call__(self, t: Array, derivative: int = 0) -> Array:
        return np.tensordot(self.weights(t, derivative), self.operators, 1)


def _jumps(breaks: Array) -> Array:
    """The jumps and kinks: the middle of the narrowest interval in each run of narrow ones."""
    widths = np.diff(breaks)
    narrow = np.flatnonzero(widths < _NARROW * breaks[-1])
    runs = np.split(narrow, np.flatnonzero(np.diff(narrow) > 1) + 1)
    narrowest = np.array([run[widths[run].argmin()] for run in runs if len(run)], int)
    return np.asarray(breaks[narrowest] + widths[narrowest] / 2)


def _too_rough(name: str, t: float) -> ValueError:
    return ValueError(
        f"{name} must be smooth but for at most {_MOST_JUMPS} jumps or kinks, which are found "
        f"without being named; got one that is too rough by t = {t:.6g}. Compute it in double "
        "precision, and interpolate samples with a cubic spline"
    )
