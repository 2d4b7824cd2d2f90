"""The chart τ = q(X)⁻¹p(X), in any group. A momentum μ is held as the M with μ·y = Re tr(M Y).

Since dτ is near 1, a defect serves as the correction of p and of K.
"""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import helper, inlined
from lieopt.kernels.stepping.matrices import (
    BACK,
    ONE,
    STEP,
    A,
    B,
    C,
    Slots,
    blend,
    combine,
    entry_of,
    invert,
    load,
    multiply,
    over,
    read,
    sandwich,
    set_entry,
    times,
)  # fmt: skip
from lieopt.kernels.stepping.packs import get, lane, put, zero
from lieopt.support.arrays import EPS, Array

X = ONE + 1  # and its powers after it
OVER_P, OVER_Q, P, Q, M, W, Y, S, VOLUME = np.arange(48, 57)
_SLOPES, _ROWS = np.array([21, 35])  # those in the powers; Σ bezout[a, b] Xᵇ for each a
_ROOT_STEPS = 7  # of Newton's method, enough for a phase of 1


@helper
def divide(tau: Any, slots: Slots, lanes: int) -> bool:
    """From X, fill its powers, the inverses of p and q, and τ and its inverse."""
    fraction, radius = tau.fraction, tau.radius
    degree = fraction.shape[1] - 1
    for k in range(1, degree):
        multiply(slots, X + k, X + k - 1, X, 0.0)
    # The highest power shows the error better than the first, in which a translation counts fully.
    work, size = slots[0], slots[1] * slots[2]
    first = last = zero(work)
    for entry in range(size):
        x, power = get(work, X * size + entry), get(work, (X + degree - 1) * size + entry)
        first, last = first + x * x, last + power * power
    put(work, len(work) - 1, radius ** (2.0 * degree - 2) * first - last)
    if degree == 1 and radius < np.inf:
        put(work, len(work) - 1, radius**2 - first)
    for index in range(lanes):
        if lane(work, len(work) - 1, index).real < 0:
            return False
    for out, kept, factors in (OVER_P, P, fraction[0]), (OVER_Q, Q, fraction[1]):
        combine(slots, kept, ONE, factors)
        blend(slots, out, 1.0, kept, 0.0, kept)
    volume = times(invert(slots, OVER_P, lanes), over(invert(slots, OVER_Q, lanes)))
    put(work, VOLUME * size, volume[0])
    put(work, VOLUME * size + 1, volume[1])
    multiply(slots, STEP, OVER_Q, P, 0.0)
    multiply(slots, BACK, OVER_P, Q, 0.0)
    return True


@helper
def expand(tau: Any, slots: Slots, theta: Array, lanes: int) -> bool:
    load(slots, X, tau.hat, theta)
    if not divide(tau, slots, lanes):
        return False
    prepare(slots, tau.bezout)
    return True


@inlined
def prepare(slots: Slots, bezout: Array) -> None:
    for a in range(len(bezout)):
        combine(slots, _ROWS + a, ONE, bezout[a])


@helper
def elements(tau: Any, slots: Slots) -> None:
    """In a `special` group, divide by the root of the determinant that is near 1."""
    if not tau.special:
        return
    work, n, row = slots
    volume = get(work, VOLUME * n * row), get(work, VOLUME * n * row + 1)
    scale = zero(work) + 1.0, zero(work)
    for _ in range(_ROOT_STEPS):
        rest = volume
        for _ in range(n):
            rest = times(rest, scale)
        rest = over(rest)
        scale = times(scale, ((1 / n) * (rest[0] - 1.0) + 1.0, (1 / n) * rest[1]))
    put(work, len(work) - 1, (rest[0] - 1.0) * (rest[0] - 1.0) + rest[1] * rest[1])
    for index in range(tau.lanes):
        if not lane(work, len(work) - 1, index).real < EPS:
            scale = zero(work) + np.nan, zero(work)
    for a in range(n):
        for b in range(n):
            set_entry(slots, STEP, a, b, times(scale, entry_of(slots, STEP, a, b)))
            set_entry(slots, BACK, a, b, times(over(scale), entry_of(slots, BACK, a, b)))


@helper
def conjugate_dual(tau: Any, slots: Slots, mu: Array, sign: float) -> None:
    load(slots, M, tau.vee_dual, mu)
    sandwich(slots, W, BACK if sign > 0 else STEP, M, STEP if sign > 0 else BACK)
    read(slots, W, tau.hat_dual, mu)


@helper
def body_dual(tau: Any, slots: Slots, mu: Array) -> None:
    load(slots, M, tau.vee_dual, mu)
    differential(slots, tau.bezout, S, OVER_Q, M, OVER_P)
    read(slots, S, tau.hat_dual, mu)


@helper
def pull(tau: Any, slots: Slots, wanted: Array, p: Array, spare: Array) -> None:
    load(slots, M, tau.vee_dual, p)
    differential(slots, tau.bezout, S, OVER_P, M, OVER_Q)
    read(slots, S, tau.hat_dual, spare)
    correct(p, wanted, spare)


@helper
def push(
    tau: Any, slots: Slots, a: Array, p: Array, slopes: Array, rates: Array, spare: Array
) -> None:
    load(slots, M, tau.vee_dual, p)
    load(slots, Y, tau.hat, slopes)
    differential(slots, tau.bezout, S, OVER_Q, Y, OVER_P)
    read(slots, S, tau.vee, spare)
    correct(slopes, a, spare)
    curvature(slots, tau.fraction, tau.bezout)
    read(slots, Y, tau.hat_dual, rates)


@inlined
def correct(unknown: Array, wanted: Array, found: Array) -> None:
    for row in range(len(unknown)):
        put(unknown, row, get(unknown, row) + (get(wanted, row) - get(found, row)))


@helper
def differential(slots: Slots, bezout: Array, out: int, left: int, slot: int, right: int) -> None:
    """left (Σ bezout[a, b] Xᵃ slot Xᵇ) right: dτ between q⁻¹ and p⁻¹, or its dual, reversed."""
    if len(bezout) == 1 and bezout[0, 0] == 1:
        sandwich(slots, out, left, slot, right)
        return
    for a in range(len(bezout)):
        if a:
            multiply(slots, C, ONE + a, slot, 0.0)
        multiply(slots, B, C if a else slot, _ROWS + a, float(a))
    sandwich(slots, out, left, B, right)


@helper
def curvature(slots: Slots, fraction: Array, bezout: Array) -> None:
    """Put in Y the gradient in X of Re tr(M S), where S = dτ Y: through each power of X in turn."""
    degree = len(bezout)
    sandwich(slots, A, S, M, OVER_Q)
    sandwich(slots, B, OVER_P, M, S)
    for k in range(1, degree + 1):
        blend(slots, _SLOPES + k, -fraction[1, k], A, -fraction[0, k], B)
    if degree > 1:
        sandwich(slots, W, OVER_P, M, OVER_Q)
    for k in range(1, degree):
        multiply(slots, B, Y, _ROWS + k, 0.0)
        multiply(slots, _SLOPES + k, B, W, 1.0)
        multiply(slots, B, W, _ROWS + k, 0.0)
        multiply(slots, _SLOPES + k, B, Y, 1.0)
    for k in range(degree, 1, -1):
        multiply(slots, _SLOPES + 1, _SLOPES + k, ONE + k - 1, 1.0)
        multiply(slots, _SLOPES + k - 1, X, _SLOPES + k, 1.0)
    blend(slots, Y, 1.0, _SLOPES + 1, 0.0, _SLOPES + 1)
