"""The kernels of `plain`, as loops for Numba."""

import hashlib
import sys
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from lieopt.kernels.bulk import VERY_LONG, fixed, workspace
from lieopt.kernels.lanes import LANES, ROWS, multiply, multiply_lower
from lieopt.kernels.plain import MOST_TERMS, NEGLIGIBLE, Arrays
from lieopt.kernels.shapes import count, prefetch, shaped, turned
from lieopt.kernels.switch import MAY_COMPILE, DeferredError
from lieopt.support.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
_FAST = {"contract", "reassoc", "nsz", "arcp"}  # NaN and infinity must keep their meaning
_ALIGNED = 32  # pieces, from which an aligned workspace repays its making
_LARGEST_FIXED = 40  # unknowns of a stage; longer loops gain nothing from being unrolled


def _digest_of_sources() -> str:
    folder = resources.files(__package__)
    files = sorted(
        [*folder.iterdir(), *(folder / "stepping").iterdir()], key=lambda file: file.name
    )
    sources = (file.read_bytes() for file in files if file.is_file() and file.name.endswith(".py"))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


_SOURCES = _digest_of_sources()


def kernel(function: Function) -> Function:
    """Compile on first use, with a cache on disk wherever one can be written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST}
    # Numba watches a kernel's own file, but not those of what it calls. The name keys the cache.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast("Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither beside the source nor in the user's cache folder
        _Notice.outlook = "no cache can be written, so set NUMBA_CACHE_DIR to a folder that can"
        return cast("Function", numba.njit(**options)(function))


def helper(function: Function, **options: bool) -> Function:
    """Compile for kernels alone to call. It cannot allocate, which halves the time to compile."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast("Function", numba.njit(error_model="numpy", fastmath=_FAST, **options)(function))


def inlined(function: Function) -> Function:
    """A `helper` whose arguments would cost as much to pass as it does to run."""
    return helper(function, forceinline=True)


