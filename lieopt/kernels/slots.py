"""A retraction and its derivatives for Numba, in the numbered slots of one work array.

τ is a fraction q(X)⁻¹p(X), or if `factored` a product of one such for each coordinate. A momentum
μ is held as the matrix M with μ·y = Re tr(M Y).
"""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import helper, kernel
from lieopt.support.arrays import Array

# NumPy integers, since Numba would compile a helper anew for each Python literal passed to it
P, Q, OVER_P, OVER_Q, STEP, BACK, M, W, Y, S, A, B, C, AHEAD, BEHIND, POWERS = np.arange(16)


@helper
def _multiply(work: Array, out: int, left: int, right: int, keep: float) -> None:
    """work[out] = keep·work[out] + work[left] work[right], where any `keep` but 0 counts as 1."""
    if work.shape[1] == 2:  # a constant size lets the compiler unroll
        _multiply_sized(work, out, left, right, keep, 2)
    else:
        _multiply_sized(work, out, left, right, keep, work.shape[1])


@helper
def _multiply_sized(work: Array, out: int, left: int, right: int, keep: float, n: int) -> None:
    for a in range(n):
        for b in range(n):
            total = work[out, a, b] if keep else work.dtype.type(0)
            for c in range(n):
                total += work[left, a, c] * work[right, c, b]
            work[out, a, b] = total


@helper
def _combine(work: Array, out: int, table: Array, row: int) -> None:
    """work[out] = the polynomial in X with the coefficients `table[row]`."""
    n = work.shape[1]
    for a in range(n):
        for b in range(n):
            total = work.dtype.type(0)
            for k in range(table.shape[1]):
                total += table[row, k] * work[POWERS + k, a, b]
            work[out, a, b] = total


@helper
def load(work: Array, out: int, basis: Array, x: Array) -> None:
    for a in range(work.shape[1]):
        for b in range(work.shape[1]):
            total = work.dtype.type(0)
            for k in range(len(x)):
                total += x[k] * basis[k, a, b]
            work[out, a, b] = total


@helper
def read(work: Array, slot: int, basis: Array, x: Array) -> None:
    for k in range(len(x)):
        total = 0.0
        for a in range(work.shape[1]):
            for b in range(work.shape[1]):
                total += (basis[k, a, b] * work[slot, b, a]).real
        x[k] = total


@helper
def _invert(work: Array, out: int, slot: int) -> bool:
    """Gauss–Jordan without pivoting, which is safe near the identity; False if it is not."""
    n = work.shape[1]
    _copy(work, out, work, slot)
    for c in range(n):
        pivot = work[out, c, c]
        size = pivot.real**2 + pivot.imag**2
        if not size > 0.01:
            return False
        work[out, c, c] = 1
        for b in range(n):
            work[out, c, b] *= np.conj(pivot) * (1 / size)
        for a in range(n):
            if a != c:
                factor, work[out, a, c] = work[out, a, c], 0
                for b in range(n):
                    work[out, a, b] -= factor * work[out, c, b]
    return True


@helper
def _divide(work: Array, basis: Array, fraction: Array, x: Array, radius: float) -> bool:
    """Fill the powers of X, p, q, their inverses, the fraction and its inverse."""
    load(work, POWERS + 1, basis, x)
    size = 0.0
    for a in range(work.shape[1]):
        for b in range(work.shape[1]):
            size += work[POWERS + 1, a, b].real ** 2 + work[POWERS + 1, a, b].imag ** 2
    for k in range(2, fraction.shape[1]):
        _multiply(work, POWERS + k, POWERS + k - 1, POWERS + 1, 0.0)
    _combine(work, P, fraction, 0)
    _combine(work, Q, fraction, 1)
    if not (size <= radius**2 and _invert(work, OVER_P, P) and _invert(work, OVER_Q, Q)):
        return False
    _multiply(work, STEP, OVER_Q, P, 0.0)
    _multiply(work, BACK, OVER_P, Q, 0.0)
    return True


@helper
def sandwich(work: Array, out: int, left: int, middle: int, right: int) -> None:
    _multiply(work, C, left, middle, 0.0)
    _multiply(work, out, C, right, 0.0)


@helper
def _differential(work: Array, bezout: Array, out: int, left: int, slot: int, right: int) -> None:
    """left (Σ bezout[a, b] Xᵃ slot Xᵇ) right: dτ between q⁻¹ and p⁻¹, or its dual, reversed."""
    if len(bezout) == 1 and bezout[0, 0] == 1:
        sandwich(work, out, left, slot, right)
        return
    for a in range(len(bezout)):
        _combine(work, A, bezout, a)
        _multiply(work, C, POWERS + a, slot, 0.0)
        _multiply(work, B, C, A, float(a))
    sandwich(work, out, left, B, right)


