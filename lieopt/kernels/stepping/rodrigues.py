"""The chart of so(3), su(2), se(2) and their like, where ad³ = λ ad with λ = ½ tr ad².

There [x, y] = B(x × y), and a τ that commutes with conjugation is a Cayley map of θ/γ(λ). With
D = γ² − λ/4 and E = γ − 2λγ′,

    Ad_τ = 1 + (γ ad + ad²/2)/D,    dτ = (E + ad/2 + 2γ′ ad²)/D,
    dτ⁻¹ = γ − ad/2 + c (ad² − λ),    c = (¼ − 2γγ′)/E.

So the steps keep the group and the momenta to rounding, however γ is rounded.
"""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import inlined
from lieopt.kernels.stepping.matrices import BACK, ONE, STEP, A, B, Slots, multiply, transform
from lieopt.kernels.stepping.packs import Pack, get, lane, put, reciprocal, root, zero
from lieopt.support.arrays import Array

Vector = tuple[Pack, Pack, Pack]
# Rows of the work array, counted back from its end
_SIZE, _GAMMA, _SLOPE, _BEND, _OVER_D, _OVER_E = np.arange(1, 7)
_THETA, _WANTED = np.array([9, 12])


@inlined
def expand(tau: Any, slots: Slots, theta: Array, lanes: int) -> bool:
    work, angle = slots[0], _read(theta, 0)
    size, end = _dot(angle, _times(tau.killing, angle)), len(work)
    gamma, slope, bend = zero(work), zero(work), zero(work)
    for coefficient in tau.series:  # Horner's rule, with γ′ and γ″/2
        gamma, slope, bend = gamma * size + coefficient, slope * size + gamma, bend * size + slope
    _write(work, end - _THETA, angle)
    put(work, end - _SIZE, size)
    put(work, end - _GAMMA, gamma)
    put(work, end - _SLOPE, slope)
    put(work, end - _BEND, 2.0 * bend)
    put(work, end - _OVER_D, reciprocal(gamma * gamma - 0.25 * size))
    put(work, end - _OVER_E, reciprocal(gamma - 2.0 * size * slope))
    within = True
    for index in range(lanes):
        within &= tau.low <= lane(work, end - _SIZE, index).real <= tau.high
    return within


@inlined
def elements(tau: Any, slots: Slots) -> None:
    """In a spinor's matrices X² = λ/4, and in a vector's X³ = λX."""
    work, size = slots[0], slots[1] * slots[2]
    gamma, scale = _kept(work, _GAMMA), _kept(work, _OVER_D)
    transform(tau.hat, work, A * size, work, len(work) - _THETA)
    if tau.spinor:
        odd = root(scale)
        even, other = gamma * odd - 1.0, ONE
    else:
        multiply(slots, B, A, A, 0.0)
        odd, even, other = gamma * scale, 0.5 * scale, B
    for entry in range(size):
        turn, rest = odd * get(work, A * size + entry), even * get(work, other * size + entry)
        put(work, STEP * size + entry, get(work, ONE * size + entry) + (rest + turn))
        put(work, BACK * size + entry, get(work, ONE * size + entry) + (rest - turn))


@inlined
def conjugate_dual(tau: Any, slots: Slots, mu: Array, sign: float) -> None:
    work, scale = slots[0], _kept(slots[0], _OVER_D)
    _polynomial(
        tau, work, mu, mu, zero(work) + 1.0, sign * _kept(work, _GAMMA) * scale, 0.5 * scale
    )


@inlined
def body_dual(tau: Any, slots: Slots, mu: Array) -> None:
    work, scale, slope = slots[0], _kept(slots[0], _OVER_D), 2.0 * _kept(slots[0], _SLOPE)
    level = _kept(work, _GAMMA) - _kept(work, _SIZE) * slope
    _polynomial(tau, work, mu, mu, level * scale, -0.5 * scale, slope * scale)


