"""Matrices of packs, in the numbered slots of one work array.

`Slots` is that array, the size n, and the numbers in a row: n, or 2n as complex pairs.
"""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import helper, inlined
from lieopt.kernels.stepping.packs import Pack, get, lane, put, reciprocal, spread, zero
from lieopt.support.arrays import Array

Slots = tuple[Array, int, int]
# NumPy integers, since Numba would compile a helper anew for each Python literal passed to it
STEP, BACK, ELEMENT, POINTS, A, B, C, ONE = np.arange(8)
_LEAST_PIVOT = 0.1


@inlined
def transform(table: Any, out: Array, first: int, x: Array, start: int) -> None:
    """Set rows of `out` from the `first` to a sparse matrix times those of `x` from `start`."""
    bounds, columns, values = table
    for row in range(len(bounds) - 1):
        result = zero(out)
        for entry in range(bounds[row], bounds[row + 1]):
            result += values[entry] * get(x, start + columns[entry])
        put(out, first + row, result)


@helper
def load(slots: Slots, out: int, table: Any, x: Array) -> None:
    transform(table, slots[0], out * slots[1] * slots[2], x, 0)


@helper
def read(slots: Slots, slot: int, table: Any, x: Array) -> None:
    transform(table, x, 0, slots[0], slot * slots[1] * slots[2])


@helper
def multiply(slots: Slots, out: int, left: int, right: int, keep: float) -> None:
    """out = left·right, to which the old `out` is added unless `keep` is 0."""
    work, n, row = slots
    if n == row == 4:  # constant sizes let the compiler unroll, for SE(3) and SU(3)
        _multiply(work, 4, 4, out, left, right, keep)
    elif n == 3 and row == 6:
        _multiply(work, 3, 6, out, left, right, keep)
    else:
        _multiply(work, n, row, out, left, right, keep)


@inlined
def _multiply(work: Array, n: int, row: int, out: int, left: int, right: int, keep: float) -> None:
    out, left, right = out * n * row, left * n * row, right * n * row
    for a in range(0, n * row, row):
        for b in range(0, row, 2):  # a complex entry, or two real ones
            other = min(b + 1, row - 1)
            first = get(work, out + a + b) if keep else zero(work)
            second = get(work, out + a + other) if keep else zero(work)
            for c in range(n if row == n else 0):
                x, below = get(work, left + a + c), right + c * row
                first, second = (
                    first + x * get(work, below + b),
                    second + x * get(work, below + other),
                )
            for c in range(0, row if row > n else 0, 2):
                x, y = get(work, left + a + c), get(work, left + a + c + 1)
                u, v = get(work, right + c * n + b), get(work, right + c * n + other)
                first, second = first + (x * u - y * v), second + (x * v + y * u)
            put(work, out + a + b, first)
            put(work, out + a + other, second)


@helper
def sandwich(slots: Slots, out: int, left: int, middle: int, right: int) -> None:
    multiply(slots, C, left, middle, 0.0)
    multiply(slots, out, C, right, 0.0)


@helper
def combine(slots: Slots, out: int, first: int, factors: Array) -> None:
    """out = the sum of the `factors` times the slots from the `first` on."""
    work, size = slots[0], slots[1] * slots[2]
    for entry in range(size):
        result = zero(work)
        for k in range(len(factors)):
            result += factors[k] * get(work, (first + k) * size + entry)
        put(work, out * size + entry, result)


@helper
def blend(slots: Slots, out: int, x: float, left: int, y: float, right: int) -> None:
    work, size = slots[0], slots[1] * slots[2]
    for entry in range(size):
        result = x * get(work, left * size + entry) + y * get(work, right * size + entry)
        put(work, out * size + entry, result)


@inlined
def select(slots: Slots, out: int, slot: int, index: int) -> None:
    """Put one lane's matrix in every lane."""
    work, size = slots[0], slots[1] * slots[2]
    for entry in range(size):
        put(work, out * size + entry, spread(lane(work, slot * size + entry, index)))


@inlined
def times(x: tuple[Pack, Pack], y: tuple[Pack, Pack]) -> tuple[Pack, Pack]:
    """The product of two complex numbers."""
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]


@inlined
def over(x: tuple[Pack, Pack]) -> tuple[Pack, Pack]:
    scale = reciprocal(x[0] * x[0] + x[1] * x[1])
    return x[0] * scale, -1.0 * x[1] * scale


@inlined
def entry_of(slots: Slots, slot: int, a: int, b: int) -> tuple[Pack, Pack]:
    work, n, row = slots
    first = (slot * n + a) * row
    if row == n:
        return get(work, first + b), zero(work)
    return get(work, first + 2 * b), get(work, first + 2 * b + 1)


@inlined
def set_entry(slots: Slots, slot: int, a: int, b: int, value: tuple[Pack, Pack]) -> None:
    work, n, row = slots
    put(work, (slot * n + a) * row + (b if row == n else 2 * b), value[0])
    if row > n:
        put(work, (slot * n + a) * row + 2 * b + 1, value[1])


@helper
def invert(slots: Slots, slot: int, lanes: int) -> tuple[Pack, Pack]:
    """In place, by Gauss–Jordan without pivoting. Returns the determinant.

    That is safe near the identity. Where it is not, in one of the first `lanes`, all turns NaN.
    """
    work, n, row = slots
    nothing = zero(work)
    determinant = nothing + 1.0, nothing
    for c in range(n):
        pivot = entry_of(slots, slot, c, c)
        determinant, scale = times(determinant, pivot), over(pivot)
        put(work, len(work) - 1, pivot[0] * pivot[0] + pivot[1] * pivot[1])
        for index in range(lanes):
            if not lane(work, len(work) - 1, index).real > _LEAST_PIVOT**2:
                scale = nothing + np.nan, nothing
        set_entry(slots, slot, c, c, (nothing + 1.0, nothing))
        for b in range(n):
            set_entry(slots, slot, c, b, times(scale, entry_of(slots, slot, c, b)))
        for a in range(n):
            if a != c:
                factor = entry_of(slots, slot, a, c)
                set_entry(slots, slot, a, c, (nothing, nothing))
                own, other = (slot * n + a) * row, (slot * n + c) * row
                for b in range(row):
                    put(work, own + b, get(work, own + b) - factor[0] * get(work, other + b))
                for b in range(row if row > n else 0):  # times i
                    turned = (2.0 * (b & 1) - 1) * get(work, other + (b ^ 1))
                    put(work, own + b, get(work, own + b) - factor[1] * turned)
    return determinant
