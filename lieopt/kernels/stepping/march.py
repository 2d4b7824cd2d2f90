"""The steps of `Window` for a `Quadratic` Lagrangian, one after another.

The lanes of a pack are a step's s nodes, its end and its start. A chart is a module with these
helpers, which take its tables, the `Slots`, and packs `(d, LANES)`:

- `expand` prepares the others for θ. It returns False if θ is beyond the chart's reach.
- `elements` fills the slots STEP and BACK with τ(θ) and its inverse.
- `conjugate_dual` applies Ad* of τ(θ) to the power `sign`, and `body_dual` the dual differential.
- `pull` moves p towards dτ* p = wanted.
- `push` follows it. It moves K towards dτ K = a, and sets the rates to ∇_θ p·dτ K.
"""

import functools
import importlib
from typing import Any

import numpy as np

from lieopt.kernels.compiled import helper, inlined, kernel
from lieopt.kernels.stepping.callbacks import call, callback_of
from lieopt.kernels.stepping.matrices import (
    BACK,
    ELEMENT,
    ONE,
    POINTS,
    STEP,
    A,
    B,
    Slots,
    multiply,
    read,
    select,
    transform,
)  # fmt: skip
from lieopt.kernels.stepping.packs import (
    Pack,
    get,
    lane,
    put,
    renewed,
    spread,
    squares,
    total,
    zero,
)
from lieopt.support.arrays import EPS, Array

__all__ = ["callback_of", "march"]

_MOST_ITERATIONS = 300
_SETTLED = 4 * EPS  # a relative change that leaves an error of about one rounding
_ROUNDING = 1e-13  # the change at which an iteration that gains no more has settled too
_PER_SWEEP = 0.03  # by which a change must fall under loads that the next sweep will renew
_DUAL = 1e-3  # on the squared change of a derivative, which is rounded more coarsely


def march(form: str, *arguments: Any) -> int:
    """Run the kernel below with one chart. Each is compiled only if it is needed."""
    return int(_kernel_for(importlib.import_module(f"{__package__}.{form}"))(*arguments))