@inlined
def pull(tau: Any, slots: Slots, wanted: Array, p: Array, spare: Array) -> None:
    work, c = slots[0], _c(slots[0])
    _write(work, len(work) - _WANTED, _read(wanted, 0))
    level = _kept(work, _GAMMA) - _kept(work, _SIZE) * c
    _polynomial(tau, work, p, wanted, level, zero(work) - 0.5, c)


@inlined
def push(
    tau: Any, slots: Slots, a: Array, p: Array, slopes: Array, rates: Array, spare: Array
) -> None:
    """The rates are −∇_θ P·dτ⁻¹a, where P = dτ* p."""
    work, bracket, c = slots[0], tau.bracket, _c(slots[0])
    size, gamma = _kept(work, _SIZE), _kept(work, _GAMMA)
    slope, bend, half = _kept(work, _SLOPE), _kept(work, _BEND), zero(work) - 0.5
    angle, velocity, P = (
        _read(work, len(work) - _THETA),
        _read(a, 0),
        _read(work, len(work) - _WANTED),
    )
    once = _times(bracket, _cross(angle, velocity))
    twice = _times(bracket, _cross(angle, once))
    _write(slopes, 0, _sum(gamma - size * c, velocity, half, once, c, twice))
    c_slope = c * (slope + 2.0 * size * bend) - 2.0 * (slope * slope + gamma * bend)
    c_slope = c_slope * _kept(work, _OVER_E)
    radial = (slope - c - size * c_slope) * _dot(P, velocity) + c_slope * _dot(P, twice)
    lowered = _times(bracket, P)
    x, y = _cross(lowered, once), _cross(_times(bracket, _cross(lowered, angle)), velocity)
    inner, normal = (x[0] + y[0], x[1] + y[1], x[2] + y[2]), _times(tau.killing, angle)
    _write(rates, 0, _sum(half, _cross(lowered, velocity), c, inner, -2.0 * radial, normal))


@inlined
def _c(work: Array) -> Pack:
    return (0.25 - 2.0 * _kept(work, _GAMMA) * _kept(work, _SLOPE)) * _kept(work, _OVER_E)


@inlined
def _polynomial(tau: Any, work: Array, out: Array, mu: Array, a: Pack, b: Pack, c: Pack) -> None:
    """(a + b ad* + c ad*²) μ."""
    angle, m = _read(work, len(work) - _THETA), _read(mu, 0)
    once = _cross(_times(tau.bracket, m), angle)
    _write(out, 0, _sum(a, m, b, once, c, _cross(_times(tau.bracket, once), angle)))


@inlined
def _kept(work: Array, row: int) -> Pack:
    return get(work, len(work) - row)


@inlined
def _read(rows: Array, first: int) -> Vector:
    return get(rows, first), get(rows, first + 1), get(rows, first + 2)


@inlined
def _write(rows: Array, first: int, x: Vector) -> None:
    put(rows, first, x[0])
    put(rows, first + 1, x[1])
    put(rows, first + 2, x[2])


@inlined
def _sum(a: Pack, x: Vector, b: Pack, y: Vector, c: Pack, z: Vector) -> Vector:
    return (
        c * z[0] + b * y[0] + a * x[0],
        c * z[1] + b * y[1] + a * x[1],
        c * z[2] + b * y[2] + a * x[2],
    )


@inlined
def _dot(x: Vector, y: Vector) -> Pack:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inlined
def _cross(x: Vector, y: Vector) -> Vector:
    return x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]


@inlined
def _times(m: Any, x: Vector) -> Vector:
    """The product with a matrix, which is a tuple of nine numbers."""
    return (
        m[0] * x[0] + m[1] * x[1] + m[2] * x[2],
        m[3] * x[0] + m[4] * x[1] + m[5] * x[2],
        m[6] * x[0] + m[7] * x[1] + m[8] * x[2],
    )
