"""Small operations on stacks of vectors and matrices."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lieopt import _core

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
LONG = 256  # the stack length from which NumPy's cost per matrix outweighs its cost per call
_NARROW = 8  # up to this many columns, a BLAS call per matrix costs more than its arithmetic
_FEW = 8  # up to this many matrices, a loop takes fewer operations than a parallel scan
_SHORT = 600  # below this many entries, the overhead of `einsum` outweighs that of BLAS
_matvec: Callable[[Array, Array], Array] = getattr(  # NumPy has `matvec` from 2.2
    np, "matvec", lambda matrices, vectors: (matrices @ vectors[..., None])[..., 0]
)


def dagger(matrices: Array) -> Array:
    """The conjugate transposes."""
    return matrices.mT.conj()


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrix times vector, for stacks of both."""
    if matrices.size < _SHORT or matrices.shape[-1] > _NARROW:
        return _matvec(matrices, vectors)
    return np.asarray(np.einsum("...ab,...b->...a", matrices, vectors))


def norm(vectors: Array) -> Array:
    """The lengths of real vectors along the last axis."""
    if vectors.size < _SHORT:
        return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))
    return np.asarray(np.sqrt(np.einsum("...a,...a->...", vectors, vectors)))


def largest(array: Array) -> float:
    """The largest magnitude of an entry; 0 if there is none."""
    if array.size > 2**17 and array.dtype == float:  # this avoids a temporary array
        return float(np.maximum(array.max(), -array.min()))
    sizes = abs(array)  # on a few numbers `max` takes twice as long as `argmax`
    return float(sizes.item(sizes.argmax())) if sizes.size else 0.0


def magnitude(array: Array) -> float:
    """The sum of the magnitudes of real entries."""
    return float(np.add.reduce(abs(array), None))


def is_zero(array: Array) -> bool:
    """`not array.any()`, at a fifth of its overhead."""
    return not np.count_nonzero(array)


def is_equal(first: Array, second: Array) -> bool:
    """`np.array_equal`, without its overhead."""
    return first.shape == second.shape and is_zero(first != second)


def places(grid: Array, times: Array) -> Array:
    """`grid.searchsorted(times)` for a rising grid, without the search if the two are equal."""
    return np.arange(len(grid)) if is_equal(grid, times) else grid.searchsorted(times)


def between(old: Array, new: Array, fraction: float) -> Array:
    """The point at `fraction` of the way from `old` to `new`."""
    return new if fraction == 1 else old + fraction * (new - old)


def times_table(array: Array, table: Array) -> Array:
    """`array @ table` as one product, which is far quicker than a stack of small ones."""
    return (array.reshape(-1, len(table)) @ table).reshape(*array.shape[:-1], table.shape[1])


def combine(table: Array, stack: Array) -> Array:
    """`table @ stack`, for one matrix or vector and a stack of matrices."""
    if len(stack) < LONG or (m := stack.shape[-1]) > _NARROW:
        return np.asarray(table @ stack)
    spread = kron(np.atleast_2d(table).T, np.eye(m))
    rows = times_table(stack.reshape(len(stack), -1), spread)
    return rows.reshape(len(stack), *table.shape[:-1], m)


def products(left: Array, right: Array) -> Array:
    """`left @ right`, for stacks of square matrices."""
    alike = left.shape == right.shape and left.dtype == right.dtype == float
    tiny = alike and left.shape[-1] <= _NARROW
    return _core.products(left, right) if tiny else np.asarray(left @ right)


def kron(first: Array, second: Array) -> Array:
    """`np.kron` of a stack of matrices with one matrix, without its overhead."""
    *stack, rows, columns = first.shape
    product = first[..., :, None, :, None] * second[:, None]
    return np.asarray(product.reshape(*stack, rows * len(second), columns * second.shape[1]))


def real_rows(arrays: Array, stack: int = 1) -> Array:
    """Each array in a stack with `stack` leading axes, real or complex, as one row of reals."""
    size = math.prod(arrays.shape[stack:])
    return np.ascontiguousarray(arrays).reshape(*arrays.shape[:stack], size).view(float)


def frozen(array: Array) -> Array:
    """A read-only view of `array`, which shares its memory."""
    view = array.view()
    view.flags.writeable = False
    return view


@lru_cache(maxsize=32)
def identity(size: int) -> Array:
    """A shared, read-only `np.eye`."""
    return frozen(np.eye(size))


def block_diagonal(blocks: list[Array]) -> Array:
    """Block-diagonal matrices, from one stack of matrices for each block."""
    corners = np.cumsum([(0, 0), *(block.shape[-2:] for block in blocks)], axis=0)
    stack = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    whole = np.zeros((*stack, *corners[-1]), np.result_type(*blocks))
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        whole[..., top:bottom, left:right] = block
    return whole


def spans(sizes: list[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def chunks(count: int, numbers_each: int) -> list[slice]:
    """Slices that cover `count` items, each small enough to be worked on in the cache."""
    size = max(1, 2**17 // numbers_each)
    if 0 < count <= size:
        return [slice(0, count)]
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def running_product(matrices: Array) -> Array:
    """M₀, M₁M₀, M₂M₁M₀, …, in linear work and logarithmically many array operations."""
    found = matrices.copy()
    if len(matrices) <= _FEW:
        for i in range(1, len(matrices)):
            np.matmul(matrices[i], found[i - 1], out=found[i])
        return found
    found[1::2] = running_product(products(matrices[1::2], matrices[:-1:2]))
    found[2::2] = products(matrices[2::2], found[1:-1:2])
    return found


def generic(rows: int, columns: int) -> Array:
    """A fixed matrix with no special structure, whose entries are below 1 in magnitude."""
    return np.asarray(np.sin(np.outer(np.arange(1, rows + 1), np.arange(1, columns + 1)) ** 2))


def canonical(columns: Array) -> Array:
    """An orthonormal basis of the span of real `columns`, whatever basis LAPACK has chosen.

    It is the one nearest to a fixed generic matrix. Saved results depend on this choice.
    """
    rows, count = columns.shape[-2:]
    left, _, right = np.linalg.svd(columns.mT @ generic(rows, count))
    return np.asarray(columns @ left @ right)


def interpolated(t: Array, times: Array, values: Array) -> Array:
    """The rows of `values`, interpolated linearly at `t` and held constant beyond the ends."""
    return np.stack([np.interp(t, times, column) for column in values.T], axis=-1)


def integral(times: Array, values: Array) -> Array:
    """The cumulative integral of the rows of `values` up to each time, by the trapezoid rule."""
    steps = (values[1:] + values[:-1]) * (np.diff(times)[:, None] / 2)
    return np.concatenate([0 * values[:1], steps.cumsum(0)])


def running_percentile(values: Array, percent: float, width: int) -> Array:
    """The percentile in a window of `width` values around each value, with the ends mirrored."""
    from scipy.ndimage import percentile_filter

    # SciPy's 1-D filter overruns its buffer (issues 22250 and 22586), so the 2-D one is used.
    return np.asarray(percentile_filter(values[None], percent, (1, width), mode="mirror")[0])
