"""Faster ways with long stacks of small matrices.

These kernels only speed up what NumPy already does in batches. So they serve only within a solve
or a result, and only long stacks.
"""

from typing import Any

import numpy as np

from lieopt import kernels
from lieopt.support.arrays import Array, kron, times_table

LONG = 256  # entries of a stack, from which NumPy's cost for each matrix outweighs that of a call
VERY_LONG = 2000  # entries, from which a kernel is compiled for their very shape
_NARROW = 8  # columns; up to this, one large product with many zeros beats many small ones
_TINY = 4  # rows; up to this, a loop beats BLAS
_LINE = 8  # numbers in a cache line

_MODULES = {name: kernels.compiled_only(name) for name in ("pieces", "rotations", "stacks")}


def for_stack(name: str, count: int, least: int = LONG) -> Any:
    """The compiled module `name` if it should serve so many entries, and otherwise `None`."""
    return _MODULES[name] if count >= least and kernels.is_pinned() else None


def combine(table: Array, stack: Array) -> Array:
    """`table @ stack`, for one matrix or vector and a stack of matrices."""
    if len(stack) < LONG or (m := stack.shape[-1]) > _NARROW:
        return np.asarray(table @ stack)
    spread = kron(np.atleast_2d(table).T, np.eye(m))
    return times_table(stack.reshape(len(stack), -1), spread).reshape(
        len(stack), *table.shape[:-1], m
    )


def products(left: Array, right: Array) -> Array:
    """`left @ right`."""
    if len(left) >= LONG and left.ndim == 3 and (compiled := for_stack("stacks", len(left))):
        alike = left.shape == right.shape and left.dtype == right.dtype == float
        tiny = alike and left.shape[1] == left.shape[2] <= _TINY
        if tiny and (found := compiled.products(left, right)) is not None:
            return np.asarray(found)
    return np.asarray(left @ right)


def readable(array: Array) -> Array:
    """Real numbers in the one layout that the kernels are compiled for."""
    array = np.ascontiguousarray(array, float)
    return array if array.flags.writeable else array.copy()


def fixed(*sizes: int) -> tuple[tuple[int, ...], ...]:
    """Sizes as constants for a kernel: see `shapes`."""
    return tuple((0,) * size for size in sizes)


def workspace(rows: int, length: int) -> Array:
    """Scratch rows of at least `length` numbers, each of which begins a cache line."""
    length += -length % _LINE
    space = np.empty(rows * length + _LINE)
    first = -space.ctypes.data // space.itemsize % _LINE
    return space[first : first + rows * length].reshape(rows, length)
