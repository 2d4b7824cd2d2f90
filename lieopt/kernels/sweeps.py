"""`Stepper`'s step and adjoint for τ = q(X)⁻¹p(X) and a plain energy, as loops for Numba.

All matrices live in the numbered slots of one work array. A momentum μ is held as the matrix
M with μ·y = Re tr(M Y). Both sweeps return False if a step is beyond them.
"""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import inlined, kernel
from lieopt.support.arrays import Array

# NumPy integers, since Numba would compile a helper anew for each Python literal passed to it
P, Q, OVER_P, OVER_Q, STEP, BACK, M, W, Y, S, A, B, C, POWERS = np.arange(14)


@kernel
def _multiply(work: Array, out: int, left: int, right: int, keep: float) -> None:
    """work[out] = keep·work[out] + work[left] work[right], where any `keep` but 0 counts as 1."""
    if work.shape[1] == 2:  # a constant size lets the compiler unroll
        _multiply_sized(work, out, left, right, keep, 2)
    else:
        _multiply_sized(work, out, left, right, keep, work.shape[1])


@inlined
def _multiply_sized(work: Array, out: int, left: int, right: int, keep: float, n: int) -> None:
    for a in range(n):
        for b in range(n):
            total = work[out, a, b] if keep else work.dtype.type(0)
            for c in range(n):
                total += work[left, a, c] * work[right, c, b]
            work[out, a, b] = total


@inlined
def _combine(work: Array, out: int, table: Array, row: int) -> None:
    """work[out] = the polynomial in X with the coefficients `table[row]`."""
    n = work.shape[1]
    for a in range(n):
        for b in range(n):
            total = work.dtype.type(0)
            for k in range(table.shape[1]):
                total += table[row, k] * work[POWERS + k, a, b]
            work[out, a, b] = total


@inlined
def _load(work: Array, out: int, basis: Array, x: Array) -> None:
    for a in range(work.shape[1]):
        for b in range(work.shape[1]):
            total = work.dtype.type(0)
            for k in range(len(x)):
                total += x[k] * basis[k, a, b]
            work[out, a, b] = total


@inlined
def _read(work: Array, slot: int, basis: Array, x: Array) -> None:
    for k in range(len(x)):
        total = 0.0
        for a in range(work.shape[1]):
            for b in range(work.shape[1]):
                total += (basis[k, a, b] * work[slot, b, a]).real
        x[k] = total


@kernel
def _invert(work: Array, out: int, slot: int) -> bool:
    """Gauss–Jordan without pivoting, which is safe near the identity; False if it is not."""
    n = work.shape[1]
    for a in range(n):
        for b in range(n):
            work[out, a, b] = work[slot, a, b]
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


@kernel
def _retract(work: Array, basis: Array, fraction: Array, x: Array, radius: float) -> bool:
    """Fill the powers of X, p, q, their inverses, τ and τ⁻¹."""
    _load(work, POWERS + 1, basis, x)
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


@kernel
def _sandwich(work: Array, out: int, left: int, middle: int, right: int) -> None:
    _multiply(work, C, left, middle, 0.0)
    _multiply(work, out, C, right, 0.0)


@kernel
def _differential(work: Array, bezout: Array, out: int, left: int, slot: int, right: int) -> None:
    """left (Σ bezout[a, b] Xᵃ slot Xᵇ) right: dτ between q⁻¹ and p⁻¹, or its dual, reversed."""
    if len(bezout) == 1 and bezout[0, 0] == 1:
        _sandwich(work, out, left, slot, right)
        return
    for a in range(len(bezout)):
        _combine(work, A, bezout, a)
        _multiply(work, C, POWERS + a, slot, 0.0)
        _multiply(work, B, C, A, float(a))
    _sandwich(work, out, left, B, right)


@kernel
def _workspace(basis: Array, degree: int) -> Array:
    work = np.zeros((POWERS + 2 * degree + 2, basis.shape[1], basis.shape[1]), basis.dtype)
    for a in range(basis.shape[1]):
        work[POWERS, a, a] = 1
    return work


@inlined
def _velocity(
    x: Array, h: float, drift: Array, controls: Array, row: Array, jets: Array, i: int
) -> None:
    """x = h (drift + (row·jets[i]) controls)."""
    for b in range(len(x)):
        x[b] = h * drift[b]
    for a in range(len(controls)):
        level = 0.0
        for r in range(len(row)):
            level += row[r] * jets[i, r, a]
        for b in range(len(x)):
            x[b] += h * level * controls[a, b]


@inlined
def _dot(table: Array, row: int, vector: Array) -> float:
    total = 0.0
    for b in range(len(vector)):
        total += table[row, b] * vector[b]
    return total