def spliced(function: Function) -> Function:
    """Copy into the caller before compiling. Each `helper` compiles all that it calls again."""
    return cast("Function", numba.njit(inline="always")(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """When a kernel is not in the cache, it defers it, or else explains the pause, once."""

    shown = False
    outlook = "later runs reuse them"

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].__module__ or ""  # a generated function has none
        if not MAY_COMPILE.get() and module.startswith("lieopt."):
            raise DeferredError
        if not self.shown and module.startswith("lieopt."):
            self.shown = True
            print(f"lieopt: compiling kernels with Numba; {self.outlook}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def inverse_flow(generator: Array, counts: Array, x: Array) -> Array:
    values = np.empty((len(x), *generator.shape[2:]), generator.dtype)
    _sum_series(generator.view(float), counts, x, values.view(float), MOST_TERMS, NEGLIGIBLE)
    return values


@kernel
def _sum_series(
    generator: Array, counts: Array, x: Array, values: Array, most: int, negligible: float
) -> None:
    """Works on one piece in each lane. A row holds n real numbers, or n complex ones as pairs."""
    pieces, size, n, row = generator.shape
    stacked = np.zeros((row, size * row, LANES))
    # The transposed terms stand one below the other, after size − 1 that are zero.
    terms = np.empty(((most + size) * row, n * LANES))
    terms[: size * row] = 0
    for a in range(n):
        terms[(size - 1) * row + a * row // n, a * LANES : (a + 1) * LANES] = 1
    series = terms[(size - 1) * row :].reshape(most + 1, row * n * LANES)
    powers, points = np.empty((ROWS, most, LANES)), np.zeros((ROWS, LANES))
    sums, stops = np.empty((ROWS, row * n * LANES)), np.cumsum(counts)
    for first in range(0, pieces, LANES):
        lanes, rounds = min(LANES, pieces - first), 0
        for lane in range(lanes):
            _stack(generator, first + lane, stacked, lane)
            rounds = max(rounds, counts[first + lane])
        k, quiet = 1, 0
        while quiet < size and k < most:
            top = (k + size - 1) * row
            multiply(terms[top : top + row], stacked, terms[top - size * row : top], 1 / k, False)
            loud = False
            for b in range(series.shape[1]):
                loud |= abs(series[k, b]) > negligible
            k, quiet = k + 1, 0 if loud else quiet + 1
        for done in range(0, rounds, ROWS):
            for lane in range(lanes):
                start = stops[first + lane] - counts[first + lane] + done
                for s in range(min(ROWS, counts[first + lane] - done)):
                    points[s, lane] = x[start + s]
            _raise(points, powers, k)
            multiply(sums, powers[:, :k], series, 1.0 if quiet == size else np.nan, False)
            for lane in range(lanes):
                start = stops[first + lane] - counts[first + lane] + done
                for s in range(min(ROWS, counts[first + lane] - done)):
                    for a in range(n):
                        for b in range(row):
                            values[start + s, a, b] = sums[s, (b * n + a) * LANES + lane]


@helper
def _stack(generator: Array, i: int, stacked: Array, lane: int) -> None:
    """The real matrix that takes piece i's last terms to the next."""
    _, size, n, row = generator.shape
    for j in range(size):
        for c in range(n):
            at = (size - 1 - j) * row + (c if row == n else 2 * c)
            for b in range(row):
                stacked[b, at, lane] = -generator[i, j, c, b]
                if row > n:  # the same times i
                    stacked[b ^ 1, at + 1, lane] = (2 * (b & 1) - 1) * generator[i, j, c, b]


@helper
def _raise(points: Array, powers: Array, most: int) -> None:
    for s in range(ROWS):
        for lane in range(LANES):
            powers[s, 0, lane] = 1
    for j in range(1, most):
        for s in range(ROWS):
            for lane in range(LANES):
                powers[s, j, lane] = powers[s, j - 1, lane] * points[s, lane]


def sweep_back(arrays: Arrays, convex: Array, curvature: Array, share: Array, first: int) -> int:
    size = 1 + convex.shape[1]
    work = np.zeros((5, size * (size + -size % LANES)))
    if len(convex) >= _ALIGNED:
        work = workspace(*work.shape)
        work[:] = 0
    return _sweep_back(arrays, convex, curvature, share, first, work, _sizes(arrays))


def sweep_forward(arrays: Arrays, path: Array, first: int) -> None:
    _sweep_forward(arrays, path, first, _sizes(arrays))


def _sizes(arrays: Arrays) -> Any:
    """The rows of the flow, the lengths of (1, x) and (1, x, w); as constants on a long chain."""
    pieces, rows, size = arrays[0].shape
    sizes = rows, arrays[5].shape[1], 1 + size
    return fixed(*sizes) if pieces >= VERY_LONG and size < _LARGEST_FIXED else sizes


@helper
def _find_nonzeros(matrix: Array, places: Array) -> int:
    """Fill in the row and column of each, and count them."""
    found = 0
    for a in range(matrix.shape[0]):
        for b in range(matrix.shape[1]):
            places[found, 0], places[found, 1] = a, b
            found += matrix[a, b] != 0
    return found


@kernel
def _sweep_back(
    arrays: Arrays,
    convex: Array,
    curvature: Array,
    share: Array,
    first: int,
    work: Array,
    sizes: Any,
) -> int:
    flow, shift, scale, defects, gradient, values, gains, log_pivots = arrays
    rows, states, size = count(sizes[0]), count(sizes[1]), count(sizes[2])
    width, z = size + -size % LANES, size - 1
    places = np.empty((shift.size, 2), np.uint64)
    nonzeros = _find_nonzeros(shift, places)
    matrix, weighted = shaped(work[0], (states, width)), shaped(work[1], (states, width))
    form, rules = shaped(work[2], (size, width)), shaped(work[3], (size, width))
    solved, one = shaped(work[4], (size, width)), shaped(work[0], (1, 1))
    shifted, factors = (
        shaped(work[0, (1 + rows) * width + 1 :], (states, width)),
        shaped(scale, (len(scale), states - 1 - rows)),
    )
    flow, defects = shaped(flow, (len(flow), rows, z)), shaped(defects, (len(defects), states - 1))
    values, gradient = (
        shaped(values, (len(values), states, states)),
        shaped(gradient, (len(gradient), z)),
    )
    convex, curvature = shaped(convex, (len(convex), z, z)), shaped(curvature, (len(convex), z, z))
    gains, shift = (
        shaped(gains, (len(gains), size - states, states)),
        shaped(shift, (len(shift), z)),
    )
    matrix[0, 0] = 1
    for k in range(len(convex) - 1, -1, -1):
        i = first + k
        prefetch(values[max(i - 1, 0)])  # the processor does not foresee a sweep backwards
        prefetch(gains[max(i - 1, 0)])
        for a in range(rows):
            for b in range(z):
                matrix[1 + a, 1 + b] = flow[i, a, b]
        for place in range(nonzeros):
            row, column = places[place, 0], places[place, 1]
            shifted[row, column] = factors[i, row] * shift[row, column]
        for a in range(states - 1):
            matrix[1 + a, 0] = defects[i, a]
        multiply(weighted, values[i + 1], matrix, 1.0, False)
        multiply_lower(form, turned(matrix), weighted, 1.0, False)
        _add_lower(form, gradient[i], convex[k], share[k], curvature[k])
        # Row c becomes the rule that gives unknown c from those before it.
        logarithm, product = 0.0, 1.0
        for step in range(size - states):
            c = size - 1 - step
            pivot, rule, line = (
                form[c, c],
                shaped(rules[c], (1, width)),
                shaped(form[c], (1, width)),
            )
            if not 0 < pivot < np.inf:
                return i + 1
            product *= pivot
            if not 1e-100 < product < 1e100:
                logarithm, product = logarithm + np.log(product), 1.0
            multiply(rule, one, line, -1 / pivot, False)
            multiply_lower(shaped(form, (c, width)), turned(line), rule, 1.0, True)
        log_pivots[i] = logarithm + np.log(product)
        for e in range(size - states):  # and then from the state alone
            gain, earlier = (
                shaped(solved[e], (1, width)),
                shaped(rules[states + e, states:], (1, e)),
            )
            multiply(gain, earlier, solved, 1.0, False)
            multiply(gain, one, shaped(rules[states + e], (1, width)), 1.0, True)
            for b in range(states):
                gains[i, e, b] = gain[0, b]
        _mirror(values[i], form)
    return first


@inlined
def _add_lower(form: Array, gradient: Array, convex: Array, share: float, curvature: Array) -> None:
    for a in range(len(convex)):  # whole rows, which go faster than a triangle's
        form[1 + a, 0] += gradient[a]
        for b in range(len(convex)):
            form[1 + a, 1 + b] += convex[a, b] + share * curvature[a, b]


@inlined
def _mirror(target: Array, lower: Array) -> None:
    for a in range(np.uint64(len(target))):
        for b in range(a + np.uint64(1)):
            target[a, b] = target[b, a] = lower[a, b]


@kernel
def lowest_state(form: Array, free: Array, ridge: float) -> Array:
    n, k = free.shape
    state, rows = np.zeros(1 + n), np.zeros((k, k + 1))  # the Hessian, and then the slope
    for a in range(k):
        for i in range(n):
            if free[i, a] != 0:
                rows[a, k] += free[i, a] * form[1 + i, 0]
                for j in range(n):
                    for b in range(k):
                        rows[a, b] += free[i, a] * form[1 + i, 1 + j] * free[j, b]
        rows[a, a] += ridge
    for c in range(k):  # Gauss–Jordan, whose pivots are the squares of Cholesky's
        if not rows[c, c] > 0:
            state[:] = np.nan
            return state
        for a in range(k):
            factor = rows[a, c] / rows[c, c] * (a != c)
            for b in range(c, k + 1):
                rows[a, b] -= factor * rows[c, b]
    state[0] = 1
    for a in range(k):
        for i in range(n):
            state[1 + i] -= free[i, a] * rows[a, k] / rows[a, a]
    return state


@kernel
def _sweep_forward(arrays: Arrays, path: Array, first: int, sizes: Any) -> None:
    flow, shift, scale, defects, _, _, gains, _ = arrays
    rows, states, size = count(sizes[0]), count(sizes[1]), count(sizes[2])
    flow, path = shaped(flow, (len(flow), rows, size - 1)), shaped(path, (len(path), size))
    gains, places = (
        shaped(gains, (len(gains), size - states, states)),
        np.empty((shift.size, 2), np.uint64),
    )
    nonzeros = _find_nonzeros(shift, places)
    for i in range(first, len(gains)):
        here, there = path[i], path[i + 1]
        for a in range(size - states):
            here[states + a] = dot(gains[i, a], here)
        there[0], z, shifted = here[0], here[1:], there[1 + rows :]
        for a in range(states - 1):
            there[1 + a] = here[0] * defects[i, a]
        for a in range(rows):
            there[1 + a] += dot(flow[i, a], z)
        for place in range(nonzeros):
            row, column = places[place, 0], places[place, 1]
            shifted[row] += scale[i, row] * shift[row, column] * z[column]


@inlined
def dot(row: Array, vector: Array) -> float:
    total = 0.0
    for b in range(len(row)):
        total += row[b] * vector[b]
    return total