@functools.cache
def _kernel_for(chart: Any) -> Any:
    @kernel
    def steps(
        tau: Any, rule: Any, slots: Slots, vectors: Array, lengths: Array, path: Any, loads: Any
    ) -> int:
        """Fill the `path`, and return the number of steps that all of its batch could take."""
        elements, momenta, jets, conjugates, tops = path
        slopes, p, rates, theta, wanted = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
        a, free, seen, spare, before = vectors[5], vectors[6], vectors[7], vectors[8], vectors[9]
        earlier, forces, done = vectors[10], vectors[11], len(lengths)
        work, size, s, d = slots[0], slots[1] * slots[2], len(rule.chart), len(slopes)
        for entry in range(size):
            put(work, ONE * size + entry, spread(rule.identity[entry]))
        for member in range(lengths.shape[1]):
            for row in range(d):
                put(slopes, row, zero(p))
                put(rates, row, zero(p))
                put(p, row, momenta[0, member, row] * get(rule.nodes, 0))
            for i in range(done):
                h, mu = lengths[i, member], momenta[i, member]
                for row in range(d):
                    for unknown in slopes, p, rates:
                        put(unknown, row, _mix(unknown, row, rule.ahead))
                if loads is not None:
                    _exchange(loads.stages, i, member, vectors, loads.warm, False)
                for entry in range(size):
                    put(work, ELEMENT * size + entry, spread(elements[i, member, entry]))
                gain = _coast(rule, h, jets[i, member], conjugates[i, member], free, spare, seen)
                change, last, enough = np.inf, np.inf, _SETTLED**2
                for attempt in range(_MOST_ITERATIONS):
                    for row in range(d):
                        put(slopes, row, get(free if rule.explicit else slopes, row))
                        put(theta, row, _mix(slopes, row, rule.chart))
                        put(before, row, get(slopes, row))
                        put(earlier, row, get(p, row))
                        put(seen, row, mu[row] * get(rule.ends, 1))
                    if not chart.expand(tau, slots, theta, s + 2):
                        break
                    if loads is not None:
                        chart.elements(tau, slots)
                        _move(slots, s, rule.mirrored)
                        if not _load(loads, tau, rule, slots, h, i, member, p, seen, a, forces):
                            break
                    chart.conjugate_dual(tau, slots, seen, 1.0)
                    for row in range(d):  # in the chart's frame, the end takes up all momentum
                        carried = total(get(seen, row))
                        put(theta, row, spread(carried))
                        put(seen, row, get(seen, row) - carried * get(rule.ends, 0))
                    chart.body_dual(tau, slots, seen)
                    for row in range(d):
                        put(seen, row, get(seen, row) + get(rule.weights, 0) * get(rates, row))
                        put(p if rule.straight else wanted, row, _mix(seen, row, rule.dual))
                    if not rule.straight:
                        chart.pull(tau, slots, wanted, p, spare)
                    for row in range(d):
                        put(spare, row, gain * _mix(p, row, rule.response))
                    transform(rule.mobility, a, 0, spare, 0)
                    for row in range(d):
                        put(slopes if rule.straight else a, row, get(a, row) + get(free, row))
                    if not rule.straight:
                        chart.push(tau, slots, a, p, slopes, rates, spare)
                    last, change = change, _change(slopes, before) + _change(p, earlier)
                    if loads is not None and loads.warm and not attempt:
                        enough = max(enough, _PER_SWEEP**2 * change)
                    stalled = last <= change <= _ROUNDING**2
                    if change < np.inf and (rule.explicit or stalled or change <= enough):
                        change = -1.0
                    if not 0 <= change < np.inf or attempt == _MOST_ITERATIONS - 1:
                        break
                if not change < 0:
                    done = i
                    break
                if loads is None:
                    chart.elements(tau, slots)
                    _move(slots, s, rule.mirrored)
                else:
                    _exchange(loads.stages, i, member, vectors, True, True)
                chart.conjugate_dual(tau, slots, theta, -1.0)
                _store(momenta[i + 1, member], theta, 0, s)
                _store(elements[i + 1, member], work, POINTS * size, s)
                if jets.size or tops.size:
                    states = jets[:, member], conjugates[:, member]
                    _advance(rule, h, i, states, p, spare, seen, a)
                    for j in range(s if tops.size else 0):
                        _store(tops[i, member, j], a, 0, j)
        return done

    return steps


@inlined
def _mix(packs: Array, row: int, table: Array) -> Pack:
    """The first lanes of a row of `packs`, times a table `(lanes, LANES)`."""
    result = zero(packs)
    for j in range(len(table)):
        result += lane(packs, row, j) * get(table, j)
    return result


@inlined
def _change(new: Array, old: Array) -> float:
    """The squared relative one."""
    change = size = zero(new)
    for row in range(len(new)):
        change += squares(get(new, row) - get(old, row))
        size += squares(get(new, row))
    above, below = total(change), total(size)
    return float(above.real / (below.real + 1e-300) + _DUAL * above.imag / (below.imag + 1e-300))


@inlined
def _store(numbers: Array, packs: Array, first: int, index: int) -> None:
    for row in range(len(numbers)):
        numbers[row] = renewed(numbers[row], lane(packs, first + row, index))


@helper
def _move(slots: Slots, s: int, mirrored: bool) -> None:
    """Put the curve's elements in POINTS."""
    select(slots, A, STEP if mirrored else BACK, s + 1)
    multiply(slots, B, ELEMENT if mirrored else A, A if mirrored else ELEMENT, 0.0)
    multiply(slots, POINTS, B if mirrored else STEP, BACK if mirrored else B, 0.0)


@helper
def _coast(
    rule: Any, h: float, jet: Array, conjugates: Array, free: Array, held: Array, amplitudes: Array
) -> float:
    """Set hξ at the nodes for p = 0. Returns h²ᵏ⁻¹, by which the tables for h = 1 scale."""
    (joins, m), gain = jet.shape, h ** (2 * len(jet) + 1)
    for a in range(m):
        unit, pushing = gain, zero(free)
        for r in range(joins):
            unit /= h
            pushing += unit * conjugates[r, a] * get(rule.from_conjugates, r)
        put(held, a, pushing)
    transform(rule.compliance, amplitudes, 0, held, 0)
    for a in range(m):
        unit, level = 1.0, get(amplitudes, a)
        for r in range(joins):
            unit *= h
            level += unit * jet[r, a] * get(rule.from_jet, r)
        put(amplitudes, a, level)
    transform(rule.steer, free, 0, amplitudes, 0)
    for row in range(len(free)):
        put(free, row, get(free, row) + h * rule.drift[row] * get(rule.nodes, 0))
    return gain


