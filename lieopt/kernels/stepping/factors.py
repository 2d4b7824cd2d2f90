"""The chart that is a product of fractions, one for each coordinate."""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import helper
from lieopt.kernels.stepping import fractions
from lieopt.kernels.stepping.fractions import VOLUME, M, S, W, X, Y, correct, divide
from lieopt.kernels.stepping.matrices import (
    BACK,
    ONE,
    STEP,
    A,
    B,
    Slots,
    blend,
    entry_of,
    load,
    multiply,
    read,
    sandwich,
    times,
)  # fmt: skip
from lieopt.kernels.stepping.packs import Pack, get, put, spread, zero
from lieopt.support.arrays import Array

_AHEAD, _BEHIND, _AXES = VOLUME + np.arange(1, 4)  # each axis as the later factors turn it
conjugate_dual, elements = fractions.conjugate_dual, fractions.elements


@helper
def expand(tau: Any, slots: Slots, theta: Array, lanes: int) -> bool:
    work, size = slots[0], slots[1] * slots[2]
    for slot in _AHEAD, _BEHIND:
        blend(slots, slot, 1.0, ONE, 0.0, ONE)
    for k in range(len(theta) - 1, -1, -1):
        for entry in range(size):
            put(work, A * size + entry, spread(tau.basis[k, entry]))
            put(work, X * size + entry, tau.basis[k, entry] * get(theta, k))
        sandwich(slots, _AXES + k, _AHEAD, A, _BEHIND)
        if not divide(tau, slots, lanes):
            return False
        multiply(slots, A, _AHEAD, STEP, 0.0)
        multiply(slots, B, BACK, _BEHIND, 0.0)
        for out, slot in (_AHEAD, A), (_BEHIND, B), (STEP, A), (BACK, B):
            blend(slots, out, 1.0, slot, 0.0, slot)
    return True


@helper
def body_dual(tau: Any, slots: Slots, mu: Array) -> None:
    load(slots, M, tau.vee_dual, mu)
    sandwich(slots, W, STEP, M, BACK)
    for k in range(len(mu)):
        put(mu, k, _trace(slots, W, _AXES + k))


@helper
def pull(tau: Any, slots: Slots, wanted: Array, p: Array, spare: Array) -> None:
    load(slots, M, tau.vee_dual, p)
    for k in range(len(p)):
        put(spare, k, _trace(slots, M, _AXES + k))
    correct(p, wanted, spare)


@helper
def push(
    tau: Any, slots: Slots, a: Array, p: Array, slopes: Array, rates: Array, spare: Array
) -> None:
    work, size = slots[0], slots[1] * slots[2]
    load(slots, M, tau.vee_dual, p)
    for k in range(len(p)):  # a factor turns the axes of the factors to its right
        for entry in range(size):
            before = get(work, S * size + entry) if k else zero(work)
            put(
                work,
                S * size + entry,
                before + get(slopes, k) * get(work, (_AXES + k) * size + entry),
            )
        multiply(slots, W, S, M, 0.0)
        multiply(slots, Y, M, S, 0.0)
        put(rates, k, _trace(slots, W, _AXES + k) - _trace(slots, Y, _AXES + k))
    read(slots, S, tau.vee, spare)
    correct(slopes, a, spare)


@helper
def _trace(slots: Slots, left: int, right: int) -> Pack:
    """The real part of that of the product."""
    result = zero(slots[0])
    for a in range(slots[1]):
        for b in range(slots[1]):
            result += times(entry_of(slots, left, a, b), entry_of(slots, right, b, a))[0]
    return result