@kernel
def forward(
    tables: Any, shifts: Array, h: float, sweep: Any, first: int, last: int, mu: Array
) -> bool:
    basis, duals, fraction, bezout, drift, controls, mass, compliance, radius, explicit = tables
    elements, momenta, jets, conjugates, steps = sweep
    (_, k, m), n, sample = jets.shape, basis.shape[1], shifts[2, 0]
    work, x, top, excess = (
        _workspace(basis, len(bezout)),
        np.empty(len(mu)),
        np.empty(m),
        np.empty(m),
    )
    for i in range(first, last):
        for a in range(m):
            excess[a] = 0
            for r in range(k):
                excess[a] += shifts[1, r, k - 1] * conjugates[i, r, a]
        scale = 0.0
        for a in range(m):
            level = _dot(compliance, a, excess) / -h
            top[a], scale = level if explicit else jets[i, k - 1, a], max(scale, abs(level))
        _load(work, M, duals, mu)
        for attempt in range(101):
            for a in range(m):
                jets[i, k - 1, a] = top[a]
            _velocity(x, h, drift, controls, sample, jets, i)
            if attempt == 100 or not _retract(work, basis, fraction, x, radius):
                jets[first : last + 1, k - 1] = 0
                return False
            _sandwich(work, W, STEP, M, BACK)
            _differential(work, bezout, S, OVER_P, W, OVER_Q)
            _read(work, S, basis, x)
            for a in range(m):
                push = h * _dot(controls, a, x)
                for r in range(k):
                    total = h * _dot(mass, a, top) * (r == k - 1) - shifts[3, 0, r] * push
                    for c in range(r + 1):
                        total += shifts[1, c, r] * conjugates[i, c, a]
                    if r < k - 1:
                        conjugates[i + 1, r, a] = total
                    excess[a] = total
            if explicit:
                break
            change = size = 0.0
            for a in range(m):
                level = _dot(compliance, a, excess) / h
                change, size = max(change, abs(level)), max(size, abs(top[a]))
                top[a] -= level
            if change <= 1e-14 * (size + scale):
                break
        _read(work, W, basis, mu)
        for b in range(len(mu)):
            momenta[i + 1, b] = mu[b]
        for a in range(m):
            for r in range(k):
                total = 0.0
                for c in range(r, k):
                    total += shifts[0, r, c] * jets[i, c, a]
                jets[i + 1, r, a] = total
        for a in range(n):
            for b in range(n):
                entry = work.dtype.type(0)
                for c in range(n):
                    entry += work[STEP, a, c] * elements[i, c, b]
                steps[i, a, b], elements[i + 1, a, b] = work[STEP, a, b], entry
    return True


@kernel
def _curvature(work: Array, fraction: Array, bezout: Array) -> None:
    """Put in Y the gradient in X of Re tr(M S), where S = dτ Y: through each power of X in turn."""
    degree, n = len(bezout), work.shape[1]
    slopes = POWERS + degree + 1
    _sandwich(work, A, S, M, OVER_Q)
    _sandwich(work, B, OVER_P, M, S)
    for k in range(1, degree + 1):
        for a in range(n):
            for b in range(n):
                work[slopes + k, a, b] = (
                    -fraction[1, k] * work[A, a, b] - fraction[0, k] * work[B, a, b]
                )
    if degree > 1:
        _sandwich(work, W, OVER_P, M, OVER_Q)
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
def adjoint(
    tables: Any, shifts: Array, h: float, sweep: Any, first: int, last: int,
    on_g: Array, on_mu: Array, on_jet: Array, on_conjugates: Array,
) -> bool:  # fmt: skip
    basis, duals, fraction, bezout, drift, controls, mass, compliance, radius, explicit = tables
    _, momenta, jets, _, _ = sweep
    (_, k, m), d, sample, rest = jets.shape, len(on_g), shifts[2, 0], shifts[3, 0]
    work, x, moved, pull = _workspace(basis, len(bezout)), np.empty(d), np.empty(d), np.empty(d)
    multipliers, result, top, still = (
        np.zeros((1, k, m)),
        np.empty((k, m)),
        np.empty(m),
        np.zeros(d),
    )
    excess = result[k - 1]
    for i in range(last - 1, first - 1, -1):
        _velocity(x, h, drift, controls, sample, jets, i)
        if not _retract(work, basis, fraction, x, radius):
            return False
        _load(work, M, duals, momenta[i + 1])
        for a in range(m):
            for r in range(k):
                multipliers[0, r, a] = on_conjugates[r, a] if r < k - 1 else 0.0
        for _ in range(100):
            _velocity(x, h, still, controls, rest, multipliers, 0)
            _load(work, Y, basis, x)
            _differential(work, bezout, S, OVER_Q, Y, OVER_P)
            _read(work, S, duals, x)
            _curvature(work, fraction, bezout)
            _read(work, Y, basis, pull)
            for b in range(d):
                moved[b] = on_mu[b] - x[b]
            _load(work, Y, basis, moved)
            _load(work, W, duals, on_g)
            _multiply(work, W, M, Y, 1.0)
            _multiply(work, A, Y, M, 0.0)
            for a in range(work.shape[1]):
                for b in range(work.shape[1]):
                    work[W, a, b] -= work[A, a, b]
            _differential(work, bezout, S, OVER_P, W, OVER_Q)
            _read(work, S, basis, x)
            for b in range(d):
                x[b] -= pull[b]
            for a in range(m):
                top[a] = jets[i, k - 1, a] + multipliers[0, k - 1, a]
            for a in range(m):
                push = h * _dot(controls, a, x)
                for r in range(k):
                    result[r, a] = sample[r] * push + h * _dot(mass, a, top) * (r == k - 1)
                    for c in range(k - 1):
                        result[r, a] += shifts[0, c, r] * on_jet[c, a]
            change = size = 0.0
            for a in range(m):
                level = _dot(compliance, a, excess) / h
                multipliers[0, k - 1, a] -= level
                change, size = max(change, abs(level)), max(size, abs(multipliers[0, k - 1, a]))
            if explicit or change <= 1e-13 * size:
                break
        _sandwich(work, W, BACK, Y, STEP)
        _read(work, W, duals, on_mu)
        _load(work, Y, duals, on_g)
        _sandwich(work, W, BACK, Y, STEP)
        _read(work, W, basis, on_g)
        for a in range(m):
            for r in range(k - 1):
                on_jet[r, a], on_conjugates[r, a] = result[r, a], 0
                for c in range(r, k):
                    on_conjugates[r, a] += shifts[1, r, c] * multipliers[0, c, a]
    return True
