"""The kernels of `plain`, as loops for Numba."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from lieopt.kernels.plain import MOST_TERMS, NEGLIGIBLE, Arrays
from lieopt.support.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
_FAST = {"contract", "reassoc", "nsz", "arcp"}  # NaN and infinity must keep their meaning


def kernel(function: Function) -> Function:
    """Compile on first use, with a cache on disk wherever one can be written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST}
    try:
        return cast("Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast("Function", numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A helper that is too small to be worth a call."""
    return cast(
        "Function", numba.njit(forceinline=True, error_model="numpy", fastmath=_FAST)(function)
    )


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when a kernel is not in the cache."""

    shown = False

    def on_start(self, event: Any) -> None:
        if not self.shown and event.data["dispatcher"].__module__.startswith("lieopt."):
            self.shown = True
            print("lieopt: compiling kernels with Numba; later runs reuse them", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@kernel
def inverse_flow(generator: Array, counts: Array, x: Array) -> Array:
    pieces, size, n, _ = generator.shape
    values = np.empty((len(x), n, n), generator.dtype)
    terms = np.zeros((n, (MOST_TERMS + size) * n), generator.dtype)
    stacked = np.empty((n, size * n), generator.dtype)
    powers = np.ones(MOST_TERMS)
    series = np.zeros((n, n, MOST_TERMS), generator.dtype)
    for a in range(n):
        terms[a, (size - 1) * n + a] = series[a, a, 0] = 1
    sample = 0
    for i in range(pieces):
        for j in range(size):
            for c in range(n):
                for b in range(n):
                    stacked[b, (size - 1 - j) * n + c] = -generator[i, j, c, b]
        k, quiet = 1, 0
        while quiet < size and k < MOST_TERMS:
            largest = 0.0
            for a in range(n):
                window = terms[a, (k - 1) * n :]
                for b in range(n):
                    total = stacked[0, 0] * 0
                    for c in range(size * n):
                        total += window[c] * stacked[b, c]
                    total *= 1 / k
                    window[size * n + b] = series[a, b, k] = total
                    largest = max(largest, abs(total.real), abs(total.imag))
            quiet = quiet + 1 if largest <= NEGLIGIBLE else 0
            k += 1
        for _ in range(counts[i]):
            powers[0] = 1.0 if quiet == size else np.nan
            for j in range(1, k):
                powers[j] = powers[j - 1] * x[sample]
            for a in range(n):
                for b in range(n):
                    total = stacked[0, 0] * 0
                    for j in range(k):
                        total += series[a, b, j] * powers[j]
                    values[sample, a, b] = total
            sample += 1
    return values


@inlined
def _transition(
    flow: Array, shift: Array, scale: Array, defects: Array, i: int, matrix: Array
) -> None:
    _, rows, size = flow.shape
    matrix[0, 0] = 1
    for a in range(rows):
        for b in range(size):
            matrix[1 + a, 1 + b] = flow[i, a, b]
    for a in range(len(shift)):
        for b in range(size):
            matrix[1 + rows + a, 1 + b] = scale[i, a] * shift[a, b]
    for a in range(rows + len(shift)):
        matrix[1 + a, 0] = defects[i, a]


@kernel
def sweep_back(arrays: Arrays, convex: Array, curvature: Array, trust: Array, first: int) -> int:
    flow, shift, scale, defects, gradient, values, gains, log_pivots = arrays
    states, size = values.shape[1], 1 + convex.shape[1]
    matrix, weighted = np.zeros((states, size)), np.empty((states, size))
    form = np.zeros((size, size))
    for k in range(len(convex) - 1, -1, -1):
        i = first + k
        _transition(flow, shift, scale, defects, i, matrix)
        for a in range(states):
            for b in range(size):
                weighted[a, b] = 0
            for c in range(states):
                entry = values[i + 1, a, c]
                for b in range(size):
                    weighted[a, b] += entry * matrix[c, b]
        for a in range(1, size):
            form[a, 0] = gradient[i, a - 1]
            for b in range(size - 1):
                form[a, 1 + b] = convex[k, a - 1, b] + trust[k] * curvature[k, a - 1, b]
            for c in range(1, states):
                entry = matrix[c, a]
                if entry != 0:
                    for b in range(size):
                        form[a, b] += entry * weighted[c, b]
        logarithm, product = 0.0, 1.0
        for c in range(size - 1, states - 1, -1):
            pivot = form[c, c]
            if not 0 < pivot < np.inf:
                return i
            product *= pivot
            if not 1e-100 < product < 1e100:
                logarithm, product = logarithm + np.log(product), 1.0
            for a in range(1, c):
                entry = form[c, a] / pivot
                for b in range(a + 1):
                    form[a, b] -= entry * form[c, b]
        log_pivots[i] = logarithm + np.log(product)
        for c in range(states, size):
            for b in range(states):
                total = form[c, b]
                for a in range(states, c):
                    total += form[c, a] * gains[i, a - states, b]
                gains[i, c - states, b] = -total / form[c, c]
        for a in range(states):
            for b in range(a + 1):
                values[i, a, b] = values[i, b, a] = form[a, b]
    return -1


@kernel
def sweep_forward(arrays: Arrays, path: Array, first: int) -> None:
    flow, shift, scale, defects, _, values, gains, _ = arrays
    states, size = values.shape[1], path.shape[1]
    matrix = np.zeros((states, size))
    for i in range(first, len(gains)):
        for a in range(states, size):
            total = 0.0
            for b in range(states):
                total += gains[i, a - states, b] * path[i, b]
            path[i, a] = total
        _transition(flow, shift, scale, defects, i, matrix)
        for a in range(states):
            total = 0.0
            for b in range(size):
                total += matrix[a, b] * path[i, b]
            path[i + 1, a] = total