@helper
def _advance(
    rule: Any, h: float, i: int, states: Any, p: Array, felt: Array, pushed: Array, tops: Array
) -> None:
    """Set the next jet and π, and the highest derivative at the nodes."""
    jets, conjugates = states
    joins, m = jets.shape[1:]
    transform(rule.controls, felt, 0, p, 0)
    for a in range(m):
        top, carried, unit = _mix(felt, a, rule.top[joins:]), _mix(felt, a, rule.carry[joins:]), 1.0
        for r in range(joins):
            unit /= h
            top += unit * conjugates[i, r, a] * get(rule.top, r)
            carried += unit * conjugates[i, r, a] * get(rule.carry, r)
        put(pushed, a, top * (1 / unit))
        put(felt, a, carried)
    transform(rule.compliance, tops, 0, pushed, 0)
    for a in range(m):
        shifted, unit = zero(p), 1.0
        for r in range(joins):
            shifted += unit * jets[i, r, a] * get(rule.shift, r)
            unit *= h
        put(pushed, a, shifted + unit * _mix(tops, a, rule.shift[joins:]))
        unit = 1.0
        for r in range(joins):
            jets[i + 1, r, a] = renewed(jets[i + 1, r, a], lane(pushed, a, r) * (1 / unit))
            unit *= h
            conjugates[i + 1, r, a] = renewed(conjugates[i + 1, r, a], lane(felt, a, r) * unit)


@helper
def _exchange(stages: Array, i: int, member: int, vectors: Array, used: bool, save: bool) -> None:
    """Keep a step's K, p and rates for the next sweep, or take them up from the last."""
    for k in range(3 if used and len(stages) else 0):
        kept, own = stages[i, member, k], vectors[k]
        for row in range(len(own)):
            put(kept if save else own, row, get(own if save else kept, row))


@helper
def _load(
    loads: Any, tau: Any, rule: Any, slots: Slots, h: float, i: int, member: int,
    p: Array, seen: Array, velocities: Array, forces: Array,
) -> bool:  # fmt: skip
    """Write where the curve is, and add the impulses there to `seen`.

    A callback answers at once. Otherwise the answers are those along the last sweep's curve.
    """
    (work, n, row), sign, d = slots, -1.0 if rule.mirrored else 1.0, len(p)
    size, start = n * row, loads.starts[i, member]
    if loads.callback:
        i = member = 0
    times, points, given = loads.times[i, member], loads.points[i, member], loads.forces[i, member]
    rates, gradients = loads.velocities[i, member], loads.gradients[i, member]
    transform(rule.mobility, velocities, 0, p, 0)
    for q in range(len(times)):
        index = loads.first + q
        times[q] = start + h * loads.fractions[q]
        for entry in range(size):
            points[q, entry] = work[POINTS * size + entry, index]
        for b in range(d):
            rates[q, b] = sign * velocities[b, 0 if rule.straight else index]
    if loads.callback and not call(loads.callback, times, points, rates, gradients, given):
        return False
    for b in range(d):
        put(forces, b, zero(forces))
    if gradients.size:
        for entry in range(size):
            put(work, A * size + entry, zero(work))
        parts = row // n
        for q in range(len(times)):
            for a in range(n):
                for b in range(row):  # G†
                    entry = b // parts * row + a * parts + b % parts
                    work[A * size + entry, loads.first + q] = gradients[q, a * row + b] * (
                        1 - 2 * (b % parts)
                    )
        multiply(slots, B, A if rule.mirrored else POINTS, POINTS if rule.mirrored else A, 0.0)
        read(slots, B, tau.hat_dual, forces)
    for b in range(d):
        for q in range(len(times)):
            forces[b, loads.first + q] -= given[q, b]
        put(seen, b, get(seen, b) - sign * h * get(rule.weights, 1) * get(forces, b))
    return True