@helper
def _curvature(work: Array, fraction: Array, bezout: Array) -> None:
    """Put in Y the gradient in X of Re tr(M S), where S = dτ Y: through each power of X in turn."""
    degree, n = len(bezout), work.shape[1]
    slopes = POWERS + degree + 1
    sandwich(work, A, S, M, OVER_Q)
    sandwich(work, B, OVER_P, M, S)
    for k in range(1, degree + 1):
        for a in range(n):
            for b in range(n):
                work[slopes + k, a, b] = (
                    -fraction[1, k] * work[A, a, b] - fraction[0, k] * work[B, a, b]
                )
    if degree > 1:
        sandwich(work, W, OVER_P, M, OVER_Q)
    for k in range(1, degree):
        _combine(work, A, bezout, k)
        _multiply(work, B, Y, A, 0.0)
        _multiply(work, slopes + k, B, W, 1.0)
        _multiply(work, B, W, A, 0.0)
        _multiply(work, slopes + k, B, Y, 1.0)
    for k in range(degree, 0, -1):
        _multiply(work, Y, slopes + k, POWERS + k - 1, float(degree - k))
        if k > 1:
            _multiply(work, slopes + k - 1, POWERS + 1, slopes + k, 1.0)


@kernel
def workspace(basis: Array, degree: int) -> Array:
    """The named slots, the powers of X and their slopes, and last a factored τ's axes."""
    work = np.zeros((POWERS + 2 * degree + 2 + len(basis), *basis.shape[1:]), basis.dtype)
    for a in range(basis.shape[1]):
        work[POWERS, a, a] = 1
    return work


@helper
def _copy(target: Array, out: int, source: Array, slot: int) -> None:
    for a in range(target.shape[1]):
        for b in range(target.shape[1]):
            target[out, a, b] = source[slot, a, b]


@helper
def _divide_each(work: Array, basis: Array, fraction: Array, x: Array, radius: float) -> bool:
    """Fill a factored τ, its inverse, and each coordinate's axis as the later factors turn it."""
    _copy(work, AHEAD, work, POWERS)
    _copy(work, BEHIND, work, POWERS)
    for k in range(len(x) - 1, -1, -1):
        _copy(work, A, basis, k)
        sandwich(work, len(work) - len(x) + k, AHEAD, A, BEHIND)
        if not _divide(work, basis[k : k + 1], fraction, x[k : k + 1], radius):
            return False
        _multiply(work, A, AHEAD, STEP, 0.0)
        _multiply(work, B, BACK, BEHIND, 0.0)
        _copy(work, AHEAD, work, A)
        _copy(work, BEHIND, work, B)
    _copy(work, STEP, work, AHEAD)
    _copy(work, BACK, work, BEHIND)
    return True


@helper
def retract(work: Array, tau: Any, x: Array) -> bool:
    """Put τ(x) in STEP and its inverse in BACK."""
    basis, fraction, _, radius, factored = tau
    if factored:
        return _divide_each(work, basis, fraction, x, radius)
    return _divide(work, basis, fraction, x, radius)


@helper
def pull(work: Array, tau: Any, x: Array) -> None:
    """x = dτ* of the momentum in W."""
    basis, _, bezout, _, factored = tau
    if factored:
        read(work, W, work[len(work) - len(x) :], x)
    else:
        _differential(work, bezout, S, OVER_P, W, OVER_Q)
        read(work, S, basis, x)


@helper
def push(work: Array, tau: Any, y: Array, slopes: Array) -> None:
    """Put dτ y in S, and the gradient in x of Re tr(M dτ y) in `slopes`."""
    basis, fraction, bezout, _, factored = tau
    if not factored:
        load(work, Y, basis, y)
        _differential(work, bezout, S, OVER_Q, Y, OVER_P)
        _curvature(work, fraction, bezout)
        read(work, Y, basis, slopes)
        return
    axes = work[len(work) - len(y) :]
    for k in range(len(y)):  # a factor turns the axes of the factors to its right
        load(work, S, axes, y[: k + 1])
        commute(work, W, S, M, 0.0)
        read(work, W, axes[k : k + 1], slopes[k : k + 1])


@helper
def commute(work: Array, out: int, left: int, right: int, keep: float) -> None:
    """As `_multiply`, with the commutator for the product."""
    _multiply(work, out, left, right, keep)
    _multiply(work, A, right, left, 0.0)
    for a in range(work.shape[1]):
        for b in range(work.shape[1]):
            work[out, a, b] -= work[A, a, b]
